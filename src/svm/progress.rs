//! The work that a solve has done, and why it stopped.

use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

/// Why a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stop {
    /// The optimality conditions hold over all rows.
    Converged,
    /// The steps ran out. The model is usable, and the next solve goes on from it.
    OutOfBudget,
    /// The caller gave up. Solve again before taking a model.
    Cancelled,
}

/// The outcome of a solve, in LIBSVM's scale: each α in [0, 1], summing to ν times the rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub stop: Stop,
    /// The rows in the problem.
    pub rows: usize,
    /// The dual objective.
    pub objective: f64,
    /// The offset of the decision function.
    pub rho: f64,
    /// The rows with α above 0.
    pub support_vectors: usize,
    /// The worst violation of the optimality conditions by any pair of rows.
    pub kkt_gap: f64,
    /// Passes over one row: inner products, kernel values and updates of w.
    pub operations: u64,
    /// The rows that the solver had set aside when it took its last step.
    pub pruned_rows: usize,
}

/// Counts the work of one solve against its budget.
pub(super) struct Progress<'a> {
    pub operations: u64,
    pub pruned_rows: usize,
    pub steps_left: u64,
    /// The most that cached kernel values may take. It affects the time, never the result.
    pub cache_bytes: usize,
    pub cancel: &'a AtomicBool,
    pub has_spare_core: &'a AtomicBool,
    pub trace: Option<&'a mut Vec<(u64, f64)>>,
}

impl Progress<'_> {
    pub(super) fn count(&mut self, operations: usize) {
        self.operations += operations as u64;
    }

    /// Takes from the budget: one for a pair step, and one a row for a check of all the rows.
    pub(super) fn spend(&mut self, steps: usize) {
        self.steps_left = self.steps_left.saturating_sub(steps as u64);
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }

    /// The threads that can be had now beside those of the parameters. No result depends on it.
    pub(super) fn spare_threads(&self) -> usize {
        self.has_spare_core.load(Ordering::Relaxed).into()
    }

    /// Why the solve must end now, if it must.
    pub(super) fn interruption(&self) -> Option<Stop> {
        if self.is_cancelled() {
            Some(Stop::Cancelled)
        } else {
            (self.steps_left == 0).then_some(Stop::OutOfBudget)
        }
    }

    /// Adds a point to the trace, if there is one and the work has grown by a hundredth.
    pub(super) fn record(&mut self, objective: impl FnOnce() -> f64) {
        if let Some(trace) = &mut self.trace
            && trace.last().is_none_or(|&(last, _)| self.operations > last + last / 100)
        {
            trace.push((self.operations, objective()));
        }
    }
}
