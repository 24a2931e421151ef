//! Prometheus as a [`Source`]: one stream of JSON lines, whose position is the last finished step.
//!
//! A [`feed`] thread has the [`fetcher`] make range queries through the [`client`], and joins their
//! answers into a [`slice`]. The source turns that into [`rows`], whole [`steps`] at a time.
//! [`probes`] tell which steps are finished, and [`targets`] which keys are in [`outages`].

mod bookmark;
mod client;
mod feed;
mod fetcher;
mod key;
mod outages;
mod probes;
mod rows;
mod scrapes;
mod slice;
mod steps;
mod targets;
mod victoria_metrics;
mod warnings;

use std::io;
use std::task::Waker;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};

use self::bookmark::Bookmark;
use self::client::{Failure, Kind};
use self::feed::{Feed, News};
use self::fetcher::Fetcher;
use self::slice::Slice;
use self::steps::Steps;
use super::poller::Poller;
use super::ports::{Event, Source};
use super::position::{PROMETHEUS_STREAM as STREAM, Position};
use crate::config::{ConfigError, PrometheusOptions};
use crate::state;

/// Steps are added to an event until it is this long.
const CHUNK: usize = 64 << 10;
/// What a point takes up in a line, roughly.
const POINT_BYTES: u64 = 32;
/// A start waits no longer than this to have its queries tried; after that it is told later.
const LONGEST_START: Duration = Duration::from_secs(10);
/// A daemon retries a partial reply for this many times `--prometheus-timeout`.
const PARTIAL_RETRY_TIMEOUTS: u32 = 10;

pub(super) struct Prometheus {
    options: PrometheusOptions,
    steps: Steps,
    position: Position,
    bookmark: Bookmark,
    news: Receiver<News>,
    /// Dropping it ends the feed.
    _feed: Sender<()>,
    poller: Poller,
    slice: Slice,
    /// The first step that is not known to be waiting, and the bytes that each is taken to have.
    end: i64,
    step_bytes: u64,
    is_caught_up: bool,
    is_stopped: bool,
    /// Why the server cannot be read, and why some series of the last slice were left out.
    trouble: Option<String>,
    misfit: Option<String>,
    /// Which keys lack series because their scraper or store is down.
    outage: Option<String>,
    lines: Vec<u8>,
}

pub(super) fn name(options: &PrometheusOptions) -> String {
    format!("Prometheus at {}", options.server.endpoint)
}

/// Tries the queries. A server that is down is no mistake, and must not stand in a reload's way.
pub(super) fn check(options: &PrometheusOptions) -> Result<(), ConfigError> {
    let mut fetcher = Fetcher::new(options, LONGEST_START);
    match fetcher.try_queries(fetcher.steps.after(Bookmark::first(options).finished), true) {
        Err(failure) if failure.is_mistake() => {
            return Err(ConfigError(describe(options, &failure.message)));
        }
        Err(failure) => {
            log::warn!("{}, so the queries were not tried", describe(options, &failure.message))
        }
        Ok(_) => {}
    }
    Ok(())
}

fn describe(options: &PrometheusOptions, message: &str) -> String {
    format!("{}: {message}", name(options))
}

/// What ends the reading. A mistake in the settings has an exit code of its own.
fn fatal(options: &PrometheusOptions, failure: &Failure) -> io::Error {
    let message = describe(options, &failure.message);
    if failure.is_mistake() {
        io::Error::other(ConfigError(message))
    } else {
        io::Error::other(message)
    }
}

impl Prometheus {
    pub(super) fn open(
        options: &PrometheusOptions,
        follows: bool,
        position: Position,
    ) -> io::Result<Self> {
        let mut fetcher = Fetcher::new(options, LONGEST_START);
        let bookmark = Bookmark::resume(position.prometheus.as_deref(), options)?;
        fetcher.waits_for_scrapes = bookmark.waits_for_scrapes;
        let (steps, poller) = (fetcher.steps, Poller::new()?);
        let (next, end) = (steps.after(bookmark.finished), steps.after(fetcher.waited_until()));
        if follows {
            fetcher.client.warning_policy.retry_duration =
                options.server.timeout.saturating_mul(PARTIAL_RETRY_TIMEOUTS);
        }
        let has_worked = follows && bookmark.has_given_rows;
        let has_new_query = bookmark.has_new_query(options);
        let (points, first_failure) = match fetcher.try_queries(next, !has_worked || has_new_query)
        {
            Ok(points) => (points, None),
            // Settings that have worked may work again, and systemd does not restart after a mistake.
            Err(failure) if has_worked && !(failure.kind == Kind::Refused && has_new_query) => {
                (0, Some(failure))
            }
            // A daemon may start before its server, but otherwise the address is likely wrong.
            Err(failure)
                if failure.is_mistake() || failure.kind == Kind::Unreachable && !follows =>
            {
                return Err(fatal(options, &failure));
            }
            Err(failure) => (0, Some(failure)),
        };
        log::info!("reading {} from {}", name(options), steps.timestamp(next));
        fetcher.client.wait_at_most(Duration::MAX);

        let ((sender, news), (_feed, source)) = (bounded(1), bounded(0));
        let feed = Feed {
            fetcher,
            next,
            end: if follows { next } else { end },
            follows,
            has_tried_queries: first_failure.is_none(),
            is_end_checked: false,
            first_failure,
            has_worked: bookmark.has_given_rows,
            news: sender,
            waker: poller.waker(),
            source,
        };
        std::thread::Builder::new().name("prometheus".into()).spawn(|| feed.run())?;
        Ok(Self {
            options: options.clone(),
            steps,
            position,
            bookmark,
            news,
            _feed,
            poller,
            slice: Slice::new(next..next),
            end,
            step_bytes: POINT_BYTES * points.max(1) as u64,
            is_caught_up: false,
            is_stopped: false,
            trouble: None,
            misfit: None,
            outage: None,
            lines: Vec::new(),
        })
    }

