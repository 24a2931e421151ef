//! One more SVM, fitted to the records of all keys.
//!
//! Its rows are each record's distance from the fleet's median at that moment. So whatever all keys
//! do together, be it a daily rise or an outage, is left to their own models.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use crate::detect::Settings;
use crate::detect::finding::{Finding, Topic};
use crate::detect::learn::{FittedModel, Window, is_sampled};
use crate::detect::prepare::{LARGEST, Usual};
use crate::detect::samples::{Sample, Samples, Shape};
use crate::detect::tuning::{SCORE, USUAL_THRESHOLD, calm_below};
use crate::parse::Values;
use crate::svm::Workspace;

/// The keys whose latest records give the medians, at least and at most.
const FEWEST_KEYS: usize = 3;
const MOST_KEYS: usize = 64;
/// A key's latest record speaks for it until each of the others has had about this many.
const FRESH_ROUNDS: u64 = 8;
/// Of a normal distribution, in its deviations.
const MEDIAN_DEVIATION: f64 = 0.6745;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::detect) struct Peers {
    /// Records so far.
    count: u64,
    /// Oldest first.
    latest: VecDeque<Latest>,
    /// Each feature's median over those, and how they spread around it. Empty if they are too few.
    usual: Vec<Usual>,
    /// Admitted since the last fit.
    fresh: Samples,
    window: Arc<Window>,
    model: Option<Arc<FittedModel>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Latest {
    key: String,
    count: u64,
    values: Vec<f64>,
}

/// How one key has compared with its peers.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(in crate::detect) struct Standing {
    /// The score of its last record.
    score: f64,
    /// A bit for each of its last records, set if that was like the others in every feature.
    alike: u8,
    /// Its outliers, since it was last calm for long; and its calm records in a row.
    outliers: u64,
    calm: u64,
}

impl Standing {
    /// An operator has said that it may differ.
    pub(in crate::detect) fn accept(&mut self) {
        if self.outliers > 0 {
            self.outliers = u64::MAX;
        }
    }

    /// The score that counts. Keys report in turn, so the first to show what all do is alone for
    /// one record. Like any lasting change, a difference is flagged for `hold` records.
    fn weigh(&mut self, score: f64, hold: u64) -> f64 {
        let score = score.min(std::mem::replace(&mut self.score, score));
        self.calm =
            if score > calm_below(USUAL_THRESHOLD) { 0 } else { self.calm.saturating_add(1) };
        self.outliers = match self.calm > hold {
            true => 0,
            false => self.outliers.saturating_add((score > USUAL_THRESHOLD).into()),
        };
        if self.outliers > hold.max(1) { 0.0 } else { score }
    }
}

impl Peers {
    pub(in crate::detect) fn new(features: usize) -> Self {
        let shape = shape(features);
        let (fresh, window) = (Samples::new(shape), Arc::new(Window::new(shape)));
        Self { count: 0, latest: VecDeque::new(), usual: Vec::new(), fresh, window, model: None }
    }

    /// Judges and learns a key's record, whose features have these `names`. `None` during warm-up.
    pub(in crate::detect) fn observe(
        &mut self,
        (key, standing): (&str, &mut Standing),
        (names, values): (&[String], &[f64]),
        is_learnt: bool,
        settings: &Settings,
    ) -> Option<Finding> {
        self.note(key, values);
        if self.usual.is_empty() {
            return None;
        }
        let gaps: Vec<_> =
            values.iter().zip(&self.usual).map(|(it, usual)| it - usual.centre).collect();
        let sample = Sample::new(Values::Dense(&gaps), &[]);
        let finding = self.model.as_ref().and_then(|model| {
            let mut row = Vec::new();
            let score = standing.weigh(model.score(&sample, &mut row), settings.learning.hold);
            let present = (0..gaps.len()).filter(|&at| !gaps[at].is_nan());
            let lead = present.max_by(|&a, &b| row[a].abs().total_cmp(&row[b].abs()))?;
            let usual = Usual { spread: model.profile.features[lead].spread, ..self.usual[lead] };
            let topic = Topic::Peers { feature: names[lead].clone() };
            Some(Finding::of_feature(topic, values[lead], usual, score))
        });

        // Now and then any key is far out. One that stays there must not make that usual.
        let is_far = |(gap, usual): (&f64, &Usual)| gap.abs() > SCORE.far * usual.spread;
        standing.alike = standing.alike << 1 | u8::from(!gaps.iter().zip(&self.usual).any(is_far));
        if is_learnt && standing.alike & 0b111 != 0 && is_sampled(self.count, &settings.learning) {
            self.fresh.push(&sample);
            self.fit_if_due(settings);
        }
        finding
    }

    fn note(&mut self, key: &str, values: &[f64]) {
        self.count = self.count.wrapping_add(1);
        let own = self.latest.iter().position(|latest| latest.key == key);
        let oldest = (self.latest.len() >= MOST_KEYS).then_some(0);
        let mut latest = own.or(oldest).and_then(|at| self.latest.remove(at)).unwrap_or_default();
        key.clone_into(&mut latest.key);
        values.clone_into(&mut latest.values);
        self.latest.push_back(Latest { count: self.count, ..latest });

        let keys = self.latest.len() as u64;
        if self.count.is_multiple_of(keys.div_ceil(4)) {
            self.latest.retain(|it| self.count.wrapping_sub(it.count) <= FRESH_ROUNDS * keys);
            let features = if self.latest.len() >= FEWEST_KEYS { values.len() } else { 0 };
            self.usual = (0..features).map(|feature| self.measure(feature)).collect();
        }
    }

    /// NaN for a feature that too few keys have.
    fn measure(&self, feature: usize) -> Usual {
        let all = self.latest.iter().map(|latest| latest.values[feature].clamp(-LARGEST, LARGEST));
        let mut values: Vec<_> = all.filter(|value| !value.is_nan()).collect();
        if values.len() < FEWEST_KEYS {
            return Usual { centre: f64::NAN, spread: f64::NAN };
        }
        let centre = median(&mut values);
        values.iter_mut().for_each(|value| *value = (*value - centre).abs());
        Usual { centre, spread: median(&mut values) / MEDIAN_DEVIATION }
    }

    /// There is one such model, however many keys, so it is fitted on this thread.
    fn fit_if_due(&mut self, settings: &Settings) {
        let rules = &settings.learning;
        let interval = (self.window.len() as u64 / 4).min(rules.retrain_every).max(rules.warmup);
        if self.fresh.len() as u64 >= interval {
            let (workspace, cancel) = (&mut Workspace::default(), &AtomicBool::new(false));
            let window = Arc::make_mut(&mut self.window);
            let fit = window.retrain(&mut self.fresh, settings.recipe(), workspace, cancel);
            self.model = fit.and_then(|(_, model)| model).map(Arc::new).or(self.model.take());
            self.fresh.drop_oldest(self.fresh.len());
        }
    }

    pub(in crate::detect) fn is_valid(&self, features: usize) -> bool {
        let shape = shape(features);
        self.fresh.is_valid(shape)
            && self.window.is_valid(shape)
            && self.model.as_ref().is_none_or(|model| model.is_valid(shape))
            && [0, features].contains(&self.usual.len())
            && self.latest.iter().all(|latest| latest.values.len() == features)
    }
}

fn shape(features: usize) -> Shape {
    Shape::Dense { features, context: false }
}

fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}
