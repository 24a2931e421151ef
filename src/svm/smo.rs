//! The problem over a working set of rows, by sequential minimal optimisation with second-order
//! selection (Fan, Chen and Lin, 2005).
//!
//! Each step raises the row of least gradient, at the cost of the row that promises the greatest
//! fall in the objective. Columns of Q span only the working set, and are computed on demand.

use super::dual::{self, Bracket, LEAST_CURVATURE, Problem, bar, pair_step};
use super::panel::Panel;
use super::progress::Progress;
use crate::math::scan;
use crate::math::select::Ranking;

const ABSENT: u32 = u32::MAX;

/// The most that the cache may take for a window of so many `rows`: little for a small one, so that
/// the daemon stays small. It takes only what the columns in use need, which is seldom as much.
pub(crate) fn usual_cache_bytes(rows: usize) -> usize {
    if rows <= 2048 { 8 << 20 } else { 256 << 20 }
}

/// A value for each row of the working set, padded to whole blocks with rows that cannot move.
#[derive(Default)]
pub(super) struct Smo {
    alpha: Vec<f64>,
    gradient: Vec<f64>,
    diagonal: Vec<f64>,
    rise_bars: Vec<f64>,
    fall_bars: Vec<f64>,
    columns: Columns,
    ranking: Ranking,
}

impl Smo {
    /// Gives the rows of `set` the weight that Σα is `missing`, and optimises them to within
    /// `tolerance`, keeping their gradients up to date.
    pub(super) fn solve(
        &mut self,
        problem: &Problem,
        (set, missing, tolerance): (&[u32], f64, f64),
        (alpha, gradient): (&mut [f64], &mut [f64]),
        progress: &mut Progress,
    ) -> Bracket {
        self.columns.reset(problem, set, progress.cache_bytes);
        let len = self.columns.panel.padded_len();
        let rows = || set.iter().map(|&row| row as usize);
        pad(&mut self.alpha, rows().map(|row| alpha[row]), len, 0.0);
        pad(&mut self.gradient, rows().map(|row| gradient[row]), len, 0.0);
        pad(&mut self.diagonal, rows().map(|row| problem.diagonal(row)), len, 0.0);
        dual::pour(
            missing,
            &mut self.alpha[..set.len()],
            &self.gradient[..set.len()],
            &mut self.ranking,
        );
        for (at, row) in rows().enumerate() {
            let change = self.alpha[at] - alpha[row];
            if change != 0.0 {
                let place = self.columns.load(problem, set, at, None, progress);
                let column = self.columns.get(place);
                self.gradient.iter_mut().zip(column).for_each(|(g, q)| *g += change * q);
            }
        }
        let alphas = || self.alpha[..set.len()].iter();
        pad(&mut self.rise_bars, alphas().map(|&alpha| bar(alpha < 1.0)), len, bar(false));
        pad(&mut self.fall_bars, alphas().map(|&alpha| bar(alpha > 0.0)), len, bar(false));

        let bracket = self.descend(problem, set, tolerance, progress);

        for (at, &row) in set.iter().enumerate() {
            (alpha[row as usize], gradient[row as usize]) = (self.alpha[at], self.gradient[at]);
        }
        bracket
    }

    fn descend(
        &mut self,
        problem: &Problem,
        set: &[u32],
        tolerance: f64,
        progress: &mut Progress,
    ) -> Bracket {
        let Self { alpha, gradient, diagonal, rise_bars, fall_bars, columns, .. } = self;
        let mut shift = (0.0, &diagonal[..], &diagonal[..]);
        loop {
            let (rising, low, high) =
                scan::shift_and_bracket(gradient, shift, (rise_bars, fall_bars));
            let bracket = Bracket { low, high };
            if bracket.is_closed(tolerance) || progress.interruption().is_some() {
                return bracket;
            }
            let plus = columns.load(problem, set, rising, None, progress);
            let column = columns.get(plus);
            let falling = scan::best_partner(
                rising,
                gradient,
                (column, diagonal),
                fall_bars,
                LEAST_CURVATURE,
            );
            let slope = gradient[falling] - gradient[rising];
            let curvature = diagonal[rising] + diagonal[falling] - 2.0 * column[falling];
            let step = pair_step(alpha, (rising, falling), slope, curvature);
            for at in [rising, falling] {
                (rise_bars[at], fall_bars[at]) = (bar(alpha[at] < 1.0), bar(alpha[at] > 0.0));
            }
            let minus = columns.load(problem, set, falling, Some(plus), progress);
            shift = (step, columns.get(plus), columns.get(minus));
            progress.spend(1);
        }
    }
}

fn pad(out: &mut Vec<f64>, values: impl Iterator<Item = f64>, len: usize, padding: f64) {
    out.clear();
    out.extend(values);
    out.resize(len, padding);
}

/// A first-in, first-out cache of columns of Q.
#[derive(Default)]
struct Columns {
    /// The working set, weighted by its signs.
    panel: Panel,
    values: Vec<f64>,
    /// For each row of the set, the place of its column.
    places: Vec<u32>,
    /// For each place, the row whose column it holds.
    owners: Vec<u32>,
    capacity: usize,
    loads: usize,
}

impl Columns {
    fn reset(&mut self, problem: &Problem, set: &[u32], bytes: usize) {
        let Problem { rows, params, .. } = *problem;
        let members = set.iter().map(|&row| (rows, row as usize, problem.sign(row as usize)));
        self.panel.fill(params.kernel(), rows.layout(), members);
        self.capacity = (bytes / size_of::<f64>() / self.panel.padded_len().max(1)).max(2);
        self.places.clear();
        self.places.resize(set.len(), ABSENT);
        self.owners.clear();
        self.loads = 0;
    }

    fn get(&self, place: usize) -> &[f64] {
        let len = self.panel.padded_len();
        &self.values[place * len..][..len]
    }

    /// The place of the column of `set[at]`, which is computed if need be, but never over `keep`.
    fn load(
        &mut self,
        problem: &Problem,
        set: &[u32],
        at: usize,
        keep: Option<usize>,
        progress: &mut Progress,
    ) -> usize {
        if self.places[at] != ABSENT {
            return self.places[at] as usize;
        }
        self.loads += usize::from(keep == Some(self.loads % self.capacity));
        let place = self.loads % self.capacity;
        self.loads += 1;
        match self.owners.get_mut(place) {
            Some(owner) => self.places[std::mem::replace(owner, at as u32) as usize] = ABSENT,
            None => self.owners.push(at as u32),
        }
        self.places[at] = place as u32;

        let (len, row) = (self.panel.padded_len(), set[at] as usize);
        self.values.resize(self.values.len().max((place + 1) * len), 0.0);
        let column = &mut self.values[place * len..][..len];
        self.panel.values(problem.rows.get(row), problem.rows.square(row), column);
        if !problem.signs.is_empty() {
            for (value, sign) in column.iter_mut().zip(self.panel.weights()) {
                *value = sign * problem.sign(row) * (*value + problem.bias());
            }
        }
        progress.count(set.len());
        place
    }
}
