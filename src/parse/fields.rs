//! What a parser makes of a line, whatever its format.

use std::ops::Range;

use super::fault::Fault;
use super::limits::FIELDS;
use super::lines::Line;
use super::names::{FieldId, Names};
use super::number::{Value, plain};
use super::outer::Outer;
use super::redact::{Redactor, append_redacted};
use super::time::{FoundTime, find_time};

/// The outcome of one line.
pub(crate) enum Parsed<'a> {
    Fields(Fields<'a>),
    /// A LIBSVM row: finite values at strictly ascending indices.
    Pairs {
        label: Option<f64>,
        indices: &'a [u32],
        values: &'a [f64],
    },
    /// A line with no structure, and those fields of its surroundings that the settings name.
    Text(Fields<'a>),
    /// The same for a line that is part of the record before it, such as one of a stack trace.
    Continuation(Fields<'a>),
    Fault(Fault),
    /// Something decided about the stream that its reader should know.
    Notice(String),
    /// The line shows that the stream's first was not of its format.
    OtherFormat,
    /// Earlier lines may have been misread.
    Warning(String),
}

/// Takes what the parsers find.
pub(crate) type Handler<'h> = dyn FnMut(Line<'_>, Parsed<'_>) + 'h;

/// One field of a line.
#[derive(Clone, Debug)]
pub(crate) struct Cell {
    pub field: FieldId,
    /// The value if the parser has read it on the way, else NaN.
    pub number: f64,
    /// Where the text is: in the line, or counting on from its end, in `Cells::rewritten`.
    pub(super) span: Range<u32>,
    /// The text is a JSON number or keyword, and not a string.
    pub is_literal: bool,
    /// The text names something, even if it is all digits.
    pub(super) is_kept_as_text: bool,
}

impl Cell {
    #[inline]
    pub(super) fn new(field: FieldId, number: f64, span: Range<usize>) -> Self {
        Self {
            field,
            number,
            span: span.start as u32..span.end as u32,
            is_literal: false,
            is_kept_as_text: false,
        }
    }

    pub(super) fn keep_as_text(&mut self) {
        (self.number, self.is_kept_as_text) = (f64::NAN, true);
    }
}

/// The cells of the current line, in buffers that the next line reuses.
#[derive(Debug, Default)]
pub(super) struct Cells {
    pub list: Vec<Cell>,
    /// The text of cells that had escapes.
    pub rewritten: Vec<u8>,
    pub outer: Outer,
    /// The journal's field for messages, if the input has had it.
    pub journal_message: Option<FieldId>,
    /// The time that the line starts with, if that has been read, so that it is read only once.
    pub first_time: Option<FoundTime>,
}

impl Cells {
    pub(super) fn clear(&mut self) {
        self.list.clear();
        self.first_time = None;
        self.rewritten.clear();
    }

    pub(super) fn is_full(&self) -> bool {
        self.list.len() >= FIELDS
    }

    #[inline]
    pub(super) fn push(&mut self, field: FieldId, number: f64, span: Range<usize>) {
        self.list.push(Cell::new(field, number, span));
    }

    #[inline]
    pub(super) fn push_text(&mut self, field: FieldId, line: &[u8], span: Range<usize>) {
        self.push(field, plain(&line[span.clone()]), span);
    }

    /// The cell that was added last is no number, even if it is all digits.
    pub(super) fn keep_last_as_text(&mut self) {
        if let Some(cell) = self.list.last_mut() {
            cell.keep_as_text();
        }
    }

    /// Adds the field `name` as text, unless it is empty.
    #[inline(always)]
    pub(super) fn push_as_text(&mut self, name: &str, span: Range<usize>, names: &mut Names) {
        if let Some(field) = names.id(name.as_bytes()).filter(|_| !span.is_empty()) {
            self.list.push(Cell { is_kept_as_text: true, ..Cell::new(field, f64::NAN, span) });
        }
    }

    /// Adds the field `name`, which may be a number.
    #[inline(always)]
    pub(super) fn push_named(
        &mut self,
        name: &str,
        line: &[u8],
        span: Range<usize>,
        names: &mut Names,
    ) {
        if let Some(field) = names.id(name.as_bytes()) {
            self.push_text(field, line, span);
        }
    }

    /// Drops the later cells that have the name of one of the first `count`.
    pub(super) fn drop_repeats_of_first(&mut self, count: usize) {
        let mut kept = count;
        for at in count..self.list.len() {
            if self.list[..count].iter().all(|cell| cell.field != self.list[at].field) {
                self.list.swap(kept, at);
                kept += 1;
            }
        }
        self.list.truncate(kept);
    }

    /// Adds the wanted fields of the line's surroundings, unless it has its own of their names.
    fn push_outer(&mut self, line: &[u8]) {
        let Self { list, rewritten, outer, .. } = self;
        for &(field, name) in &outer.wanted {
            let text = outer.text(name);
            if !text.is_empty() && list.iter().all(|cell| cell.field != field) {
                let start = line.len() + rewritten.len();
                rewritten.extend_from_slice(text);
                list.push(Cell {
                    is_kept_as_text: true,
                    ..Cell::new(field, f64::NAN, start..start + text.len())
                });
            }
        }
    }

    /// Adds a cell whose text `write` appends to the buffer that it is given.
    pub(super) fn push_rewritten(
        &mut self,
        field: FieldId,
        line: &[u8],
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        let start = self.rewritten.len();
        write(&mut self.rewritten);
        let span = line.len() + start..line.len() + self.rewritten.len();
        self.push(field, plain(&self.rewritten[start..]), span);
    }

    #[inline]
    pub(super) fn text<'a>(&'a self, line: &'a [u8], cell: &Cell) -> &'a [u8] {
        let (start, end) = (cell.span.start as usize, cell.span.end as usize);
        line.get(start..end)
            .unwrap_or_else(|| &self.rewritten[start - line.len()..end - line.len()])
    }

    pub(super) fn texts<'a>(&'a self, line: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.list.iter().map(move |cell| self.text(line, cell))
    }
}

/// How a line holds its fields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Layout {
    /// In columns, so the lines after it have the same.
    Row,
    /// By name, as in JSON.
    Object,
    /// Among words, where there may be a time that no field holds.
    Prose,
}

