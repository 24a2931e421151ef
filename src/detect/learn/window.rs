//! The samples that a model is fitted to, and the solver state that is carried from fit to fit.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use super::precision::Precision;
use super::resting::Resting;
use super::{Calibration, FittedModel, Recipe};
use crate::detect::prepare::{Profile, Scaler};
use crate::detect::samples::{Past, Samples, Shape};
use crate::svm::{self, Layout, Report, Sliding, Start, Stop, Workspace};

/// The window is measured again once one part in this many is new.
const MEASUREMENTS_PER_WINDOW: usize = 8;

/// The pair steps that a retrain may take, for each row and for ten more.
const STEPS_PER_ROW: u64 = 2000;
/// What makes one solve run out of steps, such as features of very unlike sizes, is still there at
/// the next. So the following ones get only a few times what a solve usually takes.
const PROBATION: u8 = 16;
const SHORT_STEPS_PER_ROW: u64 = 20;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Window {
    /// In the user's units, so that it can be scaled again.
    samples: Samples,
    profile: Arc<Profile>,
    /// Rows admitted since `profile` was measured.
    unmeasured: usize,
    solver: Option<Solver>,
    /// The solves that must converge in a row, on a short budget, before it has the whole one again.
    #[serde(default)]
    probation: u8,
    #[serde(default)]
    precision: Precision,
    /// If so, `samples` lacks its values and the solver its α.
    #[serde(default)]
    resting: Option<Resting>,
}

/// How much a window holds, which decides the memory of a sparse one.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Load {
    pub rows: u64,
    /// The values in all the rows.
    pub entries: u64,
    /// The sparse indices in use.
    pub distinct: u64,
}

/// The window as the solver sees it.
#[derive(Clone, Serialize, Deserialize)]
struct Solver {
    recipe: Recipe,
    scaler: Arc<Scaler>,
    sliding: Sliding,
}

impl Window {
    pub(crate) fn new(shape: Shape) -> Self {
        Self::of(Samples::new(shape), Precision::single(shape.widths().0))
    }

    /// A window that has yet to be fitted.
    fn of(samples: Samples, precision: Precision) -> Self {
        let (profile, unmeasured, solver, probation, resting) = Default::default();
        Self { samples, profile, unmeasured, solver, probation, precision, resting }
    }

    /// A window of other features, which has yet to be fitted: number `i` was `old_places[i]`, or is
    /// new, and the last have had the `pasts`.
    pub(super) fn rearranged(
        mut self,
        shape: Shape,
        old_places: &[Option<usize>],
        pasts: &[Past],
    ) -> Self {
        if self.is_empty() {
            return Self::new(shape);
        }
        self.wake();
        Self::of(
            self.samples.rearranged_with(shape, old_places, pasts),
            self.precision.rearranged(old_places),
        )
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.samples.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.samples.len()
    }

    /// Drops up to `count` of the newest dense rows. Enough stay to fit a model to.
    pub(super) fn retract(&mut self, count: usize) {
        if count > 0 && self.samples.shape() != Shape::Sparse {
            self.wake();
            self.samples.drop_newest(count.min(self.len() - self.len().div_ceil(4)));
            self.solver = None;
        }
    }

    /// An estimate of the load after sliding over `fresh`, in a window of up to `limit` rows.
    pub(super) fn load_with(&self, fresh: &Samples, limit: usize) -> Load {
        let kept = self.samples.len().min(limit.saturating_sub(fresh.len()));
        let entries = self.samples.entries_in_newest(kept) + fresh.entries_in_newest(fresh.len());
        let distinct = self.profile.indices.len() * entries
            / self.samples.entries_in_newest(self.samples.len()).max(1);
        Load {
            rows: (kept + fresh.len()) as u64,
            entries: entries as u64,
            distinct: distinct as u64,
        }
    }

    /// Slides the window over `fresh`, and solves from the previous solution. A fit that is
    /// cancelled or not finite gives no model.
    pub(crate) fn retrain(
        &mut self,
        fresh: &mut Samples,
        recipe: Recipe,
        workspace: &mut Workspace,
        cancel: &AtomicBool,
    ) -> Option<(Report, Option<FittedModel>)> {
        self.wake();
        self.precision.round(fresh);
        let mut solver = self.absorb(fresh, recipe).ok()?;
        let per_row = if self.probation > 0 { SHORT_STEPS_PER_ROW } else { STEPS_PER_ROW };
        let steps = Some(per_row * (self.len() as u64 + 10));
        let report =
            solver.sliding.solve_from(Start { steps, ..Start::default() }, workspace, cancel);
        self.probation = match report.stop {
            Stop::OutOfBudget => PROBATION,
            _ => self.probation.saturating_sub(1),
        };
        let fitted = (report.stop != Stop::Cancelled).then(|| solver.fitted(&self.profile));
        if fitted.as_ref().is_some_and(|fitted| !fitted.is_valid(self.samples.shape())) {
            // Whatever spoilt this solution must not be carried into the next.
            return Some((report, None));
        }
        self.solver = Some(solver);
        Some((report, fitted))
    }

