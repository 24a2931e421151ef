//! Evidence from what a log says, which no mean of its numbers shows.
//!
//! A bucket's digest gives three sorts of count: the lines of each of its [`kinds`] of message, those
//! with a status of 4xx or 5xx, and how far its [`groups`] stand out from their usual [`shares`].
//! Each is judged as a [`count`] by its own [`histogram`] and [`precedents`], outside the SVM:
//!
//! ```text
//! score = 0.8 × the score of the bucket before + weight × novelty × surprise
//! ```
//!
//! The weight goes by how grave the lines are. A first sight needs no rule of its own: it is a count
//! that no bucket has had. Only a [`heartbeat`] is missed when it stops. Each score that is not
//! negligible is a [`Finding`], and [`blame`] says who is behind it.

mod blame;
mod count;
mod groups;
mod heartbeat;
mod histogram;
mod kinds;
mod precedents;
mod shares;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use self::blame::{Blame, Charge, Culprit};
use self::count::CountHistory;
use self::groups::Groups;
use self::kinds::Kinds;
use self::shares::Shares;
use super::finding::{Change, Finding, TemplateChange, Topic, score_of};
use super::prepare::Usual;
use super::tuning::{LOGS, USUAL_THRESHOLD};
use crate::intake::{Aggregate, holds_codes};
use crate::parse::{DAY, Digest, Gravity, Measure, Record, Redactor, Schema, Trouble};

/// The bytes that a key needs for each kind of message, and for each value of a text field.
const KIND_BYTES: usize = 400;
const VALUE_BYTES: usize = 96;

/// Which of a log's evidence counts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LogSettings {
    /// How messages are found, unless their kinds are not counted. What is known of the kinds that
    /// were found in another way is void.
    pub messages: Option<String>,
    /// False if the operator has named the features, and wants exactly those.
    pub chooses_features: bool,
}

/// What one key's log has said.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct LogHistory {
    now: Now,
    kinds: Kinds,
    statuses: BTreeMap<Trouble, CountHistory>,
    groups: Groups,
    shares: Shares,
    /// Whether a bucket has been observed since [`Self::redact_buffered_text`].
    #[serde(skip)]
    pub has_buffered_text: bool,
}

/// A key's next bucket, and how to treat it.
pub(super) struct Arrival<'a> {
    pub record: &'a Record<'a>,
    pub schema: &'a Schema,
    pub is_learnt: bool,
    /// The buckets that are learnt before any is judged.
    pub history_needed: u64,
    /// The buckets after which a lasting change is normal.
    pub hold: u64,
    pub redactor: &'a Redactor,
}

/// What counts of a feature, where a log is also judged by what it says.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum View {
    Whole,
    /// Its rises are judged here. To the model, each burst of a count that comes in bursts is many
    /// deviations out, and so is each run of a job.
    Falls,
    /// A mean of statuses or of identifiers says nothing.
    Nothing,
}

impl View {
    /// Whether a value counts that is `change` above its usual one.
    pub(super) fn shows(self, change: f64) -> bool {
        self == Self::Whole || self == Self::Falls && change <= 0.0
    }
}

/// The bucket that is being judged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Now {
    /// How many buckets came before it.
    age: u64,
    /// How many the histograms stand for, since they forget.
    buckets: f32,
    /// Its time and that of the first, in Unix nanoseconds.
    nanos: i64,
    first: i64,
    is_judged: bool,
    chooses_features: bool,
    is_learnt: bool,
    hold: f32,
}

impl Now {
    fn is_first_day(&self) -> bool {
        (0..DAY).contains(&self.nanos.saturating_sub(self.first))
    }
}

/// The score for each unit of surprise.
fn weight_of(gravity: Gravity) -> f32 {
    match gravity {
        Gravity::Plain => LOGS.plain_weight,
        Gravity::Concern => LOGS.concern_weight,
        Gravity::Error => LOGS.error_weight,
        Gravity::Fatal => LOGS.fatal_weight,
    }
}

/// Falls from 1 towards 0: hardly at first, and to a half at 1.
fn fading(familiarity: f32) -> f32 {
    1.0 / (1.0 + familiarity.powi(3))
}

