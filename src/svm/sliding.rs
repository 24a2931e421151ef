//! A window of rows, and the solution that is carried from one solve to the next.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use super::dual::{self, Bracket, Carried, Problem};
use super::model::rbf_level;
use super::progress::Progress;
use super::rows::{Vocabulary, bytes_of};
use super::smo::usual_cache_bytes;
use super::{Error, Kernel, Layout, Model, Origin, Params, Report, Row, Rows, Stop, linear, quix};

/// The memory that a solve works in. Keep one for each thread, and lend it to any number of
/// windows: what it held before never affects a result.
#[derive(Default)]
pub struct Workspace {
    linear: linear::Scratch,
    kernel: quix::Scratch,
    free: Vec<u32>,
    trace: Vec<(u64, f64)>,
    /// The most bytes for cached kernel values, if they are to be fewer than usual.
    pub(crate) cache_limit: Option<usize>,
    has_spare_core: Arc<AtomicBool>,
}

impl Workspace {
    /// One whose solves take a thread more for as long as this flag is set.
    pub(crate) fn sharing(has_spare_core: Arc<AtomicBool>) -> Self {
        Self { has_spare_core, ..Self::default() }
    }

    /// (operations, objective) through the last solve, if its parameters asked for a trace.
    pub(crate) fn trace(&self) -> &[(u64, f64)] {
        &self.trace
    }
}

/// The last so many rows of a stream, with a model of them that is cheap to bring up to date.
///
/// A clone or a deserialised copy goes on exactly as the original would.
///
/// ```
/// use std::sync::atomic::AtomicBool;
/// use oddwatch::{Kernel, Kind, Layout, Params, Row, Sliding, Workspace};
///
/// let params = Params::new(Kernel::Rbf { gamma: 0.5 }, Kind::OneClass, 0.1, 0.001)?;
/// let mut window = Sliding::new(params, Layout::Dense(1), 200);
/// let (mut workspace, cancel) = (Workspace::default(), AtomicBool::new(false));
///
/// // A signal that climbs from 0 to 10, with a retrain every 20 rows.
/// for step in 1..=1000 {
///     window.push(Row::Dense(&[step as f32 / 100.0]));
///     if step % 20 == 0 {
///         window.solve(&mut workspace, &cancel);
///     }
/// }
/// let model = window.model();
/// assert!(model.decision(Row::Dense(&[9.0])) > 0.0);
/// assert!(model.decision(Row::Dense(&[1.0])) < 0.0); // Forgotten.
/// # Ok::<(), oddwatch::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sliding {
    params: Params,
    capacity: usize,
    /// A ring: once it is full, a new row takes the slot of the oldest.
    rows: Rows,
    oldest: usize,
    /// By slot, as are `gradient` and `signs`.
    alpha: Vec<f64>,
    /// Qα + p as of the last solve.
    gradient: Vec<f64>,
    signs: Vec<f64>,
    rho: f64,
    /// How many of the newest rows have no gradient yet.
    fresh: usize,
    /// The Σα in the gradient's p.
    total: f64,
    /// Evicted support vectors that still count in a kernel's gradient, and their α.
    departed: (Rows, Vec<f64>),
    /// The largest terms that have passed through a polynomial's gradient since it was rebuilt.
    peak: f64,
    #[serde(skip)]
    vocabulary: Vocabulary,
}

/// Advice for one solve, by slot. It affects the work done, never the optimum.
#[derive(Clone, Copy, Default)]
pub(crate) struct Start<'a> {
    /// Where to start, each in [0, 1]. If the sum is not νl, the solver makes it so.
    pub alpha: Option<&'a [f64]>,
    /// If not empty, the rows to leave as they start until all the others are optimal.
    pub fixed: &'a [bool],
    /// A budget of pair steps for this solve alone. With 0, it only brings the gradient up to date.
    pub steps: Option<u64>,
}

impl Sliding {
    /// An empty window of up to `capacity` rows (at least one). Memory is taken as rows come.
    pub fn new(params: Params, layout: Layout, capacity: usize) -> Self {
        Self {
            params,
            capacity: capacity.clamp(1, u32::MAX as usize),
            rows: Rows::new(layout),
            oldest: 0,
            alpha: Vec::new(),
            gradient: Vec::new(),
            signs: Vec::new(),
            rho: 0.0,
            fresh: 0,
            total: 0.0,
            departed: (Rows::new(layout), Vec::new()),
            peak: 0.0,
            vocabulary: Vocabulary::default(),
        }
    }

    /// Measures sparse rows from `origin`. For an empty window, and a kernel of inner products.
    pub(crate) fn with_origin(mut self, origin: Option<Arc<Origin>>) -> Self {
        self.rows.set_origin(origin.clone());
        self.departed.0.set_origin(origin);
        self
    }

    /// The rows in the window.
    pub fn len(&self) -> usize {
        self.alpha.len()
    }

