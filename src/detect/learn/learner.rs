//! The schedule of learning: when the window is handed off, and when each model takes effect.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::admission::Admission;
use super::{Done, FittedModel, Job, LearningSettings, Load, Recipe, Thrift, Window};
use crate::detect::samples::{Past, Sample, Samples, Shape};

/// A young learner is retrained every quarter of its age, but no more often than this.
const SHORTEST_INTERVAL: u64 = 16;

/// The window and the models are large and change only at a retrain, so they are not serialised
/// with the rest: a checkpoint takes them by [`Self::window`] and [`Self::models`].
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Learner {
    /// How many models have taken effect.
    pub generation: u64,
    /// Records offered for learning. It stands still while learning is paused.
    pub offered: u64,
    admission: Admission,
    /// Zero during warm-up.
    next_hand_off: u64,
    /// When the model of the latest hand-off takes effect.
    job_due: u64,
    /// Whether to refit before the next record, and use the result at once.
    urgent: bool,
    /// The newest rows of the window that are to leave it at the next hand-off.
    #[serde(default)]
    retracted: usize,
    /// What the window held once it had taken the rows of the latest hand-off. Unlike the window,
    /// this is at hand while the trainer works.
    #[serde(default)]
    load: Load,
    /// Whether the model of the latest hand-off is to be made from the window once it is due. A
    /// fleet that kept such models until then would need a sixth more memory.
    #[serde(default)]
    is_model_in_window: bool,
    /// `None` while it is with the trainer.
    #[serde(skip)]
    window: Option<Arc<Window>>,
    /// `None` during the first warm-up.
    #[serde(skip)]
    in_force: Option<Arc<ScheduledModel>>,
    /// Models that are back from the trainer, and not yet due.
    #[serde(skip)]
    upcoming: VecDeque<Arc<ScheduledModel>>,
    /// An empty buffer, to take the place of the admitted rows at the next hand-off.
    #[serde(skip)]
    spare: Option<Samples>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ScheduledModel {
    /// The number of offered records after which it takes effect.
    due: u64,
    fitted: FittedModel,
}

/// What must happen before the next record can be scored.
pub(crate) enum Need {
    Nothing,
    HandOff,
    /// The job that is with the trainer must come back.
    Window,
}

impl Learner {
    pub(crate) fn new(shape: Shape) -> Self {
        Self {
            in_force: None,
            load: Load::default(),
            generation: 0,
            offered: 0,
            admission: Admission::new(shape),
            window: Some(Arc::new(Window::new(shape))),
            spare: None,
            next_hand_off: 0,
            job_due: 0,
            urgent: false,
            retracted: 0,
            is_model_in_window: false,
            upcoming: VecDeque::new(),
        }
    }

    /// The model in force.
    #[inline]
    pub(crate) fn model(&self) -> Option<&FittedModel> {
        self.in_force.as_ref().map(|model| &model.fitted)
    }

    /// `None` while it is with the trainer.
    pub(crate) fn window(&self) -> Option<&Arc<Window>> {
        self.window.as_ref()
    }

    /// The model in force and those to come, each with its generation.
    pub(crate) fn models(&self) -> impl Iterator<Item = (u64, &Arc<ScheduledModel>)> {
        let upcoming = (1..).map(|ahead| self.generation.wrapping_add(ahead)).zip(&self.upcoming);
        self.in_force.iter().map(|model| (self.generation, model)).chain(upcoming)
    }

    /// Gives a deserialised learner back what [`Self::window`] and [`Self::models`] showed.
    pub(crate) fn attach(
        &mut self,
        window: Option<Window>,
        mut models: BTreeMap<u64, ScheduledModel>,
    ) {
        self.window = window.map(Arc::new);
        self.in_force = models.remove(&self.generation).map(Arc::new);
        self.upcoming = models.into_values().map(Arc::new).collect();
    }

    /// What its window holds, or will once the trainer is done.
    pub(crate) fn load(&self) -> Load {
        self.load
    }

    /// `score` is the model's own. One from before a warm-up has no say in what is held.
    #[inline]
    pub(crate) fn learn(
        &mut self,
        sample: &Sample<'_>,
        score: Option<f64>,
        rules: &LearningSettings,
    ) {
        self.offered += 1;
        self.admission.offer(sample, score.filter(|_| self.next_hand_off > 0), self.offered, rules);
    }

    /// Notes that an incident begins with the next record.
    pub(crate) fn mark(&mut self) {
        self.admission.mark(self.offered);
    }

    /// Unlearns the dense records since the mark.
    pub(crate) fn retract(&mut self, rules: &LearningSettings) {
        self.retracted = self.retracted.saturating_add(self.admission.retract(self.offered, rules));
    }

    /// Whether [`Self::advance`] may have something to do before the next record.
    #[inline]
    pub(crate) fn is_due(&self, rules: &LearningSettings) -> bool {
        self.urgent || self.deadlines(rules).any(|time| time <= self.offered)
    }

    /// Puts the models that are due into effect, and says what else is needed.
    pub(crate) fn advance(&mut self, rules: &LearningSettings) -> Need {
        if self.is_model_in_window && self.job_due <= self.offered {
            self.is_model_in_window = false;
            self.schedule(self.window.as_ref().and_then(|window| window.model()));
        }
        while self.upcoming.front().is_some_and(|model| model.due <= self.offered) {
            self.in_force = self.upcoming.pop_front();
            self.generation += 1;
        }
        let hand_off_due = self.urgent || self.offered >= self.hand_off_time(rules);
        let Some(window) = &self.window else {
            let overdue = hand_off_due || self.offered >= self.job_due;
            let waits = rules.wait || self.in_force.is_none();
            return if overdue && waits { Need::Window } else { Need::Nothing };
        };
        if !hand_off_due {
            Need::Nothing
        } else if self.admission.fresh.is_empty() && (!self.urgent || window.is_empty()) {
            self.schedule_next(rules);
            Need::Nothing
        } else {
            Need::HandOff
        }
    }

    /// How many records can be scored before [`Self::advance`] has something to do.
    pub(crate) fn records_until_due(&self, rules: &LearningSettings) -> u64 {
        // Only a learner that does not wait is ever late, and then timing is free.
        let next = self.deadlines(rules).filter(|&time| time > self.offered).min();
        next.map_or(u64::MAX, |time| time - self.offered)
    }

    /// The record numbers of the next hand-off, of the job's return, and of the next model.
    #[inline]
    fn deadlines(&self, rules: &LearningSettings) -> impl Iterator<Item = u64> {
        let job = (self.window.is_none() || self.is_model_in_window).then_some(self.job_due);
        let model = self.upcoming.front().map(|model| model.due);
        [Some(self.hand_off_time(rules)), job, model].into_iter().flatten()
    }

    /// Gives up the window, after [`Need::HandOff`].
    pub(crate) fn hand_off(
        &mut self,
        key: usize,
        rules: &LearningSettings,
        recipe: Recipe,
        thrift: Thrift,
    ) -> Option<Job> {
        let window = self.window.take()?;
        let at_once = self.urgent || self.in_force.is_none() || self.next_hand_off == 0;
        if at_once {
            self.upcoming.clear();
        }
        self.is_model_in_window = false;
        self.schedule_next(rules);
        self.job_due = match rules.lag {
            _ if at_once => self.offered,
            Some(lag) => self.offered.saturating_add(lag),
            None => self.next_hand_off,
        };
        let spare = self.spare.take().unwrap_or_else(|| Samples::new(self.admission.fresh.shape()));
        let fresh = std::mem::replace(&mut self.admission.fresh, spare);
        self.load = window.load_with(&fresh, recipe.window);
        let retracted = std::mem::take(&mut self.retracted);
        Some(Job { key, window, retracted, fresh, recipe, thrift })
    }

    /// Takes back the window of the latest hand-off, with its model.
    pub(crate) fn receive(&mut self, done: Done) {
        // The window stays as it is until the next hand-off.
        self.is_model_in_window = done.model.is_some()
            && done.window.is_resting()
            && self.offered < self.job_due
            && self.job_due <= self.next_hand_off;
        (self.window, self.spare) = (Some(done.window), done.spare);
        self.schedule(done.model.filter(|_| !self.is_model_in_window));
    }

    /// Lets the `model` of the latest hand-off take effect when that is due.
    fn schedule(&mut self, model: Option<FittedModel>) {
        let due = self.job_due;
        self.upcoming.extend(model.map(|fitted| Arc::new(ScheduledModel { due, fitted })));
    }

    /// Completes a copy that was made while the window of the `original` was with the trainer.
    pub(crate) fn catch_up_with(&mut self, original: &Self) {
        self.window.clone_from(&original.window);
        self.is_model_in_window = original.is_model_in_window;
        // The original may have put some of the copy's upcoming models into effect since.
        let known = self.generation + self.upcoming.len() as u64;
        let new = original.models().filter(|&(generation, _)| generation > known);
        self.upcoming.extend(new.map(|(_, model)| Arc::clone(model)));
    }

    /// Learns the held records before the next one is scored, and returns their number.
    pub(crate) fn accept_held(&mut self, rules: &LearningSettings) -> usize {
        let accepted = self.admission.accept_held(rules);
        self.urgent |= accepted > 0;
        accepted
    }

    /// Fits the window again before the next record, unless it is still warming up.
    pub(crate) fn refit(&mut self) {
        self.urgent |= self.in_force.is_some();
    }

    /// Warms up again with an empty window, while the model in force goes on scoring. No job may
    /// be with the trainer.
    pub(crate) fn start_over(&mut self, shape: Shape) {
        *self = Self {
            in_force: self.in_force.take(),
            generation: self.generation,
            ..Self::new(shape)
        };
    }

    /// What it has been taught, for as long as it has never been fitted.
    pub(crate) fn warm_up(&self) -> Option<&Samples> {
        (self.in_force.is_none() && self.window.as_ref()?.is_empty())
            .then_some(&self.admission.fresh)
    }

    /// Goes on with other features: number `i` was `old_places[i]`, or is new, and the last have
    /// had the `pasts`. A window is fitted anew before the next record. No job may be with the trainer.
    pub(crate) fn rearrange(&mut self, shape: Shape, old_places: &[Option<usize>], pasts: &[Past]) {
        self.admission.rearrange(|samples| samples.rearranged_with(shape, old_places, pasts));
        let window = self.window.take().map(Arc::unwrap_or_clone);
        self.window = window.map(|window| Arc::new(window.rearranged(shape, old_places, pasts)));
        self.urgent = self.window.as_ref().is_some_and(|window| !window.is_empty());
        (self.in_force, self.spare, self.is_model_in_window) = (None, None, false);
        self.upcoming.clear();
    }

    /// The memory in use, less that of a window that is with the trainer.
    pub(crate) fn bytes(&self) -> usize {
        self.admission.bytes()
            + self.spare.as_ref().map_or(0, Samples::bytes)
            + self.window.as_ref().map_or(0, |window| window.bytes())
            + self.models().map(|(_, model)| model.fitted.bytes()).sum::<usize>()
    }

    pub(crate) fn is_valid(&self, shape: Shape) -> bool {
        self.admission.is_valid(shape)
            && self.window.as_ref().is_some_and(|window| window.is_valid(shape))
            && self.models().all(|(_, model)| model.fitted.is_valid(shape))
    }

    fn hand_off_time(&self, rules: &LearningSettings) -> u64 {
        if self.next_hand_off == 0 { rules.warmup } else { self.next_hand_off }
    }

    fn schedule_next(&mut self, rules: &LearningSettings) {
        let interval = rules.retrain_every.min(SHORTEST_INTERVAL.max(self.offered / 4));
        self.next_hand_off = self.offered.saturating_add(interval);
        self.urgent = false;
    }
}
