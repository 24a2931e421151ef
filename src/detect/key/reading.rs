//! How a key stands now, for those who look at it from outside.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Key;
use crate::detect::Settings;
use crate::detect::alert::Ruling;
use crate::detect::finding::Finding;
use crate::detect::score::Terms;
use crate::parse::{Redactor, Schema, Values};

/// The findings that a reading keeps.
const MOST_FINDINGS: usize = 4;

/// A key's latest record, and what became of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub seq: u64,
    pub nanos: Option<i64>,
    /// The key's records so far.
    pub records: u64,
    pub is_firing: bool,
    /// Unix nanoseconds by the wall clock.
    pub muted_until: Option<i64>,
    pub threshold: f64,
    pub account: Account,
    /// By place. Empty for words and LIBSVM pairs.
    pub features: Box<[FeatureReading]>,
}

impl Reading {
    pub(crate) fn feature(&self, place: usize) -> Option<&FeatureReading> {
        self.features.binary_search_by_key(&place, |it| it.place).ok().map(|at| &self.features[at])
    }

    /// Whether the key's next record could start an alert.
    pub(crate) fn may_alert(&self, settings: &Settings) -> bool {
        self.muted_until.is_none()
            && self.account.score.is_some()
            && self.records >= settings.alerts.alert_after
    }
}

/// How a record came by its score and its ruling.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Account {
    /// `None` during warm-up.
    pub score: Option<f64>,
    pub ruling: Ruling,
    /// The model's score of the record as it came, less its rhythm, and less what is accepted too.
    pub own: [f32; 3],
    pub terms: Terms,
    /// The model's part of the score, and that of a silence.
    pub of_model: f32,
    pub of_silence: Option<f32>,
    /// Strongest first, and without their lines.
    pub findings: Box<[Finding]>,
    /// The words that are blamed, if it is an outlier among lines of text.
    pub words: Box<[String]>,
}

impl Account {
    /// Redacts an account that was stored under other rules.
    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        self.findings.iter_mut().for_each(|finding| finding.apply_new_redaction(redactor));
        // Without their line, it is unknown which of the words were part of a secret.
        self.words = Box::default();
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct FeatureReading {
    /// Among the names of the schema.
    pub place: usize,
    /// NaN where there is none.
    value: f64,
    usual: (f64, f64),
}

impl FeatureReading {
    pub(crate) fn value(&self) -> Option<f64> {
        Some(self.value).filter(|value| !value.is_nan())
    }

    /// The least and the greatest that is usual at this time; `None` if no model has the feature.
    pub(crate) fn usual(&self) -> Option<(f64, f64)> {
        Some(self.usual).filter(|(low, _)| !low.is_nan())
    }
}

/// What a key keeps of its latest record.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Latest {
    pub account: Account,
    /// In the order of the input's features.
    values: Vec<f64>,
}

impl Latest {
    pub(super) fn score(&self) -> Option<f64> {
        self.account.score
    }

    #[inline]
    pub(super) fn note(&mut self, account: Account, findings: &[Finding], values: Values<'_>) {
        self.account = account;
        if !findings.is_empty() {
            let findings = findings.iter().take(MOST_FINDINGS).map(Finding::without_sample);
            self.account.findings = findings.collect();
        }
        if let Values::Dense(values) = values {
            values.clone_into(&mut self.values);
        }
    }

    /// The input has other features: number `i` was `old_places[i]`, or is new.
    pub(super) fn rearrange(&mut self, old_places: &[Option<usize>]) {
        let value = |old: &Option<usize>| old.map_or(f64::NAN, |old| self.value(old));
        self.values = old_places.iter().map(value).collect();
    }

    fn value(&self, place: usize) -> f64 {
        self.values.get(place).copied().unwrap_or(f64::NAN)
    }
}

/// A key, with all that it takes to read it.
#[derive(Clone, Copy)]
pub(crate) struct KeyView<'a> {
    pub(in crate::detect) key: &'a Key,
    pub schema: &'a Arc<Schema>,
    pub(in crate::detect) settings: &'a Settings,
}

impl<'a> KeyView<'a> {
    pub(crate) fn name(&self) -> &'a str {
        &self.key.name
    }

    pub(crate) fn redactor(&self) -> &'a Redactor {
        &self.settings.redactor
    }

    pub(crate) fn is_firing(&self) -> bool {
        self.key.episode.is_firing()
    }

    /// How many dense features it has.
    pub(crate) fn width(&self) -> usize {
        self.key.columns.places().map_or(self.schema.names().len(), <[_]>::len)
    }

    /// The `seq` and the time of its latest record.
    pub(crate) fn moment(&self) -> (u64, Option<i64>) {
        (self.key.last_seq, self.key.last_nanos)
    }

    pub(crate) fn account(&self) -> &'a Account {
        &self.key.latest.account
    }

    pub(crate) fn reading(&self) -> Reading {
        let Self { key, schema, settings } = *self;
        let blank = |place| FeatureReading {
            place,
            value: key.latest.value(place),
            usual: (f64::NAN, f64::NAN),
        };
        let mut features: Vec<_> = (0..schema.names().len()).map(blank).collect();
        let model = settings.model_of(&key.learner).filter(|_| !schema.is_sparse());
        let of_window = model.iter().flat_map(|model| model.profile.features.iter().enumerate());
        for (feature, &usual) in of_window.filter(|(_, usual)| usual.spread > 0.0) {
            let Some(reading) = features.get_mut(key.columns.place(feature)) else { continue };
            let usual = key.rhythm.usual_now(feature, reading.value(), usual);
            reading.usual = key.season.usual_now(feature, usual).range(reading.value());
        }
        features.retain(|feature| feature.value().is_some() || feature.usual().is_some());
        Reading {
            seq: key.last_seq,
            nanos: key.last_nanos,
            records: key.age,
            is_firing: self.is_firing(),
            muted_until: key.mute.and_then(|mute| mute.until()),
            threshold: settings.alerts.threshold,
            account: self.account().clone(),
            features: features.into(),
        }
    }
}
