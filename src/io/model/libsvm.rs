//! LIBSVM's model file, for `svm_type one_class`.

use std::collections::BTreeMap;

use super::text::{Header, Line, check_count, index_offset, split};
use crate::svm::{Kernel, Kind, Layout, Model, Row, Rows, Weights};

#[rustfmt::skip]
const NAMES: &[&str] = &[
    "svm_type", "kernel_type", "degree", "gamma", "coef0", "nr_class", "total_sv", "rho", "label",
    "nr_sv", "probA", "probB", "prob_density_marks",
];

pub(super) fn read(bytes: &[u8]) -> Result<Model, String> {
    let (header, body) = split(bytes, NAMES, "SV")?;
    let kind = header.get("svm_type")?;
    if kind.text != "one_class" {
        return Err(
            kind.fault(kind.text, "is not a one-class model; train one with `svm-train -s 2`")
        );
    }
    let (kernel, rho) = (kernel(&header)?, header.number("rho")?);
    let (mut rows, mut coefficients) = (Rows::new(Layout::Sparse), Vec::new());
    // A linear model is only its w, which is summed from the text to keep all its digits.
    let mut w = BTreeMap::<u32, f64>::new();
    for line in body {
        let (coefficient, indices, values) = support_vector(line)?;
        coefficients.push(coefficient);
        if kernel == Kernel::Linear {
            for (index, value) in indices.into_iter().zip(values) {
                *w.entry(index).or_default() += coefficient * value;
            }
        } else {
            let values: Vec<_> =
                values.iter().map(|&x| (x as f32).clamp(f32::MIN, f32::MAX)).collect();
            rows.push(Row::Sparse { indices: &indices, values: &values });
        }
    }
    check_count("support vectors", header.count("total_sv")?, coefficients.len())?;
    Ok(if kernel == Kernel::Linear {
        Model::from_weights(Kind::OneClass, Weights::Sparse(w.into_iter().collect()), 1.0, rho)
    } else {
        Model::from_support(kernel, Kind::OneClass, &rows, &coefficients, rho)
    })
}

fn kernel(header: &Header) -> Result<Kernel, String> {
    let (gamma, coef0) = (header.number("gamma"), header.number("coef0"));
    let name = header.get("kernel_type")?;
    let kernel = match name.text {
        "linear" => Kernel::Linear,
        "rbf" => Kernel::Rbf { gamma: gamma? },
        "polynomial" => {
            Kernel::Poly { gamma: gamma?, coef0: coef0?, degree: header.count("degree")? }
        }
        "sigmoid" => Kernel::Sigmoid { gamma: gamma?, coef0: coef0? },
        other => return Err(name.fault(other, "is not linear, polynomial, rbf or sigmoid")),
    };
    kernel.validate().map(|()| kernel).map_err(|error| error.to_string())
}

fn support_vector(line: Line) -> Result<(f64, Vec<u32>, Vec<f64>), String> {
    let mut words = line.text.split_ascii_whitespace();
    let coefficient = line.number(words.next().unwrap_or_default())?;
    let (mut indices, mut values) = (Vec::new(), Vec::new());
    for word in words {
        let (index, value) =
            word.split_once(':').ok_or_else(|| line.fault(word, "is not index:value"))?;
        let index: u32 = line.count(index)?;
        if indices.last().is_some_and(|&last| last >= index) {
            return Err(line.fault(word, "is out of order"));
        }
        indices.push(index);
        values.push(line.number(value)?);
    }
    Ok((coefficient, indices, values))
}

/// For a model that is one-class, or SVDD with RBF, which differs only in ρ.
pub(super) fn write(model: &Model) -> String {
    let kernel = match model.kernel() {
        Kernel::Linear => "linear".to_owned(),
        Kernel::Rbf { gamma } => format!("rbf\ngamma {gamma:?}"),
        Kernel::Poly { gamma, coef0, degree } => {
            format!("polynomial\ndegree {degree}\ngamma {gamma:?}\ncoef0 {coef0:?}")
        }
        Kernel::Sigmoid { gamma, coef0 } => format!("sigmoid\ngamma {gamma:?}\ncoef0 {coef0:?}"),
    };
    let rho = model.rho() + if model.kind() == Kind::Svdd { 0.5 * model.total() } else { 0.0 };
    let offset = index_offset(model);
    // A linear model's one support vector is w.
    let mut lines = Vec::from_iter(model.weights().map(|w| line(1.0, w.entries(), offset)));
    if let Some((rows, coefficients)) = model.support() {
        lines.extend(rows.iter().zip(coefficients).map(|(row, &c)| line(c, row.entries(), offset)));
    }
    let (count, body) = (lines.len(), lines.concat());
    format!(
        "svm_type one_class\nkernel_type {kernel}\nnr_class 2\ntotal_sv {count}\nrho {rho:?}\nSV\n{body}"
    )
}

/// `Debug` writes the shortest digits that read back the same, with an exponent where that helps.
fn line<T>(coefficient: f64, entries: impl Iterator<Item = (u32, T)>, offset: u32) -> String
where
    T: std::fmt::Debug + Default + PartialEq,
{
    let entries = entries.filter(|(_, value)| *value != T::default());
    let pairs: String =
        entries.map(|(index, value)| format!(" {}:{value:?}", index + offset)).collect();
    // LIBSVM wants a space after the coefficient, even if no pair follows.
    format!("{coefficient:?}{pairs} \n")
}
