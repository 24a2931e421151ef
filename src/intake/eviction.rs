//! Decides which keys of a full table give their slots to new keys.
//!
//! Evicting the least recently used key thrashes when more keys are live than fit: each is evicted
//! before its next record, and none warms up. So a key is evictable only when it is overdue by its
//! own record interval. A young key has no reliable interval, so it is also given the time that
//! rejected and evicted keys have been seen to take to return.
//!
//! Time is in ticks of the caller's clock, such as record or bucket numbers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::math::hash_bytes;

/// A key is overdue after this multiple of its mean interval,
const MEAN_INTERVAL_FACTOR: u64 = 60;
/// and this multiple of the longest interval that has been observed.
const LONGEST_INTERVAL_FACTOR: u64 = 2;
/// The observations after which a key's own intervals are trusted.
const MATURE_COUNT: u64 = 200;
/// A return interval expires after this multiple of itself, unless it is observed again.
const RETURN_INTERVAL_LIFETIME: u64 = 16;
/// One scan evicts at most one in this many keys.
const EVICTION_DIVISOR: usize = 64;
const SAMPLES_PER_LEVEL: u64 = 4;
const MIN_IDLE_RECORDS_PER_KEY: u64 = 16;
const KEYS_SCANNED_PER_RECORD: usize = 8;

/// When a key has had data.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Activity {
    first: i64,
    last: i64,
    /// The ticks at which it had data.
    count: u64,
    longest_interval: u64,
}

impl Activity {
    #[inline]
    pub(crate) fn observe(&mut self, now: i64) {
        if self.count == 0 {
            *self = Self { first: now, last: now, count: 1, longest_interval: 0 };
        } else if now > self.last {
            self.longest_interval = self.longest_interval.max(now.abs_diff(self.last));
            self.last = now;
            self.count = self.count.saturating_add(1);
        }
    }

    /// For a key from a checkpoint that has only the tick of its `last` data.
    pub(crate) fn or_observed_at(mut self, last: i64) -> Self {
        if self.count == 0 {
            self.observe(last);
        }
        self
    }

    /// The idle ticks after which the key is overdue; `None` until it has had an interval.
    pub(crate) fn compute_timeout(&self) -> Option<u64> {
        self.compute_timeout_with(MEAN_INTERVAL_FACTOR)
    }

    fn compute_timeout_with(&self, mean_interval_factor: u64) -> Option<u64> {
        let mean_interval =
            self.last.abs_diff(self.first).checked_div(self.count.checked_sub(1)?)?;
        let longest_timeout = self.longest_interval.saturating_mul(LONGEST_INTERVAL_FACTOR);
        Some(mean_interval.saturating_mul(mean_interval_factor).max(longest_timeout))
    }

    pub(crate) fn compute_idle_ticks(&self, now: i64) -> u64 {
        now.max(self.last).abs_diff(self.last)
    }

    pub(crate) fn is_mature(&self) -> bool {
        self.count >= MATURE_COUNT
    }
}

/// The return intervals of the keys that one table has rejected or evicted, estimated from a sample.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct EvictionPolicy {
    /// By slot. Each level of slots is overwritten half as often as the one before, so some
    /// samples survive until their key returns, however many other keys come in between.
    samples: BTreeMap<u64, Sample>,
    offered_count: u64,
    return_interval: Option<ReturnInterval>,
    /// No scan is made before this tick, because the last one evicted every key that it could.
    next_scan: Option<i64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Sample {
    key_hash: u64,
    last_seen: i64,
}

/// The longest recent time that an untracked key took to return.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct ReturnInterval {
    ticks: u64,
    observed_at: i64,
}

impl EvictionPolicy {
    /// Called for each record of a key that is not in the table, before it is admitted or rejected.
    pub(crate) fn observe_untracked(&mut self, key: &str, now: i64) {
        let key_hash = hash_bytes(key.as_bytes());
        let Some(sample) = self.samples.values_mut().find(|sample| sample.key_hash == key_hash)
        else {
            return;
        };
        let ticks = now.abs_diff(std::mem::replace(&mut sample.last_seen, now));
        let is_longest = self.return_interval.is_none_or(|longest| {
            let lifetime = longest.ticks.saturating_mul(RETURN_INTERVAL_LIFETIME);
            ticks >= longest.ticks || now.abs_diff(longest.observed_at) > lifetime
        });
        // `i64::MIN` stands for a clock that had not started.
        if (1..=i64::MAX as u64).contains(&ticks) && is_longest {
            self.return_interval = Some(ReturnInterval { ticks, observed_at: now });
        }
    }

    /// Called when `key` is admitted.
    pub(crate) fn forget_key(&mut self, key: &str) {
        let key_hash = hash_bytes(key.as_bytes());
        self.samples.retain(|_, sample| sample.key_hash != key_hash);
    }

    /// Called when `key` is rejected or evicted.
    pub(crate) fn sample_key(&mut self, key: &str, last_seen: i64) {
        self.offered_count = self.offered_count.wrapping_add(1);
        let key_hash = hash_bytes(key.as_bytes());
        if self.samples.values().all(|sample| sample.key_hash != key_hash) {
            let random = hash_bytes(&self.offered_count.to_le_bytes());
            let level = u64::from(random.leading_zeros());
            let slot = level * SAMPLES_PER_LEVEL + random % SAMPLES_PER_LEVEL;
            self.samples.insert(slot, Sample { key_hash, last_seen });
        }
    }

    /// The idle ticks within which an untracked key can be expected to return, if any has.
    pub(crate) fn compute_return_timeout(&self) -> Option<u64> {
        self.return_interval.map(|longest| longest.ticks.saturating_mul(LONGEST_INTERVAL_FACTOR))
    }

