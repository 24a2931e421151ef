//! Finding a table's delimiter and header among the first lines of a stream.

use std::collections::HashSet;
use std::ops::Range;

use super::csv::{Table, is_comment};
use super::decimal::Marks;
use super::fields::Cells;
use super::level::is_level;
use super::lines::HeldLine;
use super::names::Names;
use super::number::{Value, plain};
use super::split::{SplitError, split};
use super::time::parse_time;
use super::units::{is_unit, seconds};

/// Commas come last, since they also turn up inside the numbers of the other kinds.
pub(super) const DELIMITERS: [u8; 4] = *b"\t;,|";
/// Rows of one shape that show a table to have no header, when the first alone does not.
const ROWS_WITHOUT_HEADER: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Empty,
    Missing,
    Number,
    Time,
    Text,
}

/// A line split at one delimiter.
struct Row {
    /// Its places among the held lines.
    lines: Range<usize>,
    is_comment: bool,
    cells: Vec<(Kind, Vec<u8>)>,
}

impl Row {
    fn new(lines: Range<usize>, line: &[u8], delimiter: u8) -> Option<Self> {
        let is_comment = is_comment(line) && line.get(1) != Some(&delimiter);
        let line = &line[usize::from(is_comment)..];
        let mut cells = Cells::default();
        // A table that is too wide is still one, and its rows are refused for that.
        if split(line, delimiter, &mut cells).is_err_and(|error| error != SplitError::TooWide) {
            return None;
        }
        let kind = |text: &[u8]| match Value::read(text) {
            _ if text.is_empty() => Kind::Empty,
            Value::Number(_) => Kind::Number,
            Value::Missing => Kind::Missing,
            Value::Text if parse_time(text).is_some() => Kind::Time,
            Value::Text if Marks::default().read(text, b';').is_some() => Kind::Number,
            Value::Text => Kind::Text,
        };
        // pandas numbers the columns of a table that has no names, as in `,0,1,2`.
        let is_numbering = cells.list.len() > 2
            && line.first() == Some(&delimiter)
            && cells.list[1..]
                .iter()
                .zip(0..)
                .all(|(cell, number)| cell.number == f64::from(number));
        let kind =
            |text: &[u8]| if is_numbering && !text.is_empty() { Kind::Text } else { kind(text) };
        let cells = cells.texts(line).map(|text| (kind(text), text.to_vec())).collect();
        Some(Self { lines, is_comment, cells }).filter(|row| row.filled() > 0)
    }

    fn has(&self, kind: Kind) -> bool {
        self.cells.iter().any(|cell| cell.0 == kind)
    }

    fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.cells.iter().map(|cell| &cell.1[..])
    }

    /// The width without empty cells at the end.
    fn filled(&self) -> usize {
        self.cells.iter().rposition(|cell| cell.0 != Kind::Empty).map_or(0, |last| last + 1)
    }

    fn is_single_words(&self) -> bool {
        self.texts().all(|text| !text.contains(&b' '))
    }

    fn is_units(&self) -> bool {
        !self.has(Kind::Number) && self.texts().all(|text| text == b"-" || is_unit(text))
    }

    /// Whether its numbers are several whole periods, such as `1m,5m,15m`, which may be names.
    fn is_periods(&self) -> bool {
        let is_period = |text: &[u8]| {
            let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
            digits > 0 && seconds(1.0, &text[digits..]).is_some_and(|unit| unit >= 1.0)
        };
        let numbers = || self.cells.iter().filter(|cell| cell.0 == Kind::Number);
        numbers().count() > 1 && numbers().all(|cell| is_period(&cell.1))
    }

    /// Whether it reads like a line of a log, whose parts a delimiter happens to divide.
    fn is_prose(&self, delimiter: u8) -> bool {
        let has_phrase =
            self.cells.iter().any(|cell| cell.0 == Kind::Text && cell.1.contains(&b' '));
        has_phrase && (delimiter == b'|' || self.texts().any(is_level))
    }

    /// Its names. Those that it has twice are told apart by the `groups` above, as in `swap.used`.
    fn names(&self, groups: Option<&Self>) -> Vec<Vec<u8>> {
        let groups = groups.filter(|groups| groups.has(Kind::Empty) && groups.filled() > 1);
        let mut seen = HashSet::new();
        let repeated: HashSet<_> = self.texts().filter(|&name| !seen.insert(name)).collect();
        let (mut above, mut group) = (groups.into_iter().flat_map(Self::texts), None);
        let name = |name: &[u8]| {
            group = above.next().filter(|text| !text.is_empty()).or(group);
            match group.filter(|_| !name.is_empty() && repeated.contains(name)) {
                Some(group) => [group, b".", name].concat(),
                None => name.to_vec(),
            }
        };
        self.texts().map(name).collect()
    }

    /// How unlike the header of `data` this row is, or `None` if it cannot be that.
    fn flaws_as_header_of(&self, data: &Self) -> Option<usize> {
        let width = self.cells.len();
        let fits = width == data.cells.len() || self.filled() == data.filled();
        let pairs = || self.cells.iter().zip(&data.cells);
        let names_a_value = pairs().any(|(above, below)| {
            above.0 == Kind::Text && matches!(below.0, Kind::Number | Kind::Time)
        }) || self.is_periods()
            && pairs().all(|(above, below)| above.0 != Kind::Number || !plain(&below.1).is_nan());
        let needs_single_words = self.is_comment || !data.has(Kind::Number);
        if !fits
            || !names_a_value
            || self.has(Kind::Time)
            || needs_single_words && !self.is_single_words()
        {
            return None;
        }
        let mut seen = HashSet::new();
        let is_flawed = |(above, below): &(&(Kind, Vec<u8>), _)| {
            above.0 != Kind::Text || !seen.insert(above.1.clone()) || above == below
        };
        let flaws =
            pairs().skip(usize::from(self.cells[0].0 == Kind::Empty)).filter(is_flawed).count();
        Some(flaws + width * usize::from(self.is_units() || self.is_comment))
    }
}

