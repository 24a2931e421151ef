//! A fitted model, and how it scores rows.

mod stored;
mod weights;

use serde::{Deserialize, Serialize};

use super::panel::Panel;
use super::{Kernel, Kind, Layout, Row, Rows};
use crate::math::{LEAST_EXP, select};
use weights::Plane;
pub(crate) use weights::Weights;

/// Scores are held within this, so that they stay finite when scaled or squared.
const LARGEST_SCORE: f64 = 1e150;

/// The boundary between normal rows and outliers. It never changes, and threads can share it.
///
/// Its methods panic on a row that does not have the model's [`Layout`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "stored::Stored", try_from = "stored::Stored")]
pub struct Model {
    kernel: Kernel,
    kind: Kind,
    layout: Layout,
    rho: f64,
    /// Σα.
    total: f64,
    /// Whether strangeness is a logarithm: RBF, with positive coefficients and ρ.
    logarithmic: bool,
    body: Body,
}

#[derive(Clone, Debug)]
enum Body {
    Plane(Plane),
    Support(Box<Panel>),
}

impl Model {
    /// The model Σ cᵢ k(xᵢ, x) - ρ, less Σc · k(x, x)/2 for SVDD. Rows whose c is 0 are left out.
    pub(crate) fn from_support(
        kernel: Kernel,
        kind: Kind,
        rows: &Rows,
        coefficients: &[f64],
        rho: f64,
    ) -> Self {
        let mut slots = Vec::new();
        select::positions(coefficients, coefficients, |c, _| c != 0.0, &mut slots);
        let support = slots.iter().map(|&slot| (slot as usize, coefficients[slot as usize]));
        let total = support.clone().map(|(_, coefficient)| coefficient).sum();
        if kernel == Kernel::Linear && rows.origin().is_none() {
            return Self::from_weights(kind, Weights::of(rows, support), total, rho);
        }
        let layout = rows.layout();
        let mut panel = Box::<Panel>::default();
        panel.fill(kernel, layout, support.map(|(slot, c)| (rows, slot, c)));
        let logarithmic = rbf_level(kernel, kind, total, rho).is_some()
            && panel.weights().iter().all(|&weight| weight > 0.0);
        Self { kernel, kind, layout, rho, total, logarithmic, body: Body::Support(panel) }
    }

    /// The linear model w·x - ρ, less `total` · |x|²/2 for SVDD, where `total` is Σα.
    pub(crate) fn from_weights(kind: Kind, weights: Weights, total: f64, rho: f64) -> Self {
        let layout = weights.layout();
        let body = Body::Plane(Plane::new(weights, total));
        Self { kernel: Kernel::Linear, kind, layout, rho, total, logarithmic: false, body }
    }

    /// The support vectors and their coefficients, unless the model is linear.
    pub(crate) fn support(&self) -> Option<(Rows, &[f64])> {
        match &self.body {
            Body::Plane(_) => None,
            Body::Support(panel) => Some((panel.rows(), panel.weights())),
        }
    }

    /// w, if the model is linear.
    pub(crate) fn weights(&self) -> Option<&Weights> {
        match &self.body {
            Body::Plane(plane) => Some(&plane.weights),
            Body::Support(_) => None,
        }
    }

    /// Whether the numbers are finite and make a boundary. Ask this of a deserialised model.
    pub fn is_valid(&self) -> bool {
        let has_body = match &self.body {
            Body::Plane(plane) => plane.is_finite(),
            Body::Support(panel) => {
                panel.len() > 0 && panel.weights().iter().all(|weight| weight.abs() < 1e30)
            }
        };
        has_body
            && self.kernel.validate().is_ok()
            && self.rho.is_finite()
            && self.total.is_finite()
            && (self.kind == Kind::OneClass || self.total > 0.0)
    }

