//! The first half of a record's way through its key: it is prepared, and the model scores it.

use std::sync::Arc;

use super::Key;
use crate::detect::Settings;
use crate::detect::lookahead::{Derived, Lookahead, Ready};
use crate::detect::prepare::wild_limits;
use crate::detect::samples::Sample;
use crate::parse::{Batch, Record, Schema, Values};

/// Successive records of one key, which share a model and a time of day.
pub(in crate::detect) struct Run<'a> {
    /// The index of the key.
    pub key: usize,
    pub batch: &'a Batch,
    pub positions: &'a [usize],
    /// False while learning is paused, or the key is muted.
    pub is_learnt: bool,
    pub is_muted: bool,
    pub settings: &'a Settings,
}

/// Buffers that all keys share, so that preparing does not allocate.
#[derive(Default)]
pub(in crate::detect) struct RunScratch {
    wild_limits: Vec<f64>,
    /// The values of one record that its key has.
    values: Vec<f64>,
    records: Vec<Ready>,
    rows: Vec<f32>,
    own_scores: Vec<f64>,
}

/// A record whose turn it is to be judged.
pub(in crate::detect) struct Prepared<'a> {
    pub seq: u64,
    pub schema: &'a Arc<Schema>,
    pub record: Record<'a>,
    pub sample: Sample<'a>,
    /// The model's own score of the sample, and its scaled row. `None` during warm-up.
    pub own: Option<(f64, &'a [f32])>,
    pub is_learnt: bool,
    pub is_muted: bool,
    /// Whether it ends its run.
    pub is_last: bool,
    pub settings: &'a Settings,
}

impl Prepared<'_> {
    pub(super) fn nanos(&self) -> Option<i64> {
        self.record.time?.nanos
    }

    pub(super) fn has_rhythm(&self) -> bool {
        self.settings.has_context() && !self.schema.is_sparse()
    }
}

impl Key {
    /// Puts a run's samples `ahead` and, if there is a model, their own scores.
    pub(in crate::detect) fn prepare(
        &mut self,
        run: &Run<'_>,
        ahead: &mut Lookahead,
        scratch: &mut RunScratch,
    ) {
        ahead.tidy();
        self.derive(run, &mut ahead.derived, scratch);
        let (RunScratch { records, rows, own_scores, .. }, derived) = (scratch, &mut ahead.derived);
        if let Some(model) = run.settings.model_of(&self.learner) {
            let values = run.positions.iter().map(|&position| run.batch.values(position));
            let samples = records.iter().zip(values).map(|(it, values)| derived.sample(it, values));
            model.score_all(samples, rows, own_scores);
            let (mut start, width) = (derived.rows.len(), rows.len() / records.len());
            derived.rows.extend_from_slice(rows);
            for (record, &score) in records.iter_mut().zip(&*own_scores) {
                (record.own, start) = (Some((score, start..start + width)), start + width);
            }
        }
        records.last_mut().into_iter().for_each(|last| last.is_last = true);
        run.positions.iter().zip(records.drain(..)).for_each(|(&at, ready)| ahead.put(at, ready));
    }

    /// Picks the features of each record, takes its season out, and measures its changes.
    fn derive(&mut self, run: &Run<'_>, derived: &mut Derived, scratch: &mut RunScratch) {
        let usual = run.settings.model_of(&self.learner).map(|model| &*model.profile);
        let Derived { adjusted, changes, .. } = derived;
        wild_limits(self.context.len(), usual, &mut scratch.wild_limits);
        for &position in run.positions {
            let starts = (adjusted.len(), changes.len());
            if let Values::Dense(mut values) = run.batch.values(position) {
                if let Some(places) = self.columns.places() {
                    scratch.values.clear();
                    scratch.values.extend(places.iter().map(|&place| values[place]));
                    values = &scratch.values;
                }
                if run.settings.season.is_some() {
                    if run.is_learnt {
                        self.season.learn(values);
                    }
                    self.season.adjust(values, usual, adjusted);
                    values = &adjusted[starts.0..];
                } else if self.columns.places().is_some() {
                    adjusted.extend_from_slice(values);
                }
                self.context.advance(values, &scratch.wild_limits, changes);
            }
            scratch.records.push(Ready {
                key: run.key,
                adjusted: starts.0..adjusted.len(),
                changes: starts.1..changes.len(),
                is_muted: run.is_muted,
                ..Ready::default()
            });
        }
    }
}
