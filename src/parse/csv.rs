//! Delimited tables as spreadsheets and loggers write them: their headers, and rows that span lines.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::decimal::Marks;
use super::encoding::{excerpt, to_text};
use super::fault::Fault;
use super::fields::{Cells, Fields, Handler, Layout, Parsed};
use super::limits::{LINE_BYTES, LOOK_AHEAD, NAME_BYTES, QUOTED_LINES};
use super::lines::{HeldLine, Line};
use super::names::{FieldId, Names};
use super::number::{Value, trim};
use super::split::{SplitError, split};
use super::time::parse_time;

/// The name of a first column that has none, such as the index that pandas writes.
pub(crate) const UNNAMED_INDEX: &str = "(index)";

/// A line that starts with `#`, unless that begins a spreadsheet's `#N/A`.
pub(super) fn is_comment(line: &[u8]) -> bool {
    let first_cell = || line.split(|byte| b",;\t|".contains(byte)).next().unwrap_or_default();
    line.starts_with(b"#") && Value::read(first_cell()) != Value::Missing
}

/// Whether a cell could name a column.
pub(super) fn is_name(text: &[u8]) -> bool {
    Value::read(text) == Value::Text
        && Marks::default().read(text, b';').is_none()
        && parse_time(text).is_none()
}

/// How one stream's table is laid out.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Table {
    delimiter: u8,
    columns: Vec<FieldId>,
    /// The columns up to the last that has a name.
    least_width: usize,
    has_numeric_name: bool,
    marks: Marks,
    /// The lines of a row whose quote is still open.
    open_row: Vec<HeldLine>,
    /// Why the latest header cannot be used.
    bad_header: Option<String>,
    /// The number of the first blank line under the header.
    first_gap: Option<u64>,
    /// The table before the latest header, until a row has shown which of the two it fits.
    former: Option<Box<Table>>,
}

