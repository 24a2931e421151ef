//! Fitting one model to a whole set of samples, and moving it along ν.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::storage::Storage;
use crate::detect::{
    Calibration, FittedModel, ModelSettings, Profile, Sample, Samples, Scale, Scaler, Shape,
};
use crate::svm::{self, Folder, Kernel, Kind, Layout, LinearSolver, Model, Origin, Params, Report};
use crate::svm::{Row, Rows, Sliding, Start, Workspace, solve_nu_svm, solve_screened};

/// A command ends by its signal's default action, so nothing cancels a solve.
static NEVER: AtomicBool = AtomicBool::new(false);

/// How to solve. None of it changes the optimum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Method {
    pub solver: LinearSolver,
    pub pair_share: f64,
    pub shrinking: bool,
    pub pruning: bool,
    pub threads: usize,
    pub trace: bool,
    pub steps: Option<u64>,
}

impl Default for Method {
    fn default() -> Self {
        let solver = LinearSolver::default();
        Self {
            solver,
            pair_share: 0.1,
            shrinking: true,
            pruning: true,
            threads: 1,
            trace: false,
            steps: None,
        }
    }
}

impl Method {
    pub(crate) fn apply(self, params: Params) -> Result<Params, svm::Error> {
        let params = params
            .with_solver(self.solver)
            .with_pair_share(self.pair_share)?
            .with_shrinking(self.shrinking)
            .with_pruning(self.pruning)
            .with_threads(self.threads)
            .with_trace(self.trace);
        Ok(self.steps.into_iter().fold(params, Params::with_budget))
    }
}

/// What is to be fitted.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub samples: &'a Samples,
    /// For a ν-SVM, -1 for each incident and 1 for each other row; else empty.
    pub signs: &'a [f64],
    /// What the default gamma is one over.
    pub columns: usize,
    pub model: ModelSettings,
    pub method: Method,
}

pub(crate) struct Training<'a> {
    task: Task<'a>,
    scaler: Arc<Scaler>,
    profile: Arc<Profile>,
    /// The mean that standardised sparse rows still lack.
    centre: Option<Arc<Origin>>,
    window: Sliding,
    workspace: Workspace,
    /// As of the last solve.
    rho: f64,
}

impl<'a> Training<'a> {
    /// Scales the samples and lays them out for the solver.
    pub(crate) fn new(task: Task<'a>) -> Result<Self, svm::Error> {
        let Task { samples, signs, model, .. } = task;
        let is_sparse = samples.shape() == Shape::Sparse;
        let params = task.method.apply(model.params(is_sparse, task.columns)?)?;
        let profile = Arc::new(Profile::measure(samples));
        let scaler = Arc::new(Scaler::new(model.scale(is_sparse), samples.shape(), &profile));
        let centre = scaled_centre(&scaler, &profile);
        let rows = |each: &mut dyn FnMut(Row)| {
            let mut scratch = Vec::new();
            samples.iter().for_each(|sample| each(scaler.row(&sample, &mut scratch)));
        };

        let form = (scaler.layout(), centre.clone().filter(|_| !is_ball(&params)));
        let mut storage = Storage::choose(params.kernel(), form, samples.len(), &rows);
        let is_plain = params.kernel() == Kernel::Linear && storage.origin().is_none();
        let mut folder = (is_plain && !signs.is_empty()).then(Folder::default);
        let layout = match storage.layout() {
            Layout::Dense(width) => Layout::Dense(width + usize::from(folder.is_some())),
            sparse => sparse,
        };
        let mut window = Sliding::new(params, layout, samples.len()).with_origin(storage.origin());
        rows(&mut |row| {
            let row = storage.store(row);
            window
                .push(folder.as_mut().map_or(row, |folder| folder.fold(row, signs[window.len()])));
        });
        if !signs.is_empty() && folder.is_none() {
            window.set_signs(signs.to_vec());
        }
        Ok(Self {
            task,
            scaler,
            profile,
            centre,
            window,
            workspace: Workspace::default(),
            rho: 0.0,
        })
    }

    pub(crate) fn params(&self) -> &Params {
        self.window.params()
    }

    pub(crate) fn scale(&self) -> Scale {
        self.scaler.scale()
    }

    pub(crate) fn alpha(&self) -> &[f64] {
        self.window.alpha()
    }

    /// (operations, objective) through the last solve, if the method asks for that.
    pub(crate) fn trace(&self) -> &[(u64, f64)] {
        self.workspace.trace()
    }

    /// The first solve: cold, or from the `alpha` of a like problem.
    pub(crate) fn solve(&mut self, alpha: Option<&[f64]>) -> Report {
        let Self { window, workspace, task, .. } = self;
        let report = if alpha.is_none() && !task.signs.is_empty() {
            solve_nu_svm(window, task.signs, workspace, &NEVER)
        } else {
            window.solve_from(Start { alpha, ..Start::default() }, workspace, &NEVER)
        };
        self.conclude(report)
    }

