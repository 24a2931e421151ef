//! The document at `/status`, and the verdict at `/healthz`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::daemon::telemetry::{Durations, Figures};
use crate::io::PagerHealth;

/// The scorer beats several times a second, even when idle, unless it waits for a fit or the output.
const STALE_HEARTBEAT: Duration = Duration::from_secs(60);

/// The route that has the status without details, and so needs no login.
pub(crate) const SUMMARY_PATH: &str = "/status/summary";
/// The header in which that route names the status socket.
pub(crate) const SOCKET_HEADER: &str = "oddwatch-status-socket";
/// Stands in for an error's text, which can quote a file name, a key or a server's reply.
const HIDDEN_ERROR: &str = "the reason is in the daemon's log";

/// Every field has a default, so that `oddwatch status` can read a daemon of another version.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Status {
    pub version: String,
    pub healthy: bool,
    pub problems: Vec<String>,
    pub uptime_seconds: f64,

    pub records: u64,
    pub rejected: u64,
    pub outliers: u64,
    pub unread_bytes: u64,
    pub latency_ns: Percentiles,

    pub retrains: u64,
    pub unconverged: u64,
    pub failed_fits: u64,
    pub retrain_ns: Percentiles,
    pub model_age_seconds: Option<f64>,
    pub learning_paused: bool,

    pub keys: u64,
    pub keys_warming_up: u64,
    pub warmup_seen: u64,
    pub warmup_needed: u64,
    pub keys_evicted: u64,
    pub records_over_cap: u64,
    pub key_memory_bytes: u64,
    /// The features that have stopped coming, each with the number of keys that miss it.
    pub vanished_features: BTreeMap<String, u64>,

    pub alerts_firing: u64,
    pub alerts_fired: u64,
    pub alerts_resolved: u64,
    pub paging: PagerHealth,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub partitions: Option<Vec<u32>>,
    pub checkpoints: u64,
    pub checkpoint_age_seconds: Option<f64>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Percentiles {
    pub p50: u64,
    pub p99: u64,
    pub p999: u64,
    pub max: u64,
}

impl From<&Durations> for Percentiles {
    fn from(Durations(histogram): &Durations) -> Self {
        let at = |quantile| histogram.value_at_quantile(quantile);
        Self { p50: at(0.5), p99: at(0.99), p999: at(0.999), max: histogram.max() }
    }
}

impl Status {
    /// Without `has_details`, it leaves out keys, feature names and the text of errors.
    pub(super) fn new(
        figures: &Figures,
        mut paging: PagerHealth,
        uptime: Duration,
        has_details: bool,
    ) -> Self {
        let problems = problems(figures, uptime, has_details);
        let mut vanished_features = figures.vanished_features.clone();
        if !has_details {
            vanished_features.clear();
            paging.open.clear();
            for error in paging.receivers.iter_mut().filter_map(|receiver| receiver.error.as_mut())
            {
                HIDDEN_ERROR.clone_into(error);
            }
        }
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            healthy: problems.is_empty(),
            problems,
            uptime_seconds: uptime.as_secs_f64(),
            records: figures.records,
            rejected: figures.rejected,
            outliers: figures.outliers,
            unread_bytes: figures.unread_bytes,
            latency_ns: (&figures.latency).into(),
            retrains: figures.retrains,
            unconverged: figures.unconverged,
            failed_fits: figures.failed_fits,
            retrain_ns: (&figures.retrain_time).into(),
            model_age_seconds: age(figures.last_model),
            learning_paused: figures.learning_paused,
            keys: figures.keys,
            keys_warming_up: figures.keys_warming_up,
            warmup_seen: figures.warmup_seen,
            warmup_needed: figures.warmup_needed,
            keys_evicted: figures.keys_evicted,
            records_over_cap: figures.records_over_cap,
            key_memory_bytes: figures.key_memory_bytes,
            vanished_features,
            alerts_firing: figures.alerts_firing,
            alerts_fired: figures.alerts_fired,
            alerts_resolved: figures.alerts_resolved,
            paging,
            partitions: figures.partitions.clone(),
            checkpoints: figures.checkpoints,
            checkpoint_age_seconds: age(figures.last_checkpoint),
        }
    }
}

pub(super) fn age(moment: Option<Instant>) -> Option<f64> {
    moment.map(|moment| moment.elapsed().as_secs_f64())
}

/// Why the daemon is unhealthy. A receiver that is down is no reason: a restart would not help.
pub(super) fn problems(figures: &Figures, uptime: Duration, has_details: bool) -> Vec<String> {
    let silence = figures.heartbeat.map_or(uptime, |beat| beat.elapsed());
    let stuck = (silence > STALE_HEARTBEAT)
        .then(|| format!("scorer: no progress for {} seconds", silence.as_secs()));
    let faults = figures
        .faults
        .iter()
        .map(|(part, fault)| format!("{part}: {}", if has_details { fault } else { HIDDEN_ERROR }));
    faults.chain(stuck).collect()
}
