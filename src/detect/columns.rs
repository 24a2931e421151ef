//! Which of the input's features a key has, as they come and go.
//!
//! A key's model is of the features that it had values for while warming up. Another joins them once
//! the key has had enough values of it to stand for its past, so there is no second warm-up. One that
//! stops coming is reported, and in time leaves the model, so that it can return like a new one.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Settings;
use super::samples::rearrange;

/// A key's features change only when its age is a multiple of this, wherever batches end.
const REVIEW_INTERVAL: u64 = 32;
/// A feature has vanished when it has been missing this many records in a row, and also ...
const SHORTEST_ABSENCE: u32 = 64;
/// ... this many times as long as ever before.
const UNUSUAL_ABSENCE: u32 = 8;
/// It stays in the model for at least this many records. That is more than are scored together, so
/// none leaves between two reviews.
pub(super) const SHORTEST_STAY: u64 = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Columns {
    /// Where each of the model's features is among the input's. `None` if it has them all, in order.
    places: Option<Vec<usize>>,
    /// One for each of the model's features, or none if none has ever been missing.
    absences: Vec<Absence>,
    /// The values so far of the features that the model lacks, by their place.
    newcomers: BTreeMap<usize, Vec<f64>>,
    /// The places of the features that have vanished, and left the model.
    gone: BTreeSet<usize>,
}

/// Runs of records without a value.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Absence {
    current: u32,
    longest_before: u32,
}

impl Absence {
    fn limit(self) -> u32 {
        SHORTEST_ABSENCE.max(self.longest_before.saturating_mul(UNUSUAL_ABSENCE))
    }
}

/// The features that a model is to have from now on.
pub(super) struct Change {
    /// Feature `i` was number `old_places[i]` of the model, or is new.
    pub old_places: Vec<Option<usize>>,
    /// The values so far of the new ones, which come last.
    pub pasts: Vec<Vec<f64>>,
}

impl Columns {
    #[inline]
    pub(super) fn places(&self) -> Option<&[usize]> {
        self.places.as_deref()
    }

    pub(super) fn place(&self, feature: usize) -> usize {
        self.places().map_or(feature, |places| places[feature])
    }

    /// Notes a record's values of the model's features, and tells `vanished` the place of each
    /// that has thereby been missing for too long.
    #[inline]
    pub(super) fn note_absent(&mut self, values: &[f64], mut vanished: impl FnMut(usize)) {
        if self.absences.is_empty() && !values.iter().fold(false, |any, it| any | it.is_nan()) {
            return;
        }
        self.absences.resize(values.len(), Absence::default());
        for (feature, (absence, value)) in self.absences.iter_mut().zip(values).enumerate() {
            if !value.is_nan() {
                *absence = Absence {
                    current: 0,
                    longest_before: absence.longest_before.max(absence.current),
                };
                continue;
            }
            absence.current = absence.current.saturating_add(1);
            if absence.current == absence.limit() {
                vanished(self.places.as_ref().map_or(feature, |places| places[feature]));
            }
        }
    }

