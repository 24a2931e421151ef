//! Why a record is strange, in the user's own names and units.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::detect::finding::{Finding, Topic};
use crate::detect::learn::FittedModel;
use crate::detect::prepare::Usual;
use crate::detect::samples::Sample;
use crate::detect::tuning::USUAL_THRESHOLD;
use crate::intake::words;
use crate::parse::{REDACTED, Redactor, Schema};

const MOST_REASONS: usize = 5;

/// A feature with less of the blame is left out, unless it has the most.
const LEAST_SHARE: f64 = 0.05;

/// The part of its share that a count of statuses gets, since a message of the same lines tells more.
const TROUBLE_DISCOUNT: f64 = 0.9;

/// One feature's part in a score.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Reason {
    /// The feature's position in a dense record, or its index in a sparse one.
    pub feature: u32,
    /// In place of a feature, what a finding is about.
    pub topic: Option<Arc<Topic>>,
    pub value: f64,
    pub usual: f64,
    /// The feature's usual deviation.
    pub spread: f64,
    pub share: f64,
}

impl Reason {
    /// For an empty record that has no count to show it, of a key with so many `features`.
    pub(super) fn silence(features: usize) -> Self {
        let topic = Some(Arc::new(Topic::Silence));
        Self { feature: 0, topic, value: 0.0, usual: features as f64, spread: 1.0, share: 1.0 }
    }

    /// The feature's name; a word is found again in the `line` that it came from.
    pub(crate) fn name<'a>(&self, schema: &'a Schema, line: &'a [u8]) -> Cow<'a, str> {
        match &self.topic {
            Some(topic) => topic.feature().into(),
            None => feature_name(self.feature, schema, line),
        }
    }

    /// `line` is redacted, so a word that it lacks was part of a secret.
    fn to_reported_reason(&self, schema: &Schema, line: &[u8]) -> ReportedReason {
        let feature = match (schema, &self.topic) {
            (Schema::Words, None) => find_word(self.feature, line).unwrap_or(REDACTED.into()),
            _ => self.name(schema, line),
        };
        // The digits of a mean that matter beside the spread of its values.
        let unit = 10f64.powf((3.0 - self.spread.log10().floor()).clamp(0.0, 20.0));
        ReportedReason {
            feature: feature.into_owned(),
            value: self.value,
            usual: (self.usual * unit).round() / unit,
            // Rounded down, so that shares never add up to more than one.
            share: (self.share * 1000.0 + 1e-6).floor() / 1000.0,
            spread: self.spread,
            position: self.topic.is_none().then_some(self.feature as usize),
            topic: self.topic.clone(),
        }
    }
}

/// A [`Reason`] as users see it: by name, and rounded.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ReportedReason {
    pub feature: String,
    pub value: f64,
    pub usual: f64,
    pub share: f64,
    /// The feature's usual deviation.
    pub spread: f64,
    /// Where the feature stands among a dense record's values.
    pub position: Option<usize>,
    pub topic: Option<Arc<Topic>>,
}

/// The `reasons` of a record with this `schema` and unredacted `line`, as users see them.
pub(crate) fn report_reasons(
    reasons: &[Reason],
    schema: &Schema,
    line: &[u8],
    redactor: &Redactor,
) -> Vec<ReportedReason> {
    let line = if *schema == Schema::Words { redactor.redact(line) } else { Cow::default() };
    reasons.iter().map(|reason| reason.to_reported_reason(schema, &line)).collect()
}

fn find_word(feature: u32, line: &[u8]) -> Option<Cow<'_, str>> {
    words(line).find(|(index, _)| *index == feature).map(|(_, word)| word)
}

pub(crate) fn feature_name<'a>(feature: u32, schema: &'a Schema, line: &'a [u8]) -> Cow<'a, str> {
    let name = match schema {
        Schema::Named { names, .. } => Some(Cow::from(&names[feature as usize])),
        Schema::Words => find_word(feature, line),
        Schema::Indexed => None,
    };
    name.unwrap_or_else(|| feature.to_string().into())
}

