//! Going on from a snapshot, or under other settings or features, with all that is still valid.

use std::sync::Arc;

use super::key::Key;
use super::keys::Keys;
use super::learn::Trainer;
use super::samples::Shape;
use super::snapshot::{Basis, EngineState, Snapshot};
use super::{Engine, Observer, Settings, Topic};
use crate::parse::Schema;

#[derive(Debug, thiserror::Error)]
#[error("the saved models are damaged")]
pub(crate) struct DamagedState;

impl<T: Trainer> Engine<T> {
    /// Marks this moment for [`Self::finish_snapshot`]. Scoring goes on meanwhile, and no result
    /// changes.
    pub(crate) fn begin_snapshot(&mut self) {
        self.keys.redact_buffered_text(&self.settings.redactor);
        let engine = EngineState {
            basis: Basis::of(&self.settings),
            schema: self.schema.clone(),
            seq: self.seq,
            paused: self.paused,
            ledger: self.keys.ledger.clone(),
            has_room: self.last_alert != self.seq,
            last_time: self.last_time.clone(),
        };
        self.jobs.hold(Snapshot { engine, keys: self.keys.all.clone() });
    }

    /// The snapshot that was begun, once the retrains that were then under way are done.
    pub(crate) fn finish_snapshot(&mut self) -> Option<Snapshot> {
        self.jobs.collect_finished(&mut self.keys);
        self.jobs.release()
    }

    /// A snapshot of this moment, after waiting for the trainer.
    pub(crate) fn snapshot(&mut self) -> Snapshot {
        self.settle();
        self.begin_snapshot();
        self.finish_snapshot().expect("no job is in flight")
    }

    /// Goes on from a snapshot, under settings that may differ from those it was taken with.
    pub(crate) fn restore(
        settings: Settings,
        trainer: T,
        Snapshot { engine, keys }: Snapshot,
        observer: &mut impl Observer,
    ) -> Result<Self, DamagedState> {
        let EngineState { basis, schema, seq, paused, ledger, has_room, last_time } = engine;
        let shape = schema.as_ref().map(|schema| Shape::of(schema, basis.context));
        let is_key_valid = |key: &Arc<Key>| shape.is_some_and(|shape| key.is_valid(shape));
        let features = shape.map_or(0, |shape| shape.widths().0);
        let peers = ledger.fleet.peers.as_ref();
        if !keys.iter().all(is_key_valid) || peers.is_some_and(|peers| !peers.is_valid(features)) {
            return Err(DamagedState);
        }
        let mut engine = Self::new(settings, trainer);
        engine.keys = Keys::new(keys, ledger);
        (engine.schema, engine.seq, engine.paused) = (schema, seq, paused);
        (engine.last_alert, engine.last_time) = (if has_room { 0 } else { seq }, last_time);
        engine.rebase(&basis, observer);
        Ok(engine)
    }

    pub(crate) fn reconfigure(&mut self, settings: Settings, observer: &mut impl Observer) {
        let basis = Basis::of(&self.settings);
        if settings.redactor != self.settings.redactor {
            self.keys.iter_mut().for_each(|key| key.apply_new_redaction(&settings.redactor));
            // Queued alerts and histories are redacted at the next start.
            self.keys.ledger.redaction_fingerprint = None;
        }
        self.settings = settings;
        self.rebase(&basis, observer);
        self.check_rules(observer);
    }

    /// Follows the features of the next batch, which may have changed.
    pub(super) fn adopt(&mut self, schema: &Arc<Schema>, observer: &mut impl Observer) {
        if self.schema.as_ref().is_some_and(|known| Arc::ptr_eq(known, schema)) {
            return;
        }
        let old = self.schema.replace(Arc::clone(schema));
        self.check_rules(observer);
        let Some(old) = old else { return };
        if old == *schema || (!schema.is_sparse() && old.names() == schema.names()) {
            return;
        }
        self.settle();
        // They need few records of each key to be known again.
        self.keys.ledger.fleet.peers = None;
        let shape = self.shape(schema);
        let (old_places, new_places) = (old.places_of(schema), schema.places_of(&old));
        let both_named = !old.is_sparse() && !schema.is_sparse();
        if !(both_named
            && self.keys.iter_mut().all(|key| key.follow(shape, &old_places, &new_places)))
        {
            self.reset("the features have changed", observer);
        }
    }

    fn check_rules(&self, observer: &mut impl Observer) {
        let Some(Schema::Named { names, settled: true }) = self.schema.as_deref() else { return };
        let is_unknown = |name: &&String| !names.contains(name) && !Topic::may_have_feature(name);
        for name in self.settings.alerts.rules.keys().filter(is_unknown) {
            observer
                .warning(&format!("[feature.{name:?}] has no effect: no feature has that name"));
        }
    }

    fn rebase(&mut self, old: &Basis, observer: &mut impl Observer) {
        let new = Basis::of(&self.settings);
        self.keys.reschedule_expiries();
        if !self.settings.has_peers || old.origin != new.origin {
            self.keys.ledger.fleet.peers = None;
        }
        if old.logs != new.logs {
            let with_logs = self.keys.all.iter_mut().filter(|key| key.log.is_some());
            with_logs.for_each(|key| Arc::make_mut(key).log = None);
        }
        if old.origin != new.origin {
            self.reset("--key, --bucket, --step or --counters has changed", observer);
            // The old keys may never have another record.
            self.keys.evict(&Vec::from_iter(0..self.keys.all.len()));
        } else if old.context != new.context {
            self.reset("--context or --load has changed", observer);
        } else if old.season != new.season {
            self.reset("--season or its --timezone has changed", observer);
        } else if old.recipe != new.recipe && !self.keys.all.is_empty() {
            self.keys.iter_mut().for_each(|key| key.learner.refit());
            observer.warning("the model settings have changed: windows are kept, and models are reset to fit them");
        }
        self.apply_memory_limit(observer);
    }

    /// Starts every key's warm-up again. Alerts stay as they are, so that each still resolves.
    fn reset(&mut self, cause: &str, observer: &mut impl Observer) {
        self.settle();
        self.keys.ledger.widest = 0;
        let Some(shape) = self.schema.as_ref().map(|schema| self.shape(schema)) else { return };
        for key in self.keys.iter_mut() {
            key.reset(shape);
        }
        observer
            .warning(&format!("{cause}: windows and models are reset, and warm-up starts again"));
    }
}
