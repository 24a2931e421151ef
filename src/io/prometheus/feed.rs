//! The thread that asks the server, so that the read loop never waits for it. History and the
//! present are one loop: find the last finished step, and fetch slices up to it.

use std::task::Waker;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::client::{Failure, Kind};
use super::fetcher::Fetcher;
use super::slice::Slice;
use super::steps::MILLISECOND;
use crate::io::http::Backoff;

/// For a run that does not follow.
const LONGEST_OUTAGE: Duration = Duration::from_secs(1800);
/// How often it asks whether a scrape has followed a step that has had its wait.
const LONGEST_POLL: Duration = Duration::from_secs(5);

pub(super) enum News {
    /// With the first step that is not yet to be had, and whether that goes by scrapes.
    Slice {
        slice: Slice,
        end: i64,
        waits_for_scrapes: bool,
    },
    /// Every finished step has been sent.
    CaughtUp,
    /// A failure that is being waited out.
    Trouble(String),
    /// A failure that waiting will not mend, or has not. Nothing follows.
    Failed(Failure),
    End,
}

pub(super) struct Feed {
    pub fetcher: Fetcher,
    /// The next step to fetch, and the first that was not finished when the server was last asked.
    pub next: i64,
    pub end: i64,
    pub follows: bool,
    pub has_tried_queries: bool,
    /// Whether `end` is within what the server evaluates. Only for a run that does not follow.
    pub is_end_checked: bool,
    /// Why the start could not try them, until that has been told.
    pub first_failure: Option<Failure>,
    /// Whether any run has had a point from it, which shows that the settings can work.
    pub has_worked: bool,
    pub news: Sender<News>,
    pub waker: Waker,
    /// Closed when the source is dropped.
    pub source: Receiver<()>,
}

impl Feed {
    pub(super) fn run(mut self) {
        let (mut backoff, mut last_success) = (Backoff::default(), Instant::now());
        loop {
            let (news, rest) = match self.turn() {
                Ok(news) => {
                    (backoff, last_success) = (Backoff::default(), Instant::now());
                    let rest = matches!(news, News::CaughtUp).then(|| self.until_next_look());
                    (news, rest.unwrap_or_default())
                }
                Err(failure) if self.gives_up(&failure, last_success.elapsed()) => {
                    (News::Failed(failure), Duration::ZERO)
                }
                Err(Failure { message, retry_after, .. }) => {
                    let asked = retry_after.unwrap_or_default();
                    (News::Trouble(message), backoff.next_wait().max(asked))
                }
            };
            let is_last = matches!(news, News::Failed(_) | News::End);
            let is_heard = self.news.send(news).is_ok();
            self.waker.wake_by_ref();
            if is_last
                || !is_heard
                || self.source.recv_timeout(rest) != Err(RecvTimeoutError::Timeout)
            {
                return;
            }
        }
    }

    fn gives_up(&self, failure: &Failure, outage: Duration) -> bool {
        failure.is_mistake() && self.is_strict() || !self.follows && outage > LONGEST_OUTAGE
    }

    /// A daemon that has been working must not exit over what somebody has done to the server.
    fn is_strict(&self) -> bool {
        !(self.follows && self.has_worked)
    }

    fn turn(&mut self) -> Result<News, Failure> {
        self.first_failure.take().map_or(Ok(()), Err)?;
        if !self.has_tried_queries {
            self.fetcher.try_queries(self.next, self.is_strict())?;
            self.has_tried_queries = true;
        }
        if !self.follows && !self.is_end_checked {
            let limit_ns = self.fetcher.fetch_limit()? * MILLISECOND;
            self.end = self.end.min(self.fetcher.steps.after(limit_ns));
            self.is_end_checked = true;
        }
        if self.follows && self.next >= self.end && self.until_due().is_zero() {
            self.end = self.fetcher.unfinished(self.next)?;
        }
        if self.next >= self.end {
            return Ok(if self.follows { News::CaughtUp } else { News::End });
        }
        let mut slice = self.fetcher.slice(self.next..self.end)?;
        if slice.steps.is_empty() {
            self.end = self.next;
            return Ok(News::CaughtUp);
        }
        if let Some(misfit) = slice.misfit.take_if(|_| self.is_strict()) {
            return Err(Failure::new(Kind::Refused, misfit));
        }
        (self.next, self.has_worked) = (slice.steps.end, self.has_worked || slice.point_count > 0);
        Ok(News::Slice { slice, end: self.end, waits_for_scrapes: self.fetcher.waits_for_scrapes })
    }

    /// Until the next step has had its wait.
    fn until_due(&self) -> Duration {
        let left = self.fetcher.steps.nanos(self.next).saturating_sub(self.fetcher.waited_until());
        Duration::from_nanos(left.max(0) as u64)
    }

    /// Never long, since the clock may be set meanwhile.
    fn until_next_look(&self) -> Duration {
        let due = Some(self.until_due()).filter(|left| !left.is_zero());
        due.unwrap_or(self.fetcher.options.step / 2).min(LONGEST_POLL)
    }
}
