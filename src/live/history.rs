//! One key's recent past.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::readings::{Point, Readings, When, place_of};
use crate::detect::{Alert, Ending, Finding, KeyView, Reading, Topic};
use crate::parse::{Record, Redactor, Schema, redact_stored_sample};

/// The newest of each that a key keeps.
const MOST_EPISODES: usize = 8;
const MOST_LINES: usize = 8;
/// Of those, the lines that are no example of a finding.
const MOST_PLAIN_LINES: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KeyHistory {
    /// Empty for records that have no key.
    pub name: String,
    /// Of all its readings.
    pub schema: Arc<Schema>,
    pub latest: Reading,
    readings: Readings,
    /// Oldest first, as are the lines.
    pub episodes: Vec<PastEpisode>,
    pub lines: Vec<SampleLine>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PastEpisode {
    pub firing: Arc<Alert>,
    /// `None` while it is open.
    pub resolution: Option<Arc<Alert>>,
}

/// The line of an outlier.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SampleLine {
    pub seq: u64,
    pub nanos: Option<i64>,
    /// What it is an example of; `None` if it is the record's own line.
    pub finding: Option<Finding>,
    pub text: String,
}

impl PastEpisode {
    pub(crate) fn incident(&self) -> u64 {
        self.firing.incident_number()
    }

    pub(crate) fn is_accepted(&self) -> bool {
        self.resolution.as_ref().is_some_and(|end| end.ending == Some(Ending::Accepted))
    }

    /// The places of its start, and of its end if it has had one.
    pub(crate) fn places(&self) -> (i64, Option<i64>) {
        let place = |alert: &Arc<Alert>| place_of(alert.seq, alert.nanos());
        (place(&self.firing), self.resolution.as_ref().map(place))
    }
}

impl KeyHistory {
    /// One that has only the key's latest record.
    pub(crate) fn of(key: KeyView<'_>) -> Self {
        let (readings, episodes, lines) = Default::default();
        let (name, schema) = (key.name().to_owned(), Arc::clone(key.schema));
        Self { name, schema, latest: key.reading(), readings, episodes, lines }
    }

    /// Oldest first.
    pub(crate) fn points(&self) -> &[Point] {
        &self.readings.points
    }

    /// A copy without the features of its points, which is far quicker to make.
    pub(crate) fn scores_alone(&self) -> Self {
        let (name, schema, latest) = (self.name.clone(), self.schema.clone(), self.latest.clone());
        let (readings, episodes) = (self.readings.scores_alone(), self.episodes.clone());
        Self { name, schema, latest, readings, episodes, lines: Vec::new() }
    }

    /// Where its charts begin.
    pub(crate) fn first_place(&self) -> Option<i64> {
        self.readings.first_place(&self.latest)
    }

    /// The point that has the last record up to a moment.
    pub(crate) fn point_at(&self, when: When) -> Option<Point> {
        let Reading { seq, nanos, .. } = self.latest;
        let point = self.points().iter().rev().find(|it| when.has_reached(it.first.0, it.first.1));
        // Of the records of one instant, the strangest says more than the last.
        let is_instant = point.is_some_and(|it| it.first.1 == nanos && when != When::Seq(seq));
        match point {
            _ if when.has_reached(seq, nanos) && !is_instant => {
                Some(Point::of(self.latest.clone()))
            }
            point => point.cloned(),
        }
    }

    /// The last that had begun by record `seq`.
    pub(crate) fn episode_at(&self, seq: u64) -> Option<&PastEpisode> {
        self.episodes.iter().rev().find(|episode| episode.firing.seq <= seq)
    }

