//! Cyclic outside, greedy inside: Algorithms 2, 4 and 8.
//!
//! Each cycle deals the shuffled rows into groups, and steps on the most violating pairs of each.
//! Groups of two are cyclic-2cd, groups of four cyclic-4cd-greedy, and groups of a tenth of the
//! rows, with many pairs each, cyclic-greedy-cyclic.

use super::descent::Descent;
use crate::math::Random;
use crate::svm::progress::Stop;

/// Random groups seldom bring the last violators together, and so cannot tell when to stop. The
/// whole gradient is checked this often, in cycles, and its worst pair takes a step.
const CHECK_EVERY: usize = 10;

pub(super) fn descend(
    descent: &mut Descent,
    order: &mut Vec<u32>,
    group: usize,
    share: f64,
) -> Stop {
    let mut random = Random::new(0);
    order.clear();
    order.extend(0..descent.alpha.len() as u32);
    loop {
        let bracket = descent.check_all();
        if descent.is_closed(bracket) {
            return Stop::Converged;
        }
        descent.step_worst_pairs(bracket, 0.0);
        for _ in 0..CHECK_EVERY {
            if let Some(stop) = descent.interruption() {
                return stop;
            }
            random.shuffle(order);
            for rows in order.chunks(group) {
                step_group(descent, rows.iter().copied(), share);
            }
        }
    }
}

/// Views `rows`, and steps on their most violating pairs.
pub(super) fn step_group(
    descent: &mut Descent,
    rows: impl Iterator<Item = u32> + Clone,
    share: f64,
) {
    // Most small groups are all at one bound, which takes no gradient to tell.
    let alphas = || rows.clone().map(|row| descent.alpha[row as usize]);
    if alphas().any(|alpha| alpha < 1.0) && alphas().any(|alpha| alpha > 0.0) {
        descent.view.rows.clear();
        descent.view.rows.extend(rows);
        let bracket = descent.refresh();
        descent.step_worst_pairs(bracket, share);
    }
}
