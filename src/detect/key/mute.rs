//! A time of maintenance, in which a key fires no alert and learns nothing.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::detect) struct Mute {
    /// Unix nanoseconds by the wall clock; `None` once that time has come.
    until: Option<i64>,
    /// The same stretch by the key's own times, since its records may be read long after it.
    stretch: Option<(i64, i64)>,
}

impl Mute {
    /// For so many `nanos` from `now`, when the key's `latest` record has this time.
    pub(super) fn new(now: i64, nanos: i64, latest: Option<i64>) -> Self {
        let stretch = latest.map(|latest| (latest, latest.saturating_add(nanos)));
        Self { until: Some(now.saturating_add(nanos)), stretch }
    }

    pub(in crate::detect) fn until(&self) -> Option<i64> {
        self.until
    }

    pub(in crate::detect) fn expire(&mut self) {
        self.until = None;
    }

    /// Whether it holds for a record of this time.
    pub(super) fn covers(&self, nanos: Option<i64>) -> bool {
        let is_within = |((start, end), time)| start < time && time <= end;
        self.until.is_some() || self.stretch.zip(nanos).is_some_and(is_within)
    }
}
