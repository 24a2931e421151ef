//! Rows, and the one store that every solver reads them from.

mod origin;
mod row;
mod sparse;
mod vocabulary;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::math::vector;
pub(crate) use origin::Origin;
pub(super) use row::bytes_of;
pub use row::{Layout, Row};
use sparse::SparseRows;
pub(super) use vocabulary::Vocabulary;

/// Rows in numbered slots, with their squared lengths.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rows {
    store: Store,
    squares: Vec<f64>,
    /// Sparse only: what lengths and inner products are measured from, if not zero.
    origin: Option<Arc<Origin>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Store {
    Dense { width: usize, values: Vec<f32> },
    Sparse(SparseRows),
}

impl Default for Rows {
    fn default() -> Self {
        Self::new(Layout::Sparse)
    }
}

impl Rows {
    pub(crate) fn new(layout: Layout) -> Self {
        let store = match layout {
            Layout::Dense(width) => Store::Dense { width, values: Vec::new() },
            Layout::Sparse => Store::Sparse(SparseRows::default()),
        };
        Self { store, squares: Vec::new(), origin: None }
    }

    pub(crate) fn origin(&self) -> Option<&Arc<Origin>> {
        self.origin.as_ref()
    }

    /// For sparse rows, before the first comes.
    pub(crate) fn set_origin(&mut self, origin: Option<Arc<Origin>>) {
        self.origin = origin;
    }

    /// The squared length of any row, from the origin of these.
    #[inline]
    pub(super) fn square_of(&self, row: Row) -> f64 {
        let from_origin = |origin: &Arc<Origin>| (row.square() + 2.0 * origin.offset(row)).max(0.0);
        self.origin.as_ref().map_or_else(|| row.square(), from_origin)
    }

    pub(crate) fn layout(&self) -> Layout {
        match self.store {
            Store::Dense { width, .. } => Layout::Dense(width),
            Store::Sparse(_) => Layout::Sparse,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.squares.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, slot: usize) -> Row<'_> {
        match &self.store {
            Store::Dense { width, values } => Row::Dense(&values[slot * width..][..*width]),
            Store::Sparse(rows) => rows.get(slot),
        }
    }

    #[inline(always)]
    pub(super) fn values(&self, slot: usize) -> &[f32] {
        match &self.store {
            Store::Dense { .. } => self.get(slot).values(),
            Store::Sparse(rows) => rows.values(slot),
        }
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.len()).map(|slot| self.get(slot))
    }

    /// |x|² of the row in a slot.
    #[inline]
    pub(crate) fn square(&self, slot: usize) -> f64 {
        self.squares[slot]
    }

    /// The largest |x|².
    pub(super) fn reach(&self) -> f64 {
        vector::greatest(&self.squares)
    }

    pub(super) fn squares(&self) -> &[f64] {
        &self.squares
    }

    pub(crate) fn push(&mut self, row: Row) {
        self.put(self.len(), row);
    }

    /// Replaces the row in a slot, or fills the next slot.
    pub(super) fn put(&mut self, slot: usize, row: Row) {
        self.put_measured(slot, row, self.square_of(row));
    }

    /// Appends a row of another store.
    pub(super) fn copy(&mut self, from: &Self, slot: usize) {
        self.put_measured(self.len(), from.get(slot), from.square(slot));
    }

    fn put_measured(&mut self, slot: usize, row: Row, square: f64) {
        let is_new = slot == self.len();
        match (&mut self.store, row) {
            (Store::Dense { values, .. }, Row::Dense(row)) if is_new => {
                values.extend_from_slice(row)
            }
            (Store::Dense { width, values }, Row::Dense(row)) => {
                values[slot * *width..][..*width].copy_from_slice(row);
            }
            (Store::Sparse(rows), Row::Sparse { indices, values }) => {
                rows.put(slot, indices, values)
            }
            _ => panic!("dense and sparse rows do not mix"),
        }
        if is_new {
            self.squares.push(square);
        } else {
            self.squares[slot] = square;
        }
    }

    /// Makes the rows `len` dense ones, which `fill` writes end to end, from slot `first` round.
    pub(super) fn refill(&mut self, len: usize, first: usize, fill: impl FnOnce(&mut [f32])) {
        let Store::Dense { width, values } = &mut self.store else {
            panic!("only dense rows can be refilled");
        };
        values.resize(len * *width, 0.0);
        fill(values);
        values.rotate_right(first * *width);
        self.squares.resize(len, 0.0);
        vector::squares(values, &mut self.squares);
    }

    pub(super) fn clear(&mut self) {
        self.squares.clear();
        match &mut self.store {
            Store::Dense { values, .. } => values.clear(),
            Store::Sparse(rows) => rows.clear(),
        }
    }

    /// All the values of dense rows, row by row.
    pub(super) fn matrix(&self) -> Option<&[f32]> {
        match &self.store {
            Store::Dense { values, .. } => Some(values),
            Store::Sparse(_) => None,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        bytes_of(&self.squares)
            + match &self.store {
                Store::Dense { values, .. } => bytes_of(values),
                Store::Sparse(rows) => rows.bytes(),
            }
    }

    /// Whether deserialised rows can be used.
    pub(super) fn is_valid(&self) -> bool {
        let is_whole = match &self.store {
            Store::Dense { width, values } => width.checked_mul(self.len()) == Some(values.len()),
            Store::Sparse(rows) => rows.holds(self.len()),
        };
        is_whole
            && self.origin.as_ref().is_none_or(|m| m.is_finite() && self.layout() == Layout::Sparse)
            && self.squares.iter().all(|square| square.is_finite())
            && self.iter().all(|row| row.fault(self.layout()).is_none())
    }
}

/// A row of some store, and its weight.
pub(super) type Member<'a> = (&'a Rows, usize, f64);
