//! Exact solvers for the one-class SVM and its relatives.
//!
//! All of them minimise ½ αᵀQα + pᵀα with 0 ≤ αᵢ ≤ 1 and Σα = νl, over l rows. Q is the kernel
//! matrix; p is 0 for the one-class SVM and -νl·Qᵢᵢ/2 for SVDD. `docs/developers/solvers.md` says more.

mod dual;
mod error;
mod fit;
mod kernel;
mod linear;
mod model;
mod nu_svm;
mod panel;
mod params;
mod progress;
mod quix;
mod rows;
mod screening;
mod sliding;
mod smo;
#[cfg(test)]
mod tests;

pub use error::Error;
pub use kernel::Kernel;
pub use model::Model;
pub use params::{Kind, Params};
pub use progress::{Report, Stop};
pub use rows::{Layout, Row};
pub use sliding::{Sliding, Workspace};
pub(crate) use smo::usual_cache_bytes;

pub(crate) use model::Weights;
pub(crate) use nu_svm::{Folder, solve_nu_svm};
pub(crate) use params::LinearSolver;
pub(crate) use rows::{Origin, Rows};
pub(crate) use screening::solve_screened;
pub(crate) use sliding::Start;
