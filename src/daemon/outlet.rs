//! The ingest thread's way out: batches and messages to the scorer, and complaints to the log.

use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};

use super::message::{BatchBuffer, Message};
use crate::intake::{BatchSink, Listener, Reject};
use crate::io::RejectLog;
use crate::parse::Batch;

pub(super) struct Outlet {
    empties: Receiver<Box<BatchBuffer>>,
    scorer: Sender<Message>,
    /// When the bytes now being parsed were read.
    arrived_at: Instant,
    /// When the first record of the open batch was read.
    batch_read_at: Instant,
    pub rejects: RejectLog,
    /// A later thread has ended, and will say why.
    pub is_cut_off: bool,
}

impl Outlet {
    pub(super) fn new(empties: Receiver<Box<BatchBuffer>>, scorer: Sender<Message>) -> Self {
        let (now, rejects) = (Instant::now(), RejectLog::default());
        Self { empties, scorer, arrived_at: now, batch_read_at: now, rejects, is_cut_off: false }
    }

    pub(super) fn send(&mut self, message: Message) {
        self.is_cut_off |= self.scorer.send(message).is_err();
    }
}

impl BatchSink for Outlet {
    fn begin(&mut self) {
        self.batch_read_at = self.arrived_at;
    }

    fn batch(&mut self, batch: &mut Batch) {
        let Ok(mut buffer) = self.empties.recv() else {
            self.is_cut_off = true;
            return;
        };
        std::mem::swap(&mut buffer.batch, batch);
        buffer.read_at = self.batch_read_at;
        self.send(Message::Records(buffer));
    }
}

impl Listener for Outlet {
    fn arrived(&mut self) {
        self.arrived_at = Instant::now();
    }

    fn reject(&mut self, reject: &Reject) {
        self.rejects.reject(reject);
    }

    fn notice(&mut self, message: &str) {
        log::info!("{message}");
    }

    fn warning(&mut self, message: &str) {
        log::warn!("{message}");
    }
}
