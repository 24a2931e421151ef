//! Puts every kernel's and kind's scores on the scale of the RBF model's, so that one threshold
//! serves them all.
//!
//! An RBF model scores the rows it has learnt below about 5, however heavy their tail, since each
//! is near itself. Other models have no such ceiling, so theirs is taken from their own rows.

use serde::{Deserialize, Serialize};

use crate::detect::tuning::{Ceiling, SCORE};
use crate::math::select::Ranking;
use crate::svm::{Kernel, Kind, Model};

/// Keeps the score of a row with nothing in common finite.
const LEAST_LIKENESS: f64 = 0.01;

/// The score at a margin: twice the default threshold, which thus lies halfway there.
const SCORE_AT_MARGIN: f64 = 14.0;

const LARGEST_SCORE: f64 = 1e15;

/// A rising map from a model's strangeness to a score, which keeps 0 where it is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Calibration {
    Proportional {
        slope: f64,
    },
    /// Strangeness has no bound. The slope is `near` at the boundary, and `far` in the tail.
    Distance {
        near: f64,
        far: f64,
    },
    /// Strangeness is `rho` less a likeness that stops at 0. Its logarithm is taken, as with RBF.
    Likeness {
        rho: f64,
        slope: f64,
    },
}

impl Calibration {
    /// `training` fills in the strangeness of the rows that `model` was fitted to, if it is needed.
    pub(crate) fn new(model: &Model, training: impl FnOnce(&mut Vec<f64>)) -> Self {
        if matches!(model.kernel(), Kernel::Rbf { .. }) {
            return Self::Proportional { slope: 1.0 };
        }
        let mut rows = Vec::new();
        training(&mut rows);
        let rho = model.rho();
        let is_likeness = model.kind() == Kind::OneClass
            && rho > 0.0
            && rows.iter().all(|&row| row < rho * (1.0 + LEAST_LIKENESS));
        if is_likeness {
            let slope =
                SCORE.odd_lines.limit(SCORE.score_per_log, &rows, |row| log_loss(row / rho));
            return Self::Likeness { rho, slope };
        }
        let depth = ranked(&rows, -1.0, 0).map_or(0.0, |deepest| -deepest);
        let near = SCORE.score_per_depth / f64::max(depth, 1e-3 * rho.abs()).max(1e-3);
        Self::Distance { near, far: SCORE.above_plateau.limit(near, &rows, |row| row) }
    }

    /// For a ν-SVM, or a model whose rows are unknown: a strangeness of `margin` is a clear outlier.
    pub(crate) fn of_margin(margin: f64) -> Self {
        Self::Proportional { slope: SCORE_AT_MARGIN / margin.abs().max(1e-6) }
    }

    #[inline]
    pub(crate) fn score(self, strangeness: f64) -> f64 {
        rounded(match self {
            Self::Proportional { slope } => slope * strangeness,
            Self::Distance { near, far } => {
                let steep = (near - far) * strangeness;
                far * strangeness + steep / (1.0 + steep.max(0.0) / SCORE.plateau)
            }
            Self::Likeness { rho, slope } => slope * log_loss(strangeness / rho),
        })
    }

    pub(crate) fn is_valid(self) -> bool {
        let is_sound = |number: f64| number > 0.0 && number.is_finite();
        match self {
            Self::Proportional { slope } => is_sound(slope),
            Self::Distance { near, far } => is_sound(near) && is_sound(far),
            Self::Likeness { rho, slope } => is_sound(rho) && is_sound(slope),
        }
    }
}

impl Ceiling {
    /// `slope`, or as much of it as keeps `rows`, after the rising `map`, under this ceiling.
    fn limit(&self, slope: f64, rows: &[f64], map: impl Fn(f64) -> f64) -> f64 {
        let high = ranked(rows, 1.0, (self.share_above * rows.len() as f64) as usize).map(map);
        high.filter(|high| slope * high > self.score).map_or(slope, |high| self.score / high)
    }
}

/// The one of `rows` that has `rank` others beyond it, on the `side` of 1 or -1.
fn ranked(rows: &[f64], side: f64, rank: usize) -> Option<f64> {
    let mut ranking = Ranking::default();
    ranking.least(rows, rows, move |row, _| -side * row, rank + 1);
    ranking.sorted().last().map(|entry| rows[entry.place as usize])
}

/// -ln(1 - `lost`), going on in a straight line where negative values make a row lose everything.
#[inline]
fn log_loss(lost: f64) -> f64 {
    let bounded = lost.min(1.0 - LEAST_LIKENESS);
    lost - bounded - (1.0 - bounded).ln()
}

/// Finite, and rounded to the digits that mean something, so that what is printed is what was
/// compared.
#[inline]
pub(crate) fn rounded(score: f64) -> f64 {
    // Baseline x86-64 has no instruction that rounds, but a sum this large has no fraction.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    let score = if score.is_nan() { 0.0 } else { score };
    (score.clamp(-LARGEST_SCORE, LARGEST_SCORE) * 1e6 + ROUNDER - ROUNDER) / 1e6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_valid_map_gives_finite_scores() {
        let tiny = Calibration::Likeness { rho: 5e-324, slope: 1.0 };
        assert!(tiny.is_valid() && [-1.0, 1.0].iter().all(|&row| tiny.score(row).is_finite()));
    }
}