    /// Whether no row has come yet.
    pub fn is_empty(&self) -> bool {
        self.alpha.is_empty()
    }

    /// Adds a row, evicting the oldest if the window is full.
    ///
    /// # Panics
    /// If the row has another layout, a value that is not finite, or indices out of order.
    pub fn push(&mut self, row: Row) {
        assert!(self.has_rows(), "the rows were released");
        assert!(self.signs.is_empty(), "a signed problem cannot slide");
        if let Some(fault) = row.fault(self.rows.layout()) {
            panic!("the row {fault}");
        }
        let slot = if self.len() < self.capacity { self.len() } else { self.oldest };
        if self.is_linear() {
            self.vocabulary.cover(&self.rows, self.oldest);
            self.vocabulary.put(slot, row);
        }
        if slot == self.len() {
            self.alpha.push(0.0);
            self.gradient.push(0.0);
        } else {
            let alpha = std::mem::take(&mut self.alpha[slot]);
            if alpha > 0.0 && !self.is_linear() && self.fresh < self.len() {
                self.departed.0.copy(&self.rows, slot);
                self.departed.1.push(alpha);
            }
            self.oldest = (slot + 1) % self.capacity;
        }
        self.rows.put(slot, row);
        self.fresh = (self.fresh + 1).min(self.len());
    }

    /// Finds the optimum for the rows now in the window, starting from the last one. Setting
    /// `cancel` from another thread ends the work early.
    pub fn solve(&mut self, workspace: &mut Workspace, cancel: &AtomicBool) -> Report {
        self.solve_from(Start::default(), workspace, cancel)
    }

    pub(crate) fn solve_from(
        &mut self,
        start: Start,
        workspace: &mut Workspace,
        cancel: &AtomicBool,
    ) -> Report {
        assert!(self.has_rows(), "the rows were released");
        let (len, is_linear, fresh) = (self.len(), self.is_linear(), self.fresh_slots());
        let problem = Problem {
            params: &self.params,
            rows: &self.rows,
            signs: &self.signs,
            fixed: start.fixed,
        };
        problem.rescale_linear_terms(self.total, &mut self.gradient);
        self.total = problem.total();
        workspace.trace.clear();
        let mut progress = Progress {
            operations: 0,
            pruned_rows: 0,
            steps_left: start.steps.or(self.params.budget).unwrap_or(1_000_000 + 2000 * len as u64),
            cache_bytes: usual_cache_bytes(len).min(workspace.cache_limit.unwrap_or(usize::MAX)),
            cancel,
            has_spare_core: &workspace.has_spare_core,
            trace: self.params.trace.then_some(&mut workspace.trace),
        };
        let carried = Carried {
            alpha: &mut self.alpha,
            gradient: &mut self.gradient,
            fresh,
            departed: (&self.departed.0, &self.departed.1),
            peak: &mut self.peak,
            start: start.alpha,
        };
        let stop = if is_linear {
            self.vocabulary.cover(&self.rows, self.oldest);
            linear::solve(problem, carried, &self.vocabulary, &mut workspace.linear, &mut progress)
        } else {
            quix::solve(problem, carried, &mut workspace.kernel, &mut progress)
        };

        let Progress { operations, pruned_rows, .. } = progress;
        let bracket = Bracket::over(&self.alpha, &self.gradient);
        let objective = problem.objective(&self.alpha, &self.gradient);
        if self.params.trace {
            workspace.trace.push((operations, objective));
        }
        self.rho = dual::rho(&self.alpha, &self.gradient, bracket, &mut workspace.free);
        self.set_fresh(if stop == Stop::Cancelled { len } else { 0 });
        Report {
            stop,
            rows: len,
            objective,
            rho: self.rho,
            support_vectors: self.alpha.iter().filter(|&&alpha| alpha > 0.0).count(),
            kkt_gap: bracket.gap(),
            operations,
            pruned_rows,
        }
    }

    /// The model that the last solve found. Take it before the next [`push`](Self::push).
    pub fn model(&self) -> Model {
        assert!(self.has_rows(), "the rows were released");
        let (kernel, kind) = (self.params.kernel(), self.params.kind());
        if self.signs.is_empty() {
            return Model::from_support(kernel, kind, &self.rows, &self.alpha, self.rho);
        }
        let signed: Vec<f64> = self.alpha.iter().zip(&self.signs).map(|(a, y)| a * y).collect();
        Model::from_support(kernel, kind, &self.rows, &signed, -signed.iter().sum::<f64>())
    }

    /// The strangeness of each row, oldest first, as of the last solve.
    pub(crate) fn window_strangeness(&self, out: &mut Vec<f64>) {
        let (newer, older) = self.gradient.split_at(self.oldest);
        let decisions = older.iter().chain(newer).map(|gradient| gradient - self.rho);
        out.clear();
        match rbf_level(self.params.kernel(), self.params.kind(), self.total, self.rho) {
            Some(level) => out.extend(decisions.map(|d| -(1.0 + d / level).max(f64::EPSILON).ln())),
            None => out.extend(decisions.map(|decision| -decision)),
        }
    }