    /// Takes a key's latest record, and keeps to the `most` points.
    pub(super) fn push(
        &mut self,
        key: KeyView<'_>,
        (record, findings): (&Record<'_>, &[Finding]),
        most: usize,
    ) {
        self.adopt(key.schema);
        self.readings.push(key, most);
        if key.account().score > Some(self.latest.threshold) {
            let (seq, nanos) = key.moment();
            let examples = findings.iter().take(MOST_LINES / 2).rev();
            let examples = examples.filter_map(|finding| {
                Some((Some(finding.without_sample()), finding.to_sample(key.redactor())?))
            });
            let own = findings
                .is_empty()
                .then(|| record.sample(key.redactor()))
                .flatten()
                .map(|sample| (None, sample));
            for (finding, text) in examples.chain(own) {
                self.keep_line(SampleLine { seq, nanos, finding, text });
            }
        }
    }

    /// A newer line takes the place of one that shows the same.
    fn keep_line(&mut self, line: SampleLine) {
        let topic = |line: &SampleLine| line.finding.as_ref().map(|it| Topic::feature(&it.topic));
        let subject = topic(&line);
        self.lines
            .retain(|old| old.text != line.text && (subject.is_none() || topic(old) != subject));
        self.lines.push(line);
        let mut plain = (0..self.lines.len()).filter(|&at| self.lines[at].finding.is_none()).rev();
        if let Some(oldest) =
            plain.nth(MOST_PLAIN_LINES).or((self.lines.len() > MOST_LINES).then_some(0))
        {
            self.lines.remove(oldest);
        }
    }

    /// Brings it up to date with what may have changed without a record.
    pub(super) fn refresh(&mut self, key: KeyView<'_>, most: usize) {
        self.adopt(key.schema);
        self.latest = key.reading();
        self.readings.keep_to(most);
    }

    fn adopt(&mut self, schema: &Arc<Schema>) {
        if Arc::ptr_eq(&self.schema, schema) {
            return;
        }
        let places = schema.places_of(&self.schema);
        self.schema = Arc::clone(schema);
        let past = self.readings.points.iter_mut().map(|point| &mut point.reading);
        for reading in past.chain([&mut self.latest]) {
            let moved = reading.features.iter().filter_map(|&(mut feature)| {
                feature.place = (*places.get(feature.place)?)?;
                Some(feature)
            });
            reading.features = moved.collect();
            reading.features.sort_unstable_by_key(|feature| feature.place);
        }
    }

    pub(super) fn note(&mut self, alert: Arc<Alert>) {
        let last = self.episodes.last_mut();
        if !alert.is_firing() {
            last.into_iter().for_each(|it| _ = it.resolution.get_or_insert(Arc::clone(&alert)));
        } else if last.is_none_or(|last| last.firing.seq < alert.seq) {
            self.episodes.drain(..self.episodes.len().saturating_sub(MOST_EPISODES - 1));
            self.episodes.push(PastEpisode { firing: alert, resolution: None });
        }
    }

    /// It is saved a little after the rest of its checkpoint, so this takes it back to where the
    /// engine is: at record `seq`, with this `key`.
    pub(super) fn rewind(&mut self, seq: u64, key: KeyView<'_>) {
        self.readings.points.retain(|point| point.reading.seq <= seq);
        self.lines.retain(|line| line.seq <= seq);
        self.episodes.retain(|episode| episode.firing.seq <= seq);
        if let Some(last) = self.episodes.last_mut().filter(|_| key.is_firing()) {
            last.resolution = None;
        }
    }

    /// Redacts a history that was stored under other rules.
    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        let readings = self.readings.points.iter_mut().map(|point| &mut point.reading);
        for reading in readings.chain([&mut self.latest]) {
            reading.account.apply_new_redaction(redactor);
        }
        for episode in &mut self.episodes {
            Arc::make_mut(&mut episode.firing).apply_new_redaction(redactor);
        }
        for SampleLine { finding, text, .. } in &mut self.lines {
            finding.iter_mut().for_each(|finding| finding.apply_new_redaction(redactor));
            redact_stored_sample(text, redactor);
        }
    }

    /// Whether it has an episode that is open, or that its points still show.
    fn shows_episode(&self) -> bool {
        let first = self.points().first().map_or(0, |point| point.first.0);
        let last = self.episodes.last();
        last.is_some_and(|it| it.resolution.as_ref().is_none_or(|end| end.seq >= first))
    }
}

/// A history that one thread writes and others read. None holds it for longer than a copy takes.
#[derive(Clone)]
pub(crate) struct SharedHistory(Arc<Mutex<KeyHistory>>);

impl SharedHistory {
    pub(super) fn new(history: KeyHistory) -> Self {
        Self(Arc::new(Mutex::new(history)))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, KeyHistory> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Serialize for SharedHistory {
    /// Points are saved only around an episode, so that a calm fleet's checkpoints stay small.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut copy = self.lock().clone();
        if !copy.shows_episode() {
            copy.readings = Readings::default();
        }
        copy.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for SharedHistory {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        KeyHistory::deserialize(deserializer).map(Self::new)
    }
}
