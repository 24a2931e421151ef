//! A feature's next value, from its slow level and, where that helps, from its season.

use fearless_simd::{Simd, f64x4, mask64x4, prelude::*};
use serde::{Deserialize, Serialize};

use crate::detect::prepare::Usual;
use crate::detect::tuning::SCORE;
use crate::math::{Four, TINY, or_else};

/// Of four features, each in a lane.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Forecasts {
    /// The values that the long-run means stand for: at most as many as the window has.
    count: Four,
    plain: Levels,
    /// Of the values less their season.
    seasonal: Levels,
    /// The recent mean error, in deviations.
    offset: Four,
    /// The long-run mean of the seasonal level, once there is one.
    growth: Four,
    previous: Four,
    /// The mean distance from one value to the next: of late, and in the long run.
    recent_step: Four,
    usual_step: Four,
}

/// Slow means, which no wild value moves far.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Levels {
    /// Unknown before the first value.
    mean: Four,
    /// The long-run mean square of its errors.
    variance: Four,
}

/// The next values of four features.
#[derive(Clone, Copy)]
pub(super) struct Next<S: Simd> {
    pub values: f64x4<S>,
    /// Each feature's over the whole window.
    pub spreads: f64x4<S>,
    /// The lanes that have a value.
    pub lanes: mask64x4<S>,
}

/// What the season expected, in the lanes where it helps.
pub(super) struct Expected<S: Simd> {
    pub centres: f64x4<S>,
    pub spreads: f64x4<S>,
    pub lanes: mask64x4<S>,
}

impl Default for Forecasts {
    fn default() -> Self {
        let (count, offset, previous, recent_step, usual_step) = Default::default();
        let [plain, seasonal] = [Levels { mean: Four::UNKNOWN, variance: Four::default() }; 2];
        let growth = Four::UNKNOWN;
        Self { count, plain, seasonal, offset, growth, previous, recent_step, usual_step }
    }
}

impl Levels {
    /// `spread` is the feature's over the whole window.
    fn deviation(&self, lane: usize, spread: f64) -> f64 {
        self.variance[lane].sqrt().max(SCORE.least_deviation * spread)
    }

    /// Returns the errors, and the deviations that they are counted in.
    #[inline(always)]
    fn follow<S: Simd>(&mut self, next: Next<S>, long_rate: f64x4<S>) -> [f64x4<S>; 2] {
        let (Next { values, spreads, lanes }, simd) = (next, long_rate.simd);
        let mean = or_else(self.mean.load(simd), values);
        let deviation = self.variance.load(simd).sqrt().max(spreads * SCORE.least_deviation);
        let error = (values - mean) / deviation;
        let (near, far) = (within(error, SCORE.usual_range), within(error, SCORE.far) * deviation);
        self.mean.set(lanes, mean + near * SCORE.recent_rate * deviation);
        self.variance.approach(lanes, (far * far).max(TINY), long_rate);
        [within(error, SCORE.wildest), deviation]
    }
}

impl Forecasts {
    /// The lanes of the features that have yet to have a value.
    #[inline(always)]
    pub(super) fn new_lanes<S: Simd>(&self, simd: S) -> mask64x4<S> {
        self.count.load(simd).simd_eq(0.0)
    }

    /// Starts a feature at a `value`, with the `noise` that the window has.
    pub(super) fn begin(&mut self, lane: usize, value: f64, noise: f64) {
        (self.plain.variance.0[lane], self.previous.0[lane]) = (noise * noise, value);
        (self.recent_step.0[lane], self.usual_step.0[lane]) = (noise, noise);
        self.count.0[lane] = 1.0 / SCORE.recent_rate;
    }

    /// Takes the `next` values, of which a day or a week ago would have made either of `usual`. The
    /// window has so many `rows`.
    #[inline(always)]
    pub(super) fn follow<S: Simd>(
        &mut self,
        next: Next<S>,
        usual: Option<[Four; 2]>,
        rows: f64,
    ) -> Option<Expected<S>> {
        let (Next { values, spreads, lanes }, simd) = (next, next.values.simd);
        let count = self.count.set(lanes, (self.count.load(simd) + 1.0).min(rows));
        let long_rate = f64x4::splat(simd, 1.0) / count;

        let ([mut error, _], mut expected) = (self.plain.follow(next, long_rate), None);
        if let Some([daily, weekly]) = usual {
            let usual = [daily.load(simd), weekly.load(simd)];
            let (by_season, seasonal_error) = self.follow_season(next, usual, long_rate);
            error = by_season.lanes.select(seasonal_error, error);
            expected = Some(by_season);
        }
        self.offset.approach(lanes, error + TINY, SCORE.offset_rate);

        let step = (values - self.previous.load(simd)).abs();
        let step = step.min(spreads * SCORE.wildest).max(TINY);
        self.previous.set(lanes, values);
        self.recent_step.approach(lanes, step, SCORE.recent_rate);
        self.usual_step.approach(lanes, step, long_rate);
        expected
    }

