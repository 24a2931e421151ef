//! A recording of input that can be read only once, such as a pipe, for a budget's second pass.

use std::io;
use std::task::Waker;
use std::time::Duration;

use crate::io::{Event, OwnedEvent, Source};

/// Records a source, in memory, as it is read for the first time.
pub(super) struct Tape {
    source: Box<dyn Source>,
    takes: Vec<OwnedEvent>,
    played: usize,
    /// The bytes of the takes that are yet to be played.
    unplayed_bytes: u64,
}

impl Tape {
    pub(super) fn new(source: Box<dyn Source>) -> Self {
        Self { source, takes: Vec::new(), played: 0, unplayed_bytes: 0 }
    }

    pub(super) fn rewind(&mut self) -> &mut Self {
        (self.played, self.unplayed_bytes) = (0, self.takes.iter().map(OwnedEvent::bytes).sum());
        self
    }
}

impl Source for Tape {
    fn next(&mut self, patience: Duration) -> io::Result<Event<'_>> {
        if self.played == self.takes.len() {
            match OwnedEvent::of(self.source.next(patience)?) {
                Ok(take) => self.takes.push(take),
                Err(of_no_stream) => return Ok(of_no_stream),
            }
        }
        let take = &self.takes[self.played];
        self.unplayed_bytes = self.unplayed_bytes.saturating_sub(take.bytes());
        self.played += 1;
        Ok(take.event())
    }

    /// Right only once the tape has been played to its end.
    fn position(&mut self) -> io::Result<Vec<u8>> {
        self.source.position()
    }

    fn unread_bytes(&self) -> u64 {
        self.unplayed_bytes
    }

    fn waker(&self) -> Waker {
        Waker::noop().clone()
    }

    fn stop(&mut self) {}
}
