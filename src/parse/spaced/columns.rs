//! Cutting a line into columns, and matching a row to the line of names above it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::parse::csv::is_name;
use crate::parse::limits::FIELDS;
use crate::parse::number::Value;
use crate::parse::scan::closing_quote;
use crate::parse::time::{leading_time, parse_clock, parse_time};
use crate::parse::words::word_spans;

/// What parts one column from the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Gap {
    /// Any blanks, but for those inside a time or quotes.
    #[default]
    Narrow,
    /// Bars as well, which dstat prints between its groups.
    Barred,
    /// Two blanks or more, since cells have single ones, as in `MEM USAGE / LIMIT`.
    Wide,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Number,
    Missing,
    Time,
    Text,
}

impl Kind {
    pub(super) fn of(text: &[u8]) -> Self {
        match Value::read(text) {
            Value::Number(_) => Self::Number,
            Value::Missing => Self::Missing,
            Value::Text if parse_clock(text).is_some() || parse_time(text).is_some() => Self::Time,
            Value::Text if is_name(text) => Self::Text,
            // Such as `0,91`.
            Value::Text => Self::Number,
        }
    }
}

/// The cells of a line, but no more than one over the limit. A date and a clock are one cell
/// if `joins_time`.
pub(super) fn cut(line: &[u8], gap: Gap, joins_time: bool) -> Vec<Range<usize>> {
    let mut cells: Vec<Range<usize>> = Vec::new();
    let mut at = 0;
    while let Some(word) = word_spans(line, at).next().filter(|_| cells.len() <= FIELDS) {
        if gap == Gap::Barred && line[word.clone()].contains(&b'|') {
            let bars = memchr::memchr_iter(b'|', &line[word.clone()]).map(|bar| word.start + bar);
            let ends = bars.chain([word.end]);
            let parts =
                ends.scan(word.start, |start, end| Some(std::mem::replace(start, end + 1)..end));
            cells.extend(parts.filter(|part| !part.is_empty()).take(FIELDS + 1 - cells.len()));
            at = word.end;
            continue;
        }
        let text = &line[word.clone()];
        let quoted = (text[0] == b'"').then(|| closing_quote(line, word.start + 1)).flatten();
        let is_date = joins_time && gap == Gap::Narrow && text.len() == 10 && text[4] == b'-';
        at = word.end;
        match (quoted, cells.last_mut()) {
            (Some((close, _)), _) => {
                cells.push(word.start + 1..close);
                at = close + 1;
            }
            (_, Some(last)) if joins(line, last, &word, gap) => last.end = word.end,
            _ if is_date && leading_time(&line[word.start..]).is_some() => {
                at = word_spans(line, at).next().map_or(at, |clock| clock.end);
                cells.push(word.start..at);
            }
            _ => cells.push(word),
        }
    }
    cells
}

/// Whether `word` is part of the `last` cell.
fn joins(line: &[u8], last: &Range<usize>, word: &Range<usize>, gap: Gap) -> bool {
    let is_half_day =
        matches!(&line[word.clone()], b"AM" | b"PM") && line[last.clone()].contains(&b':');
    line[last.end..word.start] == *b" " && (gap == Gap::Wide || is_half_day)
}

/// How a header names the cells of a row.
#[derive(Clone, Debug)]
pub(in crate::parse) struct Fit {
    pub(super) names: Vec<Vec<u8>>,
    pub(super) gap: Gap,
    /// There are as many names as cells.
    pub is_exact: bool,
    /// The two lines could hardly be anything but a table.
    pub is_plain: bool,
}

/// The name of a column of row labels, such as `free`'s `Mem:`.
const ROW_LABEL: &[u8] = b"row";

/// How `header` names the cells of `row`, if it does.
pub(in crate::parse) fn fit_of(header: &[u8], row: &[u8]) -> Option<Fit> {
    let header = header.strip_prefix(b"#").unwrap_or(header);
    let fit = |gap, is_exact| {
        let cells: Vec<_> = cut(row, gap, true).into_iter().map(|cell| &row[cell]).collect();
        let mut names: Vec<_> =
            cut(header, gap, true).into_iter().map(|name| header[name].to_vec()).collect();
        // sar heads its times with a time.
        if let Some(first) = names.first_mut().filter(|first| parse_clock(first).is_some()) {
            *first = b"time".to_vec();
        }
        let kinds: Vec<_> = cells.iter().map(|cell| Kind::of(cell)).collect();
        let is_lined_up =
            if is_exact { names.len() == cells.len() } else { line_up(&mut names, &cells, row) };
        let count = |kind| kinds.iter().take(names.len()).filter(|&&it| it == kind).count();
        let (numbers, times, texts) = (count(Kind::Number), count(Kind::Time), count(Kind::Text));
        let is_header = names
            .iter()
            .all(|name| is_name(name) && !name.contains(&b'=') && !name.ends_with(b","));
        let is_padded = |line: &[u8]| memchr::memmem::find(line.trim_ascii(), b"  ").is_some();
        let is_shouted = !header.iter().any(u8::is_ascii_lowercase);
        let is_plain = is_exact && numbers + times > texts
            || is_padded(header) && is_padded(row) && (numbers >= texts || is_shouted);
        (is_lined_up && is_header && names.len() > 1 && numbers > 0).then_some(Fit {
            names,
            gap,
            is_exact,
            is_plain,
        })
    };
    let narrow = if header.contains(&b'|') { Gap::Barred } else { Gap::Narrow };
    fit(narrow, true).or_else(|| fit(Gap::Wide, true)).or_else(|| fit(Gap::Narrow, false))
}

/// Makes `names` fit a row of another width, in the ways that tools print.
fn line_up(names: &mut Vec<Vec<u8>>, cells: &[&[u8]], row: &[u8]) -> bool {
    let ends_in_text =
        |from: usize| cells.get(from).is_some_and(|cell| Kind::of(cell) == Kind::Text);
    if names.len() == cells.len() + 1 && names[0].ends_with(b":") {
        // iostat's `avg-cpu:`.
        names.remove(0);
    } else if names.len() + 1 == cells.len() && cells[0].ends_with(b":") {
        names.insert(0, ROW_LABEL.to_vec());
    } else if names.len() == cells.len() + 1 && !cells.is_empty() && ends_in_text(cells.len() - 1) {
        // df's `Mounted on`.
        let last = names.split_off(cells.len() - 1).join(&b' ');
        names.push(last);
    } else {
        // A date and a clock may each have a name; and the last column may be free text, as in ps.
        return names.len() == cut(row, Gap::Narrow, false).len()
            || !names.is_empty() && names.len() < cells.len() && ends_in_text(names.len() - 1);
    }
    true
}

/// Whether a line is several numbers, or a time and numbers, and nothing else.
pub(in crate::parse) fn is_bare_numbers(line: &[u8]) -> bool {
    let cells = cut(line, Gap::Narrow, true);
    let kinds = || cells.iter().map(|cell| Kind::of(&line[cell.clone()]));
    cells.len() > 1
        && kinds().all(|kind| kind != Kind::Text)
        && kinds().any(|kind| kind == Kind::Number)
}

/// The names on a `#Fields:` line of the W3C's extended log format, or on Zeek's `#fields`.
pub(in crate::parse) fn declared_names(line: &[u8]) -> Option<impl Iterator<Item = &[u8]>> {
    let names = line.strip_prefix(b"#Fields:").or_else(|| line.strip_prefix(b"#fields\t"))?;
    Some(names.split(|byte| b" \t,".contains(byte)).filter(|name| !name.is_empty()))
}
