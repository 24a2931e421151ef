//! A first-in, first-out buffer that takes memory only as it fills.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// A queue that is filled and read a slice at a time, and stops allocating once its load is steady.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Ring<T>(VecDeque<T>);

impl<T> Default for Ring<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> From<Vec<T>> for Ring<T> {
    fn from(items: Vec<T>) -> Self {
        Self(items.into())
    }
}

impl<T> From<Ring<T>> for Vec<T> {
    fn from(ring: Ring<T>) -> Self {
        ring.0.into()
    }
}

impl<T: Copy> Ring<T> {
    pub(super) fn as_mut_slice(&mut self) -> &mut [T] {
        self.0.make_contiguous()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }

    pub(super) fn push(&mut self, items: &[T]) {
        if self.0.capacity() - self.len() < items.len() {
            self.0.reserve_exact(self.len().max(items.len()));
        }
        self.0.extend(items);
    }

    /// Makes room for `more` items, but for little beyond what it is expected to end up with, which
    /// is `growth` times as many as it will then have.
    pub(super) fn make_room(&mut self, more: usize, growth: f64) {
        let (needed, capacity) = (self.len() + more, self.0.capacity());
        let most = needed.max((needed as f64 * growth).ceil() as usize);
        if needed > capacity {
            self.0.reserve_exact((2 * capacity).clamp(needed, most) - self.len());
        } else {
            self.0.shrink_to(most.saturating_add(most / 8));
        }
    }

    pub(super) fn drop_oldest(&mut self, count: usize) {
        self.0.drain(..count.min(self.len()));
    }

    pub(super) fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    /// The items at `range`, counted from the oldest. They are copied only if they wrap around.
    #[inline]
    pub(super) fn get(&self, range: Range<usize>) -> Cow<'_, [T]> {
        let (older, newer) = self.0.as_slices();
        let seam = older.len();
        if range.end <= seam {
            Cow::Borrowed(&older[range])
        } else if range.start >= seam {
            Cow::Borrowed(&newer[range.start - seam..range.end - seam])
        } else {
            Cow::Owned([&older[range.start..], &newer[..range.end - seam]].concat())
        }
    }

    #[inline]
    pub(super) fn at(&self, position: usize) -> T {
        self.0[position]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = T> + Clone {
        self.0.iter().copied()
    }

    /// All the items, in runs of `length` and a shorter last one.
    pub(super) fn runs(&self, length: usize) -> impl Iterator<Item = Cow<'_, [T]>> {
        let starts = (0..self.len()).step_by(length);
        starts.map(move |start| self.get(start..self.len().min(start + length)))
    }
}