impl Table {
    /// Empty names are replaced by the column's number.
    pub(super) fn new<'a>(
        delimiter: u8,
        header: impl Iterator<Item = &'a [u8]>,
        names: &mut Names,
    ) -> Self {
        let mut table = Self {
            delimiter,
            columns: Vec::new(),
            least_width: 0,
            has_numeric_name: false,
            marks: Marks::default(),
            open_row: Vec::new(),
            bad_header: None,
            first_gap: None,
            former: None,
        };
        table.set_header(header, names);
        table
    }

    pub(super) fn without_header(delimiter: u8, width: usize, names: &mut Names) -> Self {
        let numbers: Vec<_> = (1..=width).map(|column| column.to_string()).collect();
        Self::new(delimiter, numbers.iter().map(String::as_bytes), names)
    }

    /// The same layout, for the file that takes this one's place.
    pub(super) fn successor(&self) -> Self {
        Self { open_row: Vec::new(), ..self.clone() }
    }

    pub(super) fn delimiter(&self) -> u8 {
        self.delimiter
    }

    pub(super) fn width(&self) -> usize {
        self.columns.len()
    }

    pub(super) fn is_valid(&self, names: &Names) -> bool {
        self.columns.iter().all(|&column| column < names.len())
            && !b"\" ".contains(&self.delimiter)
            && self.former.as_ref().is_none_or(|former| former.is_valid(names))
    }

    fn set_header<'a>(&mut self, header: impl Iterator<Item = &'a [u8]>, names: &mut Names) {
        (self.columns, self.least_width, self.bad_header) = (Vec::new(), 0, None);
        self.has_numeric_name = false;
        let mut seen = HashSet::new();
        for (at, name) in header.map(trim).enumerate() {
            let id = match (at, name) {
                (0, b"") => names.id(UNNAMED_INDEX.as_bytes()),
                (_, b"") => names.id((at + 1).to_string().as_bytes()),
                _ => {
                    self.least_width = at + 1;
                    self.has_numeric_name |= matches!(Value::read(name), Value::Number(_));
                    names.id(name)
                }
            };
            let flaw = match id {
                Some(id) if seen.insert(id) => {
                    self.columns.push(id);
                    continue;
                }
                Some(_) => "twice; rename one of them",
                None if name.len() > NAME_BYTES => "whose name is over the length limit",
                None => "beyond the limit on field names",
            };
            self.bad_header = Some(format!("the header has the column {} {flaw}", excerpt(name)));
        }
    }

    #[inline]
    pub(super) fn read(
        &mut self,
        line: Line<'_>,
        cells: &mut Cells,
        names: &mut Names,
        handler: &mut Handler<'_>,
    ) {
        if !self.open_row.is_empty() {
            self.continue_row(line, cells, names, handler);
        } else if !is_comment(line.bytes) {
            match split(line.bytes, self.delimiter, cells) {
                Ok(others) => self.take_row(line, others, cells, names, handler),
                Err(SplitError::OpenQuote) => self.open_row.push(HeldLine::new(line)),
                Err(SplitError::TooWide) => handler(line, Parsed::Fault(Fault::too_many_fields())),
            }
        } else if split(&line.bytes[1..], self.delimiter, cells).is_ok() {
            self.take_comment(&line.bytes[1..], cells, names);
        }
    }

    /// A comment is a header if it has the same names, or starts alike, as sadf's sections do.
    fn take_comment(&mut self, row: &[u8], cells: &Cells, names: &mut Names) {
        let is_word = |text: &[u8]| text.is_empty() || is_name(text) && !text.contains(&b' ');
        if !self.reorder(row, cells, names)
            && self.starts_alike(row, cells, names)
            && cells.texts(row).all(is_word)
        {
            self.try_header(cells.texts(row), names);
        }
    }

    /// Whether a row of distinct cells starts with the name of the first column.
    fn starts_alike(&self, row: &[u8], cells: &Cells, names: &Names) -> bool {
        let first = cells.texts(row).next().zip(self.columns.first());
        cells.list.len() > 1
            && first.is_some_and(|(text, &column)| text == names.name(column).as_bytes())
            && cells.texts(row).collect::<HashSet<_>>().len() == cells.list.len()
    }

    /// Takes a new header, but keeps the old one in case the next row fits only that.
    fn try_header<'a>(&mut self, header: impl Iterator<Item = &'a [u8]>, names: &mut Names) {
        let former = self.former.take().unwrap_or_else(|| Box::new(self.clone()));
        self.set_header(header, names);
        self.former = Some(former);
    }

    /// Takes a row that has the very names of the columns, in any order, as the header.
    fn reorder(&mut self, row: &[u8], cells: &Cells, names: &mut Names) -> bool {
        if cells.list.len() != self.width() {
            return false;
        }
        let mut known: HashSet<_> =
            self.columns.iter().map(|&it| names.name(it).as_bytes()).collect();
        let is_same = cells.texts(row).all(|text| known.remove(trim(text)));
        if is_same {
            self.set_header(cells.texts(row), names);
        }
        is_same
    }

    /// No more lines will come to close a quote.
    pub(super) fn flush(
        &mut self,
        cells: &mut Cells,
        names: &mut Names,
        handler: &mut Handler<'_>,
    ) {
        while !self.open_row.is_empty() {
            self.abandon_row(cells, names, handler);
        }
    }

    fn continue_row(
        &mut self,
        line: Line<'_>,
        cells: &mut Cells,
        names: &mut Names,
        handler: &mut Handler<'_>,
    ) {
        self.open_row.push(HeldLine::new(line));
        let bytes: usize = self.open_row.iter().map(|held| held.bytes.len() + 1).sum();
        if self.open_row.len() > QUOTED_LINES || bytes > LINE_BYTES {
            return self.abandon_row(cells, names, handler);
        }
        // Quotes inside the cell are doubled, so the first odd run of them closes it.
        let mut runs = line.bytes.chunk_by(|a, b| a == b).scan(0, |end, run| {
            *end += run.len();
            Some((run, *end))
        });
        let Some((_, end)) = runs.find(|(run, _)| run[0] == b'"' && run.len() % 2 == 1) else {
            return;
        };
        let after = line.bytes[end..].iter().find(|&&byte| byte != b' ');
        if after.is_some_and(|&byte| byte != self.delimiter) {
            return self.abandon_row(cells, names, handler);
        }
        let lines: Vec<_> = self.open_row.iter().map(|held| &held.bytes[..]).collect();
        let row = lines.join(&b'\n');
        match split(&row, self.delimiter, cells) {
            Ok(others) if self.has_width(&row, cells) => {
                let number = std::mem::take(&mut self.open_row)[0].number;
                self.take_row(Line { number, bytes: &row }, others, cells, names, handler);
            }
            Err(SplitError::OpenQuote) if cells.list.len() < self.width() => {}
            _ => self.abandon_row(cells, names, handler),
        }
    }

    /// Rejects the line that opened the quote, and reads the others as rows of their own.
    fn abandon_row(&mut self, cells: &mut Cells, names: &mut Names, handler: &mut Handler<'_>) {
        let held = std::mem::take(&mut self.open_row);
        handler(held[0].line(), Parsed::Fault(Fault::new("a quote is opened and never closed")));
        for later in &held[1..] {
            self.read(later.line(), cells, names, handler);
        }
    }

    fn has_width(&self, row: &[u8], cells: &Cells) -> bool {
        let width = cells.list.len();
        width == self.width()
            || width >= self.least_width
                && cells.texts(row).skip(self.width()).all(<[u8]>::is_empty)
    }

    #[inline]
    fn take_row(
        &mut self,
        line: Line<'_>,
        others: usize,
        cells: &mut Cells,
        names: &mut Names,
        handler: &mut Handler<'_>,
    ) {
        let row = line.bytes;
        if others > 0 && self.is_no_data(line, cells, names, handler) {
            return;
        }
        if let Some(former) = self.former.take()
            && !self.has_width(row, cells)
            && former.has_width(row, cells)
        {
            *self = *former;
        }
        if let Some(reason) = &self.bad_header {
            return handler(line, Parsed::Fault(Fault::new(reason)));
        }
        if !self.has_width(row, cells) {
            return handler(
                line,
                Parsed::Fault(Fault::wrong_width(self.least_width, cells.list.len(), row, names)),
            );
        }
        if (others > 0 || self.marks.is_curious(self.delimiter))
            && let Some(doubt) = self.marks.read_row(row, self.delimiter, cells)
        {
            handler(line, Parsed::Warning(doubt));
        }
        cells.list.truncate(self.columns.len());
        for (cell, &column) in cells.list.iter_mut().zip(&self.columns) {
            cell.field = column;
        }
        handler(line, Parsed::Fields(Fields::new(names, cells, row, Layout::Row)));
    }

    /// Whether the row is blank, or a header, which then takes effect.
    fn is_no_data(
        &mut self,
        line: Line<'_>,
        cells: &Cells,
        names: &mut Names,
        handler: &mut Handler<'_>,
    ) -> bool {
        let row = line.bytes;
        if cells.texts(row).all(<[u8]>::is_empty) {
            self.first_gap.get_or_insert(line.number);
            return true;
        }
        // A header with numbers among its names is known only by having them all.
        if self.has_numeric_name && cells.list.len() == self.width() {
            let is_same = |(text, &column): (&[u8], _)| {
                text.is_empty() || text == names.name(column).as_bytes()
            };
            if cells
                .list
                .iter()
                .zip(cells.texts(row))
                .any(|(cell, text)| cell.number.is_nan() && !text.is_empty())
                && (cells.texts(row).zip(&self.columns).all(is_same)
                    || self.reorder(row, cells, names))
            {
                return true;
            }
        }
        if cells.list.iter().any(|cell| !cell.number.is_nan()) {
            return false;
        }
        let starts_alike = self.starts_alike(row, cells, names);
        if 2 * cells.list.len() < self.least_width && !starts_alike
            || !cells.texts(row).all(|text| text.is_empty() || is_name(text))
        {
            return false;
        }
        let known: HashMap<_, _> = self
            .columns
            .iter()
            .map(|&column| (names.name(column).to_lowercase(), names.name(column)))
            .collect();
        let column = |text| known.get(&to_text(trim(text)).to_lowercase());
        let mut is_header = starts_alike
            || 2 * cells.texts(row).filter_map(column).count()
                >= cells.list.len().max(self.least_width);
        // Details of an export, such as `Site,North` and `Rows,20`, pass for a table of two columns.
        let follows_details = self.least_width <= 2
            && self.first_gap.is_some_and(|gap| gap < LOOK_AHEAD as u64 && gap + 1 == line.number);
        if !is_header && follows_details && cells.texts(row).collect::<HashSet<_>>().len() > 1 {
            let warning = "this is taken for the real header; the rows above it were read as data, so remove them";
            handler(line, Parsed::Warning(warning.to_owned()));
            is_header = true;
        }
        if is_header {
            let header: Vec<_> = cells
                .texts(row)
                .map(|text| column(text).map_or(text, |name| name.as_bytes()).to_vec())
                .collect();
            self.try_header(header.iter().map(Vec::as_slice), names);
        }
        is_header
    }
}
