//! The page at `/metrics`, in Prometheus's text format 0.0.4, which every scraper reads.

use std::fmt;
use std::time::Duration;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;

use super::status::{age, problems};
use crate::daemon::telemetry::{Durations, Figures};
use crate::io::{PagerHealth, ReceiverHealth};

pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn render(scrape: impl Collector) -> String {
    let mut registry = Registry::with_prefix("oddwatch");
    registry.register_collector(Box::new(scrape));
    let mut page = String::new();
    text::encode_registry(&mut page, &registry).expect("a string takes any text");
    page
}

#[derive(Debug)]
pub(super) struct Scrape {
    pub figures: Figures,
    pub paging: PagerHealth,
    pub uptime: Duration,
}

impl Collector for Scrape {
    fn encode(&self, mut page: DescriptorEncoder<'_>) -> fmt::Result {
        let Self { figures, paging, uptime } = self;
        for (name, value, help) in self.counts() {
            page.encode_descriptor(name, help, None, kind(name))?.encode_gauge(&value)?;
        }
        for (name, seconds, help) in [
            ("uptime_seconds", Some(uptime.as_secs_f64()), "Time since the daemon started."),
            ("model_age_seconds", age(figures.last_model), "Time since any key's last fit."),
            ("checkpoint_age_seconds", age(figures.last_checkpoint), "Time since the last one."),
        ] {
            if let Some(seconds) = seconds {
                page.encode_descriptor(name, help, None, Gauge)?.encode_gauge(&seconds)?;
            }
        }
        if let Some(held) = &figures.partitions {
            page.encode_descriptor(
                "partitions",
                "Partitions that this worker holds.",
                None,
                Gauge,
            )?
            .encode_gauge(&(held.len() as u64))?;
        }
        histogram(&mut page, "latency_seconds", "From read to written.", &figures.latency)?;
        histogram(&mut page, "retrain_seconds", "Time taken by a fit.", &figures.retrain_time)?;
        for (name, value, help) in RECEIVER_COUNTS {
            let mut family = page.encode_descriptor(name, help, None, kind(name))?;
            for receiver in &paging.receivers {
                let labels = [("receiver", receiver.name.as_str())];
                family.encode_family(&labels)?.encode_gauge(&value(receiver))?;
            }
        }
        page.encode_descriptor("build_info", "The daemon's version.", None, Gauge)?
            .encode_family(&[("version", env!("CARGO_PKG_VERSION"))])?
            .encode_gauge(&1_u64)
    }
}

/// Counters are named in full and written like gauges. The crate's own way is OpenMetrics', with
/// `_total` on the sample but not on its description, which the older format takes for two metrics.
fn kind(name: &str) -> MetricType {
    if name.ends_with("_total") { Counter } else { Gauge }
}

impl Scrape {
    #[rustfmt::skip]
    fn counts(&self) -> impl IntoIterator<Item = (&'static str, u64, &'static str)> {
        let Self { figures: f, paging, uptime } = self;
        let healthy = problems(f, *uptime, false).is_empty();
        [
            ("healthy", healthy.into(), "1 while /healthz answers 200."),
            ("lines_total", f.lines, "Lines read."),
            ("records_total", f.records, "Records or buckets scored."),
            ("rejected_total", f.rejected, "Records that could not be read."),
            ("outliers_total", f.outliers, "Records that scored above the threshold."),
            ("unread_bytes", f.unread_bytes, "Input that is waiting to be read."),
            ("retrains_total", f.retrains, "Models fitted."),
            ("unconverged_total", f.unconverged, "Fits that stopped at their limit of work."),
            ("failed_fits_total", f.failed_fits, "Fits that left the old model in place."),
            ("solved_rows_total", f.solved_rows, "Rows given to the solver."),
            ("pruned_rows_total", f.pruned_rows, "Rows that pruning spared the solver."),
            ("learning_paused", f.learning_paused.into(), "1 while SIGUSR1 has paused learning."),
            ("keys", f.keys, "Keys being tracked."),
            ("keys_warming_up", f.keys_warming_up, "Keys that have no model yet."),
            ("warmup_seen_records", f.warmup_seen, "Records of the furthest key in warm-up."),
            ("warmup_needed_records", f.warmup_needed, "Records that a first model needs."),
            ("keys_evicted_total", f.keys_evicted, "Idle keys that were forgotten."),
            ("records_over_cap_total", f.records_over_cap, "Records of new keys past a cap."),
            ("key_memory_bytes", f.key_memory_bytes, "Memory held by all keys."),
            ("alerts_firing", f.alerts_firing, "Alerts that are open."),
            ("alerts_fired_total", f.alerts_fired, "Alerts that began."),
            ("alerts_resolved_total", f.alerts_resolved, "Alerts that ended."),
            ("alerts_held", paging.held, "Old alerts kept back while catching up."),
            ("alerts_spared_total", paging.spared, "Old episodes that paged nobody."),
            ("checkpoints_total", f.checkpoints, "Checkpoints saved."),
        ]
    }
}

type ReceiverCount = (&'static str, fn(&ReceiverHealth) -> u64, &'static str);

const RECEIVER_COUNTS: [ReceiverCount; 5] = [
    ("receiver_up", |it| it.error.is_none().into(), "0 if the last request failed."),
    ("receiver_pending", |it| it.pending, "Changes of state not yet delivered."),
    ("receiver_delivered_total", |it| it.delivered, "Requests accepted."),
    ("receiver_failures_total", |it| it.failures, "Requests that failed."),
    ("receiver_dropped_total", |it| it.dropped, "Alerts refused, or dropped in an outage."),
];

/// Buckets of 1, 2.5 and 5 in each decade from a microsecond to 50 seconds.
fn histogram(
    page: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    Durations(nanoseconds): &Durations,
) -> fmt::Result {
    let bounds = (2..10).flat_map(|power| [10, 25, 50].map(|step| step * 10_u64.pow(power)));
    let mut buckets: Vec<_> = bounds.map(|bound| (bound as f64 / 1e9, 0)).collect();
    buckets.push((f64::INFINITY, 0));
    let mut sum = 0.0;
    for step in nanoseconds.iter_recorded() {
        let seconds = nanoseconds.median_equivalent(step.value_iterated_to()) as f64 / 1e9;
        let bucket = buckets.partition_point(|&(bound, _)| bound < seconds);
        buckets[bucket].1 += step.count_at_value();
        sum += seconds * step.count_at_value() as f64;
    }
    page.encode_descriptor(name, help, None, MetricType::Histogram)?.encode_histogram::<NoLabelSet>(
        sum,
        nanoseconds.len(),
        &buckets,
        None,
    )
}
