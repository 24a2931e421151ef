//! The detector: a pure function from records to scores, reasons and alerts.
//!
//! The [`Engine`] routes each record to its [`key`], which has [`columns`] of its own. There it is
//! [`prepare`]d, given a [`score`], judged for an [`alert`], and offered to [`learn`]ing. Its
//! [`rhythm`] excuses what the time explains, and [`feedback`] what is [`accepted`]. What [`logs`] say is a [`finding`] beside the model's
//! score, and the [`fleet`] is what keys mean for each other. Models are fitted and take effect at
//! fixed record numbers, so results depend neither on how records are batched nor on how long
//! training takes.

mod accepted;
mod alert;
mod columns;
mod detector;
mod engine;
mod feedback;
mod finding;
mod fleet;
mod idle_scan;
mod jobs;
mod key;
mod keys;
mod learn;
mod logs;
mod lookahead;
mod memory;
mod prepare;
mod resume;
mod rhythm;
mod ring;
mod samples;
mod score;
mod settings;
mod snapshot;
mod sweep;
#[cfg(test)]
mod tests;
mod tuning;

pub(crate) use alert::{
    Alert, AlertPolicy, Direction, Ending, Episode, FeatureRule, ReportedReason, Ruling, Severity,
    Signal, Transition,
};
pub use detector::{Assessment, Cause, Detector, WrongWidth};
pub(crate) use engine::Engine;
pub(crate) use feedback::Target;
pub(crate) use finding::{Change, Finding, Topic};
pub(crate) use fleet::{Firing, Incidents, Likeness};
pub(crate) use key::{
    Account, Action, Effect, FeatureReading, Key, KeyView, Observer, Reading, Verdict,
};
pub(crate) use learn::{Calibration, Done, FittedModel, InlineTrainer, Job, Trainer};
pub(crate) use learn::{KernelName, LearningSettings, ModelSettings, ScheduledModel, Window};
pub(crate) use logs::{Culprit, LogSettings};
pub(crate) use prepare::{Cycle, Profile, Scale, Scaler, Season, Usual};
pub(crate) use samples::{Sample, Samples, Shape};
pub(crate) use score::Terms;
pub(crate) use settings::{KeyLimits, Settings};
pub(crate) use snapshot::{EngineState, Snapshot};
