//! LIBLINEAR's model file, for `solver_type ONECLASS_SVM`.

use super::text::{check_count, index_offset, split};
use crate::svm::{Kind, Model, Weights};

const NAMES: &[&str] = &["solver_type", "nr_class", "label", "nr_feature", "bias", "rho"];

pub(super) fn read(bytes: &[u8]) -> Result<Model, String> {
    let (header, body) = split(bytes, NAMES, "w")?;
    let solver = header.get("solver_type")?;
    if solver.text != "ONECLASS_SVM" {
        return Err(solver.fault(solver.text, "is not a one-class model; train one with `-s 21`"));
    }
    if header.number("bias")? >= 0.0 {
        return Err("it is damaged: a one-class model has no bias term".into());
    }
    let weights: Vec<_> = body.map(|line| line.number(line.text)).collect::<Result<_, _>>()?;
    check_count("weights", header.count("nr_feature")?, weights.len())?;
    let w = Weights::Sparse((1..).zip(weights).filter(|&(_, weight)| weight != 0.0).collect());
    Ok(Model::from_weights(Kind::OneClass, w, 1.0, header.number("rho")?))
}

/// For a linear one-class model.
pub(super) fn write(model: &Model) -> Result<String, String> {
    let w = model.weights().ok_or("LIBLINEAR's format holds only linear models")?;
    let (mut body, mut count) = (String::new(), 0);
    for (index, weight) in w.entries() {
        let index = index + index_offset(model);
        let Some(skipped) = index.checked_sub(count + 1) else {
            return Err("LIBLINEAR's indices start at 1, and the input has index 0; renumber it, or use --model-format libsvm".into());
        };
        body += &"0\n".repeat(skipped as usize);
        body += &format!("{weight:?}\n");
        count = index;
    }
    let rho = model.rho();
    Ok(format!(
        "solver_type ONECLASS_SVM\nnr_class 2\nnr_feature {count}\nbias -1\nrho {rho:?}\nw\n{body}"
    ))
}
