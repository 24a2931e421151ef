//! Whether a key still has data. An empty bucket is a record, but does not count as data.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Key;
use crate::detect::Settings;
use crate::detect::tuning::ALERTS;
use crate::intake::{Activity, EvictionPolicy, SlotRequest};
use crate::parse::{Record, SECOND};

/// A key that can alert keeps its slot through at least this much event time without data.
const MIN_IDLE_NS: u64 = 3600 * SECOND as u64;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Liveness {
    /// The records that had data, by `seq` and by event time. A flood of other keys stretches the
    /// first clock, and an outlier timestamp the second, so an eviction needs both to agree.
    pub by_seq: Activity,
    pub by_time: Activity,
    pub empty_count: u64,
    /// While its records are empty: the event time of the last one that had data.
    pub silent_since_ns: Option<i64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::detect) struct EvictionPolicies {
    /// Its clock is `seq`.
    pub idle: EvictionPolicy,
    /// Its clock is event time. Keys with sparse data can seem to replace each other, and their
    /// return shows how long to wait before evicting a replaced key.
    pub replaced: EvictionPolicy,
}

impl Key {
    /// Called before `last_seq` and `last_nanos` move on to the record `seq`.
    #[inline]
    pub(super) fn update_liveness(&mut self, seq: u64, record: &Record<'_>) {
        let liveness = &mut self.liveness;
        if record.is_empty {
            let last_data_ns = self.presence.last_data_ns().or(self.last_nanos);
            liveness.silent_since_ns = liveness.silent_since_ns.or(last_data_ns);
            liveness.empty_count = liveness.empty_count.saturating_add(1);
        } else {
            liveness.silent_since_ns = None;
            liveness.by_seq.observe(seq as i64);
            if let Some(timestamp_ns) = record.time.and_then(|time| time.nanos) {
                liveness.by_time.observe(timestamp_ns);
            }
        }
    }

    pub(in crate::detect) fn get_activity(&self) -> Activity {
        self.liveness.by_seq.or_observed_at(self.last_seq as i64)
    }

    /// The event time after which a key whose records are empty is evicted.
    pub(in crate::detect) fn compute_expiry(
        &self,
        policies: &EvictionPolicies,
        evict_after: Duration,
    ) -> Option<i64> {
        let silent_since_ns = self.liveness.silent_since_ns?;
        let mut timeout_ns = u64::try_from(evict_after.as_nanos()).unwrap_or(u64::MAX);
        if let Some(own_timeout_ns) = self.compute_timeout_if_replaced() {
            let return_timeout_ns = policies.replaced.compute_return_timeout().unwrap_or(0);
            timeout_ns =
                timeout_ns.min(own_timeout_ns.max(return_timeout_ns).max(ALERTS.hand_over as u64));
        }
        Some(silent_since_ns.saturating_add_unsigned(timeout_ns))
    }

    /// Whether it has had no data for `evict_after` by `now_ns`, and is overdue on both clocks.
    pub(in crate::detect) fn has_stopped(
        &self,
        seq: u64,
        now_ns: i64,
        evict_after: Duration,
    ) -> bool {
        let Liveness { by_seq, by_time, .. } = self.liveness;
        let is_overdue = |activity: Activity, now: i64| {
            activity
                .compute_timeout()
                .is_some_and(|timeout| activity.compute_idle_ticks(now) > timeout)
        };
        u128::from(by_time.compute_idle_ticks(now_ns)) > evict_after.as_nanos()
            && is_overdue(by_time, now_ns)
            && is_overdue(by_seq, seq as i64)
    }

    /// The event time of its last data, if it has been replaced since.
    pub(in crate::detect) fn get_replacement_time(&self) -> Option<i64> {
        self.liveness.silent_since_ns.filter(|_| self.presence.is_replaced())
    }

    /// `None` also if it has had data only once, which says nothing of its interval.
    fn compute_timeout_if_replaced(&self) -> Option<u64> {
        self.liveness.by_time.compute_timeout().filter(|_| self.presence.is_replaced())
    }

    /// Whether it must give its slot to a new key, whose record has the event time `now_ns`.
    pub(in crate::detect) fn is_evictable(
        &self,
        policies: &EvictionPolicies,
        request: SlotRequest<'_>,
        now_ns: Option<i64>,
        settings: &Settings,
    ) -> bool {
        let Liveness { by_time, empty_count, .. } = self.liveness;
        let is_established = self.age.saturating_sub(empty_count) >= settings.history_needed();
        let min_idle_ns = if is_established { MIN_IDLE_NS } else { 0 };
        let is_overdue_by_time = match by_time.compute_timeout().zip(now_ns) {
            Some((timeout_ns, now_ns)) => {
                by_time.compute_idle_ticks(now_ns) > timeout_ns.max(min_idle_ns)
            }
            None => !is_established,
        };
        let is_replaced = self.compute_timeout_if_replaced().and(now_ns).is_some_and(|now_ns| {
            Some(by_time.compute_idle_ticks(now_ns)) > policies.replaced.compute_return_timeout()
        });
        is_replaced
            || is_overdue_by_time && policies.idle.is_evictable(&self.get_activity(), request)
    }
}
