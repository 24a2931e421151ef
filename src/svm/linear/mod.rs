//! The problem with the linear kernel, by dual coordinate descent (Chou, Lin and Lin, 2020).
//!
//! With w = Σ αᵢxᵢ at hand, one row's gradient costs one inner product, and a pair step a few.
//! The whole gradient is the expensive part, and the methods differ in how they spend it.

mod cyclic;
mod descent;
mod greedy;
mod primal;

use std::ops::Range;

use super::LinearSolver;
use super::dual::{self, Carried, Problem};
use super::progress::{Progress, Stop};
use super::rows::Vocabulary;
use descent::{Descent, View};
use primal::Primal;

/// The rows whose mean stands in for w at a cold start.
const SAMPLE: usize = 64;

#[derive(Default)]
pub(super) struct Scratch {
    primal: primal::Scratch,
    view: View,
    order: Vec<u32>,
}

pub(super) fn solve(
    problem: Problem,
    Carried { alpha, gradient, fresh, start, .. }: Carried,
    vocabulary: &Vocabulary,
    Scratch { primal, view, order }: &mut Scratch,
    progress: &mut Progress,
) -> Stop {
    if let Some(start) = start {
        alpha.copy_from_slice(start);
    }
    let primal = Primal::new(&problem, vocabulary, primal);
    let descent = &mut Descent { problem, alpha, primal, view, progress };
    let params = problem.params;
    let (share, tenth) = (params.pair_share, (problem.rows.len() / 10).max(2));
    let shrinking = params.shrinking && params.solver == LinearSolver::GreedyRCyclic;
    begin(descent, gradient, fresh, shrinking);
    descent.record();
    let stop = match params.solver {
        LinearSolver::GreedyRCyclic => greedy::descend(descent, order, share, shrinking),
        LinearSolver::Greedy2cd => greedy::descend(descent, order, 0.0, false),
        LinearSolver::Cyclic2cd => cyclic::descend(descent, order, 2, 0.0),
        LinearSolver::Cyclic4cdGreedy => cyclic::descend(descent, order, 4, 0.0),
        LinearSolver::CyclicGreedyCyclic => cyclic::descend(descent, order, tenth, share),
    };
    if stop != Stop::Converged {
        descent.check_all();
    }
    gradient.copy_from_slice(&descent.view.gradient);
    stop
}

/// Makes α feasible and w its sum, and views the rows to work on first.
fn begin(descent: &mut Descent, gradient: &mut [f64], fresh: [Range<u32>; 2], shrinking: bool) {
    let (len, total) = (gradient.len(), descent.problem.total());
    let missing = dual::shortfall(descent.alpha, total);
    let arrivals = fresh[0].len() + fresh[1].len();
    if missing == total {
        // The rows furthest from the mean are a better start than the paper's first νl.
        let sample = (0..len).step_by(len.div_ceil(SAMPLE).max(1));
        let weight = total / sample.len() as f64;
        descent.progress.count(sample.len());
        descent.primal.add(sample.map(|row| (row, weight)));
        descent.refresh_all();
        descent.restore_total();
        return descent.rebuild();
    }

    descent.rebuild();
    if !descent.problem.fixed.is_empty() {
        descent.problem.open_rows(&mut descent.view.rows);
    } else if shrinking && arrivals < len {
        // Start shrunk to the new rows, and the old ones that were close to the boundary.
        fresh.into_iter().flatten().for_each(|row| gradient[row as usize] = f64::MIN);
        let margin = 32 + len / 64 + missing.abs() as usize;
        descent.view_movers((margin + arrivals, margin), gradient);
    } else {
        descent.view_all();
    }
    while dual::shortfall(descent.alpha, total) != 0.0 {
        descent.refresh();
        descent.restore_total();
        if dual::shortfall(descent.alpha, total) != 0.0 {
            descent.view_all();
        }
    }
}
