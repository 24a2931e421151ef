//! Whether a scored record is an outlier, why, and what that does to its key's alert.

use super::evidence::{Buffers, Evidence, Scored};
use super::excursion::{Course, Excursions, Step, Turn};
use super::reasons::{Explainer, report_reasons};
use super::{Alert, AlertPolicy, Episode, Reason, Ruling, Severity, Signal, Transition};
use crate::detect::finding::Finding;
use crate::detect::logs::{Blame, Charge};
use crate::detect::tuning::ALERTS;
use crate::parse::Schema;

/// Scratch space, so that judging does not allocate.
#[derive(Default)]
pub(crate) struct Judge {
    explainer: Explainer,
    why: Vec<Reason>,
    buffers: Buffers,
}

pub(in crate::detect) struct Decision<'a> {
    /// The reported score.
    pub score: f64,
    /// The model's part of it, without what the log judges better.
    pub of_model: f64,
    pub outlier: bool,
    /// Empty unless the record is an outlier.
    pub why: &'a [Reason],
    pub signal: Signal,
    pub ruling: Ruling,
    pub turn: Option<Turn>,
    /// If it fires, it is yet to be given its incident.
    pub alert: Option<Box<Alert>>,
}

impl Judge {
    #[inline(always)]
    pub(in crate::detect) fn decide(
        &mut self,
        scored: &Scored<'_>,
        episode: &mut Episode,
        excursions: &mut Excursions,
        policy: &AlertPolicy,
        hold: u64,
    ) -> Decision<'_> {
        let Scored { seq, age, schema, record, .. } = *scored;
        let mut evidence = Evidence::of(scored, &mut self.buffers);
        let (score, of_model) = (evidence.total(), evidence.of_model());
        let outlier = score > policy.threshold;

        let step = scored.modelled.and_then(|modelled| {
            let (values, is_silent) = (modelled.values, modelled.score.is_silent());
            Some(Step { score, values, is_silent, rhythm: modelled.rhythm?, age, hold })
        });
        let (mut course, turn) = step.map_or((None, None), |step| {
            excursions.observe(&step, || {
                evidence.explain(&mut self.explainer, &mut self.why);
                scored.lead(&self.why, &step)
            })
        });
        self.why.clear();
        if outlier {
            evidence.explain(&mut self.explainer, &mut self.why);
        }

        // An alert must stand on the features that the rules do not ignore.
        if !policy.rules.is_empty() {
            if score > policy.threshold.min(0.0) {
                evidence = Evidence::under(&policy.rules, scored, &mut self.buffers);
            }
            let is_ignored = |(feature, change): (usize, f64)| {
                policy.rules.get(&*scored.name(feature as u32)).is_some_and(|it| it.ignores(change))
            };
            course.take_if(|it| {
                *it == Course::Unsettled && excursions.change().is_some_and(is_ignored)
            });
        }
        let time_of_words = record.time.filter(|_| matches!(schema, Schema::Words));
        let signal = Signal {
            score: evidence.total(),
            alone: evidence.alone(),
            of_peers: evidence.of_peers(),
            course,
            line_time: time_of_words.and_then(|time| time.nanos),
            is_muted: scored.is_muted,
        };

        let ruling = match episode.observe(signal, age, policy) {
            Ruling::Threshold if outlier => Ruling::FeatureRule,
            ruling => ruling,
        };
        let alert = ruling.transition().map(|transition| {
            let mut alert = Box::new(episode.alert(transition, (seq, record), hold));
            alert.score = Some(score);
            if transition == Transition::Firing {
                let is_critical =
                    evidence.is_grave() || signal.score >= ALERTS.critical * policy.threshold;
                alert.severity =
                    Some(if is_critical { Severity::Critical } else { Severity::Warning });
                let mut why = Vec::new();
                evidence.explain(&mut self.explainer, &mut why);
                fill_in(&mut alert, &why, evidence.findings, scored);
            }
            alert
        });
        Decision { score, of_model, outlier, why: &self.why, signal, ruling, turn, alert }
    }
}

/// Gives a firing alert its reasons, its culprits and its sample.
fn fill_in(alert: &mut Alert, why: &[Reason], findings: &[Finding], scored: &Scored<'_>) {
    let Scored { schema, record, log, redactor, .. } = *scored;
    alert.why = report_reasons(why, schema, record.line, redactor);
    let charges = alert.why.iter().map(|it| Charge {
        feature: &it.feature,
        topic: it.topic.as_deref(),
        value: it.value,
        usual: it.usual,
    });
    let blame = log.zip(record.digest).map(|(log, digest)| log.blame(charges, digest, redactor));
    let Blame { culprits, sample } = blame.unwrap_or_default();
    (alert.is_about_words, alert.culprits) = (*schema == Schema::Words, culprits);

    let lead = why.first().and_then(|reason| reason.topic.as_ref());
    alert.sample = match findings.iter().find(|it| Some(&it.topic) == lead && !it.is_of_peers()) {
        Some(finding) => finding.to_sample(redactor),
        None => sample.or_else(|| record.sample(redactor)),
    };
}
