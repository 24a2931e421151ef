//! What is usual for one feature.

use serde::{Deserialize, Serialize};

/// The centre and spread of one column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Usual {
    pub centre: f64,
    /// Above zero, even for a constant; zero only if the column never had a value.
    pub spread: f64,
}

impl Usual {
    /// A sparse feature that the window does not have.
    pub(crate) const ABSENT: Self = Self { centre: 0.0, spread: 0.01 };

    pub(crate) fn new(mean: f64, deviation: f64) -> Self {
        let spread = if deviation > 1e-12 * (mean.abs() + 1.0) {
            deviation
        } else if mean.abs() > 1e-12 {
            0.01 * mean.abs()
        } else {
            Self::ABSENT.spread
        };
        Self { centre: mean, spread }
    }

    /// Two deviations either way; not below zero for a feature that has not been `seen` there.
    pub(crate) fn range(self, seen: impl IntoIterator<Item = f64>) -> (f64, f64) {
        let is_signed = seen.into_iter().chain([self.centre]).any(|value| value < 0.0);
        let floor = if is_signed { f64::MIN } else { 0.0 };
        ((self.centre - 2.0 * self.spread).max(floor), self.centre + 2.0 * self.spread)
    }
}

/// How a dense feature behaves in a stream.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Behaviour {
    /// What is usual for its distance from its recent level.
    pub change: Usual,
    /// How well its recent level predicts it: 0 for independent rows, 1 for a smooth series.
    pub autocorrelation: f64,
    /// What one deviation of its value, and of its change, counts for.
    pub weights: [f64; 2],
    /// A value outside these is a stray, which the model must not learn however often it comes.
    /// Each is infinite unless the window has a stray on its side.
    pub fences: [f64; 2],
}
