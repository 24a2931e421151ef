//! The value that follows a secret name.

use std::ops::Range;

use super::names::SecretName;
use super::separators::{Separator, parse_separator};
use super::{find_run_end, is_word_byte, starts_pair};
use crate::parse::Value;

/// Values that only say whether a secret was given.
#[rustfmt::skip]
const PLACEHOLDERS: &[&str] = &[
    "", "-", "null", "none", "nil", "<nil>", "undefined", "true", "false", "yes", "no",
];

/// Schemes that can also precede the value of a name other than `Authorization`.
const COMMON_SCHEMES: &[&str] = &["basic", "bearer", "token"];

/// A one-time code has at least this many digits. A shorter number is a measurement, as in `ms_per_token=1200`.
const MIN_CODE_DIGITS: usize = 6;
/// A shorter word in a sentence is not taken for a generated secret.
const MIN_GENERATED_LENGTH: usize = 10;

pub(super) fn is_secret_value(class: SecretName, value: &[u8]) -> bool {
    let is_number = || value[0].is_ascii_digit() && matches!(Value::read(value), Value::Number(_));
    let is_code = value.len() >= MIN_CODE_DIGITS && value.iter().all(u8::is_ascii_digit);
    let is_template_variable =
        value.starts_with(b"<*>") && !value.iter().any(u8::is_ascii_alphanumeric);
    let is_measurement = || match class {
        SecretName::Token => !is_code && is_number(),
        SecretName::Related => is_number(),
        _ => false,
    };
    !(is_one_of(value, PLACEHOLDERS) || is_template_variable || is_measurement())
}

/// The range of the value, if the word at `name` is a secret name and has one.
pub(super) fn find_named_value(text: &[u8], name: Range<usize>) -> Option<Range<usize>> {
    let (separator, start) = parse_separator(text, name.clone())?;
    let class = SecretName::classify(&text[extend_name(text, name.clone())])?;
    if !introduces_value(text, name.clone(), class, separator, start) {
        return None;
    }
    let value = if separator == Separator::XmlTag {
        find_element_text(text, start)
    } else if let Some(quote) = parse_opening_quote(text, start) {
        quote.content_start..quote.find_content_end(text)
    } else if matches!(text.get(start), Some(b'[' | b'{')) {
        // The members of an `auth` object are judged by their own names, so that its user stays.
        (class != SecretName::Abbreviation).then(|| find_bracket_content(text, start))?
    } else {
        let is_noun = matches!(class, SecretName::Token | SecretName::Related)
            && text[name.clone()].iter().all(u8::is_ascii_alphabetic)
            && separator == Separator::Colon;
        if is_noun && is_sentence_start(text, start) {
            return None;
        }
        find_unquoted_value(text, start, class, is_in_query(text, name.start))
    };
    is_secret_value(class, &text[value.clone()]).then_some(value)
}

/// Whether a name of this `class` is followed by its value at `start`, and not by unrelated text.
fn introduces_value(
    text: &[u8],
    name: Range<usize>,
    class: SecretName,
    separator: Separator,
    start: usize,
) -> bool {
    let word = &text[name.clone()];
    let is_quoted = parse_opening_quote(text, start).is_some();
    match (class, separator) {
        (SecretName::QueryParameter, _) => is_in_query(text, name.start),
        // sudo logs the working directory as `PWD=/home/ann`.
        _ if word.eq_ignore_ascii_case(b"pwd") && text[start..].starts_with(b"/") => false,
        // The end of a path, as in `/etc/passwd: permission denied`, or a PAM service.
        (_, Separator::Colon)
            if text[..name.start].ends_with(b"/") || text[..name.end].ends_with(b"(passwd") =>
        {
            false
        }
        (SecretName::Authorization | SecretName::Cookie, Separator::Comma) => is_quoted,
        (_, Separator::Comma) => false,
        // A logger name, or the result of a Go test.
        (SecretName::Abbreviation, Separator::Colon) => {
            word != b"PASS" && !word.to_ascii_lowercase().ends_with(b"auth")
        }
        (_, Separator::Space) if word.starts_with(b"-") => text.get(start) != Some(&b'-'),
        (_, Separator::Space) => {
            // `secret` is followed by the name of one.
            let is_credential = class == SecretName::Password || is_one_of(word, &["token", "key"]);
            is_credential
                && (is_quoted
                    || looks_generated(&text[start..find_run_end(text, start, is_word_byte)]))
        }
        _ => true,
    }
}

