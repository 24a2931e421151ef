//! Streaming anomaly detection on an exact sliding-window one-class SVM.
//!
//! This is the core of the `oddwatch` daemon. It has three ways in, each with an example:
//!
//! | to | use |
//! |---|---|
//! | score and explain a stream of records, as `oddwatch run` does | [`Detector`] |
//! | fit one model to a set of rows, and apply it | [`Model::fit`] |
//! | keep a model exact while its window slides | [`Sliding`] |

// Each layer imports only from those above it.
mod math;

mod svm;

mod parse;

mod intake;

mod detect;

mod fit;

mod backtest;

mod live;

mod output;

// Everything above is pure: no clock, file or unseeded randomness reaches it.
mod state;

mod config;

mod io;

mod daemon;

mod cli;

#[doc(hidden)]
pub use cli::main as command_line;

pub use detect::{Assessment, Cause, Detector, WrongWidth};
pub use svm::{Error, Kernel, Kind, Layout, Model, Params, Report, Row, Sliding, Stop, Workspace};
