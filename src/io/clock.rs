//! The time of day, which the pure layers must be told.

/// Nanoseconds since the Unix epoch.
pub(crate) fn wall_clock() -> i64 {
    jiff::Timestamp::now().as_nanosecond().try_into().unwrap_or(i64::MAX)
}
