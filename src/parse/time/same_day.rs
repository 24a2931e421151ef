//! A short cut for times as RFC 3339 and access logs spell them: most are of the same day as the last.

use jiff::tz::TimeZone;

use super::scanner::{Scanner, two_digits};
use super::{Moment, SECOND, Stamp, Zone, parse_time};
use crate::parse::scan::is_same;

const MIDNIGHT: &[u8; 8] = b"00:00:00";

#[derive(Debug, Default)]
pub(crate) struct SameDay {
    date: Vec<u8>,
    zone: Vec<u8>,
    /// Unknown if the day's times take more than adding a clock to it.
    midnight: Option<Moment>,
}

impl SameDay {
    /// What `parse_time` would make of `text` in the zone `home`, or nothing.
    #[inline]
    pub(crate) fn read(&mut self, text: &[u8], home: &TimeZone) -> Option<Moment> {
        let (date, rest) = text.split_at(match text.first_chunk::<12>()? {
            [.., b'T' | b' ', _] => "2026-01-05T".len(),
            [_, _, b'/', .., b':'] => "05/Jan/2026:".len(),
            _ => return None,
        });
        let (clock, rest) = rest.split_first_chunk()?;
        let mut scanner = Scanner(rest);
        let since_midnight = seconds(*clock)? * SECOND + i64::from(scanner.fraction());
        if !is_same(date, &self.date) || !scanner.0.iter().eq(&self.zone) {
            self.turn_to(date, scanner.0, home);
        }
        let midnight = self.midnight?;
        Some(Moment { nanos: midnight.nanos.checked_add(since_midnight)?, ..midnight })
    }

    #[cold]
    fn turn_to(&mut self, date: &[u8], zone: &[u8], home: &TimeZone) {
        date.clone_into(&mut self.date);
        zone.clone_into(&mut self.zone);
        let has_one_offset = |stamp: &Stamp| match (stamp, zone) {
            (
                Stamp::Civil { year: Some(_), zone: Zone::Offset(_), .. },
                [b'Z' | b'+' | b'-', ..] | [b' ', b'+' | b'-', ..],
            ) => true,
            (Stamp::Civil { year: Some(_), .. }, []) => home.to_fixed_offset().is_ok(),
            _ => false,
        };
        let stamp = parse_time(&[date, &MIDNIGHT[..], zone].concat()).filter(has_one_offset);
        self.midnight = stamp.and_then(|stamp| stamp.resolve(home, 0));
    }
}

/// The seconds since midnight at `10:00:00`.
#[inline]
fn seconds(clock: [u8; 8]) -> Option<i64> {
    let two = |at, end| two_digits(&clock, at).filter(|&it| it < end).map(i64::from);
    let seconds = two(0, 24)? * 3600 + two(3, 60)? * 60 + two(6, 60)?;
    ([clock[2], clock[5]] == *b"::").then_some(seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_cut_ends_where_the_long_way_does() {
        let dates = ["2025-10-26T", "2025-10-26 ", "2025-02-30T", "5 Jan 2026 ", "Mon Jan  5 "];
        let dates = [&dates[..], &["05/Jan/2026:", "05/01/20261:"]].concat();
        let clocks = ["00:00:00", "02:30:00", "12:30:00.25", "23:59:59,1234567891", "23:59:60"];
        let zones = ["", "Z", "+05:30", "-0800", " +0100", " PM", " CEST", "Zulu", ":123"];
        let mut taken = 0;
        for home in [TimeZone::UTC, TimeZone::get("Europe/Berlin").unwrap()] {
            let mut same_day = SameDay::default();
            for (date, zone) in dates.iter().flat_map(|date| zones.map(|zone| (date, zone))) {
                for text in clocks.map(|clock| format!("{date}{clock}{zone}")) {
                    let Some(moment) = same_day.read(text.as_bytes(), &home) else { continue };
                    let stamp = parse_time(text.as_bytes()).unwrap();
                    assert_eq!(Some(moment), stamp.resolve(&home, 0), "{text}");
                    taken += 1;
                }
            }
        }
        assert_eq!(taken, 4 * 4 * (5 + 4));
    }
}
