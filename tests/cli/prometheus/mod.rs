//! Metrics from Prometheus, and scores back to it.

mod access;
mod exporting;
mod failures;
mod mock;
mod reading;
mod real;
mod scrapers;
mod server;
mod stores;
mod victoria_metrics;

use crate::support::{Finished, Noise, run};

/// 2026-01-05T00:00:00Z, when the synthetic histories begin.
const START: i64 = 1_767_571_200;

/// Runs a command on the first `minutes` of a history.
fn replay(command: &str, url: &str, minutes: i64, flags: &[&str]) -> Finished {
    let [since, until] = [0, minutes - 1].map(time);
    run(
        &[&[command, "--prometheus", url, "--since", &since, "--until", &until], flags].concat(),
        "",
    )
}

fn time(minute: i64) -> String {
    jiff::Timestamp::from_second(START + 60 * minute).unwrap().to_string()
}

/// Steady noise, the same whenever it is asked for.
fn noise(series: u64, moment: i64) -> f64 {
    (5000.0 + 100.0 * Noise(series << 48 ^ moment as u64).normal()).round() / 100.0
}
