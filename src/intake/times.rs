//! A record's time: which field has it, and what instant it names.

use jiff::fmt::strtime::BrokenDownTime;

use super::TimeFormat;
use super::history::StreamHistory;
use super::options::IntakeOptions;
use crate::parse::{Fields, Moment, Place, SECOND, Stamp, Zone, count_of, parse_clock, parse_time};

#[rustfmt::skip]
const USUAL_NAMES: &[&str] = &[
    "time", "timestamp", "ts", "datetime", "date", "date_time", "date time", "time_stamp", "epoch",
    "unix_time", "unixtime", "time_ms", "timestamp_ms", "ts_ms", "event_time", "eventtime",
    "created_at", "asctime", "time_local", "time_iso8601", "timemillis", "realtime_timestamp",
];

/// Names of the time only where they hold a Unix time; without their case and punctuation.
#[rustfmt::skip]
const EPOCH_NAMES: &[&str] = &[
    "instantepochsecond", "epochsecond", "epochseconds", "epochms", "epochmillis", "epochtime",
    "timeunix", "timeunixnano", "observedtimeunixnano", "timeepoch", "timens", "timeus",
    "timestampseconds", "timestampmillis", "timestampns", "timestampus", "tsns", "tsus",
    "unixtimestamp", "eventtimestamp", "logtimestamp", "edgestarttimestamp", "created", "msec",
    "clock", "t",
];

pub(super) fn is_usual_name(name: &str) -> bool {
    let name = name.trim_start_matches(['@', '_']);
    USUAL_NAMES.iter().any(|usual| usual.eq_ignore_ascii_case(name))
}

/// Whether a field holds a Unix time of this century, under a name that loggers give to theirs.
pub(super) fn is_known_epoch(name: &str, text: &[u8]) -> bool {
    const CENTURY: std::ops::Range<i64> = 1_000_000_000 * SECOND..4_100_000_000 * SECOND;
    let bare = || name.bytes().filter(u8::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase());
    EPOCH_NAMES.iter().any(|known| known.bytes().eq(bare()))
        && matches!(parse_time(text), Some(Stamp::Epoch(nanos)) if CENTURY.contains(&nanos))
}

/// Whether a field holds the nanoseconds that go with the seconds in another.
pub(super) fn is_fraction_name(name: &str) -> bool {
    name.ends_with("nanoOfSecond") || name == "timestamp.nanos" || name == "timestampNanos"
}

/// Whether `text` is a day with no time of day.
pub(super) fn is_date(text: &[u8]) -> bool {
    !text.contains(&b':') && matches!(parse_time(text), Some(Stamp::Civil { .. }))
}

pub(super) fn is_clock(text: &[u8]) -> bool {
    parse_clock(text.trim_ascii()).is_some()
}

/// Whether `text` can only be a time, whatever its field is called.
pub(super) fn is_time(text: &[u8], options: &IntakeOptions) -> bool {
    match &options.time_format {
        TimeFormat::Strftime(format) if in_format(format, text).is_some() => true,
        _ => parse_time(text).is_some(),
    }
}

/// The time that is all of `text`, which is in the field `name`.
#[inline]
pub(super) fn read(text: &[u8], name: &str, options: &IntakeOptions, today: i64) -> Option<Moment> {
    let stamp = match &options.time_format {
        TimeFormat::Auto => parse_time(text).or_else(|| short_number(text, name, options)),
        TimeFormat::Epoch(unit) => count_of(text, *unit).map(Stamp::Epoch),
        TimeFormat::Strftime(format) => in_format(format, text),
    };
    stamp?.resolve(&options.timezone, today)
}

/// A number that is too small for a Unix time is a time only where one is plainly wanted.
fn short_number(text: &[u8], name: &str, options: &IntakeOptions) -> Option<Stamp> {
    if options.time.is_none() && !options.is_bucketed() {
        return None;
    }
    let is_day =
        text.len() == 8 && ["date", "day"].iter().any(|it| name.to_lowercase().contains(it));
    let day = is_day.then(|| parse_time(&[&text[..4], &text[4..6], &text[6..]].join(&b'-')));
    day.flatten().or_else(|| count_of(text, SECOND).map(Stamp::Epoch))
}

fn in_format(format: &str, text: &[u8]) -> Option<Stamp> {
    stamp_of(&BrokenDownTime::parse(format, text.trim_ascii()).ok()?)
}

/// The time that a container's runtime has put around a line.
pub(super) fn of_wrapper(text: &[u8], options: &IntakeOptions, today: i64) -> Option<Moment> {
    parse_time(text)?.resolve(&options.timezone, today)
}

/// The time near the start of the next line of text of the stream with this `history`.
pub(super) fn find(
    (line, fields): (&[u8], Fields<'_>),
    history: &mut StreamHistory,
    options: &IntakeOptions,
    today: i64,
) -> Option<Moment> {
    let mut place = Place::Head;
    let stamp = match &options.time_format {
        TimeFormat::Strftime(format) => {
            let starts =
                (0..line.len().min(64)).filter(|&at| at == 0 || b" [".contains(&line[at - 1]));
            starts
                .filter_map(|at| BrokenDownTime::parse_prefix(format, &line[at..]).ok())
                .find_map(|(parts, _)| stamp_of(&parts))
        }
        TimeFormat::Epoch(unit) => line
            .split(u8::is_ascii_whitespace)
            .take(2)
            .find_map(|word| count_of(word, *unit))
            .map(Stamp::Epoch),
        TimeFormat::Auto => fields.first_time().map(|(span, stamp)| {
            place = Place::of(line, &span);
            stamp
        }),
    };
    history.believe(stamp.and_then(|stamp| stamp.resolve(&options.timezone, today)), place)
}

fn stamp_of(parts: &BrokenDownTime) -> Option<Stamp> {
    if let Ok(instant) = parts.to_timestamp() {
        return instant.as_nanosecond().try_into().ok().map(Stamp::Epoch);
    }
    let (year, month, day) = match parts.to_date() {
        Ok(date) => (Some(date.year()), date.month(), date.day()),
        Err(_) => (parts.year(), parts.month()?, parts.day()?),
    };
    let zone = parts.offset().map_or(Zone::Unstated, Zone::Offset);
    Some(Stamp::Civil { year, month, day, time: parts.to_time().ok()?, zone })
}
