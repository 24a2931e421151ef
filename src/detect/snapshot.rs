//! An engine at one moment: everything that its later results depend on.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Settings;
use super::alert::{Alert, Episode, EventTime};
use super::key::Key;
use super::keys::Ledger;
use super::learn::Recipe;
use super::logs::LogSettings;
use super::prepare::{Cycle, Season};
use super::samples::Shape;
use crate::parse::{Redactor, Schema};

/// It shares the keys with the engine, which copies one only to change it. So a snapshot costs a
/// pointer for each key, and a key that is the same allocation in two snapshots has not changed.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub engine: EngineState,
    pub keys: Vec<Arc<Key>>,
}

/// The state that is no one key's.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EngineState {
    pub(super) basis: Basis,
    pub(super) schema: Option<Arc<Schema>>,
    pub(super) seq: u64,
    pub(super) paused: bool,
    pub(super) ledger: Ledger,
    /// Whether the last record has had no alert line, and its time.
    #[serde(default)]
    pub(super) has_room: bool,
    #[serde(default)]
    pub(super) last_time: Option<EventTime>,
}

/// The settings that what has been learnt rests on.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Basis {
    pub origin: String,
    pub context: bool,
    pub season: Option<(Cycle, String)>,
    pub recipe: Recipe,
    #[serde(default)]
    pub logs: LogSettings,
}

impl Basis {
    pub(super) fn of(settings: &Settings) -> Self {
        Self {
            origin: settings.origin.clone(),
            context: settings.has_context(),
            season: settings.season.as_ref().map(Season::identity),
            recipe: settings.recipe(),
            logs: settings.logs.clone(),
        }
    }
}

impl Snapshot {
    /// The number of the last record.
    pub(crate) fn seq(&self) -> u64 {
        self.engine.seq
    }

    /// Returns whether the checkpoint was saved under other rules, and so must be redacted again.
    pub(crate) fn set_redaction_rules(&mut self, redactor: &Redactor) -> bool {
        let fingerprint = redactor.compute_fingerprint();
        let saved = std::mem::replace(&mut self.engine.ledger.redaction_fingerprint, fingerprint);
        fingerprint.is_some() && fingerprint != saved
    }

    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        self.keys.iter_mut().for_each(|key| Arc::make_mut(key).apply_new_redaction(redactor));
    }

    /// Starts the warm-up of the keys in `names` again. Their alerts and mutes stay.
    pub(crate) fn reset_keys(&mut self, names: &BTreeSet<&str>) {
        let Some(schema) = &self.engine.schema else { return };
        let shape = Shape::of(schema, self.engine.basis.context);
        for key in self.keys.iter_mut().filter(|key| names.contains(key.name.as_str())) {
            Arc::make_mut(key).reset(shape);
        }
    }

    /// Makes each of `open_alerts` resolve even if its key was lost, as that of an evicted key does.
    pub(crate) fn adopt_open_alerts(&mut self, open_alerts: &[Arc<Alert>]) {
        let names: BTreeSet<_> = self.keys.iter().map(|key| key.name.as_str()).collect();
        for alert in open_alerts {
            let name = alert.key.as_deref().unwrap_or_default();
            if !names.contains(name) {
                let orphan = self.engine.ledger.orphans.entry(name.to_owned());
                orphan.or_insert_with(|| Episode::firing_in(alert.incident));
            }
        }
    }

    /// For a daemon whose receivers have heard of none of the open alerts: an incident that goes
    /// on will fire anew, and one that does not will never resolve.
    pub(crate) fn without_alerts(mut self) -> Self {
        self.engine.ledger.orphans.clear();
        for key in self.keys.iter_mut().filter(|key| key.episode.is_firing()) {
            Arc::make_mut(key).episode = Episode::default();
        }
        self
    }
}
