//! The start or the end of an episode, as a value that outlives its record.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ReportedReason;
use crate::detect::logs::Culprit;
use crate::intake::words;
use crate::parse::{REDACTED, Redactor, Time, redact_stored_sample};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Transition {
    Firing,
    Resolved,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Severity {
    Warning,
    Critical,
}

impl Severity {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

/// Why an episode has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Ending {
    Recovered,
    /// A lasting change has become normal.
    Learnt,
    Accepted,
    /// Another key has taken its place.
    Replaced,
    Evicted,
}

impl Ending {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Recovered => "recovered",
            Self::Learnt => "learnt",
            Self::Accepted => "accepted",
            Self::Replaced => "replaced",
            Self::Evicted => "evicted",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Alert {
    pub transition: Transition,
    pub seq: u64,
    pub key: Option<String>,
    pub time: Option<EventTime>,
    /// `None` when the alert resolves because its key has gone.
    pub score: Option<f64>,
    /// The `seq` of the first firing of its group. `None` if an older release fired it.
    #[serde(default)]
    pub incident: Option<u64>,
    /// When it fires.
    #[serde(default)]
    pub severity: Option<Severity>,
    /// When it resolves.
    #[serde(default)]
    pub ending: Option<Ending>,
    /// Empty when it resolves.
    pub why: Vec<ReportedReason>,
    /// Whether the features in `why` are the words of a line.
    #[serde(default)]
    pub is_about_words: bool,
    /// Who is behind the reasons.
    #[serde(default)]
    pub culprits: Vec<Culprit>,
    /// The start of the line behind a firing alert, if there is one.
    pub sample: Option<String>,
}

/// A record's own time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct EventTime {
    pub text: String,
    /// Since the Unix epoch, if the text could be read.
    pub nanos: Option<i64>,
}

impl EventTime {
    pub(crate) fn borrowed(&self) -> Time<'_> {
        Time { text: &self.text, nanos: self.nanos }
    }

    /// Makes `kept` this `time`, in the memory that it has.
    pub(crate) fn keep(time: Option<Time<'_>>, kept: &mut Option<Self>) {
        let mut text = kept.take().map(|old| old.text).unwrap_or_default();
        *kept = time.map(|time| {
            time.text.clone_into(&mut text);
            Self { text, nanos: time.nanos }
        });
    }
}

impl Alert {
    /// The incident of a firing alert. One that an older release sent is its own.
    pub(crate) fn incident_number(&self) -> u64 {
        self.incident.unwrap_or(self.seq)
    }

    /// One with no score and no reasons.
    pub(crate) fn bare(
        transition: Transition,
        seq: u64,
        key: Option<&str>,
        time: Option<Time<'_>>,
    ) -> Self {
        let time = time.map(|Time { text, nanos }| EventTime { text: text.to_owned(), nanos });
        let key = key.map(str::to_owned);
        let (why, culprits) = (Vec::new(), Vec::new());
        Self {
            transition,
            seq,
            key,
            time,
            score: None,
            incident: None,
            severity: None,
            ending: None,
            why,
            is_about_words: false,
            culprits,
            sample: None,
        }
    }

    /// Redacts an alert that was stored under other rules.
    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        let old_sample = self.sample.clone().unwrap_or_default();
        self.sample.iter_mut().for_each(|sample| redact_stored_sample(sample, redactor));
        let has_word =
            |text: &str, name: &str| words(text.as_bytes()).any(|(_, word)| word == name);
        for reason in &mut self.why {
            if let Some(topic) = &mut reason.topic {
                Arc::make_mut(topic).apply_new_redaction(redactor);
                reason.feature = topic.feature();
            } else if has_word(&old_sample, &reason.feature)
                && !has_word(self.sample.as_deref().unwrap_or_default(), &reason.feature)
            {
                reason.feature = REDACTED.to_owned();
            }
        }
        for culprit in &mut self.culprits {
            culprit.value = redactor.redact_field(&culprit.field, &culprit.value).into_owned();
        }
    }

    pub(crate) fn is_firing(&self) -> bool {
        self.transition == Transition::Firing
    }

    /// The record's time, in nanoseconds since the Unix epoch.
    pub(crate) fn nanos(&self) -> Option<i64> {
        self.time.as_ref()?.nanos
    }
}
