//! What the earlier lines of a stream tell about the next one.

use serde::{Deserialize, Serialize};

use super::words::hash;
use crate::parse::{DAY, Level, Moment, Place, SECOND};

/// Lines may be this far out of order without the clock having been put back.
const DISORDER: i64 = 300 * SECOND;
/// A silence below this says nothing of when a line without a time was written.
const LONG_SILENCE: i64 = 60 * SECOND;
/// A log whose times stand in sentences is still followed across a gap this long.
const WEEK: i64 = 7 * DAY;
/// The order of a stream is judged by this many of its first steps.
const WATCHED_STEPS: u8 = 64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct StreamHistory {
    /// The last time that a line has given, in Unix nanoseconds.
    last: Option<i64>,
    /// How far that was from the time before it.
    step: i64,
    /// The lines that had the last time, and those that had the one before.
    ties: (u32, u32),
    /// How long the input had been silent in all when the last time came.
    silence_before: i64,
    order: Order,
    has_had_text: bool,
    /// The last time that stood in a sentence, believed or not.
    mentioned: Option<i64>,
    /// The key of the last record that went into a bucket.
    pub key: String,
    /// The searches of `line` that have counted that record, one bit each.
    pub found: u64,
    #[serde(default)]
    pub level: Option<Level>,
    /// Its number in its bucket's digest, if it is an example there.
    #[serde(default)]
    pub example: Option<u64>,
}

/// Which way the times of the stream's first key run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Order {
    /// The key's hash, and its last time.
    last: Option<(u64, i64)>,
    back: u8,
    on: u8,
}

impl StreamHistory {
    /// The instant of the stream's next line. Of two that its clock showed alike, it is the later
    /// if the earlier has passed. `elsewhere` is the time of the last line of any stream.
    #[inline]
    pub(super) fn advance(&mut self, moment: Moment, elsewhere: Option<i64>, silence: i64) -> i64 {
        let mut time = moment.nanos;
        if moment.repeats_after != 0 {
            let fold = i64::from(moment.repeats_after) * SECOND;
            let passed = self.last.or(elsewhere).map_or(0, |last| last.saturating_sub(time));
            // Rows that are a whole fold apart never step back: they give one time twice over.
            let is_repeated = passed == 0 && self.step == fold && self.ties.0 >= self.ties.1;
            if is_repeated || passed > DISORDER && passed <= 2 * fold {
                time = time.saturating_add(fold);
            }
        }
        match self.last.replace(time).map(|last| time.saturating_sub(last)) {
            Some(0) => self.ties.0 = self.ties.0.saturating_add(1),
            step => (self.step, self.ties) = (step.unwrap_or(0), (1, self.ties.0)),
        }
        self.silence_before = silence;
        time
    }

    /// The time `found` in the next line of text, if it is the line's own. One in a sentence is only
    /// if it is in step with the earlier lines.
    #[inline]
    pub(super) fn believe(&mut self, found: Option<Moment>, place: Place) -> Option<Moment> {
        let is_first = !std::mem::replace(&mut self.has_had_text, true);
        found.filter(|moment| match place {
            Place::Head => true,
            Place::AfterClock => false,
            Place::Sentence => {
                let since = |time: i64| moment.nanos.saturating_sub(time);
                let moves_on = self
                    .mentioned
                    .replace(moment.nanos)
                    .is_some_and(|it| (1..=WEEK).contains(&since(it)));
                is_first
                    || moves_on
                    || self.last.is_some_and(|it| (-DISORDER..=DISORDER).contains(&since(it)))
            }
        })
    }

    pub(super) fn last(&self) -> Option<i64> {
        self.last
    }

    /// The time for a line that has none, when the input has been silent for `silence` in all.
    pub(super) fn presumed(&self, silence: i64) -> Option<i64> {
        let since =
            Some(silence.saturating_sub(self.silence_before)).filter(|&it| it >= LONG_SILENCE);
        Some(self.last?.saturating_add(since.unwrap_or(0)))
    }

    /// Notes the time of a line of `key`. True, once, if the stream turns out to be newest first.
    #[inline]
    pub(super) fn runs_backwards(&mut self, key: &str, time: i64) -> bool {
        let Order { last, back, on } = &mut self.order;
        if back.saturating_add(*on) >= WATCHED_STEPS {
            return false;
        }
        let key = hash(key.bytes());
        let (watched, before) = last.get_or_insert((key, time));
        if *watched == key {
            *back += u8::from(time < *before);
            *on += u8::from(time > *before);
            *before = time;
        }
        let is_backwards = u32::from(*back) >= 2 + 8 * u32::from(*on);
        if is_backwards {
            *on = WATCHED_STEPS;
        }
        is_backwards
    }
}
