//! Replaces the credentials in log text with `<redacted>`.
//!
//! Most lines never leave the process, so the read loop does not scan them. A buffered line is
//! redacted when it becomes part of a template, an alert, an error message or a checkpoint. Scores
//! are computed from the original text. Redaction is idempotent, so the output does not depend on
//! when checkpoints are taken.

mod escapes;
mod literals;
mod names;
mod separators;
#[cfg(test)]
mod tests;
mod values;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use regex::bytes::Regex;

use self::escapes::DecodedText;
use self::names::SecretName;
use super::start_of;
use crate::math::hash_bytes;

pub(crate) const REDACTED: &str = "<redacted>";

/// Bytes past a truncation point that are buffered and scanned, so that a secret which crosses
/// that point is still recognised.
pub(crate) const LOOKAHEAD_BYTES: usize = 256;

/// A password field with fewer digits is taken for a count, as in `failed_password=3`.
const MIN_PIN_DIGITS: usize = 4;

/// A user's pattern could match something new in each pass.
const MAX_EXTRA_PASSES: usize = 4;

/// The rules of `--redact` and `--redact-pattern`.
#[derive(Clone, Debug)]
pub(crate) struct Redactor {
    has_builtin_rules: bool,
    patterns: Arc<[Regex]>,
    hides_samples: bool,
}

impl Default for Redactor {
    fn default() -> Self {
        Self::new(true, Vec::new())
    }
}

impl PartialEq for Redactor {
    fn eq(&self, other: &Self) -> bool {
        self.compute_fingerprint() == other.compute_fingerprint()
    }
}

impl Redactor {
    pub(crate) fn new(has_builtin_rules: bool, patterns: Vec<Regex>) -> Self {
        Self { has_builtin_rules, patterns: patterns.into(), hides_samples: false }
    }

    /// For stored samples that have secret columns, which cannot be located without their header.
    pub(crate) fn with_hidden_samples(&self) -> Self {
        Self { hides_samples: true, ..self.clone() }
    }

    pub(super) fn hides_samples(&self) -> bool {
        self.hides_samples
    }

    /// A hash of the rules, or `None` if there are none.
    pub(crate) fn compute_fingerprint(&self) -> Option<u64> {
        let patterns: Vec<_> = self.patterns.iter().map(Regex::as_str).collect();
        let rules = format!("{}\0{}", self.has_builtin_rules, patterns.join("\0"));
        (self.has_builtin_rules || !patterns.is_empty()).then(|| hash_bytes(rules.as_bytes()))
    }

    /// The byte ranges of the secrets in `text`, ascending and disjoint.
    pub(crate) fn find_secrets(&self, text: &[u8]) -> Vec<Range<usize>> {
        let mut secrets = Vec::new();
        if self.has_builtin_rules {
            secrets = find_builtin_secrets(text);
            // An escape sequence can hide a name or a delimiter, or be part of a secret.
            if let Some(decoded) = DecodedText::decode(text) {
                let found = find_builtin_secrets(&decoded.bytes);
                secrets.extend(found.iter().map(|secret| decoded.to_source_range(secret)));
            }
        }
        let matches = self.patterns.iter().flat_map(|pattern| pattern.find_iter(text));
        secrets.extend(matches.map(|found| found.range()).filter(|range| !range.is_empty()));
        if secrets.is_empty() {
            return secrets;
        }
        // A match that overlaps an existing marker merges with that marker.
        let markers = memchr::memmem::find_iter(text, REDACTED);
        secrets.extend(markers.map(|start| start..start + REDACTED.len()));
        secrets.sort_unstable_by_key(|secret| secret.start);
        secrets.dedup_by(|next, merged| {
            let overlaps = next.start <= merged.end;
            if overlaps {
                merged.end = merged.end.max(next.end);
            }
            overlaps
        });
        secrets
    }

