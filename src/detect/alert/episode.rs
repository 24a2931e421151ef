//! From a key's scores to alerts that fire once and resolve once.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Alert, Course, Ending, FeatureRule, Transition};
use crate::detect::tuning::{ALERTS, CALM_RECORDS, USUAL_THRESHOLD, calm_below};
use crate::parse::{Record, Time};

/// Calm records that end an episode even if the time of a log has stood still.
const TIMELESS_CALM: u64 = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AlertPolicy {
    pub threshold: f64,
    /// The outliers that it takes to fire.
    pub outliers: u32,
    /// The latest records among which outliers are counted; at most 64.
    pub among: u32,
    /// Whether one record may be enough to fire.
    pub fires_alone: bool,
    pub resolve_after: u64,
    /// Whether lines of text must also be calm for some time.
    pub resolves_by_time: bool,
    /// The records that a key needs before it may alert.
    pub alert_after: u64,
    pub rules: BTreeMap<String, FeatureRule>,
}

impl Default for AlertPolicy {
    fn default() -> Self {
        Self {
            threshold: USUAL_THRESHOLD,
            outliers: 2,
            among: 3,
            fires_alone: true,
            resolve_after: CALM_RECORDS,
            resolves_by_time: true,
            alert_after: 200,
            rules: BTreeMap::new(),
        }
    }
}

/// What an episode goes by, of one record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Signal {
    /// The score, once the per-feature rules have had their say.
    pub score: f64,
    /// The threshold below which it needs no second outlier.
    pub alone: Option<f64>,
    /// The part of the score that the key's peers give, which needs no history of its own.
    pub of_peers: Option<f64>,
    /// Of the feature behind the key's latest anomaly, while that is followed.
    pub course: Option<Course>,
    /// For a line of text: its time, in Unix nanoseconds.
    pub line_time: Option<i64>,
    pub is_muted: bool,
}

impl From<f64> for Signal {
    fn from(score: f64) -> Self {
        Self { score, alone: None, of_peers: None, course: None, line_time: None, is_muted: false }
    }
}

/// What a record did to its key's alert, or else what held the alert back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ruling {
    /// The key has no model yet.
    #[default]
    WarmUp,
    Threshold,
    /// It is below the threshold only without what an operator has accepted.
    Accepted,
    /// It is below the threshold only without the changes that per-feature rules ignore.
    FeatureRule,
    Replaced,
    Muted,
    /// The key has had too few records.
    History,
    /// Only so many of the latest records are outliers.
    TooFew(u32),
    Fired,
    StayedOpen,
    Resolved,
}

impl Ruling {
    pub(crate) fn transition(self) -> Option<Transition> {
        match self {
            Self::Fired => Some(Transition::Firing),
            Self::Resolved => Some(Transition::Resolved),
            _ => None,
        }
    }
}

/// One key's alert state.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Episode {
    /// One bit for each of the latest records, set for an outlier.
    recent: u64,
    calm_records: u64,
    firing: bool,
    /// The time of the last line of text that was not calm.
    troubled_at: Option<i64>,
    /// The rest is of its latest alert, which may have resolved.
    pub incident: Option<u64>,
    /// The records for which it was open, and how it ended or would now, if that is known.
    length: u64,
    ending: Option<Ending>,
    /// Whether it ends at the first chance, whatever the records say.
    is_closing: bool,
}

impl Episode {
    /// An open alert of which only the `incident` is known.
    pub(crate) fn firing_in(incident: Option<u64>) -> Self {
        Self { firing: true, incident, ..Self::default() }
    }

    pub(crate) fn is_firing(&self) -> bool {
        self.firing
    }

    /// Takes the signal of a record whose key had `age` records before it.
    #[inline]
    pub(crate) fn observe(&mut self, signal: Signal, age: u64, policy: &AlertPolicy) -> Ruling {
        self.recent = self.recent << 1 | u64::from(signal.score > policy.threshold);
        if self.firing {
            if !self.resolves(signal, policy) {
                return Ruling::StayedOpen;
            }
            self.end();
            return Ruling::Resolved;
        }
        self.hindrance(signal, age, policy).unwrap_or_else(|| {
            (self.firing, self.troubled_at) = (true, signal.line_time);
            (self.length, self.ending) = (0, None);
            Ruling::Fired
        })
    }

    /// What keeps it from firing.
    #[inline]
    fn hindrance(&self, signal: Signal, age: u64, policy: &AlertPolicy) -> Option<Ruling> {
        let threshold = Some(policy.threshold);
        let outliers = (self.recent << (u64::BITS - policy.among)).count_ones();
        let is_enough_alone = policy.fires_alone && signal.alone > threshold;
        if signal.course == Some(Course::Replaced) {
            Some(Ruling::Replaced)
        } else if self.recent & 1 == 0 {
            Some(Ruling::Threshold)
        } else if signal.is_muted {
            Some(Ruling::Muted)
        } else if age < policy.alert_after && signal.of_peers <= threshold {
            Some(Ruling::History)
        } else {
            (outliers < policy.outliers && !is_enough_alone).then_some(Ruling::TooFew(outliers))
        }
    }

