//! The vector w, and its arithmetic with dense or sparse rows.

use crate::math::vector;
use crate::svm::dual::Problem;
use crate::svm::rows::Vocabulary;
use crate::svm::{Kind, Layout, Rows};

#[derive(Default)]
pub(super) struct Scratch {
    w: Vec<f64>,
    /// All zeros, except while a sparse row is spread out in it.
    spread: Vec<f64>,
}

pub(super) struct Primal<'a> {
    rows: &'a Rows,
    vocabulary: &'a Vocabulary,
    /// For SVDD, pᵢ over |xᵢ|².
    pull: Option<f64>,
    w: &'a mut [f64],
    spread: &'a mut [f64],
}

impl<'a> Primal<'a> {
    /// Starts at w = 0.
    pub(super) fn new(
        problem: &Problem<'a>,
        vocabulary: &'a Vocabulary,
        scratch: &'a mut Scratch,
    ) -> Self {
        let width = match problem.rows.layout() {
            Layout::Dense(width) => width,
            Layout::Sparse => vocabulary.width(),
        };
        let Scratch { w, spread } = scratch;
        w.clear();
        w.resize(width, 0.0);
        spread.resize(width, 0.0);
        let pull = (problem.params.kind() == Kind::Svdd).then(|| -0.5 * problem.total());
        Self { rows: problem.rows, vocabulary, pull, w, spread }
    }

    pub(super) fn clear(&mut self) {
        self.w.fill(0.0);
    }

    /// |w|².
    pub(super) fn square(&self) -> f64 {
        vector::dot(self.w, self.w)
    }

    /// Adds each (row, scale) to w.
    pub(super) fn add(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        if let Some(matrix) = self.rows.matrix() {
            return vector::add_rows(matrix, terms, self.w);
        }
        for (row, scale) in terms {
            let (columns, values) = self.entries(row);
            for (&column, &value) in columns.iter().zip(values) {
                self.w[column as usize] += scale * f64::from(value);
            }
        }
    }

    /// w·xᵢ + pᵢ for each of `rows`.
    pub(super) fn gradients(&self, rows: &[u32], out: &mut [f64]) {
        if let Some(matrix) = self.rows.matrix() {
            vector::dots(matrix, rows, self.w, out);
        } else {
            for (&row, out) in rows.iter().zip(&mut *out) {
                let (columns, values) = self.entries(row as usize);
                *out = vector::sparse_dot(columns, values, self.w);
            }
        }
        if let Some(pull) = self.pull {
            rows.iter()
                .zip(out)
                .for_each(|(&row, out)| *out += pull * self.rows.square(row as usize));
        }
    }

    /// The squared distance between two rows.
    pub(super) fn distance(&mut self, a: usize, b: usize) -> f64 {
        let rows = self.rows;
        if rows.matrix().is_some() {
            return vector::distance(rows.get(a).values(), rows.get(b).values());
        }
        // Spreading one row out costs less than the branches of a merge.
        let ((columns, values), other) = (self.entries(a), self.entries(b));
        for (&column, &value) in columns.iter().zip(values) {
            self.spread[column as usize] = value.into();
        }
        let dot = vector::sparse_dot(other.0, other.1, self.spread);
        columns.iter().for_each(|&column| self.spread[column as usize] = 0.0);
        let squares = rows.square(a) + rows.square(b);
        let distance = squares - 2.0 * dot;
        if distance > 1e-10 * squares { distance } else { rows.get(a).distance(rows.get(b)) }
    }

    #[inline(always)]
    fn entries(&self, row: usize) -> (&'a [u32], &'a [f32]) {
        (self.vocabulary.columns(row), self.rows.values(row))
    }
}
