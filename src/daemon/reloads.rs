//! When to reload. Each reload takes two checkpoints, so the signals that come during one, or soon
//! after it, are answered by a single further one.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, after, never, unbounded};

/// The pause after a reload is as long as that took, but at least this.
const LEAST_REST: Duration = Duration::from_millis(500);

pub(super) struct Reloads {
    /// Closed when the reload under way is over.
    pub progress: Receiver<bool>,
    /// Fires when the pause after it is.
    pub rest: Receiver<Instant>,
    /// The start of the last reload, until its pause is over.
    began: Option<Instant>,
    is_wanted: bool,
}

impl Reloads {
    pub(super) fn new() -> Self {
        Self { progress: never(), rest: never(), began: None, is_wanted: false }
    }

    pub(super) fn ask(&mut self) {
        self.is_wanted = true;
    }

    /// If one is to start now, gives what it must hold until it is over.
    pub(super) fn start(&mut self) -> Option<Sender<bool>> {
        (self.began.is_none() && std::mem::take(&mut self.is_wanted)).then(|| {
            let (waiter, progress) = unbounded();
            (self.progress, self.began) = (progress, Some(Instant::now()));
            waiter
        })
    }

    pub(super) fn finish(&mut self) {
        let took = self.began.map_or(Duration::ZERO, |began| began.elapsed());
        (self.progress, self.rest) = (never(), after(took.max(LEAST_REST)));
    }

    pub(super) fn end_rest(&mut self) {
        (self.rest, self.began) = (never(), None);
    }
}
