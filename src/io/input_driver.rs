//! The read loop: takes a source's events to an intake, and tells it of silences.

use std::time::{Duration, Instant};

use super::files::log_name;
use super::{Event, Source, wall_clock};
use crate::intake::{Intake, Sink};

/// How long the input may be silent before the clock is consulted.
const PATIENCE: Duration = Duration::from_millis(200);

pub(crate) struct InputDriver<'a> {
    pub source: &'a mut dyn Source,
    pub intake: Intake,
    /// Whether silence means that nothing is happening, so that the clock may close buckets.
    is_live: bool,
    /// The intake knows of the silence up to here.
    silent_since: Instant,
    /// The newlines that have been read.
    pub lines: u64,
}

/// What one turn of the loop came to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    /// The source had something.
    Read,
    /// It had nothing at once, after [`Next::Poll`].
    Dry,
    /// It had nothing after a wait, and the intake has been told.
    Silent,
    /// It had nothing after a wait, but that was no silence.
    Pending,
}

/// What the next turn is to do.
pub(crate) enum Next {
    Wait,
    /// Take only what is there already.
    Poll,
    Stop,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    EndOfInput,
    Stopped,
}

impl<'a> InputDriver<'a> {
    pub(crate) fn new(source: &'a mut dyn Source, intake: Intake, is_live: bool) -> Self {
        Self { source, intake, is_live, silent_since: Instant::now(), lines: 0 }
    }

    /// Reads until the input ends, or until `after`, which follows every turn, says to stop.
    pub(crate) fn run<S: Sink>(
        &mut self,
        sink: &mut S,
        mut after: impl FnMut(&mut Self, &mut S, Turn) -> anyhow::Result<Next>,
    ) -> anyhow::Result<Ending> {
        let mut patience = Duration::ZERO;
        loop {
            let Some(turn) = self.turn(patience, sink)? else { return Ok(Ending::EndOfInput) };
            patience = match after(self, sink, turn)? {
                Next::Wait if self.is_live && self.intake.awaits_drain() && turn == Turn::Read => {
                    Duration::ZERO
                }
                // A trickle of unreadable lines, as from a crash loop, does not renew the wait.
                Next::Wait => PATIENCE
                    .saturating_sub(self.silent_since.elapsed())
                    .max(Duration::from_millis(1)),
                Next::Poll => Duration::ZERO,
                Next::Stop => return Ok(Ending::Stopped),
            };
        }
    }

    /// From now on the source is idle once it has given what it holds, whatever else there is.
    pub(crate) fn stop(&mut self) {
        self.source.stop();
        self.is_live = false;
    }

    /// `None` at the end of the input.
    fn turn(&mut self, patience: Duration, sink: &mut dyn Sink) -> std::io::Result<Option<Turn>> {
        let (event, intake) = (self.source.next(patience)?, &mut self.intake);
        sink.arrived();
        match event {
            Event::End => return Ok(None),
            Event::Idle if patience.is_zero() && self.is_live && intake.awaits_drain() => {
                intake.drain(sink);
                return Ok(Some(Turn::Dry));
            }
            Event::Idle | Event::Pending if patience.is_zero() => return Ok(Some(Turn::Dry)),
            Event::Pending => {
                self.silent_since = Instant::now();
                return Ok(Some(Turn::Pending));
            }
            Event::Idle => {
                let silence = self.silent_since.elapsed();
                self.silent_since += silence;
                if self.is_live {
                    intake.tick(silence, wall_clock(), sink);
                }
                return Ok(Some(Turn::Silent));
            }
            of_stream => {
                if let Event::Bytes { bytes, .. } = of_stream {
                    self.lines += memchr::memchr_iter(b'\n', bytes).count() as u64;
                }
                if !deliver(&of_stream, intake, sink) {
                    return Ok(Some(Turn::Read));
                }
            }
        }
        self.silent_since = Instant::now();
        Ok(Some(Turn::Read))
    }
}

/// Takes the event of a stream to an intake. Returns false if it leaves a silence unbroken.
#[inline]
pub(super) fn deliver(event: &Event<'_>, intake: &mut Intake, sink: &mut dyn Sink) -> bool {
    match *event {
        Event::Opened { stream, name, succeeds, head } => {
            intake.open(stream, (name, &log_name(name)), succeeds, head, sink);
        }
        Event::Bytes { stream, bytes } => {
            return intake.feed(stream, bytes, sink) || bytes.is_empty();
        }
        Event::Closed { stream } => intake.close(stream, sink),
        Event::Abandoned { stream } => intake.abandon(stream, sink),
        Event::Idle | Event::Pending | Event::End => {}
    }
    true
}
