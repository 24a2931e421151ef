//! The gradient of a kernel problem, brought up to date only as far as it is needed.

use super::bounds::Bounds;
use crate::math::LANES;
use crate::math::select::positions;
use crate::svm::dual::Problem;
use crate::svm::panel::Panel;
use crate::svm::progress::Progress;
use crate::svm::rows::Member;
use crate::svm::{Kernel, Rows};

/// Kernel values between two looks at the flag that cancels, and on one thread at whether there is
/// a second.
const BATCH: usize = 1 << 22;
const LONE_BATCH: usize = 1 << 16;
/// A polynomial's gradient is rebuilt when terms this many times its present ones have passed
/// through it, and left their rounding behind.
const WEAR: f64 = 1e3;

#[derive(Default)]
pub(super) struct Scratch {
    panel: Panel,
    settled: Vec<f64>,
    current: Vec<f64>,
    changed: Vec<u32>,
    others: Vec<u32>,
    sums: Vec<f64>,
}

/// Every row's gradient as of some earlier α, the *settled* one, and on request its current one.
pub(super) struct Gradient<'a> {
    problem: Problem<'a>,
    settled: &'a mut [f64],
    /// Evicted rows that the settled α still counts.
    departed: (&'a Rows, &'a [f64]),
    peak: &'a mut f64,
    scratch: &'a mut Scratch,
}

impl<'a> Gradient<'a> {
    /// `settled` is the gradient of `alpha` and the `departed` rows, but for the `fresh` slots.
    pub(super) fn new(
        problem: Problem<'a>,
        (alpha, settled, fresh): (&[f64], &'a mut [f64], &[u32]),
        (departed, peak): ((&'a Rows, &'a [f64]), &'a mut f64),
        scratch: &'a mut Scratch,
        progress: &mut Progress,
    ) -> Self {
        scratch.settled.clear();
        scratch.settled.extend_from_slice(alpha);
        scratch.current.resize(alpha.len(), 0.0);
        let mut gradient = Self { problem, settled, departed, peak, scratch };
        gradient.compute_afresh(fresh, progress);
        gradient
    }

    pub(super) fn settled(&self) -> &[f64] {
        self.settled
    }

    /// Right only for the rows given to [`update`](Self::update), or kept right by the caller.
    pub(super) fn current(&mut self) -> &mut [f64] {
        &mut self.scratch.current
    }

    /// What the gradient would be if a few rows, evenly spread, shared all the weight.
    pub(super) fn of_sample(&mut self, progress: &mut Progress) -> &[f64] {
        let (problem, len) = (self.problem, self.settled.len());
        let Scratch { panel, changed: sample, others: all, sums, .. } = &mut *self.scratch;
        complement(&[], len, all);
        sample.clear();
        sample.extend(all.iter().step_by(len.div_ceil(LANES)));
        let weight = problem.total() / sample.len() as f64;
        fill(panel, &problem, members(problem, sample, |_| weight, (problem.rows, &[]), 0.0));
        products(&problem, panel, all, sums, progress);
        sums.iter_mut().enumerate().for_each(|(row, sum)| *sum += problem.linear_term(row));
        sums
    }

    /// Takes note of what has changed since α was settled.
    pub(super) fn follow(&mut self, alpha: &[f64]) {
        let Scratch { panel, settled, changed, .. } = &mut *self.scratch;
        positions(alpha, settled, |now, then| now != then, changed);
        let change = |row: usize| alpha[row] - settled[row];
        fill(panel, &self.problem, members(self.problem, changed, change, self.departed, -1.0));
    }

    /// Makes the current gradient of `rows` right for the α last followed.
    pub(super) fn update(&mut self, rows: &[u32], progress: &mut Progress) {
        let Scratch { panel, current, sums, .. } = &mut *self.scratch;
        products(&self.problem, panel, rows, sums, progress);
        for (&row, sum) in rows.iter().zip(&*sums) {
            current[row as usize] = self.settled[row as usize] + sum;
        }
    }

    /// Settles `alpha`, which was last followed. The ascending rows of `updated` are current.
    pub(super) fn settle(&mut self, alpha: &[f64], updated: &[u32], progress: &mut Progress) {
        let mut others = std::mem::take(&mut self.scratch.others);
        let is_worn = self.is_worn(alpha);
        complement(if is_worn { &[] } else { updated }, alpha.len(), &mut others);
        self.scratch.settled.copy_from_slice(alpha);
        self.departed.1 = &[];
        if is_worn {
            self.compute_afresh(&others, progress);
        } else {
            self.update(&others, progress);
            self.settled.copy_from_slice(&self.scratch.current);
        }
        self.scratch.others = others;
    }

    /// Bounds on current minus settled, before any sign. The changed rows must be current.
    pub(super) fn bounds(&self, alpha: &[f64]) -> Bounds {
        let Scratch { panel, settled, current, changed, .. } = &*self.scratch;
        let (departed, weights) = self.departed;
        let by_row = |&row: &u32| {
            let row = row as usize;
            (alpha[row] - settled[row]) * (current[row] - self.settled[row])
        };
        let by_departed =
            |at: usize| -weights[at] * panel.sum(departed.get(at), departed.square(at));
        let movement: f64 =
            changed.iter().map(by_row).chain((0..weights.len()).map(by_departed)).sum();
        let squares = changed.iter().map(|&row| self.problem.rows.square(row as usize));
        let squares = squares.chain(departed.squares()[..weights.len()].iter().copied());
        let reach = self.problem.rows.reach().max(departed.reach());
        let changes = squares.zip(panel.weights().iter().copied());
        Bounds::new(self.problem.params.kernel(), reach, changes, movement)
    }

    /// Computes the settled gradient of `rows` from all the support vectors.
    fn compute_afresh(&mut self, rows: &[u32], progress: &mut Progress) {
        if rows.is_empty() {
            return;
        }
        let Scratch { panel, settled, changed: support, sums, .. } = &mut *self.scratch;
        positions(settled, settled, |alpha, _| alpha > 0.0, support);
        let weight = |row: usize| settled[row];
        fill(panel, &self.problem, members(self.problem, support, weight, self.departed, 1.0));
        products(&self.problem, panel, rows, sums, progress);
        for (&row, sum) in rows.iter().zip(&*sums) {
            self.settled[row as usize] = sum + self.problem.linear_term(row as usize);
        }
        if rows.len() == settled.len() {
            *self.peak = 0.0;
        }
    }

    /// A bounded kernel never wears: each row's gradient is rebuilt when its slot is reused.
    fn is_worn(&mut self, alpha: &[f64]) -> bool {
        let kernel @ Kernel::Poly { .. } = self.problem.params.kernel() else { return false };
        let size = |weights: &[f64], rows: &Rows| -> f64 {
            let terms = weights.iter().zip(rows.squares()).filter(|&(&weight, _)| weight > 0.0);
            terms.map(|(weight, &square)| weight * kernel.diagonal(square).abs().sqrt()).sum()
        };
        let before =
            size(&self.scratch.settled, self.problem.rows) + size(self.departed.1, self.departed.0);
        *self.peak = self.peak.max(before);
        *self.peak > WEAR * size(alpha, self.problem.rows)
    }
}

/// Some rows of the window with their signed weights, then the departed rows times `scale`.
fn members<'a>(
    problem: Problem<'a>,
    rows: &'a [u32],
    weight: impl Fn(usize) -> f64 + Clone,
    (departed, weights): (&'a Rows, &'a [f64]),
    scale: f64,
) -> impl Iterator<Item = Member<'a>> + Clone {
    let rows = rows.iter().map(|&row| row as usize);
    let present = rows.map(move |row| (problem.rows, row, problem.sign(row) * weight(row)));
    present.chain(weights.iter().enumerate().map(move |(at, alpha)| (departed, at, scale * alpha)))
}

