//! Why a problem cannot be solved.

/// A value that the solvers cannot work with.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is out of its range.
    #[error("{name} must be {expected}, not {value}")]
    #[non_exhaustive]
    Parameter {
        /// Which one.
        name: &'static str,
        /// Its range, in words.
        expected: &'static str,
        /// What was given.
        value: f64,
    },
    /// There is nothing to fit.
    #[error("there are no rows to fit")]
    NoRows,
    /// A row is malformed, or unlike the first.
    #[error("row {position} {fault}")]
    #[non_exhaustive]
    Row {
        /// Which one, from 0.
        position: usize,
        /// What is wrong with it.
        fault: &'static str,
    },
}
