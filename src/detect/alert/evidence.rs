//! What counts against a scored record, once the changes that do not are left out.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::excursion::{Lead, Step};
use super::reasons::{Explainer, add_findings, feature_name};
use super::{FeatureRule, Reason};
use crate::detect::finding::{Finding, score_of};
use crate::detect::learn::{FittedModel, rounded};
use crate::detect::logs::{LogHistory, View};
use crate::detect::prepare::{SeasonalBaseline, Usual};
use crate::detect::rhythm::Rhythm;
use crate::detect::samples::Sample;
use crate::detect::score::Score;
use crate::detect::tuning::ALERTS;
use crate::parse::{Gravity, Record, Redactor, Schema, Values};

/// A record that has a score.
pub(in crate::detect) struct Scored<'a> {
    pub seq: u64,
    /// How many records its key had before it.
    pub age: u64,
    pub schema: &'a Schema,
    pub record: &'a Record<'a>,
    /// Where each of the sample's features is in the record, unless it has them all in order.
    pub places: Option<&'a [usize]>,
    pub log: Option<&'a LogHistory>,
    /// Strongest first.
    pub findings: &'a [Finding],
    /// `None` during warm-up, when only the key's peers judge it.
    pub modelled: Option<Modelled<'a>>,
    pub is_muted: bool,
    pub redactor: &'a Redactor,
}

/// What a key's own model made of a record.
#[derive(Clone, Copy)]
pub(in crate::detect) struct Modelled<'a> {
    pub model: &'a FittedModel,
    /// Less what its rhythm explains; and its values before that.
    pub sample: &'a Sample<'a>,
    pub values: &'a [f64],
    pub season: &'a SeasonalBaseline,
    /// `None` unless its excursions are followed.
    pub rhythm: Option<&'a Rhythm>,
    /// The model's own score.
    pub own: f64,
    pub score: Score,
}

pub(super) struct Evidence<'a> {
    scored: &'a Scored<'a>,
    /// The sample with the changes that do not count undone; `None` if all of them do.
    masked: Option<Sample<'a>>,
    score: Option<Score>,
    pub findings: &'a [Finding],
}

/// Scratch space for an [`Evidence`].
#[derive(Default)]
pub(super) struct Buffers {
    values: Vec<f64>,
    changes: Vec<f32>,
    row: Vec<f32>,
    findings: Vec<Finding>,
}

impl<'a> Evidence<'a> {
    /// All but what the key's log judges better than its model does.
    #[inline]
    pub(super) fn of(scored: &'a Scored<'a>, buffers: &'a mut Buffers) -> Self {
        let score = scored.modelled.map(|modelled| modelled.score);
        if scored.log.is_some() && score.is_some_and(|score| score.of_model > 0.0) {
            return Self::under(&BTreeMap::new(), scored, buffers);
        }
        Self { scored, masked: None, score, findings: scored.findings }
    }

    /// The same, without the changes that the operator's `rules` ignore.
    pub(super) fn under(
        rules: &BTreeMap<String, FeatureRule>,
        scored: &'a Scored<'a>,
        Buffers { values, changes, row, findings }: &'a mut Buffers,
    ) -> Self {
        scored.findings.clone_into(findings);
        findings.retain(|Finding { topic, value, usual, .. }| {
            let rule = rules.get(&topic.feature()).or_else(|| rules.get(&topic.wider_feature()?));
            rule.is_none_or(|rule| !rule.ignores((value - usual).into()))
        });
        let Some(modelled @ Modelled { model, own, mut score, .. }) = scored.modelled else {
            return Self { scored, masked: None, score: None, findings };
        };
        let masked = scored.mask(&modelled, rules, values, changes);
        if let Some(sample) = &masked {
            let left = model.score(sample, row);
            let left = if own > 0.0 { rounded(left * (score.of_model / own)) } else { left };
            score.of_model = score.of_model.min(left);
            // A silence is a fall in the count, and is excused with that.
            score
                .of_silence
                .take_if(|_| scored.count().is_some_and(|at| sample.values[at].is_nan()));
        }
        Self { scored, masked, score: Some(score), findings }
    }

    #[inline]
    pub(super) fn of_model(&self) -> f64 {
        self.score.map_or(0.0, |score| score.of_model)
    }

    #[inline]
    fn without_findings(&self) -> f64 {
        self.score.map_or(0.0, |it| it.of_silence.into_iter().fold(it.of_model, f64::max))
    }

    #[inline]
    pub(super) fn total(&self) -> f64 {
        score_of(self.findings).into_iter().fold(self.without_findings(), f64::max)
    }

