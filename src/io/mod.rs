//! Effects: files, pipes, the journal, Prometheus and the network.

mod clock;
mod control;
mod disk;
mod files;
mod http;
mod identity;
mod input_driver;
mod journal;
mod merge;
mod model;
#[cfg(feature = "nats")]
pub(crate) mod nats;
mod output;
mod pager;
mod poller;
mod ports;
mod position;
mod prometheus;
mod rejects;
mod sources;
mod state_dir;

pub(crate) use clock::wall_clock;
pub(crate) use control::{ControlSocket, ask_daemon, read_status_socket, serve_status_socket};
pub(crate) use disk::write_atomically;
pub(crate) use input_driver::{Ending, InputDriver, Next, Turn};
pub(crate) use merge::open_merged;
pub(crate) use model::SavedModel;
pub(crate) use output::{is_truncatable, open_output};
pub(crate) use pager::{Pager, PagerHealth, ReceiverHealth, redact_saved_alerts};
pub(crate) use ports::{Event, Output, OwnedEvent, Source};
pub(crate) use rejects::RejectLog;
pub(crate) use sources::open_source;
pub(crate) use state_dir::open_state;
