//! Dense rows transposed in blocks of sixteen, so that one vector holds one column of a block.

use fearless_simd::{Simd, f32x4, f32x16, f64x8, prelude::*};

use super::lanes::{Aligned, LANES, Lanes, load};

/// The (column, value) entries of a query, which can be read again for each block.
pub(crate) trait Entries: Iterator<Item = (usize, f32)> + Clone {}

impl<T: Iterator<Item = (usize, f32)> + Clone> Entries for T {}

/// Weighted rows. The last block is padded with rows of no weight.
#[derive(Clone, Debug, Default)]
pub(crate) struct Blocks {
    width: usize,
    len: usize,
    /// For each block: `width` columns, then -|row|²/2, then the weights.
    lanes: Aligned,
    /// The columns that are not all zeros. The others add nothing to an inner product.
    pub(super) live: Vec<u32>,
    /// The largest |row|².
    pub(super) reach: f64,
}

/// Sixteen rows.
pub(super) struct Block<'a> {
    pub columns: &'a [Lanes],
    pub minus_half_squares: &'a Lanes,
    pub weights: &'a Lanes,
}

impl Blocks {
    /// Makes these `rows` rows of `width` columns, all zeros, for [`put`](Self::put) to fill in.
    pub(crate) fn reset(&mut self, width: usize, rows: usize) {
        (self.width, self.len, self.reach) = (width, rows, 0.0);
        self.live.clear();
        self.lanes.reset(rows.div_ceil(LANES) * (width + 2));
    }

    /// Sets a row's (column, value) entries, its squared length and its weight.
    #[inline]
    pub(crate) fn put(
        &mut self,
        row: usize,
        entries: impl Iterator<Item = (usize, f32)>,
        (square, weight): (f64, f64),
    ) {
        let (start, lane) = self.locate(row);
        let (columns, rest) = self.lanes[start..].split_at_mut(self.width);
        entries.for_each(|(column, value)| columns[column][lane] = value);
        rest[0][lane] = (-0.5 * square) as f32;
        rest[1][lane] = weight as f32;
        self.reach = self.reach.max(square);
    }

    /// Makes these the `len` dense `rows`, each with its squared length and its weight.
    pub(crate) fn fill<'r>(
        &mut self,
        (width, len): (usize, usize),
        mut rows: impl Iterator<Item = (&'r [f32], f64, f64)>,
    ) {
        self.reset(width, len);
        let (mut row, mut square) = (&[][..], 0.0);
        for block in self.lanes.chunks_exact_mut(width + 2) {
            let (columns, rest) = block.split_at_mut(width);
            let mut members = [row; LANES];
            for (lane, member) in members.iter_mut().enumerate() {
                let weight;
                (row, square, weight) = rows.next().unwrap_or((row, square, 0.0));
                *member = row;
                (rest[0][lane], rest[1][lane]) = ((-0.5 * square) as f32, weight as f32);
                self.reach = if square > self.reach { square } else { self.reach };
            }
            transpose(&members, columns);
        }
        vectorised!(simd => for column in 0..width {
            for index in 0..self.count() {
                if load(simd, &self.block(index).columns[column]).simd_ne(0.0).any_true() {
                    self.live.push(column as u32);
                    break;
                }
            }
        });
    }

    pub(crate) fn column(&self, column: usize) -> impl Iterator<Item = f32> {
        self.lanes.iter().skip(column).step_by(self.width + 2).flatten().copied()
    }

    pub(crate) fn row(&self, index: usize) -> impl Iterator<Item = f32> {
        let (start, lane) = self.locate(index);
        self.lanes[start..][..self.width].iter().map(move |column| column[lane])
    }

    pub(crate) fn bytes(&self) -> usize {
        self.lanes.bytes() + self.live.capacity() * size_of::<u32>()
    }

    /// The inner product of each row with a query, in double precision.
    pub(crate) fn dots(&self, query: impl Entries, out: &mut [f64]) {
        vectorised!(simd => self.measure::<_, false>(simd, query, out));
    }

    /// The squared distance from `query` to each row, in double precision.
    pub(crate) fn distances(&self, query: &[f32], out: &mut [f64]) {
        vectorised!(simd => self.measure::<_, true>(simd, query.iter().copied().enumerate(), out));
    }

