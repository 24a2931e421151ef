//! The second half of a record's way through its key: it is judged, and then learnt.

use std::collections::HashSet;

use super::excuses::{self, Excused};
use super::run::Prepared;
use super::{Account, Key, KeyView, Observer, Verdict};
use crate::detect::accepted::Pattern;
use crate::detect::alert::{
    Alert, Course, Judge, Modelled, Ruling, Scored, Signal, Turn, report_reasons,
};
use crate::detect::finding::{Finding, Topic};
use crate::detect::fleet::{Firing, Fleet, Likeness, Peers};
use crate::detect::logs::{Arrival, View};
use crate::detect::rhythm::{Departure, Lesson};
use crate::detect::score::Score;
use crate::detect::tuning::{LOGS, USUAL_THRESHOLD, calm_below};
use crate::parse::{Schema, Values};

/// Buffers that all keys share, so that judging does not allocate.
#[derive(Default)]
pub(in crate::detect) struct RecordScratch {
    excuses: excuses::Buffers,
    findings: Vec<Finding>,
    judge: Judge,
    /// One record's values, or some of them.
    values: Vec<f64>,
    /// The features that a warning has called vanished.
    reported: HashSet<String>,
}

/// How a record was judged.
#[derive(Default)]
struct Outcome {
    /// The model's own score, less what the rhythm explains.
    own: Option<f64>,
    is_silent: bool,
    turn: Option<Turn>,
    account: Account,
}

impl Key {
    /// Judges and learns its next record. Returns whether that had an alert.
    #[inline]
    pub(in crate::detect) fn process(
        &mut self,
        next: &Prepared<'_>,
        fleet: &mut Fleet,
        scratch: &mut RecordScratch,
        observer: &mut impl Observer,
    ) -> bool {
        let Prepared { seq, schema, ref record, settings, .. } = *next;
        let account = if settings.has_context()
            && fleet.successors.observe(&mut self.presence, record, (seq, self.age))
        {
            scratch.findings.clear();
            self.retire(next, observer)
        } else {
            let outcome = self.judge(next, fleet, scratch, observer);
            self.learn(next, &outcome, scratch, observer);
            outcome.account
        };
        self.update_liveness(seq, record);
        (self.age, self.last_seq, self.last_nanos) = (self.age + 1, seq, next.nanos());
        let has_alert = account.ruling.transition().is_some();
        if observer.is_watching() || next.is_last {
            self.latest.note(account, &scratch.findings, record.values);
        }
        if observer.is_watching() {
            observer.watch(KeyView { key: self, schema, settings }, record, &scratch.findings);
        }
        has_alert
    }

    /// Whether it is muted at its next record, which has this time.
    pub(in crate::detect) fn is_muted_at(&mut self, nanos: Option<i64>) -> bool {
        self.mute.take_if(|mute| !mute.covers(nanos));
        self.mute.is_some()
    }

    /// An empty bucket of a key that has been replaced is nothing strange, and teaches nothing.
    fn retire(&mut self, next: &Prepared<'_>, observer: &mut impl Observer) -> Account {
        let Prepared { seq, schema, record, settings, .. } = *next;
        let score = next.own.map(|_| 0.0);
        let signal = Signal { course: Some(Course::Replaced), ..Signal::from(0.0) };
        let (generation, age) = (self.learner.generation, self.age);
        let unscored = Verdict::unscored(seq, schema, record, settings);
        let signal_if_scored = score.map(|_| signal);
        observer.verdict(&Verdict { score, signal: signal_if_scored, generation, age, ..unscored });
        self.excursions.close();
        let ruling = self.episode.observe(signal, age, &next.settings.alerts);
        if let Some(transition) = ruling.transition() {
            observer.alert(Alert { score, ..self.episode.alert(transition, (seq, &record), 0) });
        }
        Account { score, ruling, ..Account::default() }
    }

