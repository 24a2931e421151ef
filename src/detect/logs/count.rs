//! One count, such as that of a kind of message, judged by its own past.
//!
//! Surprising buckets that come close together are a burst, whose evidence adds up. They are held
//! out of the histogram meanwhile, so that an incident does not excuse itself. A mild burst is then
//! learnt. A strong one only becomes a precedent, unless it lasts so long that it is the new normal.

use serde::{Deserialize, Serialize};

use super::histogram::{Count, Histogram, RUN};
use super::precedents::{Precedent, Precedents};
use super::{Finding, Now};
use crate::detect::tuning::{LOGS, USUAL_THRESHOLD};
use crate::parse::{Gravity, Redactor};

const STRONG: f32 = USUAL_THRESHOLD as f32;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct CountHistory {
    /// The counts of the last buckets.
    recent: [u32; RUN - 1],
    usual: Histogram,
    precedents: Precedents,
    burst: Option<Box<Burst>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Burst {
    /// Unix nanoseconds.
    start: i64,
    held: Histogram,
    highest_count: u32,
    /// Buckets since the last surprising one.
    calm: u32,
    has_been_strong: bool,
    /// Of its last surprising bucket, but with the score of the present one.
    finding: Finding,
}

impl CountHistory {
    /// The mean count.
    pub(super) fn mean(&self, now: &Now) -> f32 {
        self.usual.total / now.buckets.max(1.0)
    }

    /// Whether nothing is remembered but the present burst.
    pub(super) fn is_new(&self) -> bool {
        self.usual.buckets() == 0.0 && self.precedents.is_empty()
    }

    pub(super) fn is_in_burst(&self) -> bool {
        self.burst.is_some()
    }

    pub(super) fn buckets(&self) -> f32 {
        self.usual.buckets()
    }

    /// Takes the next bucket's count, of which each unit of surprise scores `weight`. If it is
    /// surprising, `describe` says what there is to find.
    pub(super) fn observe(
        &mut self,
        count: u32,
        weight: f32,
        now: &Now,
        describe: impl FnOnce(&Self) -> Finding,
    ) -> Option<&Finding> {
        let count = Count::after(&self.recent, count);
        self.recent.rotate_right(1);
        self.recent[0] = count.now;
        let surprise = if now.is_judged { self.usual.surprise(count, now.buckets) } else { 0.0 };
        if surprise > 0.0 {
            self.prolong_burst(count, weight * surprise, describe(self), now);
        } else {
            if now.is_learnt {
                self.usual.add(count);
            }
            let burst = self.burst.as_mut()?;
            // However strong it was, it is soon over; but not before a rule of 2 in 3 has seen it.
            burst.finding.score = LOGS.evidence_decay * burst.finding.score.min(1.5 * STRONG);
            burst.calm = burst.calm.saturating_add(1);
        }
        self.review_burst(now);
        self.burst.as_ref().map(|burst| &burst.finding)
    }

    fn prolong_burst(&mut self, count: Count, score: f32, finding: Finding, now: &Now) {
        let burst = self.burst.get_or_insert_with(|| {
            let (start, held, finding) = (now.nanos, Histogram::default(), finding.clone());
            Box::new(Burst {
                start,
                held,
                highest_count: 0,
                calm: 0,
                has_been_strong: false,
                finding,
            })
        });
        // A crash is no job, even at the hour of the last one.
        let may_be_expected = finding.topic.gravity() != Some(Gravity::Fatal);
        let is_expected =
            may_be_expected && self.precedents.expect(burst.start, count.kept_up, now);
        let novelty = if is_expected { 0.0 } else { self.precedents.novelty(count.kept_up) };
        let score = LOGS.evidence_decay * burst.finding.score + novelty * score;
        if now.is_learnt {
            burst.held.add(count);
        }
        burst.highest_count = burst.highest_count.max(count.kept_up);
        burst.has_been_strong |= score > STRONG;
        (burst.calm, burst.finding) = (0, Finding { score, ..finding });
    }

    fn review_burst(&mut self, now: &Now) {
        let Some(burst) = &mut self.burst else { return };
        let (held, is_over) = (burst.held.buckets(), burst.calm > LOGS.burst_gap);
        if !burst.has_been_strong && (is_over || held >= LOGS.mild_hold) {
            self.usual.merge(&std::mem::take(&mut burst.held), 1.0);
        } else if held > now.hold {
            return self.accept(now.buckets);
        }
        if let Some(burst) =
            self.burst.take_if(|_| is_over).filter(|it| now.is_learnt || it.has_been_strong)
        {
            let (start, size) = (burst.start, burst.highest_count);
            self.precedents.push(Precedent {
                start,
                end: now.age,
                size,
                was_strong: burst.has_been_strong,
            });
            self.usual.total += burst.held.total;
        }
    }

    /// Takes the present burst as normal: as if it had filled enough of the `buckets` to be common.
    pub(super) fn accept(&mut self, buckets: f32) {
        if let Some(burst) = self.burst.take().filter(|burst| burst.held.buckets() > 0.0) {
            let common = 2.0 * buckets * (-LOGS.common_surprise).exp();
            self.usual.merge(&burst.held, (common / burst.held.buckets()).max(1.0));
        }
    }

    pub(super) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        if let Some(burst) = &mut self.burst {
            burst.finding.sample = burst.finding.to_sample(redactor);
        }
    }

    pub(super) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        self.burst.iter_mut().for_each(|burst| burst.finding.apply_new_redaction(redactor));
    }

    pub(super) fn halve(&mut self, now: &Now) {
        self.usual.halve();
        self.precedents.forget_old(now);
    }
}
