//! Something strange that is found outside a key's own SVM: by its log, its season or its peers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::learn::rounded;
use super::prepare::Usual;
use crate::parse::{Gravity, Level, Redactor, Trouble, redact_stored_sample};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Finding {
    pub topic: Arc<Topic>,
    /// The lines in the bucket, a route's mean of its number, or a feature's value.
    pub value: f32,
    pub usual: f32,
    /// The usual deviation.
    pub spread: f32,
    /// On the scale of reported scores.
    pub score: f32,
    /// One of the lines. It is unredacted until it is saved; see [`Self::to_sample`].
    pub(super) sample: Option<String>,
}

/// Which lines a finding is about, or which feature.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Topic {
    Message {
        template: Arc<str>,
        level: Option<Level>,
        gravity: Gravity,
        change: Change,
    },
    /// Those of one client or user.
    Actor {
        field: String,
        value: String,
    },
    /// Those of one route, in which a numeric field has risen.
    Route {
        number: String,
        route: String,
    },
    Trouble(Trouble),
    /// A feature that is unlike what it has been at this time of earlier cycles.
    Season {
        feature: String,
    },
    /// A feature that is unlike that of the other keys.
    Peers {
        feature: String,
    },
    /// All of a key's series, which have stopped.
    Silence,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Change {
    New,
    More,
    /// Seconds since the last line, and usually from one to the next.
    Stopped {
        missing: f64,
        every: f64,
    },
}

/// A message template before and after its redaction.
pub(super) struct TemplateChange {
    pub old: Arc<str>,
    pub new: Arc<str>,
}

impl Finding {
    /// One that is yet to be given its score.
    pub(super) fn of(topic: Topic, value: f32, usual: f32) -> Self {
        let spread = if let Topic::Route { .. } = topic { usual / 4.0 } else { usual.sqrt() };
        Self { topic: Arc::new(topic), value, usual, spread, score: 0.0, sample: None }
    }

    pub(super) fn of_feature(topic: Topic, value: f64, usual: Usual, score: f64) -> Self {
        let [value, usual, spread, score] = [value, usual.centre, usual.spread, score]
            .map(|number| (number as f32).clamp(f32::MIN, f32::MAX));
        Self { topic: Arc::new(topic), value, usual, spread, score, sample: None }
    }

    pub(crate) fn without_sample(&self) -> Self {
        Self { topic: Arc::clone(&self.topic), sample: None, ..*self }
    }

    pub(crate) fn to_sample(&self, redactor: &Redactor) -> Option<String> {
        let mut sample = self.sample.clone().filter(|sample| !sample.is_empty())?;
        redact_stored_sample(&mut sample, redactor);
        Some(sample)
    }

    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        Arc::make_mut(&mut self.topic).apply_new_redaction(redactor);
        self.sample = self.to_sample(redactor);
    }

    pub(super) fn is_of_peers(&self) -> bool {
        matches!(*self.topic, Topic::Peers { .. })
    }
}

/// What `findings`, strongest first, score together. Errors add up as lengths at right angles do,
/// since a failure brings many kinds at once. Other kinds do not, since so does a restart.
#[inline]
pub(super) fn score_of(findings: &[Finding]) -> Option<f64> {
    let is_error = |finding: &&Finding| finding.topic.gravity() >= Some(Gravity::Error);
    let strongest = findings.first()?.score;
    let squares: f32 = findings.iter().filter(is_error).map(|it| it.score.powi(2)).sum();
    Some(rounded(strongest.max(squares.sqrt()).into()))
}

impl Topic {
    /// Its name in `why`, and in the operator's rules.
    pub(crate) fn feature(&self) -> String {
        match self {
            Self::Message { template, .. } => format_message_feature(template),
            Self::Actor { field, value } => format!("{field}: {value}"),
            Self::Route { number, route } => format!("{number}: {route}"),
            Self::Trouble(trouble) => trouble.feature().to_owned(),
            Self::Season { feature } | Self::Peers { feature } => feature.clone(),
            Self::Silence => "series".to_owned(),
        }
    }

    pub(super) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        match self {
            Self::Message { template, .. } => redactor.redact_shared(template),
            Self::Actor { value, .. } | Self::Route { route: value, .. } => {
                redactor.redact_in_place(value);
            }
            Self::Trouble(_) | Self::Season { .. } | Self::Peers { .. } | Self::Silence => {}
        }
    }

    pub(super) fn gravity(&self) -> Option<Gravity> {
        if let Self::Message { gravity, .. } = *self { Some(gravity) } else { None }
    }

    /// The feature of a bucket whose rule also holds for it.
    pub(crate) fn wider_feature(&self) -> Option<String> {
        let Self::Route { number, .. } = self else { return None };
        Some(format!("{number}.mean"))
    }

    /// Whether `name` is like those of the topics that are no features of a bucket.
    pub(crate) fn may_have_feature(name: &str) -> bool {
        name.contains(": ")
    }
}

pub(super) fn format_message_feature(template: &str) -> String {
    format!("message: {template}")
}
