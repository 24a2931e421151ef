//! One stream of entries for each writer, with a cursor of its own, and their merge by time.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ffi::OsString;
use std::time::Instant;

use super::catalog::{JournalFile, Writer};
use super::cursor::{Cursor, Identity};

/// The cursors that are kept of writers whose files are gone, in case they come back.
const MAX_ABSENT_STREAMS: usize = 1000;
/// At least this many of the latest entries are recognised when another writer has a copy.
const DUPLICATE_WINDOW: usize = 8192;

pub(super) fn warn_of_lost_entries() {
    log::warn!(
        "the journal no longer has the last entry that was read, so some after it may be lost too; going on with the next that it has"
    );
}

#[derive(Default)]
pub(super) struct Stream {
    /// As of the last scan; none if they are gone.
    pub files: Vec<JournalFile>,
    /// Of the last entry that has left `queue`. This is what a checkpoint keeps.
    delivered: Option<Cursor>,
    /// Each entry's cursor and line. The line of one that is passed over is empty.
    queue: VecDeque<(Cursor, Vec<u8>)>,
    /// Whether `files` may have entries that have not been queued.
    has_unread: bool,
    /// Whether `journalctl` has refused to be given `files` by name.
    pub is_file_option_refused: bool,
    /// Whether its sequence numbers are known not to be consecutive.
    pub has_seqnum_gaps: bool,
    /// Whether the next run must exclude the other hosts, because the last one skipped entries.
    pub needs_boot_filter: bool,
    /// Why `journalctl` last failed, until it is seen to work.
    pub failure: Option<String>,
    /// Until then, it is neither read nor waited for.
    pub retry_time: Option<Instant>,
}

impl Stream {
    /// Where reading goes on.
    pub(super) fn get_cursor(&self) -> Option<Cursor> {
        self.queue.back().map(|&(cursor, _)| cursor).or(self.delivered)
    }

    /// The last sequence number of `sequence_id` at the last scan, if that is one of its sequences.
    pub(super) fn get_tail_seqnum(&self, sequence_id: u128) -> Option<u64> {
        let files = self.files.iter().filter(|file| file.sequence_id == sequence_id);
        files.map(|file| file.tail_seqnum).max()
    }

    pub(super) fn push(&mut self, cursor: Cursor, line: Vec<u8>) {
        self.queue.push_back((cursor, line));
    }

    /// Records that all of `files` has been read.
    pub(super) fn finish_reading(&mut self) {
        self.has_unread = false;
    }

    /// Gives the stream of one sequence a cursor in that sequence, if none of its entries was late
    /// enough to be read. What is appended from now on is then read whatever its time.
    pub(super) fn skip_to_tail(&mut self, sequence_id: u128) {
        if self.get_cursor().is_none_or(|cursor| cursor.sequence_id != sequence_id) {
            let last_seqnums = self.files.iter().map(|file| {
                file.head_seqnum.saturating_add(file.entry_count - 1).min(file.tail_seqnum)
            });
            let seqnum = last_seqnums.max().unwrap_or(0);
            self.push(Cursor { sequence_id, seqnum, ..Cursor::default() }, Vec::new());
        }
    }

    /// The `--file` options for the files that reading can need.
    pub(super) fn build_file_options(&self, writer: &Writer) -> impl Iterator<Item = OsString> {
        let cursor = self.get_cursor().unwrap_or_default();
        let min_seqnum = match *writer == Writer::Sequence(cursor.sequence_id) {
            true => cursor.seqnum.min(self.get_tail_seqnum(cursor.sequence_id).unwrap_or(0)),
            false => 0,
        };
        let files = self.files.iter().filter(move |file| file.tail_seqnum >= min_seqnum);
        files.flat_map(|file| ["--file".into(), file.path.clone().into()])
    }

    /// Whether the merge must wait until more of it has been read.
    fn is_starved(&self) -> bool {
        self.has_unread && self.queue.is_empty() && self.retry_time.is_none()
    }
}

pub(super) struct Streams {
    pub by_writer: BTreeMap<Writer, Stream>,
    /// Of the last entry of any stream that was delivered.
    pub last_cursor: Option<Cursor>,
    /// Whether `last_cursor` is all that the checkpoint had, and the streams have yet to inherit it.
    has_single_cursor: bool,
    is_first_update: bool,
    /// The sequence of each recent entry, in two generations, the newer first.
    recent_entries: [HashMap<Identity, u128>; 2],
}

impl Streams {
    /// `cursors` is what [`Self::save_cursors`] gave.
    pub(super) fn restore(
        last_cursor: Option<&str>,
        cursors: Option<BTreeMap<String, String>>,
    ) -> Self {
        let last_cursor = last_cursor.and_then(Cursor::parse);
        let has_single_cursor = cursors.is_none() && last_cursor.is_some();
        let by_writer = cursors.into_iter().flatten().filter_map(|(name, cursor)| {
            let stream = Stream { delivered: Cursor::parse(&cursor), ..Stream::default() };
            Some((Writer::parse_name(&name)?, stream))
        });
        Self {
            by_writer: by_writer.collect(),
            last_cursor,
            has_single_cursor,
            is_first_update: true,
            recent_entries: Default::default(),
        }
    }