    /// Keeps those of all a record's `values` that the model has no feature for.
    #[inline]
    pub(super) fn note_newcomers(&mut self, values: &[f64], others: &mut Vec<f64>) {
        let Some(places) = &self.places else { return };
        values.clone_into(others);
        places.iter().for_each(|&place| others[place] = f64::NAN);
        for (place, &value) in others.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            self.newcomers.entry(place).or_default().push(value);
            self.gone.remove(&place);
        }
    }

    /// The places of the features that have stopped coming.
    pub(super) fn vanished(&self) -> impl Iterator<Item = usize> {
        let absent = self.absences.iter().enumerate().filter(|(_, it)| it.current >= it.limit());
        absent.map(|(feature, _)| self.place(feature)).chain(self.gone.iter().copied())
    }

    /// How many records a key of this `age` can score before its features may change.
    #[inline]
    pub(super) fn records_until_review(&self, age: u64) -> u64 {
        let is_settled = self.places.is_none() && self.absences.is_empty();
        if is_settled { u64::MAX } else { REVIEW_INTERVAL - age % REVIEW_INTERVAL }
    }

    /// Whether, before the record of this `age`, a feature is to join the model or to leave it.
    #[inline]
    pub(super) fn is_change_due(&self, age: u64, settings: &Settings) -> bool {
        let leaving =
            || (0..self.absences.len()).filter(|&it| self.is_leaving(it, settings)).count();
        age.is_multiple_of(REVIEW_INTERVAL)
            && (self.joining(settings).next().is_some()
                || (1..self.absences.len()).contains(&leaving()))
    }

    /// The places of the features whose past is as long as a new key's must be before it may alert.
    pub(super) fn joining(&self, settings: &Settings) -> impl Iterator<Item = usize> {
        let needed = settings.history_needed();
        self.newcomers
            .iter()
            .filter(move |(_, past)| past.len() as u64 >= needed)
            .map(|(&place, _)| place)
    }

    /// It must leave while the window still has enough of its values to know what is usual.
    fn is_leaving(&self, feature: usize, settings: &Settings) -> bool {
        let patience = (settings.learning.window as u64 / 2).max(SHORTEST_STAY);
        self.absences
            .get(feature)
            .is_some_and(|it| it.current >= it.limit() && u64::from(it.current) >= patience)
    }

    /// Lets the features that are due to join start again, since there is no room for them.
    pub(super) fn turn_away(&mut self, settings: &Settings) {
        for place in self.joining(settings).collect::<Vec<_>>() {
            self.newcomers.remove(&place);
        }
    }

    /// Makes the change that is due to a model of `width` features, unless it would leave none.
    pub(super) fn change(&mut self, width: usize, settings: &Settings) -> Option<Change> {
        let (leaving, staying): (Vec<_>, Vec<_>) =
            (0..width).partition(|&it| self.is_leaving(it, settings));
        let joining: Vec<_> = self.joining(settings).collect();
        if joining.is_empty() && (leaving.is_empty() || staying.is_empty()) {
            return None;
        }
        self.gone.extend(leaving.iter().map(|&feature| self.place(feature)).collect::<Vec<_>>());
        Some(self.keep(&staying, &joining))
    }

    /// Keeps the model's features that are `staying`, and adds the newcomers at the places `joining`.
    pub(super) fn keep(&mut self, staying: &[usize], joining: &[usize]) -> Change {
        let places =
            staying.iter().map(|&feature| self.place(feature)).chain(joining.iter().copied());
        self.places = Some(places.collect());
        let old_places: Vec<_> =
            staying.iter().copied().map(Some).chain(joining.iter().map(|_| None)).collect();
        self.rearrange_absences(&old_places);
        let pasts = joining.iter().filter_map(|place| self.newcomers.remove(place)).collect();
        Change { old_places, pasts }
    }

    /// The model's features are others: number `i` was `old_places[i]`, or is new.
    pub(super) fn rearrange_absences(&mut self, old_places: &[Option<usize>]) {
        if !self.absences.is_empty() {
            self.absences = rearrange(&self.absences, old_places, Absence::default());
        }
    }

    /// The input's features have moved: number `i` is now at `new_places[i]`, or is no more.
    /// Returns false if the model cannot do without such a one.
    pub(super) fn follow(&mut self, new_places: &[Option<usize>]) -> bool {
        let width = self.places().map_or(new_places.len(), <[usize]>::len);
        let places: Option<_> = (0..width).map(|feature| new_places[self.place(feature)]).collect();
        let newcomers = std::mem::take(&mut self.newcomers).into_iter();
        self.newcomers =
            newcomers.filter_map(|(place, past)| Some((new_places[place]?, past))).collect();
        self.gone = self.gone.iter().filter_map(|&place| new_places[place]).collect();
        self.places = places;
        self.places.is_some()
    }

    pub(super) fn bytes(&self) -> usize {
        let pasts = self.newcomers.values().map(|past| size_of_val(&past[..]));
        size_of_val(&self.absences[..])
            + self.places().map_or(0, size_of_val)
            + pasts.sum::<usize>()
    }

    /// Whether it fits an input of so many `features`.
    pub(super) fn is_valid(&self, features: usize) -> bool {
        let own = self.places.iter().flatten();
        own.chain(self.newcomers.keys()).chain(&self.gone).all(|&place| place < features)
            && self.places().is_none_or(|places| !places.is_empty())
            && [0, self.places().map_or(features, <[usize]>::len)].contains(&self.absences.len())
            && self
                .newcomers
                .values()
                .all(|past| !past.is_empty() && past.iter().all(|it| it.is_finite()))
    }
}
