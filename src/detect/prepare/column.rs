//! The statistics of one dense feature over a window.

use super::usual::{Behaviour, Usual};
use crate::detect::samples::Samples;
use crate::detect::tuning::SCORE;
use crate::math::vector;

/// Larger values count as this, so that their squares can be summed.
pub(crate) const LARGEST: f64 = 1e140;

/// One feature's values, without the missing ones, and their changes.
#[derive(Clone)]
pub(crate) struct Column {
    values: Vec<f64>,
    changes: Vec<f64>,
}

impl Column {
    pub(crate) fn with_capacity(rows: usize) -> Self {
        Self { values: Vec::with_capacity(rows), changes: Vec::with_capacity(rows) }
    }

    /// Makes `columns` those of the features from `first` on.
    pub(crate) fn load(columns: &mut [Self], first: usize, samples: &Samples) {
        let width = samples.shape().widths().0;
        for column in columns.iter_mut() {
            column.values.clear();
            column.changes.clear();
        }
        // A few rows at a time, which stay in the first cache for all the columns.
        let (values, changes) = samples.runs(32);
        for run in values {
            for (column, at) in columns.iter_mut().zip(first..) {
                column.values.extend(run.chunks_exact(width).map(|row| row[at]));
            }
        }
        for run in changes {
            for (column, at) in columns.iter_mut().zip(first..) {
                column.changes.extend(run.chunks_exact(width).map(|row| f64::from(row[at])));
            }
        }
        for column in columns {
            column.changes.resize(column.values.len(), 0.0);
            let [size] = vector::sums(&column.values, &column.values, |value, _| [value.abs()]);
            if size.is_nan() || size > LARGEST {
                column.values.iter_mut().for_each(|value| *value = value.clamp(-LARGEST, LARGEST));
                column.retain(-LARGEST, LARGEST);
            }
        }
    }

    /// Keeps the points whose value is from `low` to `high`.
    fn retain(&mut self, low: f64, high: f64) {
        let mut kept = 0;
        for at in 0..self.values.len() {
            let value = self.values[at];
            (self.values[kept], self.changes[kept]) = (value, self.changes[at]);
            kept += usize::from((value >= low) & (value <= high));
        }
        self.values.truncate(kept);
        self.changes.truncate(kept);
    }

    /// The values that have these ascending ranks, once all are multiplied by `side`.
    fn ranked<const N: usize>(&self, side: f64, ranks: [usize; N]) -> [f64; N] {
        let mut values: Vec<f64> = self.values.iter().map(|value| side * value).collect();
        let mut settled = 0;
        ranks.map(|rank| {
            let below = std::mem::replace(&mut settled, rank);
            *values[below..].select_nth_unstable_by(rank - below, f64::total_cmp).1
        })
    }

    /// Whether any value times `side` is above `limit`.
    fn exceeds(&self, side: f64, limit: f64) -> bool {
        self.values.iter().fold(false, |any, value| any | (side * value > limit))
    }
}

#[derive(Clone, Copy, Default)]
struct Point {
    value: f64,
    change: f64,
}

/// Means over one column's points.
#[derive(Clone, Copy, Default)]
pub(crate) struct Moments {
    count: f64,
    mean: Point,
    variance: Point,
    /// The mean fourth power of the deviations.
    fourth: Point,
    covariance: f64,
    absolute_deviation: f64,
}

impl Moments {
    fn new(Column { values, changes }: &Column) -> Self {
        let Some(&first) = values.first() else { return Self::default() };
        let count = values.len() as f64;
        // Summing from the first value keeps a constant's mean exact.
        let sums = vector::sums(values, changes, move |value, change| [value - first, change]);
        let mean = Point { value: first + sums[0] / count, change: sums[1] / count };
        let sums = vector::sums(values, changes, move |value, change| {
            let (value, change) = (value - mean.value, change - mean.change);
            let (v2, c2) = (value * value, change * change);
            [v2, c2, v2 * v2, c2 * c2, value * change, value.abs()]
        });
        let [v2, c2, v4, c4, covariance, absolute_deviation] = sums.map(|sum| sum / count);
        let (variance, fourth) = (Point { value: v2, change: c2 }, Point { value: v4, change: c4 });
        Self { count, mean, variance, fourth, covariance, absolute_deviation }
    }

