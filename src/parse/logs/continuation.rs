//! Telling a line that starts a record from one that goes on with the record before it.
//!
//! Only earlier lines are looked at, so a record never waits for the line after it.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::trace::{Trace, opens_crash};
use crate::parse::level::is_level;
use crate::parse::outer::Envelope;
use crate::parse::time::{FoundTime, Place, SECOND, find_time, parse_time};
use crate::parse::words::{count_words, word_spans};

/// Lines in a row that may join a record for no better reason than that they have no time. After
/// so many, the log is taken to have changed its ways.
const MOST_UNTIMED: u32 = 64;
/// A time within this many minutes of the last record's is the time of a line, wherever it stands.
const NEAR_MINUTES: i64 = 10;
/// So is one up to this many minutes later, if it stands almost where the time usually does.
const LATER_MINUTES: i64 = 60 * 24 * 90;
/// A record is written in one go, so a line that a wrapper has timed this much later is another.
const PAUSE: i64 = 2 * SECOND;

/// What one stream's records have looked like.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::parse) struct Habits {
    has_record: bool,
    trace: Trace,
    /// Of the last record.
    writer: u32,
    indent: usize,
    minute: Option<i64>,
    wrapper_time: Vec<u8>,
    /// The last record had a time where a log has one.
    is_timed: bool,
    /// The most words that have come before a record's time.
    words_before_time: usize,
    untimed_in_a_row: u32,
}

impl Habits {
    /// Notes a record that its format shows to be one.
    #[inline]
    pub(in crate::parse) fn note_record(&mut self) {
        (self.has_record, self.trace, self.is_timed, self.indent) = (true, Trace::None, false, 0);
        self.wrapper_time.clear();
    }

    /// Notes a record that starts with a time, as all of its log's do.
    pub(super) fn note_timed_record(&mut self) {
        self.note_record();
        (self.is_timed, self.untimed_in_a_row) = (true, 0);
    }

    /// Whether `line` is part of a stack trace: the only continuation in a log of known format.
    pub(in crate::parse) fn is_in_trace(&mut self, line: &[u8]) -> bool {
        self.trace = if self.has_record { self.trace.after(line) } else { Trace::None };
        self.trace != Trace::None
    }

    /// Whether `line` is part of a trace, or of what a dying program prints before one. Among
    /// lines of text such last words are a record; among JSON they could only be rejected.
    pub(in crate::parse) fn is_in_crash(&mut self, line: &[u8]) -> bool {
        if self.has_record && !self.is_in_trace(line) && opens_crash(line) {
            self.trace = Trace::Frames;
        }
        self.trace != Trace::None
    }

    /// Whether a line that a pattern does not match belongs to one that it did.
    pub(super) fn follows_match(&mut self, line: &[u8]) -> bool {
        self.is_in_trace(line)
            || self.has_record && line.first().is_some_and(u8::is_ascii_whitespace)
    }

    /// Whether a line of free text continues a record. If not, it is noted as one. The time that it
    /// starts with is looked for unless it is `known`.
    pub(in crate::parse) fn is_continued_by(
        &mut self,
        line: &[u8],
        envelope: &Envelope,
        known: Option<FoundTime>,
    ) -> bool {
        let writer = if envelope.is_empty() { 0 } else { envelope.writer() };
        let text = line.trim_ascii();
        let indent = line.len() - line.trim_ascii_start().len();
        // In `time=...` it is a field, which says nothing of how lines start.
        let time = known
            .or_else(|| find_time(text))
            .filter(|(span, _)| !matches!(text[..span.start], [.., b'=' | b'"']));
        let place = time.as_ref().map(|(span, _)| count_words(&text[..span.start]));
        let minute = time.as_ref().map(|(_, stamp)| stamp.rough_minute());

        let is_deeper = indent > self.indent;
        let step = minute.zip(self.minute).map(|(now, last)| now.saturating_sub(last));
        let is_near = step.is_some_and(|step| (-NEAR_MINUTES..=NEAR_MINUTES).contains(&step));
        let is_later = step.is_some_and(|step| (0..=LATER_MINUTES).contains(&step));
        let has_own_time = place.is_some_and(|place| {
            let shift = place.saturating_sub(self.words_before_time);
            if is_deeper {
                shift == 0 && is_near
            } else {
                shift == 0 || is_near || shift == 1 && is_later
            }
        });
        let has_level = || word_spans(text, 0).next().is_some_and(|word| is_level(&text[word]));
        let is_object = !is_deeper && text.starts_with(b"{\"") && text.ends_with(b"}");
        if !has_own_time && self.is_in_trace(line) {
            return true;
        }
        if self.has_record
            && (is_deeper || self.is_timed)
            && writer == self.writer
            && !(has_own_time || has_level() || is_object || self.has_paused(envelope))
        {
            self.untimed_in_a_row = self.untimed_in_a_row.saturating_add(u32::from(!is_deeper));
            if is_deeper || self.untimed_in_a_row <= MOST_UNTIMED {
                return true;
            }
        }

        self.note_record();
        (self.writer, self.indent, self.untimed_in_a_row) = (writer, indent, 0);
        self.wrapper_time.clone_from(&envelope.time);
        let is_in_head = time.is_some_and(|(span, _)| Place::of(text, &span) == Place::Head);
        if let Some(place) = place.filter(|_| is_in_head) {
            self.words_before_time = self.words_before_time.max(place);
            // One date after a word, as in a title, does not make a log that has times.
            self.is_timed = place == 0 || is_near || is_later || has_level();
        }
        self.minute = minute.or(self.minute);
        false
    }

    fn has_paused(&self, envelope: &Envelope) -> bool {
        let nanos = |text| Some(parse_time(text)?.resolve(&TimeZone::UTC, 0)?.nanos);
        let times = nanos(&self.wrapper_time).zip(nanos(&envelope.time));
        times.is_some_and(|(record, line)| line.saturating_sub(record) >= PAUSE)
    }
}
