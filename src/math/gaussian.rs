//! exp(-γ|x - y|²) between queries and [`Blocks`], in single precision and tiled in registers.
//!
//! Expanding the distance to |x|² - 2x·y + |y|² takes one multiply-add a column, but cancels badly
//! between long rows that are close. If x is short, y is either short too or far away, and the
//! expansion is safe. So short queries take it, and the others subtract first. The choice depends
//! on the query alone: a row's result is the same bits in any company.

use std::f64::consts::LOG2_E;

use fearless_simd::{Simd, f32x16, prelude::*};

use super::blocks::{Blocks, Entries};
use super::exp::exp2;
use super::lanes::{LANES, Lanes, load};

/// Dense queries that share each load of a block: with AVX2 their sums fill 12 of 16 registers.
/// With AVX-512 that leaves room for a second block, which shares each load of a query.
const TILE: usize = 6;
/// Blocks that share each entry of a lone query.
const SPAN: usize = 4;
/// Sparse queries that share each load of a span from memory.
const GROUP: usize = 48;
/// Blocks summed in single precision before the sum moves to double.
const RUN: usize = 16;
/// The largest γ|x|² of a short query.
const SHORT: f64 = 4.0;

/// The Gaussian kernel against some rows.
#[derive(Clone, Copy)]
pub(crate) struct Gaussian<'a> {
    blocks: &'a Blocks,
    /// γ, for powers of two.
    rate: f32,
}

/// One short query, dense or sparse.
pub(crate) struct Short<'a, E> {
    /// Its (column, value) entries in the columns that the blocks hold.
    pub entries: E,
    /// Its inner product with each row over any other columns; empty if all are 0.
    pub rest: &'a [Lanes],
    /// |x|².
    pub square: f64,
}

/// A dense query in a tile.
#[derive(Clone, Copy, Default)]
struct Query<'a> {
    id: usize,
    row: &'a [f32],
    square: f64,
    /// See [`Gaussian::offset`].
    offset: f32,
}

impl<'a> Gaussian<'a> {
    /// `None` if γ is too extreme for single precision.
    #[inline]
    pub(crate) fn new(blocks: &'a Blocks, gamma: f64) -> Option<Self> {
        (1e-20..1e20).contains(&gamma).then_some(Self { blocks, rate: (gamma * LOG2_E) as f32 })
    }

    /// Whether a query whose squared length is `square` can be expanded.
    #[inline]
    pub(crate) fn is_short(self, square: f64) -> bool {
        f64::from(self.rate) * square <= SHORT * LOG2_E && self.blocks.reach < 1e30
    }

    /// The kernel between each row and a dense query whose squared length is `square`.
    pub(crate) fn values(self, row: &[f32], square: f64, out: &mut [f64]) {
        if self.is_short(square) {
            return self.short_values(&self.short(row, square), out);
        }
        let query = [self.query(0, row, square)];
        vectorised!(simd => for (span, out) in out.chunks_mut(SPAN * LANES).enumerate() {
            let exponents = self.subtracted::<_, 1, SPAN>(simd, span * SPAN, &query);
            for ([exponents], out) in exponents.into_iter().zip(out.as_chunks_mut::<LANES>().0) {
                store(simd, exp2(simd, exponents), out);
            }
        });
    }

    /// The weighted sum of [`values`](Self::values).
    pub(crate) fn sum(self, row: &[f32], square: f64) -> f64 {
        if self.is_short(square) {
            return self.short_sum(&self.short(row, square));
        }
        let mut sum = [0.0];
        self.sum_tile::<1, false>(&[self.query(0, row, square)], &mut sum);
        sum[0]
    }

