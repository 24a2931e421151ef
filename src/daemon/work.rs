//! What the main thread and the servers may ask of the running pipelines.

use crossbeam_channel::{Receiver, Sender};

use super::Command;
use super::request::{Reply, Request};
use super::telemetry::Figures;
use crate::io::PagerHealth;
use crate::live::Live;

/// What is supervised: one pipeline on this machine's files, or one for each partition held.
pub(super) trait Work: Send + Sync {
    fn command(&self, command: Command);

    /// Waits until the request has had its turn among the records, and any change is saved.
    fn answer(&self, request: &Request) -> Reply;

    /// The histories of each pipeline, with its partition; none without `--listen`.
    fn live_by_partition(&self) -> Vec<(Option<u32>, Live)>;

    /// Takes a checkpoint, and then opens the output again by its name. Holds a copy of
    /// `waiter` until that is done.
    fn reopen(&self, waiter: &Sender<bool>);

    /// Stops reading; what has been read is still scored, written and saved.
    fn stop(&self);

    /// Cancels training, so that a stop need not wait for it.
    fn hurry(&self);

    /// Gives one result, when the last line has been written.
    fn outcome(&self) -> &Receiver<anyhow::Result<()>>;

    fn figures(&self) -> Figures;

    fn paging(&self) -> PagerHealth;
}
