//! The words of a line, by their places in it.

use std::ops::Range;

use super::scan::find_either;

/// The runs of `line` between spaces and tabs, from `at` on.
pub(crate) fn word_spans(line: &[u8], at: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    WordSpans { line, at }
}

#[derive(Clone)]
struct WordSpans<'a> {
    line: &'a [u8],
    at: usize,
}

impl Iterator for WordSpans<'_> {
    type Item = Range<usize>;

    #[inline(always)]
    fn next(&mut self) -> Option<Range<usize>> {
        let Self { line, at } = *self;
        let start = at + line.get(at..)?.iter().position(|byte| !matches!(byte, b' ' | b'\t'))?;
        self.at = find_either(b' ', b'\t', &line[start..]).map_or(line.len(), |end| start + end);
        Some(start..self.at)
    }
}

/// How many words of `text` have a letter or a digit.
pub(super) fn count_words(text: &[u8]) -> usize {
    word_spans(text, 0)
        .filter(|word| text[word.clone()].iter().any(u8::is_ascii_alphanumeric))
        .count()
}

pub(super) fn is_digits(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(u8::is_ascii_digit)
}
