//! Warnings in a successful reply. Unless the PromQL engine wrote it, a warning means that a store
//! or a remote read failed, so the reply may lack series.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use crate::config::Query;
use crate::output::tame;

const MAX_WARNING_LENGTH: usize = 500;
/// The number of distinct engine annotations that are logged, each once.
const MAX_LOGGED_ANNOTATIONS: usize = 100;

pub(super) struct WarningPolicy {
    /// A warning that outlasts it is tolerated, since a permanent one must not stop all detection.
    pub retry_duration: Duration,
    /// By PromQL, the time of the first of its consecutive partial replies.
    first_partial_times: HashMap<String, Instant>,
    is_tolerating: bool,
    logged_annotations: HashSet<String>,
}

pub(super) enum Completeness {
    Complete,
    /// With a message that quotes the warning.
    Retry(String),
    Tolerated,
}

impl WarningPolicy {
    pub(super) fn new(retry_duration: Duration) -> Self {
        Self {
            retry_duration,
            first_partial_times: HashMap::new(),
            is_tolerating: false,
            logged_annotations: HashSet::new(),
        }
    }

    pub(super) fn classify_reply(&mut self, query: &Query, warnings: &[String]) -> Completeness {
        let mut partial_message = None;
        for warning in warnings {
            let message =
                format!("the query `{}`: {}", query.name, tame(warning, MAX_WARNING_LENGTH));
            if !is_engine_annotation(warning) {
                partial_message.get_or_insert(message);
            } else if self.logged_annotations.len() < MAX_LOGGED_ANNOTATIONS
                && self.logged_annotations.insert(message.clone())
            {
                log::warn!("Prometheus warns of {message}");
            }
        }
        let Some(message) = partial_message else {
            if self.first_partial_times.remove(&query.promql).is_some() && self.is_tolerating {
                self.first_partial_times.clear();
                self.is_tolerating = false;
            }
            return Completeness::Complete;
        };
        let first_time =
            self.first_partial_times.entry(query.promql.clone()).or_insert_with(Instant::now);
        if !self.is_tolerating {
            if first_time.elapsed() < self.retry_duration {
                return Completeness::Retry(format!("partial reply to {message}"));
            }
            self.is_tolerating = true;
            log::warn!(
                "replies have been partial for {:?}; reading the series that they contain",
                self.retry_duration
            );
        }
        Completeness::Tolerated
    }
}

/// As in `PromQL info: metric might not be a counter`, or `3 more info annotations omitted`.
fn is_engine_annotation(warning: &str) -> bool {
    warning.contains("PromQL info")
        || warning.contains("PromQL warning")
        || warning.ends_with(" annotations omitted")
}
