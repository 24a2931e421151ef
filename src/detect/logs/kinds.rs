//! The kinds of message that one key has had.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::count::CountHistory;
use super::heartbeat::{Heartbeat, Stop};
use super::{Change, Finding, Now, Topic, fading, weight_of};
use crate::detect::finding::TemplateChange;
use crate::detect::tuning::LOGS;
use crate::parse::{Gravity, Kind, KindCount, Redactor};

/// Past this, the half that has come least is forgotten.
const MOST_KINDS: usize = 2048;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Kinds {
    /// By id.
    known: BTreeMap<u64, KindHistory>,
    /// The share of recent buckets that brought a new kind: below the level of errors, and from it on.
    turnover: [f32; 2],
    occasional_lines: f32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct KindHistory {
    kind: Kind,
    count: CountHistory,
    heartbeat: Heartbeat,
}

fn is_error(kind: &Kind) -> bool {
    kind.gravity >= Gravity::Error
}

/// From 0 to 1: how much it means that a kind has not come before. It means little where new kinds
/// come all the time, and less on a key's first day, when each daily job is new.
fn novelty(kind: &Kind, turnover: [f32; 2], now: &Now) -> f32 {
    let may_be_job = kind.gravity == Gravity::Plain && now.is_first_day();
    let share = if may_be_job { LOGS.first_day_share } else { 1.0 };
    share * fading(turnover[usize::from(is_error(kind))] / LOGS.common_turnover)
}

impl Kinds {
    /// Takes the `counts` of the next bucket, and gives `find` what is strange about them.
    pub(super) fn observe(
        &mut self,
        counts: &BTreeMap<u64, KindCount>,
        now: &Now,
        redactor: &Redactor,
        mut find: impl FnMut(&Finding),
    ) {
        self.meet(counts, now);
        let mut occasional_lines = 0.0;
        for (id, KindHistory { kind, count, heartbeat }) in &mut self.known {
            let present = counts.get(id);
            match present {
                Some(present) => {
                    heartbeat.beat(present.count, &present.example.get_buffered_text(redactor), now)
                }
                // Trouble that stops is good news.
                None if kind.gravity > Gravity::Plain => {}
                None => heartbeat
                    .stop(now)
                    .into_iter()
                    .for_each(|it| find(&of_stop(kind, count, it, now))),
            }
            let novelty = if count.is_new() { novelty(kind, self.turnover, now) } else { 1.0 };
            let weight = novelty * weight_of(kind.gravity);
            let lines = present.map_or(0, |present| present.count);
            if count.buckets() < LOGS.occasional_share * now.buckets {
                occasional_lines += lines as f32;
            }
            let describe = |history: &CountHistory| {
                let change = if history.is_new() { Change::New } else { Change::More };
                let sample =
                    present.map(|present| present.example.get_buffered_text(redactor).into_owned());
                Finding { sample, ..finding(kind, change, lines, history.mean(now)) }
            };
            count.observe(lines, weight, now, describe).into_iter().for_each(&mut find);
        }
        self.occasional_lines =
            (LOGS.evidence_decay * self.occasional_lines).floor().max(occasional_lines);
    }

    /// The lines of kinds that most buckets lack, such as a job's, in this bucket or just before.
    pub(super) fn occasional_lines(&self) -> f32 {
        self.occasional_lines
    }

    fn meet(&mut self, counts: &BTreeMap<u64, KindCount>, now: &Now) {
        if self.known.len() >= MOST_KINDS {
            let mut ranks: Vec<_> = self
                .known
                .iter()
                .map(|(&id, known)| (known.count.buckets(), known.heartbeat.missed(now), id))
                .collect();
            ranks.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            ranks[MOST_KINDS / 2..].iter().for_each(|(.., id)| drop(self.known.remove(id)));
        }
        let mut has_new = [false; 2];
        for (&id, KindCount { kind, .. }) in counts {
            has_new[usize::from(is_error(kind))] |=
                kind.stands_for_others() || !self.known.contains_key(&id);
            let known = self.known.entry(id).or_insert_with(|| {
                let (count, heartbeat) = (CountHistory::default(), Heartbeat::new(now));
                KindHistory { kind: kind.clone(), count, heartbeat }
            });
            known.kind.follow(kind);
        }
        for (share, has_new) in self.turnover.iter_mut().zip(has_new) {
            *share += LOGS.turnover_rate * (f32::from(has_new).max(1e-12) - *share);
        }
    }

    /// The mean count of a kind.
    pub(super) fn mean(&self, id: u64, now: &Now) -> f32 {
        self.known.get(&id).map_or(0.0, |known| known.count.mean(now))
    }

    pub(super) fn accept_bursts(&mut self, now: &Now) {
        self.known.values_mut().for_each(|known| known.count.accept(now.buckets));
    }

    pub(super) fn accept_stops(&mut self, now: &Now) {
        self.known.values_mut().for_each(|known| known.heartbeat.accept(now.age));
    }

    pub(super) fn halve(&mut self, now: &Now) {
        self.known.retain(|_, KindHistory { count, .. }| {
            count.halve(now);
            !count.is_new() || count.is_in_burst()
        });
    }

    pub(super) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        for known in self.known.values_mut() {
            known.heartbeat.redact_last_line(redactor);
            known.count.redact_buffered_text(redactor);
        }
    }

    /// Redacts the templates and findings, and returns each old and new template that differ.
    pub(super) fn apply_new_redaction(&mut self, redactor: &Redactor) -> Vec<TemplateChange> {
        let mut changes = Vec::new();
        for KindHistory { kind, count, .. } in self.known.values_mut() {
            count.apply_new_redaction(redactor);
            let old = Arc::clone(&kind.template);
            redactor.redact_shared(&mut kind.template);
            if old != kind.template {
                changes.push(TemplateChange { old, new: Arc::clone(&kind.template) });
            }
        }
        changes
    }

    pub(super) fn len(&self) -> usize {
        self.known.len()
    }
}

fn finding(kind: &Kind, change: Change, lines: u32, usual: f32) -> Finding {
    let topic = Topic::Message {
        template: Arc::clone(&kind.template),
        level: kind.level,
        gravity: kind.gravity,
        change,
    };
    Finding::of(topic, lines as f32, usual)
}

fn of_stop(
    kind: &Kind,
    count: &CountHistory,
    Stop { score, missing, every, last_line }: Stop,
    now: &Now,
) -> Finding {
    Finding {
        score,
        sample: last_line,
        ..finding(kind, Change::Stopped { missing, every }, 0, count.mean(now))
    }
}