    fn write_steps(&mut self) {
        self.lines.clear();
        while self.lines.len() < CHUNK
            && let Some(step) = self.slice.steps.next()
        {
            self.bookmark.roster.write(step, &mut self.slice, &self.options, &mut self.lines);
            self.bookmark.finished = self.steps.nanos(step);
            let outage = self.bookmark.roster.describe_outage(step, self.steps);
            if let Some(outage) = outage.as_ref().filter(|_| self.outage.is_none()) {
                log::warn!("{outage}. They are not reported as silent");
            }
            self.outage = outage;
        }
        self.bookmark.has_given_rows |= !self.lines.is_empty();
    }

    /// Returns false at the end.
    fn hear(&mut self, news: News) -> io::Result<bool> {
        self.is_caught_up = matches!(news, News::CaughtUp);
        if matches!(news, News::Slice { .. } | News::CaughtUp) && self.trouble.take().is_some() {
            log::info!("{} answers again", name(&self.options));
        }
        match news {
            News::Slice { mut slice, end, waits_for_scrapes } => {
                self.bookmark.waits_for_scrapes = waits_for_scrapes;
                self.bookmark.record_queries(&self.options);
                let misfit = slice.misfit.take();
                if let Some(misfit) = misfit.as_ref().filter(|_| self.misfit.is_none()) {
                    log::error!("{misfit}. While that lasts, those series count as missing");
                }
                (self.slice, self.end, self.misfit) = (slice, end, misfit);
            }
            News::Trouble(message) => {
                let trouble = describe(&self.options, &message);
                if self.trouble.as_ref() != Some(&trouble) {
                    log::warn!("{trouble}; will keep trying");
                }
                self.trouble = Some(trouble);
            }
            News::Failed(failure) => return Err(fatal(&self.options, &failure)),
            News::CaughtUp => self.end = self.slice.steps.start,
            News::End => return Ok(false),
        }
        Ok(true)
    }
}

impl Source for Prometheus {
    fn next(&mut self, patience: Duration) -> io::Result<Event<'_>> {
        if !std::mem::replace(&mut self.bookmark.is_announced, true) {
            return Ok(Event::Opened {
                stream: STREAM,
                name: "Prometheus",
                succeeds: None,
                head: None,
            });
        }
        let mut may_wait = !patience.is_zero();
        while !self.is_stopped {
            if !self.slice.steps.is_empty() {
                self.write_steps();
                return Ok(Event::Bytes { stream: STREAM, bytes: &self.lines });
            } else if let Ok(news) = self.news.try_recv() {
                if !self.hear(news)? {
                    return Ok(Event::End);
                }
            } else if std::mem::take(&mut may_wait) {
                self.poller.wait(patience)?;
            } else {
                return Ok(if self.is_caught_up { Event::Idle } else { Event::Pending });
            }
        }
        Ok(Event::Idle)
    }

    fn position(&mut self) -> io::Result<Vec<u8>> {
        self.position.prometheus = Some(state::encode(&self.bookmark));
        Ok(state::encode(&self.position))
    }

    /// An estimate, from the series that there were at the start.
    fn unread_bytes(&self) -> u64 {
        self.step_bytes.saturating_mul((self.end - self.slice.steps.start).max(0) as u64)
    }

    fn fault(&self) -> Option<&str> {
        self.trouble.as_deref().or(self.misfit.as_deref()).or(self.outage.as_deref())
    }

    fn waker(&self) -> Waker {
        self.poller.waker()
    }

    fn stop(&mut self) {
        self.is_stopped = true;
    }
}
