//! Duration: a mild anomaly that lasts adds up.

use serde::{Deserialize, Serialize};

use crate::detect::prepare::Profile;
use crate::detect::tuning::{SCORE, USUAL_THRESHOLD, calm_below};
use crate::math::TINY;

/// The most that one own score counts for, so that a spike is soon forgotten.
pub(super) const MOST_RECENT: f64 = 2.0 * USUAL_THRESHOLD;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Duration {
    /// The running mean of the latest own scores, those inside the boundary counting as 0.
    mean: f64,
}

impl Duration {
    #[inline]
    pub(super) fn note(&mut self, own: f64) {
        self.mean += SCORE.recent_rate * (own.clamp(TINY, MOST_RECENT) - self.mean);
    }

    /// The recent mean score.
    pub(super) fn recent(self) -> f64 {
        self.mean
    }

    pub(super) fn is_incident(self) -> bool {
        self.mean >= calm_below(USUAL_THRESHOLD)
    }

    /// What the recent scores add to the `own` one of a model with this `profile`.
    #[inline]
    pub(super) fn term(self, own: f64, profile: &Profile) -> f64 {
        if own <= 0.0 {
            return 0.0;
        }
        let maturity = (profile.rows as f64 / SCORE.duration_full_rows).min(1.0);
        // Among independent records, only what chance cannot bring counts.
        let beyond_chance = self.mean - calm_below(USUAL_THRESHOLD);
        let lasting = beyond_chance.max(profile.autocorrelation.sqrt() * self.mean);
        f64::min(SCORE.duration_weight * maturity * lasting, SCORE.duration_cap * own)
    }

    pub(super) fn is_valid(self) -> bool {
        (0.0..=2.0 * MOST_RECENT).contains(&self.mean)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(scores: &[f64]) -> Duration {
        let mut duration = Duration::default();
        scores.iter().for_each(|&score| duration.note(score));
        duration
    }

    fn profile(autocorrelation: f64) -> Profile {
        Profile { rows: 2048, autocorrelation, ..Profile::default() }
    }

    #[test]
    fn a_mild_score_that_lasts_counts_unless_records_are_independent() {
        let lasting = after(&[3.0; 100]);
        assert!(3.0 + lasting.term(3.0, &profile(1.0)) > 7.0);
        assert_eq!(lasting.term(3.0, &profile(0.0)), 0.0);
    }

    #[test]
    fn a_spike_is_no_incident_and_an_incident_ends_at_once() {
        assert!(!after(&[1e9]).is_incident());
        let incident = after(&[1e9; 20]);
        assert!(incident.is_incident());
        assert_eq!(incident.term(-0.1, &profile(1.0)), 0.0);
        assert!(incident.term(0.1, &profile(1.0)) <= 1.0);
    }
}
