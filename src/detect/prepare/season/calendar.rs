//! Cycles, and their slots.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::visits::Visits;
use crate::detect::tuning::SCORE;
use crate::parse::{Record, SECOND};

#[derive(Clone, Debug)]
pub(crate) struct Season {
    pub cycle: Cycle,
    pub zone: TimeZone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cycle {
    Day,
    Week,
}

/// Unix `nanos` as the clock on the wall has them in a `zone`.
#[inline]
pub(crate) fn local_nanos(nanos: i64, zone: &TimeZone) -> i64 {
    let time = Timestamp::from_second(nanos.div_euclid(SECOND)).unwrap_or_default();
    nanos.saturating_add(i64::from(zone.to_offset(time).seconds()) * SECOND)
}

impl Season {
    /// The number of the slot that `record` falls in. Slots follow the clock on the wall, so a job
    /// keeps its own across a daylight-saving change.
    pub(crate) fn slot(&self, record: &Record<'_>) -> Option<i64> {
        let local = local_nanos(record.time?.nanos?, &self.zone);
        Some(local.div_euclid(self.cycle.slot_seconds() * SECOND))
    }

    /// Equal for two seasons that number their slots alike.
    pub(crate) fn identity(&self) -> (Cycle, String) {
        let offset = || self.zone.to_offset(Timestamp::UNIX_EPOCH).to_string();
        (self.cycle, self.zone.iana_name().map_or_else(offset, str::to_owned))
    }
}

impl Cycle {
    fn slot_seconds(self) -> i64 {
        if self == Self::Day { 900 } else { 1800 }
    }

    pub(super) fn slots(self) -> i64 {
        (if self == Self::Day { 86_400 } else { 7 * 86_400 }) / self.slot_seconds()
    }

    /// How many past cycles have a say in what is usual.
    pub(super) fn remembered(self) -> i64 {
        if self == Self::Day { 5 } else { 3 }
    }

    pub(super) fn most_visits(self) -> usize {
        (self.remembered() * self.slots() + SCORE.season_reach + 1) as usize
    }

    /// The memory that a full baseline takes.
    pub(crate) fn bytes(self, features: usize) -> usize {
        self.most_visits() * Visits::slot_bytes(features)
    }
}
