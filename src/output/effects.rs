//! What an operator is told of `accept`, `mute` and `unmute`.

use jiff::tz::TimeZone;

use super::wording::{date_and_time, key_list};
use crate::detect::Effect;

/// The keys that one line names.
const MOST_KEYS: usize = 5;

/// A line for each effect, with the keys that it was had on.
pub(crate) fn describe_effects(mut effects: Vec<(String, Effect)>, zone: &TimeZone) -> String {
    effects.sort_by_key(|&(_, effect)| effect);
    let line = |alike: &[(String, Effect)]| {
        let keys = key_list(alike.iter().take(MOST_KEYS).map(|(key, _)| key.as_str()), alike.len());
        format!("{keys}: {}", describe(alike[0].1, zone))
    };
    effects.chunk_by(|a, b| a.1 == b.1).map(line).collect::<Vec<_>>().join("\n")
}

fn describe(effect: Effect, zone: &TimeZone) -> String {
    let promise = "the same will not page again, unless it gets half as bad again, and something different will";
    match effect {
        Effect::Resolved => format!("accepted and resolved; {promise}"),
        Effect::Resolving => {
            format!("accepted, and resolves with one of the next records; {promise}")
        }
        Effect::Accepted => format!("the latest alert, which had ended, is accepted; {promise}"),
        Effect::AcceptedBefore => "nothing is left to accept of the latest alert".to_owned(),
        Effect::NeverFired => "there has been no alert to accept".to_owned(),
        Effect::Muted { until, is_firing } => {
            let open = if is_firing { "; the open alert stays until it recovers" } else { "" };
            let until = date_and_time(until, zone);
            format!("muted until {until}: no new alert fires, and nothing is learnt{open}")
        }
        Effect::Unmuted => "no longer muted".to_owned(),
        Effect::NotMuted => "was not muted".to_owned(),
    }
}
