//! What the pipeline needs from the world, beside a [`Store`](crate::state::Store): bytes in, and
//! lines out. Files and pipes are one implementation; the journal, Prometheus and NATS JetStream
//! are others.

use std::io;
use std::task::Waker;
use std::time::Duration;

use crate::output::Lines;

/// What a [`Source`] has to report. A *stream* is one file, pipe or subject, by a number that
/// stays the same across restarts.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event<'a> {
    /// A new stream. One that was open at the checkpoint is not announced again.
    Opened {
        stream: u64,
        name: &'a str,
        /// The stream that this one replaces after a rotation, whose columns it inherits.
        succeeds: Option<u64>,
        /// When reading starts past the beginning: the first bytes, for the header's sake.
        head: Option<&'a [u8]>,
    },
    /// The next bytes of a stream, cut anywhere.
    Bytes { stream: u64, bytes: &'a [u8] },
    /// A stream has ended, so its last line is whole even without a newline.
    Closed { stream: u64 },
    /// A stream has broken off and its rest is lost, so an unfinished line is no record.
    Abandoned { stream: u64 },
    /// Nothing arrived in the time given.
    Idle,
    /// Likewise, but that is no silence: input is on its way, or cannot be reached.
    Pending,
    /// Every stream has ended and no other will come.
    End,
}

/// An [`Event`] of one stream that owns its parts, so that it can be kept for later.
pub(crate) enum OwnedEvent {
    Opened { stream: u64, name: String, succeeds: Option<u64>, head: Option<Vec<u8>> },
    Bytes { stream: u64, bytes: Vec<u8> },
    Closed { stream: u64 },
    Abandoned { stream: u64 },
}

impl OwnedEvent {
    /// Gives back an event that is of no stream.
    pub(crate) fn of(event: Event<'_>) -> Result<Self, Event<'static>> {
        Ok(match event {
            Event::Opened { stream, name, succeeds, head } => {
                Self::Opened { stream, name: name.to_owned(), succeeds, head: head.map(Vec::from) }
            }
            Event::Bytes { stream, bytes } => Self::Bytes { stream, bytes: bytes.to_vec() },
            Event::Closed { stream } => Self::Closed { stream },
            Event::Abandoned { stream } => Self::Abandoned { stream },
            Event::Idle => return Err(Event::Idle),
            Event::Pending => return Err(Event::Pending),
            Event::End => return Err(Event::End),
        })
    }

    pub(crate) fn event(&self) -> Event<'_> {
        match *self {
            Self::Opened { stream, ref name, succeeds, ref head } => {
                Event::Opened { stream, name, succeeds, head: head.as_deref() }
            }
            Self::Bytes { stream, ref bytes } => Event::Bytes { stream, bytes },
            Self::Closed { stream } => Event::Closed { stream },
            Self::Abandoned { stream } => Event::Abandoned { stream },
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        if let Self::Bytes { bytes, .. } = self { bytes.len() as u64 } else { 0 }
    }
}

/// Where bytes come from.
pub(crate) trait Source: Send {
    /// Waits at most `patience` for the next event.
    fn next(&mut self, patience: Duration) -> io::Result<Event<'_>>;

    /// The place just after the last event, in a form that the source can resume from.
    fn position(&mut self) -> io::Result<Vec<u8>>;

    /// Bytes known to be waiting.
    fn unread_bytes(&self) -> u64;

    /// Why some input cannot be read at present, if it cannot.
    fn fault(&self) -> Option<&str> {
        None
    }

    /// Waking it makes a waiting `next`, or else the next one that would wait, return at once.
    fn waker(&self) -> Waker;

    /// Called once when the daemon is told to stop. A source that cannot be read again, such as a
    /// pipe, goes on to yield the bytes that it already holds; then `next` gives [`Event::Idle`].
    fn stop(&mut self);

    /// For a source in which people find a line by something other than its number.
    fn locator(&self) -> Option<Locator> {
        None
    }
}

/// Turns a recent line's number into the name of the piece that it came in, and its number there.
pub(crate) type Locator = Box<dyn Fn(u64) -> Option<(String, u64)> + Send>;

/// Where result lines go.
pub(crate) trait Output: Send {
    /// Writes whole lines, and does not hold them back.
    fn write(&mut self, lines: &Lines) -> io::Result<()>;

    /// Makes all that was written durable, and returns the place to resume from.
    fn commit(&mut self) -> io::Result<Vec<u8>>;

    /// Opens the destination again by its name, after logrotate has moved it.
    fn reopen(&mut self) -> io::Result<()>;
}
