//! Where the words of a message are. All its bytes are classed at once, and then searched eight at
//! a time, since a loop over each would mispredict at every word's end.

use std::ops::Range;

use fearless_simd::{Simd, mask8x32, prelude::*, u8x32};

use crate::math::vectorised;

/// What a byte says of the word that it is in.
pub(super) const IN_WORD: u8 = 1;
pub(super) const LETTER: u8 = 2;
pub(super) const VARIES: u8 = 4;
/// It starts a character of a script that puts no spaces between words.
const UNSPACED: u8 = 8;
/// From this first byte on, UTF-8 has those scripts.
const FIRST_UNSPACED: u8 = 0xe3;

/// A one in each byte.
const EACH: u64 = u64::from_le_bytes([1; 8]);

#[derive(Default)]
pub(super) struct WordFinder {
    /// Of each byte of the text, and then at least eight zeros.
    classes: Vec<u8>,
}

impl WordFinder {
    pub(super) fn turn_to(&mut self, text: &[u8]) {
        self.classes.clear();
        self.classes.extend_from_slice(text);
        self.classes.resize((text.len() + 8).next_multiple_of(32), 0);
        if !text.is_empty() {
            vectorised!(simd => for bytes in self.classes.as_chunks_mut().0 {
                classes_of(u8x32::load_array_ref(simd, bytes)).store_array(bytes);
            });
        }
    }

    /// The first word of the `text` from `at` on, without a full stop, and the classes of its bytes.
    #[inline(always)]
    pub(super) fn next_word(&self, text: &[u8], at: usize) -> Option<(Range<usize>, u8)> {
        let start = at + self.classes.get(at..text.len())?.iter().position(|&class| class != 0)?;
        if self.classes[start] == UNSPACED {
            let length = text[start..].iter().take_while(|byte| !byte.is_ascii()).count();
            return Some((start..start + length, LETTER));
        }
        let (mut end, mut all) = (start, 0);
        while let Some(&eight) = self.classes[end..].first_chunk() {
            let eight = u64::from_le_bytes(eight);
            let outside = !eight & (EACH * u64::from(IN_WORD));
            all |= eight & outside.wrapping_sub(1) & !outside;
            end += outside.trailing_zeros() as usize / 8;
            if outside != 0 {
                break;
            }
        }
        while end > start + 1 && text[end - 1] == b'.' {
            end -= 1;
        }
        Some((start..end, [32, 16, 8].into_iter().fold(all, |all, by| all | all >> by) as u8))
    }

    /// The bytes from `at` on that belong to the variable before them, as a port, a query or an
    /// address's groups do.
    #[inline]
    pub(super) fn joined_length(&self, text: &[u8], at: usize) -> usize {
        let (rest, is_joint) = (&text[at..], |byte: &u8| matches!(byte, b':' | b'='));
        if !rest.first().is_some_and(is_joint) {
            return 0;
        }
        let run = rest.iter().zip(&self.classes[at..]);
        let run = run.take_while(|&(byte, class)| is_joint(byte) || class & IN_WORD != 0);
        let last = rest[..run.count()].iter().rposition(|byte| !is_joint(byte) && *byte != b'.');
        last.map_or(0, |last| last + 1)
    }
}

#[inline(always)]
fn classes_of<S: Simd>(bytes: u8x32<S>) -> u8x32<S> {
    let is_letter =
        is_within(bytes | 0x20, b'a', b'z') | is_within(bytes, 0x80, FIRST_UNSPACED - 1);
    let varies = is_within(bytes, b'/', b'9') | bytes.simd_eq(b'\\') | bytes.simd_eq(b'@');
    let mut is_mark = is_within(bytes, b'#', b'&');
    for mark in *b".-_+?~" {
        is_mark |= bytes.simd_eq(mark);
    }
    let is_unspaced = is_within(bytes, FIRST_UNSPACED, u8::MAX);
    let mut classes = u8x32::splat(bytes.simd, 0);
    for (is_so, class) in [
        (is_letter, IN_WORD | LETTER),
        (varies, IN_WORD | VARIES),
        (is_mark, IN_WORD),
        (is_unspaced, UNSPACED),
    ] {
        classes = is_so.select(u8x32::splat(bytes.simd, class), classes);
    }
    classes
}

#[inline(always)]
fn is_within<S: Simd>(bytes: u8x32<S>, first: u8, last: u8) -> mask8x32<S> {
    (bytes - first).simd_le(last - first)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::on_every_level;

    #[test]
    fn words_of_any_length_are_found_with_their_classes() {
        let long = "a".repeat(70) + "9";
        let text = format!("(up) 日本 é-x, ?#. {long}: /a@b... end");
        let found = on_every_level(|| {
            let (mut finder, mut at) = (WordFinder::default(), 0);
            finder.turn_to(text.as_bytes());
            Vec::from_iter(std::iter::from_fn(|| {
                let (span, class) = finder.next_word(text.as_bytes(), at)?;
                at = span.end;
                Some((&text[span], class & (LETTER | VARIES)))
            }))
        });
        let mixed = LETTER | VARIES;
        let expected = [("up", LETTER), ("日本", LETTER), ("é-x", LETTER), ("?#", 0), (".", 0)];
        let more =
            [(&*long, mixed), ("/a@b", mixed), (".", 0), (".", 0), (".", 0), ("end", LETTER)];
        assert!(found.iter().all(|words| *words == [&expected[..], &more].concat()), "{found:?}");
    }
}
