//! Numbers the sparse indices in use from 0, so that w can be a short dense vector.

use super::sparse::Arena;
use super::{Row, Rows, bytes_of};
use crate::math::IndexMap;

/// A column for each index that some row has. A column is reused once its last row has gone.
///
/// The numbering depends on the window's history, so nothing computed from it may.
#[derive(Clone, Debug, Default)]
pub(in crate::svm) struct Vocabulary {
    column_of: IndexMap<u32>,
    /// For each column: its index, and how many rows have it.
    columns: Vec<(u32, u32)>,
    unused: Vec<u32>,
    /// For each slot: the column of each entry.
    rows: Arena<u32>,
}

impl Vocabulary {
    /// Takes in sparse `rows` whose oldest is in slot `first`, unless it knows them already.
    pub(in crate::svm) fn cover(&mut self, rows: &Rows, first: usize) {
        if self.rows.len() < rows.len() && rows.matrix().is_none() {
            (0..rows.len()).for_each(|slot| self.rows.put(slot, std::iter::empty()));
            (first..rows.len()).chain(0..first).for_each(|slot| self.put(slot, rows.get(slot)));
        }
    }

    /// Follows [`Rows::put`].
    pub(in crate::svm) fn put(&mut self, slot: usize, row: Row) {
        let Row::Sparse { indices, .. } = row else { return };
        if slot < self.rows.len() {
            for &column in self.rows.get(slot) {
                let (index, uses) = &mut self.columns[column as usize];
                *uses -= 1;
                if *uses == 0 {
                    self.column_of.remove(index);
                    self.unused.push(column);
                }
            }
        }
        let columns = indices.iter().map(|&index| {
            let column = *self.column_of.entry(index).or_insert_with(|| {
                self.unused.pop().unwrap_or_else(|| {
                    self.columns.push((index, 0));
                    self.columns.len() as u32 - 1
                })
            });
            let entry = &mut self.columns[column as usize];
            *entry = (index, entry.1 + 1);
            column
        });
        self.rows.put(slot, columns);
    }

    pub(in crate::svm) fn width(&self) -> usize {
        self.columns.len()
    }

    #[inline]
    pub(in crate::svm) fn columns(&self, slot: usize) -> &[u32] {
        self.rows.get(slot)
    }

    pub(in crate::svm) fn bytes(&self) -> usize {
        let table = self.column_of.capacity() * size_of::<(u32, u32)>();
        table + bytes_of(&self.columns) + bytes_of(&self.unused) + self.rows.bytes()
    }
}
