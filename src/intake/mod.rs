//! From the fields of a record to the features that a model sees.
//!
//! An [`Intake`] owns a reader for each stream (`readers`), and hands their lines to one extractor
//! (`extract`), which picks the features (`selection`, `words`), reads the rest (`times`,
//! `history`, `annotations`), turns counters into rates (`counters`) and fills buckets (`bucket`)
//! with what the lines say (`messages`).

mod annotations;
mod batcher;
mod bucket;
mod counters;
mod eviction;
mod extract;
mod history;
mod kept;
mod limits;
mod messages;
mod options;
mod readers;
mod selection;
mod sink;
mod streams;
#[cfg(test)]
mod tests;
mod time_format;
mod times;
mod words;

pub(crate) use batcher::{BatchSink, Batcher};
pub(crate) use bucket::aggregate::{Aggregate, Statistic, WHOLE_LINE};
pub(crate) use bucket::buckets::{BucketOptions, EMPTY_WHEN_CROWDED};
pub(crate) use bucket::key::MOST_EMPTY;
pub(crate) use eviction::{Activity, EvictionPolicy, SlotRequest};
pub(crate) use limits::MemoryLimits;
pub(crate) use messages::holds_codes;
pub(crate) use options::{IntakeOptions, Messages, covers};
pub(crate) use sink::{Listener, Message, Reject, Sink, listed};
pub(crate) use streams::{Intake, SavedIntake};
pub(crate) use time_format::TimeFormat;
pub(crate) use words::words;
