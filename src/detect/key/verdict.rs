//! What the engine says, and to whom.

use super::KeyView;
use crate::detect::Settings;
use crate::detect::alert::{Alert, Reason, ReportedReason, Signal, report_reasons};
use crate::detect::finding::Finding;
use crate::parse::{Record, Redactor, Schema};

/// Receives an engine's results, in input order.
pub(crate) trait Observer {
    /// Called once for every record.
    fn verdict(&mut self, verdict: &Verdict<'_>);

    /// Called after the verdict whose `seq` it shares.
    fn alert(&mut self, _alert: Alert) {}

    /// Whether it wants [`Self::watch`] to be called, which has a cost.
    fn is_watching(&self) -> bool {
        false
    }

    /// Called last for each record of a key, with how that has left the key.
    fn watch(&mut self, _key: KeyView<'_>, _record: &Record<'_>, _findings: &[Finding]) {}

    /// Something that the operator should know.
    fn warning(&mut self, _message: &str) {}
}

pub(crate) struct Verdict<'a> {
    pub seq: u64,
    pub schema: &'a Schema,
    pub record: Record<'a>,
    /// `None` during warm-up, and for a key that a limit keeps out.
    pub score: Option<f64>,
    /// What alerts go by, if it has a score.
    pub signal: Option<Signal>,
    pub outlier: bool,
    /// How many models the key has had.
    pub generation: u64,
    /// How many records the key had before this one.
    pub age: u64,
    /// Empty unless the record is an outlier.
    pub why: &'a [Reason],
    pub redactor: &'a Redactor,
}

impl<'a> Verdict<'a> {
    pub(in crate::detect) fn unscored(
        seq: u64,
        schema: &'a Schema,
        record: Record<'a>,
        settings: &'a Settings,
    ) -> Self {
        let (score, signal) = (None, None);
        Self {
            seq,
            schema,
            record,
            score,
            signal,
            outlier: false,
            generation: 0,
            age: 0,
            why: &[],
            redactor: &settings.redactor,
        }
    }

    pub(crate) fn report_reasons(&self) -> Vec<ReportedReason> {
        report_reasons(self.why, self.schema, self.record.line, self.redactor)
    }
}
