//! What a checkpoint remembers of Prometheus, and where reading begins without one.

use std::io;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::rows::Roster;
use crate::config::PrometheusOptions;
use crate::io::wall_clock;
use crate::state;

/// Without `--since`, two weeks are read, or as many steps as they have minutes if that is less.
const USUAL_HISTORY: Duration = Duration::from_secs(14 * 86_400);
const USUAL_STEPS: u32 = 14 * 24 * 60;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Bookmark {
    /// The labels of the key, and the step.
    basis: (Vec<String>, Duration),
    /// Every step up to this time has been given out, in Unix nanoseconds.
    pub finished: i64,
    pub roster: Roster,
    pub has_given_rows: bool,
    /// Whether the server has been seen to scrape while it was being followed.
    pub waits_for_scrapes: bool,
    pub is_announced: bool,
    /// The PromQL of the queries that the last step was read with; empty if that is unknown.
    #[serde(default)]
    queries: Vec<String>,
}

impl Bookmark {
    /// Just before the first step of a first start.
    pub(super) fn first(options: &PrometheusOptions) -> Self {
        let PrometheusOptions { span, step, ref labels, .. } = *options;
        let usual = USUAL_HISTORY.min(step.saturating_mul(USUAL_STEPS)).as_nanos() as i64;
        let since = span.since.unwrap_or(span.until.unwrap_or_else(wall_clock) - usual);
        Self { basis: (labels.clone(), step), finished: since.max(0) - 1, ..Self::default() }
    }

    /// Under another key or step, all that was learnt is void, so the history is read again.
    pub(super) fn resume(saved: Option<&[u8]>, options: &PrometheusOptions) -> io::Result<Self> {
        let saved = saved.map(|it| state::decode::<Self>(it, "input position")).transpose()?;
        let first = Self::first(options);
        Ok(saved.filter(|saved| saved.basis == first.basis).unwrap_or(first))
    }

    pub(super) fn record_queries(&mut self, options: &PrometheusOptions) {
        self.queries = options.queries.iter().map(|query| query.promql.clone()).collect();
    }

    /// Whether `options` has a query that the server is not known to have evaluated.
    pub(super) fn has_new_query(&self, options: &PrometheusOptions) -> bool {
        !self.queries.is_empty()
            && options.queries.iter().any(|query| !self.queries.contains(&query.promql))
    }
}