    pub(crate) fn kernel(&self) -> Kernel {
        self.kernel
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    pub(crate) fn rho(&self) -> f64 {
        self.rho
    }

    /// Σα, which is ν times the rows.
    pub(crate) fn total(&self) -> f64 {
        self.total
    }

    pub(crate) fn layout(&self) -> Layout {
        self.layout
    }

    /// The memory that the model holds.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.body {
                Body::Plane(plane) => plane.bytes(),
                Body::Support(panel) => size_of::<Panel>() + panel.bytes(),
            }
    }

    /// LIBSVM's decision value: above 0 for a normal row, and otherwise an outlier.
    pub fn decision(&self, row: Row) -> f64 {
        self.decide(row, self.sum(row))
    }

    /// How strange a row is: 0 on the boundary, higher outside, and always finite.
    ///
    /// With RBF it is ln ρ - ln Σ αᵢ k(xᵢ, x), which goes on growing where the decision value has
    /// levelled off. With other kernels it is minus the decision value.
    pub fn strangeness(&self, row: Row) -> f64 {
        self.judge(row, self.sum(row))
    }

    /// The decision value and the strangeness, for the price of one.
    pub(crate) fn assess(&self, row: Row) -> (f64, f64) {
        let sum = self.sum(row);
        (self.decide(row, sum), self.judge(row, sum))
    }

    /// The [`strangeness`](Self::strangeness) of dense rows laid end to end, one for each place in
    /// `out`. The results are the same bits, several times sooner.
    pub fn strangeness_dense(&self, rows: &[f32], out: &mut [f64]) {
        let Layout::Dense(width) = self.layout else { panic!("the model is for sparse rows") };
        assert_eq!(rows.len(), width * out.len(), "there must be one row for each result");
        let row = |index: usize| Row::Dense(&rows[index * width..][..width]);
        if let Body::Support(panel) = &self.body {
            panel.sums((0..out.len()).map(row).map(|row| (row, row.square())), out);
        }
        for (index, out) in out.iter_mut().enumerate() {
            *out = self.judge(row(index), *out);
        }
    }

    /// For each stored entry of a row, a weight of 0 or more: its part in the row's strangeness.
    pub(crate) fn blame(&self, row: Row, out: &mut Vec<f64>) {
        out.clear();
        let entries = row.entries().map(|(index, value)| (index, f64::from(value)));
        match (&self.body, self.kind) {
            (Body::Support(panel), _) => {
                out.resize(row.values().len(), 0.0);
                panel.spreads(row, out);
            }
            (Body::Plane(plane), Kind::Svdd) => {
                out.extend(entries.map(|(index, x)| (x - plane.at(index) / self.total).powi(2)));
            }
            // Each entry owes a part of ρ in proportion to its square; this is what it fails to pay.
            (Body::Plane(plane), Kind::OneClass) => {
                let rate = self.rho / row.square().max(f64::MIN_POSITIVE);
                out.extend(entries.map(|(index, x)| (x * (rate * x - plane.at(index))).max(0.0)));
            }
        }
    }

    /// Σ αᵢ k(xᵢ, x) over the support vectors; a linear model has none.
    fn sum(&self, row: Row) -> f64 {
        assert_eq!(row.layout(), self.layout, "the row does not have the model's layout");
        match &self.body {
            Body::Plane(_) => 0.0,
            Body::Support(panel) => panel.sum(row, row.square()),
        }
    }

    fn decide(&self, row: Row, sum: f64) -> f64 {
        bounded(match (&self.body, self.kind) {
            (Body::Plane(plane), Kind::OneClass) => plane.dot(row) - self.rho,
            (Body::Plane(plane), Kind::Svdd) => plane.ball_decision(row, self.rho),
            (Body::Support(_), Kind::OneClass) => sum - self.rho,
            (Body::Support(panel), Kind::Svdd) => {
                sum - 0.5 * self.total * self.kernel.diagonal(panel.square_of(row)) - self.rho
            }
        })
    }

    fn judge(&self, row: Row, sum: f64) -> f64 {
        let level = rbf_level(self.kernel, self.kind, self.total, self.rho);
        match (&self.body, self.kernel, level) {
            (Body::Support(panel), Kernel::Rbf { gamma }, Some(level)) if self.logarithmic => {
                let is_accurate = sum > 1e8 * LEAST_EXP * self.total.max(1.0);
                bounded(if is_accurate {
                    (level / sum).ln()
                } else {
                    level.ln() - panel.log_sum(gamma, row)
                })
            }
            _ => -self.decide(row, sum),
        }
    }
}

/// The value of Σ αᵢ k(xᵢ, x) on the boundary, if the kernel is RBF and that has a logarithm.
pub(super) fn rbf_level(kernel: Kernel, kind: Kind, total: f64, rho: f64) -> Option<f64> {
    let level = if kind == Kind::Svdd { rho + 0.5 * total } else { rho };
    (matches!(kernel, Kernel::Rbf { .. }) && level > 0.0).then_some(level)
}

fn bounded(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score.clamp(-LARGEST_SCORE, LARGEST_SCORE) }
}
