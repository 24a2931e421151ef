//! How far event time has come, which decides when buckets close.
//!
//! Time has come as far as the slowest stream, so that files read side by side share their
//! buckets. A stream that has nothing to say is not waited for, once the
//! input has been seen to have no more.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::parse::DAY;

/// Lines of other streams after which a silent one is no longer waited for.
pub(crate) const PATIENCE: u64 = 1 << 20;

/// Lines in a row that must agree on a leap, if they are of two keys or there is only one key.
const WITNESSES: usize = 2;
/// Lines in a row that must agree on a leap if they are all of one key among others, whose host may
/// simply have the wrong time.
const LONE_WITNESSES: usize = 64;

/// When a stream ends, a leap of up to this many buckets needs no witness.
const SHORT_LEAP: i64 = 32;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Timeline {
    streams: BTreeMap<u64, StreamTime>,
    lines: u64,
    /// Where the streams that have ended got to.
    ended_at: Option<i64>,
    /// Where the clock said that time was, at the last tick.
    expected: Option<i64>,
    /// Nanoseconds of ticks since the last line.
    silence: i64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct StreamTime {
    /// The latest time that is believed.
    reached: Option<i64>,
    /// The time of the last line.
    last: Option<i64>,
    /// The count of all lines when it last had one; `None` if it has been read to its end since.
    heard_at: Option<u64>,
    /// The times of the latest lines, ascending, for as long as none of them is believed.
    leaps: Vec<i64>,
    /// The key of them all, if it is one among others.
    lone_key: Option<String>,
}

/// How far time has come for one stream, as it has another line.
#[derive(Clone, Copy)]
pub(crate) struct Known {
    pub time: i64,
    /// Whether the line before was ahead too, with nothing since to contradict it.
    pub is_leaping: bool,
    /// Whether the line is over a day in the future, as no stream has been, and over a day past all.
    pub is_beyond_belief: bool,
}

impl StreamTime {
    fn note_leap(&mut self, time: i64, key: Option<&str>) {
        if self.leaps.is_empty() {
            self.lone_key = key.map(str::to_owned);
        }
        self.lone_key.take_if(|lone| Some(lone.as_str()) != key);
        self.leaps.insert(self.leaps.partition_point(|&leap| leap <= time), time);
    }

    /// Believes the leaps that enough lines have reached, and those within `step` of them.
    fn believe(&mut self, step: i64) {
        let witnesses = if self.lone_key.is_some() { LONE_WITNESSES } else { WITNESSES };
        let witnessed = (self.leaps.len() + 1).saturating_sub(witnesses);
        let mut believed = 0;
        for &leap in &self.leaps {
            if believed >= witnessed && !is_within(step, self.reached, leap) {
                break;
            }
            (self.reached, believed) = (self.reached.max(Some(leap)), believed + 1);
        }
        self.leaps.drain(..believed);
    }
}

fn is_within(step: i64, known: Option<i64>, time: i64) -> bool {
    known.is_some_and(|known| time <= known.saturating_add(step))
}

impl Timeline {
    pub(crate) fn open(&mut self, stream: u64) {
        self.streams
            .insert(stream, StreamTime { heard_at: Some(self.lines), ..StreamTime::default() });
    }

    pub(crate) fn close(&mut self, stream: u64, width: i64) {
        if let Some(mut stream_time) = self.streams.remove(&stream) {
            stream_time.reached = stream_time.reached.or(stream_time.leaps.first().copied());
            stream_time.believe(width.saturating_mul(SHORT_LEAP));
            self.ended_at = self.ended_at.max(stream_time.reached);
        }
    }

    /// How many lines have had a time of their own.
    pub(crate) fn lines(&self) -> u64 {
        self.lines
    }

    /// The time for a line that has none: that of the line before it, moved on by any silence.
    pub(crate) fn last(&self, stream: u64) -> Option<i64> {
        self.streams.get(&stream)?.last.max(self.expected.filter(|_| self.silence > 0))
    }

    /// What is known of time when `stream` has a line of this `time`.
    #[inline]
    pub(crate) fn known(&self, stream: u64, time: i64, today: i64) -> Option<Known> {
        // A day is more than any time zone is off by.
        let is_future = |time: i64| time > today.saturating_add(DAY);
        let latest =
            || self.streams.values().filter_map(|it| it.reached).chain(self.expected).max();
        let latest = is_future(time).then(latest).flatten();
        let latest =
            latest.filter(|&latest| !is_future(latest) && time.saturating_sub(latest) > DAY);
        let own = self.streams.get(&stream);
        Some(Known {
            time: own
                .and_then(|own| own.reached)
                .and_then(|it| self.expected.max(Some(it)))
                .or(latest)?,
            is_leaping: own.is_some_and(|own| !own.leaps.is_empty()),
            is_beyond_belief: latest.is_some(),
        })
    }

    /// The lines with which `stream` has been leaping had a wrong time.
    pub(crate) fn forget_leaps(&mut self, stream: u64, corrected: i64) {
        if let Some(stream_time) = self.streams.get_mut(&stream) {
            stream_time.leaps.clear();
            stream_time.last = Some(corrected);
        }
    }

    /// Whether `key` has had the latest lines of a leap of `stream` to itself.
    pub(crate) fn is_lone_leap(&self, stream: u64, key: &str) -> bool {
        self.streams
            .get(&stream)
            .is_some_and(|it| !it.leaps.is_empty() && it.lone_key.as_deref() == Some(key))
    }

    /// Whether a stream that had been read to its end has yet to have another line.
    pub(crate) fn has_resting_stream(&self) -> bool {
        self.streams.values().any(|stream_time| stream_time.heard_at.is_none())
    }

    /// Whether the stream is the only one, and has yet to give a time.
    pub(crate) fn starts_alone(&self, stream: u64) -> bool {
        self.streams.len() == 1 && self.streams.get(&stream).is_none_or(|it| it.last.is_none())
    }

    pub(crate) fn ended_at(&self) -> Option<i64> {
        self.ended_at
    }

    /// Notes a line's time, and its `key` if there are others. Returns how far its stream had come
    /// before, and has now. A leap of more than `step` is believed only when later lines agree.
    pub(crate) fn advance(
        &mut self,
        stream: u64,
        (time, key): (i64, Option<&str>),
        step: i64,
    ) -> (Option<i64>, Option<i64>) {
        (self.lines, self.silence) = (self.lines.wrapping_add(1), 0);
        let stream_time = self.streams.entry(stream).or_default();
        let before = stream_time.reached;
        if is_within(step, before.max(self.expected), time) {
            stream_time.reached = before.max(Some(time));
            stream_time.leaps.clear();
        } else {
            stream_time.note_leap(time, key);
            stream_time.believe(step);
        }
        (stream_time.last, stream_time.heard_at) = (Some(time), Some(self.lines));
        (before, stream_time.reached)
    }

    /// The time that every stream worth waiting for has reached.
    pub(crate) fn reached(&self) -> Option<i64> {
        let is_awaited = |stream_time: &&StreamTime| {
            stream_time.heard_at.is_some_and(|line| self.lines.wrapping_sub(line) < PATIENCE)
        };
        self.streams
            .values()
            .filter(is_awaited)
            .map(|stream_time| stream_time.reached)
            .min()
            .flatten()
    }

    /// Every stream has been read to its end, and `elapsed` more nanoseconds have passed. Going by
    /// the silence and not by `now` keeps this right for a log whose clock or zone is off.
    pub(crate) fn tick(&mut self, elapsed: i64, now: i64, step: i64) -> Option<i64> {
        self.silence = self.silence.saturating_add(elapsed);
        let (mut latest, silence) = (self.ended_at, self.silence);
        for stream_time in self.streams.values_mut() {
            stream_time.heard_at = None;
            // A leap that no line has agreed with is believed in time, unless it is into the future.
            let last = stream_time.last.filter(|_| silence >= step);
            latest = latest.max(stream_time.reached.max(last.filter(|&last| last <= now)).or(last));
        }
        self.expected = latest.map(|latest| latest.saturating_add(silence));
        self.expected
    }

    /// Time has gone back, and what was believed is forgotten.
    pub(crate) fn rewind(&mut self) {
        (self.ended_at, self.expected) = (None, None);
        for stream_time in self.streams.values_mut() {
            *stream_time = StreamTime { heard_at: stream_time.heard_at, ..StreamTime::default() };
        }
    }
}
