//! What makes VictoriaMetrics give the same value for a step in every request.
//!
//! It has no fixed lookback, but infers one for each series from the intervals between the samples
//! in the queried range. That is about one step if the range has one point or the series one sample.

use super::client::Series;
use super::slice::{Point, Slice};
use super::steps::Steps;

/// Prometheus's five-minute lookback supports no longer interval either.
const MAX_SCRAPE_INTERVAL_MS: i64 = 120_000;
const MAX_PADDING_STEPS: i64 = 1200;
/// The most steps that VictoriaMetrics fills from a single sample.
const MAX_SINGLE_SAMPLE_STEPS: usize = 5;

/// The steps to add at both ends of a range, so that it contains each series' neighbouring sample.
pub(super) fn count_padding_steps(steps: Steps) -> i64 {
    (MAX_SCRAPE_INTERVAL_MS / steps.millis() + 1).min(MAX_PADDING_STEPS)
}

/// Rounds fractional values to 12 significant digits. VictoriaMetrics aggregates series in the order
/// in which its threads finish, so the last bits of a sum differ between requests.
pub(super) fn round_values(answer: &mut [Series]) {
    for (_, value) in answer.iter_mut().flat_map(|series| &mut series.values) {
        if value.0.is_finite() && value.0.fract() != 0.0 {
            value.0 = format!("{:.11e}", value.0).parse().unwrap_or(value.0);
        }
    }
}

/// The first step of a sorted `slice` at which a key is missing only because its second sample may
/// not have arrived by `limit_ms`. That sample would lengthen the lookback, and fill the step.
pub(super) fn find_provisional_step(slice: &Slice, steps: Steps, limit_ms: i64) -> Option<i64> {
    let find_first_gap = |points: &Vec<Point>| {
        let step_count = points.chunk_by(|left, right| left.step == right.step).count();
        let first_step = points.last()?.step;
        let gap_step = points.first()?.step + 1;
        let is_single_sample = first_step > slice.steps.start
            && step_count <= MAX_SINGLE_SAMPLE_STEPS
            && gap_step - first_step == step_count as i64;
        let is_recent = steps.time(first_step) + MAX_SCRAPE_INTERVAL_MS > limit_ms;
        (is_single_sample && is_recent).then_some(gap_step)
    };
    slice.points.values().filter_map(find_first_gap).min()
}