    /// Also returns the errors of what was expected.
    #[inline(always)]
    fn follow_season<S: Simd>(
        &mut self,
        next: Next<S>,
        [daily, weekly]: [f64x4<S>; 2],
        long_rate: f64x4<S>,
    ) -> (Expected<S>, f64x4<S>) {
        let (Self { plain, seasonal, growth, .. }, simd) = (self, daily.simd);
        let (lanes, plain_variance) = (next.lanes & !daily.is_nan(), plain.variance.load(simd));
        let level = or_else(seasonal.mean.load(simd), plain.mean.load(simd) - daily);
        seasonal.mean.set(lanes, level);
        seasonal.variance.set(lanes & seasonal.variance.load(simd).simd_eq(0.0), plain_variance);

        let rest = next.values - level;
        let usual = (rest - weekly).abs().simd_lt((rest - daily).abs()).select(weekly, daily);
        let without_season = Next { values: next.values - usual, lanes, ..next };
        let [error, spreads] = seasonal.follow(without_season, long_rate);
        growth.set(lanes, or_else(growth.load(simd), level));
        growth.approach(lanes, level + TINY, long_rate);
        let lanes = lanes & seasonal.variance.load(simd).simd_lt(plain_variance);
        (Expected { centres: usual + level, spreads, lanes }, error)
    }

    /// The offsets, and how much each feature has moved from value to value of late, as a multiple
    /// of the usual.
    #[inline(always)]
    pub(super) fn signs<S: Simd>(&self, spreads: f64x4<S>) -> [f64x4<S>; 2] {
        let (floor, simd) = (spreads * SCORE.least_deviation, spreads.simd);
        let jitter = (self.recent_step.load(simd) + floor) / (self.usual_step.load(simd) + floor);
        [self.offset.load(simd), jitter]
    }

    /// What its season makes of a feature's latest `value`, if that clearly helps.
    pub(super) fn in_season(
        &self,
        lane: usize,
        value: f64,
        [daily, weekly]: [f64; 2],
        spread: f64,
    ) -> Option<Usual> {
        let level = self.seasonal.mean.known(lane).filter(|_| self.is_seasonal(lane))?;
        let is_weekly = (value - level - weekly).abs() < (value - level - daily).abs();
        let centre = level + if is_weekly { weekly } else { daily };
        Some(Usual { centre, spread: self.seasonal.deviation(lane, spread) })
    }

    /// The usual size of the better forecast's errors.
    pub(super) fn deviation(&self, lane: usize, spread: f64) -> f64 {
        let seasonal =
            self.seasonal.mean.known(lane).map(|_| self.seasonal.deviation(lane, spread));
        seasonal.into_iter().fold(self.plain.deviation(lane, spread), f64::min)
    }

    /// Whether its season clearly improves a feature's forecast.
    pub(super) fn is_seasonal(&self, lane: usize) -> bool {
        self.seasonal.mean.known(lane).is_some()
            && self.seasonal.variance[lane] < SCORE.season_gain * self.plain.variance[lane]
    }

    /// How far a feature has been above its earlier cycles, in the long run.
    pub(super) fn growth(&self, lane: usize) -> f64 {
        self.growth.known(lane).unwrap_or(0.0)
    }

    /// Starts again from the next values.
    pub(super) fn settle(&mut self) {
        (self.plain.mean, self.seasonal.mean) = (Four::UNKNOWN, Four::UNKNOWN);
        self.offset = Four::default();
    }

    pub(super) fn numbers(&mut self) -> impl Iterator<Item = &mut Four> {
        let Self { count, plain, seasonal, offset, growth, previous, recent_step, usual_step } =
            self;
        let levels = [plain, seasonal].into_iter().flat_map(|it| [&mut it.mean, &mut it.variance]);
        levels.chain([count, offset, growth, previous, recent_step, usual_step])
    }
}

#[inline(always)]
pub(super) fn within<S: Simd>(numbers: f64x4<S>, limit: f64) -> f64x4<S> {
    numbers.max(-limit).min(limit)
}
