//! The straight line that fits a feature's past best: a slope that was always there is normal.

use fearless_simd::{Simd, f64x4, mask64x4, prelude::*};
use serde::{Deserialize, Serialize};

use crate::math::Four;

/// Running least-squares fits against the number of the record, for four features.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Trends {
    count: Four,
    mean: Four,
    /// The records from the middle of the past until the next one.
    lag: Four,
    /// Of the records' numbers, and between those and the values.
    variance: Four,
    covariance: Four,
}

impl Trends {
    /// Goes on by one record, and fits its `values` in these `lanes`. The last `memory` weigh most.
    #[inline(always)]
    pub(super) fn advance<S: Simd>(&mut self, lanes: mask64x4<S>, values: f64x4<S>, memory: f64) {
        let (simd, one) = (values.simd, f64x4::splat(values.simd, 1.0));
        let rate = one / self.count.set(lanes, (self.count.load(simd) + one).min(memory));
        let (lag, error, kept) = (self.lag.load(simd), values - self.mean.load(simd), one - rate);
        self.mean.approach(lanes, values, rate);
        self.covariance.set(lanes, kept * (self.covariance.load(simd) + rate * lag * error));
        self.variance.set(lanes, kept * (self.variance.load(simd) + rate * lag * lag));
        (lanes.select(lag * kept, lag) + one).store_array(&mut self.lag.0);
    }

    pub(super) fn slope(&self, lane: usize) -> f64 {
        if self.variance[lane] > 0.0 { self.covariance[lane] / self.variance[lane] } else { 0.0 }
    }

    /// A feature's value at the next record, unless that is farther ahead than its past is long.
    pub(super) fn now(&self, lane: usize) -> Option<f64> {
        let lag = self.lag[lane];
        (lag * lag < 27.0 * self.variance[lane]).then(|| self.mean[lane] + self.slope(lane) * lag)
    }

    pub(super) fn numbers(&mut self) -> [&mut Four; 5] {
        let Self { count, mean, lag, variance, covariance } = self;
        [count, mean, lag, variance, covariance]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::vectorised;

    #[test]
    fn a_line_is_followed_through_a_gap_but_not_for_ever() {
        let mut trends = Trends::default();
        let mut follow = |records: std::ops::Range<i32>| {
            for record in records {
                let last = Four([1000.0, 0.0, 9000.0, 0.0]);
                vectorised!(simd => {
                    let at = f64x4::splat(simd, record.into());
                    trends.advance(at.simd_lt(last.load(simd)), at * 0.5 + 7.0, 4096.0);
                });
            }
            [0, 1, 2].map(|lane| trends.now(lane).map(|it| (it * 1e6).round() / 1e6))
        };
        assert_eq!(follow(0..1500), [Some(757.0), None, Some(757.0)]);
        assert_eq!(follow(1500..2100), [None, None, Some(1057.0)]);
    }
}