    /// Solves for a greater `nu` from the last solution. Also returns how many rows were screened.
    pub(crate) fn advance(&mut self, nu: f64, screen: bool) -> Result<(Report, usize), svm::Error> {
        let Self { window, workspace, .. } = self;
        let (report, foreseen) = if screen && window.params().kernel().is_definite() {
            solve_screened(window, nu, workspace, &NEVER)?
        } else {
            window.set_nu(nu)?;
            (window.solve(workspace, &NEVER), Vec::new())
        };
        Ok((self.conclude(report), foreseen.iter().flatten().count()))
    }

    /// A ball is the same wherever the origin is, but its ρ is not: report that of centred rows.
    fn conclude(&mut self, mut report: Report) -> Report {
        self.rho = report.rho;
        if let Some(centre) = self.centre.as_ref().filter(|_| is_ball(self.params())) {
            let (rows, alpha) = self.support();
            report.rho += rows.iter().zip(alpha).map(|(x, a)| a * centre.offset(x)).sum::<f64>();
        }
        report
    }

    /// The model of the last solve, for samples in the user's units.
    pub(crate) fn fitted(&self) -> FittedModel {
        let (kernel, kind) = (self.params().kernel(), self.params().kind());
        let (rows, coefficients) = self.support();
        let (svm, calibration);
        if self.task.signs.is_empty() {
            svm = Model::from_support(kernel, kind, &rows, &coefficients, self.rho);
            calibration = Calibration::new(&svm, |rows| self.window.window_strangeness(rows));
        } else {
            let bias: f64 = coefficients.iter().sum();
            svm = Model::from_support(kernel, kind, &rows, &coefficients, -bias);
            calibration = Calibration::of_margin(self.rho);
        }
        let (scaler, profile) = (Arc::clone(&self.scaler), Arc::clone(&self.profile));
        FittedModel { svm, scaler, profile, calibration }
    }

    /// The decision value of each sample, as of the last solve.
    pub(crate) fn decisions(&self) -> impl Iterator<Item = f64> {
        let decide = |(row, gradient): (usize, &f64)| {
            self.task.signs.get(row).map_or(gradient - self.rho, |sign| sign * gradient)
        };
        self.window.gradient().iter().enumerate().map(decide)
    }

    /// The support vectors as the scaler gives them, with their signed α.
    fn support(&self) -> (Rows, Vec<f64>) {
        let mut rows = Rows::new(self.scaler.layout());
        let is_radial = matches!(self.params().kernel(), Kernel::Rbf { .. });
        rows.set_origin(self.centre.clone().filter(|_| !is_radial && !is_ball(self.params())));
        let (mut coefficients, mut scratch) = (Vec::new(), Vec::new());
        for (row, &alpha) in self.alpha().iter().enumerate().filter(|(_, alpha)| **alpha > 0.0) {
            rows.push(self.scaler.row(&self.task.samples.get(row), &mut scratch));
            coefficients.push(alpha * self.task.signs.get(row).unwrap_or(&1.0));
        }
        (rows, coefficients)
    }
}

/// Linear SVDD depends on distances alone.
fn is_ball(params: &Params) -> bool {
    params.kernel() == Kernel::Linear && params.kind() == Kind::Svdd
}

/// Standardising divides sparse rows but leaves their mean in, so that they stay sparse.
fn scaled_centre(scaler: &Scaler, profile: &Profile) -> Option<Arc<Origin>> {
    (scaler.shape() == Shape::Sparse && scaler.scale() == Scale::Standard).then(|| {
        let mean = Sample {
            indices: profile.indices[..].into(),
            values: profile.features.iter().map(|usual| usual.centre).collect(),
            changes: Default::default(),
        };
        let mut scratch = Vec::new();
        let entries = scaler.row(&mean, &mut scratch).entries();
        Arc::new(entries.map(|(index, x)| (index, x.into())).collect::<Vec<_>>().into())
    })
}

/// Another tool's model, which has no scaling and knows no rows but its support vectors.
pub(crate) fn adopt_model(svm: Model) -> FittedModel {
    let mut samples = Samples::new(Shape::Sparse);
    for row in svm.support().iter().flat_map(|(rows, _)| rows.iter()) {
        let (indices, values): (Vec<_>, Vec<_>) =
            row.entries().map(|(i, x)| (i, f64::from(x))).unzip();
        samples.push(&Sample {
            indices: indices.into(),
            values: values.into(),
            changes: Default::default(),
        });
    }
    let profile = Arc::new(Profile::measure(&samples));
    let scaler = Arc::new(Scaler::new(Scale::None, Shape::Sparse, &profile));
    let calibration = match svm.kernel() {
        Kernel::Rbf { .. } => Calibration::new(&svm, Vec::clear),
        _ => Calibration::of_margin(svm.rho()),
    };
    FittedModel { svm, scaler, profile, calibration }
}
