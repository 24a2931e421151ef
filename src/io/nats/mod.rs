//! Partitions on NATS JetStream, shared between identical workers.
//!
//! A worker says that it is alive in the [`roster`], and takes its share of the partitions by
//! [`claim`]. Each claim gives a [`source`], an [`output`] and a [`store`] for one pipeline. The
//! server decides every race, so workers talk to each other only to [`relay`] an operator.
//!
//! The client is asynchronous and has one thread of its own. The pipelines' threads block on it.

mod claim;
mod deployment;
mod feed;
mod health;
mod link;
mod output;
mod parts;
mod record;
mod relay;
mod roster;
mod setup;
mod source;
mod store;
mod timing;

pub(crate) use claim::Claim;
pub(crate) use deployment::Deployment;
pub(crate) use health::Health;
pub(crate) use output::NatsOutput;
pub(crate) use roster::Roster;
pub(crate) use source::NatsSource;
pub(crate) use store::open_archive;
