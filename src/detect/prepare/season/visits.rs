//! What each feature did in each of the slots that are remembered.

use std::collections::VecDeque;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::detect::prepare::LARGEST;
use crate::detect::samples::rearrange;

/// One feature's values in one slot of one cycle.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Visit {
    pub count: f64,
    pub mean: f64,
    pub low: f64,
    pub high: f64,
}

pub(super) const UNVISITED: Visit = Visit { count: 0.0, mean: 0.0, low: LARGEST, high: -LARGEST };

impl Visit {
    #[inline]
    pub(super) fn add(&mut self, value: f64) {
        if !value.is_nan() {
            let value = value.clamp(-LARGEST, LARGEST);
            self.count += 1.0;
            self.mean += (value - self.mean) / self.count;
            (self.low, self.high) = (self.low.min(value), self.high.max(value));
        }
    }
}

/// A visit as an anchor, and the way from there to its mean, low and high. Only the anchor needs
/// double precision. It is the mean until the slot is levelled, and then the level; NaN if the
/// feature had no value.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[repr(C, packed(4))]
struct Anchored(f64, [f32; 3]);

const ABSENT: Anchored = Anchored(f64::NAN, [0.0; 3]);

impl Anchored {
    fn new(Visit { count, mean, low, high }: Visit, anchor: f64) -> Self {
        let way = |to: f64| ((to - anchor) as f32).clamp(f32::MIN, f32::MAX);
        if count > 0.0 { Self(anchor, [mean, low, high].map(way)) } else { ABSENT }
    }

    #[inline(always)]
    fn visit(self, count: f64) -> Option<Visit> {
        let Self(anchor, ways) = self;
        let [mean, low, high] = ways.map(|way| anchor + f64::from(way));
        (!anchor.is_nan()).then_some(Visit { count, mean, low, high })
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Slot(i32, Records, IsLevelled);

/// Up to the most that the type holds. It only weighs a slot against a record that comes late.
type Records = u16;
type IsLevelled = bool;

/// The slots that had records, by ascending number. A *place* is an index into them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Visits {
    features: usize,
    slots: VecDeque<Slot>,
    /// For each slot, one for each feature.
    visits: VecDeque<Anchored>,
}

impl Visits {
    pub(super) fn slot_bytes(features: usize) -> usize {
        size_of::<Slot>() + features * size_of::<Anchored>()
    }

    pub(super) fn number(&self, place: usize) -> i64 {
        self.slots[place].0.into()
    }

    /// The places of the slots with these `numbers`.
    pub(super) fn places(&self, numbers: Range<i64>) -> Range<usize> {
        self.place(numbers.start)..self.place(numbers.end)
    }

    /// The place of the first slot from `number` on.
    fn place(&self, number: i64) -> usize {
        let is_before = |slot: &Slot| i64::from(slot.0) < number;
        // Unless there are gaps, the number tells, and a search would only miss the cache.
        let guess =
            self.slots.front().map_or(0, |first| number.wrapping_sub(first.0.into())) as usize;
        match self.slots.get(guess) {
            Some(slot) if i64::from(slot.0) == number => guess,
            _ => self.slots.partition_point(is_before),
        }
    }

    /// `None` if the feature had no value.
    #[inline]
    pub(super) fn get(&self, place: usize, feature: usize) -> Option<Visit> {
        self.visits[place * self.features + feature].visit(self.slots[place].1.into())
    }

    /// A feature's visits, without their counts.
    #[inline]
    pub(super) fn between(
        &self,
        places: Range<usize>,
        feature: usize,
    ) -> impl Iterator<Item = Visit> + Clone {
        places.filter_map(move |place| self.visits[place * self.features + feature].visit(1.0))
    }

    pub(super) fn is_levelled(&self, place: usize) -> bool {
        self.slots[place].2
    }

    /// A feature's level over the cycle that begins at a levelled slot.
    pub(super) fn level(&self, place: usize, feature: usize) -> f64 {
        self.visits[place * self.features + feature].0
    }

    /// Gives each feature that has a value in a slot its `level`.
    pub(super) fn set_levels(&mut self, place: usize, mut level: impl FnMut(&Self, usize) -> f64) {
        for feature in 0..self.features {
            if let Some(visit) = self.get(place, feature) {
                self.visits[place * self.features + feature] =
                    Anchored::new(visit, level(self, feature));
            }
        }
        self.slots[place].2 = true;
    }

    /// Stores a slot's `visits`, in place of any that it had, and keeps at `most` so many slots.
    pub(super) fn put(&mut self, number: i64, visits: &[Visit], most: usize) {
        let Ok(short) = i32::try_from(number) else { return };
        self.features = visits.len();
        let records = visits.iter().map(|visit| visit.count).fold(0.0, f64::max);
        let slot = Slot(short, records as Records, false);
        if self.places(number..number + 1).is_empty() {
            self.make_room(number, most);
            let place = self.place(number);
            self.slots.insert(place, slot);
            (0..self.features).for_each(|_| self.visits.insert(place * self.features, ABSENT));
        }
        let place = self.place(number);
        self.slots[place] = slot;
        for (stored, &visit) in self.visits.range_mut(place * self.features..).zip(visits) {
            *stored = Anchored::new(visit, visit.mean);
        }
    }

    fn make_room(&mut self, number: i64, most: usize) {
        let len = self.slots.len();
        if len < most {
            // All at once: a fleet that grew its pasts in step would leave holes that nothing fits.
            self.slots.reserve_exact(most - len);
            self.visits.reserve_exact((most - len) * self.features);
            return;
        }
        // The farthest goes, be it past or future, so that wild timestamps do no lasting harm.
        let is_first = self.number(0).abs_diff(number) > self.number(len - 1).abs_diff(number);
        let place = if is_first { 0 } else { len - 1 };
        self.slots.remove(place);
        self.visits.drain(place * self.features..(place + 1) * self.features);
    }

    /// This past under other names: feature `i` was `old_places[i]`, or is new.
    pub(super) fn rearranged(&self, old_places: &[Option<usize>]) -> Self {
        let visits = Vec::from(self.visits.clone());
        let rows = visits.chunks(self.features.max(1));
        let mut visits = VecDeque::from_iter(rows.flat_map(|it| rearrange(it, old_places, ABSENT)));
        visits.resize(self.slots.len() * old_places.len(), ABSENT);
        Self { features: old_places.len(), slots: self.slots.clone(), visits }
    }

    pub(super) fn bytes(&self) -> usize {
        self.slots.len() * Self::slot_bytes(self.features)
    }

    pub(super) fn is_valid(&self, features: usize) -> bool {
        (self.slots.is_empty() || self.features == features)
            && self.visits.len() == self.slots.len() * features
            && self.slots.iter().is_sorted_by(|a, b| a.0 < b.0)
    }
}
