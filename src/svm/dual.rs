//! What every solver shares: the problem, the pair step and the stopping rule.
//!
//! Moving weight from one row to another keeps Σα, and lowers the objective when the receiver's
//! gradient is the smaller. So α is optimal when no row that can rise has a smaller gradient than
//! a row that can fall, and ρ is the level that parts the two.

use std::borrow::Cow;
use std::ops::Range;
use std::thread;

use super::{Kernel, Kind, Params, Rows};
use crate::math::select::{self, Ranking};
use crate::math::{scan, vector};

/// What a solver inherits from the last solve.
pub(super) struct Carried<'a> {
    pub alpha: &'a mut [f64],
    pub gradient: &'a mut [f64],
    /// The slots that have no gradient yet.
    pub fresh: [Range<u32>; 2],
    pub departed: (&'a Rows, &'a [f64]),
    pub peak: &'a mut f64,
    pub start: Option<&'a [f64]>,
}

/// Stands in for a curvature that is zero (equal rows) or negative (an indefinite kernel).
pub(super) const LEAST_CURVATURE: f64 = 1e-100;

/// One instance of the problem.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub params: &'a Params,
    pub rows: &'a Rows,
    /// If not empty, Qᵢⱼ is yᵢyⱼ(k(xᵢ, xⱼ) + 1) for these signs y.
    pub signs: &'a [f64],
    /// If not empty, the rows to leave alone until all the others are optimal.
    pub fixed: &'a [bool],
}

impl Problem<'_> {
    /// Σα.
    pub(super) fn total(&self) -> f64 {
        self.params.nu() * self.rows.len() as f64
    }

    pub(super) fn sign(&self, row: usize) -> f64 {
        self.signs.get(row).copied().unwrap_or(1.0)
    }

    /// What a signed problem adds to its kernel.
    pub(super) fn bias(&self) -> f64 {
        if self.signs.is_empty() { 0.0 } else { 1.0 }
    }

    /// Lists the rows that are not fixed.
    pub(super) fn open_rows(&self, out: &mut Vec<u32>) {
        out.clear();
        out.extend(
            (0..self.rows.len() as u32).filter(|&row| self.fixed.get(row as usize) != Some(&true)),
        );
    }

    /// The gradient, with each fixed row's put so far on its own side that nothing picks it.
    pub(super) fn hide_fixed<'g>(&self, alpha: &[f64], gradient: &'g [f64]) -> Cow<'g, [f64]> {
        let mut gradient = Cow::Borrowed(gradient);
        for (row, _) in self.fixed.iter().enumerate().filter(|&(_, &fixed)| fixed) {
            if !is_free(alpha[row]) {
                gradient.to_mut()[row] = f64::INFINITY.copysign(0.5 - alpha[row]);
            }
        }
        gradient
    }

    /// Qᵢᵢ.
    #[inline]
    pub(super) fn diagonal(&self, row: usize) -> f64 {
        self.params.kernel().diagonal(self.rows.square(row)) + self.bias()
    }

    /// pᵢ.
    #[inline]
    pub(super) fn linear_term(&self, row: usize) -> f64 {
        match self.params.kind() {
            Kind::OneClass => 0.0,
            Kind::Svdd => -0.5 * self.total() * self.diagonal(row),
        }
    }

    /// Corrects a gradient for the change in p since Σα was `old_total`.
    pub(super) fn rescale_linear_terms(&self, old_total: f64, gradient: &mut [f64]) {
        if self.params.kind() == Kind::Svdd && old_total != self.total() {
            for (row, gradient) in gradient.iter_mut().enumerate() {
                *gradient -= 0.5 * (self.total() - old_total) * self.diagonal(row);
            }
        }
    }

    /// The gap at which to stop. Gradients shrink with Σα, so below 1 the tolerance does too.
    pub(super) fn tolerance(&self) -> f64 {
        self.params.eps() * self.total().min(1.0)
    }

    pub(super) fn objective(&self, alpha: &[f64], gradient: &[f64]) -> f64 {
        0.5 * (vector::dot(alpha, gradient) + self.linear_part(alpha))
    }

    /// pᵀα.
    pub(super) fn linear_part(&self, alpha: &[f64]) -> f64 {
        match (self.params.kind(), self.params.kernel()) {
            (Kind::OneClass, _) => 0.0,
            (_, Kernel::Linear) => -0.5 * self.total() * vector::dot(alpha, self.rows.squares()),
            _ => alpha.iter().enumerate().map(|(row, alpha)| alpha * self.linear_term(row)).sum(),
        }
    }

    /// Fills `out` by `work(rows, out)`, on its threads and any `spare` ones if `cost` a row makes
    /// that worthwhile.
    pub(super) fn in_parallel(
        &self,
        spare: usize,
        (rows, cost): (&[u32], usize),
        out: &mut [f64],
        work: impl Fn(&[u32], &mut [f64]) + Sync,
    ) {
        const OPERATIONS_WORTH_A_THREAD: usize = 8192;
        let threads =
            (self.params.threads + spare).min(rows.len() * cost / OPERATIONS_WORTH_A_THREAD);
        if threads < 2 {
            return work(rows, out);
        }
        let share = rows.len().div_ceil(threads);
        let mut parts = rows.chunks(share).zip(out.chunks_mut(share));
        thread::scope(|scope| {
            let own = parts.next();
            for (rows, out) in parts {
                scope.spawn(|| work(rows, out));
            }
            own.into_iter().for_each(|(rows, out)| work(rows, out));
        });
    }
}

/// The least gradient of the rows that can rise, and the greatest of those that can fall.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bracket {
    pub low: f64,
    pub high: f64,
}

impl Bracket {
    pub(super) fn over(alpha: &[f64], gradient: &[f64]) -> Self {
        let (low, high) = scan::bracket(alpha, gradient);
        Self { low, high }
    }

