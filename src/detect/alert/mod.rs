//! From a record's score to its flag, its reasons and any [`Alert`].
//!
//! The [`judge`] weighs the [`evidence`] against the threshold, asks for [`reasons`], lets the per-feature
//! [`rules`] have their say, follows any [`excursion`], and advances the key's [`episode`].

mod episode;
mod evidence;
mod excursion;
mod judge;
mod reasons;
mod rules;
mod transition;

pub(crate) use episode::{AlertPolicy, Episode, Ruling, Signal};
pub(super) use evidence::{Modelled, Scored};
pub(crate) use excursion::Course;
pub(super) use excursion::{Excursions, Turn};
pub(super) use judge::Judge;
pub(crate) use reasons::{Reason, ReportedReason, report_reasons};
pub(crate) use rules::{Direction, FeatureRule};
pub(crate) use transition::{Alert, Ending, EventTime, Severity, Transition};
