//! What the daemon would have done with a stretch of history.
//!
//! A [`Recorder`] watches the engine and leaves a [`History`]: every score and every [`Page`].
//! Pages make up [`Incident`]s. A [`Budget`] finds a threshold from the history, and [`labels`] grades it.

mod baseline;
mod budget;
mod history;
mod incident;
mod labels;
mod page;
mod recorder;

use jiff::tz::TimeZone;

pub(crate) use budget::{Allowance, Budget, Target};
pub(crate) use history::{History, Span, Track};
pub(crate) use incident::{Incident, lost};
pub(crate) use labels::Grades;
pub(crate) use page::{Cause, Page};
pub(crate) use recorder::{Recorder, Wanted};

pub(crate) struct Backtest {
    /// The inputs, as they were given.
    pub inputs: Vec<String>,
    pub rejected: u64,
    pub history: History,
    pub allowance: Option<Allowance>,
    pub grades: Option<Grades>,
    /// In which times are shown to people.
    pub zone: TimeZone,
}

impl Backtest {
    /// The line of configuration that makes `run` page as this backtest did.
    pub(crate) fn config_line(&self) -> String {
        format!("threshold = {}", self.history.policy.threshold)
    }
}