impl LogHistory {
    /// Adds the `findings` of the key's next bucket.
    pub(super) fn observe(
        &mut self,
        Arrival { record, schema, is_learnt, history_needed, hold, redactor }: Arrival<'_>,
        settings: &LogSettings,
        findings: &mut Vec<Finding>,
    ) {
        let nanos = record.time.and_then(|time| time.nanos).unwrap_or(0);
        self.now = Now {
            nanos,
            first: if self.now.age == 0 { nanos } else { self.now.first },
            is_judged: self.now.age >= history_needed,
            chooses_features: settings.chooses_features,
            is_learnt,
            hold: (hold as f32).max(1.0),
            ..self.now
        };
        self.has_buffered_text = true;
        let empty = Digest::default();
        let digest = record.digest.map_or(&empty, |digest| digest);
        let mut find = |finding: &Finding| {
            findings.extend((finding.score >= LOGS.least_finding).then(|| finding.clone()));
        };
        if settings.messages.is_some() {
            self.kinds.observe(&digest.kinds, &self.now, redactor, &mut find);
        }
        self.observe_statuses(digest, schema, &mut find);
        if settings.chooses_features {
            self.groups.observe(digest, &self.shares, &self.now, redactor, &mut find);
        }
    }

    fn observe_statuses(
        &mut self,
        digest: &Digest,
        schema: &Schema,
        mut find: impl FnMut(&Finding),
    ) {
        let is_feature = |it: &Trouble| schema.names().iter().any(|name| name == it.feature());
        // The lines of a level are judged by their kinds.
        for trouble in Trouble::OF_STATUSES.into_iter().filter(is_feature) {
            let (lines, now) = (digest.total[Measure::Trouble(trouble)], &self.now);
            // Any server fails a request now and then.
            let is_grave = trouble == Trouble::Status5xx && lines > 1.0;
            let weight = weight_of(if is_grave { Gravity::Error } else { Gravity::Concern });
            let describe = |history: &CountHistory| {
                Finding::of(Topic::Trouble(trouble), lines, history.mean(now))
            };
            let history = self.statuses.entry(trouble).or_default();
            history.observe(lines as u32, weight, now, describe).into_iter().for_each(&mut find);
        }
    }

    /// What the model should make of a feature that has this `value`.
    pub(super) fn view_of(&self, feature: &str, value: f64, usual: Usual) -> View {
        let Some(Aggregate { field, trouble, .. }) = Aggregate::from_name(feature) else {
            return View::Whole;
        };
        let has_kinds = self.kinds.len() > 0;
        let is_bursty = usual.spread > LOGS.bursty_spread * usual.centre;
        let is_occasional = || {
            2.0 * f64::from(self.kinds.occasional_lines()) >= usual.spread.max(value - usual.centre)
        };
        let is_counted = trouble.is_some_and(|trouble| self.statuses.contains_key(&trouble));
        match field {
            _ if !self.now.is_judged => View::Whole,
            Some(field)
                if self.now.chooses_features
                    && (has_kinds || !self.statuses.is_empty())
                    && holds_codes(&field) =>
            {
                View::Nothing
            }
            None if is_bursty && (has_kinds || is_counted) || has_kinds && is_occasional() => {
                View::Falls
            }
            _ => View::Whole,
        }
    }

    /// Ends the bucket that was last observed, which had these `findings`.
    pub(super) fn learn(&mut self, digest: Option<&Digest>, findings: &[Finding]) {
        self.now.age = self.now.age.saturating_add(1);
        if !self.now.is_learnt {
            return;
        }
        // Even the start of an incident must not make its culprit look usual.
        if score_of(findings) <= Some(USUAL_THRESHOLD / 2.0) {
            digest.inspect(|digest| self.shares.learn(digest));
        }
        self.now.buckets += 1.0;
        if self.now.buckets >= LOGS.remembered_buckets {
            self.now.buckets /= 2.0;
            self.kinds.halve(&self.now);
            self.shares.halve();
            self.groups.follow(&self.shares);
            let counts = self.statuses.values_mut().chain(self.groups.counts());
            counts.for_each(|count| count.halve(&self.now));
        }
    }

    /// Takes it as normal that the heartbeats which are missing now have stopped.
    pub(super) fn accept_stops(&mut self) {
        self.kinds.accept_stops(&self.now);
    }

    /// Takes the present counts as common ones.
    pub(super) fn accept_bursts(&mut self) {
        self.kinds.accept_bursts(&self.now);
        let counts = self.statuses.values_mut().chain(self.groups.counts());
        counts.for_each(|count| count.accept(self.now.buckets));
    }

    /// Called before the history is saved.
    pub(super) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        self.kinds.redact_buffered_text(redactor);
        self.groups.counts().for_each(|count| count.redact_buffered_text(redactor));
        self.has_buffered_text = false;
    }

    /// Redacts the text that was stored under other rules.
    pub(super) fn apply_new_redaction(&mut self, redactor: &Redactor) -> Vec<TemplateChange> {
        self.redact_buffered_text(redactor);
        self.groups.counts().for_each(|count| count.apply_new_redaction(redactor));
        self.kinds.apply_new_redaction(redactor)
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + KIND_BYTES * self.kinds.len() + VALUE_BYTES * self.shares.len()
    }
}