    /// One wild spike must not blind a column to everything after it.
    pub(crate) fn without_wild_tails(column: &Column) -> Self {
        let (whole, len) = (Self::new(column), column.values.len());
        let tail = (SCORE.wild_tail * whole.count).ceil() as usize;
        // If the tails hold nearly all the variance then, by Cauchy-Schwarz, the mean absolute
        // deviation is small beside the standard one. Most columns are cleared by that alone.
        let ceiling = 2.0 * (2.0 * tail as f64 / whole.count).sqrt() + 2.0 / SCORE.wild_tail_ratio;
        let suspect = whole.absolute_deviation < ceiling * whole.variance.value.sqrt();
        if !suspect || len < 8 * tail {
            return whole;
        }
        let [low, high] = column.ranked(1.0, [tail, len - 1 - tail]);
        let mut middle = column.clone();
        middle.retain(low, high);
        let trimmed = Self::new(&middle);
        let variance = trimmed.variance.value;
        if variance > 0.0 && whole.variance.value > SCORE.wild_tail_ratio.powi(2) * variance {
            trimmed
        } else {
            whole
        }
    }

    pub(crate) fn of_values(&self) -> Usual {
        self.usual(self.mean.value, self.variance.value)
    }

    pub(crate) fn varies(&self) -> bool {
        self.variance.value > 0.0
    }

    /// How the column behaves in a stream of `features`. Drops what is beyond its fences.
    pub(crate) fn behaviour(&self, column: &mut Column, features: usize) -> Behaviour {
        let damping = |kurtosis| damping(kurtosis, features as f64);
        let autocorrelation = self.autocorrelation();
        let fences =
            [-1.0, 1.0].map(|side| side * self.fence(column, side).unwrap_or(f64::INFINITY));
        // Strays say nothing about the tail of the others.
        let mut inner = *self;
        if fences.iter().any(|fence| fence.is_finite()) {
            column.retain(fences[0], fences[1]);
            inner = Self::new(column);
        }
        let weight = if self.of_values() == Usual::ABSENT {
            // An event that has yet to be seen counts as if it had been seen once.
            Usual::ABSENT.spread * self.count.sqrt() * damping(self.count)
        } else {
            // Nor may they, by widening the spread, hide what comes after them.
            let widening = (self.variance.value / inner.variance.value).sqrt();
            let allowed = if self.count - inner.count == 1.0 { 1.0 } else { SCORE.stray_widening };
            let relief = if widening.is_finite() { (widening / allowed).max(1.0) } else { 1.0 };
            relief * damping(inner.fourth.value / inner.variance.value.powi(2))
        };
        let change_damping = damping(inner.fourth.change / inner.variance.change.powi(2));
        Behaviour {
            change: self.usual(self.mean.change, self.variance.change),
            autocorrelation,
            weights: [weight, autocorrelation.sqrt() * change_damping],
            fences,
        }
    }

    fn usual(&self, mean: f64, variance: f64) -> Usual {
        if self.count == 0.0 { Usual::default() } else { Usual::new(mean, variance.sqrt()) }
    }

    /// The correlation between a value and its level, which is value less change.
    fn autocorrelation(&self) -> f64 {
        let Point { value, change } = self.variance;
        let level_variance = value - 2.0 * self.covariance + change;
        let correlation = (value - self.covariance) / (value.sqrt() * level_variance.sqrt());
        // Below three standard errors it is noise, and would only cause rescaling.
        let significant = correlation.is_finite() && correlation > 3.0 / self.count.sqrt();
        if significant { correlation.min(1.0) } else { 0.0 }
    }

    /// The upper fence of the values times `side`, if any of them is beyond it.
    fn fence(&self, column: &Column, side: f64) -> Option<f64> {
        let len = column.values.len();
        let suspect = side * self.mean.value + SCORE.fence_suspect * self.variance.value.sqrt();
        if len < SCORE.fence_fewest_rows || !column.exceeds(side, suspect) {
            return None;
        }
        let ranks = [0.5, 0.9, 0.975].map(|share| (share * len as f64) as usize);
        let [median, high, higher] = column.ranked(side, ranks);
        let fence = higher + SCORE.fence_steps * (higher - high);
        // A column that mostly holds one value, such as a rare count, has no tail to extend.
        let has_tail = median < high && high < higher;
        (has_tail && column.exceeds(side, fence)).then_some(fence)
    }
}

/// Far values mean less in a column that often has them, and the less the more columns there are,
/// since one of many is always in its tail.
fn damping(kurtosis: f64, features: f64) -> f64 {
    let power = SCORE.kurtosis_damping * features / (features + 1.0);
    if kurtosis > 3.0 && kurtosis.is_finite() { (kurtosis / 3.0).powf(-power) } else { 1.0 }
}
