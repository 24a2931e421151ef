//! The detector for a whole stream: routes each record to its key, and keeps training in step.

use std::sync::Arc;

use super::alert::EventTime;
use super::jobs::Jobs;
use super::key::{Key, KeyView, Prepared, RecordScratch, Run, RunScratch};
use super::keys::{Census, Keys, SWEEP_INTERVAL};
use super::learn::Trainer;
use super::lookahead::{Lookahead, Ready};
use super::samples::Shape;
use super::{Observer, Settings, Verdict};
use crate::parse::{Batch, Record, Schema};

/// Records that are scored together: enough to fill the SIMD tiles, few enough to stay in cache.
const LONGEST_RUN: u64 = 128;
const _: () = assert!(LONGEST_RUN < super::columns::SHORTEST_STAY);

pub(crate) struct Engine<T> {
    pub(super) settings: Settings,
    /// `None` before the first record.
    pub(super) schema: Option<Arc<Schema>>,
    pub(super) keys: Keys,
    /// The number of the last record.
    pub(super) seq: u64,
    pub(super) paused: bool,
    /// The number of the last record that had an alert line.
    pub(super) last_alert: u64,
    /// The time of the last record of the last batch.
    pub(super) last_time: Option<EventTime>,

    pub(super) jobs: Jobs<T>,
    pub(super) keys_evicted: u64,
    records_turned_away: u64,
    warned_of_cap: bool,
    warned_of_season: bool,
    warned_of_width: bool,

    pub(super) ahead: Lookahead,
    /// Scratch space: the positions of a run, and what its key needs.
    scratch: (Vec<usize>, RunScratch, RecordScratch),
}

impl<T: Trainer> Engine<T> {
    pub(crate) fn new(settings: Settings, trainer: T) -> Self {
        let mut keys = Keys::default();
        keys.ledger.redaction_fingerprint = settings.redactor.compute_fingerprint();
        keys.ledger.max_memory = Some(settings.keys.max_memory);
        Self {
            settings,
            schema: None,
            keys,
            seq: 0,
            paused: false,
            last_alert: 0,
            last_time: None,
            jobs: Jobs::new(trainer),
            keys_evicted: 0,
            records_turned_away: 0,
            warned_of_cap: false,
            warned_of_season: false,
            warned_of_width: false,
            ahead: Lookahead::default(),
            scratch: Default::default(),
        }
    }

    /// Scores and learns `batch`. Where batches begin and end changes nothing.
    pub(crate) fn process(&mut self, batch: &Batch, observer: &mut impl Observer) {
        if batch.is_empty() {
            return;
        }
        self.adopt(batch.schema(), observer);
        self.ahead.turn_to(batch);
        for position in 0..batch.len() {
            let record = batch.get(position);
            // An empty bucket does not admit a key that is not in the table. It is
            // output only if a resolved line needs a `seq`.
            let is_untracked_silence =
                record.is_empty && record.key.is_some() && self.keys.find_for(&record).is_none();
            if is_untracked_silence && !self.keys.ledger.has_waiting_alerts() {
                continue;
            }
            self.seq += 1;
            let ready = self.ahead.take(position).or_else(|| {
                let index = match self.keys.find_for(&record) {
                    None if !is_untracked_silence => self.admit_key(&record, batch),
                    index => index,
                };
                self.prepare_run(index?, batch, position, observer);
                self.ahead.take(position)
            });
            self.keys.note(&record);
            match ready {
                Some(ready) => self.judge(&ready, record, batch.schema(), observer),
                None if is_untracked_silence => {
                    observer.verdict(&Verdict::unscored(
                        self.seq,
                        batch.schema(),
                        record,
                        &self.settings,
                    ));
                }
                None => self.turn_away(record, batch.schema(), observer),
            }
            if let Some(now_ns) = record.time.and_then(|time| time.nanos) {
                self.evict_expired(now_ns, batch);
            }
            if self.seq.is_multiple_of(SWEEP_INTERVAL) {
                self.sweep(batch, observer);
            }
            if self.keys.ledger.has_waiting_alerts() {
                self.resolve_waiting(record.time, observer);
            }
        }
        EventTime::keep(batch.get(batch.len() - 1).time, &mut self.last_time);
    }

    /// Stops or resumes learning, and returns whether it is now paused. Scoring goes on.
    pub(crate) fn toggle_pause(&mut self) -> bool {
        self.paused = !self.paused;
        self.paused
    }

