//! The one record of a replay that `explain` is asked about.

use std::collections::HashMap;
use std::sync::Arc;

use super::{PastEpisode, Point, When};
use crate::detect::{Alert, Finding, KeyView, Observer, Reading, Verdict};
use crate::parse::{Record, Schema};

/// Watches an engine for each key's last record up to a moment or, without one, for its strangest.
pub(crate) struct Search {
    key: Option<String>,
    when: Option<When>,
    found: HashMap<String, Found>,
    /// Each key's latest.
    episodes: HashMap<String, PastEpisode>,
    /// The first record that was of the right key, but not up to the moment.
    pub first_passed_over: Option<Reading>,
    /// The engine's, until they are taken.
    pub warnings: Vec<String>,
}

pub(crate) struct Found {
    pub schema: Arc<Schema>,
    pub point: Point,
    /// The last that had begun by then.
    pub episode: Option<PastEpisode>,
}

impl Search {
    /// Without a `key` it looks at all.
    pub(crate) fn new(key: Option<String>, when: Option<When>) -> Self {
        let (found, episodes, first_passed_over, warnings) = Default::default();
        Self { key, when, found, episodes, first_passed_over, warnings }
    }

    /// How many keys have a record to offer.
    pub(crate) fn keys(&self) -> usize {
        self.found.len()
    }

    /// The record that was asked for by its number, or else the one with the highest score.
    pub(crate) fn best(&self) -> Option<(&str, &Found)> {
        let rank = |Found { point: Point { reading, .. }, .. }: &Found| {
            (self.when == Some(When::Seq(reading.seq)), reading.account.score, reading.seq)
        };
        let all = self.found.iter().map(|(key, found)| (key.as_str(), found));
        all.reduce(|best, next| if rank(next.1) > rank(best.1) { next } else { best })
    }
}

impl Observer for Search {
    fn verdict(&mut self, _: &Verdict<'_>) {}

    fn alert(&mut self, alert: Alert) {
        let (key, alert) = (alert.key.clone().unwrap_or_default(), Arc::new(alert));
        if alert.is_firing() {
            self.episodes.insert(key, PastEpisode { firing: alert, resolution: None });
            return;
        }
        let of_found = self.found.get_mut(&key).and_then(|found| found.episode.as_mut());
        for episode in self.episodes.get_mut(&key).into_iter().chain(of_found) {
            episode.resolution.get_or_insert_with(|| Arc::clone(&alert));
        }
    }

    fn is_watching(&self) -> bool {
        true
    }

    fn watch(&mut self, key: KeyView<'_>, _: &Record<'_>, _: &[Finding]) {
        let (seq, nanos) = key.moment();
        if self.key.as_ref().is_some_and(|wanted| wanted != key.name()) {
            return;
        } else if self.when.is_some_and(|when| !when.has_reached(seq, nanos)) {
            self.first_passed_over.get_or_insert_with(|| key.reading());
            return;
        }
        let is_better =
            self.found.get(key.name()).is_none_or(|Found { point, .. }| match self.when {
                Some(When::Seq(_)) => true,
                Some(When::Time(_)) if nanos != point.reading.nanos => nanos > point.reading.nanos,
                _ => point.yields_to(key.account()),
            });
        if is_better {
            let (schema, point) = (Arc::clone(key.schema), Point::of(key.reading()));
            let episode = self.episodes.get(key.name()).cloned();
            self.found.insert(key.name().to_owned(), Found { schema, point, episode });
        }
    }

    fn warning(&mut self, message: &str) {
        self.warnings.push(message.to_owned());
    }
}