    /// Has `fill` rewrite the dense rows, end to end and oldest first. α is kept as the next start.
    pub(crate) fn rescale(&mut self, fill: impl FnOnce(&mut [f32])) {
        self.restore_rows(fill);
        self.set_fresh(self.len());
    }

    /// Frees the memory of the rows, until they are restored or rescaled.
    pub(crate) fn release_rows(&mut self) {
        debug_assert!(self.rows.origin().is_none(), "the origin would be lost");
        (self.rows, self.vocabulary) = (Rows::new(self.layout()), Vocabulary::default());
        if self.departed.1.is_empty() {
            self.departed = (Rows::new(self.layout()), Vec::new());
        }
    }

    /// Gives up α for another. It is of no use until it has its own back.
    pub(crate) fn swap_alpha(&mut self, alpha: Vec<f64>) -> Vec<f64> {
        std::mem::replace(&mut self.alpha, alpha)
    }

    pub(crate) fn has_rows(&self) -> bool {
        self.rows.len() == self.len()
    }

    /// Puts back the very dense rows that were released, which `fill` writes as for a rescale.
    pub(crate) fn restore_rows(&mut self, fill: impl FnOnce(&mut [f32])) {
        self.rows.refill(self.alpha.len(), self.oldest, fill);
    }

    /// Puts back one sparse row that was released. All must come, in order from position 0.
    pub(crate) fn restore_sparse_row(&mut self, position: usize, row: Row) {
        while !self.has_rows() {
            self.rows.push(Row::Sparse { indices: &[], values: &[] });
        }
        self.rows.put((self.oldest + position) % self.len(), row);
    }

    /// The memory that the window holds.
    pub(crate) fn bytes(&self) -> usize {
        let vectors = [&self.alpha, &self.gradient, &self.signs, &self.departed.1];
        let rows = self.rows.bytes() + self.departed.0.bytes() + self.vocabulary.bytes();
        size_of::<Self>() + rows + vectors.into_iter().map(bytes_of).sum::<usize>()
    }

    /// Whether a deserialised window is consistent, so that using it cannot panic.
    pub fn is_valid(&self) -> bool {
        let len = self.len();
        self.params.validate().is_ok()
            && (len.max(1)..=u32::MAX as usize).contains(&self.capacity)
            && (self.oldest == 0 || self.oldest < len && len == self.capacity)
            && (self.has_rows() || self.rows.len() == 0)
            && (self.gradient.len() == len && self.fresh <= len && self.signs.is_empty())
            && (self.departed.0.len(), self.departed.0.layout())
                == (self.departed.1.len(), self.rows.layout())
            && (self.rows.is_valid() && self.departed.0.is_valid())
            && self.alpha.iter().chain(&self.departed.1).all(|alpha| (0.0..=1.0).contains(alpha))
            && self.gradient.iter().chain([&self.rho, &self.total]).all(|value| value.is_finite())
    }

    pub(crate) fn layout(&self) -> Layout {
        self.rows.layout()
    }

    pub(crate) fn params(&self) -> &Params {
        &self.params
    }

    /// By slot.
    pub(crate) fn alpha(&self) -> &[f64] {
        &self.alpha
    }

    /// Qα + p by slot, as of the last solve.
    pub(crate) fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    pub(super) fn problem(&self) -> Problem<'_> {
        Problem { params: &self.params, rows: &self.rows, signs: &self.signs, fixed: &[] }
    }

    /// Changes ν for the next solve, which starts from the present solution.
    pub(crate) fn set_nu(&mut self, nu: f64) -> Result<(), Error> {
        self.params = self.params.clone().with_nu(nu)?;
        Ok(())
    }

    /// Makes Qᵢⱼ = yᵢyⱼ(k(xᵢ, xⱼ) + 1), for a sign y of ±1 for each row, and the model
    /// Σ αᵢyᵢ(k(xᵢ, x) + 1). The window can no longer slide.
    pub(crate) fn set_signs(&mut self, signs: Vec<f64>) {
        assert_eq!(signs.len(), self.len(), "there must be one sign for each row");
        self.signs = signs;
        self.set_fresh(self.len());
    }

    fn is_linear(&self) -> bool {
        self.params.kernel() == Kernel::Linear
            && self.signs.is_empty()
            && self.rows.origin().is_none()
    }

    /// Declares that the gradient is right for all rows but the newest `fresh`.
    fn set_fresh(&mut self, fresh: usize) {
        self.fresh = fresh;
        self.departed.0.clear();
        self.departed.1.clear();
    }

    fn fresh_slots(&self) -> [Range<u32>; 2] {
        let (len, end, fresh) = (self.len() as u32, self.oldest as u32, self.fresh as u32);
        [end.saturating_sub(fresh)..end, len - fresh.saturating_sub(end)..len]
    }
}
