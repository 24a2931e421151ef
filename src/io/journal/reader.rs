//! Fills one stream's queue from one run of `journalctl`.

use std::ffi::OsString;
use std::io;
use std::time::{Duration, Instant};

use super::catalog::{JournalFile, Writer};
use super::child::{Journalctl, Outcome, Warnings};
use super::cursor::Cursor;
use super::entries::{EntrySplitter, format_line};
use super::streams::{Stream, warn_of_lost_entries};
use crate::config::Span;
use crate::io::poller::Poller;

/// A `journalctl` that has run for this long is taken to work.
const MIN_HEALTHY_UPTIME: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Waits for new entries. This is exact only while the journal has one writer.
    Follow,
    /// Reads up to where the last scan found the stream, whatever other writers append.
    Snapshot,
}

pub(super) struct StreamReader {
    pub writer: Writer,
    pub mode: Mode,
    journalctl: Journalctl,
    start_time: Instant,
    splitter: EntrySplitter,
    has_file_options: bool,
    /// Whether it reads only the boot of the start cursor, which excludes the other hosts.
    has_boot_filter: bool,
    has_output: bool,
    /// Whether this run has queued an entry, so that starting another is progress.
    has_queued: bool,
    /// The cursor that it started from, until that entry or a later one has come.
    start_cursor: Option<Cursor>,
    /// Entries of another sequence that have the start's time. journald gives a burst one time, so
    /// in a copy only the start entry itself shows which of them have been read.
    simultaneous_entries: Vec<(Cursor, Vec<u8>)>,
}

/// What became of a read.
pub(super) enum Progress {
    /// So many bytes of lines have been queued.
    Queued(usize),
    WouldBlock,
    Finished,
    /// The last scan is out of date, or `journalctl` has skipped entries or must be given other options.
    Restart,
    /// A follower has met an entry of this sequence, which the last scan did not find.
    UnknownSequence(u128),
    Failed(String),
}

fn format_time_option(name: &str, timestamp_ns: i64) -> String {
    let micros = timestamp_ns.max(0) / 1000;
    format!("--{name}=@{}.{:06}", micros / 1_000_000, micros % 1_000_000)
}

/// Unlike --after-cursor, --cursor shows whether the entry is still there, and skips no other.
fn format_start_option(
    writer: &Writer,
    cursor: Option<Cursor>,
    since: Option<i64>,
) -> Option<String> {
    let isolate = |cursor: Cursor| format!("--cursor={}", cursor.format_isolated());
    match (cursor, since, writer) {
        (Some(cursor), ..) if *writer == Writer::Sequence(cursor.sequence_id) => {
            Some(isolate(cursor))
        }
        (Some(cursor), ..) => Some(format!("--cursor={cursor}")),
        (None, Some(since), _) => Some(format_time_option("since", since)),
        (None, None, &Writer::Sequence(sequence_id)) => {
            Some(isolate(Cursor { sequence_id, ..Cursor::default() }))
        }
        (None, None, Writer::Journald(_)) => None,
    }
}

impl StreamReader {
    pub(super) fn start(
        writer: Writer,
        stream: &Stream,
        mode: Mode,
        span: Span,
        poller: &Poller,
    ) -> io::Result<Self> {
        let start_cursor = stream.get_cursor();
        let start = format_start_option(&writer, start_cursor, span.since);
        let until = span.until.map(|until| format_time_option("until", until));
        let mut arguments: Vec<OsString> = start.into_iter().chain(until).map(Into::into).collect();
        // Naming the files saves opening all the others, but would hide a rotation from a follower.
        let has_file_options = mode == Mode::Snapshot && !stream.is_file_option_refused;
        if has_file_options {
            arguments.extend(stream.build_file_options(&writer));
        } else if mode == Mode::Follow {
            arguments.extend(["--follow", "--no-tail"].map(OsString::from));
        }
        let boot_filter =
            start_cursor.filter(|_| stream.needs_boot_filter && mode == Mode::Snapshot);
        arguments.extend(boot_filter.map(|cursor| cursor.format_boot_match().into()));
        Ok(Self {
            writer,
            mode,
            journalctl: Journalctl::start(&arguments, poller)?,
            start_time: Instant::now(),
            splitter: EntrySplitter::default(),
            has_file_options,
            has_boot_filter: boot_filter.is_some(),
            has_output: false,
            has_queued: false,
            start_cursor,
            simultaneous_entries: Vec::new(),
        })
    }

