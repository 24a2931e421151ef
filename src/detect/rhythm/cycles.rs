//! What each feature did at this time of the last eight days.
//!
//! Local time is cut into slots, each of which keeps the mean, range and greatest change of every
//! feature. Where records have no times, a slot is a number of them, which doubles until the slots
//! hold a few of whatever [`period`] they have.

use fearless_simd::{Simd, f32x4, mask32x4, prelude::*};
use serde::{Deserialize, Serialize};

use super::period;
use crate::detect::samples::rearrange;
use crate::math::Four;
use crate::parse::DAY;

const SLOTS_IN_A_DAY: i64 = 96;
pub(super) const SLOT_NANOS: i64 = DAY / SLOTS_IN_A_DAY;
const WEEK: i64 = 7;
/// The cycles whose ranges count, those whose median is usual, and those that make a routine.
const REMEMBERED: i64 = WEEK + 1;
const VOTING: usize = 5;
const RECENT: i64 = 3;
/// With room for the slots on either side.
const SLOTS: i64 = REMEMBERED * SLOTS_IN_A_DAY + 2;
/// The most records in a slot, which allows for a period of 12,000.
const WIDEST: u64 = 32;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Cycles {
    /// `None` before the first record.
    clock: Option<Clock>,
    /// In slots.
    period: Option<i64>,
    /// The numbers of the first slot and of the present one, and how much of that has passed.
    first: i64,
    present: i64,
    passed: f32,
    /// A slot takes the place of the one [`SLOTS`] before it, so a wild time spoils only one.
    slots: Vec<Slot>,
    /// For each of `slots`, one for each feature.
    visits: Vec<Visit>,
    features: Vec<Feature>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Clock {
    Time,
    Records { count: u64, width: u64 },
}

/// Its number, and whether anything that could page went on in it.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Slot(i64, bool);

const UNUSED: Slot = Slot(i64::MIN, false);

/// The mean, lowest and highest value of one feature in one slot, from its origin, and its greatest
/// change. NaN if it had none.
type Visit = [f32; 4];

const UNVISITED: Visit = [f32::NAN; 4];

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Feature {
    /// Its first value, which keeps the digits of the others within single precision.
    origin: f64,
    /// Its values in the present slot.
    count: f32,
    /// For the slot before, the present one and the next: its median in the last cycles, and its
    /// mean seven cycles ago.
    usual: [[f32; 2]; 3],
}

const UNSEEN: Feature = Feature { origin: f64::NAN, count: 0.0, usual: [[f32::NAN; 2]; 3] };

/// One feature's range around this time in an earlier cycle, from its origin.
struct Precedent {
    low: f32,
    high: f32,
    leap: f32,
    was_troubled: bool,
    /// The cycles since.
    back: i64,
}

impl Precedent {
    fn reach(&self, side: f64) -> f32 {
        if side > 0.0 { self.high } else { -self.low }
    }
}

impl Cycles {
    /// If not, its period is a guess.
    pub(super) fn is_timed(&self) -> bool {
        self.clock == Some(Clock::Time)
    }

    pub(super) fn has_begun(&self) -> bool {
        self.clock.is_some()
    }

    /// Goes on to the next record, which may have a `local` time.
    #[inline]
    pub(super) fn turn_to(&mut self, local: Option<i64>, features: usize) {
        let (slot, passed) = match (local, &mut self.clock) {
            (Some(local), Some(Clock::Time)) => (
                local.div_euclid(SLOT_NANOS),
                local.rem_euclid(SLOT_NANOS) as f32 / SLOT_NANOS as f32,
            ),
            (None, Some(Clock::Time)) => return,
            (None, Some(Clock::Records { count, width })) => {
                *count = count.wrapping_add(1);
                ((*count / *width) as i64, ((*count % *width) as f32 + 0.5) / *width as f32)
            }
            _ => return self.begin(local, features),
        };
        self.passed = passed;
        if slot != self.present {
            let is_due = local.is_none() && slot >= SLOTS && slot % (SLOTS / 2) == 0;
            let slot = if is_due { self.review(slot) } else { slot };
            self.open(slot, !is_due && slot.checked_sub(1) == Some(self.present));
        }
    }

    fn begin(&mut self, local: Option<i64>, features: usize) {
        let first = local.map_or(0, |local| local.div_euclid(SLOT_NANOS));
        *self = Self {
            clock: Some(local.map_or(Clock::Records { count: 0, width: 1 }, |_| Clock::Time)),
            period: local.map(|_| SLOTS_IN_A_DAY),
            first,
            features: vec![UNSEEN; features],
            ..Self::default()
        };
        self.open(first, false);
    }

    /// Makes `slot` the present one. If it `follows` that, most of what is usual is known.
    fn open(&mut self, slot: i64, follows: bool) {
        let (index, width) = (self.index(slot), self.features.len());
        if index >= self.slots.len() {
            let more = (index + 1).next_multiple_of(SLOTS as usize / 10) - self.slots.len();
            self.slots.reserve_exact(more);
            self.visits.reserve_exact(more * width);
            self.slots.resize(index + 1, UNUSED);
            self.visits.resize((index + 1) * width, UNVISITED);
        }
        if self.slots[index].0 != slot {
            self.slots[index] = Slot(slot, false);
            self.visits[index * width..][..width].fill(UNVISITED);
        }
        self.present = slot;
        self.features.iter_mut().for_each(|feature| feature.count = 0.0);
        let Some(period) = self.period else { return };
        for ahead in if follows { 1..=1 } else { -1..=1 } {
            let earlier = |cycles: i64| self.find(slot.wrapping_add(ahead - cycles * period));
            let voters: [_; VOTING] = std::array::from_fn(|back| earlier(back as i64 + 1));
            let last_week = earlier(WEEK).filter(|&index| !self.slots[index].1);
            for (at, feature) in self.features.iter_mut().enumerate() {
                let mean = |index: Option<usize>| {
                    index.map_or(f32::NAN, |index| self.visits[index * width + at][0])
                };
                let [_, present, next] = feature.usual;
                feature.usual = [present, next, [median(voters.map(mean)), mean(last_week)]];
            }
        }
    }

    /// Looks for a period in the slots before `next`, and returns the number of that one after any
    /// widening.
    fn review(&mut self, next: i64) -> i64 {
        let Some(Clock::Records { count, width }) = self.clock else { return next };
        let means = |feature| {
            (next - SLOTS..next).map(|slot| self.visit(slot, feature)[0]).collect::<Vec<_>>()
        };
        let found = period::find((0..self.features.len()).map(means), width as usize);
        // One long incident must not undo what was found.
        self.period = found.map(|period| period as i64).or(self.period);
        let holds_enough = self.period.is_some_and(|period| period * VOTING as i64 <= SLOTS);
        if holds_enough || width >= WIDEST || next != SLOTS {
            return next;
        }
        let features = 0..self.features.len();
        let pairs = (0..SLOTS / 2).map(|slot| [2 * slot, 2 * slot + 1]);
        let visits = pairs.clone().flat_map(|pair| features.clone().map(move |at| (pair, at)));
        let visits = visits.map(|(pair, at)| merged(pair.map(|slot| self.visit(slot, at))));
        let was_troubled = |slot| self.find(slot).is_some_and(|index| self.slots[index].1);
        let slots = pairs.map(|pair| Slot(pair[0] / 2, pair.into_iter().any(was_troubled)));
        (self.slots, self.visits) = (slots.collect(), visits.collect());
        self.clock = Some(Clock::Records { count, width: 2 * width });
        self.period = self.period.map(|period| (period + 1) / 2);
        next / 2
    }

    /// Notes a record of the present slot.
    #[inline(always)]
    pub(super) fn learn<S: Simd>(
        &mut self,
        simd: S,
        values: &[f64],
        changes: &[f32],
        is_troubled: bool,
    ) {
        let Some(index) = self.find(self.present) else { return };
        // In the first cycle nothing tells a job from an incident, and jobs are more common.
        let has_past = |period| self.present.wrapping_sub(self.first) > period;
        self.slots[index].1 |= is_troubled && self.period.is_none_or(has_past);
        let visits = &mut self.visits[index * values.len()..];
        let features = self.features.iter_mut().zip(visits);
        let (is_mean, is_low) = (mask32x4::from_bitmask(simd, 1), mask32x4::from_bitmask(simd, 2));
        for ((feature, visit), (value, change)) in features.zip(values.iter().zip(changes)) {
            if value.is_nan() {
                continue;
            } else if feature.origin.is_nan() {
                // Any leap may have led up to the first value.
                (feature.origin, visit[3]) = (*value, f32::MAX);
            }
            let value = (value - feature.origin).clamp(-1e30, 1e30) as f32;
            feature.count += 1.0;
            let new = f32x4::load_array(simd, [value, value, value, change.abs()]);
            let old = f32x4::load_array(simd, *visit);
            let old = old.is_nan().select(new, old);
            let extremes = is_low.select(old.min(new), old.max(new));
            is_mean.select(old + (new - old) / feature.count, extremes).store_array(visit);
        }
    }

    /// A feature's usual value now: by the last cycles, and by the one a week ago, which may be NaN.
    pub(super) fn usual(&self, feature: usize) -> Option<[f64; 2]> {
        self.usual_of_four(feature).map(|it| it.map(|it| it[0])).filter(|it| !it[0].is_nan())
    }

    /// The same for the four features from `first` on.
    #[inline(always)]
    pub(super) fn usual_of_four(&self, first: usize) -> Option<[Four; 2]> {
        self.period?;
        let (other, weight) = (if self.passed < 0.5 { 0 } else { 2 }, (self.passed - 0.5).abs());
        let between = |Feature { origin, usual, .. }: &Feature, by: usize| {
            let step = weight * (usual[other][by] - usual[1][by]);
            origin + f64::from(usual[1][by] + if step.is_nan() { 0.0 } else { step })
        };
        let daily = Four::of(&self.features, first, |feature| between(feature, 0));
        Some([daily, Four::of(&self.features, first, |feature| between(feature, 1))])
    }

    /// The farthest that a feature has gone around this time, on the `side` of 1 or -1. Trouble
    /// counts only as far as it has come twice. One cycle alone says too little.
    pub(super) fn reach(&self, feature: usize, side: f64) -> Option<f64> {
        let (mut greatest, mut reach, mut count) = (f32::NEG_INFINITY, f32::NEG_INFINITY, 0);
        for precedent in self.precedents(feature) {
            let size = precedent.reach(side);
            reach = reach.max(if precedent.was_troubled { size.min(greatest) } else { size });
            (greatest, count) = (greatest.max(size), count + 1);
        }
        (count > 1).then(|| self.features[feature].origin + side * f64::from(reach))
    }

    /// The same by any cycles that had no trouble at this time.
    pub(super) fn calm_reach(&self, feature: usize, side: f64) -> Option<f64> {
        let calm = self.precedents(feature).filter(|precedent| !precedent.was_troubled);
        let reach = calm.map(|precedent| precedent.reach(side)).reduce(f32::max)?;
        Some(self.features[feature].origin + side * f64::from(reach))
    }

    /// The farthest that it goes as a rule.
    pub(super) fn routine_reach(&self, feature: usize, side: f64) -> Option<f64> {
        let reach = self.routine(feature, |precedent| precedent.reach(side))?;
        Some(self.features[feature].origin + side * reach)
    }

    /// The greatest change that it has around this time, as a rule.
    pub(super) fn routine_leap(&self, feature: usize) -> Option<f64> {
        self.routine(feature, |precedent| precedent.leap)
    }

    /// The `measure` that two of the last three cycles reached. So one incident does not excuse the
    /// next, and a new nightly job is usual on its third night. One cycle without trouble is enough
    /// if it was a week ago, or there have not been three.
    fn routine(&self, feature: usize, measure: impl Fn(&Precedent) -> f32) -> Option<f64> {
        let (mut greatest, mut routine) = (f32::NEG_INFINITY, f32::NEG_INFINITY);
        let are_few = self.present.wrapping_sub(self.first) < RECENT * self.period?;
        for precedent in self.precedents(feature) {
            let size = measure(&precedent);
            if !precedent.was_troubled && (are_few || self.is_timed() && precedent.back == WEEK) {
                routine = routine.max(size);
            }
            if precedent.back <= RECENT {
                (routine, greatest) = (routine.max(size.min(greatest)), greatest.max(size));
            }
        }
        routine.is_finite().then_some(routine.into())
    }

    /// The slots on both sides count too, since jobs start early and end late.
    fn precedents(&self, feature: usize) -> impl Iterator<Item = Precedent> {
        (1..REMEMBERED + 1).filter_map(move |back| {
            let slots = back * self.period?;
            let mut precedent = Precedent {
                low: f32::NAN,
                high: f32::NAN,
                leap: f32::NAN,
                was_troubled: false,
                back,
            };
            for index in (-1..2).filter_map(|at| self.find(self.present.wrapping_add(at - slots))) {
                let [_, low, high, leap] = self.visits[index * self.features.len() + feature];
                (precedent.low, precedent.high) =
                    (precedent.low.min(low), precedent.high.max(high));
                precedent.leap = precedent.leap.max(leap);
                precedent.was_troubled |= self.slots[index].1;
            }
            (!precedent.low.is_nan()).then_some(precedent)
        })
    }

    #[inline]
    fn index(&self, slot: i64) -> usize {
        slot.wrapping_sub(self.first).rem_euclid(SLOTS) as usize
    }

    /// Where a slot is, if it is remembered.
    #[inline]
    fn find(&self, slot: i64) -> Option<usize> {
        Some(self.index(slot)).filter(|&index| self.slots.get(index).is_some_and(|it| it.0 == slot))
    }

    fn visit(&self, slot: i64, feature: usize) -> Visit {
        self.find(slot).map_or(UNVISITED, |at| self.visits[at * self.features.len() + feature])
    }

    /// Goes on with other features: number `i` was `old_places[i]`, or is new.
    pub(super) fn rearrange(&mut self, old_places: &[Option<usize>]) {
        if self.has_begun() {
            let rows = self.visits.chunks(self.features.len().max(1));
            self.visits = rows.flat_map(|row| rearrange(row, old_places, UNVISITED)).collect();
            self.visits.resize(self.slots.len() * old_places.len(), UNVISITED);
            self.features = rearrange(&self.features, old_places, UNSEEN);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
            + size_of_val(&self.visits[..])
            + size_of_val(&self.features[..])
    }

    pub(super) fn most_bytes(features: usize) -> usize {
        SLOTS as usize * (size_of::<Slot>() + features * size_of::<Visit>())
    }

    pub(super) fn is_valid(&self, features: usize) -> bool {
        let is_sound = match self.clock {
            None => self.period.is_none() && self.slots.is_empty(),
            Some(Clock::Records { width: 0, .. }) => false,
            Some(Clock::Records { width, .. }) if width > WIDEST => false,
            Some(_) => self.features.len() == features,
        };
        is_sound
            && self.visits.len() == self.slots.len() * self.features.len()
            && self.period.is_none_or(|period| (1..SLOTS).contains(&period))
    }
}

fn merged([[mean, low, high, leap], other]: [Visit; 2]) -> Visit {
    [median([mean, other[0]]), low.min(other[1]), high.max(other[2]), leap.max(other[3])]
}

/// Of those that are not NaN; NaN if all are.
#[inline]
fn median<const N: usize>(values: [f32; N]) -> f32 {
    let count = values.iter().filter(|value| !value.is_nan()).count();
    let mut values = values.map(|value| if value.is_nan() { f32::NAN } else { value });
    values.sort_unstable_by(f32::total_cmp);
    values[count.saturating_sub(1) / 2].midpoint(values[count / 2])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::vectorised;

    /// How high a load of 1 may go at noon, after days on which it was 9 then if `troubled`.
    fn reach_after(troubled: &[bool]) -> Option<f64> {
        let mut cycles = Cycles::default();
        for hour in 0..24 * troubled.len() {
            let is_troubled = hour % 24 == 12 && troubled[hour / 24];
            cycles.turn_to(Some(hour as i64 * DAY / 24), 1);
            let load = if is_troubled { 9.0 } else { 1.0 };
            vectorised!(simd => cycles.learn(simd, &[load], &[0.0], is_troubled));
        }
        cycles.turn_to(Some(troubled.len() as i64 * DAY + DAY / 2), 1);
        cycles.routine_reach(0, 1.0)
    }

    #[test]
    fn trouble_is_routine_if_it_came_twice_of_late_or_on_the_first_day() {
        assert_eq!(reach_after(&[]), None);
        assert_eq!(reach_after(&[false, true, false]), Some(1.0));
        assert_eq!(reach_after(&[false, true, true]), Some(9.0));
        assert_eq!(reach_after(&[false, true, true, false, false]), Some(1.0));
        assert_eq!(reach_after(&[true]), Some(9.0));
    }

    #[test]
    fn a_period_in_records_is_found_and_followed() {
        let wave = |record: u32| 1e9 + (f64::from(record) * std::f64::consts::TAU / 1440.0).sin();
        let mut cycles = Cycles::default();
        for record in 0..20_000 {
            cycles.turn_to(None, 1);
            if record > 4000 {
                assert!((cycles.usual(0).unwrap()[0] - wave(record)).abs() < 0.02, "{record}");
            }
            vectorised!(simd => cycles.learn(simd, &[wave(record)], &[0.0], false));
        }
    }
}
