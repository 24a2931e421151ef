//! A dense window between two retrains, in less room and with nothing lost.

use serde::{Deserialize, Serialize};

/// The values of a window's samples, and its α.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Resting {
    columns: Vec<Column>,
    /// Nearly every α is 0 or 1. This has a bit for each that is 1.
    ones: Vec<u64>,
    /// The others, with their slots.
    free: Vec<(u32, f64)>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Column {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

impl Resting {
    /// `values` are rows of `width`, end to end.
    pub(super) fn new(values: &[f64], width: usize, alpha: &[f64]) -> Self {
        let column = |feature: usize| {
            let column = values.chunks_exact(width).map(|row| row[feature]);
            let is_single = |value: f64| (f64::from(value as f32) == value) | value.is_nan();
            match column.clone().fold(true, |all, value| all & is_single(value)) {
                true => Column::Single(column.map(|value| value as f32).collect()),
                false => Column::Double(column.collect()),
            }
        };
        let bits =
            |alpha: &[f64]| alpha.iter().rfold(0, |bits, &it| bits << 1 | u64::from(it == 1.0));
        let free = (0..).zip(alpha.iter().copied()).filter(|&(_, it)| (it != 0.0) & (it != 1.0));
        Self {
            columns: (0..width).map(column).collect(),
            ones: alpha.chunks(64).map(bits).collect(),
            free: free.collect(),
        }
    }

    /// Those of all the `rows`, end to end.
    pub(super) fn values(&self, rows: usize) -> Vec<f64> {
        let width = self.columns.len();
        let mut values = vec![0.0; rows * width];
        for (feature, column) in self.columns.iter().enumerate() {
            let cells = values.chunks_exact_mut(width).map(|row| &mut row[feature]);
            match column {
                Column::Single(own) => cells.zip(own).for_each(|(cell, &it)| *cell = it.into()),
                Column::Double(own) => cells.zip(own).for_each(|(cell, &it)| *cell = it),
            }
        }
        values
    }

    pub(super) fn alpha(&self, rows: usize) -> Vec<f64> {
        let bit = |slot: usize| f64::from((self.ones[slot / 64] >> (slot % 64)) as u8 & 1);
        let mut alpha: Vec<_> = (0..rows).map(bit).collect();
        self.free.iter().for_each(|&(slot, value)| alpha[slot as usize] = value);
        alpha
    }

    pub(super) fn bytes(&self) -> usize {
        let columns = self.columns.iter().map(|column| match column {
            Column::Single(values) => size_of_val(&values[..]),
            Column::Double(values) => size_of_val(&values[..]),
        });
        columns.sum::<usize>() + size_of_val(&self.ones[..]) + size_of_val(&self.free[..])
    }

    /// Whether it is safe to ask for so many `rows`.
    pub(super) fn has(&self, rows: usize) -> bool {
        let is_whole = |column: &Column| match column {
            Column::Single(values) => values.len() == rows,
            Column::Double(values) => values.len() == rows,
        };
        self.columns.iter().all(is_whole)
            && self.ones.len() == rows.div_ceil(64)
            && self.free.iter().all(|&(slot, _)| (slot as usize) < rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_bit_comes_back() {
        let row =
            |at: i32| [f64::from(at), f64::from(at) / 7.0, if at == 5 { f64::NAN } else { -0.0 }];
        let values: Vec<_> = (0..130).flat_map(row).collect();
        let alpha: Vec<_> = (0..130).map(|at| [0.0, 1.0, 0.3, 1.0, 0.0][at % 5]).collect();
        let resting = Resting::new(&values, 3, &alpha);
        let bits = |values: &[f64]| Vec::from_iter(values.iter().map(|value| value.to_bits()));
        assert!(resting.has(130) && !resting.has(129));
        assert_eq!((bits(&resting.values(130)), resting.alpha(130)), (bits(&values), alpha));
        assert!(resting.bytes() < size_of_val(&values[..]));
    }
}
