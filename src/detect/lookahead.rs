//! The records of a batch that are prepared, and have yet to be judged.
//!
//! Records are judged in order, since keys bear on each other. But preparing one takes only its
//! key's past and model. So a key's next records are prepared together, whatever lies between them,
//! and its model is fetched from memory once for them all.

use std::ops::Range;

use super::samples::Sample;
use crate::math::{IndexMap, hash_bytes};
use crate::parse::{Batch, Values};

#[derive(Default)]
pub(super) struct Lookahead {
    /// By position: the next record whose key has the same hash.
    links: Vec<Option<usize>>,
    /// By that hash: the first record, of those that have been linked.
    firsts: IndexMap<usize>,
    /// By position.
    ready: Vec<Option<Ready>>,
    /// How many of those there are.
    waiting: usize,
    pub derived: Derived,
}

/// What keys work out for dense records, laid end to end.
#[derive(Default)]
pub(super) struct Derived {
    /// A key's own values, with any season taken out.
    pub adjusted: Vec<f64>,
    pub changes: Vec<f32>,
    /// The scaled rows.
    pub rows: Vec<f32>,
}

/// A prepared record. Its ranges are in [`Derived`].
#[derive(Default)]
pub(super) struct Ready {
    /// The index of its key.
    pub key: usize,
    /// Empty if the values are just the record's.
    pub adjusted: Range<usize>,
    /// Empty without context.
    pub changes: Range<usize>,
    /// The model's own score, and the scaled row. `None` during warm-up.
    pub own: Option<(f64, Range<usize>)>,
    pub is_muted: bool,
    /// Whether no later record was prepared with it.
    pub is_last: bool,
}

impl Lookahead {
    pub(super) fn turn_to(&mut self, batch: &Batch) {
        self.ready.resize_with(batch.len(), || None);
        self.links.resize(batch.len(), None);
        self.firsts.clear();
        let mut end = batch.len();
        while let Some(last) = end.checked_sub(1) {
            // Records of one key in a row need no more than one look-up.
            let key = batch.key(last);
            let first = (0..last).rfind(|&at| batch.key(at) != key).map_or(0, |other| other + 1);
            (first..last).for_each(|at| self.links[at] = Some(at + 1));
            let hash = key.map_or(0, |key| hash_bytes(key.as_bytes()));
            (self.links[last], end) = (self.firsts.insert(hash as u32, first), first);
        }
    }

    /// The position `first`, and those of the next records that have its key.
    pub(super) fn of_key(&self, batch: &Batch, first: usize) -> impl Iterator<Item = usize> {
        let key = batch.key(first);
        std::iter::successors(Some(first), |&position| self.links[position])
            .take_while(move |&position| batch.key(position) == key)
    }

    /// Reuses the room of the records that have been judged, if all have.
    pub(super) fn tidy(&mut self) {
        if self.waiting == 0 {
            self.derived.adjusted.clear();
            self.derived.changes.clear();
            self.derived.rows.clear();
        }
    }

    pub(super) fn put(&mut self, position: usize, ready: Ready) {
        self.ready[position] = Some(ready);
        self.waiting += 1;
    }

    #[inline]
    pub(super) fn take(&mut self, position: usize) -> Option<Ready> {
        self.ready[position].take().inspect(|_| self.waiting -= 1)
    }

    /// Keys have been dropped, and others have moved. `find` gives the index of a record's key.
    pub(super) fn follow_keys(&mut self, find: impl Fn(usize) -> Option<usize>) {
        for position in 0..self.ready.len() {
            if let Some(ready) = self.take(position)
                && let Some(key) = find(position)
            {
                self.put(position, Ready { key, ..ready });
            }
        }
    }
}

impl Derived {
    /// The sample of a record that came with these `values`.
    #[inline]
    pub(super) fn sample<'a>(&'a self, ready: &Ready, values: Values<'a>) -> Sample<'a> {
        let values = match &self.adjusted[ready.adjusted.clone()] {
            [] => values,
            adjusted => Values::Dense(adjusted),
        };
        Sample::new(values, &self.changes[ready.changes.clone()])
    }
}
