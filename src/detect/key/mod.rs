//! One key: its own state, and the learner that serves it.

mod excuses;
mod feedback;
mod liveness;
mod mute;
mod process;
mod reading;
mod run;
mod verdict;

use serde::{Deserialize, Serialize};

pub(crate) use self::feedback::{Action, Effect};
pub(super) use self::liveness::EvictionPolicies;
use self::liveness::Liveness;
use self::mute::Mute;
pub(super) use self::process::RecordScratch;
use self::reading::Latest;
pub(crate) use self::reading::{Account, FeatureReading, KeyView, Reading};
pub(super) use self::run::{Prepared, Run, RunScratch};
pub(crate) use self::verdict::{Observer, Verdict};
use super::accepted::{Accepted, Age};
use super::alert::{Episode, Excursions};
use super::columns::{Change, Columns};
use super::fleet::{Presence, Standing};
use super::learn::Learner;
use super::logs::LogHistory;
use super::prepare::{Context, SeasonalBaseline};
use super::rhythm::Rhythm;
use super::samples::Shape;
use super::score::ScoreHistory;
use crate::parse::Redactor;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Key {
    /// Empty for records that have no key.
    pub name: String,
    #[serde(default)]
    pub(super) columns: Columns,
    pub(super) season: SeasonalBaseline,
    context: Context,
    #[serde(default)]
    rhythm: Rhythm,
    scores: ScoreHistory,
    /// `None` until a bucket has had more than numbers.
    #[serde(default)]
    pub(super) log: Option<Box<LogHistory>>,
    pub learner: Learner,
    pub(super) episode: Episode,
    #[serde(default)]
    excursions: Excursions,
    #[serde(default)]
    presence: Presence,
    #[serde(default)]
    liveness: Liveness,
    #[serde(default)]
    standing: Standing,
    #[serde(default)]
    latest: Latest,
    #[serde(default)]
    accepted: Accepted,
    #[serde(default)]
    pub(super) mute: Option<Mute>,
    /// Records so far.
    pub(super) age: u64,
    pub(super) last_seq: u64,
    #[serde(default)]
    last_nanos: Option<i64>,
    /// The event time of the last sweep before which it had a record.
    pub(super) last_active: Option<i64>,
}

impl Key {
    pub(super) fn new(name: String, shape: Shape, episode: Episode) -> Self {
        Self {
            name,
            columns: Columns::default(),
            season: SeasonalBaseline::default(),
            context: Context::new(shape.widths().1),
            rhythm: Rhythm::default(),
            scores: ScoreHistory::default(),
            log: None,
            learner: Learner::new(shape),
            episode,
            excursions: Excursions::default(),
            presence: Presence::default(),
            liveness: Liveness::default(),
            standing: Standing::default(),
            latest: Latest::default(),
            accepted: Accepted::default(),
            mute: None,
            age: 0,
            last_seq: 0,
            last_nanos: None,
            last_active: None,
        }
    }

    /// Its age at a record of this time.
    fn age_at(&self, nanos: Option<i64>) -> Age {
        Age { records: self.age, nanos }
    }

    /// The score of its latest record.
    pub(super) fn score(&self) -> Option<f64> {
        self.latest.score()
    }

    /// The shape of its samples, when the input has the shape `of_input`.
    #[inline]
    pub(super) fn shape(&self, of_input: Shape) -> Shape {
        self.columns.places().map_or(of_input, |places| of_input.with_features(places.len()))
    }

    /// Forgets the window and the past scores, while the model in force goes on scoring.
    pub(super) fn start_over(&mut self, shape: Shape) {
        self.scores = ScoreHistory::default();
        self.rhythm.start_over();
        self.excursions.close();
        self.learner.start_over(self.shape(shape));
    }

    /// Forgets all that was learnt. A mute stays, and so does an open alert, so that it resolves.
    pub(super) fn reset(&mut self, shape: Shape) {
        let fresh = Self::new(std::mem::take(&mut self.name), shape, self.episode);
        let Self { last_seq, last_nanos, last_active, mute, .. } = *self;
        let liveness = Liveness { empty_count: 0, ..self.liveness };
        *self = Self { last_seq, last_nanos, last_active, mute, liveness, ..fresh };
    }

    /// Follows the input to other features: number `i` was `old_places[i]` or is new, and
    /// `new_places` says the reverse. Returns false if its model has one that is no more.
    pub(super) fn follow(
        &mut self,
        shape: Shape,
        old_places: &[Option<usize>],
        new_places: &[Option<usize>],
    ) -> bool {
        self.latest.rearrange(old_places);
        if self.columns.places().is_some() || self.learner.warm_up().is_none() {
            return self.columns.follow(new_places);
        }
        self.columns.rearrange_absences(old_places);
        self.change(shape, &Change { old_places: old_places.to_vec(), pasts: Vec::new() });
        true
    }

    /// Leaves out of its first model the features that it has had no value of.
    pub(super) fn end_warm_up(&mut self, shape: Shape) {
        let Some(samples) = self.learner.warm_up() else { return };
        let present = samples.present();
        if (1..samples.shape().widths().0).contains(&present.len()) {
            let change = self.columns.keep(&present, &[]);
            self.change(shape, &change);
        }
    }

    /// No job may be with the trainer.
    pub(super) fn change(&mut self, of_input: Shape, Change { old_places, pasts }: &Change) {
        let shape = self.shape(of_input);
        let pasts: Vec<_> = pasts.iter().map(|values| Context::past_of(values)).collect();
        self.season = self.season.rearranged(old_places);
        self.context = self.context.rearranged(&old_places[..shape.widths().1]);
        self.rhythm.rearrange(old_places);
        self.excursions.rearrange(old_places);
        self.learner.rearrange(shape, old_places, &pasts);
    }

    /// Redacts the text that was stored under other rules.
    pub(super) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        self.latest.account.apply_new_redaction(redactor);
        for change in self.log.iter_mut().flat_map(|log| log.apply_new_redaction(redactor)) {
            self.accepted.rename_template(&change);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let log = self.log.as_ref().map_or(0, |log| log.bytes());
        self.columns.bytes()
            + self.season.bytes()
            + self.rhythm.bytes()
            + self.learner.bytes()
            + log
    }

    pub(super) fn is_valid(&self, of_input: Shape) -> bool {
        let shape = self.shape(of_input);
        self.columns.is_valid(of_input.widths().0)
            && self.context.len() == shape.widths().1
            && self.season.is_valid(shape.widths().0)
            && self.rhythm.is_valid(shape.widths().0)
            && self.excursions.is_valid(shape.widths().0)
            && self.scores.is_valid()
            && self.learner.is_valid(shape)
    }
}
