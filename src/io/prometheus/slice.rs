//! The answers to all queries over a range of steps, joined by key.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;

use super::client::Series;
use super::key::Key;
use super::outages::OutageEvent;
use super::steps::Steps;
use crate::config::{PrometheusOptions, format_label_list};
use crate::output::{LONGEST_NAME, tame};

#[derive(Default)]
pub(super) struct Slice {
    /// Those that are yet to be taken.
    pub steps: Range<i64>,
    /// Each key's, by step and query, last first.
    pub points: BTreeMap<Key, Vec<Point>>,
    pub point_count: usize,
    /// The steps in which Prometheus has scraped any target.
    pub scraped: HashSet<i64>,
    pub outage_events: BTreeMap<i64, Vec<OutageEvent>>,
    /// The first of the reasons why some series are left out.
    pub misfit: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub step: i64,
    pub query: usize,
    /// If it is not finite, the series goes on but has no value.
    pub value: f64,
}

impl Slice {
    pub(super) fn new(steps: Range<i64>) -> Self {
        Self { steps, ..Self::default() }
    }

    /// Takes the answer to the query with this index, which was evaluated at `steps`.
    pub(super) fn add(
        &mut self,
        query: usize,
        answer: &[Series],
        steps: Steps,
        options: &PrometheusOptions,
    ) {
        let name = &options.queries[query].name;
        let mut by_key = BTreeMap::<Key, Vec<_>>::new();
        for series in answer {
            let label = |name| series.labels.get(name).cloned().unwrap_or_default();
            let key: Key = options.labels.iter().map(label).collect();
            if !key.is_empty() && key.iter().all(String::is_empty) {
                self.misfit.get_or_insert_with(|| lacks_key(name, series, &options.labels));
                continue;
            }
            let points =
                series.values.iter().map(|(time, it)| (steps.nearest(*time), it.0, series));
            by_key.entry(key).or_default().extend(points.filter(|it| self.steps.contains(&it.0)));
        }
        for (key, mut found) in by_key {
            // One series may follow another, as when a label changes, but no two may overlap.
            found.sort_by_key(|&(step, ..)| step);
            let mut points = Vec::with_capacity(found.len());
            for rivals in found.chunk_by(|a, b| a.0 == b.0) {
                let (step, mut value, _) = rivals[0];
                if rivals.len() > 1 {
                    let series = || Vec::from_iter(rivals.iter().map(|it| it.2));
                    self.misfit.get_or_insert_with(|| {
                        overlap(name, &key, &series(), steps.timestamp(step))
                    });
                    value = f64::NAN;
                }
                points.push(Point { step, query, value });
            }
            self.point_count += points.len();
            let all = self.points.entry(key).or_default();
            all.reserve_exact(points.len());
            all.extend(points);
        }
    }

    /// Puts the points in order, once every answer has been added.
    pub(super) fn finish(&mut self) {
        for points in self.points.values_mut() {
            points.sort_by_key(|point| (point.step, point.query));
            points.reverse();
        }
    }

    /// Whether the first point that `key` still has is at `step`.
    pub(super) fn has_series(&self, key: &Key, step: i64) -> bool {
        let first_point = self.points.get(key).and_then(|points| points.last());
        first_point.is_some_and(|point| point.step == step)
    }

    /// Drops the points that are outside `steps`.
    pub(super) fn restrict_to(&mut self, steps: Range<i64>) {
        for points in self.points.values_mut() {
            points.retain(|point| steps.contains(&point.step));
        }
        self.point_count = self.points.values().map(Vec::len).sum();
        self.steps = steps;
    }
}

fn listed<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    Vec::from_iter(names.into_iter().map(|it| format!("`{}`", tame(it, LONGEST_NAME)))).join(", ")
}

fn lacks_key(query: &str, series: &Series, labels: &[String]) -> String {
    let has = match series.labels.is_empty() {
        true => "it has no labels".to_owned(),
        false => format!("it has {}", listed(series.labels.keys())),
    };
    format!(
        "the query `{query}` gives a series without {}, which --key names ({has}); an aggregation needs `by ({})`",
        listed(labels),
        format_label_list(labels)
    )
}

fn overlap(query: &str, key: &Key, series: &[&Series], time: jiff::Timestamp) -> String {
    let mut names: BTreeSet<_> = series.iter().flat_map(|it| it.labels.keys()).collect();
    names.retain(|&name| series.iter().any(|it| it.labels.get(name) != series[0].labels.get(name)));
    let of_key = match key.is_empty() {
        true => String::new(),
        false => format!(" for the key `{}`", tame(&key.join("/"), LONGEST_NAME)),
    };
    format!(
        "at {time}, the query `{query}` gives {} series{of_key}, which differ in {}; add that to --key, or aggregate them with `sum by` or `max by`",
        series.len(),
        listed(names)
    )
}