    /// Tells the `observer` what a record comes to.
    #[inline]
    fn judge(
        &mut self,
        next: &Prepared<'_>,
        fleet: &mut Fleet,
        RecordScratch { excuses, findings, judge, .. }: &mut RecordScratch,
        observer: &mut impl Observer,
    ) -> Outcome {
        let Prepared { seq, schema, ref record, ref sample, is_muted, settings, .. } = *next;
        let age = self.age;
        let excused = self.excuse_and_score(next, excuses);
        let departure = excused.as_ref().and_then(|it| Some((it.departure?, it.score)));
        self.find(next, departure, fleet, findings);
        let accepted = self.excuse_findings(next, findings);

        let generation = if settings.loaded.is_some() { 1 } else { self.learner.generation };
        let unscored =
            Verdict { generation, age, ..Verdict::unscored(seq, schema, *record, settings) };
        if excused.is_none() && !findings.iter().any(Finding::is_of_peers) {
            observer.verdict(&unscored);
            return Outcome::default();
        }
        let model = settings.model_of(&self.learner);
        let modelled = model.zip(excused.as_ref()).map(|(model, excused)| Modelled {
            model,
            sample: excused.sample.as_ref().unwrap_or(sample),
            values: &sample.values,
            season: &self.season,
            rhythm: (next.has_rhythm() && age >= settings.history_needed()).then_some(&self.rhythm),
            own: excused.own[2],
            score: excused.score,
        });
        let (places, log) = (self.columns.places(), self.log.as_deref());
        let redactor = &settings.redactor;
        let scored = Scored {
            seq,
            age,
            schema,
            record,
            places,
            log,
            findings,
            modelled,
            is_muted,
            redactor,
        };
        let (policy, hold) = (&settings.alerts, settings.learning.hold);
        let decision = judge.decide(&scored, &mut self.episode, &mut self.excursions, policy, hold);
        let (score, outlier, why) = (Some(decision.score), decision.outlier, decision.why);
        observer.verdict(&Verdict {
            score,
            signal: Some(decision.signal),
            outlier,
            why,
            ..unscored
        });

        if let Some(mut alert) = decision.alert {
            if alert.is_firing() {
                self.episode.incident = Some(fleet.incidents.join(&self.firing(&alert)));
                alert.incident = self.episode.incident;
                self.accepted.latest = Pattern::default();
            }
            observer.alert(*alert);
        }
        if outlier && self.episode.is_firing() {
            self.note_pattern(next, why, findings);
        }

        let accepted = excused.as_ref().map_or(accepted, |it| it.accepted.max(accepted));
        let ruling = match decision.ruling {
            Ruling::Threshold if accepted > policy.threshold.max(0.0) => Ruling::Accepted,
            ruling => ruling,
        };
        let mut account = Account { score, ruling, ..Account::default() };
        if outlier && **schema == Schema::Words {
            let reasons = report_reasons(why, schema, record.line, redactor);
            account.words = reasons.into_iter().map(|reason| reason.feature).collect();
        }
        let Some(Excused { own, score, is_silent, .. }) = excused else {
            return Outcome { account, ..Outcome::default() };
        };
        (account.own, account.terms) = (own.map(|own| own as f32), score.terms);
        account.of_model = decision.of_model as f32;
        account.of_silence = score.of_silence.map(|it| it as f32);
        Outcome { own: Some(own[1]), is_silent, turn: decision.turn, account }
    }

