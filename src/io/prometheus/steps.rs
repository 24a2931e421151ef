//! Steps are numbered from 1970, so that every run evaluates its queries at the same times.

use std::ops::Range;
use std::time::Duration;

pub(super) const MILLISECOND: i64 = 1_000_000;

/// The evaluation times of a range query, with both ends included.
#[derive(Clone, Copy)]
pub(super) struct TimeRange {
    pub start_ms: i64,
    pub end_ms: i64,
    pub step_ms: i64,
}

impl TimeRange {
    /// `duration_ms` must be a multiple of `step_ms`.
    pub(super) fn ending_at(end_ms: i64, duration_ms: i64, step_ms: i64) -> Self {
        Self { start_ms: end_ms - duration_ms, end_ms, step_ms }
    }
}

/// The milliseconds from one to the next.
#[derive(Clone, Copy)]
pub(super) struct Steps(i64);

impl Steps {
    pub(super) fn every(step: Duration) -> Self {
        Self(step.as_millis().max(1) as i64)
    }

    pub(super) fn millis(self) -> i64 {
        self.0
    }

    /// In Unix milliseconds.
    pub(super) fn time(self, step: i64) -> i64 {
        step * self.0
    }

    /// `range` must not be empty.
    pub(super) fn to_time_range(self, range: &Range<i64>) -> TimeRange {
        TimeRange {
            start_ms: self.time(range.start),
            end_ms: self.time(range.end - 1),
            step_ms: self.0,
        }
    }

    pub(super) fn nanos(self, step: i64) -> i64 {
        self.time(step).saturating_mul(MILLISECOND)
    }

    pub(super) fn timestamp(self, step: i64) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.time(step)).unwrap_or_default()
    }

    /// The first that is later than a time in Unix nanoseconds.
    pub(super) fn after(self, nanos: i64) -> i64 {
        nanos.div_euclid(MILLISECOND).div_euclid(self.0) + 1
    }

    /// The nearest to a time in Unix seconds.
    pub(super) fn nearest(self, seconds: f64) -> i64 {
        (seconds * 1e3 / self.0 as f64).round() as i64
    }
}
