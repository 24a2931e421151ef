//! What the daemon says of itself at exit: a few lines for people, and `--stats` for scripts.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use serde_json::{Value, json};

use super::telemetry::{Durations, Figures};

pub(super) fn log(figures: &Figures, elapsed: Duration) {
    let Figures { records, outliers, rejected, retrains, keys, keys_warming_up, .. } = *figures;
    if records == 0 {
        return;
    }
    let latency = |quantile| Duration::from_nanos(figures.latency.0.value_at_quantile(quantile));
    log::info!(
        "{records} records in {elapsed:.2?} ({:.0} a second): {outliers} outliers, {} alerts, \
         {rejected} rejected, {retrains} retrains",
        records as f64 / elapsed.as_secs_f64(),
        figures.alerts_fired,
    );
    log::info!(
        "latency from read to written: p50 {:.1?}, p99 {:.1?}, p99.9 {:.1?}, max {:.1?}",
        latency(0.5),
        latency(0.99),
        latency(0.999),
        latency(1.0),
    );
    let (seen, needed) = (figures.warmup_seen, figures.warmup_needed);
    match keys_warming_up {
        // Or a stop cancelled the first fit.
        _ if keys_warming_up == 0 || seen >= needed => {}
        _ if keys == 1 => log::warn!(
            "ended during warm-up, after {seen} of {needed} records; --warmup sets that number"
        ),
        _ => log::warn!(
            "{keys_warming_up} of {keys} keys ended during warm-up; the furthest had {seen} of {needed} records"
        ),
    }
    if figures.records_over_cap > 0 {
        log::warn!("{} records got no score for the limit on keys", figures.records_over_cap);
    }
    if figures.unconverged > 0 {
        log::warn!(
            "{} of {retrains} retrains ran out of work before converging",
            figures.unconverged
        );
    }
}

pub(super) fn write(figures: &Figures, path: &Path) -> anyhow::Result<()> {
    let stats = json!({
        "records": figures.records,
        "rejected": figures.rejected,
        "outliers": figures.outliers,
        "alerts": figures.alerts_fired,
        "retrains": figures.retrains,
        "unconverged": figures.unconverged,
        "failed_fits": figures.failed_fits,
        "pruned_share": figures.pruned_rows as f64 / figures.solved_rows.max(1) as f64,
        "keys": figures.keys,
        "keys_evicted": figures.keys_evicted,
        "records_over_cap": figures.records_over_cap,
        "latency_ns": percentiles(&figures.latency),
        "retrain_ns": percentiles(&figures.retrain_time),
    });
    std::fs::write(path, format!("{stats}\n"))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn percentiles(Durations(histogram): &Durations) -> Value {
    let at = |quantile| histogram.value_at_quantile(quantile);
    json!({ "p50": at(0.5), "p99": at(0.99), "p999": at(0.999), "max": histogram.max() })
}
