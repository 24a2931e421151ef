//! `key=value` pairs, among other words or after a prefix such as syslog's.

use std::ops::Range;

use super::encoding::to_text;
use super::fault::Fault;
use super::fields::Cells;
use super::json::unescape;
use super::limits::FIELDS;
use super::names::Names;
use super::number::plain;
use super::scan::{closing_quote, find_either};

/// Within a value in single quotes. The limit keeps a line of unclosed ones from taking quadratic time.
const MOST_APOSTROPHES: usize = 16;

pub(super) struct Pair<'a> {
    pub key: &'a [u8],
    /// Within the line, and inside any quotes.
    pub value: Range<usize>,
    is_escaped: bool,
}

impl Pair<'_> {
    #[inline(always)]
    pub(super) fn add_to(self, line: &[u8], cells: &mut Cells, names: &mut Names) {
        match names.id(self.key) {
            Some(field) if self.is_escaped => {
                cells.push_rewritten(field, line, |text| text.extend(unescape(line, self.value)))
            }
            Some(field) => cells.push_text(field, line, self.value),
            None => {}
        }
    }
}

/// What a line has beside its pairs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scanned {
    pub pairs: usize,
    /// Where the first pair starts, or else the line ends.
    pub prefix_end: usize,
    /// Words after the first pair that are none themselves.
    pub later_words: usize,
}

/// Whether the first word of `text` is a pair.
#[inline]
pub(super) fn starts_with_pair(text: &[u8]) -> bool {
    let length = key_length(text);
    length > 0 && text.get(length) == Some(&b'=')
}

#[inline]
fn key_length(text: &[u8]) -> usize {
    text.iter().take_while(|&&byte| is_in_key(byte)).count()
}

/// Gives `each` the pairs of `line` from `at` on.
#[inline]
pub(super) fn scan<'a>(
    line: &'a [u8],
    mut at: usize,
    mut each: impl FnMut(Pair<'a>),
) -> Result<Scanned, Fault> {
    let word_end =
        |at: usize| find_either(b' ', b'\t', &line[at..]).map_or(line.len(), |end| at + end);
    let mut scanned = Scanned { prefix_end: line.len(), ..Scanned::default() };
    // Kept from one pair to the next, since many may share a word, and few have a comma.
    let (mut end, mut next_comma) = (0, 0);
    while at < line.len() {
        let key = &line[at..at + key_length(&line[at..])];
        let start = at + key.len() + 1;
        if key.is_empty() || line.get(start - 1) != Some(&b'=') {
            end = word_end(at);
            scanned.later_words += usize::from(scanned.pairs > 0 && end > at);
            at = end + 1;
            continue;
        }
        if scanned.pairs >= FIELDS {
            return Err(Fault::too_many_fields());
        }
        (scanned.pairs, scanned.prefix_end) = (scanned.pairs + 1, scanned.prefix_end.min(at));
        let quoted = if line.get(start) == Some(&b'"') {
            let open = || Fault::in_field(&to_text(key), "a quote is opened and never closed");
            Some(closing_quote(line, start + 1).ok_or_else(open)?)
        } else {
            closing_apostrophe(line, start).map(|close| (close, false))
        };
        if let Some((close, is_escaped)) = quoted {
            each(Pair { key, value: start + 1..close, is_escaped });
            at = if joins_pair(&line[close + 1..]) { close + 2 } else { word_end(close) + 1 };
            continue;
        }
        if end < start {
            end = word_end(start);
        }
        if next_comma < start {
            next_comma =
                find_either(b',', b';', &line[start..]).map_or(line.len(), |at| start + at);
        }
        let stop = match next_comma >= end && unit_after(&line[end..]).is_none() {
            true => end,
            false => joint(&line[start..end])
                .map_or_else(|| end_of_number(line, start..end), |at| start + at),
        };
        // Some loggers write `a=1, b=2`.
        let has_comma = stop > start && matches!(line[stop - 1], b',' | b';');
        each(Pair { key, value: start..stop - usize::from(has_comma), is_escaped: false });
        at = stop + 1;
    }
    Ok(scanned)
}

/// Whether `rest` goes on with another pair, as after the 1 of `a=1,b=2`.
fn joins_pair(rest: &[u8]) -> bool {
    matches!(rest, [b',' | b';', next @ ..] if starts_with_pair(next))
}

/// Where another pair is joined to an unquoted value, unless that is a URL or has pairs of its own.
#[inline]
fn joint(word: &[u8]) -> Option<usize> {
    let equals = find_either(b'=', b'?', word)?;
    let comma = word[..equals].iter().rposition(|byte| matches!(byte, b',' | b';'))?;
    joins_pair(&word[comma..]).then_some(comma)
}

/// Where a value ends that may go on past its `word`: `12 ms`, or nginx's list `5.000, 0.250`.
#[inline]
fn end_of_number(line: &[u8], word: Range<usize>) -> usize {
    let is_number = |text: &[u8]| !plain(text.strip_suffix(b",").unwrap_or(text)).is_nan();
    if let Some(unit) = unit_after(&line[word.end..])
        && is_number(&line[word.clone()])
    {
        return word.end + unit;
    }
    let (mut start, mut end) = (word.start, word.end);
    while end < line.len() && line[start..end].ends_with(b",") && is_number(&line[start..end]) {
        let next = line[end + 1..].split(|&byte| byte == b' ').next().unwrap_or_default();
        if !is_number(next) {
            break;
        }
        (start, end) = (end + 1, end + 1 + next.len());
    }
    end
}

/// Where a value in Python's single quotes ends, if one starts at `start`.
#[inline]
fn closing_apostrophe(line: &[u8], start: usize) -> Option<usize> {
    let rest = line.get(start..)?.strip_prefix(b"'")?;
    let ends_word = |&at: &usize| matches!(rest.get(at + 1), None | Some(b' ' | b'\t' | b','));
    Some(start + 1 + memchr::memchr_iter(b'\'', rest).take(MOST_APOSTROPHES).find(ends_word)?)
}

/// The length of a space and a unit of time, as in `took=12 ms`, if `rest` starts with those.
#[inline]
fn unit_after(rest: &[u8]) -> Option<usize> {
    match rest {
        [b' ', b's'] | [b' ', b's', b' ', ..] => Some(2),
        [b' ', b'm' | b'u' | b'n', b's'] | [b' ', b'm' | b'u' | b'n', b's', b' ', ..] => Some(3),
        _ => None,
    }
}

#[inline]
fn is_in_key(byte: u8) -> bool {
    byte.is_ascii_alphanumeric()
        || matches!(byte, b'_' | b'.' | b'-' | b'@' | b'#' | b'/' | b'%' | 0x80..)
}
