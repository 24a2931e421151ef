//! A line of text as the set of its words.

use std::borrow::Cow;

use crate::parse::{between_colours, is_calendar_word, to_text};

/// Among 10,000 distinct words, one in a hundred shares its index with another.
const INDEX_BITS: u32 = 20;

/// The words of a line with their indices, in order and with repeats.
///
/// Words with digits are dropped, since they are mostly identifiers and times, and so are the
/// short names of months and days. Case does not matter.
pub(crate) fn words(line: &[u8]) -> impl Iterator<Item = (u32, Cow<'_, str>)> {
    spellings(line).map(|word| (index(word), to_text(word)))
}

/// Replaces `indices` with those of the line's words, ascending and distinct.
pub(super) fn hash_words(line: &[u8], indices: &mut Vec<u32>) {
    indices.clear();
    indices.extend(spellings(line).map(index));
    indices.sort_unstable();
    indices.dedup();
}

fn spellings(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    // A line has lost its colours by now, but a JSON field may have had them escaped.
    between_colours(line).flat_map(|mut rest| std::iter::from_fn(move || next_word(&mut rest)))
}

#[inline]
fn next_word<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    while !rest.is_empty() {
        let (mut length, mut has_letter, mut has_digit) = (0, false, false);
        let gap = loop {
            match rest.get(length) {
                Some(byte) if byte.is_ascii_alphabetic() => has_letter = true,
                Some(b'0'..=b'9') => has_digit = true,
                Some(b'_' | b'-') => {}
                Some(0x80..) => match wide_space(&rest[length..]) {
                    Some(width) => break width,
                    None => has_letter = true,
                },
                other => break usize::from(other.is_some()),
            }
            length += 1;
        };
        let word = &rest[..length];
        *rest = &rest[length + gap..];
        if has_letter && !has_digit && !is_calendar_word(word) {
            return Some(word);
        }
    }
    None
}

/// The bytes of a space beyond ASCII, such as the no-break space, or of a byte-order mark.
fn wide_space(text: &[u8]) -> Option<usize> {
    match text {
        [0xc2, 0x85 | 0xa0, ..] => Some(2),
        [0xe2, 0x80, 0x80..=0x8b | 0xa8 | 0xa9 | 0xaf, ..]
        | [0xe2, 0x81, 0x9f, ..]
        | [0xe3, 0x80, 0x80, ..]
        | [0xef, 0xbb, 0xbf, ..] => Some(3),
        _ => None,
    }
}

fn index(word: &[u8]) -> u32 {
    (hash(word.iter().map(u8::to_ascii_lowercase)) >> (64 - INDEX_BITS)) as u32
}

/// FNV-1a, then a multiplication that spreads it over the high bits. Saved models depend on it.
pub(super) fn hash(bytes: impl Iterator<Item = u8>) -> u64 {
    let folded = bytes.fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    (folded ^ (folded >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
