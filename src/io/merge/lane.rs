//! One log in a merge, and what has been read of it ahead of its turn.

use std::io;
use std::ops::Range;
use std::time::Duration;

use super::scout::{Scout, Times};
use crate::io::files::Inputs;
use crate::io::ports::{Event, OwnedEvent, Source};

/// A line is due at the earliest time of this many, so that a wild one does not hold up its file.
const WITNESSES: usize = 4;
/// No more bytes than this are read ahead in search of times.
const MOST_AHEAD: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Lane {
    /// The lanes of the inputs that it has yet to read. All but the first have no times.
    pub inputs: Range<usize>,
    /// The time that it has come to, in Unix nanoseconds.
    time: i64,
    stream: u64,
    bytes: Vec<u8>,
    /// How many of `bytes` have been given out, and how many lines of the stream.
    given: (usize, u64),
    /// Of the lines that have not.
    times: Times,
    /// What comes after the bytes.
    next: Option<OwnedEvent>,
}

impl Lane {
    pub(super) fn new(input: usize, time: i64) -> Self {
        Self { inputs: input..input + 1, time, ..Self::default() }
    }

    /// When its next event is due.
    pub(super) fn due(&self) -> i64 {
        self.times.0.iter().take(WITNESSES).map(|&(_, time)| time).min().unwrap_or(self.time)
    }

    fn ahead(&self) -> &[u8] {
        &self.bytes[self.given.0..]
    }

    fn wants_more(&self) -> bool {
        self.times.0.len() <= WITNESSES
            && self.ahead().len() < MOST_AHEAD
            && self.next.is_none()
            && !self.inputs.is_empty()
    }

    /// Reads ahead until it is known when the next event is due. Returns false if there is none.
    pub(super) fn read_ahead(
        &mut self,
        inputs: &mut Inputs,
        scout: &mut Scout,
    ) -> io::Result<bool> {
        while self.wants_more() {
            inputs.turn_to(self.inputs.start);
            let event = inputs.next(Duration::from_millis(100))?;
            scout.read(&event, &mut self.times);
            match event {
                Event::Bytes { stream, bytes }
                    if stream == self.stream || self.ahead().is_empty() =>
                {
                    self.bytes.drain(..std::mem::take(&mut self.given.0));
                    self.bytes.extend_from_slice(bytes);
                    self.stream = stream;
                }
                Event::End => self.inputs.start += 1,
                event => self.next = OwnedEvent::of(event).ok(),
            }
        }
        Ok(!self.ahead().is_empty() || self.next.is_some())
    }

    /// Its next event. If that is bytes, they run on for as long as `is_due` holds for their times.
    pub(super) fn take<'a>(
        &'a mut self,
        is_due: impl Fn(i64) -> bool,
        kept: &'a mut Option<OwnedEvent>,
    ) -> Event<'a> {
        if self.ahead().is_empty() {
            if let Some(OwnedEvent::Opened { .. }) = self.next {
                self.given.1 = 0;
            }
            self.times.0.clear();
            *kept = self.next.take();
            return kept.as_ref().map_or(Event::Idle, OwnedEvent::event);
        }
        loop {
            self.time = self.due();
            self.times.0.pop_front();
            if self.times.0.is_empty() || self.wants_more() || !is_due(self.due()) {
                break;
            }
        }
        // Lines without a time go with the one before them. A cut in the wrong place, as where lines
        // end otherwise, only spoils the order.
        let wanted = self
            .times
            .0
            .front()
            .map_or(u64::MAX, |&(line, _)| line.saturating_sub(self.given.1 + 1));
        let ends = memchr::memchr_iter(b'\n', self.ahead()).take(wanted as usize);
        let (lines, length) = ends.fold((0, 0), |(lines, _), end| (lines + 1, end + 1));
        let start = self.given.0;
        let end = if lines < wanted { self.bytes.len() } else { start + length };
        self.given = (end, self.given.1 + lines);
        Event::Bytes { stream: self.stream, bytes: &self.bytes[start..end] }
    }
}