    fn end(&mut self) {
        (self.recent, self.calm_records, self.firing, self.is_closing) = (0, 0, false, false);
    }

    fn resolves(&mut self, signal: Signal, policy: &AlertPolicy) -> bool {
        let Signal { score, course, line_time, .. } = signal;
        self.length = self.length.saturating_add(1);
        if self.ending != Some(Ending::Accepted) {
            self.ending = course.and_then(Course::ending).or(self.ending);
        }
        if course == Some(Course::Replaced) || self.is_closing {
            return true;
        } else if score > calm_below(policy.threshold) || course == Some(Course::Unsettled) {
            (self.calm_records, self.troubled_at) = (0, line_time);
            // What was known of an earlier part of it no longer says how it ends.
            self.ending.take_if(|ending| *ending != Ending::Accepted);
            return false;
        }
        self.calm_records += 1;
        let is_long_enough =
            match self.troubled_at.zip(line_time).filter(|_| policy.resolves_by_time) {
                Some((then, now)) if then == now => self.calm_records >= TIMELESS_CALM,
                Some((then, now)) => now.abs_diff(then) >= ALERTS.calm_time,
                None => true,
            };
        self.calm_records >= policy.resolve_after && is_long_enough
    }

    /// An operator has said that what is going on is no incident.
    pub(crate) fn accept(&mut self) {
        if self.firing {
            self.ending = Some(Ending::Accepted);
        }
    }

    /// Accepts it, and needs no calm records to end it.
    pub(crate) fn close(&mut self) {
        self.accept();
        self.is_closing = self.firing;
    }

    /// Ends it if it has been closed, and says whether it has.
    pub(crate) fn end_if_closed(&mut self) -> bool {
        self.is_closing.then(|| self.end()).is_some()
    }

    /// The alert, with no score and no reasons, for the `transition` that it has just made. Where
    /// no feature was followed, what outlasted the `hold` is taken to have been learnt.
    pub(crate) fn alert(
        &self,
        transition: Transition,
        (seq, record): (u64, &Record<'_>),
        hold: u64,
    ) -> Alert {
        let bare = Alert::bare(transition, seq, record.key, record.time);
        if transition == Transition::Firing {
            return bare;
        }
        let has_lasted = self.length.saturating_sub(1) >= hold.max(CALM_RECORDS);
        let likely = if has_lasted { Ending::Learnt } else { Ending::Recovered };
        Alert { incident: self.incident, ending: self.ending.or(Some(likely)), ..bare }
    }

    /// An `ending` that no record of its `key` has brought.
    pub(crate) fn ended_by(
        self,
        ending: Ending,
        key: &str,
        (seq, time): (u64, Option<Time<'_>>),
    ) -> Alert {
        let key = Some(key).filter(|name| !name.is_empty());
        let bare = Alert::bare(Transition::Resolved, seq, key, time);
        Alert { incident: self.incident, ending: Some(ending), ..bare }
    }
}

impl Course {
    /// How an episode ends on this course.
    fn ending(self) -> Option<Ending> {
        match self {
            Self::Unsettled => None,
            Self::Settled => Some(Ending::Learnt),
            Self::Back => Some(Ending::Recovered),
            Self::Replaced => Some(Ending::Replaced),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Transition::{Firing, Resolved};
    use super::*;

    fn transitions(scores: &[f64], alert_after: u64) -> Vec<(u64, Transition)> {
        let policy = AlertPolicy { resolve_after: 2, alert_after, ..AlertPolicy::default() };
        let mut episode = Episode::default();
        let observe = |(at, &score)| {
            Some((at, episode.observe(Signal::from(score), at, &policy).transition()?))
        };
        (0..).zip(scores).filter_map(observe).collect()
    }

    #[test]
    fn lone_outliers_do_not_fire() {
        assert_eq!(transitions(&[9.0, 0.0, 0.0, 9.0, 0.0, 0.0, 9.0], 0), []);
    }

    #[test]
    fn hovering_at_the_threshold_is_one_episode() {
        let scores = [9.0, 0.0, 9.0, 6.9, 6.9, 6.9, 9.0, 9.0, 0.0, 0.0, 9.0];
        assert_eq!(transitions(&scores, 0), [(2, Firing), (9, Resolved)]);
    }

    #[test]
    fn a_young_key_waits() {
        assert_eq!(transitions(&[9.0; 6], 4), [(4, Firing)]);
    }
}
