//! Every key's scores, in the order that the engine gave them.

use std::ops::Range;

use super::{Incident, Page};
use crate::detect::{AlertPolicy, Likeness, Signal};

pub(crate) struct History {
    pub records: u64,
    pub scored: u64,
    pub outliers: u64,
    pub policy: AlertPolicy,
    pub span: Span,
    /// In order of first appearance.
    pub tracks: Vec<Track>,
    /// In order of firing.
    pub pages: Vec<Page>,
}

/// One key's records, a column for each thing known of them.
#[derive(Default)]
pub(crate) struct Track {
    /// Empty for records that have no key.
    pub key: String,
    /// Unix nanoseconds or, where the records have no time, `seq`.
    pub places: Vec<i64>,
    /// Minus infinity for a record that got no score.
    pub scores: Vec<f64>,
    /// Empty if there are no per-feature rules to make them differ from `scores`.
    pub(super) alert_scores: Vec<f64>,
    /// The few signals that are more than a score and a time, by the numbers of their records.
    pub(super) signals: Vec<(usize, Signal)>,
    /// What the reasons of each outlier were like, by the same.
    pub(super) likenesses: Vec<(usize, Likeness)>,
    /// The numbers of its records that are empty buckets or steps, ascending.
    pub(super) empty_records: Vec<usize>,
    /// Its records are lines of text, and its places their times.
    pub(super) is_timed_text: bool,
    /// With labels: whether each record is part of an incident.
    pub labels: Vec<bool>,
    /// With labels and named features: the robust z-scores.
    pub(super) baseline: Vec<f32>,
    pub(super) lives: Vec<Life>,
}

/// Scored records in a row. A key has several if it was evicted and came back.
pub(super) struct Life {
    pub records: Range<usize>,
    /// How many records the engine had seen of the key before the first of these.
    pub age: u64,
}

impl Track {
    /// The scores that alerts go by.
    pub(super) fn alert_scores(&self) -> &[f64] {
        if self.alert_scores.is_empty() { &self.scores } else { &self.alert_scores }
    }

    /// What its episode went by at a record.
    pub(super) fn signal(&self, record: usize) -> Signal {
        of_record(&self.signals, record).unwrap_or_else(|| Signal {
            line_time: self.is_timed_text.then(|| self.places[record]),
            ..Signal::from(self.alert_scores()[record])
        })
    }

    pub(super) fn is_empty_record(&self, record: usize) -> bool {
        self.empty_records.binary_search(&record).is_ok()
    }

    /// What a record's reasons were like. If it was no outlier, they may have been like any.
    pub(super) fn likeness(&self, record: usize) -> Likeness {
        of_record(&self.likenesses, record).unwrap_or_default()
    }

    /// The highest score, if any record has one.
    pub(crate) fn peak(&self) -> Option<f64> {
        self.scores.iter().copied().reduce(f64::max).filter(|peak| peak.is_finite())
    }

    /// Each record's place and score.
    pub(crate) fn placed_scores(&self) -> impl Iterator<Item = (i64, f64)> {
        self.places.iter().copied().zip(self.scores.iter().copied())
    }

    pub(crate) fn labelled_runs(&self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        self.labels.chunk_by(|a, b| a == b).filter_map(move |run| {
            end += run.len();
            run[0].then_some(end - run.len()..end)
        })
    }
}

fn of_record<T: Copy>(items: &[(usize, T)], record: usize) -> Option<T> {
    items.binary_search_by_key(&record, |&(record, _)| record).ok().map(|at| items[at].1)
}