    /// The [`sum`](Self::sum) at each query, which is a row and its squared length.
    #[inline]
    pub(crate) fn sums<'q>(self, queries: impl Iterator<Item = (&'q [f32], f64)>, out: &mut [f64]) {
        let [mut short, mut long] = [[Query::default(); TILE]; 2];
        let (mut shorts, mut longs) = (0, 0);
        for (id, (row, square)) in queries.enumerate() {
            let query = self.query(id, row, square);
            if self.is_short(square) {
                (short[shorts], shorts) = (query, shorts + 1);
                if shorts == TILE {
                    self.sum_tile::<TILE, true>(&short, out);
                    shorts = 0;
                }
            } else {
                (long[longs], longs) = (query, longs + 1);
                if longs == TILE {
                    self.sum_tile::<TILE, false>(&long, out);
                    longs = 0;
                }
            }
        }
        for query in short[..shorts].iter().chain(&long[..longs]) {
            out[query.id] = self.sum(query.row, query.square);
        }
    }

    pub(crate) fn short_values(self, query: &Short<impl Entries>, out: &mut [f64]) {
        vectorised!(simd => for (span, out) in out.chunks_mut(SPAN * LANES).enumerate() {
            let values = self.span(simd, query, span * SPAN);
            for (values, out) in values.into_iter().zip(out.as_chunks_mut::<LANES>().0) {
                store(simd, values, out);
            }
        });
    }

    pub(crate) fn short_sum(self, query: &Short<impl Entries>) -> f64 {
        let count = self.blocks.count();
        let mut total = 0.0;
        vectorised!(simd => for start in (0..count).step_by(RUN) {
            let mut sum = f32x16::splat(simd, 0.0);
            for first in (start..count.min(start + RUN)).step_by(SPAN) {
                self.add_span(simd, query, first, &mut sum);
            }
            total += add_lanes(simd, sum);
        });
        total
    }

    /// Sets the [`short_sum`](Self::short_sum) of each query. A group of them takes the blocks a
    /// span at a time, so that those stay in the first cache.
    pub(crate) fn short_sums<'q, E: Entries>(
        self,
        mut queries: impl Iterator<Item = (Short<'q, E>, &'q mut f64)>,
    ) {
        let (count, mut group) = (self.blocks.count(), Vec::with_capacity(GROUP));
        loop {
            group.clear();
            group.extend(queries.by_ref().take(GROUP));
            group.iter_mut().for_each(|(_, total)| **total = 0.0);
            vectorised!(simd => for start in (0..count).step_by(RUN) {
                let mut sums = [f32x16::splat(simd, 0.0); GROUP];
                for first in (start..count.min(start + RUN)).step_by(SPAN) {
                    for ((query, _), sum) in group.iter().zip(&mut sums) {
                        self.add_span(simd, query, first, sum);
                    }
                }
                for ((_, total), sum) in group.iter_mut().zip(sums) {
                    **total += add_lanes(simd, sum);
                }
            });
            if group.len() < GROUP {
                return;
            }
        }
    }

    #[inline(always)]
    fn add_span<S: Simd>(
        self,
        simd: S,
        query: &Short<impl Entries>,
        first: usize,
        sum: &mut f32x16<S>,
    ) {
        for (values, index) in
            self.span(simd, query, first).into_iter().zip(first..self.blocks.count())
        {
            *sum = values.mul_add(load(simd, self.blocks.block(index).weights), *sum);
        }
    }

    fn short(self, row: &[f32], square: f64) -> Short<'a, impl Entries> {
        let entries = self.blocks.live.iter().map(move |&at| (at as usize, row[at as usize]));
        Short { entries, rest: &[], square }
    }

    #[inline(always)]
    fn query(self, id: usize, row: &[f32], square: f64) -> Query<'_> {
        Query { id, row, square, offset: self.offset(square) }
    }

    /// -γ|x|², for powers of two.
    #[inline(always)]
    fn offset(self, square: f64) -> f32 {
        (-f64::from(self.rate) * square) as f32
    }

    fn sum_tile<const N: usize, const IS_SHORT: bool>(self, tile: &[Query; N], out: &mut [f64]) {
        vectorised!(simd => self.sum_blocks::<_, N, IS_SHORT>(simd, tile, out));
    }

    #[inline(always)]
    fn sum_blocks<S: Simd, const N: usize, const IS_SHORT: bool>(
        self,
        simd: S,
        tile: &[Query; N],
        out: &mut [f64],
    ) {
        let mut totals = [0.0; N];
        let count = self.blocks.count();
        for start in (0..count).step_by(RUN) {
            let mut sums = [f32x16::splat(simd, 0.0); N];
            let (mut next, end) = (start, count.min(start + RUN));
            while N == 1 && next + SPAN <= end {
                self.add_blocks::<S, N, SPAN, IS_SHORT>(simd, next, tile, &mut sums);
                next += SPAN;
            }
            while N > 1 && S::f32s::LEN == LANES && next + 2 <= end {
                self.add_blocks::<S, N, 2, IS_SHORT>(simd, next, tile, &mut sums);
                next += 2;
            }
            for index in next..end {
                self.add_blocks::<S, N, 1, IS_SHORT>(simd, index, tile, &mut sums);
            }
            for q in 0..N {
                totals[q] += add_lanes(simd, sums[q]);
            }
        }
        for q in 0..N {
            out[tile[q].id] = totals[q];
        }
    }

    /// Adds to each query's sum its weighted kernel with the `B` blocks from `first`.
    #[inline(always)]
    fn add_blocks<S: Simd, const N: usize, const B: usize, const IS_SHORT: bool>(
        self,
        simd: S,
        first: usize,
        tile: &[Query; N],
        sums: &mut [f32x16<S>; N],
    ) {
        let exponents: [_; B] = if IS_SHORT {
            self.expanded(simd, first, tile)
        } else {
            self.subtracted(simd, first, tile)
        };
        for (b, exponents) in exponents.into_iter().enumerate() {
            let weights = load(simd, self.blocks.block(first + b).weights);
            for q in 0..N {
                sums[q] = exp2(simd, exponents[q]).mul_add(weights, sums[q]);
            }
        }
    }

    /// The binary logarithm of the kernel between short queries and the `B` blocks from `first`.
    #[inline(always)]
    fn expanded<S: Simd, const N: usize, const B: usize>(
        self,
        simd: S,
        first: usize,
        tile: &[Query; N],
    ) -> [[f32x16<S>; N]; B] {
        let (columns, rows) = self.operands::<N, B>(first, tile);
        let mut sums = [[f32x16::splat(simd, 0.0); N]; B];
        for (b, sums) in sums.iter_mut().enumerate() {
            *sums = [load(simd, self.blocks.block(first + b).minus_half_squares); N];
        }
        for &at in &self.blocks.live {
            for b in 0..B {
                let column = load(simd, &columns[b][at as usize]);
                for q in 0..N {
                    sums[b][q] = column.mul_add(rows[q][at as usize], sums[b][q]);
                }
            }
        }
        for sums in &mut sums {
            for q in 0..N {
                sums[q] = sums[q].mul_add(2.0 * self.rate, tile[q].offset);
            }
        }
        sums
    }

    /// The exponents for a tile of queries of any length, from their differences with the rows.
    #[inline(always)]
    fn subtracted<S: Simd, const N: usize, const B: usize>(
        self,
        simd: S,
        first: usize,
        tile: &[Query; N],
    ) -> [[f32x16<S>; N]; B] {
        let (columns, rows) = self.operands::<N, B>(first, tile);
        let mut sums = [[f32x16::splat(simd, 0.0); N]; B];
        for at in 0..self.blocks.width() {
            for b in 0..B {
                for q in 0..N {
                    let difference = load(simd, &columns[b][at]) - rows[q][at];
                    sums[b][q] = difference.mul_add(difference, sums[b][q]);
                }
            }
        }
        for sum in sums.as_flattened_mut() {
            *sum *= -self.rate;
        }
        sums
    }

    /// The columns of `B` blocks from `first`, with the last block in place of any past it, and the
    /// rows of a tile. All are cut to one length, so that one bounds check serves them.
    #[inline(always)]
    fn operands<'q, const N: usize, const B: usize>(
        self,
        first: usize,
        tile: &[Query<'q>; N],
    ) -> ([&'a [Lanes]; B], [&'q [f32]; N]) {
        let (mut columns, mut rows) = ([&[][..]; B], [&[][..]; N]);
        for (b, columns) in columns.iter_mut().enumerate() {
            *columns = self.blocks.block((first + b).min(self.blocks.count() - 1)).columns;
        }
        for q in 0..N {
            rows[q] = &tile[q].row[..self.blocks.width()];
        }
        (columns, rows)
    }

    /// The kernel against the blocks from `first`; places past the last block hold nothing of use.
    #[inline(always)]
    fn span<S: Simd>(
        self,
        simd: S,
        query: &Short<impl Entries>,
        first: usize,
    ) -> [f32x16<S>; SPAN] {
        let mut values = [f32x16::splat(simd, 0.0); SPAN];
        match self.blocks.count() - first {
            1 => self.span_of::<S, 1>(simd, query, first, &mut values),
            2 => self.span_of::<S, 2>(simd, query, first, &mut values),
            3 => self.span_of::<S, 3>(simd, query, first, &mut values),
            _ => self.span_of::<S, SPAN>(simd, query, first, &mut values),
        }
        values
    }

    #[inline(always)]
    fn span_of<S: Simd, const N: usize>(
        self,
        simd: S,
        query: &Short<impl Entries>,
        first: usize,
        sums: &mut [f32x16<S>; SPAN],
    ) {
        let mut columns = [&[][..]; N];
        for b in 0..N {
            let block = self.blocks.block(first + b);
            (columns[b], sums[b]) = (block.columns, load(simd, block.minus_half_squares));
            if let Some(rest) = query.rest.get(first + b) {
                sums[b] += load(simd, rest);
            }
        }
        for (column, value) in query.entries.clone() {
            for b in 0..N {
                sums[b] = load(simd, &columns[b][column]).mul_add(value, sums[b]);
            }
        }
        for sum in &mut sums[..N] {
            *sum = exp2(simd, sum.mul_add(2.0 * self.rate, self.offset(query.square)));
        }
    }
}

#[inline(always)]
fn add_lanes<S: Simd>(simd: S, lanes: f32x16<S>) -> f64 {
    let (low, high) = lanes.split();
    let (low, high) = (low + high).split();
    let (low, high) = simd.widen_f32x4(low + high);
    (low + high).reduce_sum()
}

#[inline(always)]
fn store<S: Simd>(simd: S, values: f32x16<S>, out: &mut [f64]) {
    let (low, high) = simd.widen_f32x16(values);
    low.store_slice(&mut out[..LANES / 2]);
    high.store_slice(&mut out[LANES / 2..]);
}
