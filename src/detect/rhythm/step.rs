//! What each record does to a rhythm: it is compared with the forecasts, and then learnt.

use fearless_simd::{Simd, f64x4, mask64x4, prelude::*};

use super::Rhythm;
use super::forecast::{Expected, Next, within};
use crate::detect::prepare::{LARGEST, Profile, Usual};
use crate::detect::samples::Sample;
use crate::detect::tuning::SCORE;
use crate::math::{Four, or_else, vectorised};

/// What all the features of a record show, beside their forecasts.
#[derive(Clone, Copy, Default)]
pub(in crate::detect) struct Signs {
    /// How far they have been to one side of late, in deviations.
    pub offset: f64,
    /// How much they have moved from record to record of late, as a multiple of the usual.
    pub jitter: f64,
    /// Those two without the features that an operator has accepted, if there are any.
    pub unaccepted: Option<(f64, f64)>,
    /// The farthest, if there is any.
    pub departure: Option<Departure>,
    /// Whether the forecasts have had no day like this one to go by.
    pub is_new_day: bool,
}

/// A feature that has been, for two records, where no earlier cycle had it at this time.
#[derive(Clone, Copy)]
pub(in crate::detect) struct Departure {
    pub feature: usize,
    pub expected: Usual,
    pub deviations: f64,
}

/// How a record turned out, which decides what is learnt from it.
#[derive(Clone, Copy)]
pub(in crate::detect) struct Lesson {
    pub is_calm: bool,
    /// Whether it is part of something that could page.
    pub is_troubled: bool,
    /// The records that a trend spans.
    pub memory: u64,
}

impl Rhythm {
    /// Compares a record's `values` with their forecasts, which then follow them. `accepted` has
    /// positions of features.
    #[inline]
    pub(in crate::detect) fn observe(
        &mut self,
        values: &[f64],
        profile: &Profile,
        accepted: &[usize],
    ) -> Signs {
        vectorised!(simd => self.observe_with(simd, values, profile, accepted))
    }

    #[inline(always)]
    fn observe_with<S: Simd>(
        &mut self,
        simd: S,
        values: &[f64],
        profile: &Profile,
        accepted: &[usize],
    ) -> Signs {
        let (zero, rows) = (f64x4::splat(simd, 0.0), profile.rows.max(1) as f64);
        let (mut squares, mut unaccepted, mut departure) = ([zero; 2], [zero; 2], None);
        for first in (0..values.len()).step_by(4) {
            let (values, lanes) = load(simd, values, first);
            let spreads = Four::of(&profile.features, first, |it| it.spread).load(simd);
            let next = Next { values, spreads, lanes: lanes & spreads.simd_ne(0.0) };
            let group = &mut self.traces.groups[first / 4];
            for lane in each(next.lanes & group.forecasts.new_lanes(simd)) {
                group.forecasts.begin(lane, values[lane], profile.noise(first + lane));
            }
            let expected = group.forecasts.follow(next, self.cycles.usual_of_four(first), rows);

            let is_accepted = accepted.iter().filter(|&feature| feature / 4 == first / 4);
            let is_accepted = is_accepted.fold(0, |bits, feature| bits | 1 << (feature % 4));
            let is_accepted = mask64x4::from_bitmask(simd, is_accepted);
            for (at, sign) in group.forecasts.signs(spreads).into_iter().enumerate() {
                let square = next.lanes.select(sign * sign, zero);
                squares[at] += square;
                unaccepted[at] += is_accepted.select(zero, square);
            }

            let before = std::mem::take(&mut group.departed);
            let Some(Expected { centres, spreads, lanes }) = expected else { continue };
            let is_far = ((values - centres) / spreads).abs().simd_gt(SCORE.usual_range);
            for lane in each(lanes & is_far) {
                let expected = Usual { centre: centres[lane], spread: spreads[lane] };
                let feature = first + lane;
                let Some(now) = self.departure(feature, values[lane], expected, profile) else {
                    continue;
                };
                self.traces.groups[first / 4].departed.0[lane] = now;
                let deviations = now.min(before[lane]);
                if deviations > departure.map_or(0.0, |it: Departure| it.deviations) {
                    departure = Some(Departure { feature, expected, deviations });
                }
            }
        }
        let (offset, jitter) = roots(squares);
        let unaccepted = if accepted.is_empty() { None } else { Some(roots(unaccepted)) };
        Signs { offset, jitter, unaccepted, departure, is_new_day: self.youth.is_new_day() }
    }

    /// The deviations by which a `value` that is far from what was `expected` is out of season, if
    /// it is.
    #[inline(never)]
    fn departure(
        &self,
        feature: usize,
        value: f64,
        expected: Usual,
        profile: &Profile,
    ) -> Option<f64> {
        let (group, lane) = self.traces.get(feature)?;
        if !self.has_season(feature)
            || self.youth.is_new_day() && group.is_smooth(lane, value, profile.noise(feature))
        {
            return None;
        }
        let error = (value - expected.centre) / expected.spread;
        let side = error.signum();
        let growth = (side * group.forecasts.growth(lane)).max(0.0);
        let beyond =
            (side * (value - self.cycles.reach(feature, side)?) - growth) / expected.spread;
        (beyond > 0.0).then(|| error.abs().min(beyond + SCORE.usual_range))
    }

    /// Ends the present record. There is no `profile` during warm-up.
    #[inline]
    pub(in crate::detect) fn learn(
        &mut self,
        sample: &Sample<'_>,
        profile: Option<&Profile>,
        lesson: Lesson,
    ) {
        vectorised!(simd => {
            self.cycles.learn(simd, &sample.values, &sample.changes, lesson.is_troubled);
            if let Some(profile) = profile {
                self.learn_with(simd, &sample.values, profile, lesson);
            }
        });
    }

    #[inline(always)]
    fn learn_with<S: Simd>(&mut self, simd: S, values: &[f64], profile: &Profile, lesson: Lesson) {
        let is_usual = mask64x4::splat(simd, lesson.is_calm && !lesson.is_troubled);
        let rate = self.youth.smooth_rate();
        for (group, first) in self.traces.groups.iter_mut().zip((0..values.len()).step_by(4)) {
            let (values, mut lanes) = load(simd, values, first);
            group.trends.advance(lanes & is_usual, values, lesson.memory as f64);
            let Some(rate) = rate else { continue };
            // The first value may be in the middle of an incident, as after an upgrade.
            let start = match lesson.is_calm {
                true => values,
                false => Four::of(&profile.features, first, |it| it.centre).load(simd),
            };
            group.gradual.set(lanes, or_else(group.gradual.load(simd), start));
            if !lesson.is_calm {
                for lane in each(lanes) {
                    let noise = profile.noise(first + lane);
                    lanes.set(lane, group.is_smooth(lane, values[lane], noise));
                }
            }
            group.gradual.approach(lanes, values, rate);
        }
    }
}

/// The four values from `first` on, and the lanes that have one.
#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64], first: usize) -> (f64x4<S>, mask64x4<S>) {
    let values = Four::of(values, first, |&value| value).load(simd);
    (within(values, LARGEST), !values.is_nan())
}

#[inline(always)]
fn each<S: Simd>(lanes: mask64x4<S>) -> impl Iterator<Item = usize> {
    let mut bits = lanes.to_bitmask();
    std::iter::from_fn(move || {
        let lane = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lane)
    })
}

#[inline(always)]
fn roots<S: Simd>([offsets, jitters]: [f64x4<S>; 2]) -> (f64, f64) {
    (offsets.reduce_sum().sqrt(), jitters.reduce_sum().sqrt())
}
