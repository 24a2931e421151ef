//! Habit: a calm key is judged sharply, and a restless one needs more to be flagged.

use serde::{Deserialize, Serialize};

use super::duration::MOST_RECENT;
use crate::detect::tuning::SCORE;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Habit {
    /// The long-run mean of the recent mean score.
    mean: f64,
}

impl Default for Habit {
    fn default() -> Self {
        Self { mean: SCORE.habit_scale }
    }
}

impl Habit {
    #[inline]
    pub(super) fn learn(&mut self, recent: f64) {
        self.mean += SCORE.habit_rate * (recent - self.mean);
    }

    /// What scores are multiplied by.
    #[inline]
    pub(super) fn factor(self) -> f64 {
        SCORE.habit_scale / (SCORE.habit_floor + self.mean)
    }

    pub(super) fn is_valid(self) -> bool {
        (0.0..=2.0 * MOST_RECENT).contains(&self.mean)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor_after(recent: f64, records: usize) -> f64 {
        let mut habit = Habit::default();
        (0..records).for_each(|_| habit.learn(recent));
        habit.factor()
    }

    #[test]
    fn calm_sharpens_scores_within_a_bound_and_unrest_blunts_them() {
        assert!((1.5..=3.0).contains(&factor_after(0.0, 100_000)));
        assert!(factor_after(1.0, 2000) < 0.1);
    }
}
