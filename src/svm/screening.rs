//! Safe screening along ν (SRBO: Yang, Chen, Zhang, Xu, Shi and Zhao).
//!
//! Let a be the last solution, scaled to the new Σα, and g its gradient. For any feasible a + δ,
//! the variational inequality puts the next w in a ball around the w of a + δ/2, of squared radius
//!
//! r = ¼ δᵀQδ + gᵀ(a + δ) - min gᵀα, the minimum being over all feasible α.
//!
//! The paper has gᵀa in place of that minimum, which takes an exact last solution and is never
//! tighter. The ball bounds every row's gradient, and those bound ρ; a row that is surely on one
//! side of ρ is fixed at 0 or 1. The kernel must be positive semidefinite.

use std::sync::atomic::AtomicBool;

use super::dual::{self, Problem, pair_step};
use super::panel::Panel;
use super::{Error, Kernel, Report, Sliding, Start, Workspace};
use crate::math::select::Ranking;

/// The budget for improving δ: rows at each bound, beside those that take the new weight, and steps.
const SPARE_ROWS: usize = 32;
const SPARE_STEPS: usize = 16;
/// δ is left as it is if improving it would cost more than so many passes over the rows.
const AFFORDABLE_PASSES: usize = 8;

/// The relative error of a gradient, whose kernel values may be single precision.
const ROUNDING: f64 = 1e-7;

/// Moves a solved window to a greater `nu`. Also returns the α, by slot, that screening foresaw.
pub(crate) fn solve_screened(
    window: &mut Sliding,
    nu: f64,
    workspace: &mut Workspace,
    cancel: &AtomicBool,
) -> Result<(Report, Vec<Option<f64>>), Error> {
    let old_total = window.problem().total();
    window.set_nu(nu)?;
    let problem = window.problem();
    let last = Point { alpha: window.alpha(), gradient: window.gradient() };
    let growth = problem.total() / old_total;
    let scale = |values: &[f64]| values.iter().map(|value| growth * value).collect::<Vec<_>>();
    let (scaled_alpha, scaled_gradient) = (scale(last.alpha), scale(last.gradient));
    let (guess, guess_operations) = feasible_guess(&problem, last, growth);

    // The solver keeps the gradient at the guess, so the ball's centre costs no product of its own.
    let start = Start { alpha: Some(&guess), steps: Some(0), ..Start::default() };
    let probe = window.solve_from(start, workspace, cancel);
    let scaled = Point { alpha: &scaled_alpha, gradient: &scaled_gradient };
    let guess = Point { alpha: window.alpha(), gradient: window.gradient() };
    let foreseen = screen(&window.problem(), scaled, guess);

    let fixed: Vec<_> = foreseen.iter().map(Option::is_some).collect();
    let alpha: Vec<_> = foreseen.iter().zip(guess.alpha).map(|(f, &a)| f.unwrap_or(a)).collect();
    let start = Start { alpha: Some(&alpha), fixed: &fixed, steps: None };
    let mut report = window.solve_from(start, workspace, cancel);
    report.operations += guess_operations + probe.operations;
    Ok((report, foreseen))
}

#[derive(Clone, Copy)]
struct Point<'a> {
    alpha: &'a [f64],
    gradient: &'a [f64],
}

/// The lower level (equations 18 and 27): a + δ with a small r, and the operations that it took.
///
/// The new weight goes to the rows nearest the boundary, and a few pair steps among those then
/// lower r, whose gradient is the mean of the gradients at a and at a + δ.
fn feasible_guess(problem: &Problem, last: Point, growth: f64) -> (Vec<f64>, u64) {
    let (mut guess, mut ranking, mut set) = (last.alpha.to_vec(), Ranking::default(), Vec::new());
    let missing = dual::shortfall(&guess, problem.total());
    let counts = (missing.ceil() as usize + SPARE_ROWS, SPARE_ROWS);
    dual::likely_movers(counts, last.alpha, last.gradient, &mut ranking, &mut set);
    dual::pour(missing, &mut guess, last.gradient, &mut ranking);

    let changed: Vec<_> = (0..guess.len()).filter(|&row| guess[row] != last.alpha[row]).collect();
    // A linear solve is itself only a pass or two.
    let passes = if problem.params.kernel() == Kernel::Linear { 1 } else { AFFORDABLE_PASSES };
    if set.len() * (changed.len() + 2 * SPARE_STEPS) > passes * guess.len() {
        return (guess, 0);
    }

    let set: Vec<_> = set.into_iter().map(|row| row as usize).collect();
    let mut columns = Columns::new(problem, set.iter().copied());
    let drift = |row| (1.0 - 1.0 / growth) * problem.linear_term(row);
    let mut slopes: Vec<_> =
        set.iter().map(|&row| (1.0 + growth) * last.gradient[row] + drift(row)).collect();
    for row in changed {
        add_scaled(&mut slopes, guess[row] - last.alpha[row], columns.of(row));
    }
    for _ in 0..SPARE_STEPS {
        let by_slope = |a: &usize, b: &usize| slopes[*a].total_cmp(&slopes[*b]);
        let rising = (0..set.len()).filter(|&at| guess[set[at]] < 1.0).min_by(by_slope);
        let falling = (0..set.len()).filter(|&at| guess[set[at]] > 0.0).max_by(by_slope);
        let Some((up, down)) = rising.zip(falling).filter(|&(up, down)| slopes[up] < slopes[down])
        else {
            break;
        };
        let mut change = columns.of(set[up]).to_vec();
        add_scaled(&mut change, -1.0, columns.of(set[down]));
        let (slope, curvature) = (slopes[down] - slopes[up], change[up] - change[down]);
        let step = pair_step(&mut guess, (set[up], set[down]), slope, curvature);
        add_scaled(&mut slopes, step, &change);
    }
    (guess, columns.operations)
}

