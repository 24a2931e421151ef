//! The one place where the source sleeps: until a pipe has bytes, somebody wakes it, or time is up.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

const ANY: Token = Token(0);

pub(super) struct Poller {
    poll: Poll,
    events: Events,
    waker: Arc<PollWaker>,
}

struct PollWaker(mio::Waker);

impl Wake for PollWaker {
    fn wake(self: Arc<Self>) {
        // Every wait has a time limit, so a wake-up that fails only comes late.
        let _ = self.0.wake();
    }
}

impl Poller {
    pub(super) fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = Arc::new(PollWaker(mio::Waker::new(poll.registry(), ANY)?));
        Ok(Self { poll, events: Events::with_capacity(16), waker })
    }

    pub(super) fn waker(&self) -> Waker {
        Arc::clone(&self.waker).into()
    }

    /// Wakes whenever bytes arrive on `pipe`, and once now if some are there. Fails for what never
    /// has to be waited for, such as a regular file.
    pub(super) fn connect(&self, pipe: BorrowedFd<'_>) -> io::Result<()> {
        let (registry, source) = (self.poll.registry(), &mut SourceFd(&pipe.as_raw_fd()));
        registry
            .reregister(source, ANY, Interest::READABLE)
            .or_else(|_| registry.register(source, ANY, Interest::READABLE))
    }

    /// Returns whether it was woken.
    pub(super) fn wait(&mut self, patience: Duration) -> io::Result<bool> {
        match self.poll.poll(&mut self.events, Some(patience)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(false),
            outcome => outcome.map(|()| !self.events.is_empty()),
        }
    }
}