    /// Whether a key with this `activity` has been idle for long enough to make room for the `request`.
    pub(crate) fn is_evictable(&self, activity: &Activity, request: SlotRequest<'_>) -> bool {
        let SlotRequest { now, min_idle_ticks, mean_interval_factor, .. } = request;
        let return_timeout = self.compute_return_timeout().filter(|_| !activity.is_mature());
        // Without either timeout, nothing shows that the key is any less live than the new one.
        let timeout = activity.compute_timeout_with(mean_interval_factor).max(return_timeout);
        timeout
            .is_some_and(|timeout| activity.compute_idle_ticks(now) > timeout.max(min_idle_ticks))
    }

    pub(crate) fn is_scan_due(&self, now: i64) -> bool {
        self.next_scan <= Some(now)
    }

    /// Picks the longest idle of the `evictable` keys.
    pub(crate) fn select_victims<'a>(
        &mut self,
        mut evictable: Vec<(&'a str, Activity)>,
        request: SlotRequest<'_>,
    ) -> Vec<&'a str> {
        let quota = request.capacity.div_ceil(EVICTION_DIVISOR);
        self.next_scan =
            (evictable.len() < quota).then(|| request.now.saturating_add(request.scan_interval));
        evictable.sort_unstable_by_key(|&(key, activity)| (activity.last, key));
        evictable.truncate(quota);
        evictable.iter().for_each(|(key, activity)| self.sample_key(key, activity.last));
        evictable.into_iter().map(|(key, _)| key).collect()
    }

    /// Whether `table` has a free slot for `key`, after evicting from it if necessary. `get_activity`
    /// returns `None` for a key that must stay.
    pub(super) fn reserve_slot<V>(
        &mut self,
        table: &mut BTreeMap<String, V>,
        request: SlotRequest<'_>,
        get_activity: impl Fn(&V) -> Option<Activity>,
    ) -> bool {
        let SlotRequest { key, now, capacity, .. } = request;
        self.observe_untracked(key, now);
        if table.len() >= capacity && self.is_scan_due(now) {
            let evictable = table
                .iter()
                .filter_map(|(key, value)| Some((key.as_str(), get_activity(value)?)))
                .filter(|(_, activity)| self.is_evictable(activity, request))
                .collect();
            let victims = self.select_victims(evictable, request);
            let victims: Vec<_> = victims.into_iter().map(str::to_owned).collect();
            victims.iter().for_each(|victim| drop(table.remove(victim)));
        }
        let has_slot = table.len() < capacity;
        if has_slot {
            self.forget_key(key);
        } else {
            self.sample_key(key, now);
        }
        has_slot
    }
}

/// A key that needs a slot, and the parameters of its table.
#[derive(Clone, Copy)]
pub(crate) struct SlotRequest<'a> {
    pub key: &'a str,
    pub now: i64,
    pub capacity: usize,
    pub min_idle_ticks: u64,
    pub mean_interval_factor: u64,
    /// The ticks from an unsuccessful scan to the next.
    pub scan_interval: i64,
}

impl<'a> SlotRequest<'a> {
    /// For a table whose clock counts records. Scans then cost a constant time for each record.
    pub(crate) fn for_records(key: &'a str, record_count: u64, capacity: usize) -> Self {
        let min_idle_ticks = (capacity as u64).saturating_mul(MIN_IDLE_RECORDS_PER_KEY);
        let scan_interval = (capacity / KEYS_SCANNED_PER_RECORD) as i64;
        Self {
            key,
            now: record_count as i64,
            capacity,
            min_idle_ticks,
            mean_interval_factor: MEAN_INTERVAL_FACTOR,
            scan_interval,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;

    const CAPACITY: usize = 100;

    /// The table after one record of each of the `keys`, one tick apart.
    fn simulate_admissions(keys: impl Iterator<Item = String>) -> BTreeMap<String, Activity> {
        let mut policy = EvictionPolicy::default();
        let mut table = BTreeMap::<String, Activity>::new();
        for (key, now) in keys.zip(0..) {
            let request = SlotRequest::for_records(&key, now as u64, CAPACITY);
            if table.contains_key(&key)
                || policy.reserve_slot(&mut table, request, |activity| Some(*activity))
            {
                table.entry(key).or_default().observe(now);
            }
        }
        table
    }

    #[test]
    fn round_robin_keeps_the_first_keys_whatever_the_population() {
        for population in [101, 1800, 30_000] {
            let table = simulate_admissions(
                (0..5 * population).map(|tick| format!("h{}", tick % population)),
            );
            assert!(
                (0..CAPACITY).all(|host| table[&format!("h{host}")].count == 5),
                "{population}"
            );
        }
    }

    #[test]
    fn bursts_stop_thrashing_after_a_few_rounds() {
        const ROUND_COUNT: u64 = 12;
        let table = simulate_admissions(
            (0..ROUND_COUNT * 18_000).map(|tick| format!("h{}", tick / 10 % 1800)),
        );
        assert!(table.values().all(|activity| activity.count >= 10 * (ROUND_COUNT - 4)));
    }

    #[test]
    fn random_arrivals_keep_most_keys() {
        let mut random = Random::new(1);
        let table =
            simulate_admissions((0..1800 * 100).map(|_| format!("h{}", random.below(1800))));
        assert!(table.values().filter(|activity| activity.count >= 64).count() >= 95);
    }

    #[test]
    fn a_live_key_displaces_keys_that_came_once() {
        let name_key = |tick| {
            if tick > 500 && tick % 7 == 0 { "live".to_owned() } else { format!("once{tick}") }
        };
        assert!(simulate_admissions((0..20_000).map(name_key))["live"].is_mature());
    }
}
