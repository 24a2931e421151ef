//! What an operator has accepted, so that the same does not page again and anything more does.
//!
//! Teaching the model would promise neither: a few rows are strays in its window, and many widen
//! it until worse goes unseen. So each episode leaves a [`Pattern`] of how far each thing went. Once
//! that is accepted, whatever stays within it is taken out of a record before it is scored.

mod pattern;

use serde::{Deserialize, Serialize};

use self::pattern::Extent;
pub(super) use self::pattern::{Features, Pattern};
use super::finding::{Finding, TemplateChange};
use super::logs::Culprit;
use super::samples::Sample;
use super::tuning::ALERTS;

const MOST_PATTERNS: usize = 8;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Accepted {
    /// Of the key's latest episode, until that is accepted.
    pub latest: Pattern,
    /// Oldest first.
    patterns: Vec<(Age, Pattern)>,
    /// The key's count of records before which a leap back is taken for the end of a pattern.
    ends_by: u64,
}

/// A key's count of records, and its event time.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Age {
    pub records: u64,
    pub nanos: Option<i64>,
}

impl Accepted {
    /// Accepts the pattern of the latest episode. Returns false if there is none left to accept.
    pub(super) fn accept_latest(&mut self, now: Age) -> bool {
        if self.latest.is_empty() {
            return false;
        }
        self.patterns.drain(..self.patterns.len().saturating_sub(MOST_PATTERNS - 1));
        self.patterns.push((now, std::mem::take(&mut self.latest)));
        true
    }

    /// Notes that a key of this `age` is in a pattern, or that it `is_ending`.
    pub(super) fn meet(&mut self, age: u64, is_ending: bool) {
        self.ends_by = match is_ending {
            true => self.ends_by.min(age.saturating_add(ALERTS.accepted_ending)),
            false => age.saturating_add(ALERTS.accepted_length),
        };
    }

    pub(super) fn rename_template(&mut self, change: &TemplateChange) {
        let patterns = self.patterns.iter_mut().map(|(_, pattern)| pattern);
        patterns.chain([&mut self.latest]).for_each(|pattern| pattern.rename_template(change));
    }

    pub(super) fn may_end(&self, age: u64) -> bool {
        age < self.ends_by
    }

    /// The patterns that hold `now`, if there are any.
    #[inline]
    pub(super) fn in_force(&self, now: Age) -> Option<InForce<'_>> {
        let has_lapsed = |(then, _): &&(Age, Pattern)| match now.nanos.zip(then.nanos) {
            Some((now, then)) => now.saturating_sub(then) > ALERTS.accepted_time,
            None => now.records.saturating_sub(then.records) > ALERTS.accepted_records,
        };
        let patterns = &self.patterns[self.patterns.iter().take_while(has_lapsed).count()..];
        (!patterns.is_empty()).then_some(InForce(patterns))
    }
}

#[derive(Clone, Copy)]
pub(super) struct InForce<'a>(&'a [(Age, Pattern)]);

impl InForce<'_> {
    fn of_feature(&self, id: u32) -> impl Iterator<Item = &Extent> + Clone {
        self.0.iter().filter_map(move |(_, pattern)| pattern.feature(id))
    }

    /// The positions of the features that the patterns have.
    pub(super) fn positions(self, features: Features<'_>) -> impl Iterator<Item = usize> {
        let is_known = move |&at: &usize| self.of_feature(features.id(at)).next().is_some();
        (0..features.sample.values.len()).filter(is_known)
    }

    /// The `judged` dense sample, less what is accepted of the `features`; `None` if nothing is. A
    /// leap against a pattern's direction counts, unless it `may_end` now.
    pub(super) fn excuse<'a>(
        self,
        (features, judged): (Features<'_>, &Sample<'_>),
        may_end: bool,
        (values, changes): &'a mut (Vec<f64>, Vec<f32>),
    ) -> Option<Sample<'a>> {
        judged.values[..].clone_into(values);
        judged.changes[..].clone_into(changes);
        let mut any = false;
        for position in self.positions(features) {
            let mut extents = self.of_feature(features.id(position));
            let is_within = extents.clone().any(|it| it.holds(features.sample.values[position]));
            // Missing means usual.
            if is_within {
                (values[position], any) = (f64::NAN, true);
            }
            let covers = |extent: &Extent, change: f64| {
                change.abs() <= extent.leap.abs()
                    && (is_within || change * extent.leap > 0.0 || may_end)
            };
            if let Some(change) = changes.get_mut(position)
                && extents.any(|extent| covers(extent, f64::from(*change)))
            {
                (*change, any) = (f32::NAN, true);
            }
        }
        any.then(|| Sample::new(crate::parse::Values::Dense(values), changes))
    }

    /// Whether the largest leap of the patterns' dense `features` is one back from them.
    pub(super) fn is_ending(self, features: Features<'_>) -> bool {
        let Features { sample, model, .. } = features;
        let leap =
            |at: usize| Some((at, f64::from(*sample.changes.get(at)?) / model.profile.noise(at)));
        let leaps = self.positions(features).filter_map(leap).filter(|(_, leap)| !leap.is_nan());
        leaps.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).is_some_and(|(at, leap)| {
            self.of_feature(features.id(at))
                .all(|it| it.leap * leap < 0.0 && !it.holds(sample.values[at]))
        })
    }

    /// Whether a sparse record has any of the patterns' words or indices, and nothing else that is rare.
    pub(super) fn covers_all(self, features: Features<'_>) -> bool {
        let values = &features.sample.values;
        let is_within = |at: usize| self.of_feature(features.id(at)).any(|it| it.holds(values[at]));
        (0..values.len()).any(is_within)
            && (0..values.len()).all(|at| is_within(at) || !features.is_far(at))
    }

    pub(super) fn covers(self, finding: &Finding, culprits: &[Culprit]) -> bool {
        self.0.iter().any(|(_, pattern)| pattern.covers(finding, culprits))
    }

    pub(super) fn covers_silence(self, empty_buckets: u64) -> bool {
        self.0.iter().any(|(_, pattern)| pattern.covers_silence(empty_buckets))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::finding::Topic;
    use crate::parse::DAY;
    use crate::parse::Trouble;

    fn errors(count: f32) -> Finding {
        Finding::of(Topic::Trouble(Trouble::Status5xx), count, 0.2)
    }

    fn on_day(day: i64) -> Age {
        Age { records: 0, nanos: Some(day * DAY) }
    }

    #[test]
    fn a_pattern_covers_what_is_no_worse_until_it_lapses() {
        let mut accepted = Accepted::default();
        accepted.latest.note_finding(&errors(30.0), &[]);
        accepted.latest.note_silence(10);
        assert!(accepted.in_force(on_day(0)).is_none());
        assert_eq!([(); 2].map(|()| accepted.accept_latest(on_day(0))), [true, false]);

        let in_force = accepted.in_force(on_day(20)).unwrap();
        let covered = [3.0, 40.0, 60.0].map(|count| in_force.covers(&errors(count), &[]));
        assert_eq!(covered, [true, true, false]);
        assert!(!in_force.covers(&Finding::of(Topic::Trouble(Trouble::Status4xx), 30.0, 0.2), &[]));
        assert_eq!([12, 20].map(|buckets| in_force.covers_silence(buckets)), [true, false]);
        assert!(accepted.in_force(on_day(30)).is_none());
    }
}
