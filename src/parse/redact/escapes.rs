//! Decodes the escaping that a log line's writer, or a layer above it, has applied.

use std::ops::Range;

use super::find_run_end;
use crate::parse::encoding::ESCAPE;

const ENTITIES: [(&str, u8); 7] = [
    ("&quot;", b'"'),
    ("&#34;", b'"'),
    ("&apos;", b'\''),
    ("&#39;", b'\''),
    ("&lt;", b'<'),
    ("&gt;", b'>'),
    ("&amp;", b'&'),
];

pub(super) struct DecodedText {
    pub bytes: Vec<u8>,
    /// For each byte, and for the end: its offset in the source.
    source_offsets: Vec<usize>,
}

impl DecodedText {
    /// Decodes `\u0022`, `\x22`, `%22`, `&quot;`, `\/` and CSV's doubled quotes, and removes colour
    /// codes. `None` if `text` has none of them.
    pub(super) fn decode(text: &[u8]) -> Option<Self> {
        let has_doubled_quotes = memchr::memmem::find(text, b"\"\":").is_some();
        if memchr::memchr3(b'\\', b'%', b'&', text).is_none() && !has_doubled_quotes {
            return None;
        }
        let mut decoded = Self { bytes: Vec::new(), source_offsets: Vec::new() };
        let mut offset = 0;
        while let Some(&first) = text.get(offset) {
            let (byte, length) =
                decode_escape(&text[offset..], has_doubled_quotes).unwrap_or((first, 1));
            if byte == ESCAPE && text[offset + length..].starts_with(b"[") {
                let is_parameter = |byte: u8| byte.is_ascii_digit() || byte == b';';
                offset = find_run_end(text, offset + length + 1, is_parameter) + 1;
                continue;
            }
            decoded.bytes.push(byte);
            decoded.source_offsets.push(offset);
            offset += length;
        }
        decoded.source_offsets.push(text.len());
        (decoded.bytes.len() < text.len()).then_some(decoded)
    }

    pub(super) fn to_source_range(&self, range: &Range<usize>) -> Range<usize> {
        self.source_offsets[range.start]..self.source_offsets[range.end]
    }
}

/// The ASCII byte that the escape sequence at the start of `text` encodes, and the sequence's length.
fn decode_escape(text: &[u8], has_doubled_quotes: bool) -> Option<(u8, usize)> {
    let parse_hex = |prefix_length: usize| {
        let digits = str::from_utf8(text.get(prefix_length..prefix_length + 2)?).ok()?;
        Some((u8::from_str_radix(digits, 16).ok().filter(u8::is_ascii)?, prefix_length + 2))
    };
    match text {
        [b'\\', b'u', b'0', b'0', ..] => parse_hex(4),
        [b'\\', b'x', ..] => parse_hex(2),
        [b'%', ..] => parse_hex(1),
        [b'\\', b'/', ..] => Some((b'/', 2)),
        [b'"', b'"', ..] if has_doubled_quotes => Some((b'"', 2)),
        [b'&', ..] => ENTITIES
            .iter()
            .find(|(entity, _)| text.starts_with(entity.as_bytes()))
            .map(|&(entity, byte)| (byte, entity.len())),
        _ => None,
    }
}
