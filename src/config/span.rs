//! `--since`, `--until` and `--at`.

use jiff::tz::TimeZone;

use super::{ConfigError, Period};
use crate::live::When;
use crate::parse::parse_time;

/// The part of a history that is wanted, in Unix nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Span {
    pub since: Option<i64>,
    pub until: Option<i64>,
}

impl Span {
    /// `zone` is that of a time which names none.
    pub(super) fn parse(
        [since, until]: [&Option<String>; 2],
        is_from_now: bool,
        zone: &TimeZone,
    ) -> Result<Self, ConfigError> {
        let now = jiff::Timestamp::now().as_nanosecond() as i64;
        let instant = |flag, text: &String| instant(flag, text, zone, now);
        let since = since.as_ref().map(|text| instant("--since", text)).transpose()?;
        let since = since.or(is_from_now.then_some(now));
        let until = until.as_ref().map(|text| instant("--until", text)).transpose()?;
        if since.zip(until).is_some_and(|(since, until)| since >= until) {
            return Err(ConfigError("--until must be later than --since".into()));
        }
        Ok(Self { since, until })
    }
}

fn instant(flag: &str, text: &str, zone: &TimeZone, now: i64) -> Result<i64, ConfigError> {
    let time = parse_time(text.as_bytes()).and_then(|stamp| stamp.resolve(zone, now));
    let ago = || text.parse().ok().map(|Period(ago)| now - ago.as_nanos() as i64);
    time.map(|it| it.nanos).or_else(ago).ok_or_else(|| {
        ConfigError(format!(
            "{flag}: `{text}` is neither a period such as 30d nor a time such as 2026-01-31T12:00"
        ))
    })
}

/// A time as `--since` takes it, or else a record's number: one too small to be
/// a Unix time of this century.
pub(crate) fn parse_when(text: &str, zone: &TimeZone, now: i64) -> Result<When, ConfigError> {
    const LEAST_TIME: u64 = 946_684_800;
    let text = text.trim();
    match text.replace(',', "").parse() {
        Ok(seq @ ..LEAST_TIME) => Ok(When::Seq(seq)),
        _ if text == "now" => Ok(When::Time(now)),
        _ => instant("--at", text, zone, now)
            .map(When::Time)
            .map_err(|error| ConfigError(error.0 + ", nor a record's seq")),
    }
}
