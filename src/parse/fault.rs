//! Why a line gives no record.

use super::encoding::{excerpt, start_of};
use super::limits::FIELDS;
use super::redact::is_secret_name;
use super::{LOOKAHEAD_BYTES, Names, REDACTED, Redactor};

/// Enough for an [`excerpt`] of four-byte characters.
const MAX_QUOTED_BYTES: usize = 256;

/// Boxed, so that the results which each line passes through fit in a register.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fault(Box<Details>);

#[derive(Clone, Debug, PartialEq)]
struct Details {
    field: Option<String>,
    reason: String,
    quote: Option<Quote>,
}

/// Input text that belongs in a reason. It is stored separately, so that it can be redacted before
/// it is truncated.
#[derive(Clone, Debug, PartialEq)]
struct Quote {
    /// The offset in the reason at which to insert the text.
    offset: usize,
    text: Vec<u8>,
    /// Set for a row whose cells could not be assigned to columns, if one of those is secret.
    secret_column: Option<String>,
}

impl Fault {
    #[cold]
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self(Box::new(Details { field: None, reason: reason.into(), quote: None }))
    }

    pub(crate) fn in_field(field: &str, reason: impl Into<String>) -> Self {
        Self::new(reason).with_field(field)
    }

    /// The reason is `prefix`, an excerpt of the input `text`, and `suffix`.
    pub(crate) fn with_quote(prefix: &str, text: &[u8], suffix: &str) -> Self {
        let text = start_of(text, MAX_QUOTED_BYTES + LOOKAHEAD_BYTES).to_vec();
        let quote = Quote { offset: prefix.len(), text, secret_column: None };
        Self(Box::new(Details {
            field: None,
            reason: [prefix, suffix].concat(),
            quote: Some(quote),
        }))
    }

    pub(super) fn with_row(prefix: &str, row: &[u8], names: &Names) -> Self {
        let mut fault = Self::with_quote(prefix, row, "");
        if let Some(quote) = &mut fault.0.quote {
            let mut columns = (0..names.len()).map(|field| names.name(field));
            quote.secret_column = columns.find(|name| is_secret_name(name)).map(str::to_owned);
        }
        fault
    }

    pub(crate) fn with_field(mut self, field: &str) -> Self {
        self.0.field = Some(field.to_owned());
        self
    }

    pub(crate) fn into_field(self) -> Option<String> {
        self.0.field
    }

    pub(super) fn wrong_width(expected: usize, found: usize, row: &[u8], names: &Names) -> Self {
        Self::with_row(&format!("expected {expected} fields, found {found}: "), row, names)
    }

    pub(super) fn too_many_fields() -> Self {
        Self::new(format!("more fields than the limit of {FIELDS}"))
    }

    /// The reason, with its quoted input redacted.
    pub(crate) fn format_reason(&self, redactor: &Redactor) -> String {
        let mut reason = self.0.reason.clone();
        if let Some(quote) = &self.0.quote {
            let mut names = self.0.field.iter().chain(&quote.secret_column);
            let text = match names.any(|name| redactor.has_secret_name(name)) {
                true => REDACTED.as_bytes().into(),
                false => redactor.redact_prefix(&quote.text, MAX_QUOTED_BYTES),
            };
            reason.insert_str(quote.offset, &excerpt(&text));
        }
        reason
    }
}
