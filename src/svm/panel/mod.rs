//! Weighted rows laid out for one job: their kernel with other rows.
//!
//! A model's support vectors are a panel; so are a solver's working set, and the rows whose α has
//! just changed. No other code evaluates a kernel between rows.

mod inverted;

use std::cell::RefCell;

use super::rows::{Member, bytes_of};
use super::{Kernel, Layout, Row, Rows};
use crate::math::{Blocks, Gaussian, LANES, LEAST_EXP, decay, vector};
use inverted::{Inverted, Terms};

thread_local! {
    // Models are shared and immutable, so scoring cannot keep its scratch memory in them.
    static VALUES: RefCell<Vec<f64>> = RefCell::default();
    static TERMS: RefCell<Terms> = RefCell::default();
}

#[derive(Clone, Debug)]
pub(super) struct Panel {
    kernel: Kernel,
    layout: Layout,
    /// Padded with zeros to whole blocks.
    weights: Vec<f64>,
    len: usize,
    /// Dense rows, or the common columns of sparse ones.
    blocks: Blocks,
    sparse: Inverted,
}

impl Default for Panel {
    fn default() -> Self {
        Self {
            kernel: Kernel::Linear,
            layout: Layout::Sparse,
            weights: Vec::new(),
            len: 0,
            blocks: Blocks::default(),
            sparse: Inverted::default(),
        }
    }
}

