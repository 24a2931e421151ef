//! The problem with a kernel, by selective computation (Quix: Fujiwara et al., 2019).
//!
//! Most rows stay at their bound, so solve for the few that may not, and prune the rest. Bounds
//! then say which pruned rows could have changed sides; those that did join the working set, and
//! so on. At the end every row's gradient is made exact, for the last word and for the next solve.

pub(super) mod bounds;
mod gradient;

use super::dual::{self, Bracket, Carried, Problem};
use super::progress::{Progress, Stop};
use super::smo::Smo;
use crate::math::LANES;
use crate::math::select::{Ranking, positions};
use bounds::Interval;
use gradient::Gradient;

/// The rows in a first working set, for each unit of weight. With fewer, more support vectors are missed.
const OUTSKIRTS: f64 = 8.0;

#[derive(Default)]
pub(super) struct Scratch {
    gradient: gradient::Scratch,
    lists: Lists,
}

#[derive(Default)]
struct Lists {
    smo: Smo,
    ranking: Ranking,
    /// The working set, ascending.
    set: Vec<u32>,
    /// The pruned rows that the bounds leave in doubt.
    doubtful: Vec<u32>,
}

struct Quix<'a, 'p> {
    problem: Problem<'a>,
    alpha: &'a mut [f64],
    gradient: Gradient<'a>,
    /// Whether a full check has failed yet.
    is_behind: bool,
    lists: &'a mut Lists,
    progress: &'a mut Progress<'p>,
}

pub(super) fn solve(
    problem: Problem,
    Carried { alpha, gradient, fresh, departed, peak, start }: Carried,
    Scratch { gradient: scratch, lists }: &mut Scratch,
    progress: &mut Progress,
) -> Stop {
    lists.set.clear();
    lists.set.extend(fresh.into_iter().flatten());
    let gradient =
        Gradient::new(problem, (alpha, gradient, &lists.set), (departed, peak), scratch, progress);
    let mut quix = Quix { problem, alpha, gradient, is_behind: false, lists, progress };
    if let Some(start) = start {
        quix.alpha.copy_from_slice(start);
        quix.settle_all();
    }
    if quix.choose_outskirts() {
        quix.round();
    }
    quix.seed();
    loop {
        quix.choose();
        quix.round();
        let (alpha, gradient) = (&*quix.alpha, quix.gradient.settled());
        quix.progress.record(|| problem.objective(alpha, gradient));
        quix.progress.spend(alpha.len());
        let is_optimal = Bracket::over(alpha, gradient).is_closed(problem.tolerance())
            && dual::shortfall(alpha, problem.total()) == 0.0;
        if is_optimal && !quix.progress.is_cancelled() {
            return Stop::Converged;
        }
        if let Some(stop) = quix.progress.interruption() {
            return stop;
        }
        quix.is_behind = true;
    }
}

impl Quix<'_, '_> {
    /// How many rows at each bound a working set takes.
    fn margin(&self) -> usize {
        64 + self.alpha.len() / 100
    }

    fn settle_all(&mut self) {
        self.gradient.follow(self.alpha);
        self.gradient.settle(self.alpha, &[], self.progress);
    }

    /// On a cold start with few support vectors to find, takes the rows that are farthest from a
    /// sample as the working set. Solving those first spares the others all but one product.
    fn choose_outskirts(&mut self) -> bool {
        let (Problem { params, signs, fixed, .. }, total) = (self.problem, self.problem.total());
        let count = (OUTSKIRTS * total) as usize + 2 * self.margin();
        let is_cold = dual::shortfall(self.alpha, total) == total;
        if !(is_cold && params.pruning && signs.is_empty() && fixed.is_empty())
            || count > self.alpha.len() / 3
        {
            return false;
        }
        let (Lists { set, ranking, .. }, guess) =
            (&mut *self.lists, self.gradient.of_sample(self.progress));
        dual::pour(total, self.alpha, guess, ranking);
        let least = ranking.least(
            self.alpha,
            guess,
            |alpha, it| if alpha > 0.0 { f64::MIN } else { it },
            count,
        );
        set.clear();
        set.extend(least.iter().map(|row| row.place));
        set.sort_unstable();
        true
    }

