//! What the pipeline's threads send each other. Everything that can affect a result travels in
//! band, in order with the records.

use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::request::{Reply, Request};
use crate::config::Options;
use crate::detect::{Alert, Snapshot};
use crate::output::Lines;
use crate::parse::{Batch, Schema};

/// A batch of records and, once it is scored, its results. A few of these circulate for ever, so
/// their number bounds the memory in flight and a slow writer slows the input.
pub(super) struct BatchBuffer {
    pub batch: Batch,
    /// When its first record was read.
    pub read_at: Instant,
    pub results: Results,
}

/// What the scorer has for the writer.
#[derive(Default)]
pub(super) struct Results {
    pub lines: Lines,
    pub alerts: Vec<Alert>,
    pub record_count: u64,
    pub outliers: u64,
    pub newest_time: Option<i64>,
}

impl BatchBuffer {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            batch: Batch::new(Arc::new(Schema::Indexed)),
            read_at: Instant::now(),
            results: Results::default(),
        })
    }
}

/// From ingest to the scorer, and on to the writer.
pub(super) enum Message {
    Records(Box<BatchBuffer>),
    /// All the input there is has been read.
    CaughtUp,
    /// Input is awaited. A scorer that heard nothing would be taken to be stuck.
    Heartbeat,
    Command(Command),
    Errand(Box<Errand>),
    Barrier(Barrier),
}

/// An operator's request on its way, with all that comes of it.
pub(super) struct Errand {
    pub request: Request,
    /// Gets the scorer's reply, once the writer has passed on the lines and the alerts.
    pub asker: Sender<Reply>,
    pub reply: Option<Reply>,
    pub results: Results,
}

/// What an operator can ask of a running pipeline.
#[derive(Clone)]
pub(crate) enum Command {
    Reconfigure(Arc<Options>),
    TogglePause,
    AcceptHeld,
}

pub(super) struct Barrier {
    pub occasion: Occasion,
    /// `None` without a store.
    pub cut: Option<Cut>,
    /// Where the scorer sends its part of the cut. That follows the barrier if retrains are under way.
    pub snapshot: Option<Sender<Snapshot>>,
    /// Who waits to hear whether it was saved.
    pub waiter: Option<Sender<bool>>,
}

/// The parts of a checkpoint that are not the writer's.
#[derive(Clone)]
pub(super) struct Cut {
    pub source: Vec<u8>,
    pub intake: Vec<u8>,
    /// Closed without a snapshot if the scorer gives up.
    pub engine: Receiver<Snapshot>,
    /// The time spent on it so far.
    pub cost: Duration,
}

impl Cut {
    /// Two cuts at this same place. Waits for the snapshot.
    pub(super) fn twice(self) -> (Self, Self) {
        let (sender, engine) = bounded(2);
        for snapshot in self.engine.recv().into_iter().flat_map(|it| [it.clone(), it]) {
            sender.send(snapshot).expect("the receiver is right here");
        }
        let cut = Self { engine, ..self };
        (cut.clone(), cut)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Occasion {
    Start,
    Routine,
    /// An operator has changed something, and waits until a kill would not undo it.
    Asked,
    /// The output is to be opened again, between two checkpoints.
    Reopen,
    Stop,
    EndOfInput,
}

/// To the ingest thread, which is at the head of the band.
pub(super) enum Control {
    Command(Command),
    Errand(Box<Errand>),
    /// Take one now, and say whether it was saved.
    Checkpoint(Occasion, Sender<bool>),
    Stop,
    /// The saver is done with a checkpoint.
    Checkpointed {
        cost: Duration,
        saved: bool,
    },
}

/// Reaches the ingest thread even while it waits for input.
#[derive(Clone)]
pub(super) struct Controls {
    pub sender: Sender<Control>,
    pub waker: Waker,
}

impl Controls {
    pub(super) fn send(&self, control: Control) {
        // A pipeline that has already ended has nothing left to control.
        if self.sender.send(control).is_ok() {
            self.waker.wake_by_ref();
        }
    }
}