/// The rows of the held lines, of which a quoted cell may join several.
fn rows_of(held: &[HeldLine], delimiter: u8) -> Vec<Row> {
    let (mut rows, mut start) = (Vec::new(), 0);
    while let Some(first) = held.get(start) {
        let is_open =
            split(&first.bytes, delimiter, &mut Cells::default()) == Err(SplitError::OpenQuote);
        let closes = |line: &HeldLine| memchr::memchr_iter(b'"', &line.bytes).count() % 2 == 1;
        let more = is_open.then(|| held[start + 1..].iter().position(closes)).flatten();
        let end = start + more.map_or(1, |more| more + 2);
        let lines: Vec<_> = held[start..end].iter().map(|line| &line.bytes[..]).collect();
        if declared_delimiter(&first.bytes).is_none() {
            rows.extend(Row::new(start..end, &lines.join(&b'\n'), delimiter));
        }
        start = end;
    }
    rows
}

/// A table, and the first of the held lines that belongs to its data.
pub(super) struct Found {
    pub table: Table,
    pub data_from: usize,
    pub header: Option<usize>,
}

/// The held lines, split in each way that they might be.
pub(super) struct Search {
    splits: Vec<(u8, Vec<Row>)>,
    lines: usize,
}

impl Search {
    pub(super) fn new(held: &[HeldLine]) -> Self {
        let declared = held.iter().find_map(|line| declared_delimiter(&line.bytes));
        let rows = |delimiter| (delimiter, rows_of(held, delimiter));
        let delimiters = declared.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        Self { splits: delimiters.iter().copied().map(rows).collect(), lines: held.len() }
    }

    /// Each way in which the newest line is a row of data, with the rows above it.
    fn newest(&self) -> impl Iterator<Item = (u8, &Row, &[Row])> {
        self.splits.iter().filter_map(|(delimiter, rows)| {
            let (row, above) = rows.split_last()?;
            // `Exported,2026-01-05` and `Host:,n1,Date:,2026-01-05` are details above the table.
            let is_detail = row.filled() <= 2 || row.cells[0].1.ends_with(b":");
            let is_event = row.cells[0].0 == Kind::Time || row.has(Kind::Time) && !is_detail;
            let is_data = !row.is_comment && (row.has(Kind::Number) || is_event);
            (is_data && row.lines.end == self.lines).then_some((*delimiter, row, above))
        })
    }

    /// Whether the newest line is data for `table`, with no header above it.
    pub(super) fn continues(&self, table: &Table) -> bool {
        self.newest().any(|(delimiter, row, above)| {
            delimiter == table.delimiter()
                && row.cells.len() == table.width()
                && !above.iter().any(|header| header.flaws_as_header_of(row).is_some())
        })
    }

