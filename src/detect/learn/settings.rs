//! Which model is fitted, to what, and when.

use serde::{Deserialize, Serialize};

use crate::detect::prepare::Scale;
use crate::svm::{self, Kernel, Kind, Params};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum KernelName {
    Rbf,
    Linear,
    Poly,
    Sigmoid,
}

/// Which model to fit. `None` leaves a choice to the shape of the input.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ModelSettings {
    pub kernel: Option<KernelName>,
    pub kind: Option<Kind>,
    pub scale: Option<Scale>,
    pub nu: f64,
    pub gamma: Option<f64>,
    pub coef0: f64,
    pub degree: u32,
    pub eps: f64,
}

impl Default for ModelSettings {
    fn default() -> Self {
        Self {
            kernel: None,
            kind: None,
            scale: None,
            nu: 0.3,
            gamma: None,
            coef0: 0.0,
            degree: 3,
            eps: 1e-3,
        }
    }
}

impl ModelSettings {
    pub(crate) fn scale(&self, sparse: bool) -> Scale {
        self.scale.unwrap_or(if sparse { Scale::Unit } else { Scale::Standard })
    }

    /// The problem to solve for rows that have `columns` columns in use.
    pub(crate) fn params(&self, sparse: bool, columns: usize) -> Result<Params, svm::Error> {
        let Self { coef0, degree, .. } = *self;
        let gamma = self.gamma.unwrap_or(1.0 / columns.max(1) as f64);
        let usual_kernel = if sparse { KernelName::Linear } else { KernelName::Rbf };
        let kernel = match self.kernel.unwrap_or(usual_kernel) {
            KernelName::Rbf => Kernel::Rbf { gamma },
            KernelName::Linear => Kernel::Linear,
            KernelName::Poly => Kernel::Poly { gamma, coef0, degree },
            KernelName::Sigmoid => Kernel::Sigmoid { gamma, coef0 },
        };
        // No half-space encloses centred rows, but a ball does.
        let needs_ball = kernel == Kernel::Linear && self.scale(sparse) == Scale::Standard;
        let kind = self.kind.unwrap_or(if needs_ball { Kind::Svdd } else { Kind::OneClass });
        Params::new(kernel, kind, self.nu, self.eps)
    }
}

/// What is learnt, and when. Every count is of one key's records.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LearningSettings {
    pub window: usize,
    /// The window samples about this many recent records; 0 admits every record.
    pub horizon: u64,
    pub warmup: u64,
    pub retrain_every: u64,
    /// From a hand-off until its model takes effect; `None` is until the next hand-off.
    pub lag: Option<u64>,
    /// How long a record that scores above `hold_above` stays out of the window.
    pub hold: u64,
    pub hold_above: f64,
    pub context: bool,
    /// Whether scoring waits for a model that is due. Without it, results depend on timing.
    pub wait: bool,
    pub seed: u64,
}

impl Default for LearningSettings {
    fn default() -> Self {
        Self {
            window: 2048,
            horizon: 16_384,
            warmup: 64,
            retrain_every: 256,
            lag: None,
            hold: 256,
            hold_above: 3.5,
            context: true,
            wait: true,
            seed: 0,
        }
    }
}

/// What a fit is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub model: ModelSettings,
    pub window: usize,
}