fn is_in_query(text: &[u8], name_start: usize) -> bool {
    matches!(text[..name_start].last(), Some(b'?' | b'&'))
}

fn looks_generated(word: &[u8]) -> bool {
    word.len() >= MIN_GENERATED_LENGTH
        && word.iter().any(u8::is_ascii_alphabetic)
        && word.iter().any(u8::is_ascii_digit)
}

fn find_element_text(text: &[u8], start: usize) -> Range<usize> {
    const CDATA: &[u8] = b"<![CDATA[";
    if !text[start..].starts_with(CDATA) {
        return start..find_run_end(text, start, |byte| byte != b'<');
    }
    let start = start + CDATA.len();
    start..memchr::memmem::find(&text[start..], b"]]>").map_or(text.len(), |length| start + length)
}

/// Adds the preceding word to `key`, for names such as `API key`.
fn extend_name(text: &[u8], name: Range<usize>) -> Range<usize> {
    let preceding = text[..name.start].strip_suffix(b" ");
    match preceding.filter(|_| text[name.clone()].eq_ignore_ascii_case(b"key")) {
        Some(preceding) => {
            let length = preceding.iter().rev().take_while(|&&byte| is_word_byte(byte)).count();
            preceding.len() - length..name.end
        }
        None => name,
    }
}

/// The quote that opens a string, which can itself be escaped within one or more JSON strings.
struct OpeningQuote {
    character: u8,
    backslash_count: usize,
    content_start: usize,
}

fn parse_opening_quote(text: &[u8], start: usize) -> Option<OpeningQuote> {
    // Python prefixes the quote of a byte string.
    let start = start + usize::from(matches!(text[start..], [b'b' | b'u', b'\'', ..]));
    let offset = find_run_end(text, start, |byte| byte == b'\\');
    let character = *text.get(offset).filter(|byte| matches!(byte, b'"' | b'\'' | b'`'))?;
    Some(OpeningQuote { character, backslash_count: offset - start, content_start: offset + 1 })
}

impl OpeningQuote {
    /// The offset of the closing quote, or the end of a truncated `text`.
    fn find_content_end(&self, text: &[u8]) -> usize {
        let mut backslash_count = 0;
        for (offset, &byte) in text.iter().enumerate().skip(self.content_start) {
            // Each level of escaping doubles the backslashes that belong to the content.
            let is_closing =
                backslash_count % (2 * self.backslash_count + 2) == self.backslash_count;
            if byte == self.character && is_closing {
                return offset - self.backslash_count;
            }
            backslash_count = if byte == b'\\' { backslash_count + 1 } else { 0 };
        }
        text.len()
    }
}

/// The range between the bracket at `start` and the matching one.
fn find_bracket_content(text: &[u8], start: usize) -> Range<usize> {
    let mut depth = 0;
    let mut offset = start;
    while let Some(&byte) = text.get(offset) {
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' if depth == 1 => break,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        offset = match parse_opening_quote(text, offset) {
            Some(quote) => quote.find_content_end(text) + quote.backslash_count + 1,
            None => find_run_end(text, offset, |byte| byte == b'\\').max(offset + 1),
        };
    }
    // Text that follows the bracket belongs to the value, as in `{bcrypt}$2a$10$...`.
    match text.get(offset + 1) {
        Some(&next) if next.is_ascii_alphanumeric() || b"$!@#%*+/".contains(&next) => {
            start..find_word_end(text, offset, false)
        }
        _ => start + 1..offset.min(text.len()),
    }
}

