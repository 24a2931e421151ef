//! Greedy outside, cyclic inside: Algorithm 5, and with shrinking Algorithm 7.
//!
//! One gradient picks many violating pairs, and each gets a step while it still violates. With
//! one pair for each gradient, this is greedy-2cd.

use super::cyclic::step_group;
use super::descent::Descent;
use crate::svm::progress::Stop;

/// The rows in a group of a [`sweep`].
const GROUP: usize = 256;
/// Once shrinking leaves this few rows, SMO finishes them.
const FEW: usize = 256;

/// Starts on the rows in view, and ends only when all rows are optimal.
pub(super) fn descend(
    descent: &mut Descent,
    spare: &mut Vec<u32>,
    share: f64,
    shrinking: bool,
) -> Stop {
    let mut stalls = 0;
    loop {
        let mut bracket = descent.refresh();
        if descent.is_closed(bracket) {
            bracket = descent.check_all();
            if descent.is_closed(bracket) {
                return Stop::Converged;
            }
        }
        if let Some(stop) = descent.interruption() {
            return stop;
        }
        if shrinking {
            descent.shrink(bracket);
            if descent.view.rows.len() <= FEW.min(descent.alpha.len() / 2) {
                descent.solve_view();
                continue;
            }
        }
        descent.step_worst_pairs(bracket, share);
        let active = descent.view.rows.len();
        let is_stalled = active > (4 * GROUP).max(descent.alpha.len() / 4);
        stalls = if is_stalled { stalls + 1 } else { 0 };
        if shrinking && stalls > 1 {
            sweep(descent, spare, share);
        }
    }
}

/// One cycle of Algorithm 8 over the rows in view, for when shrinking does not bite. Then the worst
/// violators tend to be of one kind, so that a few steps overshoot for them all and the rest of
/// the gradient is wasted; groups that each get a fresh gradient have no such trouble.
fn sweep(descent: &mut Descent, active: &mut Vec<u32>, share: f64) {
    std::mem::swap(&mut descent.view.rows, active);
    let groups = (active.len() / GROUP) | 1;
    for group in 0..groups {
        step_group(descent, active[group..].iter().copied().step_by(groups), share);
    }
    std::mem::swap(&mut descent.view.rows, active);
}
