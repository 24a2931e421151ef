//! One row, dense or sparse.

use serde::{Deserialize, Serialize};

use crate::math::vector;

/// One point. Its values are finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Row<'a> {
    /// A value for each column.
    Dense(&'a [f32]),
    /// Only the values that are not zero.
    Sparse {
        /// Their columns, strictly ascending. Any `u32` will do: memory follows the entries.
        indices: &'a [u32],
        /// One for each index.
        values: &'a [f32],
    },
}

/// The form that all the rows of a problem share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Layout {
    /// [`Row::Dense`], with this many columns.
    Dense(usize),
    /// [`Row::Sparse`].
    Sparse,
}

impl<'a> Row<'a> {
    pub(crate) fn layout(self) -> Layout {
        match self {
            Self::Dense(values) => Layout::Dense(values.len()),
            Self::Sparse { .. } => Layout::Sparse,
        }
    }

    /// The stored values.
    #[inline]
    pub(crate) fn values(self) -> &'a [f32] {
        let (Self::Dense(values) | Self::Sparse { values, .. }) = self;
        values
    }

    /// The indices of a sparse row; a dense one has none.
    #[inline]
    pub(crate) fn indices(self) -> &'a [u32] {
        match self {
            Self::Dense(_) => &[],
            Self::Sparse { indices, .. } => indices,
        }
    }

    /// Each stored value with its index; dense columns count from 0.
    pub(crate) fn entries(self) -> impl Iterator<Item = (u32, f32)> + 'a {
        self.values().iter().enumerate().map(move |(at, &value)| match self {
            Self::Dense(_) => (at as u32, value),
            Self::Sparse { indices, .. } => (indices[at], value),
        })
    }

    /// |x|².
    pub(crate) fn square(self) -> f64 {
        vector::dot(self.values(), self.values())
    }

    /// |x - y|², with no cancellation.
    pub(crate) fn distance(self, other: Row) -> f64 {
        let mut others = other.entries().peekable();
        let mut sum = 0.0;
        for (index, value) in self.entries() {
            while let Some((_, alone)) = others.next_if(|entry| entry.0 < index) {
                sum += f64::from(alone).powi(2);
            }
            let shared = others.next_if(|entry| entry.0 == index).map_or(0.0, |entry| entry.1);
            sum += (f64::from(value) - f64::from(shared)).powi(2);
        }
        sum + others.map(|(_, alone)| f64::from(alone).powi(2)).sum::<f64>()
    }

    /// What keeps this row out of a problem of the given layout, if anything.
    pub(crate) fn fault(self, layout: Layout) -> Option<&'static str> {
        match self {
            _ if self.layout() != layout => Some("differs from the others in layout or width"),
            _ if !self.values().iter().fold(true, |all, value| all & value.is_finite()) => {
                Some("has a value that is not finite")
            }
            Self::Sparse { indices, values } if indices.len() != values.len() => {
                Some("has more or fewer indices than values")
            }
            Self::Sparse { indices, .. } if !indices.is_sorted_by(|a, b| a < b) => {
                Some("has indices that are not strictly ascending")
            }
            _ => None,
        }
    }
}

/// The heap memory that a vector holds.
pub(in crate::svm) fn bytes_of<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}
