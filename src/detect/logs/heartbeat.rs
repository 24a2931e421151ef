//! A kind of message that comes as regularly as a heartbeat, and whether it has stopped.
//!
//! Most kinds come and go, and their absence means nothing. A heartbeat is one whose lines are
//! evenly spaced, and that has kept on for most of the last day or so, which a job does not.

use serde::{Deserialize, Serialize};

use super::Now;
use super::precedents::{Precedent, Precedents};
use crate::detect::tuning::{LOGS, USUAL_THRESHOLD};
use crate::parse::{Redactor, redact_stored_sample};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Heartbeat {
    /// The key's age at the last bucket that had the kind, and that bucket's time.
    last: (u64, i64),
    beats: u32,
    /// The running mean of the buckets from one that has the kind to the next.
    gap: f32,
    /// The running mean and variance of the logarithm of the buckets from one line to the next.
    pace: f32,
    jitter: f32,
    /// The share of the recent past in which it was not overdue.
    coverage: f32,
    stops: Precedents,
    /// Its last line, while it is regular. It is redacted when it is reported or saved.
    last_line: Option<String>,
}

/// A heartbeat that is missing.
pub(super) struct Stop {
    pub score: f32,
    /// Seconds since the last beat, and usually from one to the next.
    pub missing: f64,
    pub every: f64,
    pub last_line: Option<String>,
}

impl Heartbeat {
    pub(super) fn new(now: &Now) -> Self {
        let (last, stops) = ((now.age, now.nanos), Precedents::default());
        Self {
            last,
            beats: 0,
            gap: 0.0,
            pace: 0.0,
            jitter: 0.0,
            coverage: 0.0,
            stops,
            last_line: None,
        }
    }

    /// The buckets since it last came.
    pub(super) fn missed(&self, now: &Now) -> u64 {
        now.age.saturating_sub(self.last.0)
    }

    /// The gap at which it is overdue.
    fn limit(&self) -> f32 {
        LOGS.overdue_gaps * self.gap + LOGS.overdue_buckets
    }

    fn is_regular(&self) -> bool {
        self.beats >= LOGS.fewest_beats
            && self.jitter.sqrt() <= LOGS.most_jitter
            && self.coverage >= LOGS.least_coverage
    }

    /// Notes a bucket that has `count` lines of the kind, such as `line`.
    pub(super) fn beat(&mut self, count: u32, line: &str, now: &Now) {
        let missed = self.missed(now) as f32;
        if missed > 0.0 && now.is_learnt {
            let is_overdue = self.beats > 0 && missed > self.limit();
            if is_overdue && self.is_regular() {
                self.stops.forget_old(now);
                self.stops.push(Precedent {
                    start: self.last.1,
                    end: now.age,
                    size: missed as u32,
                    was_strong: true,
                });
            }
            let span = (now.age as f32).min(LOGS.coverage_span);
            self.coverage += (missed / span).min(1.0) * (f32::from(!is_overdue) - self.coverage);

            // One outage must not pass for the new pace.
            let gap = if is_overdue { self.limit() } else { missed };
            self.beats = self.beats.saturating_add(1);
            let rate = 1.0 / self.beats.min(2 * LOGS.fewest_beats) as f32;
            let error = (gap / count as f32).ln() - self.pace;
            self.gap += rate * (gap - self.gap);
            self.pace += rate * error;
            self.jitter = (1.0 - rate) * (self.jitter + rate * error * error).max(1e-12);
        }
        self.last = (now.age, now.nanos);
        self.last_line = (self.is_regular() && !line.is_empty()).then(|| line.to_owned());
    }

    /// For a bucket that lacks the kind. Like any lasting change, a stop becomes normal in time.
    pub(super) fn stop(&self, now: &Now) -> Option<Stop> {
        let missed = self.missed(now) as f32;
        let overdue = missed - self.limit();
        if !now.is_judged || !self.is_regular() || overdue <= 0.0 || overdue > now.hold {
            return None;
        }
        if self.stops.expect(self.last.1, missed as u32, now) {
            return None;
        }
        // However long it lasts, it must leave room among the reasons for what else goes wrong.
        let lateness = (missed / self.limit()).min(2.0);
        let missing = now.nanos.saturating_sub(self.last.1) as f64 / 1e9;
        Some(Stop {
            score: self.stops.novelty(missed as u32) * USUAL_THRESHOLD as f32 * lateness,
            missing,
            last_line: self.last_line.clone(),
            every: missing / f64::from(missed) * f64::from(self.pace.exp()),
        })
    }

    pub(super) fn redact_last_line(&mut self, redactor: &Redactor) {
        self.last_line.iter_mut().for_each(|line| redact_stored_sample(line, redactor));
    }

    /// Takes a present stop as normal.
    pub(super) fn accept(&mut self, age: u64) {
        if age.saturating_sub(self.last.0) as f32 > self.limit() {
            self.coverage = 0.0;
        }
    }
}
