//! The files that outlive a process. No other code knows a format version.
//!
//! A [`Checkpoint`] is a set of named [`section`]s, each [encoded](encoding) with its field names.
//! An [`Archive`] writes only what has changed of them to a [`Store`], and notes where everything
//! is in a [`table`] of contents. [`v1`] reads the format that came before, and [`model`] a saved
//! model. Every file is in an [`envelope`]. After damage, the [`reader`] salvages the intact sections,
//! and [`recovery`] chooses the checkpoint to resume from.

mod archive;
mod checkpoint;
mod damage;
mod encoding;
mod envelope;
mod model;
mod packing;
mod reader;
mod recovery;
mod salvage;
mod section;
mod store;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod v1;

pub(crate) use archive::Archive;
pub(crate) use checkpoint::Checkpoint;
pub(crate) use encoding::{decode, encode};
#[cfg(test)]
pub(crate) use envelope::{Format, seal};
pub(crate) use model::{MODEL_FORMAT, read_model, write_model};
pub(crate) use recovery::{Recovery, Replay};
use store::LoadError;
pub(crate) use store::{Generation, Store, Transport};

/// The version of what NATS workers keep in their key-value buckets, and of the names that they use.
/// Version 2 added the parts of checkpoints, which a worker of version 1 would sweep away.
#[cfg(feature = "nats")]
pub(crate) const NATS_RECORD_VERSION: u32 = 2;
