//! The figures of several pipelines, as those of one daemon.

use super::telemetry::{Durations, Figures};
use crate::io::{PagerHealth, ReceiverHealth};

#[derive(Clone, Default)]
pub(super) struct Totals {
    pub figures: Figures,
    pub paging: PagerHealth,
}

impl Totals {
    /// Adds what has happened, which stays true when a partition moves on.
    pub(super) fn add_counts(&mut self, figures: &Figures, paging: &PagerHealth) {
        let sum = &mut self.figures;
        sum.lines += figures.lines;
        sum.records += figures.records;
        sum.rejected += figures.rejected;
        sum.outliers += figures.outliers;
        sum.retrains += figures.retrains;
        sum.unconverged += figures.unconverged;
        sum.failed_fits += figures.failed_fits;
        sum.solved_rows += figures.solved_rows;
        sum.pruned_rows += figures.pruned_rows;
        sum.keys_evicted += figures.keys_evicted;
        sum.records_over_cap += figures.records_over_cap;
        sum.alerts_fired += figures.alerts_fired;
        sum.alerts_resolved += figures.alerts_resolved;
        sum.checkpoints += figures.checkpoints;
        merge(&mut sum.latency, &figures.latency);
        merge(&mut sum.retrain_time, &figures.retrain_time);
        self.paging.spared += paging.spared;
        for receiver in &paging.receivers {
            let sum = self.receiver(&receiver.name);
            sum.delivered += receiver.delivered;
            sum.failures += receiver.failures;
            sum.dropped += receiver.dropped;
        }
    }

    /// Adds a running pipeline: its counts, and how it stands now.
    pub(super) fn add(&mut self, figures: Figures, paging: PagerHealth) {
        self.add_counts(&figures, &paging);
        let sum = &mut self.figures;
        sum.unread_bytes += figures.unread_bytes;
        sum.keys += figures.keys;
        sum.keys_warming_up += figures.keys_warming_up;
        sum.key_memory_bytes += figures.key_memory_bytes;
        sum.alerts_firing += figures.alerts_firing;
        sum.learning_paused |= figures.learning_paused;
        sum.warmup_seen = sum.warmup_seen.max(figures.warmup_seen);
        sum.warmup_needed = sum.warmup_needed.max(figures.warmup_needed);
        sum.last_model = sum.last_model.max(figures.last_model);
        sum.last_checkpoint = sum.last_checkpoint.max(figures.last_checkpoint);
        // One stuck scorer is enough. One that has only just started has not beaten yet.
        sum.heartbeat = sum.heartbeat.min(figures.heartbeat.or(sum.heartbeat));
        for (feature, keys) in figures.vanished_features {
            *sum.vanished_features.entry(feature).or_default() += keys;
        }
        sum.readings.extend(figures.readings);
        sum.export_keys = figures.export_keys;
        sum.faults.extend(figures.faults);
        self.paging.held += paging.held;
        self.paging.open.extend(paging.open);
        for ReceiverHealth { name, pending, error, .. } in paging.receivers {
            let sum = self.receiver(&name);
            sum.pending += pending;
            sum.error = error.or(sum.error.take());
        }
    }

    fn receiver(&mut self, name: &str) -> &mut ReceiverHealth {
        let receivers = &mut self.paging.receivers;
        let at = receivers.iter().position(|known| known.name == name).unwrap_or(receivers.len());
        if at == receivers.len() {
            receivers.push(ReceiverHealth { name: name.to_owned(), ..ReceiverHealth::default() });
        }
        &mut receivers[at]
    }
}

fn merge(Durations(sum): &mut Durations, Durations(more): &Durations) {
    sum.add(more).expect("all histograms have the same bounds");
}
