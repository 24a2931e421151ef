//! A step as lines of JSON, one for each key. A line with no value says that its key is silent.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::outages::{OutageEvent, Outages};
use super::scrapes::Scrapes;
use super::slice::Slice;
use super::steps::Steps;
use crate::config::{PrometheusOptions, STEP_TIME};
use crate::intake::{EMPTY_WHEN_CROWDED, MOST_EMPTY};
use crate::output::{LONGEST_NAME, tame};

/// On a server without `up`, it is an outage if all series stop, provided that there were this many
/// keys until the last scrape interval, and series for this many consecutive steps.
const MIN_STOPPED_KEYS: usize = 3;
const SCRAPE_INTERVAL_MS: i64 = 60_000;
const MIN_CONTINUOUS_STEPS: u64 = 60;

/// The keys that are expected at each step.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Roster {
    /// Each with the steps for which it has been silent.
    keys: BTreeMap<Key, i64>,
    scrapes: Scrapes,
    #[serde(default)]
    outages: Outages,
    /// The consecutive steps up to now at which any key had a series.
    #[serde(default)]
    continuous_step_count: u64,
}

impl Roster {
    /// Appends the lines of a `step`, which must be the first that `slice` still has points of.
    pub(super) fn write(
        &mut self,
        step: i64,
        slice: &mut Slice,
        options: &PrometheusOptions,
        lines: &mut Vec<u8>,
    ) {
        for (key, points) in &slice.points {
            if points.last().is_some_and(|it| it.step == step) && !self.keys.contains_key(key) {
                self.keys.insert(key.clone(), 0);
            }
        }
        let steps = Steps::every(options.step);
        let has_series = slice.points.keys().any(|key| slice.has_series(key, step));
        let is_scraping = self.scrapes.note(step, slice.scraped.contains(&step), steps)
            || has_series && self.scrapes.is_obsolete(step, steps);
        let mut events = slice.outage_events.remove(&step).unwrap_or_default();
        if !has_series && self.is_ingestion_outage(steps) {
            events.push(OutageEvent::Lost(vec![String::new(); options.labels.len()]));
        }
        self.continuous_step_count = if has_series { self.continuous_step_count + 1 } else { 0 };
        let keys = self.keys.keys().map(|key| (key, slice.has_series(key, step)));
        self.outages.update(step, steps, events, keys);
        let is_crowded = self.keys.len() > options.max_keys;
        let longest_silence = if is_crowded { EMPTY_WHEN_CROWDED } else { MOST_EMPTY };
        let (time, mut values) = (steps.timestamp(step).to_string(), Vec::new());

        self.keys.retain(|key, silence| {
            let mut points = slice.points.get_mut(key);
            values.clear();
            values.extend(std::iter::from_fn(|| points.as_mut()?.pop_if(|it| it.step == step)));
            let is_watching = is_scraping && !self.outages.is_missing(key);
            let is_silent = values.is_empty() && is_watching;
            *silence = if values.is_empty() { *silence + i64::from(is_watching) } else { 0 };
            values.retain(|point| point.value.is_finite());
            if is_silent || !values.is_empty() {
                push_member(b'{', STEP_TIME, &time, lines);
                for (label, value) in options.labels.iter().zip(key) {
                    push_member(b',', label, value, lines);
                }
                for point in &values {
                    push_member(b',', &options.queries[point.query].name, &point.value, lines);
                }
                lines.extend(b"}\n");
            }
            *silence < longest_silence && !self.outages.is_expired(key, step, steps)
        });
    }

    /// For a step at which no key has a series.
    fn is_ingestion_outage(&self, steps: Steps) -> bool {
        let is_recent = |silence: &&i64| steps.time(**silence) <= SCRAPE_INTERVAL_MS;
        !self.scrapes.has_seen_scrapes()
            && self.continuous_step_count >= MIN_CONTINUOUS_STEPS
            && self.keys.values().filter(is_recent).count() >= MIN_STOPPED_KEYS
    }

    /// Names the keys that cannot be judged at `step`, if there are any.
    pub(super) fn describe_outage(&self, step: i64, steps: Steps) -> Option<String> {
        let keys = self.outages.list_recent_keys(step, steps);
        let example = tame(&keys.first()?.join("/"), LONGEST_NAME);
        Some(format!(
            "a scraper or store is down at {}; keys without series: {}, such as `{example}`",
            steps.timestamp(step),
            keys.len()
        ))
    }
}

fn push_member(before: u8, name: &str, value: &impl Serialize, lines: &mut Vec<u8>) {
    lines.push(before);
    // Writing a string or a finite number to memory cannot fail.
    let _ = serde_json::to_writer(&mut *lines, name);
    lines.push(b':');
    let _ = serde_json::to_writer(&mut *lines, value);
}
