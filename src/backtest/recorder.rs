//! Writes down what the engine says.

use std::collections::{HashMap, VecDeque};

use super::baseline::RobustZ;
use super::history::Life;
use super::{History, Page, Span, Track};
use crate::detect::{Alert, Likeness, Observer, Settings, Signal, Transition, Verdict};
use crate::parse::Values;

/// A cause's trail has this many records up to the firing one, and this many after it.
const TRAIL_BEFORE: usize = 48;
const TRAIL_AFTER: usize = 48;

/// A threshold that is far too low must not fill the memory with trails.
const MOST_TRAILED_PAGES: usize = 20_000;

/// What to keep beside the scores and the pages.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub labels: bool,
    pub trails: bool,
}

pub(crate) struct Recorder {
    settings: Settings,
    wanted: Wanted,
    history: History,
    /// Parallel to the tracks.
    watches: Vec<Watch>,
    indices: HashMap<String, usize>,
    latest_index: usize,
    /// The time of the latest record that had one.
    time: Option<i64>,
    has_seen_label: bool,
    /// Whether a label below zero has come, which makes that the mark of an incident.
    has_signed_labels: bool,
    /// The engine's, until they are taken.
    pub warnings: Vec<String>,
}

/// What a key needs only while records are coming.
#[derive(Default)]
struct Watch {
    open_page: Option<usize>,
    /// The pages whose trails are still growing.
    trailing: Vec<usize>,
    /// The values of the latest records, one record after another.
    recent: VecDeque<f64>,
    width: usize,
    baseline: RobustZ,
}

impl Recorder {
    pub(crate) fn new(settings: &Settings, wanted: Wanted) -> Self {
        let history = History {
            records: 0,
            scored: 0,
            outliers: 0,
            policy: settings.alerts.clone(),
            span: Span::default(),
            tracks: Vec::new(),
            pages: Vec::new(),
        };
        Self {
            settings: settings.clone(),
            wanted,
            history,
            watches: Vec::new(),
            indices: HashMap::new(),
            latest_index: 0,
            time: None,
            has_seen_label: false,
            has_signed_labels: false,
            warnings: Vec::new(),
        }
    }

    pub(crate) fn has_seen_label(&self) -> bool {
        self.has_seen_label
    }

    /// Records and pages so far.
    pub(crate) fn progress(&self) -> (u64, usize) {
        (self.history.records, self.history.pages.len())
    }

    pub(crate) fn finish(self) -> History {
        let mut history = self.history;
        history.span = Span::of(&history.tracks, self.time.is_some());
        if history.span.is_timed && history.span.length == 0.0 {
            // One time for all the records tells nothing, so each key's are numbered instead.
            for track in &mut history.tracks {
                track.is_timed_text = false;
                track.places.iter_mut().zip(1..).for_each(|(place, number)| *place = number);
            }
            history.span = Span::of(&history.tracks, false);
        }
        for page in &mut history.pages {
            let places = &history.tracks[page.track].places;
            (page.start, page.end) = (places[page.records.start], places[page.records.end - 1]);
        }
        history
    }

    /// `None` for a key that the engine has turned away, of which there may be any number.
    fn index(&mut self, verdict: &Verdict<'_>) -> Option<usize> {
        let (key, tracks) = (verdict.record.key.unwrap_or_default(), &mut self.history.tracks);
        if tracks.get(self.latest_index).is_some_and(|track| track.key == key) {
            return Some(self.latest_index);
        }
        let is_admitted = verdict.age > 0 || verdict.score.is_some();
        self.latest_index = match self.indices.get(key) {
            Some(&index) => index,
            None if !is_admitted && tracks.len() >= self.settings.keys.max_keys => return None,
            None => {
                self.indices.insert(key.to_owned(), tracks.len());
                self.watches.push(Watch::default());
                tracks.push(Track { key: key.to_owned(), ..Track::default() });
                tracks.len() - 1
            }
        };
        Some(self.latest_index)
    }

    /// Labels come as 1 for an incident and 0 for none, or as `predict` and LIBSVM write them.
    fn is_incident(&mut self, label: Option<f64>) -> bool {
        let Some(label) = label else { return false };
        self.has_seen_label = true;
        if label < 0.0 && !std::mem::replace(&mut self.has_signed_labels, true) {
            self.history.tracks.iter_mut().for_each(|track| track.labels.fill(false));
        }
        if self.has_signed_labels { label < 0.0 } else { label > 0.0 }
    }

