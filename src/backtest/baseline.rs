//! The plain detector that a model has to beat: the largest robust z-score among the features.
//!
//! Like the engine, it sees only the past. Medians are taken over a key's last `--window` records,
//! and taken again as often as a model is retrained.

use std::collections::VecDeque;

use crate::detect::LearningSettings;

/// For normal data, these turn a median and a mean absolute deviation into a standard one.
const PER_MEDIAN_DEVIATION: f64 = 1.4826;
const PER_MEAN_DEVIATION: f64 = 1.2533;

#[derive(Default)]
pub(super) struct RobustZ {
    columns: Vec<Column>,
    seen: u64,
    next_measuring: u64,
}

#[derive(Clone, Default)]
struct Column {
    window: VecDeque<f64>,
    /// The median and the spread, once there is a value.
    usual: Option<(f64, f64)>,
}

impl RobustZ {
    /// Scores a record, and then learns it.
    pub(super) fn score(&mut self, values: &[f64], learning: &LearningSettings) -> f64 {
        if values.len() != self.columns.len() {
            *self = Self { columns: vec![Column::default(); values.len()], ..Self::default() };
        }
        if self.seen >= self.next_measuring {
            self.next_measuring = self.seen + learning.retrain_every.min(1 + self.seen / 4);
            let mut scratch = Vec::new();
            self.columns.iter_mut().for_each(|column| column.measure(&mut scratch));
        }
        self.seen += 1;
        let mut largest = 0.0f64;
        for (column, &value) in self.columns.iter_mut().zip(values).filter(|(_, it)| !it.is_nan()) {
            if let Some((median, spread)) = column.usual {
                largest = largest.max((value - median).abs() / spread);
            }
            if column.window.len() == learning.window {
                column.window.pop_front();
            }
            column.window.push_back(value);
        }
        largest
    }
}

impl Column {
    fn measure(&mut self, scratch: &mut Vec<f64>) {
        if self.window.is_empty() {
            return;
        }
        scratch.clear();
        scratch.extend(&self.window);
        let centre = median(scratch);
        scratch.iter_mut().for_each(|value| *value = (*value - centre).abs());
        let mean_deviation = scratch.iter().sum::<f64>() / scratch.len() as f64;
        // A count that is mostly zero has no median deviation, and a constant has none at all.
        let spreads = [
            PER_MEDIAN_DEVIATION * median(scratch),
            PER_MEAN_DEVIATION * mean_deviation,
            0.01 * centre.abs(),
        ];
        self.usual = Some((centre, spreads.into_iter().find(|&it| it > 0.0).unwrap_or(0.01)));
    }
}

/// The upper of the two middle values, if their number is even. Reorders `values`.
pub(super) fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_feature_counts_and_a_spike_blinds_nothing() {
        let (mut baseline, learning) = (RobustZ::default(), LearningSettings::default());
        for row in 0..1000 {
            let value = if row == 500 { 1e9 } else { [9.0, 10.0, 11.0][row % 3] };
            baseline.score(&[value, 5.0], &learning);
        }
        assert_eq!(baseline.score(&[13.0, f64::NAN], &learning), 3.0 / PER_MEDIAN_DEVIATION);
        assert_eq!(baseline.score(&[13.0, 6.0], &learning), 20.0);
    }
}
