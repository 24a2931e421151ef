//! Detects from the series `up` that a scraper has stopped, behind a server that others still
//! write to.
//!
//! A running scraper writes `up` = 0 for a dead target, and a stale marker for a removed one. So a
//! target whose `up` is overdue with no marker has lost its scraper. That scraper may have run on
//! the target's own host, so it counts as an outage only if it served several instances.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Range;

use super::client::{Client, Dialect, Failure, Series};
use super::key::{KeyPattern, is_wildcard};
use super::outages::OutageEvent;
use super::steps::{Steps, TimeRange};

/// The age of a target's last sample from which every other target of its scraper is overdue too.
const CONFIRMATION_AGE_SECONDS: f64 = 180.0;
/// Longer steps are sampled at this resolution, so that none skips an overdue target's lookback.
const MAX_RESOLUTION_MS: i64 = 60_000;
/// The live targets are fetched at most once for each such period of an outage's start.
const LIVE_TARGETS_PERIOD_MS: i64 = 10_000;
/// Without a label that identifies their scraper, this many instances and half of all targets.
const MIN_UNLABELLED_INSTANCES: usize = 3;

/// A sparse query, which gives the age in seconds of an overdue target's last sample, and 0 for a
/// target that is scraped again after a gap.
fn build_event_query(dialect: Dialect, steps: Steps) -> String {
    // A target is overdue after 1.5 scrape intervals.
    let overdue = match dialect {
        // Solved for the age, where interval = (900 s - age) / sample count.
        Dialect::PromQl => "time() - timestamp(up) > 1350 / (count_over_time(up[15m]) + 1.5)",
        // `default_rollup` respects stale markers.
        Dialect::MetricsQl => {
            "(time() - tlast_over_time(up[5m]) > 1.5 * scrape_interval(up[15m])) \
             and default_rollup(up[5m])"
        }
    };
    let resolution = format!("{}ms", steps.millis().min(MAX_RESOLUTION_MS));
    let resumed = format!(
        "count_over_time(up[{resolution}]) unless count_over_time(up[2m] offset {resolution})"
    );
    let events = format!("({overdue}) or 0 * ({resumed})");
    if steps.millis() <= MAX_RESOLUTION_MS {
        events
    } else {
        format!("last_over_time(({events})[{}ms:{resolution}])", steps.millis())
    }
}

/// The events of each step in `range`, for keys that consist of `key_labels`.
pub(super) fn fetch_outage_events(
    client: &mut Client,
    steps: Steps,
    range: &Range<i64>,
    key_labels: &[String],
) -> Result<BTreeMap<i64, Vec<OutageEvent>>, Failure> {
    let promql = build_event_query(client.dialect, steps);
    let targets = client.run_probe("up", promql, steps.to_time_range(range))?;
    let mut events = BTreeMap::<i64, Vec<_>>::new();
    let mut overdue_by_step = BTreeMap::<i64, Vec<_>>::new();
    for target in &targets {
        for &(time, age) in &target.values {
            let step = steps.nearest(time);
            if age.0 > 0.0 {
                overdue_by_step.entry(step).or_default().push((target, age.0));
            } else {
                let pattern = to_pattern(target, key_labels);
                events.entry(step).or_default().push(OutageEvent::Resumed(pattern));
            }
        }
    }

    let mut live_targets = Vec::new();
    let mut live_time_ms = None;
    for (step, overdue) in overdue_by_step {
        let overdue_targets = Vec::from_iter(overdue.iter().map(|&(target, _)| target));
        if count_instances(overdue_targets.iter().copied()) < 2 {
            continue;
        }
        let (confirmed, suspected): (Vec<_>, Vec<_>) =
            overdue.into_iter().partition(|&(_, age)| age >= CONFIRMATION_AGE_SECONDS);
        let step_events = events.entry(step).or_default();
        let suspected = collect_patterns(suspected.iter().map(|&(target, _)| target), key_labels);
        step_events.extend(suspected.into_iter().map(OutageEvent::Suspected));
        if confirmed.is_empty() {
            continue;
        }
        let time_ms = steps.time(step) / LIVE_TARGETS_PERIOD_MS * LIVE_TARGETS_PERIOD_MS;
        if live_time_ms.replace(time_ms) != Some(time_ms) {
            let range = TimeRange::ending_at(time_ms, 0, MAX_RESOLUTION_MS);
            live_targets = client.run_probe("up", "count_over_time(up[100s])".into(), range)?;
        }
        let (shared, unshared) = partition_by_scraper(&overdue_targets, &live_targets);
        // A key that another scraper observes, such as a replica, can still be judged.
        let observed = unshared.into_iter().chain(&live_targets);
        let observed =
            HashSet::<_>::from_iter(observed.map(|target| to_pattern(target, key_labels)));
        let confirmed = confirmed.iter().map(|&(target, _)| target);
        let lost = confirmed.filter(|target| shared.contains(&target.labels));
        let mut lost = collect_patterns(lost, key_labels);
        lost.retain(|pattern| is_wildcard(pattern) || !observed.contains(pattern));
        step_events.extend(lost.into_iter().map(OutageEvent::Lost));
    }
    Ok(events)
}

/// The labels of the `overdue` targets whose scraper served other instances too, and the remaining
/// targets. External labels identify a scraper, so its targets share a label that no `live` one has.
fn partition_by_scraper<'a>(
    overdue: &[&'a Series],
    live: &[Series],
) -> (HashSet<&'a BTreeMap<String, String>>, Vec<&'a Series>) {
    let live_labels = HashSet::<_>::from_iter(live.iter().flat_map(|target| &target.labels));
    let mut targets_by_label = HashMap::<_, Vec<_>>::new();
    for &target in overdue {
        for label in target.labels.iter().filter(|label| !live_labels.contains(label)) {
            targets_by_label.entry(label).or_default().push(target);
        }
    }
    targets_by_label.retain(|_, targets| count_instances(targets.iter().copied()) >= 2);
    let is_majority = overdue.len() >= live.len()
        && count_instances(overdue.iter().copied()) >= MIN_UNLABELLED_INSTANCES;
    let (shared, unshared): (Vec<&Series>, _) = overdue.iter().partition(|target| {
        is_majority || target.labels.iter().any(|label| targets_by_label.contains_key(&label))
    });
    (shared.into_iter().map(|target| &target.labels).collect(), unshared)
}

fn count_instances<'a>(targets: impl Iterator<Item = &'a Series>) -> usize {
    HashSet::<_>::from_iter(targets.filter_map(|target| target.labels.get("instance"))).len()
}

fn to_pattern(target: &Series, key_labels: &[String]) -> KeyPattern {
    key_labels.iter().map(|name| target.labels.get(name).cloned().unwrap_or_default()).collect()
}

/// The wildcard is included only if no target has any of the `key_labels`.
fn collect_patterns<'a>(
    targets: impl Iterator<Item = &'a Series>,
    key_labels: &[String],
) -> BTreeSet<KeyPattern> {
    let mut patterns = BTreeSet::from_iter(targets.map(|target| to_pattern(target, key_labels)));
    if patterns.len() > 1 {
        patterns.retain(|pattern| !is_wildcard(pattern));
    }
    patterns
}