    /// A record without a time takes that of the one before it, or else of the first to have one.
    fn place(&mut self, verdict: &Verdict<'_>) -> i64 {
        if let Some(nanos) = verdict.record.time.and_then(|time| time.nanos)
            && self.time.replace(nanos).is_none()
        {
            self.history.tracks.iter_mut().for_each(|track| track.places.fill(nanos));
        }
        self.time.unwrap_or(verdict.seq as i64)
    }
}

impl Observer for Recorder {
    fn verdict(&mut self, verdict: &Verdict<'_>) {
        self.history.records += 1;
        self.history.scored += u64::from(verdict.score.is_some());
        self.history.outliers += u64::from(verdict.outlier);
        let is_incident = self.is_incident(verdict.record.label);
        let place = self.place(verdict);
        let Some(index) = self.index(verdict) else { return };
        let History { tracks, pages, policy, .. } = &mut self.history;
        let (track, watch) = (&mut tracks[index], &mut self.watches[index]);

        let score = verdict.score.unwrap_or(f64::NEG_INFINITY);
        if verdict.score.is_some() {
            prolong_life(track, verdict.age);
        }
        if let Some(signal) = verdict.signal {
            let is_plain = Signal { line_time: None, ..signal } == Signal::from(signal.score);
            track.signals.extend((!is_plain).then_some((track.scores.len(), signal)));
            track.is_timed_text |= signal.line_time.is_some();
        }
        if verdict.outlier {
            let (schema, line) = (verdict.schema, verdict.record.line);
            let why =
                verdict.why.iter().map(|it| (it.name(schema, line), it.value - it.usual, it.share));
            track.likenesses.push((track.scores.len(), Likeness::of(why)));
        }
        track.empty_records.extend(verdict.record.is_empty.then_some(track.scores.len()));
        track.places.push(place);
        track.scores.push(score);
        if !policy.rules.is_empty() {
            track.alert_scores.push(verdict.signal.map_or(score, |signal| signal.score));
        }
        if let Some(page) = watch.open_page.map(|page| &mut pages[page]) {
            (page.records.end, page.peak) = (track.scores.len(), page.peak.max(score));
        }
        if self.wanted.labels {
            track.labels.push(is_incident);
        }
        let Values::Dense(values) = verdict.record.values else { return };
        if self.wanted.labels {
            track.baseline.push(watch.baseline.score(values, &self.settings.learning) as f32);
        }
        if self.wanted.trails {
            watch.extend_trails(values, pages);
        }
    }

    fn alert(&mut self, alert: Alert) {
        let Some(&index) = self.indices.get(alert.key.as_deref().unwrap_or_default()) else {
            return;
        };
        let (watch, pages) = (&mut self.watches[index], &mut self.history.pages);
        if alert.transition == Transition::Resolved {
            if let Some(page) = watch.open_page.take() {
                pages[page].resolution = Some(alert);
            }
            return;
        }
        let scores = &self.history.tracks[index].scores;
        let mut page = Page::fired(alert, index, scores.len() - 1);
        let deciding = scores.iter().rev().take(self.history.policy.among as usize);
        page.peak = deciding.copied().fold(page.peak, f64::max);
        if !watch.recent.is_empty() && pages.len() < MOST_TRAILED_PAGES {
            for cause in &mut page.causes {
                let Some(position) = cause.reason.position else { continue };
                cause.trail.extend(watch.recent.iter().skip(position).step_by(watch.width));
                cause.lead = cause.trail.len().saturating_sub(1);
            }
            watch.trailing.push(pages.len());
        }
        watch.open_page = Some(pages.len());
        pages.push(page);
    }

    fn warning(&mut self, message: &str) {
        self.warnings.push(message.to_owned());
    }
}

/// Notes that the track's next record is scored, after `age` others that the engine knows of.
fn prolong_life(track: &mut Track, age: u64) {
    let next = track.scores.len();
    match track.lives.last_mut() {
        Some(life) if life.records.end == next && life.age + life.records.len() as u64 == age => {
            life.records.end += 1;
        }
        _ => track.lives.push(Life { records: next..next + 1, age }),
    }
}

impl Watch {
    fn extend_trails(&mut self, values: &[f64], pages: &mut [Page]) {
        if values.len() != self.width {
            self.width = values.len();
            self.recent.clear();
            self.trailing.clear();
        }
        if self.recent.len() == TRAIL_BEFORE * self.width {
            self.recent.drain(..self.width);
        }
        self.recent.extend(values);
        self.trailing.retain(|&page| {
            let mut is_growing = false;
            for cause in &mut pages[page].causes {
                let Some(position) = cause.reason.position else { continue };
                cause.trail.push(values[position]);
                is_growing |= cause.trail.len() <= cause.lead + TRAIL_AFTER;
            }
            is_growing
        });
    }
}