    /// Reads once. After anything but `Queued` and `WouldBlock`, the reader is of no more use.
    pub(super) fn read(
        &mut self,
        stream: &mut Stream,
        buffer: &mut [u8],
        warnings: &mut Warnings,
    ) -> io::Result<Progress> {
        let outcome = self.journalctl.read(buffer, warnings)?;
        let is_first_outcome =
            !matches!(outcome, Outcome::Nothing) && !std::mem::replace(&mut self.has_output, true);
        stream.needs_boot_filter &= !is_first_outcome;
        // It has opened its files by now, and may have missed one that was rotated just before.
        if is_first_outcome && stream.files.iter().any(JournalFile::has_moved) {
            return Ok(Progress::Restart);
        }
        Ok(match outcome {
            Outcome::Bytes(count) => self.queue_entries(&buffer[..count], stream),
            Outcome::Nothing => {
                if self.start_time.elapsed() >= MIN_HEALTHY_UPTIME {
                    stream.failure = None;
                    self.journalctl.log_stderr(warnings);
                }
                Progress::WouldBlock
            }
            // It refuses a damaged file that it would otherwise pass over, and any file if a
            // wrapper script has given it `--directory`.
            Outcome::Failed(_) if is_first_outcome && self.has_file_options => {
                stream.is_file_option_refused = true;
                Progress::Restart
            }
            Outcome::Failed(cause) => Progress::Failed(cause),
            Outcome::Ended if self.mode == Mode::Follow => {
                Progress::Failed("journalctl has ended".to_owned())
            }
            Outcome::Ended if self.has_boot_filter => self.handle_gap(stream),
            Outcome::Ended if self.has_queued && self.is_before_tail(stream) => Progress::Restart,
            Outcome::Ended => Progress::Finished,
        })
    }

    /// The sequence number that must come next, if `journalctl` could skip it. It orders the entries
    /// of one sequence by number and all others by time, so while another writer appends, it can jump
    /// to a later file of this sequence whose clock has stepped back.
    fn get_expected_seqnum(&self, stream: &Stream) -> Option<u64> {
        let cursor = stream.get_cursor()?;
        let can_skip = !self.has_file_options && !stream.has_seqnum_gaps;
        (can_skip && self.writer == Writer::Sequence(cursor.sequence_id))
            .then(|| cursor.seqnum.saturating_add(1))
    }

    /// Chooses how the next run tries to read the expected entry.
    fn handle_gap(&self, stream: &mut Stream) -> Progress {
        if !self.has_queued {
            // No other writer was involved, so the gap is in the files themselves.
            stream.has_seqnum_gaps = self.has_boot_filter || self.mode == Mode::Follow;
            stream.needs_boot_filter = !stream.has_seqnum_gaps;
        }
        Progress::Restart
    }

    fn is_before_tail(&self, stream: &Stream) -> bool {
        let tail =
            stream.get_cursor().and_then(|cursor| stream.get_tail_seqnum(cursor.sequence_id));
        self.get_expected_seqnum(stream).is_some_and(|expected| Some(expected) <= tail)
    }

    fn queue_entries(&mut self, bytes: &[u8], stream: &mut Stream) -> Progress {
        let mut byte_count = 0;
        let mut ending = None;
        let mut splitter = std::mem::take(&mut self.splitter);
        splitter.feed(bytes, |cursor, json| {
            let is_gap = self.writer == Writer::Sequence(cursor.sequence_id)
                && self
                    .get_expected_seqnum(stream)
                    .is_some_and(|expected| cursor.seqnum > expected);
            match (stream.get_tail_seqnum(cursor.sequence_id), self.mode) {
                _ if ending.is_some() => {}
                _ if is_gap => ending = Some(self.handle_gap(stream)),
                (None, Mode::Follow) => {
                    ending = Some(Progress::UnknownSequence(cursor.sequence_id))
                }
                (None, Mode::Snapshot) => {}
                (Some(tail), Mode::Snapshot) if cursor.seqnum > tail => {
                    ending = Some(Progress::Finished)
                }
                (Some(_), _) => byte_count += self.queue_entry(cursor, json, stream),
            }
        });
        self.splitter = splitter;
        ending.unwrap_or(Progress::Queued(byte_count))
    }

    /// Queues an entry of the stream if it comes after the start, and returns the bytes that takes.
    fn queue_entry(&mut self, cursor: Cursor, json: &[u8], stream: &mut Stream) -> usize {
        if let Some(start) = self.start_cursor {
            // A cursor that is in no sequence was another writer's, so its entry will not come.
            let is_start_expected = start.sequence_id != 0;
            let is_same_sequence = cursor.sequence_id == start.sequence_id;
            let is_start = match is_same_sequence {
                true => cursor.seqnum == start.seqnum,
                false => cursor.identity == start.identity,
            };
            if is_start && is_start_expected {
                self.start_cursor = None;
                self.simultaneous_entries.clear();
                return 0;
            } else if is_start_expected && !is_same_sequence && cursor.is_simultaneous(&start) {
                self.simultaneous_entries.push((cursor, format_line(json)));
                return 0;
            } else if !cursor.is_after(&start) {
                return 0;
            }
            let is_adjacent = is_same_sequence && cursor.seqnum - 1 == start.seqnum;
            if is_start_expected && !is_adjacent {
                warn_of_lost_entries();
            }
            self.start_cursor = None;
            self.simultaneous_entries
                .drain(..)
                .for_each(|(cursor, line)| stream.push(cursor, line));
        }
        let line = format_line(json);
        let byte_count = line.len() + size_of::<Cursor>();
        stream.push(cursor, line);
        stream.failure = None;
        self.has_queued = true;
        byte_count
    }
}