/// The upper level (Corollary 3): each row's α at the optimum, where the ball settles it.
fn screen(problem: &Problem, scaled: Point, guess: Point) -> Vec<Option<f64>> {
    let (len, total) = (guess.alpha.len(), problem.total());
    let mut cheapest = vec![0.0; len];
    dual::pour(total, &mut cheapest, scaled.gradient, &mut Ranking::default());
    // Under SVDD a small gradient can be the difference of two large terms.
    let error = |row: usize| ROUNDING * (guess.gradient[row].abs() - problem.linear_term(row));
    let term = |row: usize| {
        let delta = guess.alpha[row] - scaled.alpha[row];
        let excess = guess.alpha[row] - cheapest[row];
        0.25 * delta * (guess.gradient[row] - scaled.gradient[row])
            + excess * scaled.gradient[row]
            + (delta.abs() + excess.abs()) * error(row)
    };
    let square_radius = (0..len).map(term).sum::<f64>().max(0.0);
    let bounds = |row: usize| {
        let centre = 0.5 * (scaled.gradient[row] + guess.gradient[row]);
        // The tolerance keeps a row that the solver may leave on either side out of both.
        let reach = (square_radius * problem.diagonal(row)).sqrt() + problem.tolerance();
        (centre - reach - error(row), centre + reach + error(row))
    };
    let (lower, upper): (Vec<_>, Vec<_>) = (0..len).map(bounds).unzip();

    // At most Σα rows lie below ρ, and at least as many at or below it.
    let least_rho = order_statistic(&lower, (total.ceil() as usize).saturating_sub(1));
    let greatest_rho = order_statistic(&upper, total as usize);
    let side = |(lower, upper): (f64, f64)| {
        (lower > greatest_rho).then_some(0.0).or((upper < least_rho).then_some(1.0))
    };
    lower.into_iter().zip(upper).map(side).collect()
}

/// The value at `rank`, from 0, in ascending order.
fn order_statistic(values: &[f64], rank: usize) -> f64 {
    *values.to_vec().select_nth_unstable_by(rank.min(values.len() - 1), f64::total_cmp).1
}

pub(super) fn add_scaled(sums: &mut [f64], scale: f64, terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += scale * term);
}

/// Columns of Q over some of the rows, one at a time.
pub(super) struct Columns<'a> {
    problem: &'a Problem<'a>,
    /// Weighted by the rows' signs.
    panel: Panel,
    column: Vec<f64>,
    pub operations: u64,
}

impl<'a> Columns<'a> {
    pub(super) fn new(problem: &'a Problem, set: impl Iterator<Item = usize> + Clone) -> Self {
        let (rows, mut panel) = (problem.rows, Panel::default());
        let members = set.map(|row| (rows, row, problem.sign(row)));
        panel.fill(problem.params.kernel(), rows.layout(), members);
        Self { problem, column: vec![0.0; panel.padded_len()], panel, operations: 0 }
    }

    pub(super) fn of(&mut self, row: usize) -> &[f64] {
        let Self { problem, panel, column, operations } = self;
        panel.values(problem.rows.get(row), problem.rows.square(row), column);
        let (own_sign, bias) = (problem.sign(row), problem.bias());
        for (value, sign) in column.iter_mut().zip(panel.weights()) {
            *value = sign * own_sign * (*value + bias);
        }
        *operations += panel.len() as u64;
        &column[..panel.len()]
    }
}
