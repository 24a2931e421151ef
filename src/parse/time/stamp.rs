//! From a time as written to the instant that it names.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::zones::Zone;

pub(crate) const SECOND: i64 = 1_000_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;

/// A time as written, which may lack its year or its zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stamp {
    /// Nanoseconds since the Unix epoch.
    Epoch(i64),
    Civil {
        year: Option<i16>,
        month: i8,
        day: i8,
        time: Time,
        zone: Zone,
    },
}

/// The instant that a stamp names, and how far that is certain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    /// Since the Unix epoch.
    pub nanos: i64,
    /// The clock showed the same again this many seconds later, having been put back. Mostly 0.
    pub repeats_after: i32,
    /// The zone that the stamp left to the settings, if it did.
    pub assumed: Option<Zone>,
}

impl Stamp {
    /// A missing year is the one that puts the time before `today`, or within two days after it.
    #[inline]
    pub(crate) fn resolve(self, home: &TimeZone, today: i64) -> Option<Moment> {
        let (year, month, day, time, zone) = match self {
            Self::Epoch(nanos) => return Some(Moment { nanos, repeats_after: 0, assumed: None }),
            Self::Civil { year, month, day, time, zone } => (year, month, day, time, zone),
        };
        let in_year = |year| {
            let civil = DateTime::from_parts(Date::new(year, month, day).ok()?, time);
            let stated = zone.offset(civil, home);
            let (offset, repeats_after) = stated.map_or_else(|| at_home(civil, home), |it| (it, 0));
            let nanos = offset.to_timestamp(civil).ok()?.as_nanosecond().try_into().ok()?;
            Some(Moment { nanos, repeats_after, assumed: stated.is_none().then_some(zone) })
        };
        if let Some(year) = year {
            return in_year(year);
        }
        let latest = today.saturating_add(2 * DAY);
        let last_year =
            Offset::UTC.to_datetime(Timestamp::from_nanosecond(latest.into()).ok()?).year();
        // 29 February may be eight years back.
        (last_year - 8..=last_year).rev().filter_map(in_year).find(|it| it.nanos <= latest)
    }

    /// A count of minutes that is enough to tell if two stamps of one spelling are near.
    pub(in crate::parse) fn rough_minute(self) -> i64 {
        match self {
            Self::Epoch(nanos) => nanos / (60 * SECOND),
            Self::Civil { year, month, day, time, .. } => {
                let days =
                    (i64::from(year.unwrap_or(0)) * 12 + i64::from(month)) * 31 + i64::from(day);
                (days * 24 + i64::from(time.hour())) * 60 + i64::from(time.minute())
            }
        }
    }
}

/// The offset of the first instant at which clocks show `civil`, and the seconds until the second.
fn at_home(civil: DateTime, home: &TimeZone) -> (Offset, i32) {
    match home.to_ambiguous_timestamp(civil).offset() {
        AmbiguousOffset::Unambiguous { offset } | AmbiguousOffset::Gap { before: offset, .. } => {
            (offset, 0)
        }
        AmbiguousOffset::Fold { before, after } => (before, before.seconds() - after.seconds()),
    }
}
