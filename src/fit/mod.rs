//! Fitting one model to a whole data set, for `train` and `tune`, and judging how it ranks.

mod dataset;
mod metrics;
mod storage;
mod training;
mod tuning;

pub(crate) use dataset::{Classes, Dataset};
pub(crate) use metrics::Ranking;
pub(crate) use training::{Method, Task, Training, adopt_model};
pub(crate) use tuning::{Figures, Grid, hold_out};
