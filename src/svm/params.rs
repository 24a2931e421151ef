//! What to solve, and how.

use serde::{Deserialize, Serialize};

use super::{Error, Kernel};

impl Error {
    pub(super) fn unless(
        valid: bool,
        name: &'static str,
        expected: &'static str,
        value: f64,
    ) -> Result<(), Self> {
        if valid { Ok(()) } else { Err(Self::Parameter { name, expected, value }) }
    }
}

/// The shape of the normal region, in the kernel's space. With RBF the two are the same region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// A half-space, as far from the origin as possible (Schölkopf et al., 2001).
    OneClass,
    /// A ball, as small as possible (Tax and Duin, 2004).
    Svdd,
}

/// The methods of Chou, Lin and Lin (2020) for the linear kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub(crate) enum LinearSolver {
    /// Many of the most violating pairs for each gradient (Algorithms 5 and 7). The fastest.
    #[default]
    GreedyRCyclic,
    /// Random pairs (Algorithm 2).
    Cyclic2cd,
    /// The one most violating pair for each gradient.
    Greedy2cd,
    /// The most violating pair among four random rows (Algorithm 4).
    Cyclic4cdGreedy,
    /// The most violating pairs among a random tenth of the rows (Algorithm 8).
    CyclicGreedyCyclic,
}

/// A valid problem, and the way to solve it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Params {
    kernel: Kernel,
    kind: Kind,
    nu: f64,
    eps: f64,
    pub(super) solver: LinearSolver,
    pub(super) pair_share: f64,
    pub(super) shrinking: bool,
    pub(super) pruning: bool,
    pub(super) threads: usize,
    pub(super) trace: bool,
    pub(super) budget: Option<u64>,
}

impl Params {
    /// At most a share `nu` of the rows will lie outside the boundary. The solver stops when no
    /// pair of rows violates the optimality conditions by `eps`; LIBSVM's default is 0.001.
    ///
    /// # Errors
    /// If `nu` is not between 0 and 1, `eps` is not above 0, or the kernel's parameters are out of range.
    pub fn new(kernel: Kernel, kind: Kind, nu: f64, eps: f64) -> Result<Self, Error> {
        let params = Self {
            kernel,
            kind,
            nu,
            eps,
            solver: LinearSolver::default(),
            pair_share: 0.1,
            shrinking: true,
            pruning: true,
            threads: 1,
            trace: false,
            budget: None,
        };
        params.validate().map(|()| params)
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        let Self { nu, eps, pair_share, .. } = *self;
        Error::unless(nu > 0.0 && nu < 1.0, "nu", "above 0 and below 1", nu)?;
        Error::unless(eps > 0.0 && eps.is_finite(), "eps", "a number above 0", eps)?;
        let is_share = pair_share > 0.0 && pair_share <= 1.0;
        Error::unless(is_share, "R", "above 0 and at most 1", pair_share)?;
        self.kernel.validate()
    }

    pub(crate) fn kernel(&self) -> Kernel {
        self.kernel
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    pub(crate) fn nu(&self) -> f64 {
        self.nu
    }

    pub(crate) fn eps(&self) -> f64 {
        self.eps
    }

    pub(crate) fn with_nu(self, nu: f64) -> Result<Self, Error> {
        let params = Self { nu, ..self };
        params.validate().map(|()| params)
    }

    /// The method for the linear kernel.
    pub(crate) fn with_solver(self, solver: LinearSolver) -> Self {
        Self { solver, ..self }
    }

    /// The paper's R: the pairs taken from one gradient, as a share of its rows.
    pub(crate) fn with_pair_share(self, pair_share: f64) -> Result<Self, Error> {
        let params = Self { pair_share, ..self };
        params.validate().map(|()| params)
    }

    /// Whether the default linear solver sets aside rows that look settled.
    pub(crate) fn with_shrinking(self, shrinking: bool) -> Self {
        Self { shrinking, ..self }
    }

    /// Whether the kernel solver sets aside rows that look settled.
    pub(crate) fn with_pruning(self, pruning: bool) -> Self {
        Self { pruning, ..self }
    }

    /// Threads for large gradients. Results do not depend on their number.
    pub(crate) fn with_threads(self, threads: usize) -> Self {
        Self { threads: threads.max(1), ..self }
    }

    /// Whether to record the objective as the work goes on, for `Workspace::trace`.
    pub(crate) fn with_trace(self, trace: bool) -> Self {
        Self { trace, ..self }
    }

    /// The most pair steps that one solve may try; a check of all the rows counts one for each.
    /// The default is a million, and 2,000 a row.
    pub(crate) fn with_budget(self, steps: u64) -> Self {
        Self { budget: Some(steps), ..self }
    }
}
