//! Grading a history against its labels. There is no point adjustment: every record is ranked by
//! its own score, however well the rest of its incident did.

use serde::Serialize;

use super::baseline::median;
use super::{History, Track};
use crate::fit::Ranking;

/// The baseline does as well if its average precision is no more than this much lower.
const NEGLIGIBLE: f64 = 0.01;

#[derive(Default, Serialize)]
pub(crate) struct Grades {
    pub field: String,
    /// Over the scored records; `None` unless they are of both kinds.
    #[serde(flatten)]
    pub ranking: Option<Ranking>,
    /// Runs of labelled records of one key, except those that got no score at all.
    pub incidents: usize,
    pub incidents_unscored: usize,
    /// The incidents with an outlier while an alert was open.
    pub caught: usize,
    /// The incidents with an outlier, alert or not.
    pub flagged: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_records: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_seconds: Option<Delay>,
    pub false_alerts: usize,
    /// How a robust z-score ranks the records; `None` for sparse input, or with no ranking.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub robust_z: Option<Baseline>,
}

/// From the start of each incident that was caught until it was.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Delay {
    pub median: f64,
    pub max: f64,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Baseline {
    #[serde(flatten)]
    pub ranking: Ranking,
    pub does_as_well: bool,
}

impl Grades {
    /// Also tells each page whether it was true.
    pub(crate) fn of(history: &mut History, field: String) -> Self {
        let ranking = rank(history, |track, record| track.scores.get(record).copied());
        let baseline = rank(history, |track, record| Some((*track.baseline.get(record)?).into()));
        let robust_z = baseline.zip(ranking).map(|(ranking, ours)| Baseline {
            ranking,
            does_as_well: ranking.average_precision >= ours.average_precision - NEGLIGIBLE,
        });
        let mut grades = Self { field, ranking, robust_z, ..Self::default() };

        let is_outlier =
            |track: &Track, record: usize| track.alert_scores()[record] > history.policy.threshold;
        let mut is_open: Vec<_> =
            history.tracks.iter().map(|track| vec![false; track.scores.len()]).collect();
        for page in &mut history.pages {
            let track = &history.tracks[page.track];
            let is_true = page
                .records
                .clone()
                .any(|record| track.labels[record] && is_outlier(track, record));
            is_open[page.track][page.records.clone()].fill(true);
            grades.false_alerts += usize::from(!is_true);
            page.is_true = Some(is_true);
        }

        let (mut records, mut seconds) = (Vec::new(), Vec::new());
        for (track, is_open) in history.tracks.iter().zip(&is_open) {
            for incident in track.labelled_runs() {
                if !track.scores[incident.clone()].iter().any(|score| score.is_finite()) {
                    grades.incidents_unscored += 1;
                    continue;
                }
                let mut outliers =
                    incident.clone().filter(|&record| is_outlier(track, record)).peekable();
                grades.incidents += 1;
                grades.flagged += usize::from(outliers.peek().is_some());
                if let Some(catch) = outliers.find(|&record| is_open[record]) {
                    records.push((catch - incident.start) as f64);
                    let nanos = track.places[catch].saturating_sub(track.places[incident.start]);
                    seconds.push(nanos.max(0) as f64 / 1e9);
                }
            }
        }
        grades.caught = records.len();
        grades.delay_records = Delay::of(&mut records);
        grades.delay_seconds = Delay::of(&mut seconds).filter(|_| history.span.is_timed);
        grades
    }
}

/// Ranks the records that the engine scored, so that both detectors are judged on the same ones.
fn rank(history: &History, score: impl Fn(&Track, usize) -> Option<f64>) -> Option<Ranking> {
    let mut scored = Vec::new();
    for track in &history.tracks {
        for record in track.lives.iter().flat_map(|life| life.records.clone()) {
            scored.push((score(track, record)?, track.labels[record]));
        }
    }
    Ranking::of(&mut scored)
}

impl Delay {
    fn of(delays: &mut [f64]) -> Option<Self> {
        let max = delays.iter().copied().reduce(f64::max)?;
        Some(Self { median: median(delays), max })
    }
}
