//! The start of a record's text, buffered so that an alert can quote it.
//!
//! A buffer is unredacted until it is shown or saved. Its `length_change` is the number of bytes
//! that redaction has added to it. Limits apply to the original length, so the final sample is the
//! same whether or not a checkpoint has redacted the buffer in between.

use super::limits::SAMPLE_BYTES;
use super::{LOOKAHEAD_BYTES, REDACTED, Redactor, start_of, to_text};

/// The bytes of `line` to buffer.
#[inline]
pub(crate) fn truncate_sample(line: &[u8]) -> &[u8] {
    start_of(line, SAMPLE_BYTES + LOOKAHEAD_BYTES)
}

/// The bytes of a continuation `line` to append after a newline; `None` if the buffer is full.
pub(crate) fn truncate_continuation(
    line: &[u8],
    buffer_length: usize,
    length_change: isize,
) -> Option<&[u8]> {
    let capacity = get_limit(length_change).checked_sub(buffer_length + 1)?;
    Some(start_of(line, capacity + LOOKAHEAD_BYTES))
}

/// At most [`SAMPLE_BYTES`] of a line or a buffer, without credentials.
pub(crate) fn redact_sample(buffer: &[u8], length_change: isize, redactor: &Redactor) -> Vec<u8> {
    if redactor.hides_samples() && !buffer.is_empty() {
        return REDACTED.into();
    }
    redactor.redact_within(buffer, get_limit(length_change), SAMPLE_BYTES).into_owned()
}

/// The redacted form of a `buffer` that continuation lines can still be appended to.
pub(crate) fn redact_buffer(
    buffer: &[u8],
    length_change: &mut isize,
    redactor: &Redactor,
) -> Vec<u8> {
    if buffer.len() < get_limit(*length_change) && !redactor.hides_samples() {
        let redacted = redactor.redact(buffer).into_owned();
        *length_change += redacted.len() as isize - buffer.len() as isize;
        return redacted;
    }
    let sample = redact_sample(buffer, *length_change, redactor);
    *length_change = sample.len() as isize - SAMPLE_BYTES as isize;
    sample
}

/// Redacts a finished `sample` that was stored under other rules.
pub(crate) fn redact_stored_sample(sample: &mut String, redactor: &Redactor) {
    *sample = to_text(&redact_sample(sample.as_bytes(), 0, redactor)).into_owned();
}

/// The offset in a buffer that corresponds to [`SAMPLE_BYTES`] in the original text.
fn get_limit(length_change: isize) -> usize {
    SAMPLE_BYTES.saturating_add_signed(length_change)
}
