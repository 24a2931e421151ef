//! Queries about the server itself: its dialect, and how far it has scraped and will evaluate.

use std::ops::Range;

use super::client::{Client, Dialect, EMPTY_SELECTOR, Failure, Series};
use super::steps::{Steps, TimeRange};
use crate::config::Query;

/// How far back the newest scrape is searched for, and at which resolution.
const SCRAPE_SEARCH_MS: i64 = 600_000;
const SCRAPE_RESOLUTION_MS: i64 = 20_000;
/// A value further than this from the query's time is no scrape's timestamp.
const MAX_SCRAPE_AGE_MS: u64 = 3_600_000;
/// Prometheus's default `--query.lookback-delta`.
const LOOKBACK_MS: i64 = 300_000;
/// The longest `-search.latencyOffset` that is detected, and the resolution of the result.
const MAX_LATENCY_OFFSET_MS: i64 = 900_000;
const LATENCY_RESOLUTION_MS: i64 = 1000;

pub(super) struct NewestScrape {
    pub time_ms: i64,
    /// Whether every `up` series has expired since.
    pub is_expired: bool,
}

impl Client {
    /// Evaluates `promql` under a `name` that identifies it in messages.
    pub(super) fn run_probe(
        &mut self,
        name: &str,
        promql: String,
        range: TimeRange,
    ) -> Result<Vec<Series>, Failure> {
        self.run_query(&Query::new(name, promql), range)
    }

    /// Sets `dialect` by an operator that only MetricsQL has. No header identifies every release.
    pub(super) fn detect_dialect(&mut self, time_ms: i64) -> Result<(), Failure> {
        const SENTINEL: f64 = -7.0;
        let promql = format!("count({EMPTY_SELECTOR}) default {SENTINEL}");
        let range = TimeRange::ending_at(time_ms, 0, LOOKBACK_MS);
        self.dialect = match self.run_probe("up", promql, range) {
            Ok(answer) if list_points(&answer).any(|(_, value)| value == SENTINEL) => {
                Dialect::MetricsQl
            }
            Err(failure) if !failure.is_mistake() => return Err(failure),
            _ => Dialect::PromQl,
        };
        Ok(())
    }

    /// The latest time up to `time_ms` that the server evaluates. Within its latency offset of the
    /// present, VictoriaMetrics repeats the previous point or gives none, also for `time()`.
    pub(super) fn fetch_evaluation_limit(&mut self, time_ms: i64) -> Result<i64, Failure> {
        if self.dialect == Dialect::PromQl {
            return Ok(time_ms);
        }
        let range = TimeRange::ending_at(time_ms, MAX_LATENCY_OFFSET_MS, LATENCY_RESOLUTION_MS);
        let answer = self.run_probe("time", "vector(time())".into(), range)?;
        let limit = list_points(&answer).map(|(_, seconds)| to_millis(seconds)).max();
        Ok(limit.unwrap_or(range.start_ms).min(time_ms))
    }

    /// The newest scrape of any target up to `time_ms`. The query is over a range, so that its
    /// result does not depend on the server's lookback.
    pub(super) fn fetch_newest_scrape(
        &mut self,
        time_ms: i64,
    ) -> Result<Option<NewestScrape>, Failure> {
        let range = TimeRange::ending_at(time_ms, SCRAPE_SEARCH_MS, SCRAPE_RESOLUTION_MS);
        let answer = self.run_probe("up", "max(timestamp(up))".into(), range)?;
        let scrapes = list_points(&answer)
            .map(|(point_time, scrape_time)| (to_millis(scrape_time), to_millis(point_time)))
            .filter(|(scrape_ms, _)| scrape_ms.abs_diff(time_ms) < MAX_SCRAPE_AGE_MS);
        Ok(scrapes.max().map(|(scrape_ms, point_ms)| NewestScrape {
            time_ms: scrape_ms.min(time_ms),
            is_expired: time_ms - scrape_ms > LOOKBACK_MS
                && time_ms - point_ms > SCRAPE_RESOLUTION_MS,
        }))
    }

    /// The steps of `range` in which any target was scraped.
    pub(super) fn fetch_scraped_steps(
        &mut self,
        steps: Steps,
        range: &Range<i64>,
    ) -> Result<Vec<i64>, Failure> {
        let promql = format!("count(count_over_time(up[{}ms]))", steps.millis());
        let answer = self.run_probe("up", promql, steps.to_time_range(range))?;
        Ok(list_points(&answer).map(|(time, _)| steps.nearest(time)).collect())
    }
}

/// Each point's time in Unix seconds, and its value.
fn list_points(answer: &[Series]) -> impl Iterator<Item = (f64, f64)> {
    answer.iter().flat_map(|series| &series.values).map(|(time, value)| (*time, value.0))
}

fn to_millis(seconds: f64) -> i64 {
    (seconds * 1e3).round() as i64
}
