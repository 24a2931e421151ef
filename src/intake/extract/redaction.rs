//! Redacts what an extractor buffers, and the cells whose names are not in their line.

use super::{Extractor, ExtractorState};
use crate::parse::{FieldId, Fields, Layout, Pattern, Redactor};

/// The fields of the input that have a secret name.
#[derive(Default)]
pub(super) struct SecretNames {
    /// Names are only ever appended, so each is checked once.
    checked_count: usize,
    fields: Vec<FieldId>,
}

impl Extractor {
    /// The line without its secret cells, if it can have any that the text rules would miss: the
    /// name of a column or a `--pattern` group is not next to the value.
    #[inline]
    pub(super) fn redact_unnamed_cells(&mut self, fields: Fields<'_>) -> Option<Vec<u8>> {
        let has_groups = matches!(self.options.pattern, Some(Pattern::Expression(_)));
        if fields.layout != Layout::Row && !has_groups {
            return None;
        }
        let (names, redactor) = (&mut self.secret_names, &self.options.redactor);
        for field in names.checked_count..fields.names.len() {
            names
                .fields
                .extend(redactor.has_secret_name(fields.names.name(field)).then_some(field));
        }
        names.checked_count = fields.names.len();
        (!names.fields.is_empty()).then(|| fields.redact_cells(&names.fields, redactor))?
    }
}

impl ExtractorState {
    /// Called before the state is saved.
    pub(in crate::intake) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        self.buckets.open_buckets_mut().for_each(|bucket| bucket.redact_buffered_text(redactor));
    }

    /// Redacts the text that was stored under other rules.
    pub(in crate::intake) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        self.redact_buffered_text(redactor);
        self.catalogue.apply_new_redaction(redactor);
        self.buckets.open_buckets_mut().for_each(|bucket| bucket.apply_new_redaction(redactor));
        self.first_reject.iter_mut().for_each(|message| redactor.redact_in_place(message));
    }
}