    /// Takes every held record as normal from the next record on, and returns their number.
    pub(crate) fn accept_held(&mut self) -> usize {
        self.keys.iter_mut().map(|key| key.accept_held(&self.settings)).sum()
    }

    /// Waits until every job is back.
    pub(crate) fn settle(&mut self) {
        self.jobs.settle(&mut self.keys);
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.paused
    }

    pub(crate) fn census(&mut self) -> Census {
        // A window that is with the trainer is not counted.
        self.jobs.collect_finished(&mut self.keys);
        self.keys.census(self.schema.as_deref().map_or(&[], Schema::names), &self.settings)
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = KeyView<'_>> {
        (0..self.keys.all.len()).filter_map(|index| self.view(index))
    }

    pub(crate) fn key(&self, name: &str) -> Option<KeyView<'_>> {
        self.view(self.keys.find(name)?)
    }

    fn view(&self, index: usize) -> Option<KeyView<'_>> {
        let (schema, settings) = (self.schema.as_ref()?, &self.settings);
        Some(KeyView { key: &self.keys.all[index], schema, settings })
    }

    /// Keys evicted, and records turned away, since the last call.
    pub(crate) fn take_losses(&mut self) -> (u64, u64) {
        (std::mem::take(&mut self.keys_evicted), std::mem::take(&mut self.records_turned_away))
    }

    pub(super) fn shape(&self, schema: &Schema) -> Shape {
        Shape::of(schema, self.settings.has_context())
    }

    /// Prepares as many of a key's records, from `first` on, as share a model.
    fn prepare_run(
        &mut self,
        index: usize,
        batch: &Batch,
        first: usize,
        observer: &mut impl Observer,
    ) {
        let mut longest = LONGEST_RUN;
        let is_muted = self.keys.all[index].mute.is_some()
            && self.keys.get_mut(index).is_muted_at(batch.get(first).time.and_then(|it| it.nanos));
        if is_muted || self.keys.ledger.has_waiting_alerts() {
            longest = 1;
        }
        let shape = self.shape(batch.schema());
        let time_slot = self.turn_season(index, batch, first, observer);
        if self.trains(batch.schema()) {
            self.review_columns(index, batch.schema(), observer);
            self.train(index, shape, true);
            let Key { learner, columns, age, .. } = &*self.keys.all[index];
            longest = longest
                .min(learner.records_until_due(&self.settings.learning))
                .min(columns.records_until_review(*age));
        }
        let (settings, (positions, scratch, _)) = (&self.settings, &mut self.scratch);
        let is_in_slot = |&position: &usize| {
            settings.season.as_ref().is_none_or(|it| it.slot(&batch.get(position)) == time_slot)
        };
        let others = self.ahead.of_key(batch, first).take(longest as usize).skip(1);
        positions.clear();
        positions.extend([first].into_iter().chain(others.take_while(is_in_slot)));

        let is_learnt = !self.paused && !is_muted;
        let run = Run { key: index, batch, positions, is_learnt, is_muted, settings };
        self.keys.get_mut(index).prepare(&run, &mut self.ahead, scratch);
    }

    #[inline]
    fn judge(
        &mut self,
        ready: &Ready,
        record: Record<'_>,
        schema: &Arc<Schema>,
        observer: &mut impl Observer,
    ) {
        let (&Ready { key: index, is_muted, is_last, .. }, derived) = (ready, &self.ahead.derived);
        let next = Prepared {
            seq: self.seq,
            schema,
            record,
            sample: derived.sample(ready, record.values),
            own: ready.own.clone().map(|(score, row)| (score, &derived.rows[row])),
            is_learnt: !self.paused && !is_muted,
            is_muted,
            is_last,
            settings: &self.settings,
        };
        self.keys.touch(index, self.seq);
        let (key, fleet) = (Arc::make_mut(&mut self.keys.all[index]), &mut self.keys.ledger.fleet);
        if key.process(&next, fleet, &mut self.scratch.2, observer) {
            self.last_alert = self.seq;
        }
        if record.is_empty {
            self.keys.schedule_expiry(index, &self.settings);
        }
        if is_last && self.trains(schema) {
            // Start a retrain that is due now; its result is not needed before the next record.
            self.train(index, self.shape(schema), false);
        }
    }

    pub(super) fn trains(&self, schema: &Schema) -> bool {
        self.settings.loaded.is_none() && schema.is_settled()
    }

    /// Does what a key's schedule asks for; without `may_wait`, only as far as it can at once.
    #[inline]
    pub(super) fn train(&mut self, index: usize, shape: Shape, may_wait: bool) {
        let learner = &self.keys.all[index].learner;
        if learner.warm_up().is_some() && learner.is_due(&self.settings.learning) {
            self.keys.get_mut(index).end_warm_up(shape);
            // The keys that are still warming up were let in at this width.
            let width = if self.keys.ledger.widest == 0 {
                shape
            } else {
                self.keys.all[index].shape(shape)
            };
            self.keys.ledger.widest = self.keys.ledger.widest.max(width.widths().0);
        }
        self.jobs.advance(&mut self.keys, index, &self.settings, may_wait);
    }

    /// Does all the training that is due, and waits for it. A change to a key's learner would
    /// otherwise find it further along or less far, as the trainer was quick or slow.
    fn catch_up(&mut self, index: usize, shape: Shape) {
        self.train(index, shape, true);
        self.settle();
    }

    /// Lets features join a key's model or leave it, if any is due to.
    #[inline]
    fn review_columns(&mut self, index: usize, schema: &Schema, observer: &mut impl Observer) {
        let key = &self.keys.all[index];
        if !key.columns.is_change_due(key.age, &self.settings) {
            return;
        }
        let shape = self.shape(schema);
        self.catch_up(index, shape);
        let key = &self.keys.all[index];
        // A key that is starting over has no window to change.
        if key.learner.window().is_none_or(|window| window.is_empty()) {
            return;
        }
        let (width, joining) =
            (key.shape(shape).widths().0, Vec::from_iter(key.columns.joining(&self.settings)));
        let fits = width + joining.len() <= self.keys.ledger.widest
            || self.keys.make_room(
                self.keys.all.len(),
                width + joining.len(),
                shape,
                &self.settings,
            );
        let key = self.keys.get_mut(index);
        if let Some(&place) = joining.first().filter(|_| !fits) {
            key.columns.turn_away(&self.settings);
            if !std::mem::replace(&mut self.warned_of_width, true) {
                let name = &schema.names()[place];
                observer.warning(&format!("--max-memory leaves no room for more features, so new ones, such as `{name}`, are not scored"));
            }
        }
        if let Some(change) = key.columns.change(width, &self.settings) {
            key.change(shape, &change);
        }
    }

    /// With a season, turns a key's baseline to the time of a record, and returns that time's slot.
    fn turn_season(
        &mut self,
        index: usize,
        batch: &Batch,
        position: usize,
        observer: &mut impl Observer,
    ) -> Option<i64> {
        let season = self.settings.season.as_ref()?;
        let (time_slot, shape) = (season.slot(&batch.get(position)), self.shape(batch.schema()));
        if let (Some(time_slot), Shape::Dense { features, .. }) =
            (time_slot, self.keys.all[index].shape(shape))
        {
            let baseline = &mut self.keys.get_mut(index).season;
            let was_in_use = baseline.is_in_use();
            baseline.turn_to(time_slot, season.cycle, features);
            if baseline.is_in_use() != was_in_use {
                // The first cycle was learnt as it came, so the window takes its peaks for normal.
                self.catch_up(index, shape);
                self.keys.get_mut(index).start_over(shape);
            }
        } else if !std::mem::replace(&mut self.warned_of_season, true) {
            observer.warning(if shape == Shape::Sparse {
                "--season does nothing for text or LIBSVM records; with --bucket it applies to their counts"
            } else {
                "--season needs the time of each record, and one has none; name the field with --time"
            });
        }
        time_slot
    }

    fn turn_away(&mut self, record: Record<'_>, schema: &Schema, observer: &mut impl Observer) {
        if !std::mem::replace(&mut self.warned_of_cap, true) {
            observer.warning(&format!(
                "{} keys are as many as --max-keys and --max-memory allow; \
                 the records of new keys, such as `{}`, get no score",
                self.keys.all.len(),
                record.key.unwrap_or_default(),
            ));
        }
        self.records_turned_away += 1;
        observer.verdict(&Verdict::unscored(self.seq, schema, record, &self.settings));
    }
}
