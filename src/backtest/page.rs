//! One alert, from its firing to its end.

use std::ops::Range;

use crate::detect::{Alert, ReportedReason, Usual};

pub(crate) struct Page {
    pub firing: Alert,
    /// `None` if it was still open at the end.
    pub resolution: Option<Alert>,
    pub track: usize,
    /// The records of its track at which it was open.
    pub records: Range<usize>,
    /// The places of the first of those and of the last.
    pub start: i64,
    pub end: i64,
    /// The highest score while it was open, or among the few records that made it fire.
    pub peak: f64,
    pub causes: Vec<Cause>,
    /// With labels: whether a labelled record was an outlier while it was open.
    pub is_true: Option<bool>,
}

/// A feature behind an alert, at the record that fired it.
pub(crate) struct Cause {
    pub reason: ReportedReason,
    /// For the report: the feature's values around the firing, of which `lead` came before it.
    pub trail: Vec<f64>,
    pub lead: usize,
}

impl Page {
    /// `record` is the place of the firing record in its `track`.
    pub(super) fn fired(firing: Alert, track: usize, record: usize) -> Self {
        let causes = firing.why.iter().cloned();
        Self {
            resolution: None,
            track,
            records: record..record + 1,
            start: 0,
            end: 0,
            peak: firing.score.unwrap_or_default(),
            causes: causes.map(|reason| Cause { reason, trail: Vec::new(), lead: 0 }).collect(),
            is_true: None,
            firing,
        }
    }

    pub(crate) fn incident(&self) -> u64 {
        self.firing.incident_number()
    }
}

impl Cause {
    pub(crate) fn usual_range(&self) -> (f64, f64) {
        let ReportedReason { value, usual, spread, .. } = self.reason;
        Usual { centre: usual, spread }.range(self.trail.iter().copied().chain([value]))
    }
}
