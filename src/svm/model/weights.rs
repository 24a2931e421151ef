//! The vector w of a linear model.

use serde::{Deserialize, Serialize};

use crate::math::{IndexMap, vector};
use crate::svm::rows::bytes_of;
use crate::svm::{Layout, Row, Rows};

const LOW_INDICES: usize = 1 << 15;

/// Σ αᵢxᵢ.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Weights {
    Dense(Vec<f64>),
    /// By ascending index.
    Sparse(Vec<(u32, f64)>),
}

impl Weights {
    /// The sum of rows times their coefficients.
    pub(crate) fn of(rows: &Rows, coefficients: impl Iterator<Item = (usize, f64)>) -> Self {
        if let (Layout::Dense(width), Some(matrix)) = (rows.layout(), rows.matrix()) {
            let mut w = vec![0.0; width];
            vector::add_rows(matrix, coefficients, &mut w);
            return Self::Dense(w);
        }
        // Low indices are summed in a table, which needs no hashing and no sorting.
        let mut low = Vec::new();
        let mut high = IndexMap::<f64>::default();
        for (slot, coefficient) in coefficients {
            let row = rows.get(slot);
            let last = row.indices().iter().rfind(|&&index| (index as usize) < LOW_INDICES);
            low.resize(low.len().max(last.map_or(0, |&last| last as usize + 1)), 0.0);
            for (&index, &value) in row.indices().iter().zip(row.values()) {
                let sum =
                    low.get_mut(index as usize).unwrap_or_else(|| high.entry(index).or_default());
                *sum += coefficient * f64::from(value);
            }
        }
        let mut high: Vec<_> = high.into_iter().collect();
        high.sort_unstable_by_key(|entry| entry.0);
        Self::Sparse((0..).zip(low).chain(high).filter(|entry| entry.1 != 0.0).collect())
    }

    /// Each weight with its index; dense columns count from 0.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (u32, f64)> {
        let (dense, sparse) = match self {
            Self::Dense(w) => (&w[..], &[][..]),
            Self::Sparse(entries) => (&[][..], &entries[..]),
        };
        (0..).zip(dense.iter().copied()).chain(sparse.iter().copied())
    }

    pub(super) fn layout(&self) -> Layout {
        match self {
            Self::Dense(w) => Layout::Dense(w.len()),
            Self::Sparse(_) => Layout::Sparse,
        }
    }
}

/// Weights made ready for scoring.
#[derive(Clone, Debug)]
pub(super) struct Plane {
    pub weights: Weights,
    /// The sparse weights again, for look-up.
    table: IndexMap<f64>,
    /// The dense weights over Σα: the centre of SVDD's ball.
    centre: Vec<f64>,
    total: f64,
    /// |w|².
    square: f64,
}

impl Plane {
    pub(super) fn new(weights: Weights, total: f64) -> Self {
        let (table, centre) = match &weights {
            Weights::Dense(w) => (IndexMap::default(), w.iter().map(|w| w / total).collect()),
            Weights::Sparse(entries) => (entries.iter().copied().collect(), Vec::new()),
        };
        let square = weights.entries().map(|(_, w)| w * w).sum();
        Self { weights, table, centre, total, square }
    }

    /// w·x.
    pub(super) fn dot(&self, row: Row) -> f64 {
        match (&self.weights, row) {
            (Weights::Dense(w), Row::Dense(values)) => vector::dot(values, w),
            _ => row.entries().map(|(index, value)| self.at(index) * f64::from(value)).sum(),
        }
    }

    /// w·x - Σα·|x|²/2 - ρ. Dense rows are measured from the centre, which avoids cancellation.
    pub(super) fn ball_decision(&self, row: Row, rho: f64) -> f64 {
        match (&self.weights, row) {
            (Weights::Dense(_), Row::Dense(values)) => {
                let at_centre = 0.5 * self.square / self.total - rho;
                at_centre - 0.5 * self.total * vector::distance(values, &self.centre)
            }
            _ => self.dot(row) - 0.5 * self.total * row.square() - rho,
        }
    }

    pub(super) fn at(&self, index: u32) -> f64 {
        match &self.weights {
            Weights::Dense(w) => w.get(index as usize),
            Weights::Sparse(_) => self.table.get(&index),
        }
        .map_or(0.0, |&weight| weight)
    }

    pub(super) fn is_finite(&self) -> bool {
        self.square.is_finite()
    }

    pub(super) fn bytes(&self) -> usize {
        let entry = size_of::<(u32, f64)>();
        (self.table.capacity() + self.table.len()) * entry + 2 * bytes_of(&self.centre)
    }
}