fn fill<'a>(
    panel: &mut Panel,
    problem: &Problem,
    members: impl Iterator<Item = Member<'a>> + Clone,
) {
    panel.fill(problem.params.kernel(), problem.rows.layout(), members);
}

/// For each of `rows`, the product of its row of Q with the panel's weights.
fn products(
    problem: &Problem,
    panel: &Panel,
    rows: &[u32],
    out: &mut Vec<f64>,
    progress: &mut Progress,
) {
    out.clear();
    out.resize(rows.len(), 0.0);
    if panel.len() == 0 {
        return;
    }
    let mut done = 0;
    while done < rows.len() {
        if progress.is_cancelled() {
            return;
        }
        let spare = progress.spare_threads();
        let values = if problem.params.threads + spare > 1 { BATCH } else { LONE_BATCH };
        // Whole tiles and groups of queries.
        let batch = done..rows.len().min(done + (values / panel.len() + 1).next_multiple_of(48));
        let (rows, out) = (&rows[batch.clone()], &mut out[batch]);
        done += rows.len();
        problem.in_parallel(spare, (rows, panel.len().div_ceil(LANES)), out, |rows, out| {
            let (store, slots) = (problem.rows, rows.iter().map(|&row| row as usize));
            panel.sums(slots.map(|slot| (store.get(slot), store.square(slot))), out);
        });
        progress.count(rows.len() * panel.len());
    }
    if !problem.signs.is_empty() {
        let bias = problem.bias() * panel.weights().iter().sum::<f64>();
        for (&row, sum) in rows.iter().zip(out) {
            *sum = problem.sign(row as usize) * (*sum + bias);
        }
    }
}

/// The numbers below `len` that are not in ascending `rows`.
fn complement(rows: &[u32], len: usize, out: &mut Vec<u32>) {
    out.clear();
    let mut next = 0;
    for &row in rows {
        out.extend(next..row);
        next = row + 1;
    }
    out.extend(next..len as u32);
}
