//! The flags that `train` and `tune` share.

use super::number::{finite, within};
use super::{ConfigError, KindFlag, ModelFlags};
use crate::detect::Scale;
use crate::fit::Method;
use crate::svm::{Kernel, Kind, LinearSolver, Params};

pub(super) const MOST_THREADS: usize = 1024;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Solver (none of these changes the optimum)")]
pub(crate) struct SolverFlags {
    /// The method for the linear kernel [default: greedy-r-cyclic]
    #[arg(long, value_enum, ignore_case = true)]
    pub solver: Option<SolverFlag>,

    /// R: the pairs that the linear solver takes from one gradient, as a share of its rows
    #[arg(long, short = 'R', value_name = "R", default_value_t = Method::default().pair_share, value_parser = finite)]
    pair_share: f64,

    /// Keep settled rows in greedy-r-cyclic's gradient
    #[arg(long)]
    no_shrink: bool,

    /// Keep settled rows in the kernel solver's working set
    #[arg(long)]
    no_prune: bool,

    /// Threads for the gradient; results do not depend on their number [default: 1]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,

    /// Give up after this many pair steps [default: a million, and 2000 a row]
    #[arg(long, value_name = "N")]
    max_steps: Option<u64>,
}

#[derive(clap::ValueEnum, Clone, Copy, Debug)]
pub(crate) enum SolverFlag {
    GreedyRCyclic,
    #[value(name = "cyclic-2cd")]
    Cyclic2cd,
    #[value(name = "greedy-2cd")]
    Greedy2cd,
    #[value(name = "cyclic-4cd-greedy")]
    Cyclic4cdGreedy,
    CyclicGreedyCyclic,
}

impl SolverFlags {
    /// `params` is any problem that it will be used for.
    pub(crate) fn resolve(&self, params: Params) -> Result<Method, ConfigError> {
        let method = Method {
            solver: match self.solver {
                None | Some(SolverFlag::GreedyRCyclic) => LinearSolver::GreedyRCyclic,
                Some(SolverFlag::Cyclic2cd) => LinearSolver::Cyclic2cd,
                Some(SolverFlag::Greedy2cd) => LinearSolver::Greedy2cd,
                Some(SolverFlag::Cyclic4cdGreedy) => LinearSolver::Cyclic4cdGreedy,
                Some(SolverFlag::CyclicGreedyCyclic) => LinearSolver::CyclicGreedyCyclic,
            },
            pair_share: self.pair_share,
            shrinking: !self.no_shrink,
            pruning: !self.no_prune,
            threads: within("threads", self.threads, 1, 1..=MOST_THREADS)?,
            trace: false,
            steps: self.max_steps,
        };
        method.apply(params).map_err(|error| ConfigError(error.to_string()))?;
        Ok(method)
    }
}

#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ModelFormat {
    Oddwatch,
    Libsvm,
    Liblinear,
}

impl ModelFormat {
    /// Refuses a model that this format cannot hold.
    pub(crate) fn admit(
        self,
        flags: &ModelFlags,
        scale: Scale,
        params: &Params,
    ) -> Result<(), ConfigError> {
        let is_radial = matches!(params.kernel(), Kernel::Rbf { .. });
        let (lack, remedy) = match self {
            Self::Oddwatch => return Ok(()),
            _ if scale != Scale::None => (
                "our scaling",
                "add --scale none (and scale the input beforehand, as svm-scale does)",
            ),
            _ if flags.kind == Some(KindFlag::NuSvm) => ("the nu-SVM", "use --kind one-class"),
            Self::Liblinear if params.kernel() != Kernel::Linear => {
                ("a kernel", "use --kernel linear or --model-format libsvm")
            }
            _ if params.kind() == Kind::Svdd && !is_radial => ("SVDD", "use --kind one-class"),
            _ => return Ok(()),
        };
        let name = if self == Self::Libsvm { "LIBSVM" } else { "LIBLINEAR" };
        Err(ConfigError(format!(
            "a {name} model file cannot hold {lack}: {remedy}, or leave out --model-format"
        )))
    }
}
