//! The keys whose series are missing because their scraper or store is down. They are not silent.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::key::{Key, KeyPattern, apply_mask, is_wildcard};
use super::scrapes::RECOVERY;
use super::steps::Steps;

/// An outage makes the daemon unhealthy for this long. It may be a planned removal.
const UNHEALTHY_MS: i64 = 3_600_000;
/// After this long in an outage, a key is no longer expected.
const KEY_RETENTION_MS: i64 = 86_400_000;
/// One key's silence is one alert, so it is never suppressed.
const MIN_AFFECTED_KEYS: usize = 2;

pub(super) enum OutageEvent {
    /// Scrapes are overdue, and it is too early to tell why.
    Suspected(KeyPattern),
    Lost(KeyPattern),
    Resumed(KeyPattern),
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outages {
    patterns: BTreeMap<KeyPattern, Outage>,
    /// Each with the first step at which it was missing.
    missing_keys: BTreeMap<Key, i64>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Outage {
    last_event_step: i64,
    /// If false, the outage ends a recovery period after `last_event_step`.
    is_lost: bool,
}

impl Outages {
    /// Advances to `step`, at which each of the `keys` has a series or not.
    pub(super) fn update<'a>(
        &mut self,
        step: i64,
        steps: Steps,
        events: Vec<OutageEvent>,
        keys: impl Iterator<Item = (&'a Key, bool)>,
    ) {
        let recovery_steps = RECOVERY / steps.millis() + 1;
        self.patterns.retain(|_, outage| {
            // A lost pattern outlives its keys, which may go missing long after its last event.
            let lost_steps = 2 * KEY_RETENTION_MS / steps.millis();
            let lifetime = recovery_steps + if outage.is_lost { lost_steps } else { 0 };
            step - outage.last_event_step <= lifetime
        });
        for event in events {
            self.apply_event(event, step, recovery_steps);
        }
        let previous_missing_keys = std::mem::take(&mut self.missing_keys);
        if self.patterns.is_empty() {
            return;
        }

        let to_mask = |pattern: &KeyPattern| Vec::from_iter(pattern.iter().map(String::is_empty));
        let masks = BTreeSet::from_iter(self.patterns.keys().map(to_mask));
        let mut affected_count = 0;
        for (key, has_series) in keys {
            let first_missing_step = previous_missing_keys.get(key).copied();
            let mut is_affected = false;
            for pattern in masks.iter().map(|mask| apply_mask(key, mask)) {
                let Some(outage) = self.patterns.get(&pattern) else { continue };
                // The wildcard covers only the keys that go missing at the start of the outage.
                is_affected |= !is_wildcard(&pattern)
                    || first_missing_step.is_some()
                    || step - outage.last_event_step <= recovery_steps;
                if has_series && first_missing_step.is_some() {
                    self.end_outage(&pattern, step, recovery_steps);
                }
            }
            affected_count += usize::from(is_affected);
            if is_affected && !has_series {
                self.missing_keys.insert(key.clone(), first_missing_step.unwrap_or(step));
            }
        }
        if affected_count < MIN_AFFECTED_KEYS {
            self.missing_keys.retain(|key, _| previous_missing_keys.contains_key(key));
        }
    }

    fn apply_event(&mut self, event: OutageEvent, step: i64, recovery_steps: i64) {
        match event {
            OutageEvent::Suspected(pattern) => {
                self.patterns.entry(pattern).or_default().last_event_step = step;
            }
            OutageEvent::Lost(pattern) => {
                self.patterns.insert(pattern, Outage { last_event_step: step, is_lost: true });
            }
            // Any new target would match the wildcard.
            OutageEvent::Resumed(pattern) if is_wildcard(&pattern) => {}
            OutageEvent::Resumed(pattern) => self.end_outage(&pattern, step, recovery_steps),
        }
    }

    /// Ends the outage of `pattern` and of all that were lost with it: a scraper that is back does
    /// not resume the targets that were removed meanwhile.
    fn end_outage(&mut self, pattern: &KeyPattern, step: i64, recovery_steps: i64) {
        let Some(&Outage { last_event_step, is_lost: true }) = self.patterns.get(pattern) else {
            return;
        };
        for outage in self.patterns.values_mut() {
            if outage.is_lost && (outage.last_event_step - last_event_step).abs() <= recovery_steps
            {
                *outage = Outage { last_event_step: step, is_lost: false };
            }
        }
    }

    pub(super) fn is_missing(&self, key: &Key) -> bool {
        self.missing_keys.contains_key(key)
    }

    pub(super) fn is_expired(&self, key: &Key, step: i64, steps: Steps) -> bool {
        let first_step = self.missing_keys.get(key);
        first_step.is_some_and(|first_step| steps.time(step - first_step) >= KEY_RETENTION_MS)
    }

    /// The keys that make the daemon unhealthy at `step`.
    pub(super) fn list_recent_keys(&self, step: i64, steps: Steps) -> Vec<&Key> {
        if !self.patterns.values().any(|outage| outage.is_lost) {
            return Vec::new();
        }
        let is_recent = |first_step: i64| steps.time(step - first_step) < UNHEALTHY_MS;
        let keys = self.missing_keys.iter();
        keys.filter_map(|(key, &first_step)| is_recent(first_step).then_some(key)).collect()
    }
}