    /// Drops what can be rebuilt and packs the rest, for when there are many keys.
    pub(crate) fn compact(&mut self) {
        let Some(Solver { sliding, .. }) = &mut self.solver else { return };
        sliding.release_rows();
        if let (Shape::Dense { features: width @ 1.., .. }, None) =
            (self.samples.shape(), &self.resting)
        {
            let (values, alpha) =
                (self.samples.swap_values(Vec::new()), sliding.swap_alpha(Vec::new()));
            self.resting = Some(Resting::new(&values, width, &alpha));
        }
    }

    pub(super) fn is_resting(&self) -> bool {
        self.resting.is_some()
    }

    /// The very model that the last retrain gave, made again from a resting window.
    pub(super) fn model(&self) -> Option<FittedModel> {
        let mut awake = self.clone();
        awake.wake();
        let mut solver = awake.solver?;
        solver.restore_rows(&awake.samples);
        Some(solver.fitted(&self.profile)).filter(|it| it.is_valid(self.samples.shape()))
    }

    fn wake(&mut self) {
        let Some(resting) = self.resting.take() else { return };
        self.samples.swap_values(resting.values(self.len()));
        if let Some(Solver { sliding, .. }) = &mut self.solver {
            sliding.swap_alpha(resting.alpha(self.samples.len()));
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.samples.bytes()
            + self.resting.as_ref().map_or(0, Resting::bytes)
            + self.solver.as_ref().map_or(0, |solver| solver.sliding.bytes())
    }

    pub(crate) fn is_valid(&self, shape: Shape) -> bool {
        if let Some(resting) = &self.resting {
            return resting.has(self.len()) && {
                let mut awake = self.clone();
                awake.wake();
                awake.is_valid(shape)
            };
        }
        self.samples.is_valid(shape)
            && self.solver.as_ref().is_none_or(|Solver { scaler, sliding, .. }| {
                self.profile.is_valid(shape)
                    && scaler.is_valid()
                    && scaler.shape() == shape
                    && sliding.is_valid()
                    && sliding.layout() == scaler.layout()
                    && sliding.len() == self.samples.len()
            })
    }

    fn absorb(&mut self, fresh: &Samples, recipe: Recipe) -> Result<Solver, svm::Error> {
        let mut solver = self.solver.take().filter(|solver| solver.recipe == recipe);
        if let Some(solver) = solver.as_mut().filter(|solver| !solver.sliding.has_rows()) {
            solver.restore_rows(&self.samples);
        }
        self.samples.slide_over(fresh, recipe.window);

        self.unmeasured += fresh.len();
        let measure =
            solver.is_none() || self.unmeasured * MEASUREMENTS_PER_WINDOW >= self.samples.len();
        if measure {
            self.profile = Arc::new(Profile::measure(&self.samples));
            self.unmeasured = 0;
        }
        let Some(mut solver) = solver else {
            return Solver::cold(&self.samples, &self.profile, recipe);
        };
        solver.push_all(fresh);
        if measure {
            let scaler = Scaler::new(solver.scaler.scale(), self.samples.shape(), &self.profile);
            if solver.scaler.is_outdated_by(&scaler, &self.profile) {
                if scaler.layout() == Layout::Sparse || scaler.layout() != solver.scaler.layout() {
                    return Solver::cold(&self.samples, &self.profile, recipe);
                }
                solver.sliding.rescale(|rows| scaler.fill_training_rows(&self.samples, rows));
                solver.scaler = Arc::new(scaler);
            }
        }
        Ok(solver)
    }
}

impl Solver {
    fn cold(window: &Samples, profile: &Profile, recipe: Recipe) -> Result<Self, svm::Error> {
        let sparse = window.shape() == Shape::Sparse;
        let scaler = Arc::new(Scaler::new(recipe.model.scale(sparse), window.shape(), profile));
        let params = recipe.model.params(sparse, profile.features.len())?;
        let sliding = Sliding::new(params, scaler.layout(), recipe.window);
        let mut solver = Self { recipe, scaler, sliding };
        solver.push_all(window);
        Ok(solver)
    }

    fn restore_rows(&mut self, window: &Samples) {
        let Self { scaler, sliding, .. } = self;
        if window.shape() == Shape::Sparse {
            let mut scratch = Vec::new();
            for (position, sample) in window.iter().enumerate() {
                sliding.restore_sparse_row(position, scaler.training_row(&sample, &mut scratch));
            }
        } else {
            sliding.restore_rows(|rows| scaler.fill_training_rows(window, rows));
        }
    }

    fn push_all(&mut self, samples: &Samples) {
        let mut scratch = Vec::new();
        for sample in samples.iter() {
            self.sliding.push(self.scaler.training_row(&sample, &mut scratch));
        }
    }

    fn fitted(&self, profile: &Arc<Profile>) -> FittedModel {
        let svm = self.sliding.model();
        let calibration = Calibration::new(&svm, |rows| self.sliding.window_strangeness(rows));
        FittedModel {
            svm,
            scaler: Arc::clone(&self.scaler),
            profile: Arc::clone(profile),
            calibration,
        }
    }
}