    pub(super) fn gap(self) -> f64 {
        (self.high - self.low).max(0.0)
    }

    /// The stopping rule. A gap that is lost in the rounding of the gradients counts as closed.
    pub(super) fn is_closed(self, tolerance: f64) -> bool {
        self.gap() <= tolerance.max(1e-13 * self.low.abs().min(self.high.abs()))
    }

    pub(super) fn middle(self) -> f64 {
        [0.5 * (self.low + self.high), self.low, self.high]
            .into_iter()
            .find(|level| level.is_finite())
            .unwrap_or(0.0)
    }

    /// Whether a row is optimal to within `tolerance` against the rows of this bracket.
    pub(super) fn admits(self, alpha: f64, gradient: f64, tolerance: f64) -> bool {
        let low = self.low.min(gradient + bar(alpha < 1.0));
        let high = self.high.max(gradient - bar(alpha > 0.0));
        Self { low, high }.is_closed(tolerance)
    }

    /// Whether a row is in no violating pair, nor on the verge of one.
    #[inline(always)]
    pub(super) fn clears(self, alpha: f64, gradient: f64) -> bool {
        (alpha == 0.0) & (gradient > self.high) | (alpha == 1.0) & (gradient < self.low)
    }
}

/// Added to a value, puts it out of the running for a minimum unless it is `allowed`.
#[inline(always)]
pub(super) fn bar(allowed: bool) -> f64 {
    if allowed { 0.0 } else { f64::INFINITY }
}

#[inline(always)]
pub(super) fn is_free(alpha: f64) -> bool {
    (alpha > 0.0) & (alpha < 1.0)
}

/// The mean gradient of the free rows, which all lie on the boundary; failing those, mid-bracket.
pub(super) fn rho(alpha: &[f64], gradient: &[f64], bracket: Bracket, free: &mut Vec<u32>) -> f64 {
    select::positions(alpha, gradient, |alpha, _| is_free(alpha), free);
    let sum: f64 = free.iter().map(|&row| gradient[row as usize]).sum();
    if free.is_empty() { bracket.middle() } else { sum / free.len() as f64 }
}

/// Moves the best amount of weight to row `rising` from row `falling`, and returns it. `slope` is
/// how far the gradient of `falling` is above the other's; `curvature` is Qᵢᵢ + Qⱼⱼ - 2Qᵢⱼ.
pub(super) fn pair_step(
    alpha: &mut [f64],
    (rising, falling): (usize, usize),
    slope: f64,
    curvature: f64,
) -> f64 {
    let (room, stock) = (1.0 - alpha[rising], alpha[falling]);
    let step = (slope / curvature.max(LEAST_CURVATURE)).min(room).min(stock);
    // What rounding leaves of a bound must not pass for a free row.
    let reach = step * (1.0 + 1e-12);
    alpha[rising] = if reach >= room { 1.0 } else { alpha[rising] + step };
    alpha[falling] = if reach >= stock { 0.0 } else { stock - step };
    step
}

/// How far Σα is below `total`; 0 if only by rounding.
pub(super) fn shortfall(alpha: &[f64], total: f64) -> f64 {
    let missing = total - vector::sum(alpha);
    if missing.abs() > 1e-11 * total { missing } else { 0.0 }
}

/// Gives `amount` of weight to the rows of least gradient or, if it is negative, takes it from
/// those of greatest. It stops short only if the rows have no room.
pub(super) fn pour(amount: f64, alpha: &mut [f64], gradient: &[f64], ranking: &mut Ranking) {
    let (direction, brim) = if amount > 0.0 { (1.0, 1.0) } else { (-1.0, 0.0) };
    let dust = 1e-12 * amount.abs();
    let (mut left, mut spare) = (amount.abs(), 0);
    while left > dust {
        // Free rows take less than a whole share, so one ranking may not be enough.
        let key = |alpha: f64, gradient: f64| direction * gradient + bar(alpha != brim);
        let count = left.ceil() as usize + spare;
        if ranking.least(alpha, gradient, key, count).is_empty() {
            return;
        }
        for entry in ranking.sorted() {
            let alpha = &mut alpha[entry.place as usize];
            let room = (brim - *alpha).abs();
            *alpha = if left + dust >= room { brim } else { *alpha + direction * left };
            left -= room;
            if left <= dust {
                return;
            }
        }
        spare = 2 * spare + 8;
    }
}

/// Lists, in order, the rows most likely to move: every free row, and about so many of those at 0
/// and of those at 1 whose gradient is furthest towards the other side.
pub(super) fn likely_movers(
    (at_zero, at_one): (usize, usize),
    alpha: &[f64],
    gradient: &[f64],
    ranking: &mut Ranking,
    out: &mut Vec<u32>,
) {
    let rising = |alpha: f64, gradient: f64| if alpha == 0.0 { gradient } else { f64::INFINITY };
    let falling = |alpha: f64, gradient: f64| if alpha == 1.0 { -gradient } else { f64::INFINITY };
    let near = Bracket {
        low: -ranking.threshold(alpha, gradient, falling, at_one),
        high: ranking.threshold(alpha, gradient, rising, at_zero),
    };
    let is_likely = move |alpha, gradient| !near.clears(alpha, gradient);
    select::positions(alpha, gradient, is_likely, out);
    // Thresholds are estimates, and rows can tie on them by the thousand.
    if out.len() > 3 * (at_zero + at_one) {
        out.retain(|&row| is_free(alpha[row as usize]));
        out.extend(ranking.least(alpha, gradient, rising, at_zero).iter().map(|row| row.place));
        out.extend(ranking.least(alpha, gradient, falling, at_one).iter().map(|row| row.place));
        out.sort_unstable();
    }
}
