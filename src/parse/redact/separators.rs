//! The syntax between a name and its value, in logfmt, JSON, headers, URLs, XML and command lines.

use std::ops::Range;

use super::{find_run_end, is_word_byte, starts_pair};

/// Bounds the search for the end of an XML start tag.
const MAX_ATTRIBUTES_LENGTH: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    /// `name=value`, `"name": value`, `("name", "value")` or `name="name" value="value"`
    Assignment,
    /// `name: value`
    Colon,
    /// `'name', 'value'` within a longer list, which may also be a list of names.
    Comma,
    /// `--name value`, `name "value"` or `name is value`
    Space,
    /// `<name>value</name>`
    XmlTag,
}

/// The separator after the word at `name`, and the offset of the value.
pub(super) fn parse_separator(text: &[u8], name: Range<usize>) -> Option<(Separator, usize)> {
    if let Some(start) = find_element_content(text, name.clone()) {
        return Some((Separator::XmlTag, start));
    }
    let quote_end = find_run_end(text, name.end, is_quote_byte);
    let is_quoted = quote_end > name.end;
    // The bracket of `user[password]=`.
    let name_end = quote_end + usize::from(text[quote_end..].starts_with(b"]"));
    let offset = skip_blanks(text, name_end);
    if is_quoted && let Some(start) = find_value_attribute(text, offset) {
        return Some((Separator::Assignment, start));
    }
    let (separator, length) = match text[offset..] {
        [b'=', b'>' | b'=', ..] | [b':', b'=', ..] | [b'-', b'>', ..] => (Separator::Assignment, 2),
        [b'=', ..] => (Separator::Assignment, 1),
        [b':', b':', ..] => return None,
        [b':', ..] if is_quoted => (Separator::Assignment, 1),
        [b':', ..] => (Separator::Colon, 1),
        [b',', ..] if is_quoted && starts_tuple(&text[..name.start]) => (Separator::Assignment, 1),
        [b',', ..] if is_quoted => (Separator::Comma, 1),
        _ if name_end > name.end || offset == name_end => return None,
        _ if text[offset..].starts_with(b"provided:") => (Separator::Colon, "provided:".len()),
        _ if text[offset..].starts_with(b"is ") => (Separator::Space, "is".len()),
        _ => (Separator::Space, 0),
    };
    let start = skip_blanks(text, offset + length);
    // In logfmt, `password= user=ann` has an empty value.
    if offset == name.end && text[offset..].starts_with(b"= ") && starts_pair(&text[start..]) {
        return None;
    }
    // A pretty-printer can put a string on the next line.
    let next_line = find_run_end(text, start, |byte| byte.is_ascii_whitespace());
    Some((separator, if text[next_line..].starts_with(b"\"") { next_line } else { start }))
}

fn is_quote_byte(byte: u8) -> bool {
    matches!(byte, b'\\' | b'"' | b'\'')
}

fn skip_blanks(text: &[u8], start: usize) -> usize {
    find_run_end(text, start, |byte| matches!(byte, b' ' | b'\t'))
}

/// Whether `preceding` ends with an opening bracket and a quote.
fn starts_tuple(preceding: &[u8]) -> bool {
    let mut bytes = preceding.iter().rev().skip_while(|&&byte| is_quote_byte(byte) || byte == b'b');
    matches!(bytes.next(), Some(b'(' | b'['))
}

/// The offset after `, "value":` or `value=` at `offset`.
fn find_value_attribute(text: &[u8], offset: usize) -> Option<usize> {
    let name_start =
        find_run_end(text, offset, |byte| is_quote_byte(byte) || b", ".contains(&byte));
    let name_end = find_run_end(text, name_start, is_word_byte);
    let separator = find_run_end(text, name_end, is_quote_byte);
    let is_attribute = text[name_start..name_end].eq_ignore_ascii_case(b"value")
        && matches!(text.get(separator), Some(b'=' | b':'));
    is_attribute.then(|| skip_blanks(text, separator + 1))
}

/// The offset after the start tag, if `name` is the name of an XML element.
fn find_element_content(text: &[u8], name: Range<usize>) -> Option<usize> {
    let mut preceding = &text[..name.start];
    if let Some(prefixed) = preceding.strip_suffix(b":") {
        let prefix_length = prefixed.iter().rev().take_while(|&&byte| is_word_byte(byte)).count();
        preceding = &prefixed[..prefixed.len() - prefix_length];
    }
    if !preceding.ends_with(b"<") || !matches!(text.get(name.end), Some(b' ' | b'>')) {
        return None;
    }
    let attributes = &text[name.end..text.len().min(name.end + MAX_ATTRIBUTES_LENGTH)];
    let length = memchr::memchr(b'>', attributes)?;
    (!attributes[..length].ends_with(b"/")).then_some(name.end + length + 1)
}