impl History {
    pub(crate) fn incidents(&self) -> Vec<Incident<'_>> {
        Incident::all(&self.pages)
    }

    pub(crate) fn has_keys(&self) -> bool {
        self.tracks.iter().any(|track| !track.key.is_empty())
    }

    /// The scored records that had data, and whose key was old enough to raise an alert.
    pub(crate) fn alertable(&self) -> u64 {
        let count_alertable = |track: &Track, life: &Life| {
            let too_young_count = self.policy.alert_after.saturating_sub(life.age) as usize;
            life.records
                .clone()
                .skip(too_young_count)
                .filter(|&record| !track.is_empty_record(record))
                .count()
        };
        let counts = self
            .tracks
            .iter()
            .flat_map(|track| track.lives.iter().map(|life| count_alertable(track, life)));
        counts.sum::<usize>() as u64
    }

    /// The incidents in which every alert fired at an empty record.
    pub(crate) fn count_silent_incidents(&self) -> usize {
        let is_silence = |page: &&Page| self.tracks[page.track].is_empty_record(page.records.start);
        self.incidents().iter().filter(|incident| incident.0.iter().all(is_silence)).count()
    }

    /// The share of the scored records at which their key's alert was open.
    pub(crate) fn open_share(&self) -> f64 {
        let open: usize = self.pages.iter().map(|page| page.records.len()).sum();
        open as f64 / self.scored.max(1) as f64
    }

    /// Whether some key's records go far back in time, as when files are given out of order.
    pub(crate) fn is_out_of_order(&self) -> bool {
        let slack = (self.span.length / 10.0) as i64;
        self.tracks.iter().any(|track| {
            let mut reached = i64::MIN;
            let places = track.places.iter().filter(|&&place| self.span.contains(place));
            let behind = places.filter(|&&place| {
                reached = reached.max(place);
                place < reached.saturating_sub(slack)
            });
            behind.count() > 8.max(track.places.len() / 100)
        })
    }
}

/// The places that the records cover.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Span {
    /// Whether places are times.
    pub is_timed: bool,
    pub first: i64,
    pub last: i64,
    /// From `first` until one step after `last`, so that 24 hourly records make a day.
    pub length: f64,
}

impl Span {
    /// Leaves wild times out: one line dated 1970 would stretch a week's budget over decades.
    pub(super) fn of(tracks: &[Track], is_timed: bool) -> Self {
        const SAMPLE: usize = 4096;
        let places = || tracks.iter().flat_map(|track| &track.places).copied();
        let mut sample: Vec<_> = places().step_by(places().count() / SAMPLE + 1).collect();
        sample.sort_unstable();
        let trim = if sample.len() < 8 { 0 } else { sample.len().div_ceil(200) };
        let [low, .., high] = sample[trim..sample.len() - trim] else {
            let only = sample.first().copied().unwrap_or_default();
            return Self { is_timed, first: only, last: only, length: 0.0 };
        };
        let reach = high.abs_diff(low);
        let sane = low.saturating_sub_unsigned(reach)..=high.saturating_add_unsigned(reach);
        let (first, last) = places()
            .filter(|place| sane.contains(place))
            .fold((low, high), |(first, last), place| (first.min(place), last.max(place)));
        let most = tracks.iter().map(|track| track.places.len()).max().unwrap_or(0).max(2) as f64;
        Self { is_timed, first, last, length: last.abs_diff(first) as f64 * most / (most - 1.0) }
    }

    pub(crate) fn between(first: i64, last: i64, is_timed: bool) -> Self {
        Self { is_timed, first, last: last.max(first), length: last.abs_diff(first) as f64 }
    }

    fn contains(&self, place: i64) -> bool {
        (self.first..=self.last).contains(&place)
    }

    /// How far along `place` is, from 0 to 1. A wild one is at the nearer end.
    pub(crate) fn share(&self, place: i64) -> f64 {
        let along = place.clamp(self.first, self.last).abs_diff(self.first);
        along as f64 / self.last.abs_diff(self.first).max(1) as f64
    }

    pub(crate) fn seconds(&self) -> Option<f64> {
        self.is_timed.then_some(self.length / 1e9)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wild_times_do_not_stretch_the_span() {
        for count in [24, 100_000] {
            let mut places: Vec<i64> =
                (1..=count).map(|hour| 1_000_000_000 + 3600 * hour).collect();
            let clean = Span::of(&[Track { places: places.clone(), ..Track::default() }], true);
            assert_eq!(clean.length.round(), 3600.0 * count as f64);

            (places[0], places[9]) = (i64::MIN, i64::MAX);
            let wild = Span::of(&[Track { places, ..Track::default() }], true);
            assert_eq!((wild.first, wild.last), (clean.first + 3600, clean.last));
            assert_eq!((wild.share(i64::MIN), wild.share(i64::MAX)), (0.0, 1.0));
        }
    }
}
