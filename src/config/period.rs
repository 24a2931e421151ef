//! A length of time as people write it in a flag.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde::{Deserialize, Serialize};

/// A positive duration such as `500ms`, `10s`, `1h30m` or `7d`. A bare number is seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Period(pub Duration);

/// Keeps sums with Unix nanoseconds far from overflow.
const LONGEST: Duration = Duration::from_secs(10 * 366 * 86_400);

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration = match text.parse::<f64>() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => text
                .parse::<Span>()
                .and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()))
                .and_then(Duration::try_from)
                .ok(),
        };
        match duration {
            Some(duration) if !duration.is_zero() && duration <= LONGEST => Ok(Self(duration)),
            Some(_) => Err(format!("`{text}` must be above zero and at most ten years")),
            None => Err(format!("`{text}` is not a length of time such as 500ms, 10s, 5m or 7d")),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:#}", SignedDuration::try_from(self.0).map_err(|_| fmt::Error)?)
    }
}

impl TryFrom<String> for Period {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Period> for String {
    fn from(period: Period) -> Self {
        period.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_parse_and_print_back() {
        for (text, millis) in
            [("500ms", 500), ("2.5", 2500), ("1h30m", 5_400_000), ("1w", 604_800_000)]
        {
            let period: Period = text.parse().unwrap();
            assert_eq!(period.0.as_millis(), millis);
            assert_eq!(period.to_string().parse(), Ok(period));
        }
        for text in ["0s", "-1m", "soon", "", "nan", "1 month", "9999w"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
    }
}
