//! The systemd journal as a [`Source`]: one stream of JSON lines.
//!
//! `journalctl` merges all files under one position, and skips any entry that arrives behind it, as
//! those of a remote host do. So each writer in the [`catalog`] is a [stream](streams) with a
//! [`cursor`] of its own. One [`reader`] at a time fills a stream's queue, and the queues are merged
//! by time. A lone writer is followed; several are polled, in rounds from one scan to the next.

mod catalog;
mod child;
mod cursor;
mod entries;
mod reader;
mod streams;

use std::io::{self, ErrorKind};
use std::task::Waker;
use std::time::{Duration, Instant};

use self::catalog::{Catalog, Writer};
use self::child::Warnings;
use self::reader::{Mode, Progress, StreamReader};
use self::streams::Streams;
use super::poller::Poller;
use super::ports::{Event, Source};
use super::position::{JOURNAL_STREAM as STREAM, JournalPlace, Position};
use crate::config::Span;
use crate::state;

/// The wait before `journalctl` is started again.
const RESTART_DELAY: Duration = Duration::from_secs(1);
/// The wait after a round is so many times its duration, within the two limits.
const SCAN_DELAY_FACTOR: u32 = 3;
const MIN_SCAN_DELAY: Duration = Duration::from_millis(200);
const MAX_SCAN_DELAY: Duration = Duration::from_secs(2);
/// The queues share the first number of bytes, and none takes more than the second.
const TOTAL_QUEUE_BYTES: usize = 16 << 20;
const MAX_QUEUE_BYTES: usize = 1 << 20;
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Journal {
    span: Span,
    follows: bool,
    position: Position,
    is_announced: bool,
    is_stopped: bool,
    poller: Poller,
    catalog: Catalog,
    streams: Streams,
    reader: Option<StreamReader>,
    /// How many more bytes the reader queues before the merge goes on.
    bytes_to_queue: usize,
    /// Set once a follower has met a writer whose files cannot be found.
    must_poll: bool,
    /// `None` between rounds.
    round_start_time: Option<Instant>,
    next_scan_time: Instant,
    scan_failure: Option<String>,
    /// The last failure in the log, which is not repeated while it lasts.
    reported_failure: Option<String>,
    warnings: Warnings,
    buffer: Vec<u8>,
    lines: Vec<u8>,
}

/// Whether this user can read the journal.
pub(super) fn check() -> io::Result<()> {
    child::run_to_end("--lines=0", &mut Warnings::default()).map(drop)
}

impl Journal {
    pub(super) fn open(span: Span, follows: bool, mut position: Position) -> io::Result<Self> {
        let first =
            JournalPlace { cursor: None, cursors: None, since: span.since, is_announced: false };
        let JournalPlace { cursor, cursors, since, is_announced } =
            position.journal.take().unwrap_or(first);
        let mut journal = Self {
            span: Span { since, ..span },
            follows,
            position,
            is_announced,
            is_stopped: false,
            poller: Poller::new()?,
            catalog: Catalog::default(),
            streams: Streams::restore(cursor.as_deref(), cursors),
            reader: None,
            bytes_to_queue: 0,
            must_poll: false,
            round_start_time: None,
            next_scan_time: Instant::now(),
            scan_failure: None,
            reported_failure: None,
            warnings: Warnings::default(),
            buffer: vec![0; BUFFER_BYTES],
            lines: Vec::new(),
        };
        match journal.scan() {
            // `journalctl` is not installed.
            Err(error) if error.kind() == ErrorKind::InvalidInput => return Err(error),
            outcome => journal.record_scan_outcome(outcome)?,
        }
        Ok(journal)
    }

    fn choose_mode(&self) -> Mode {
        let can_follow = self.follows && !self.must_poll && self.streams.count_present() == 1;
        if can_follow { Mode::Follow } else { Mode::Snapshot }
    }

    /// Starts a round.
    fn scan(&mut self) -> io::Result<()> {
        self.round_start_time = Some(Instant::now());
        self.next_scan_time = Instant::now() + MIN_SCAN_DELAY;
        self.streams.update(self.catalog.scan(&mut self.warnings)?);
        let mode = self.choose_mode();
        self.reader.take_if(|reader| {
            let stream = self.streams.by_writer.get(&reader.writer);
            mode == Mode::Snapshot || stream.is_none_or(|stream| stream.files.is_empty())
        });
        Ok(())
    }

    fn record_scan_outcome(&mut self, outcome: io::Result<()>) -> io::Result<()> {
        match outcome {
            Ok(()) => self.scan_failure = None,
            Err(error) if !self.follows => return Err(error),
            Err(error) => {
                let previous = self.scan_failure.replace(error.to_string());
                self.report_failure(previous);
            }
        }
        Ok(())
    }

    fn rescan(&mut self) -> io::Result<()> {
        let outcome = self.scan();
        self.record_scan_outcome(outcome)
    }

    /// Called at a retry: a stop of the whole service ends `journalctl` too, and never gets here.
    fn report_failure(&mut self, failure: Option<String>) {
        if let Some(cause) = failure.filter(|cause| Some(cause) != self.reported_failure.as_ref()) {
            log::warn!("{cause}; starting it again, from the last entry that was read");
            self.reported_failure = Some(cause);
        }
    }

    fn find_failure(&self) -> Option<&str> {
        let mut streams = self.streams.by_writer.values();
        self.scan_failure
            .as_deref()
            .or_else(|| streams.find_map(|stream| stream.failure.as_deref()))
    }

    fn is_polling(&self) -> bool {
        self.reader.as_ref().is_some_and(|reader| reader.mode == Mode::Snapshot)
    }

