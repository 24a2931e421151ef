//! What the threads tell the world about themselves. Each writes once a batch, not once a record.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use crate::detect::Reading;
use crate::parse::Schema;

/// The figures of one pipeline, shared between its threads and whoever reports on it.
#[derive(Debug, Default)]
pub(crate) struct Telemetry(Mutex<Figures>);

impl Telemetry {
    pub(crate) fn lock(&self) -> MutexGuard<'_, Figures> {
        // Figures are only ever read for display, so half an update is harmless.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Logs a part's failure once, and keeps the daemon unhealthy until the part works again.
    pub(super) fn note(&self, part: &'static str, outcome: anyhow::Result<()>) {
        match outcome.map_err(|error| format!("{error:#}")) {
            Ok(()) => {
                let was_failing = self.lock().faults.remove(part).is_some();
                if was_failing {
                    log::info!("the {part} works again");
                }
            }
            Err(fault) => {
                let before = self.lock().faults.insert(part, fault.clone());
                if before.as_ref() != Some(&fault) {
                    log::error!("{fault}");
                }
            }
        }
    }
}

/// Counters count from the start of this process.
#[derive(Clone, Debug, Default)]
pub(crate) struct Figures {
    pub lines: u64,
    pub records: u64,
    pub rejected: u64,
    pub outliers: u64,
    pub unread_bytes: u64,
    /// From read to written.
    pub latency: Durations,

    pub retrains: u64,
    pub unconverged: u64,
    /// Fits that gave no usable model, so that the old one stayed.
    pub failed_fits: u64,
    pub solved_rows: u64,
    pub pruned_rows: u64,
    pub retrain_time: Durations,
    /// When the newest model of any key was fitted.
    pub last_model: Option<Instant>,
    pub learning_paused: bool,

    pub keys: u64,
    pub keys_warming_up: u64,
    /// Records seen, and needed, by the warming key that is furthest along.
    pub warmup_seen: u64,
    pub warmup_needed: u64,
    pub keys_evicted: u64,
    /// Records left unscored because their key was new and a cap had been reached.
    pub records_over_cap: u64,
    pub key_memory_bytes: u64,
    /// The features that have stopped coming, each with the number of keys that miss it.
    pub vanished_features: BTreeMap<String, u64>,
    /// The first keys of each pipeline, and how many may be shown in all.
    pub readings: Vec<Arc<[Exported]>>,
    pub export_keys: usize,

    pub alerts_fired: u64,
    pub alerts_resolved: u64,
    pub alerts_firing: u64,

    /// The partitions that a worker holds; `None` outside a cluster.
    pub partitions: Option<Vec<u32>>,
    pub checkpoints: u64,
    pub last_checkpoint: Option<Instant>,
    /// When the scorer last finished a batch or found itself idle.
    pub heartbeat: Option<Instant>,
    /// What is wrong now, by the part that it is wrong with. Any entry makes the daemon unhealthy.
    pub faults: BTreeMap<&'static str, String>,
}

/// One key, for `/metrics/keys`.
#[derive(Debug)]
pub(crate) struct Exported {
    pub key: String,
    pub schema: Arc<Schema>,
    pub reading: Reading,
}

/// A histogram of nanoseconds.
#[derive(Clone, Debug)]
pub(crate) struct Durations(pub Histogram<u64>);

impl Durations {
    pub(super) fn record(&mut self, duration: Duration, count: u64) {
        self.0.saturating_record_n(duration.as_nanos().try_into().unwrap_or(u64::MAX), count);
    }
}

impl Default for Durations {
    fn default() -> Self {
        const HOUR: u64 = 3_600_000_000_000;
        Self(Histogram::new_with_bounds(1, HOUR, 2).expect("the bounds are constant and valid"))
    }
}
