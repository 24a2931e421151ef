//! A key that falls silent as a new one of its sort appears has been replaced, as a pod is at a
//! deploy. Each new key stands in for one other at most, so a loss of replicas still pages.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::detect::tuning::ALERTS;
use crate::parse::{DAY, Record};

const MOST_REMEMBERED: usize = 1 << 14;

/// The new keys that have yet to replace any.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::detect) struct Successors(BTreeSet<Newcomer>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Newcomer {
    stem: String,
    /// The Unix nanoseconds and the `seq` of its first record.
    born: i64,
    seq: u64,
}

/// When one key has had records.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::detect) struct Presence {
    /// The Unix nanoseconds of its first and of its latest, not counting empty buckets.
    born: Option<i64>,
    heard: i64,
    successor: Option<Box<Newcomer>>,
}

impl Presence {
    pub(in crate::detect) fn is_replaced(&self) -> bool {
        self.successor.is_some()
    }

    /// `None` for a key that has had no timed record with data while successors were tracked.
    pub(in crate::detect) fn last_data_ns(&self) -> Option<i64> {
        Some(self.heard).filter(|&timestamp_ns| timestamp_ns != 0)
    }
}

impl Successors {
    /// Notes the record `seq` of a key that has had `age` others. Returns whether it is replaced.
    #[inline]
    pub(in crate::detect) fn observe(
        &mut self,
        presence: &mut Presence,
        record: &Record<'_>,
        (seq, age): (u64, u64),
    ) -> bool {
        let Some((key, now)) = record.key.zip(record.time.and_then(|time| time.nanos)) else {
            return false;
        };
        if !record.is_empty {
            presence.heard = now;
            // It was only resting.
            self.0.extend(presence.successor.take().map(|successor| *successor));
            if age == 0 && self.0.len() < MOST_REMEMBERED {
                presence.born = Some(now);
                self.0.insert(Newcomer { stem: stem(key), born: now, seq });
            }
        } else if presence.successor.is_none() && !self.0.is_empty() {
            // One that is about as old is a sibling.
            let midlife = presence.born.map_or(i64::MIN, |born| born.midpoint(presence.heard));
            let born =
                presence.heard.saturating_sub(ALERTS.hand_over).max(midlife.saturating_add(1));
            let earliest = Newcomer { stem: stem(key), born, seq: 0 };
            let found = self.0.range(&earliest..).next().filter(|it| it.stem == earliest.stem);
            presence.successor = found.cloned().and_then(|it| self.0.take(&it)).map(Box::new);
        }
        presence.successor.is_some()
    }

    /// Forgets those that are no longer new at `now`.
    pub(in crate::detect) fn forget_old(&mut self, now: i64) {
        self.0.retain(|newcomer| now.abs_diff(newcomer.born) < DAY as u64);
    }
}

/// A key's name without its numbers and its generated parts.
fn stem(key: &str) -> String {
    let words = key.split(|it: char| !it.is_alphanumeric()).filter_map(|part| {
        let word = part.trim_end_matches(char::is_numeric);
        // Kubernetes makes its suffixes without vowels, so that they spell nothing.
        let is_suffix =
            part.len() >= 5 && part.is_ascii() && !word.contains(|it| "aeiouAEIOU".contains(it));
        (!word.is_empty() && !is_suffix && !word.contains(char::is_numeric)).then_some(word)
    });
    words.collect::<Vec<_>>().join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stem_is_what_replicas_share() {
        for (key, expected) in [
            ("prod/shop-5d8f7c9b4d-x2k9p", "prod-shop"),
            ("prod/shop-bcdfghjklm-qrstv", "prod-shop"),
            ("db12.example.org", "db-example-org"),
            ("ip-10-0-3-17", "ip"),
            ("3f9a0c1be2d4", ""),
        ] {
            assert_eq!(stem(key), expected);
        }
    }
}
