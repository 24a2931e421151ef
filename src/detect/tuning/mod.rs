//! Every value that was chosen by measuring detection, and that no setting reaches.
//!
//! Each field's comment gives its unit. Scores are on the reported scale, where 7 is an outlier.

mod alerts;
mod logs;
mod score;

pub(super) use self::alerts::ALERTS;
pub(super) use self::logs::LOGS;
pub(super) use self::score::{Ceiling, SCORE};

/// The score above which a record is an outlier, unless the operator says otherwise.
pub(super) const USUAL_THRESHOLD: f64 = 7.0;

/// The calm records in a row that end an episode, unless the operator says otherwise.
pub(super) const CALM_RECORDS: u64 = 10;

/// The highest score that is calm under a `threshold`.
#[inline]
pub(super) fn calm_below(threshold: f64) -> f64 {
    threshold - ALERTS.hysteresis * threshold.abs()
}