    /// Does one piece of work, unless there is none without waiting. Returns whether it has.
    fn step(&mut self) -> io::Result<bool> {
        let now = Instant::now();
        let is_following = self.reader.is_some() && !self.is_polling();
        if self.follows
            && now >= self.next_scan_time
            && (is_following || self.round_start_time.is_none())
        {
            self.rescan()?;
        }
        if self.is_polling() && self.bytes_to_queue > 0 {
            return self.read();
        }
        if self.find_failure().is_none() {
            self.reported_failure = None;
        }
        for stream in self.streams.by_writer.values_mut() {
            stream.retry_time.take_if(|retry_time| *retry_time <= now);
        }
        if let Some(writer) = self.streams.find_starved() {
            let share = TOTAL_QUEUE_BYTES / self.streams.count_present();
            self.bytes_to_queue = share.clamp(1, MAX_QUEUE_BYTES);
            if self.reader.as_ref().is_some_and(|reader| reader.writer == writer) {
                return self.read();
            }
            self.start_reader(writer)?;
            return Ok(true);
        }
        if self.streams.merge_into(&mut self.lines, BUFFER_BYTES) {
            return Ok(true);
        }
        if let Some(start_time) = self.round_start_time.take() {
            let delay = start_time.elapsed() * SCAN_DELAY_FACTOR;
            let is_empty = self.streams.count_present() == 0;
            let min_delay = if is_empty { RESTART_DELAY } else { MIN_SCAN_DELAY };
            self.next_scan_time = now + delay.clamp(min_delay, MAX_SCAN_DELAY);
        }
        Ok(false)
    }

    fn start_reader(&mut self, writer: Writer) -> io::Result<()> {
        self.reader = None;
        self.round_start_time.get_or_insert_with(Instant::now);
        self.report_failure(self.streams.by_writer[&writer].failure.clone());
        let stream = &self.streams.by_writer[&writer];
        match StreamReader::start(
            writer.clone(),
            stream,
            self.choose_mode(),
            self.span,
            &self.poller,
        ) {
            Ok(reader) => self.reader = Some(reader),
            Err(error) => self.record_stream_failure(&writer, error.to_string())?,
        }
        Ok(())
    }

    fn record_stream_failure(&mut self, writer: &Writer, cause: String) -> io::Result<()> {
        if !self.follows {
            return Err(io::Error::other(cause));
        }
        if let Some(stream) = self.streams.by_writer.get_mut(writer) {
            stream.failure = Some(cause);
            stream.retry_time = Some(Instant::now() + RESTART_DELAY);
        }
        Ok(())
    }

    /// Returns false if the reader has nothing at present.
    fn read(&mut self) -> io::Result<bool> {
        let mut reader = self.reader.take().expect("a reader has been started");
        let stream = self.streams.by_writer.get_mut(&reader.writer).expect("its stream is present");
        match reader.read(stream, &mut self.buffer, &mut self.warnings)? {
            Progress::Queued(byte_count) => {
                self.bytes_to_queue = self.bytes_to_queue.saturating_sub(byte_count);
                self.reader = Some(reader);
            }
            Progress::WouldBlock => {
                self.reader = Some(reader);
                return Ok(false);
            }
            Progress::Finished => {
                stream.finish_reading();
                stream.failure = None;
                // What lies beyond --until is left for a later run.
                if let (&Writer::Sequence(sequence_id), None) = (&reader.writer, self.span.until) {
                    stream.skip_to_tail(sequence_id);
                }
            }
            Progress::Restart if stream.files.iter().any(|file| file.has_moved()) => {
                self.rescan()?
            }
            Progress::Restart => {}
            Progress::UnknownSequence(sequence_id) => {
                self.catalog.invalidate();
                self.rescan()?;
                let mut streams = self.streams.by_writer.values();
                self.must_poll =
                    streams.all(|stream| stream.get_tail_seqnum(sequence_id).is_none());
            }
            Progress::Failed(cause) => self.record_stream_failure(&reader.writer, cause)?,
        }
        Ok(true)
    }
}

impl Source for Journal {
    fn next(&mut self, patience: Duration) -> io::Result<Event<'_>> {
        if !std::mem::replace(&mut self.is_announced, true) {
            return Ok(Event::Opened {
                stream: STREAM,
                name: "the journal",
                succeeds: None,
                head: None,
            });
        }
        self.lines.clear();
        let mut may_wait = !patience.is_zero();
        while self.lines.is_empty() {
            if self.is_stopped {
                return Ok(Event::Idle);
            } else if self.step()? {
                continue;
            } else if !self.follows && self.round_start_time.is_none() {
                return Ok(Event::End);
            } else if std::mem::take(&mut may_wait) {
                self.poller.wait(patience)?;
            } else {
                let is_pending = self.is_polling() || self.find_failure().is_some();
                return Ok(if is_pending { Event::Pending } else { Event::Idle });
            }
        }
        Ok(Event::Bytes { stream: STREAM, bytes: &self.lines })
    }

    fn position(&mut self) -> io::Result<Vec<u8>> {
        self.position.journal = Some(JournalPlace {
            cursor: self.streams.last_cursor.map(|cursor| cursor.to_string()),
            cursors: self.streams.save_cursors(),
            since: self.span.since,
            is_announced: self.is_announced,
        });
        Ok(state::encode(&self.position))
    }

    /// The journal does not tell.
    fn unread_bytes(&self) -> u64 {
        0
    }

    /// A stop of the whole service ends `journalctl` too, which is no fault.
    fn fault(&self) -> Option<&str> {
        self.find_failure().filter(|_| !self.is_stopped)
    }

    fn waker(&self) -> Waker {
        self.poller.waker()
    }

    fn stop(&mut self) {
        self.is_stopped = true;
    }
}
