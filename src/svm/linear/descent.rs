//! The moves that the linear methods are made of.

use super::primal::Primal;
use crate::math::select::{Ranking, positions};
use crate::svm::dual::{self, Bracket, Problem, bar, pair_step};
use crate::svm::progress::{Progress, Stop};
use crate::svm::smo::Smo;

/// Some rows, with their α and gradient side by side as of the last refresh.
#[derive(Default)]
pub(super) struct View {
    pub rows: Vec<u32>,
    pub alpha: Vec<f64>,
    pub gradient: Vec<f64>,
    places: Vec<u32>,
    rising: Ranking,
    falling: Ranking,
    smo: Smo,
    /// By row; SMO reads only those in view.
    by_row: Vec<f64>,
}

/// α and w, kept in step, and the rows being worked on.
pub(super) struct Descent<'a, 'p> {
    pub problem: Problem<'a>,
    pub alpha: &'a mut [f64],
    pub primal: Primal<'a>,
    pub view: &'a mut View,
    pub progress: &'a mut Progress<'p>,
}

impl Descent<'_, '_> {
    pub(super) fn is_closed(&self, bracket: Bracket) -> bool {
        bracket.is_closed(self.problem.tolerance())
    }

    pub(super) fn interruption(&self) -> Option<Stop> {
        self.progress.interruption()
    }

    pub(super) fn view_all(&mut self) {
        self.view.rows.clear();
        self.view.rows.extend(0..self.alpha.len() as u32);
    }

    /// Views the rows that `gradient` says are likeliest to move, so many from 0 and from 1.
    pub(super) fn view_movers(&mut self, counts: (usize, usize), gradient: &[f64]) {
        let View { rows, rising, .. } = &mut *self.view;
        dual::likely_movers(counts, self.alpha, gradient, rising, rows);
        self.progress.pruned_rows = self.alpha.len() - rows.len();
    }

    /// Brings the view up to date.
    pub(super) fn refresh(&mut self) -> Bracket {
        let View { rows, alpha, .. } = &mut *self.view;
        alpha.clear();
        alpha.extend(rows.iter().map(|&row| self.alpha[row as usize]));
        self.refresh_gradient()
    }

    /// Views every row, up to date.
    pub(super) fn refresh_all(&mut self) -> Bracket {
        self.view_all();
        self.alpha[..].clone_into(&mut self.view.alpha);
        self.refresh_gradient()
    }

    fn refresh_gradient(&mut self) -> Bracket {
        let View { rows, alpha, gradient, .. } = &mut *self.view;
        gradient.resize(rows.len(), 0.0);
        self.problem
            .in_parallel(0, (rows, 1), gradient, |rows, out| self.primal.gradients(rows, out));
        self.progress.count(rows.len());
        Bracket::over(alpha, gradient)
    }

    /// The check that has the last word: every row, against a w free of accumulated rounding.
    pub(super) fn check_all(&mut self) -> Bracket {
        self.rebuild();
        self.progress.spend(self.alpha.len());
        self.refresh_all()
    }

    /// Sums w from α.
    pub(super) fn rebuild(&mut self) {
        let support = &mut self.view.places;
        positions(self.alpha, self.alpha, |alpha, _| alpha > 0.0, support);
        self.primal.clear();
        self.primal.add(support.iter().map(|&row| (row as usize, self.alpha[row as usize])));
        self.progress.count(support.len());
    }

    /// Makes Σα what it should be, as far as the rows of a fresh view have room.
    pub(super) fn restore_total(&mut self) {
        let View { rows, alpha, gradient, rising, .. } = &mut *self.view;
        dual::pour(dual::shortfall(self.alpha, self.problem.total()), alpha, gradient, rising);
        let changes = rows.iter().zip(&*alpha).filter_map(|(&row, &poured)| {
            let change = poured - std::mem::replace(&mut self.alpha[row as usize], poured);
            (change != 0.0).then_some((row as usize, change))
        });
        self.primal.add(changes.inspect(|_| self.progress.count(1)));
    }

    /// Drops from a fresh view the rows that are in no violating pair (equation 10.22).
    pub(super) fn shrink(&mut self, bracket: Bracket) {
        let View { rows, alpha, gradient, places, .. } = &mut *self.view;
        positions(alpha, gradient, move |alpha, gradient| !bracket.clears(alpha, gradient), places);
        if places.len() < rows.len() {
            for (to, &from) in places.iter().enumerate() {
                let from = from as usize;
                (rows[to], alpha[to], gradient[to]) = (rows[from], alpha[from], gradient[from]);
            }
            rows.truncate(places.len());
            alpha.truncate(places.len());
            gradient.truncate(places.len());
        }
        self.progress.pruned_rows = self.alpha.len() - rows.len();
    }

    /// Solves for the rows of a fresh view by SMO. Among a few rows, a step on cached inner
    /// products costs far less than a new gradient and its ranking.
    pub(super) fn solve_view(&mut self) {
        let Self { problem, primal, progress, .. } = self;
        let View { rows, alpha, gradient, smo, by_row, .. } = &mut *self.view;
        by_row.resize(self.alpha.len(), 0.0);
        rows.iter().zip(&*gradient).for_each(|(&row, &gradient)| by_row[row as usize] = gradient);
        // A little past the tolerance, so that the rounding of w does not reopen the gap.
        smo.solve(problem, (rows, 0.0, 0.9 * problem.tolerance()), (self.alpha, by_row), progress);
        let changes = rows
            .iter()
            .zip(&*alpha)
            .map(|(&row, old)| (row as usize, self.alpha[row as usize] - old));
        primal.add(changes.filter(|change| change.1 != 0.0).inspect(|_| progress.count(1)));
        progress.spend(rows.len());
        self.record();
    }

    /// Steps on the most violating pairs of a fresh view (equation 3.18): a `share` of the
    /// number of its rows, and at least one.
    pub(super) fn step_worst_pairs(&mut self, Bracket { low, high }: Bracket, share: f64) {
        let Self { primal, progress, .. } = self;
        let View { rows, alpha, gradient, rising, falling, .. } = &mut *self.view;
        let pairs = ((share * rows.len() as f64) as usize).max(1);
        let pairs =
            falling.least(alpha, gradient, |a, g| bar((a > 0.0) & (g > low)) - g, pairs).len();
        rising.least(alpha, gradient, |a, g| bar((a < 1.0) & (g < high)) + g, pairs);

        for (rank, (up, down)) in rising.sorted().iter().zip(falling.sorted()).enumerate() {
            let mut slope = -down.key() - up.key();
            if slope <= 0.0 {
                break;
            }
            let (up, down) = (rows[up.place as usize], rows[down.place as usize]);
            // The view is true until the first step is taken.
            if rank > 0 {
                let mut now = [0.0; 2];
                primal.gradients(&[up, down], &mut now);
                progress.count(2);
                slope = now[1] - now[0];
            }
            let pair @ (up, down) = (up as usize, down as usize);
            if slope > 0.0 {
                let step = pair_step(self.alpha, pair, slope, primal.distance(up, down));
                primal.add([(up, step), (down, -step)].into_iter());
                progress.count(3);
            }
            progress.spend(1);
        }
        self.record();
    }

    pub(super) fn record(&mut self) {
        self.progress.record(|| 0.5 * self.primal.square() + self.problem.linear_part(self.alpha));
    }
}