    /// The threshold below which it needs no second outlier. Findings have added up over records
    /// already. A fall in a bucket's count never is enough, since a restart cuts a bucket short.
    #[inline]
    pub(super) fn alone(&self) -> Option<f64> {
        let is_cut_short = || {
            self.scored.count().zip(self.scored.modelled).is_some_and(|(at, modelled)| {
                let Usual { centre, spread } = modelled.model.profile.features[at];
                modelled.values[at] < centre - spread || self.scored.record.is_empty
            })
        };
        let strong = self.score.filter(|score| score.is_unheard_of && !is_cut_short());
        let of_model = strong.map(|score| score.of_model / ALERTS.strong_alone);
        of_model.into_iter().chain(score_of(self.findings)).reduce(f64::max)
    }

    #[inline]
    pub(super) fn of_peers(&self) -> Option<f64> {
        self.findings.iter().find(|it| it.is_of_peers()).map(|it| rounded(it.score.into()))
    }

    /// Whether it is of the gravest sort, however high its score: a silence, or a fatal error.
    pub(super) fn is_grave(&self) -> bool {
        self.scored.record.is_empty
            || self.findings.iter().any(|it| it.topic.gravity() == Some(Gravity::Fatal))
    }

    /// Replaces `why` with its reasons, with the season put back into them.
    pub(super) fn explain(&self, explainer: &mut Explainer, why: &mut Vec<Reason>) {
        let Scored { schema, record, modelled, .. } = *self.scored;
        why.clear();
        if let Some(Modelled { model, sample, .. }) = modelled {
            explainer.explain(self.masked.as_ref().unwrap_or(sample), model, schema, why);
        }
        let Values::Dense(values) = record.values else { return };
        for (reason, Modelled { season, .. }) in why.iter_mut().zip(modelled.iter().cycle()) {
            let adjusted = Usual { centre: reason.usual, spread: reason.spread };
            let Usual { centre, spread } = season.usual_now(reason.feature as usize, adjusted);
            reason.feature = self.scored.place(reason.feature);
            (reason.value, reason.usual, reason.spread) =
                (values[reason.feature as usize], centre, spread);
        }
        if record.is_empty && why.is_empty() {
            why.extend(modelled.map(|modelled| Reason::silence(modelled.values.len())));
        }
        add_findings(why, self.without_findings(), self.findings, (schema, values));
    }
}

impl<'a> Scored<'a> {
    pub(super) fn name(&self, feature: u32) -> Cow<'_, str> {
        feature_name(self.place(feature), self.schema, self.record.line)
    }

    fn place(&self, feature: u32) -> u32 {
        self.places.map_or(feature, |places| places[feature as usize] as u32)
    }

    /// The position in the sample of the feature at a `place` in the record.
    fn position(&self, place: usize) -> Option<usize> {
        self.places.map_or(Some(place), |places| places.iter().position(|&it| it == place))
    }

    /// The position in the sample of a bucket's count.
    fn count(&self) -> Option<usize> {
        self.position(self.schema.names().iter().position(|name| name == "count")?)
    }

    /// The feature to follow, if the first of the reasons `why` is one.
    pub(super) fn lead(&self, why: &[Reason], step: &Step<'_>) -> Option<Lead> {
        let Reason { feature, topic: None, value, usual, spread, .. } = *why.first()? else {
            return None;
        };
        Some(Lead::new(self.position(feature as usize)?, value - usual, spread, step))
    }

    /// The sample with each feature at its usual value if the `rules` ignore it, or the log's
    /// view does; `None` if there is no such feature.
    fn mask(
        &self,
        &Modelled { sample, model, .. }: &Modelled<'a>,
        rules: &BTreeMap<String, FeatureRule>,
        values: &'a mut Vec<f64>,
        changes: &'a mut Vec<f32>,
    ) -> Option<Sample<'a>> {
        let Self { schema, log, .. } = *self;
        sample.values[..].clone_into(values);
        sample.changes[..].clone_into(changes);
        let mut any = false;
        for (position, value) in values.iter_mut().enumerate() {
            let (feature, usual) = model.usual_at(position, sample);
            let (name, change) = (self.name(feature), *value - usual.centre);
            let is_ignored = rules.get(&*name).is_some_and(|rule| rule.ignores(change));
            let view = log.map_or(View::Whole, |log| log.view_of(&name, *value, usual));
            if !is_ignored && view == View::Whole {
                continue;
            }
            if is_ignored || !view.shows(change) {
                // In a dense sample, missing means usual, and is never given as a reason.
                *value = if schema.is_sparse() { usual.centre } else { f64::NAN };
            }
            // The end of a burst is as sudden as its start.
            changes.get_mut(position).into_iter().for_each(|change| *change = f32::NAN);
            any = true;
        }
        any.then(|| Sample {
            indices: sample.indices[..].into(),
            values: values[..].into(),
            changes: changes[..].into(),
        })
    }
}
