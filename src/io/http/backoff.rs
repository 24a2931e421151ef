//! How long to leave a server alone after each failure in a row.

use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use ureq::http::HeaderMap;
use ureq::http::header::RETRY_AFTER;

const FIRST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(15);
/// A server that asks for longer is asked again all the same: an open alert must not lapse.
const LONGEST_ASKED: Duration = Duration::from_secs(300);

#[derive(Debug)]
pub(in crate::io) struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Backoff {
    /// The wait after one more failure.
    pub(in crate::io) fn next_wait(&mut self) -> Duration {
        let wait = self.0;
        self.0 = LONGEST.min(2 * wait);
        wait
    }
}

/// How long a server has asked to be left alone, in seconds or until a date.
pub(in crate::io) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || {
        let date = DateTimeParser::new().parse_timestamp(text).ok()?;
        Duration::try_from(date.duration_since(Timestamp::now())).ok()
    };
    Some(text.parse().ok().map(Duration::from_secs).or_else(until_date)?.min(LONGEST_ASKED))
}
