//! What the scorer does with each of the engine's results.

use std::sync::Arc;

use super::message::Results;
use crate::config::{Emit, Options};
use crate::detect::{Alert, Finding, KeyView, Observer, Verdict};
use crate::live::Keeper;
use crate::output::Links;
use crate::parse::Record;

/// For the calls that score nothing.
pub(super) struct Warnings;

impl Observer for Warnings {
    fn verdict(&mut self, _: &Verdict<'_>) {}

    fn warning(&mut self, message: &str) {
        log::warn!("{message}");
    }
}

/// Which lines are written, and how.
pub(super) struct Style {
    emit: Emit,
    links: Option<Links>,
}

impl Style {
    pub(super) fn of(options: &Options) -> Self {
        Self { emit: options.output.emit, links: options.service.paging.links.clone() }
    }
}

pub(super) struct Printer<'a> {
    pub style: &'a Style,
    pub results: &'a mut Results,
    pub keeper: Option<&'a mut Keeper>,
}

impl Observer for Printer<'_> {
    #[inline]
    fn verdict(&mut self, verdict: &Verdict<'_>) {
        self.results.record_count += 1;
        let (Results { lines, outliers, newest_time, .. }, emit) =
            (&mut *self.results, self.style.emit);
        *outliers += u64::from(verdict.outlier);
        *newest_time = verdict.record.time.and_then(|time| time.nanos).max(*newest_time);
        if emit.scores || (emit.outliers && verdict.outlier) {
            lines.push_score(verdict);
        }
    }

    fn alert(&mut self, alert: Alert) {
        if self.style.emit.alerts {
            self.results.lines.push_alert(&alert, self.style.links.as_ref());
        }
        if let Some(keeper) = &mut self.keeper {
            keeper.note(Arc::new(alert.clone()));
        }
        self.results.alerts.push(alert);
    }

    fn is_watching(&self) -> bool {
        self.keeper.is_some()
    }

    fn watch(&mut self, key: KeyView<'_>, record: &Record<'_>, findings: &[Finding]) {
        self.keeper.iter_mut().for_each(|keeper| keeper.watch(key, record, findings));
    }

    fn warning(&mut self, message: &str) {
        Warnings.warning(message);
    }
}