fn find_unquoted_value(
    text: &[u8],
    start: usize,
    class: SecretName,
    is_in_query: bool,
) -> Range<usize> {
    let end = find_word_end(text, start, is_in_query);
    let first_word = &text[start..end];
    let is_scheme = is_one_of(first_word, COMMON_SCHEMES)
        || class == SecretName::Authorization
            && first_word.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if is_scheme && text[end..].starts_with(b" ") {
        let next = end + 1..find_word_end(text, end + 1, false);
        let list_end = find_list_end(text, next.end, b",");
        // A single pair is the next field of the line, and so is a word with a colon.
        let is_next_field = list_end == next.end && starts_pair(&text[next.start..])
            || text[next.clone()].ends_with(b":");
        if is_one_of(first_word, COMMON_SCHEMES) {
            return next;
        } else if !is_next_field {
            // An unknown scheme is redacted too, since it could be the secret itself.
            return start..list_end;
        }
    }
    match class {
        SecretName::Cookie => start..find_list_end(text, end, b";,"),
        SecretName::Password | SecretName::Abbreviation => start..end,
        // Generated secrets contain no list separator.
        _ => start..find_run_end(&text[..end], start, |byte| !b",;|".contains(&byte)),
    }
}

/// The end of a list of pairs and flags, whose first item ends at `end`.
fn find_list_end(text: &[u8], mut end: usize, separators: &[u8]) -> usize {
    loop {
        let separator = find_run_end(text, end, |byte| byte == b'"');
        if !text.get(separator).is_some_and(|byte| separators.contains(byte)) {
            return end;
        }
        let next = find_run_end(text, separator + 1, |byte| byte == b' ');
        let flag_end = find_run_end(text, next, is_word_byte);
        let is_flag = flag_end > next && text.get(flag_end) == Some(&b';');
        if !is_flag && !starts_pair(&text[next..]) {
            return end;
        }
        end = find_word_end(text, next, false);
    }
}

/// The end of an unquoted value. A password can contain any punctuation, so punctuation ends the
/// value only where it evidently delimits it.
pub(super) fn find_word_end(text: &[u8], start: usize, is_in_query: bool) -> usize {
    let is_delimiter = |byte: u8| b"\"'\\,;|)]}".contains(&byte);
    let mut offset = start;
    while let Some(&byte) = text.get(offset) {
        if byte.is_ascii_whitespace()
            || byte == b'&' && (is_in_query || starts_pair(&text[offset + 1..]))
        {
            break;
        }
        let run_end = find_run_end(text, offset, is_delimiter);
        let (run, rest) = (&text[offset..run_end], &text[run_end..]);
        let starts_member = run.contains(&b',') && (run.contains(&b'"') || rest.starts_with(b"/"));
        let is_at_end = rest.first().is_none_or(u8::is_ascii_whitespace);
        if !run.is_empty() && (is_at_end || starts_member || starts_pair(rest)) {
            break;
        }
        offset = run_end.max(offset + 1);
    }
    offset
}

/// Whether the text at `start` is the cause of an error: a path, a short word such as `EOF`, or a
/// lower-case word that another follows, as in `connection refused`.
fn is_sentence_start(text: &[u8], start: usize) -> bool {
    const MAX_SHORT_LENGTH: usize = 3;
    const MAX_WORD_LENGTH: usize = 14;
    let word = &text[start..find_run_end(text, start, |byte| byte.is_ascii_alphabetic())];
    let is_cause = match text[start + word.len()..] {
        [b'/', b'a'..=b'z', b'a'..=b'z', b'a'..=b'z', b'/', ..] if word.is_empty() => true,
        [] | [b' ' | b'"', ..] if word.len() <= MAX_SHORT_LENGTH => true,
        [b' ', b'a'..=b'z', ..] => {
            word.len() <= MAX_WORD_LENGTH
                && word.iter().all(u8::is_ascii_lowercase)
                && !is_one_of(word, COMMON_SCHEMES)
                && !starts_pair(&text[start + word.len() + 1..])
        }
        _ => false,
    };
    text[..start].ends_with(b": ") && is_cause
}

pub(super) fn is_one_of(word: &[u8], list: &[&str]) -> bool {
    list.iter().any(|entry| word.eq_ignore_ascii_case(entry.as_bytes()))
}
