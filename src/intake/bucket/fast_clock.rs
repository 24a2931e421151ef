//! A key whose lines are dated far ahead of the others'.
//!
//! At first that may be a leap in time which the others have yet to make. Once they have gone on at
//! the old time, and the key has kept its distance, its clock is wrong. Its lines then count as of
//! the others' time, since its buckets would otherwise wait for as long as it is ahead.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// A line that is this many buckets late or early was not delayed: some clock is wrong.
pub(crate) const FAR: i64 = 32;
/// The buckets far ahead that one key may have waiting.
pub(crate) const MOST_WAITING: usize = 128;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FastClock {
    /// The nanoseconds that are taken off its times.
    lead: i64,
    leap: Option<Leap>,
    /// The numbers of its open buckets that were far ahead, and that time has yet to reach.
    waiting: BTreeSet<i64>,
}

/// Lines in a row that are about equally far ahead, and that time has not reached.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Leap {
    /// The first one's time, and the one that was known then.
    pub first: i64,
    pub since: i64,
}

impl FastClock {
    pub(crate) fn is_right(&self) -> bool {
        *self == Self::default()
    }

    /// A line's `time` without the lead, if that brings it nearer to the `known` time.
    pub(crate) fn corrected(&self, time: i64, known: i64) -> Option<i64> {
        let corrected = time.saturating_sub(self.lead);
        (corrected.abs_diff(known) < time.abs_diff(known)).then_some(corrected)
    }

    /// Returns whether it had been corrected.
    pub(crate) fn stop_correcting(&mut self) -> bool {
        std::mem::take(&mut self.lead) != 0
    }

    pub(crate) fn correct_by(&mut self, nanos: i64) {
        (self.lead, self.leap) = (self.lead.saturating_add(nanos), None);
    }

    pub(crate) fn has_room_for(&self, number: i64) -> bool {
        self.waiting.len() < MOST_WAITING || self.waiting.contains(&number)
    }

    /// Notes a line for the bucket `number` that is not far ahead.
    pub(crate) fn keep_up(&mut self, number: i64) {
        self.leap = None;
        self.waiting.retain(|&waiting| waiting > number);
    }

    /// Notes a line whose `time` is far ahead of the `known` one, in buckets of this `width`.
    pub(crate) fn leap_to(&mut self, time: i64, known: i64, width: i64) -> Leap {
        self.waiting.retain(|&waiting| waiting > known.div_euclid(width));
        self.waiting.insert(time.div_euclid(width));
        self.leap.take_if(|leap| {
            let drift = leap.first.saturating_sub(leap.since).abs_diff(time.saturating_sub(known));
            known >= leap.first || drift / width as u64 >= FAR as u64
        });
        let leap = self.leap.get_or_insert(Leap { first: time, since: known });
        leap.first = leap.first.min(time);
        *leap
    }

    pub(crate) fn forget(&mut self, number: i64) {
        self.waiting.remove(&number);
    }
}