    /// While more weight is missing than a working set can take, gives it in batches to the rows
    /// of lowest kernel sum (Algorithm 1, with full weights).
    fn seed(&mut self) {
        let total = self.problem.total();
        let batch = (total as usize / 8).max(2 * LANES).next_multiple_of(LANES) as f64;
        loop {
            let missing = dual::shortfall(self.alpha, total);
            if missing.abs() <= (self.margin() / 2) as f64 || self.progress.is_cancelled() {
                return;
            }
            let amount = missing.clamp(-batch, batch);
            dual::pour(amount, self.alpha, self.gradient.settled(), &mut self.lists.ranking);
            self.settle_all();
        }
    }

    /// Solves the working set, until no row in doubt is on the wrong side.
    fn round(&mut self) {
        self.gradient.follow(self.alpha);
        self.gradient.update(&self.lists.set, self.progress);
        loop {
            let Lists { smo, set, .. } = &mut *self.lists;
            let missing = dual::shortfall(self.alpha, self.problem.total());
            let task = (&set[..], missing, self.problem.tolerance());
            let bracket = smo.solve(
                &self.problem,
                task,
                (self.alpha, self.gradient.current()),
                self.progress,
            );
            self.progress.pruned_rows = self.alpha.len() - set.len();
            self.gradient.follow(self.alpha);
            if !self.widen(bracket) {
                break;
            }
        }
        let Lists { set, doubtful, .. } = &mut *self.lists;
        set.append(doubtful);
        set.sort();
        self.gradient.settle(self.alpha, set, self.progress);
    }

    /// Definition 2, by rank. After a slide the settled gradient is that of the old optimum,
    /// which foretells the new one better than the gradient of what is left of it.
    fn choose(&mut self) {
        let margin = self.margin();
        let Lists { set, ranking, .. } = &mut *self.lists;
        if !self.problem.params.pruning {
            self.problem.open_rows(set);
            self.problem.fixed = &[];
            return;
        }
        // The more rows lie on the boundary, the more are close to it.
        positions(self.alpha, self.alpha, |alpha, _| dual::is_free(alpha), set);
        let count = margin + if self.is_behind { set.len() } else { set.len() / 4 };
        let gradient = self.problem.hide_fixed(self.alpha, self.gradient.settled());
        dual::likely_movers((count, count), self.alpha, &gradient, ranking, set);
        self.problem.fixed = &[];
    }

    /// Lemma 3 and Definition 3: adds to the working set the pruned rows that are on the wrong side
    /// of its `bracket`, and says whether there were any. If too many are in doubt to be worth a
    /// separate look, they are left to the full check.
    fn widen(&mut self, bracket: Bracket) -> bool {
        let Lists { set, doubtful, .. } = &mut *self.lists;
        let (problem, alpha) = (&self.problem, &*self.alpha);
        doubtful.clear();
        if !problem.signs.is_empty() || self.progress.interruption().is_some() {
            return false;
        }
        let (bounds, settled) = (self.gradient.bounds(alpha), self.gradient.settled());
        // A row is safe if its settled gradient clears the bracket by more than it can have moved.
        let padded = |(least, greatest): Interval| Bracket {
            low: bracket.low - greatest,
            high: bracket.high - least,
        };
        let widest = padded(bounds.widest());
        positions(alpha, settled, move |alpha, gradient| !widest.clears(alpha, gradient), doubtful);
        if doubtful.len().saturating_sub(set.len()) > alpha.len() / 2 {
            doubtful.clear();
            return false;
        }
        let mut members = set.iter().copied().peekable();
        doubtful.retain(|&row| {
            while members.next_if(|&member| member < row).is_some() {}
            let (at, is_member) = (row as usize, members.peek() == Some(&row));
            !is_member && !padded(bounds.of(problem.rows.square(at))).clears(alpha[at], settled[at])
        });

        self.gradient.update(doubtful, self.progress);
        let (current, before) = (self.gradient.current(), set.len());
        let is_wrong = |row: &mut u32| {
            !bracket.admits(alpha[*row as usize], current[*row as usize], problem.tolerance())
        };
        set.extend(doubtful.extract_if(.., is_wrong));
        set.sort();
        set.len() > before
    }
}
