//! Whether one score is so far beyond its key's past that it needs no second record.
//!
//! The recent peaks are not enough to tell. Noise with a heavy tail passes them many times over now
//! and then, but it seldom does that to the highest score that it has ever had.

use serde::{Deserialize, Serialize};

use super::peaks::Peaks;
use crate::detect::tuning::{ALERTS, SCORE};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Extremes {
    peaks: Peaks,
    /// Of the scores that were not unheard of, so that one incident does not hide the next.
    highest: f64,
}

impl Extremes {
    /// The `autocorrelation` is that of the key's records.
    #[inline]
    pub(super) fn is_unheard_of(&self, score: f64, autocorrelation: f64) -> bool {
        let Some(usual) = self.peaks.usual() else { return false };
        // The fewer the peaks, the more it takes.
        let doubt = 1.0 / (SCORE.rare_peaks * self.peaks.count() as f64);
        let likeness_to_noise = (1.0 - autocorrelation / ALERTS.no_longer_noise).max(0.0);
        score > ALERTS.unheard_of * (usual + doubt)
            && score > ALERTS.beyond_noise * likeness_to_noise * self.highest
    }

    #[inline]
    pub(super) fn learn(&mut self, score: f64, is_unheard_of: bool) {
        self.peaks.learn(score);
        self.highest -= self.highest / ALERTS.highest_span;
        if !is_unheard_of {
            self.highest = self.highest.max(score);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A key that peaks at 1 as a rule, and has once reached 10.
    fn with_a_heavy_tail() -> Extremes {
        let mut extremes = Extremes::default();
        let scores = [10.0].into_iter().chain([1.0; 5000]);
        scores.for_each(|score| extremes.learn(score, false));
        extremes
    }

    #[test]
    fn noise_must_go_far_beyond_its_highest_and_a_series_only_beyond_its_peaks() {
        let extremes = with_a_heavy_tail();
        let are_unheard_of = |score| [0.0, 0.9].map(|it| extremes.is_unheard_of(score, it));
        assert_eq!([3.0, 30.0, 300.0].map(are_unheard_of), [[false; 2], [false, true], [true; 2]]);
    }

    #[test]
    fn one_incident_does_not_hide_the_next() {
        let mut extremes = with_a_heavy_tail();
        extremes.learn(300.0, true);
        assert!(extremes.is_unheard_of(300.0, 0.0));
    }
}
