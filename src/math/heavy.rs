//! The heaviest items of a stream, in fixed memory (Misra and Gries, 1982).
//!
//! When the table is full, every weight is lowered by the median, and those that reach zero go. An
//! item with more than 1 / [`KEPT`] of all the weight is therefore never lost, in whatever order
//! the stream comes.

use serde::{Deserialize, Serialize};

/// The items that are left after making room.
const KEPT: usize = 24;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HeavyHitters<T> {
    entries: Vec<Entry<T>>,
    /// The last byte of each entry's id, for a search of them all at once. It is made when needed.
    #[serde(skip)]
    tags: Vec<u8>,
}

impl<T: PartialEq> PartialEq for HeavyHitters<T> {
    fn eq(&self, other: &Self) -> bool {
        self.entries == other.entries
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Entry<T> {
    id: u64,
    weight: f32,
    item: T,
}

impl<T> Default for HeavyHitters<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), tags: Vec::new() }
    }
}

impl<T> HeavyHitters<T> {
    /// Adds to the weight of an item, which `new` makes if it is not in the table.
    #[inline]
    pub(crate) fn add(&mut self, id: u64, weight: f32, new: impl FnOnce() -> T) -> &mut T {
        let at = self.find(id).unwrap_or_else(|| {
            if self.entries.len() >= 2 * KEPT {
                self.make_room();
            }
            self.entries.push(Entry { id, weight: 0.0, item: new() });
            self.entries.len() - 1
        });
        self.entries[at].weight += weight;
        &mut self.entries[at].item
    }

    #[inline]
    fn find(&mut self, id: u64) -> Option<usize> {
        /// Among so few, looking at each is quicker.
        const FEW: usize = 16;
        if self.entries.len() < FEW {
            return self.entries.iter().position(|entry| entry.id == id);
        }
        self.tags.extend(self.entries[self.tags.len()..].iter().map(|entry| entry.id as u8));
        memchr::memchr_iter(id as u8, &self.tags).find(|&at| self.entries[at].id == id)
    }

    fn make_room(&mut self) {
        let mut weights: [_; 2 * KEPT] = std::array::from_fn(|at| self.entries[at].weight);
        let median = *weights.select_nth_unstable_by(KEPT, |a, b| b.total_cmp(a)).1;
        self.tags.clear();
        self.entries.retain_mut(|entry| {
            entry.weight -= median;
            entry.weight > 0.0
        });
    }

    pub(crate) fn get(&self, id: u64) -> Option<&T> {
        self.entries.iter().find(|entry| entry.id == id).map(|entry| &entry.item)
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (u64, &T)> {
        self.entries.iter().map(|entry| (entry.id, &entry.item))
    }

    pub(crate) fn items_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.entries.iter_mut().map(|entry| &mut entry.item)
    }

    /// Makes all that has come so far count for half.
    pub(crate) fn halve(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.weight /= 2.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heavy_item_is_kept_though_it_comes_late_and_among_endless_others() {
        let mut table = HeavyHitters::default();
        for step in 0..100_000 {
            let id = match step % 10 {
                0 if step >= 50_000 => 0,
                0..5 => 1 + step % 20,
                _ => 100 + step,
            };
            *table.add(id, 1.0, || 0) += 1;
            assert!(table.iter().len() <= 2 * KEPT);
        }
        assert!(table.get(0) > Some(&4990), "{:?}", table.get(0));
    }
}