/// Scratch space for explanations.
#[derive(Default)]
pub(crate) struct Explainer {
    row: Vec<f32>,
    blame: Vec<f64>,
}

impl Explainer {
    /// Replaces `reasons` with the features that weigh most, heaviest first.
    pub(crate) fn explain(
        &mut self,
        sample: &Sample<'_>,
        model: &FittedModel,
        schema: &Schema,
        reasons: &mut Vec<Reason>,
    ) {
        self.blame.clear();
        if *schema != Schema::Words {
            model.svm.blame(model.scaler.row(sample, &mut self.row), &mut self.blame);
        }
        reasons.clear();
        let features = sample.values.len();
        for (position, &value) in sample.values.iter().enumerate() {
            let (feature, Usual { centre: usual, spread }) = model.usual_at(position, sample);
            let share = if *schema == Schema::Words {
                // A word's surprise: `usual` is the share of lines that have it.
                -(usual + 1.0 / (model.profile.rows + 1) as f64).min(1.0).ln()
            } else {
                // A feature answers for its value and for its change.
                self.blame[position] + self.blame.get(features + position).unwrap_or(&0.0)
            };
            if !value.is_nan() {
                reasons.push(Reason { feature, topic: None, value, usual, spread, share });
            }
        }
        keep_heaviest(reasons);
    }
}

/// Adds `findings`, strongest first, to the `reasons` for a score of `of_model`. The two sides weigh
/// by their scores, but no more than an outlier's: a model's score has no bound, and tells less.
pub(crate) fn add_findings(
    reasons: &mut Vec<Reason>,
    of_model: f64,
    findings: &[Finding],
    (schema, values): (&Schema, &[f64]),
) {
    let Some(strongest) = findings.first() else { return };
    let weight = |score: f64| score.clamp(0.0, USUAL_THRESHOLD);
    reasons.iter_mut().for_each(|reason| reason.share *= weight(of_model));
    for finding in findings.iter().take(MOST_REASONS) {
        let share = weight(strongest.score.into())
            * f64::from(finding.score / strongest.score).powi(2).min(1.0);
        let [value, usual, spread] = [finding.value, finding.usual, finding.spread].map(shortest);
        let topic = Some(finding.topic.clone());
        let mut reason = Reason { feature: 0, topic, value, usual, spread, share };
        // One that is about a feature takes the place of the model's reason, so that is named once.
        let feature = finding.topic.feature();
        if let Some(place) = schema.names().iter().position(|name| *name == feature) {
            (reason.feature, reason.value) = (place as u32, values[place]);
            reason.topic.take_if(|_| !finding.is_of_peers());
            let others = reasons.extract_if(.., |it| it.name(schema, &[]) == feature);
            reason.share = others.fold(TROUBLE_DISCOUNT * share, |most, it| most.max(it.share));
        }
        reasons.push(reason);
    }
    keep_heaviest(reasons);
}

/// Without the digits that single precision makes up.
fn shortest(number: f32) -> f64 {
    number.to_string().parse().unwrap_or_default()
}

fn keep_heaviest(reasons: &mut Vec<Reason>) {
    let total: f64 = reasons.iter().map(|reason| reason.share).sum();
    let count = reasons.len() as f64;
    for reason in reasons.iter_mut() {
        reason.share = if total.is_normal() { reason.share / total } else { 1.0 / count };
    }
    // Where the blame is spread thin, the heaviest few still say where to look.
    if reasons.iter().any(|reason| reason.share >= LEAST_SHARE) {
        reasons.retain(|reason| reason.share >= LEAST_SHARE);
    }
    let rank = |reason: &Reason| (reason.topic.is_none(), reason.feature);
    reasons.sort_by(|a, b| b.share.total_cmp(&a.share).then(rank(a).cmp(&rank(b))));
    reasons.truncate(MOST_REASONS);
}
