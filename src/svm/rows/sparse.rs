//! Sparse rows, end to end in one arena.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Row, bytes_of};

/// A list of entries for each slot. Lists are replaced oldest first, so the dead entries are
/// always at the front, and are dropped when they outnumber the rest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Arena<T> {
    entries: Vec<T>,
    spans: Vec<Range<usize>>,
}

impl<T> Arena<T> {
    #[inline]
    pub(super) fn get(&self, slot: usize) -> &[T] {
        &self.entries[self.spans[slot].clone()]
    }

    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    /// Replaces the oldest list, which is in `slot`, or fills the next slot.
    pub(super) fn put(&mut self, slot: usize, entries: impl Iterator<Item = T>) {
        let start = self.entries.len();
        self.entries.extend(entries);
        let span = start..self.entries.len();
        let Some(old) = self.spans.get_mut(slot) else { return self.spans.push(span) };
        let dead = std::mem::replace(old, span).end;
        if 2 * dead > self.entries.len() {
            self.entries.drain(..dead);
            for span in &mut self.spans {
                *span = span.start.saturating_sub(dead)..span.end.saturating_sub(dead);
            }
        }
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
        self.spans.clear();
    }

    pub(super) fn bytes(&self) -> usize {
        bytes_of(&self.entries) + bytes_of(&self.spans)
    }

    fn holds(&self, len: usize) -> bool {
        self.len() == len
            && self.spans.iter().all(|span| self.entries.get(span.clone()).is_some())
            // Lists that overlap could stand for far more entries than there are.
            && self.spans.iter().map(Range::len).sum::<usize>() <= self.entries.len()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct SparseRows {
    indices: Arena<u32>,
    values: Arena<f32>,
}

impl SparseRows {
    #[inline]
    pub(super) fn get(&self, slot: usize) -> Row<'_> {
        Row::Sparse { indices: self.indices.get(slot), values: self.values.get(slot) }
    }

    #[inline]
    pub(super) fn values(&self, slot: usize) -> &[f32] {
        self.values.get(slot)
    }

    pub(super) fn put(&mut self, slot: usize, indices: &[u32], values: &[f32]) {
        self.indices.put(slot, indices.iter().copied());
        self.values.put(slot, values.iter().copied());
    }

    pub(super) fn clear(&mut self) {
        self.indices.clear();
        self.values.clear();
    }

    pub(super) fn bytes(&self) -> usize {
        self.indices.bytes() + self.values.bytes()
    }

    pub(super) fn holds(&self, len: usize) -> bool {
        self.indices.holds(len) && self.values.holds(len)
    }
}