    /// The table that the newest line shows beyond doubt.
    pub(super) fn certain(&self, names: &mut Names) -> Option<Found> {
        let wide = || self.newest().filter(|(_, row, _)| row.cells.len() > 1);
        let headed = wide().find_map(|(delimiter, row, above)| {
            let flaws = |header: &Row| header.flaws_as_header_of(row);
            let header = above
                .iter()
                .rev()
                .filter(|header| flaws(header).is_some())
                .min_by_key(|header| flaws(header))?;
            Some((delimiter, header, above))
        });
        // One column, in which a comma can only be a decimal one.
        let single = || {
            self.newest()
                .filter(|(delimiter, row, _)| *delimiter == b';' && row.cells.len() == 1)
                .find_map(|(delimiter, row, above)| {
                    let header = above
                        .iter()
                        .rfind(|header| !header.is_comment && !header.has(Kind::Missing))?;
                    let has_comma = |row: &Row| row.cells[0].1.contains(&b',');
                    let is_name = header.flaws_as_header_of(row).is_some() && !has_comma(header);
                    (is_name && (header.is_single_words() || above.len() == 1 && !has_comma(row)))
                        .then_some((delimiter, header, above))
                })
        };
        if let Some((delimiter, header, above)) = headed.or_else(single) {
            let units =
                above.iter().find(|row| row.lines.start == header.lines.end && row.is_units());
            let groups = above.iter().find(|row| row.lines.end == header.lines.start);
            let table =
                Table::new(delimiter, header.names(groups).iter().map(Vec::as_slice), names);
            return Some(Found {
                table,
                data_from: units.unwrap_or(header).lines.end,
                header: Some(header.lines.start),
            });
        }
        let (delimiter, row, _) = wide()
            .chain(self.newest().filter(|_| wide().next().is_none()))
            .find(|&(delimiter, row, above)| {
            let rows = || above.iter().rev().filter(|row| !row.is_comment);
            let alike = rows().take_while(|other| {
                other.cells.len() == row.cells.len() && other.has(Kind::Number)
            });
            let is_plain = !row.has(Kind::Text) && !row.is_periods() && rows().next().is_none();
            let is_log = rows().chain([row]).any(|row| row.is_prose(delimiter));
            row.has(Kind::Number)
                && !is_log
                && (is_plain || alike.count() + 1 >= ROWS_WITHOUT_HEADER)
        })?;
        Some(Found {
            table: Table::without_header(delimiter, row.cells.len(), names),
            data_from: 0,
            header: None,
        })
    }

    /// The likeliest table, when no more lines can be waited for. Unless the input is known to be
    /// a table, most lines must agree with it.
    pub(super) fn likeliest(&self, is_table: bool, names: &mut Names) -> Option<Found> {
        let candidates = self.splits.iter().rev().filter_map(|(delimiter, rows)| {
            let rows: Vec<_> = rows.iter().filter(|row| !row.is_comment).collect();
            let alike = |row: &Row| {
                rows.iter().filter(|other| other.cells.len() == row.cells.len()).count()
            };
            let first = *rows
                .iter()
                .rev()
                .max_by_key(|row| (row.cells.len() > 1, alike(row), row.cells.len()))?;
            let looks_right =
                first.has(Kind::Number) || first.cells.len() > 1 && first.is_single_words();
            let is_log = rows.iter().any(|row| row.is_prose(*delimiter));
            (is_table || looks_right && !is_log && 2 * alike(first) > rows.len())
                .then_some((*delimiter, first))
        });
        let (delimiter, first) = candidates.max_by_key(|(_, first)| first.cells.len())?;
        Some(if first.has(Kind::Number) || first.has(Kind::Time) {
            Found {
                table: Table::without_header(delimiter, first.cells.len(), names),
                data_from: 0,
                header: None,
            }
        } else {
            Found {
                table: Table::new(delimiter, first.texts(), names),
                data_from: first.lines.end,
                header: Some(first.lines.start),
            }
        })
    }
}

/// The delimiter of Excel's `sep=;` line.
pub(super) fn declared_delimiter(line: &[u8]) -> Option<u8> {
    match line.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(line) {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] => {
            Some(*delimiter).filter(|byte| DELIMITERS.contains(byte))
        }
        _ => None,
    }
}
