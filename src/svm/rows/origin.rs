//! A point that is subtracted from sparse rows without making them dense.

use serde::{Deserialize, Serialize};

use super::Row;
use crate::math::IndexMap;

/// With origin m, a stored row x stands for x - m. Distances do not notice; inner products add the
/// offset terms back: (x - m)·(y - m) = x·y + offset(x) + offset(y).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<(u32, f64)>", into = "Vec<(u32, f64)>")]
pub(crate) struct Origin {
    coordinates: IndexMap<f64>,
    /// |m|².
    square: f64,
}

impl Origin {
    /// |m|²/2 - x·m.
    pub(crate) fn offset(&self, row: Row) -> f64 {
        let term = |(index, x)| Some(self.coordinates.get(&index)? * f64::from(x));
        0.5 * self.square - row.entries().filter_map(term).sum::<f64>()
    }

    pub(crate) fn at(&self, index: u32) -> f64 {
        self.coordinates.get(&index).map_or(0.0, |&coordinate| coordinate)
    }

    pub(super) fn is_finite(&self) -> bool {
        self.square.is_finite()
    }
}

impl From<Vec<(u32, f64)>> for Origin {
    fn from(coordinates: Vec<(u32, f64)>) -> Self {
        let square = coordinates.iter().map(|(_, m)| m * m).sum();
        Self { coordinates: coordinates.into_iter().collect(), square }
    }
}

impl From<Origin> for Vec<(u32, f64)> {
    fn from(origin: Origin) -> Self {
        let mut coordinates: Self = origin.coordinates.into_iter().collect();
        coordinates.sort_unstable_by_key(|&(index, _)| index);
        coordinates
    }
}
