//! A bounded number of one key's readings, which stand for all of its last day.
//!
//! While they fit, each record has a point. After that, the records of a slot of time share one, and
//! it shows the strangest of them, so no peak is lost and each point is a record that can be explained.

use serde::{Deserialize, Serialize};

use crate::detect::{Account, KeyView, Reading, Ruling};
use crate::parse::DAY;

/// How far back the points go: in nanoseconds, or in `seq` where records have no time.
const TIMED_REACH: u64 = DAY as u64;
const UNTIMED_REACH: u64 = 1_000_000;
/// But where records are hours apart, a chart goes further back to have this many.
const FEWEST_SHOWN: usize = 24;

/// Where a record is on a chart.
pub(crate) fn place_of(seq: u64, nanos: Option<i64>) -> i64 {
    nanos.unwrap_or(seq as i64)
}

fn reach_of(reading: &Reading) -> u64 {
    if reading.nanos.is_some() { TIMED_REACH } else { UNTIMED_REACH }
}

/// The moment that someone asks about.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum When {
    /// Unix nanoseconds.
    Time(i64),
    Seq(u64),
}

impl When {
    /// Whether it is not before the record of this `seq` and time.
    pub(crate) fn has_reached(self, seq: u64, nanos: Option<i64>) -> bool {
        match self {
            Self::Time(time) => nanos.is_some_and(|nanos| nanos <= time),
            Self::Seq(wanted) => seq <= wanted,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Point {
    /// The `seq` and the time of the first of its records, and their number.
    pub first: (u64, Option<i64>),
    pub records: u64,
    pub reading: Reading,
}

impl Point {
    pub(crate) fn of(reading: Reading) -> Self {
        Self { first: (reading.seq, reading.nanos), records: 1, reading }
    }

    pub(crate) fn place(&self) -> i64 {
        place_of(self.reading.seq, self.reading.nanos)
    }

    /// Whether a record is more worth showing than its own.
    pub(crate) fn yields_to(&self, other: &Account) -> bool {
        let rank = |account: &Account| (account.ruling == Ruling::Fired, account.score);
        rank(other) > rank(&self.reading.account)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Readings {
    pub points: Vec<Point>,
    /// Of a slot; 0 while only the records of one instant share a point.
    width: i64,
}

impl Readings {
    fn slot(&self, place: i64) -> i64 {
        place.div_euclid(self.width.max(1))
    }

    pub(super) fn scores_alone(&self) -> Self {
        let bare = |point: &Point| {
            let account = Account { score: point.reading.account.score, ..Account::default() };
            let reading = Reading { account, features: Box::default(), ..point.reading };
            Point { reading, ..*point }
        };
        Self { points: self.points.iter().map(bare).collect(), ..*self }
    }

    /// The place of the oldest point that is within reach of the `latest` reading.
    pub(super) fn first_place(&self, latest: &Reading) -> Option<i64> {
        let (now, reach) = (place_of(latest.seq, latest.nanos), reach_of(latest));
        let within =
            self.points.iter().map(Point::place).filter(|place| place.abs_diff(now) <= reach);
        let slow = self.points.iter().rev().take(FEWEST_SHOWN).map(Point::place);
        within.chain(slow.filter(|place| place.abs_diff(now) <= FEWEST_SHOWN as u64 * reach)).min()
    }

    /// Takes a key's latest record, and keeps to the `most` points.
    pub(super) fn push(&mut self, key: KeyView<'_>, most: usize) {
        let (seq, nanos) = key.moment();
        let slot = self.slot(place_of(seq, nanos));
        let is_in_last = self.points.last().is_some_and(|last| self.slot(last.place()) == slot);
        match self.points.last_mut().filter(|_| is_in_last) {
            Some(last) => {
                last.records += 1;
                if last.yields_to(key.account()) {
                    last.reading = key.reading();
                }
            }
            None => self.add(Point::of(key.reading()), most),
        }
    }

    fn add(&mut self, point: Point, most: usize) {
        self.keep_to(most - 1);
        if self.points.len() == self.points.capacity() {
            self.points.reserve_exact(self.points.len().clamp(1, most - self.points.len()));
        }
        self.points.push(point);
    }

    /// Drops what is old if there are more than `most`, and then widens the slots if it must.
    pub(super) fn keep_to(&mut self, most: usize) {
        if self.points.len() <= most {
            return;
        }
        // The middle one of three, so that one wild time does not make all the others old.
        let mut latest = Vec::from_iter(self.points.iter().rev().take(3));
        latest.sort_by_key(|point| point.place());
        let anchor = latest[latest.len() / 2];
        let (now, reach) = (anchor.place(), reach_of(&anchor.reading));
        self.points.retain(|point| point.place().abs_diff(now) <= reach);

        let enough = most - most / 16;
        if self.points.len() > enough {
            let span = self.points.iter().map(|point| point.place().abs_diff(now)).max();
            let width = (span.unwrap_or(0) / (most as u64 * 3 / 4)).max(1) as i64;
            self.width = width;
            self.points.dedup_by(|later, point| {
                let is_one = later.place().div_euclid(width) == point.place().div_euclid(width);
                if is_one {
                    point.records += later.records;
                    if point.yields_to(&later.reading.account) {
                        std::mem::swap(&mut point.reading, &mut later.reading);
                    }
                }
                is_one
            });
            // Times that go back and forth share no slots.
            self.points.drain(..self.points.len().saturating_sub(enough));
        }
        self.points.shrink_to(most + 1);
    }
}
