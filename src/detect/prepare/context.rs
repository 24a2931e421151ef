//! Each feature's recent level, so that a sudden step shows even inside the usual range.

use serde::{Deserialize, Serialize};

use super::Profile;
use crate::detect::samples::{Past, rearrange};
use crate::detect::tuning::SCORE;

/// Sets `limits` to the change past which each of so many `features` is wild.
pub(crate) fn wild_limits(features: usize, usual: Option<&Profile>, limits: &mut Vec<f64>) {
    let noise = |feature| usual.map(|profile| profile.noise(feature)).filter(|&noise| noise > 0.0);
    limits.clear();
    limits.extend(
        (0..features).map(|at| noise(at).map_or(f64::MAX, |noise| SCORE.wild_change * noise)),
    );
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Context {
    /// NaN until the feature has had a value.
    levels: Vec<f64>,
    /// The features whose last value was wild, ascending.
    spiked: Vec<usize>,
}

impl Context {
    pub(crate) fn new(features: usize) -> Self {
        Self { levels: vec![f64::NAN; features], spiked: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.levels.len()
    }

    /// Appends each value's distance from its level to `changes`, then moves the levels.
    #[inline]
    pub(crate) fn advance(&mut self, values: &[f64], limits: &[f64], changes: &mut Vec<f32>) {
        let pairs = || values.iter().zip(&self.levels);
        let is_tame = pairs()
            .zip(limits)
            .fold(true, |all, ((value, level), &limit)| all & ((value - level).abs() <= limit));
        if is_tame {
            // Nearly every record is, and without branches these loops are vector arithmetic.
            changes.extend(pairs().map(|(value, level)| narrowed(value - level)));
            for (level, value) in self.levels.iter_mut().zip(values) {
                *level += SCORE.level_rate * (value - *level);
            }
            return self.spiked.clear();
        }
        for (feature, (&value, &limit)) in values.iter().zip(limits).enumerate() {
            changes.push(narrowed(self.follow(feature, value, limit)));
        }
    }

    /// The levels of other features: number `i` was `old_places[i]`, or is new.
    pub(crate) fn rearranged(&self, old_places: &[Option<usize>]) -> Self {
        Self { levels: rearrange(&self.levels, old_places, f64::NAN), spiked: Vec::new() }
    }

    /// The past of a feature that has had these `values`.
    pub(crate) fn past_of(values: &[f64]) -> Past {
        let mut context = Self::new(1);
        values.iter().map(|&value| (value, narrowed(context.follow(0, value, f64::MAX)))).collect()
    }

    fn follow(&mut self, feature: usize, value: f64, wild: f64) -> f64 {
        let level = &mut self.levels[feature];
        if level.is_nan() {
            *level = value;
        }
        let change = value - *level;
        match (self.spiked.binary_search(&feature), change.abs() <= wild) {
            _ if value.is_nan() => {}
            // One wild value is a spike, and leaves no trace; a second is a new level.
            (Err(place), false) => self.spiked.insert(place, feature),
            (Err(_), true) => *level += SCORE.level_rate * change,
            (Ok(place), is_tame) => {
                *level = if is_tame { *level + SCORE.level_rate * change } else { value };
                self.spiked.remove(place);
            }
        }
        change
    }
}

#[inline]
fn narrowed(change: f64) -> f32 {
    (change as f32).clamp(f32::MIN, f32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(values: &[f64]) -> Vec<f32> {
        let (mut context, mut changes) = (Context::new(1), Vec::new());
        for &value in values {
            context.advance(&[value], &[100.0], &mut changes);
        }
        changes
    }

    #[test]
    fn a_change_is_measured_from_the_level_before_the_record() {
        assert_eq!(changes(&[10.0, 20.0, 15.0]), [0.0, 10.0, 0.0]);
    }

    #[test]
    fn a_spike_leaves_no_trace_and_a_leap_is_followed_at_once() {
        assert_eq!(changes(&[0.0, 1e9, 0.0]), [0.0, 1e9, 0.0]);
        assert_eq!(changes(&[0.0, 1e9, 1e9, 1e9]), [0.0, 1e9, 1e9, 0.0]);
    }

    #[test]
    fn a_missing_value_moves_nothing() {
        let changes = changes(&[f64::NAN, 5.0, f64::NAN, 6.0]);
        assert!(changes[0].is_nan() && changes[2].is_nan());
        assert_eq!([changes[1], changes[3]], [0.0, 1.0]);
    }
}
