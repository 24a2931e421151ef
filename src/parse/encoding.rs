//! Character encodings, and terminal colours.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// Turns a stream into UTF-8, or leaves it alone if it is not UTF-16.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Decoder {
    encoding: Option<Encoding>,
    /// The first byte of a 16-bit unit, or of the stream.
    odd_byte: Option<u8>,
    high_surrogate: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Encoding {
    Bytes,
    Utf16Little,
    Utf16Big,
}

impl Decoder {
    /// For reading on from some later line of the same stream.
    pub(super) fn resumed(self) -> Self {
        Self { encoding: self.encoding, ..Self::default() }
    }

    pub(super) fn decode<'a>(&mut self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        if self.encoding == Some(Encoding::Bytes) {
            return Cow::Borrowed(bytes);
        }
        let mut decoded = Vec::with_capacity(bytes.len());
        for (at, &second) in bytes.iter().enumerate() {
            let Some(first) = self.odd_byte.take() else {
                self.odd_byte = Some(second);
                continue;
            };
            let unit = match self.encoding.get_or_insert(match [first, second] {
                [0xff, 0xfe] | [b' '..=b'~', 0] => Encoding::Utf16Little,
                [0xfe, 0xff] => Encoding::Utf16Big,
                _ => Encoding::Bytes,
            }) {
                Encoding::Utf16Little => u16::from_le_bytes([first, second]),
                Encoding::Utf16Big => u16::from_be_bytes([first, second]),
                Encoding::Bytes => return Cow::Owned([&[first], &bytes[at..]].concat()),
            };
            self.push_unit(unit, &mut decoded);
        }
        Cow::Owned(decoded)
    }

    /// The only byte of a stream that ended there.
    pub(super) fn finish(&mut self) -> Option<u8> {
        self.odd_byte.take().filter(|_| self.encoding.is_none())
    }

    fn push_unit(&mut self, unit: u16, decoded: &mut Vec<u8>) {
        let is_high = (0xd800..0xdc00).contains(&unit);
        let earlier = std::mem::replace(&mut self.high_surrogate, is_high.then_some(unit));
        for character in char::decode_utf16(earlier.into_iter().chain((!is_high).then_some(unit))) {
            let character = character.unwrap_or(char::REPLACEMENT_CHARACTER);
            decoded.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        }
    }
}

/// UTF-8 if it is, else Latin-1, under which different bytes stay different.
pub(crate) fn to_text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => bytes.iter().map(|&byte| char::from(byte)).collect(),
    }
}

/// Up to `most` bytes from the start, cut between characters.
pub(crate) fn start_of(bytes: &[u8], most: usize) -> &[u8] {
    let mut end = most.min(bytes.len());
    while end > most.saturating_sub(3) && bytes.get(end).is_some_and(|byte| byte >> 6 == 0b10) {
        end -= 1;
    }
    &bytes[..end]
}

pub(crate) fn start_as_text(bytes: &[u8], most: usize) -> Cow<'_, str> {
    to_text(start_of(bytes, most))
}

/// The start of a piece of input, quoted for a message.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 60;
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(4 * SHOWN + 1)]);
    let shown: String = text.chars().take(SHOWN).collect();
    format!("\"{shown}{}\"", if shown.len() < text.len() { "..." } else { "" })
}

pub(crate) const ESCAPE: u8 = 0x1b;

/// `line` without the escape sequences that colour a terminal.
pub(super) fn without_colours<'a>(line: &'a [u8], plain: &'a mut Vec<u8>) -> &'a [u8] {
    if memchr::memchr(ESCAPE, line).is_none() {
        return line;
    }
    plain.clear();
    between_colours(line).for_each(|piece| plain.extend_from_slice(piece));
    plain
}

/// The pieces of `text` around its escape sequences.
pub(crate) fn between_colours(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memchr_iter(ESCAPE, text).chain([text.len()]).map(move |end| {
        let (piece, follows_escape) = (&text[start..end], start > 0);
        start = end + 1;
        match piece {
            [b'[', rest @ ..] if follows_escape => {
                let last = rest.iter().position(|byte| (b'@'..=b'~').contains(byte));
                last.map_or(piece, |last| &rest[last + 1..])
            }
            _ => piece,
        }
    })
}