impl Panel {
    /// Replaces the contents, keeping the memory.
    pub(super) fn fill<'a>(
        &mut self,
        kernel: Kernel,
        layout: Layout,
        members: impl Iterator<Item = Member<'a>> + Clone,
    ) {
        self.weights.clear();
        // Exactly, since a model lives long and there may be one for each of many keys.
        self.weights.reserve_exact(members.size_hint().0.next_multiple_of(LANES));
        self.weights.extend(members.clone().map(|(.., weight)| weight));
        (self.kernel, self.layout, self.len) = (kernel, layout, self.weights.len());
        self.weights.resize(self.len.next_multiple_of(LANES), 0.0);
        let Layout::Dense(width) = layout else {
            return self.sparse.fill(members, &mut self.blocks);
        };
        let rows =
            members.map(|(rows, at, weight)| (rows.get(at).values(), rows.square(at), weight));
        self.blocks.fill((width, self.len), rows);
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The length of the slices that hold a value for each row.
    pub(super) fn padded_len(&self) -> usize {
        self.weights.len()
    }

    pub(super) fn weights(&self) -> &[f64] {
        &self.weights[..self.len]
    }

    pub(super) fn rows(&self) -> Rows {
        if self.layout == Layout::Sparse {
            return self.sparse.rows().clone();
        }
        let mut rows = Rows::new(self.layout);
        let values = (0..self.len).flat_map(|index| self.blocks.row(index));
        rows.refill(self.len, 0, |out| out.iter_mut().zip(values).for_each(|(out, it)| *out = it));
        rows
    }

    /// The squared length of `query`, from the origin of these rows.
    pub(super) fn square_of(&self, query: Row) -> f64 {
        self.sparse.rows().square_of(query)
    }

    pub(super) fn bytes(&self) -> usize {
        bytes_of(&self.weights) + self.blocks.bytes() + self.sparse.bytes()
    }

    /// The kernel between each row and `query`, whose squared length is `square`.
    pub(super) fn values(&self, query: Row, square: f64, out: &mut [f64]) {
        match (self.gaussian(), query) {
            (Some(gaussian), Row::Dense(row)) => gaussian.values(row, square, out),
            (Some(gaussian), _) if gaussian.is_short(square) => TERMS.with_borrow_mut(|terms| {
                gaussian.short_values(&self.sparse.prepare(query, square, terms), out);
            }),
            _ => {
                self.measures(query, square, out);
                match self.kernel {
                    Kernel::Rbf { gamma } => decay(gamma, out),
                    kernel => kernel.apply(out),
                }
            }
        }
    }

    /// Σ weight · kernel at `query`, whose squared length is `square`.
    #[inline]
    pub(super) fn sum(&self, query: Row, square: f64) -> f64 {
        match (self.gaussian(), query) {
            (Some(gaussian), Row::Dense(row)) => gaussian.sum(row, square),
            (Some(gaussian), _) if gaussian.is_short(square) => TERMS.with_borrow_mut(|terms| {
                gaussian.short_sum(&self.sparse.prepare(query, square, terms))
            }),
            _ => self.with_scratch(|values| {
                self.values(query, square, values);
                vector::dot(values, &self.weights)
            }),
        }
    }

    /// The [`sum`](Self::sum) at each query: the same bits, tiled where that helps.
    #[inline]
    pub(super) fn sums<'q>(&self, queries: impl Iterator<Item = (Row<'q>, f64)>, out: &mut [f64]) {
        match (self.gaussian(), self.layout) {
            (Some(gaussian), Layout::Dense(_)) => {
                gaussian.sums(queries.map(|(row, square)| (row.values(), square)), out);
            }
            (Some(gaussian), Layout::Sparse) if self.sparse.is_direct() => {
                let shorts = queries.zip(out).filter_map(|((row, square), out)| {
                    if gaussian.is_short(square) {
                        return Some((self.sparse.directly(row, square)?, out));
                    }
                    *out = self.sum(row, square);
                    None
                });
                gaussian.short_sums(shorts);
            }
            _ => queries.zip(out).for_each(|((row, square), out)| *out = self.sum(row, square)),
        }
    }

    /// The logarithm of an RBF panel's sum, however far away the query is.
    pub(super) fn log_sum(&self, gamma: f64, query: Row) -> f64 {
        self.with_scratch(|values| {
            let nearest = self.relative_values(gamma, query, values);
            vector::dot(values, &self.weights).ln() - gamma * nearest
        })
    }

    /// For each entry of `query`, its mean squared difference from the rows. With RBF the rows
    /// count by their part in the sum, so the query is compared with its own neighbourhood.
    pub(super) fn spreads(&self, query: Row, out: &mut [f64]) {
        self.with_scratch(|shares| {
            match self.kernel {
                Kernel::Rbf { gamma } => {
                    self.values(query, query.square(), shares);
                    if vector::greatest(&shares[..self.len]) < 1e8 * LEAST_EXP {
                        self.relative_values(gamma, query, shares);
                    }
                }
                _ => shares.fill(1.0),
            }
            shares.iter_mut().zip(&self.weights).for_each(|(share, weight)| *share *= weight.abs());
            let total = vector::sum(shares).max(f64::MIN_POSITIVE);
            shares.iter_mut().for_each(|share| *share /= total);
            match self.layout {
                Layout::Dense(_) => self.blocks.add_spreads(query.values(), shares, out),
                Layout::Sparse => self.sparse.add_spreads(&self.blocks, query, shares, out),
            }
        });
    }

    /// RBF values over that of the nearest row, whose squared distance is returned.
    fn relative_values(&self, gamma: f64, query: Row, out: &mut [f64]) -> f64 {
        self.measures(query, query.square(), out);
        let nearest = out[..self.len].iter().copied().fold(f64::MAX, f64::min);
        out.iter_mut().for_each(|distance| *distance = (*distance - nearest).max(0.0));
        decay(gamma, out);
        nearest
    }

    /// What [`Kernel::of`] takes, for each row.
    fn measures(&self, query: Row, square: f64, out: &mut [f64]) {
        let dots = |out: &mut [f64]| {
            TERMS.with_borrow_mut(|terms| self.sparse.dots(&self.blocks, query, terms, out));
        };
        match (query, self.kernel) {
            (Row::Dense(row), Kernel::Rbf { .. }) => self.blocks.distances(row, out),
            (Row::Dense(row), _) => self.blocks.dots(row.iter().copied().enumerate(), out),
            (_, Kernel::Rbf { gamma }) => {
                dots(out);
                let rows = self.sparse.rows();
                for (at, out) in out[..self.len].iter_mut().enumerate() {
                    let distance = square + rows.square(at) - 2.0 * *out;
                    // Between long rows that are close, the expansion loses digits that matter.
                    let is_accurate = square < 1e7 * distance.max(1.0 / gamma);
                    *out =
                        if is_accurate { distance.max(0.0) } else { query.distance(rows.get(at)) };
                }
            }
            _ => dots(out),
        }
    }

    /// The fast path, where it applies.
    #[inline]
    fn gaussian(&self) -> Option<Gaussian<'_>> {
        let Kernel::Rbf { gamma } = self.kernel else { return None };
        Gaussian::new(&self.blocks, gamma)
    }

    fn with_scratch<T>(&self, work: impl FnOnce(&mut [f64]) -> T) -> T {
        VALUES.with_borrow_mut(|values| {
            values.resize(self.padded_len(), 0.0);
            work(values)
        })
    }
}