    pub(crate) fn redact<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        self.redact_prefix(text, usize::MAX)
    }

    /// The first `max_length` bytes of `text`, redacted. The result is no longer than that either.
    pub(crate) fn redact_prefix<'a>(&self, text: &'a [u8], max_length: usize) -> Cow<'a, [u8]> {
        self.redact_within(text, max_length, max_length)
    }

    pub(super) fn redact_within<'a>(
        &self,
        text: &'a [u8],
        max_input_length: usize,
        max_length: usize,
    ) -> Cow<'a, [u8]> {
        let mut output = self.redact_once(text, max_input_length, max_length);
        // Truncating or replacing text changes the context of the remaining words, so the result is
        // scanned until it is a fixed point.
        for _ in 0..if *output == *text { 0 } else { MAX_EXTRA_PASSES } {
            match self.redact_once(&output, max_length, max_length) {
                Cow::Owned(next) if next != *output => output = next.into(),
                _ => break,
            }
        }
        output
    }

    fn redact_once<'a>(
        &self,
        text: &'a [u8],
        max_input_length: usize,
        max_length: usize,
    ) -> Cow<'a, [u8]> {
        let secrets =
            self.find_secrets(start_of(text, max_input_length.saturating_add(LOOKAHEAD_BYTES)));
        let prefix = start_of(text, max_input_length);
        if secrets.is_empty() && prefix.len() <= max_length {
            return prefix.into();
        }
        let mut output = Vec::with_capacity(prefix.len());
        append_redacted(prefix, 0..prefix.len(), &secrets, &mut output);
        let length = start_of(&output, max_length).len();
        // A partial marker would not be recognised by a later pass.
        let split_marker = memchr::memmem::find_iter(&output, REDACTED)
            .find(|&start| start < length && length < start + REDACTED.len());
        output.truncate(split_marker.unwrap_or(length));
        output.into()
    }

    pub(crate) fn redact_str<'a>(&self, text: &'a str) -> Cow<'a, str> {
        match self.redact(text.as_bytes()) {
            Cow::Borrowed(_) => text.into(),
            Cow::Owned(bytes) => String::from_utf8_lossy(&bytes).into_owned().into(),
        }
    }

    pub(crate) fn redact_in_place(&self, text: &mut String) {
        if let Cow::Owned(redacted) = self.redact_str(text) {
            *text = redacted;
        }
    }

    pub(crate) fn redact_shared(&self, text: &mut Arc<str>) {
        if let Cow::Owned(redacted) = self.redact_str(text) {
            *text = redacted.into();
        }
    }

    /// Redacts the `value` of a parsed field, whose `name` is no longer in front of it.
    pub(crate) fn redact_field<'a>(&self, name: &str, value: &'a str) -> Cow<'a, str> {
        if self.is_secret_field(name, value.as_bytes()) {
            return REDACTED.into();
        }
        self.redact_str(value)
    }

    /// Whether the values of a field with this `name` can be secret for that reason alone.
    pub(crate) fn has_secret_name(&self, name: &str) -> bool {
        self.classify_field(name).is_some()
    }

    pub(crate) fn is_secret_field(&self, name: &str, value: &[u8]) -> bool {
        self.classify_field(name).is_some_and(|class| values::is_secret_value(class, value))
    }

    /// Whether a numeric `value` is a PIN or a card number, which an alert would print as a feature.
    pub(crate) fn is_secret_number(&self, name: &str, value: &[u8]) -> bool {
        let is_pin = value.len() >= MIN_PIN_DIGITS
            && self.classify_field(name) == Some(SecretName::Password);
        let is_card_number =
            || self.has_builtin_rules && literals::find_card_number(value, 0).is_some();
        value.iter().all(u8::is_ascii_digit) && (is_pin || is_card_number())
    }

    fn classify_field(&self, name: &str) -> Option<SecretName> {
        self.has_builtin_rules.then(|| SecretName::classify_field(name)).flatten()
    }
}

/// Appends `text[range]` to `output`, with one marker for each of the `secrets` that it overlaps.
pub(crate) fn append_redacted(
    text: &[u8],
    range: Range<usize>,
    secrets: &[Range<usize>],
    output: &mut Vec<u8>,
) {
    let mut offset = range.start;
    for secret in secrets.iter().filter(|secret| overlaps(secret, &range)) {
        output.extend_from_slice(&text[offset..secret.start.max(offset)]);
        if !output.ends_with(REDACTED.as_bytes()) {
            output.extend_from_slice(REDACTED.as_bytes());
        }
        offset = secret.end.clamp(offset, range.end);
    }
    output.extend_from_slice(&text[offset..range.end]);
}

pub(super) fn is_secret_name(name: &str) -> bool {
    SecretName::classify_field(name).is_some()
}

pub(crate) fn overlaps(first: &Range<usize>, second: &Range<usize>) -> bool {
    first.start.max(second.start) < first.end.min(second.end)
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

/// The end of the run of bytes from `start` on that satisfy `predicate`.
fn find_run_end(text: &[u8], start: usize, predicate: impl Fn(u8) -> bool) -> usize {
    start + text[start..].iter().take_while(|&&byte| predicate(byte)).count()
}

/// Whether `text` starts with `name=value`, as opposed to base64 padding.
fn starts_pair(text: &[u8]) -> bool {
    let name_end = find_run_end(text, 0, is_word_byte);
    name_end > 0
        && matches!(text[name_end..], [b'=', next, ..] if next != b'=' && !next.is_ascii_whitespace())
}

/// Tries each rule at each word. The scan resumes after a secret, so it takes linear time.
fn find_builtin_secrets(text: &[u8]) -> Vec<Range<usize>> {
    let mut secrets = Vec::new();
    let mut offset = 0;
    while let Some(&byte) = text.get(offset) {
        if !is_word_byte(byte) {
            // The letter of an escape sequence is not part of the next word.
            let is_escape = matches!(text[offset..], [b'\\', b'n' | b'r' | b't', ..]);
            offset += 1 + usize::from(is_escape);
            continue;
        }
        let word = offset..find_run_end(text, offset, is_word_byte);
        let secret = values::find_named_value(text, word.clone())
            .or_else(|| literals::find_literal(text, word.clone()));
        offset = secret.as_ref().map_or(word.end, |secret| secret.end.max(word.end));
        secrets.extend(secret.filter(|secret| !secret.is_empty()));
    }
    secrets
}