    /// Adds to each column's total the squared differences from `query`, weighted by `shares`,
    /// which sum to 1.
    pub(crate) fn add_spreads(&self, query: &[f32], shares: &[f64], totals: &mut [f64]) {
        /// Columns whose sums are in registers together.
        const GROUP: usize = 4;
        /// Far from the data nearly all rows have less than this, and their blocks are passed over.
        const NEGLIGIBLE: f32 = 1e-9;
        const LARGEST: f32 = 1e36;
        vectorised!(simd => for (group, totals) in totals.chunks_mut(GROUP).enumerate() {
            let mut sums = [f32x16::splat(simd, 0.0); GROUP];
            for (index, shares) in shares.as_chunks::<LANES>().0.iter().enumerate() {
                let (low, high) = shares.split_at(LANES / 2);
                let shares =
                    simd.narrow_f64x8(f64x8::from_slice(simd, low), f64x8::from_slice(simd, high));
                if shares.simd_gt(NEGLIGIBLE).any_true() {
                    let columns = self.block(index).columns;
                    for (offset, sum) in sums.iter_mut().enumerate() {
                        let at = (group * GROUP + offset).min(self.width - 1);
                        let difference = load(simd, &columns[at]) - query[at];
                        *sum = (difference * difference).min(LARGEST).mul_add(shares, *sum);
                    }
                }
            }
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total += f64::from(sum.reduce_sum());
            }
        });
    }

    #[inline(always)]
    fn measure<S: Simd, const DISTANCE: bool>(
        &self,
        simd: S,
        query: impl Entries,
        out: &mut [f64],
    ) {
        for (index, out) in out.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let mut sums = [f64x8::splat(simd, 0.0); 2];
            let columns = self.block(index).columns;
            for (column, value) in query.clone() {
                let value = f64x8::splat(simd, f64::from(value));
                let (low, high) = simd.widen_f32x16(load(simd, &columns[column]));
                sums = if DISTANCE {
                    let (low, high) = (low - value, high - value);
                    [low.mul_add(low, sums[0]), high.mul_add(high, sums[1])]
                } else {
                    [low.mul_add(value, sums[0]), high.mul_add(value, sums[1])]
                };
            }
            sums[0].store_slice(&mut out[..LANES / 2]);
            sums[1].store_slice(&mut out[LANES / 2..]);
        }
    }

    #[inline(always)]
    pub(super) fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub(super) fn count(&self) -> usize {
        self.len.div_ceil(LANES)
    }

    #[inline(always)]
    pub(super) fn block(&self, index: usize) -> Block<'_> {
        let (columns, rest) = self.lanes[index * (self.width + 2)..].split_at(self.width);
        Block { columns, minus_half_squares: &rest[0], weights: &rest[1] }
    }

    /// Where a row's block starts, and its lane there.
    fn locate(&self, row: usize) -> (usize, usize) {
        (row / LANES * (self.width + 2), row % LANES)
    }
}

/// Writes each of sixteen `rows` into its lane of `columns`.
fn transpose(rows: &[&[f32]; LANES], columns: &mut [Lanes]) {
    let width = columns.len();
    if width < 4 {
        for (at, column) in columns.iter_mut().enumerate() {
            *column = rows.map(|row| row[at]);
        }
        return;
    }
    // Four columns at a time; the last four may overlap those before.
    vectorised!(simd => for first in (0..width).step_by(4) {
        let first = first.min(width - 4);
        let mut quarters = [f32x16::splat(simd, 0.0); 4];
        for (quarter, rows) in quarters.iter_mut().zip(rows.as_chunks::<4>().0) {
            let mut parts = [f32x4::splat(simd, 0.0); 4];
            for (part, row) in parts.iter_mut().zip(rows) {
                *part = f32x4::from_slice(simd, &row[first..first + 4]);
            }
            *quarter = parts[0].combine(parts[1]).combine(parts[2].combine(parts[3]));
        }
        let early = quarters[0].deinterleave(quarters[1]);
        let late = quarters[2].deinterleave(quarters[3]);
        let (even, odd) = (early.0.deinterleave(late.0), early.1.deinterleave(late.1));
        for (column, values) in columns[first..].iter_mut().zip([even.0, odd.0, even.1, odd.1]) {
            values.store_slice(column);
        }
    });
}