/// The named values of one line.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    pub names: &'a Names,
    pub layout: Layout,
    cells: &'a Cells,
    line: &'a [u8],
}

impl<'a> Fields<'a> {
    #[inline]
    pub(super) fn new(
        names: &'a Names,
        cells: &'a mut Cells,
        line: &'a [u8],
        layout: Layout,
    ) -> Self {
        if !cells.outer.wanted.is_empty() {
            cells.push_outer(line);
        }
        Self { names, layout, cells, line }
    }

    /// The first time that starts a word near the start of the line.
    #[inline]
    pub(crate) fn first_time(&self) -> Option<FoundTime> {
        self.cells.first_time.clone().or_else(|| find_time(self.line))
    }

    /// When the line's wrapper says that it was written.
    #[inline]
    pub(crate) fn wrapper_time(&self) -> Option<&'a [u8]> {
        Some(&self.cells.outer.envelope.time[..]).filter(|time| !time.is_empty())
    }

    /// The line with a marker in place of each secret cell, if it has any. Only the `secret_fields`,
    /// which are ascending, are examined.
    pub(crate) fn redact_cells(
        self,
        secret_fields: &[FieldId],
        redactor: &Redactor,
    ) -> Option<Vec<u8>> {
        let secret_cells = self.cells().iter().filter(|cell| {
            secret_fields.binary_search(&cell.field).is_ok()
                && redactor.is_secret_field(self.name(cell), self.text(cell))
        });
        let mut secrets: Vec<_> = secret_cells.map(|cell| self.find_source_range(cell)).collect();
        if secrets.is_empty() {
            return None;
        }
        secrets.sort_unstable_by_key(|secret| secret.start);
        let mut line = Vec::with_capacity(self.line.len());
        append_redacted(self.line, 0..self.line.len(), &secrets, &mut line);
        Some(line)
    }

    /// A range of the line that contains the cell. For an unescaped copy, that is the range between
    /// the neighbouring cells.
    fn find_source_range(self, cell: &Cell) -> Range<usize> {
        let get_range = |cell: &Cell| {
            Some(cell.span.start as usize..cell.span.end as usize)
                .filter(|span| span.end <= self.line.len())
        };
        get_range(cell).unwrap_or_else(|| {
            let is_other = |other: &&Cell| other.field != cell.field;
            let previous = self.cells().iter().take_while(is_other).filter_map(get_range).last();
            let next = self.cells().iter().skip_while(is_other).find_map(get_range);
            // The delimiters stay, and so do the neighbours' quotes.
            let get_margin = |offset: usize| 1 + usize::from(self.line.get(offset) == Some(&b'"'));
            let start = previous.map_or(0, |range| range.end + get_margin(range.end));
            let end = next.map_or(self.line.len(), |range| {
                range.start.saturating_sub(get_margin(range.start.wrapping_sub(1)))
            });
            start..end
        })
    }

    /// What a person is shown of the `line`: all of it, but only the message of a journal's entry,
    /// whose other fields are many and include command lines.
    #[inline]
    pub(crate) fn get_display_text(self, line: &'a [u8]) -> &'a [u8] {
        let message = self.cells.journal_message.and_then(|field| self.get(field));
        message.filter(|_| self.layout == Layout::Object).map_or(line, |cell| self.text(cell))
    }

    pub(crate) fn cells(&self) -> &'a [Cell] {
        &self.cells.list
    }

    /// Of two fields with one name, the last counts.
    pub(crate) fn get(&self, field: FieldId) -> Option<&'a Cell> {
        self.cells().iter().rfind(|cell| cell.field == field)
    }

    pub(crate) fn name(&self, cell: &Cell) -> &'a str {
        self.names.name(cell.field)
    }

    pub(crate) fn text(&self, cell: &Cell) -> &'a [u8] {
        self.cells.text(self.line, cell)
    }

    pub(crate) fn is_null(&self, cell: &Cell) -> bool {
        cell.is_literal && self.text(cell) == b"null"
    }

    #[inline]
    pub(crate) fn value(&self, cell: &Cell) -> Value {
        if !cell.number.is_nan() {
            return Value::Number(cell.number);
        }
        match Value::read(self.text(cell)) {
            Value::Number(_) if cell.is_kept_as_text => Value::Text,
            value => value,
        }
    }
}