    /// Replaces `findings` with the evidence beside the model's, strongest first.
    #[inline]
    fn find(
        &mut self,
        next: &Prepared<'_>,
        departure: Option<(Departure, Score)>,
        fleet: &mut Fleet,
        findings: &mut Vec<Finding>,
    ) {
        let Prepared { settings, is_learnt, schema, ref record, .. } = *next;
        findings.clear();
        if record.digest.is_some() && settings.has_context() {
            self.log.get_or_insert_default();
        }
        if let Some(log) = &mut self.log {
            let (history_needed, hold) = (settings.history_needed(), settings.learning.hold);
            let arrival = Arrival {
                record,
                schema,
                is_learnt,
                history_needed,
                hold,
                redactor: &settings.redactor,
            };
            log.observe(arrival, &settings.logs, findings);
        }
        let Values::Dense(values) = record.values else { return };
        if let Some((Departure { feature, expected, .. }, Score { of_season, .. })) = departure
            && of_season >= LOGS.least_finding.into()
            && let Some(model) = self.learner.model()
        {
            let (place, usual) = (self.columns.place(feature), model.profile.features[feature]);
            let (name, value) = (&schema.names()[place], values[place]);
            let view = self.log.as_ref().map_or(View::Whole, |log| log.view_of(name, value, usual));
            if view.shows(value - expected.centre) {
                let topic = Topic::Season { feature: name.clone() };
                findings.push(Finding::of_feature(topic, value, expected, of_season));
            }
        }
        if settings.has_peers && !record.is_empty {
            let peers = fleet.peers.get_or_insert_with(|| Box::new(Peers::new(values.len())));
            let (key, record) = ((&*self.name, &mut self.standing), (schema.names(), values));
            let finding = peers.observe(key, record, is_learnt, settings);
            // During warm-up it is all that there is to report.
            findings
                .extend(finding.filter(|it| it.score >= LOGS.least_finding || next.own.is_none()));
        }
        findings.sort_by(|a, b| b.score.total_cmp(&a.score));
    }

    fn firing(&self, alert: &Alert) -> Firing {
        let (place, before) = match alert.nanos() {
            Some(nanos) => (nanos, self.last_nanos.unwrap_or(nanos)),
            None => (alert.seq as i64, self.last_seq as i64),
        };
        let reasons = alert.why.iter().map(|it| (&it.feature, it.value - it.usual, it.share));
        Firing {
            seq: alert.seq,
            place,
            step: place.abs_diff(before),
            is_timed: alert.nanos().is_some(),
            likeness: Likeness::of(reasons),
            previous: self.episode.incident,
        }
    }

    #[inline]
    fn learn(
        &mut self,
        next: &Prepared<'_>,
        outcome: &Outcome,
        RecordScratch { findings, values: others, reported, .. }: &mut RecordScratch,
        observer: &mut impl Observer,
    ) {
        let Prepared { settings, is_learnt, schema, ref record, ref sample, .. } = *next;
        if let Values::Dense(values) = record.values
            && !record.is_empty
        {
            self.columns.note_absent(&sample.values, |place| {
                let name = &schema.names()[place];
                if next.own.is_some() && reported.insert(name.clone()) {
                    observer.warning(&vanished(name, &self.name));
                }
            });
            if is_learnt {
                self.columns.note_newcomers(values, others);
            }
        }
        if let Some(log) = &mut self.log {
            log.learn(record.digest.map(|digest| &**digest), findings);
        }
        let rules = &settings.learning;
        match outcome.turn {
            Some(Turn::Began) => self.learner.mark(),
            Some(Turn::Recovered) => self.learner.retract(rules),
            Some(Turn::Settled) => self.rhythm.settle(),
            Some(Turn::Passed) | None => {}
        }
        if let Some(Turn::Recovered | Turn::Settled) = outcome.turn {
            self.scores.calm_down();
        }
        if settings.loaded.is_some() || !is_learnt {
            return;
        }
        if next.has_rhythm() {
            let score = outcome.account.score.unwrap_or(0.0);
            let is_dead = outcome.is_silent && outcome.account.ruling == Ruling::Accepted;
            let may_page = score > USUAL_THRESHOLD && self.age >= settings.history_needed();
            let lesson = Lesson {
                is_calm: score <= calm_below(USUAL_THRESHOLD) && !is_dead,
                is_troubled: may_page || is_dead || self.excursions.is_unsettled(),
                memory: rules.horizon.max(rules.window as u64),
            };
            let profile = self.learner.model().map(|model| &*model.profile);
            self.rhythm.learn(sample, profile, lesson);
        }
        // However long a key is dead, that does not become normal.
        let is_blank = record.is_empty && sample.values.iter().all(|value| value.is_nan());
        if !outcome.is_silent && !is_blank {
            self.learner.learn(sample, outcome.own, rules);
        }
    }
}

fn vanished(feature: &str, key: &str) -> String {
    let of_key = if key.is_empty() { String::new() } else { format!(" for `{key}`") };
    format!(
        "the feature `{feature}` has stopped coming{of_key}; the others are still scored, and `oddwatch status` lists it until it returns"
    )
}