    pub(super) fn save_cursors(&self) -> Option<BTreeMap<String, String>> {
        let cursors = self.by_writer.iter().filter_map(|(writer, stream)| {
            Some((writer.format_name(), stream.delivered?.to_string()))
        });
        (!self.has_single_cursor).then(|| cursors.collect())
    }

    /// Takes the result of a scan.
    pub(super) fn update(&mut self, mut scanned: BTreeMap<Writer, Vec<JournalFile>>) {
        for writer in scanned.keys() {
            self.by_writer.entry(writer.clone()).or_default();
        }
        for (writer, stream) in &mut self.by_writer {
            let files = scanned.remove(writer).unwrap_or_default();
            if files != stream.files {
                stream.has_unread = !files.is_empty();
                stream.is_file_option_refused &= files.len() == stream.files.len();
                stream.failure.take_if(|_| files.is_empty());
                stream.files = files;
            }
        }
        if self.count_present() > 0 && std::mem::take(&mut self.is_first_update) {
            self.check_last_cursor();
        }
        self.evict_absent_streams();
    }

    /// Warns if the last entry's stream is gone, and hands a single cursor down to all the streams.
    fn check_last_cursor(&mut self) {
        let Some(last) = self.last_cursor else { return };
        let has_sequence = |stream: &Stream| stream.get_tail_seqnum(last.sequence_id).is_some();
        let is_sequence_present = self.by_writer.values().any(has_sequence);
        let has_single_cursor = std::mem::take(&mut self.has_single_cursor);
        let mut is_found = is_sequence_present;
        for (writer, stream) in &mut self.by_writer {
            // journald may have copied the entry to another sequence; reading shows whether it has.
            let may_have_copy = matches!(writer, Writer::Journald(_)) && !is_sequence_present;
            if has_single_cursor {
                let is_own = has_sequence(stream) || may_have_copy;
                stream.delivered =
                    Some(if is_own { last } else { Cursor { sequence_id: 0, seqnum: 0, ..last } });
            }
            is_found |= may_have_copy && !stream.files.is_empty() && stream.delivered == Some(last);
        }
        if !is_found {
            warn_of_lost_entries();
        }
    }

    fn evict_absent_streams(&mut self) {
        while self.by_writer.len() - self.count_present() > MAX_ABSENT_STREAMS {
            let absent = self.by_writer.iter().filter(|(_, stream)| stream.files.is_empty());
            let oldest = absent
                .min_by_key(|(_, stream)| stream.get_cursor().map(|last| last.identity.realtime_us))
                .map(|(writer, _)| writer.clone());
            self.by_writer.remove(&oldest.expect("some are absent"));
        }
    }

    pub(super) fn count_present(&self) -> usize {
        self.by_writer.values().filter(|stream| !stream.files.is_empty()).count()
    }

    pub(super) fn find_starved(&self) -> Option<Writer> {
        self.by_writer
            .iter()
            .find(|(_, stream)| stream.is_starved())
            .map(|(writer, _)| writer.clone())
    }

    /// Appends queued entries to `lines`, the oldest first, until a stream is starved or `lines`
    /// has `max_bytes`. No stream may be starved at the call. Returns whether any was queued.
    pub(super) fn merge_into(&mut self, lines: &mut Vec<u8>, max_bytes: usize) -> bool {
        let mut queued =
            Vec::from_iter(self.by_writer.values_mut().filter(|stream| !stream.queue.is_empty()));
        let has_progress = !queued.is_empty();
        while lines.len() < max_bytes
            && let Some(stream) = queued.iter_mut().min_by_key(|stream| {
                let front = stream.queue.front().map(|(cursor, _)| cursor.identity);
                front.map_or((u64::MAX, u64::MAX), |front| (front.realtime_us, front.hash))
            })
            && let Some((cursor, line)) = stream.queue.pop_front()
        {
            stream.delivered = Some(cursor);
            if cursor.identity != Identity::default() {
                self.last_cursor = Some(cursor);
            }
            if !record_entry(&mut self.recent_entries, cursor) {
                lines.extend_from_slice(&line);
            }
            if stream.is_starved() {
                break;
            }
        }
        has_progress
    }
}

/// Returns whether another sequence has had the same entry, as when a collector uploads to itself.
fn record_entry([newer, older]: &mut [HashMap<Identity, u128>; 2], cursor: Cursor) -> bool {
    let earlier = newer.get(&cursor.identity).or_else(|| older.get(&cursor.identity));
    if let Some(&sequence_id) = earlier {
        return sequence_id != cursor.sequence_id;
    }
    if newer.len() >= DUPLICATE_WINDOW {
        std::mem::swap(newer, older);
        newer.clear();
    }
    newer.insert(cursor.identity, cursor.sequence_id);
    false
}
