//! The spellings of time that logs use.

mod same_day;
mod scanner;
mod stamp;
mod zones;

use std::ops::Range;

use super::level::is_level;
use super::words::word_spans;
pub(crate) use same_day::SameDay;
use scanner::{MONTHS, Scanner, WEEKDAYS, scale};
pub(crate) use stamp::{DAY, Moment, SECOND, Stamp};
pub(crate) use zones::Zone;

/// Whether a word is the short name of a month or a day.
#[inline]
pub(crate) fn is_calendar_word(word: &[u8]) -> bool {
    let is_among = |names: &[&str]| names.iter().any(|name| name.as_bytes()[..3] == *word);
    matches!(word, [b'A'..=b'Z', b'a'..=b'z', _]) && (is_among(&MONTHS) || is_among(&WEEKDAYS))
}

/// The time that is all of `text`.
pub(crate) fn parse_time(text: &[u8]) -> Option<Stamp> {
    let text = text.trim_ascii();
    let text = text.strip_prefix(b"[").and_then(|rest| rest.strip_suffix(b"]")).unwrap_or(text);
    let whole = |read: fn(&mut Scanner<'_>) -> Option<Stamp>| {
        let mut scanner = Scanner(text);
        // RFC 9557 and JavaScript go on to name the zone, and Go adds its monotonic clock.
        read(&mut scanner).filter(|_| {
            matches!(
                scanner.0,
                [] | [b'[', .., b']'] | [b' ', b'(', .., b')'] | [b' ', b'm', b'=', ..]
            )
        })
    };
    whole(|scanner| scanner.civil(false)).or_else(|| whole(|scanner| scanner.epoch()))
}

/// The date and time of day that `text` starts with, and their length.
pub(super) fn leading_time(text: &[u8]) -> Option<(Stamp, usize)> {
    let mut scanner = Scanner(text);
    Some((scanner.civil(true)?, text.len() - scanner.0.len()))
}

/// The time of day that is all of `text`, such as `10:00` or `10:00:01 PM`.
pub(crate) fn parse_clock(text: &[u8]) -> Option<jiff::civil::Time> {
    let mut scanner = Scanner(text);
    scanner.clock().filter(|_| scanner.0.is_empty() && text.contains(&b':'))
}

/// Where in a line a time is, and what it says.
pub(crate) type FoundTime = (Range<usize>, Stamp);

/// The first time that starts a word near the start of a line.
pub(crate) fn find_time(line: &[u8]) -> Option<FoundTime> {
    const SEARCHED: usize = 160;
    let starts_word = |&at: &usize| at == 0 || b" \t[(<>\"=|,;".contains(&line[at - 1]);
    (0..line.len().min(SEARCHED)).filter(starts_word).find_map(|start| {
        let mut scanner = Scanner(&line[start..]);
        let stamp = scanner.civil(true).or_else(|| {
            // Further in, a long number is more likely an identifier; so is one outside 2001-2033.
            scanner = Scanner(&line[start..]);
            let digits = scanner.digit_count();
            let is_likely = start < 16 && line[start] == b'1' && [10, 13, 16, 19].contains(&digits);
            scanner
                .epoch()
                .filter(|_| is_likely && !scanner.0.first().is_some_and(u8::is_ascii_alphabetic))
        })?;
        Some((start..line.len() - scanner.0.len(), stamp))
    })
}

/// Where in a line of text a time stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    /// After nothing but such things as a level, a host or a number.
    Head,
    /// After words, as in `expires at`, where it may be of anything.
    Sentence,
    /// After the line's own time of day, as logback's default has it.
    AfterClock,
}

impl Place {
    pub(crate) fn of(line: &[u8], time: &Range<usize>) -> Self {
        let before = &line[..time.start];
        let mut words = word_spans(before, 0).map(|word| &before[word]);
        let (Some(first), Some(last)) = (words.next(), words.last()) else { return Self::Head };
        let is_plain = matches!(last, [b'a'..=b'z' | b'(', ..])
            && !last.iter().any(|byte| byte.is_ascii_digit() || b".[".contains(byte));
        match is_plain && !is_level(last) {
            false => Self::Head,
            true if parse_clock(first).is_some() => Self::AfterClock,
            true => Self::Sentence,
        }
    }
}

/// A count of `unit` nanoseconds, read without rounding.
pub(crate) fn count_of(text: &[u8], unit: i64) -> Option<i64> {
    let mut scanner = Scanner(text.trim_ascii());
    let (whole, fraction) = scanner.decimal()?;
    scale(whole, fraction, unit).filter(|_| scanner.0.is_empty())
}
