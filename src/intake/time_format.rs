//! How times are spelled: as `--time-format` says in the input, and in RFC 3339 by us.

use std::str::FromStr;

use jiff::Timestamp;
use jiff::fmt::strtime;
use jiff::fmt::temporal::DateTimePrinter;

use crate::parse::{DAY, SECOND};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum TimeFormat {
    Auto,
    /// A count of this many nanoseconds since the Unix epoch.
    Epoch(i64),
    Strftime(String),
}

impl FromStr for TimeFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match text.to_ascii_lowercase().replace('_', "-").as_str() {
            "auto" | "rfc3339" | "iso8601" | "syslog" | "clf" => Self::Auto,
            "unix" | "epoch" | "s" => Self::Epoch(SECOND),
            "unix-ms" | "epoch-ms" | "ms" => Self::Epoch(1_000_000),
            "unix-us" | "epoch-us" | "us" => Self::Epoch(1000),
            "unix-ns" | "epoch-ns" | "ns" => Self::Epoch(1),
            _ if text.contains('%') => {
                let example = Timestamp::UNIX_EPOCH.to_zoned_datetime(jiff::tz::TimeZone::UTC);
                strtime::format(text, &example).map_err(|error| error.to_string())?;
                Self::Strftime(text.to_owned())
            }
            _ => return Err("expected auto, unix, unix-ms, unix-us, unix-ns, or a strftime format such as '%d/%m/%Y %H:%M'".to_owned()),
        })
    }
}

/// Replaces `text` with the time in RFC 3339.
pub(super) fn write(nanos: i64, text: &mut String) {
    text.clear();
    // Every `i64` of nanoseconds is a timestamp, and writing to a string cannot fail.
    if let Ok(instant) = Timestamp::from_nanosecond(nanos.into()) {
        let _ = DateTimePrinter::new().print_timestamp(&instant, text);
    }
}

/// Does what `write` does, and faster for a time of the same day as the last.
#[derive(Debug, Default)]
pub(super) struct Printer {
    day: Option<i64>,
    /// With the `T` that follows it.
    date: String,
}

impl Printer {
    #[inline]
    pub(super) fn write(&mut self, nanos: i64, text: &mut String) {
        let day = Some(nanos.div_euclid(DAY));
        if std::mem::replace(&mut self.day, day) != day {
            write(nanos, text);
            return text[.."2026-01-05T".len()].clone_into(&mut self.date);
        }
        let rest = nanos.rem_euclid(DAY);
        let (second, mut fraction) = ((rest / SECOND) as u32, rest % SECOND);
        let digit = |number: u32| char::from(b'0' + (number % 10) as u8);
        text.clone_from(&self.date);
        for part in [second / 3600, second / 60 % 60] {
            text.extend([digit(part / 10), digit(part), ':']);
        }
        text.extend([digit(second % 60 / 10), digit(second)]);
        if fraction > 0 {
            text.push('.');
        }
        while fraction > 0 {
            text.push(digit((10 * fraction / SECOND) as u32));
            fraction = 10 * fraction % SECOND;
        }
        text.push('Z');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_printed_as_jiff_does() {
        let (mut printer, mut text) = (Printer::default(), String::new());
        let spread = (0..2000).map(|turn| crate::math::Random::draw_at(1, turn) as i64);
        let rounded = spread.zip(0..).map(|(nanos, turn)| nanos - nanos % 10_i64.pow(turn % 11));
        for nanos in rounded.chain([i64::MIN, -1, 0, i64::MAX]).flat_map(|nanos| [nanos; 2]) {
            printer.write(nanos, &mut text);
            assert_eq!(text, Timestamp::from_nanosecond(nanos.into()).unwrap().to_string());
        }
    }
}
