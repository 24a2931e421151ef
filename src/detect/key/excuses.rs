//! A record is scored without what its rhythm explains, and without what an operator has accepted.

use super::Key;
use super::run::Prepared;
use crate::detect::accepted::Features;
use crate::detect::alert::Reason;
use crate::detect::finding::{Finding, score_of};
use crate::detect::logs::Culprit;
use crate::detect::rhythm::{Departure, Signs};
use crate::detect::samples::Sample;
use crate::detect::score::{Moment, Observation, OwnScore, Score};
use crate::detect::tuning::{ALERTS, SCORE, USUAL_THRESHOLD};

/// Scratch space: for each kind of excuse, a sample's values and changes, and its scaled row.
#[derive(Default)]
pub(super) struct Buffers {
    samples: [(Vec<f64>, Vec<f32>); 2],
    rows: [Vec<f32>; 2],
    /// The positions of the features that an accepted pattern has.
    accepted: Vec<usize>,
}

/// What a record comes to, but for its findings.
pub(super) struct Excused<'a> {
    /// `None` if nothing was taken out.
    pub sample: Option<Sample<'a>>,
    /// The model's own score of the record as it came, less its rhythm, and less what is accepted.
    pub own: [f64; 3],
    pub score: Score,
    pub departure: Option<Departure>,
    /// About the score of what is accepted.
    pub accepted: f64,
    /// Whether it is part of a silence that is too long, be that accepted or not.
    pub is_silent: bool,
}

/// Puts an `excused` sample in the place of what is `left`, if the model minds it less.
fn take_if_lower<'a, 'm>(
    excused: Option<Sample<'a>>,
    (left, own): (&mut Option<Sample<'a>>, &mut OwnScore<'m>),
    row: &'m mut Vec<f32>,
) {
    if let Some(excused) = excused
        && let score = own.model.score(&excused, row)
        && score < own.score
    {
        (*left, *own) = (Some(excused), OwnScore { score, row, ..*own });
    }
}

impl Key {
    /// `None` during warm-up.
    #[inline]
    pub(super) fn excuse_and_score<'a>(
        &mut self,
        next: &Prepared<'_>,
        Buffers { samples: [timely, tolerated], rows: [one, other], accepted: positions }: &'a mut Buffers,
    ) -> Option<Excused<'a>> {
        let Prepared { ref record, ref sample, is_learnt, settings, .. } = *next;
        let rules = &settings.learning;
        if next.has_rhythm() {
            let of_key = (sample.values.len(), self.age);
            self.rhythm.turn_to(next.nanos(), &settings.zone, of_key, settings.finds_season);
        }
        let mut seen = Observation {
            sample,
            moment: Moment { offered: self.learner.offered, nanos: next.nanos().unwrap_or(0) },
            is_empty: record.is_empty,
            is_learnt,
            own: None,
            signs: Signs::default(),
        };
        let Some((model, (raw, row))) = settings.model_of(&self.learner).zip(next.own) else {
            self.scores.score(&seen, settings.has_context(), rules);
            return None;
        };
        let (mut left, mut own) = (None, OwnScore { score: raw, model, row });
        let features =
            Features { sample, model, names: next.schema.names(), places: self.columns.places() };
        let accepted = self.accepted.in_force(self.age_at(next.nanos()));
        positions.clear();
        accepted.inspect(|accepted| positions.extend(accepted.positions(features)));

        if next.has_rhythm() {
            if own.score > SCORE.least_excused {
                let excused = self.rhythm.excuse(sample, &model.profile, timely);
                take_if_lower(excused, (&mut left, &mut own), one);
            }
            seen.signs = self.rhythm.observe(&sample.values, &model.profile, positions);
        }
        let (unexplained, mut is_accepted_silence) = (own.score, false);
        match accepted {
            // An empty bucket is accepted whole or not at all, by how long its silence has lasted.
            Some(accepted) if record.is_empty => {
                is_accepted_silence =
                    self.scores.silence().is_none_or(|before| accepted.covers_silence(before + 1));
                if is_accepted_silence {
                    (own.score, seen.signs) = (own.score.min(0.0), Signs::default());
                }
            }
            Some(accepted) if own.score > 0.0 && next.schema.is_sparse() => {
                own.score = if accepted.covers_all(features) { 0.0 } else { own.score };
            }
            Some(accepted) if own.score > 0.0 => {
                let judged = (features, left.as_ref().unwrap_or(sample));
                let excused = accepted.excuse(judged, self.accepted.may_end(self.age), tolerated);
                take_if_lower(excused, (&mut left, &mut own), other);
                if unexplained - own.score > USUAL_THRESHOLD / 2.0 {
                    let is_ending = accepted.is_ending(features);
                    self.accepted.meet(self.age, is_ending);
                }
            }
            _ => {}
        }

        let departure = seen.signs.departure;
        let seen = Observation { sample: left.as_ref().unwrap_or(sample), own: Some(own), ..seen };
        let mut score = self.scores.score(&seen, settings.has_context(), rules)?;
        let of_model = (unexplained - own.score) * f64::from(score.terms.habit);
        let accepted = if is_accepted_silence { f64::MAX } else { of_model };
        let is_silent = score.is_silent() || is_accepted_silence;
        score.of_silence.take_if(|_| is_accepted_silence);
        let own = [raw, unexplained, own.score];
        Some(Excused { sample: left, own, score, departure, accepted, is_silent })
    }

    /// Takes the accepted ones out of `findings`, and gives their score.
    #[inline]
    pub(super) fn excuse_findings(&self, next: &Prepared<'_>, findings: &mut Vec<Finding>) -> f64 {
        let Some(accepted) = self.accepted.in_force(self.age_at(next.nanos())) else { return 0.0 };
        let covered =
            findings.extract_if(.., |it| accepted.covers(it, &self.culprits_of(it, next)));
        score_of(&Vec::from_iter(covered)).unwrap_or(0.0)
    }

    fn culprits_of(&self, finding: &Finding, next: &Prepared<'_>) -> Vec<Culprit> {
        let log = self.log.as_ref().zip(next.record.digest);
        log.map(|(log, digest)| log.culprits_of(finding, digest, &next.settings.redactor))
            .unwrap_or_default()
    }

    /// Adds an outlier to the pattern of the open episode, for an operator to accept.
    pub(super) fn note_pattern(
        &mut self,
        next: &Prepared<'_>,
        why: &[Reason],
        findings: &[Finding],
    ) {
        for finding in findings {
            let culprits = self.culprits_of(finding, next);
            self.accepted.latest.note_finding(finding, &culprits);
        }
        let (pattern, sample) = (&mut self.accepted.latest, &next.sample);
        if next.record.is_empty {
            pattern.note_silence(self.scores.silence().unwrap_or(0));
        } else if let Some(model) = next.settings.model_of(&self.learner) {
            let (names, places) = (next.schema.names(), self.columns.places());
            let is_blamed = |position: usize| {
                let place = || self.columns.place(position) as u32;
                let feature = sample.indices.get(position).copied().unwrap_or_else(place);
                let mut weighty = why.iter().filter(|it| it.share >= ALERTS.weighty_share);
                weighty.any(|it| it.topic.is_none() && it.feature == feature)
            };
            pattern.note_features(Features { sample, model, names, places }, is_blamed);
        }
    }
}
