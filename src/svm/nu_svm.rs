//! The ν-SVM for two classes, as Yang et al. state it: minimise ½ αᵀQα with 0 ≤ αᵢ ≤ 1 and Σα ≥ νl,
//! where Qᵢⱼ = yᵢyⱼ(k(xᵢ, xⱼ) + 1).
//!
//! Their DCDM (Algorithm 2) moves one α at a time, so it stalls once Σα has come down to νl.
//! Scaling α down never raises the objective, so an optimum lies on Σα = νl too: from there on this
//! is the one-class problem, and its pair steps finish the work.

use std::sync::atomic::AtomicBool;

use super::dual::{LEAST_CURVATURE, Problem};
use super::screening::{Columns, add_scaled};
use super::{Report, Row, Rows, Sliding, Start, Workspace};

/// DCDM ends when a sweep leaves more than this share of the objective, or after so many sweeps.
const STALLED: f64 = 0.5;
const MOST_SWEEPS: usize = 4;

/// Solves a window whose rows have these `signs`: either by [`Sliding::set_signs`] or, for the
/// linear kernel, each through a [`Folder`].
pub(crate) fn solve_nu_svm(
    window: &mut Sliding,
    signs: &[f64],
    workspace: &mut Workspace,
    cancel: &AtomicBool,
) -> Report {
    let problem = window.problem();
    let mut alpha = balanced_start(signs, problem.total());
    let operations = if problem.signs.is_empty() {
        dcdm(&problem, &mut alpha, Plane::new(problem.rows))
    } else {
        let columns = Columns::new(&problem, 0..signs.len());
        dcdm(&problem, &mut alpha, Kept { columns, gradient: vec![0.0; signs.len()] })
    };
    let start = Start { alpha: Some(&alpha), ..Start::default() };
    let mut report = window.solve_from(start, workspace, cancel);
    report.operations += operations;
    report
}

/// Makes y·[1, x] of a row x. Over such rows the linear ν-SVM is a plain linear one-class problem.
#[derive(Default)]
pub(crate) struct Folder {
    indices: Vec<u32>,
    values: Vec<f32>,
}

impl Folder {
    pub(crate) fn fold(&mut self, row: Row, sign: f64) -> Row<'_> {
        self.values.clear();
        self.values.extend([1.0].iter().chain(row.values()).map(|value| sign as f32 * value));
        let Row::Sparse { indices, .. } = row else { return Row::Dense(&self.values) };
        self.indices.clear();
        self.indices.extend([0].into_iter().chain(indices.iter().map(|index| index + 1)));
        Row::Sparse { indices: &self.indices, values: &self.values }
    }
}

/// Full weight for the first rows of each class in turn, which keeps w short.
fn balanced_start(signs: &[f64], total: f64) -> Vec<f64> {
    let mut seen = [0, 0];
    let mut turn = |row: usize| {
        let seen = &mut seen[usize::from(signs[row] > 0.0)];
        *seen += 1;
        (*seen, row)
    };
    let mut order: Vec<(usize, usize)> = (0..signs.len()).map(&mut turn).collect();
    order.sort_unstable();
    let mut alpha = vec![0.0; signs.len()];
    for (given, (_, row)) in order.into_iter().enumerate() {
        alpha[row] = (total - given as f64).clamp(0.0, 1.0);
    }
    alpha
}

/// Algorithm 2, with an exact line search for its step size. Returns the operations.
fn dcdm(problem: &Problem, alpha: &mut [f64], mut gradient: impl Gradient) -> u64 {
    let mut objective = 0.0;
    for row in (0..alpha.len()).filter(|&row| alpha[row] > 0.0) {
        objective += alpha[row] * (gradient.at(row) + 0.5 * alpha[row] * problem.diagonal(row));
        gradient.shift(row, alpha[row]);
    }
    // How far Σα is above νl.
    let mut slack = 0.0;
    for _ in 0..MOST_SWEEPS {
        let before = objective;
        for (row, alpha) in alpha.iter_mut().enumerate() {
            let (slope, curvature) = (gradient.at(row), problem.diagonal(row));
            let best = *alpha - slope / curvature.max(LEAST_CURVATURE);
            let moved = best.max(*alpha - slack).clamp(0.0, 1.0);
            let step = moved - *alpha;
            if step != 0.0 && slope.abs() > problem.tolerance() {
                gradient.shift(row, step);
                objective += step * (slope + 0.5 * step * curvature);
                (*alpha, slack) = (moved, f64::max(slack + step, 0.0));
            }
        }
        if objective > STALLED * before {
            break;
        }
    }
    gradient.operations()
}

/// Qα, as α changes one row at a time from 0.
trait Gradient {
    fn at(&mut self, row: usize) -> f64;
    fn shift(&mut self, row: usize, step: f64);
    fn operations(&self) -> u64;
}

/// For folded rows: w, from which one inner product gives a row's gradient.
struct Plane<'a> {
    rows: &'a Rows,
    w: Vec<f64>,
    operations: u64,
}

impl<'a> Plane<'a> {
    fn new(rows: &'a Rows) -> Self {
        let last_index = rows.iter().filter_map(|row| row.entries().last()).map(|entry| entry.0);
        Self { rows, w: vec![0.0; last_index.max().unwrap_or(0) as usize + 1], operations: 0 }
    }
}

impl Gradient for Plane<'_> {
    fn at(&mut self, row: usize) -> f64 {
        self.operations += 1;
        self.rows.get(row).entries().map(|(index, x)| self.w[index as usize] * f64::from(x)).sum()
    }

    fn shift(&mut self, row: usize, step: f64) {
        self.operations += 1;
        for (index, x) in self.rows.get(row).entries() {
            self.w[index as usize] += step * f64::from(x);
        }
    }

    fn operations(&self) -> u64 {
        self.operations
    }
}

/// With a kernel: every row's gradient, at one column of Q for each change.
struct Kept<'a> {
    columns: Columns<'a>,
    gradient: Vec<f64>,
}

impl Gradient for Kept<'_> {
    fn at(&mut self, row: usize) -> f64 {
        self.gradient[row]
    }

    fn shift(&mut self, row: usize, step: f64) {
        add_scaled(&mut self.gradient, step, self.columns.of(row));
    }

    fn operations(&self) -> u64 {
        self.columns.operations
    }
}
