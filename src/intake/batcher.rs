//! Gathers records into batches for the engine.

use std::sync::Arc;

use super::{Listener, Reject, Sink};
use crate::parse::{Batch, Record, Schema};

/// Large enough to make a channel's cost vanish. No larger, since a batch's lines are written
/// together, and so all wait for a solve that its last record needs.
const MOST_RECORDS: usize = 1024;
/// Keys take turns, so it takes more records for each key to have several to prepare together.
const MOST_KEYED_RECORDS: usize = 4096;
/// Small enough to stay in cache.
const MOST_BYTES: usize = 256 << 10;

/// Where batches go.
pub(crate) trait BatchSink: Listener {
    /// The next record is a batch's first.
    fn begin(&mut self) {}
    /// Takes a batch that has records. It may swap it for another, which is then emptied.
    fn batch(&mut self, batch: &mut Batch);
}

/// Passes a batch on when it is full, when the schema changes, and when it is flushed.
pub(crate) struct Batcher<S> {
    batch: Batch,
    pub sink: S,
}

impl<S: BatchSink> Batcher<S> {
    pub(crate) fn new(sink: S) -> Self {
        Self { batch: Batch::new(Arc::new(Schema::Indexed)), sink }
    }

    pub(crate) fn has_records(&self) -> bool {
        !self.batch.is_empty()
    }

    /// Passes on the records so far, and returns the sink for whatever must follow them.
    pub(crate) fn flush(&mut self) -> &mut S {
        if self.has_records() {
            let schema = Arc::clone(self.batch.schema());
            self.sink.batch(&mut self.batch);
            self.batch.reset(&schema);
        }
        &mut self.sink
    }
}

impl<S: BatchSink> Sink for Batcher<S> {
    #[inline]
    fn record(&mut self, schema: &Arc<Schema>, record: &Record<'_>) {
        if !Arc::ptr_eq(self.batch.schema(), schema) {
            self.flush();
            self.batch.reset(schema);
        }
        if self.batch.is_empty() {
            self.sink.begin();
        }
        self.batch.push(record);
        let most_records = if record.key.is_some() { MOST_KEYED_RECORDS } else { MOST_RECORDS };
        if self.batch.len() >= most_records || self.batch.bytes() >= MOST_BYTES {
            self.flush();
        }
    }
}

impl<S: Listener> Listener for Batcher<S> {
    fn arrived(&mut self) {
        self.sink.arrived();
    }

    fn reject(&mut self, reject: &Reject) {
        self.sink.reject(reject);
    }

    fn notice(&mut self, message: &str) {
        self.sink.notice(message);
    }

    fn warning(&mut self, message: &str) {
        self.sink.warning(message);
    }
}
