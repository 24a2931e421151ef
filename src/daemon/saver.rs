//! The saver thread: encodes and stores checkpoints, so that no record waits for a routine one.

use std::io;
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender, bounded};

use super::Telemetry;
use super::message::{Control, Controls, Cut};
use crate::live::Live;
use crate::state::{Archive, Checkpoint};

/// The writer's handle on the thread. Checkpoints are saved in the order that they are given.
pub(super) struct Saver {
    requests: Sender<Request>,
    thread: JoinHandle<()>,
}

/// A cut, and the writer's parts of it.
pub(super) struct Completed {
    pub cut: Cut,
    pub output: Vec<u8>,
    pub pager: Vec<u8>,
}

/// A checkpoint, and who waits for its outcome. If nobody does, a failure is only reported.
type Request = (Completed, Option<Sender<anyhow::Result<()>>>);

impl Saver {
    pub(super) fn start(
        mut archive: Archive,
        live: Option<Live>,
        controls: Controls,
        telemetry: Arc<Telemetry>,
    ) -> io::Result<Self> {
        let (requests, inbox): (_, Receiver<Request>) = bounded(1);
        let thread = Builder::new().name("saver".into()).spawn(move || {
            for (Completed { cut, output, pager }, waiter) in inbox {
                let Cut { source, intake, engine, cost } = cut;
                let Ok(engine) = engine.recv() else { continue };
                let started = Instant::now();
                let histories = live.as_ref().map(Live::to_save).unwrap_or_default();
                let outcome =
                    archive.save(Checkpoint { source, intake, engine, output, pager, histories });
                let saved = outcome.is_ok();
                if saved {
                    let mut figures = telemetry.lock();
                    figures.checkpoints += 1;
                    figures.last_checkpoint = Some(Instant::now());
                }
                controls.send(Control::Checkpointed { cost: cost + started.elapsed(), saved });
                match waiter {
                    Some(waiter) => drop(waiter.send(outcome.map_err(Into::into))),
                    None => telemetry.note("checkpoint", outcome.map_err(Into::into)),
                }
            }
        })?;
        Ok(Self { requests, thread })
    }

    pub(super) fn save_in_background(&self, checkpoint: Completed) {
        self.requests.send((checkpoint, None)).expect("the thread outlives its handle");
    }

    /// Succeeds without saving if the scorer has given up.
    pub(super) fn save_now(&self, checkpoint: Completed) -> anyhow::Result<()> {
        let (waiter, outcome) = bounded(1);
        self.requests.send((checkpoint, Some(waiter))).expect("the thread outlives its handle");
        outcome.recv().unwrap_or(Ok(()))
    }

    /// Waits for the checkpoints that were given.
    pub(super) fn finish(self) {
        drop(self.requests);
        self.thread.join().expect("a panic ends the process");
    }
}
