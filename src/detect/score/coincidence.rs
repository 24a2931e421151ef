//! Coincidence: many features that are each rare, in one of a stream of independent records.
//!
//! The model cannot see this once the window holds a few such rows, since they are then near each
//! other.

use serde::{Deserialize, Serialize};

use crate::detect::tuning::SCORE;
use crate::math::TINY;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Coincidence {
    /// The long-run mean number of rare values in a record.
    mean: f64,
}

/// How many of these scaled values are rare in themselves.
#[inline]
pub(super) fn rare_values(values: &[f32]) -> f64 {
    values.iter().map(|value| u32::from(value.abs() > SCORE.rare_value)).sum::<u32>().into()
}

impl Coincidence {
    #[inline]
    pub(super) fn learn(&mut self, rare: f64) {
        self.mean += SCORE.habit_rate * (rare.max(TINY) - self.mean);
    }

    /// What so many `rare` values add to the `own` score. In a series with `memory`, features move
    /// together anyway.
    #[inline]
    pub(super) fn term(self, own: f64, rare: f64, memory: f64) -> f64 {
        let beyond_chance =
            (rare - SCORE.rare_by_chance - SCORE.chance_per_rare * self.mean).max(0.0);
        let independence = (1.0 - memory / SCORE.most_memory).max(0.0);
        independence * SCORE.coincidence_weight * beyond_chance * (own - 1.0).max(0.0)
    }

    pub(super) fn is_valid(self) -> bool {
        self.mean.is_finite()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_more_rare_values_than_chance_brings_count() {
        let fresh = Coincidence::default();
        assert_eq!(fresh.term(3.0, rare_values(&[9.0, -9.0, 1.0, 0.0]), 0.0), 0.0);
        assert!(fresh.term(3.0, rare_values(&[9.0, -9.0, 9.0, 9.0]), 0.0) > 7.0);
    }

    #[test]
    fn it_adds_nothing_near_the_boundary_in_a_smooth_series_or_where_it_is_common() {
        let mut coincidence = Coincidence::default();
        assert_eq!([coincidence.term(0.9, 4.0, 0.0), coincidence.term(3.0, 4.0, 0.6)], [0.0; 2]);
        (0..2000).for_each(|_| coincidence.learn(1.0));
        assert_eq!(coincidence.term(3.0, 4.0, 0.0), 0.0);
    }
}
