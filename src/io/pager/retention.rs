//! How long, and how many, alerts are worth keeping for a receiver.

use std::time::Duration;

/// Nanoseconds since the Unix epoch.
pub(super) type Time = i64;

/// Ended episodes kept for a receiver that is down. Open ones are bounded by the cap on keys.
pub(super) const MOST_ENDED: usize = 10_000;

/// An episode that ended longer ago than this is history, and pages nobody.
const NEWS: Duration = Duration::from_secs(3600);

pub(super) fn is_history(time: Time, now: Time) -> bool {
    time < now && between(time, now) > NEWS
}

/// In either order, so that a timer expires, rather than stalls, when the clock is set back.
pub(super) fn between(one: Time, other: Time) -> Duration {
    Duration::from_nanos(one.abs_diff(other))
}
