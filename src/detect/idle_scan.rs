//! Schedules scans for idle keys by event time.
//!
//! The regular sweep comes every fixed number of records, which can be days apart in a slow input.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A key is evicted at most two of these fractions of `--evict-after` late.
const SCANS_PER_TIMEOUT: u128 = 32;
/// A scan uses the earliest time of at least this many records, so outlier timestamps evict nothing.
const MIN_RECORD_COUNT: usize = 16;

/// The timed records since the last scan.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct IdleScanSchedule {
    record_count: usize,
    earliest_ns: i64,
}

impl IdleScanSchedule {
    /// Counts a record. If a scan of the `key_count` keys is due, returns the time to scan at.
    #[inline]
    pub(super) fn advance(
        &mut self,
        timestamp_ns: i64,
        key_count: usize,
        evict_after: Duration,
    ) -> Option<i64> {
        if self.record_count == 0 || timestamp_ns < self.earliest_ns {
            self.earliest_ns = timestamp_ns;
        }
        self.record_count = self.record_count.saturating_add(1);
        let elapsed_ns = u128::from(timestamp_ns.abs_diff(self.earliest_ns));
        let is_due = self.record_count >= MIN_RECORD_COUNT.max(key_count)
            && elapsed_ns * SCANS_PER_TIMEOUT > evict_after.as_nanos();
        is_due.then(|| std::mem::take(self).earliest_ns)
    }
}
