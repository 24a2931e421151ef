//! The running process: its threads, signals and reports on itself.

mod answers;
#[cfg(feature = "nats")]
mod cluster;
mod exporter;
mod http;
mod ingest;
mod local;
mod message;
mod outlet;
mod pipeline;
mod printer;
mod redaction;
mod reloads;
pub(crate) mod request;
mod saver;
mod scorer;
mod summary;
mod supervisor;
mod systemd;
mod telemetry;
#[cfg(feature = "nats")]
mod totals;
mod trainer;
mod work;
mod writer;

pub(crate) use answers::{NO_TIMES, unknown_key};
pub(crate) use http::status;
use message::Command;
use pipeline::{Pipeline, Ports};
pub(crate) use supervisor::run;
use telemetry::Telemetry;
pub(crate) use trainer::BackgroundTrainer;
