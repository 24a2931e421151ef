//! One stream's table: its rows, and the headers that come between them.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::calendar::Calendar;
use super::columns::{Gap, Kind, cut, declared_names, fit_of};
use crate::parse::decimal::Marks;
use crate::parse::fault::Fault;
use crate::parse::fields::{Cells, Fields, Handler, Layout, Parsed};
use crate::parse::limits::FIELDS;
use crate::parse::lines::{HeldLine, Line};
use crate::parse::names::{FieldId, Names};
use crate::parse::split::split;
use crate::parse::time::{parse_clock, parse_time};

/// It finds its header among its lines, or else numbers its columns.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::parse) struct Spaced {
    /// `None` for a name that is over a limit.
    columns: Vec<Option<FieldId>>,
    gap: Gap,
    /// The column that has had `all` or `sum`, whose numbers only name the parts of that.
    parts: Option<FieldId>,
    /// The rows start with a time of day.
    is_clocked: bool,
    /// A `#Fields` line names the columns, and every line but a comment is a row.
    is_declared: bool,
    /// The last line, if it had no numbers. The next row will show whether it is a header.
    above: Option<HeldLine>,
    /// The last line that was nothing but a time, which `iostat -t` prints over each report.
    time: Vec<u8>,
    calendar: Calendar,
}

impl Spaced {
    /// A table that has had these comments above it.
    pub(in crate::parse) fn under<'a>(comments: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut table = Self::default();
        comments.for_each(|comment| table.take_comment(comment));
        table
    }

    fn take_comment(&mut self, comment: &[u8]) {
        if comment.starts_with(b"#Date:") {
            self.calendar.read_title(comment);
        }
    }

    pub(in crate::parse) fn is_valid(&self, names: &Names) -> bool {
        self.columns.iter().flatten().all(|&column| column < names.len())
    }

    /// Whether `line` could be one of its rows.
    pub(in crate::parse) fn fits(&self, line: &[u8]) -> bool {
        let mut cells = Cells::default();
        self.cut(line, &mut cells, &Names::default()).is_ok()
            && cells.texts(line).any(|text| Kind::of(text) == Kind::Number)
    }

    /// A name that comes again gets the number of its column, as in `used` and `used.7`.
    fn set_header<'a>(&mut self, header: impl Iterator<Item = &'a [u8]>, names: &mut Names) {
        let mut seen = HashSet::new();
        let column = |(at, name): (usize, &'a [u8])| match seen.insert(name) {
            true => names.id(name),
            false => names.id(&[name, format!(".{}", at + 1).as_bytes()].concat()),
        };
        self.columns = header.take(FIELDS).enumerate().map(column).collect();
    }

    pub(in crate::parse) fn read(
        &mut self,
        line: Line<'_>,
        cells: &mut Cells,
        names: &mut Names,
        handler: &mut Handler<'_>,
    ) {
        let row = line.bytes;
        if let Some(header) = declared_names(row) {
            self.is_declared = true;
            return self.set_header(header, names);
        }
        if row.trim_ascii().is_empty() || self.is_declared && row.starts_with(b"#") {
            return self.take_comment(row);
        }
        if !self.is_declared {
            if self.is_no_data(line, handler) {
                return;
            }
            self.find_header(row, names, handler);
        }
        let parsed = match self.cut(row, cells, names) {
            Ok(()) => {
                self.name_cells(row, cells, names);
                Parsed::Fields(Fields::new(names, cells, row, Layout::Row))
            }
            Err(fault) => Parsed::Fault(fault),
        };
        handler(line, parsed);
    }

    /// Takes note of a line that is a title, a time, a summary or a likely header.
    fn is_no_data(&mut self, line: Line<'_>, handler: &mut Handler<'_>) -> bool {
        let row = line.bytes;
        let cells = cut(row, Gap::Narrow, true);
        let has_value = |cell: &std::ops::Range<usize>| {
            matches!(Kind::of(&row[cell.clone()]), Kind::Number | Kind::Missing)
        };
        if self.is_clocked && cells.first().is_some_and(|first| row[first.clone()].ends_with(b":"))
        {
            // `Average:`, in any language. The report is over, and its summary is no reading.
            self.calendar.rewind();
        } else if cells.iter().any(has_value) && !row.starts_with(b"#") {
            return false;
        } else if row.contains(&b':') && parse_time(row).is_some() {
            row.trim_ascii().clone_into(&mut self.time);
        } else {
            if let Some(warning) = self.calendar.read_title(row) {
                handler(line, Parsed::Warning(warning));
            }
            match cells
                .last()
                .filter(|_| cells.len() == 2)
                .and_then(|last| parse_clock(&row[last.clone()]))
            {
                Some(clock) => self.time = self.calendar.complete(clock).unwrap_or_default().into(),
                None => self.above = Some(HeldLine::new(line)),
            }
        }
        true
    }

    /// Takes the line above `row` as the header, if it is one.
    fn find_header(&mut self, row: &[u8], names: &mut Names, handler: &mut Handler<'_>) {
        if let Some(above) = self.above.take() {
            let is_known = |name: &Vec<u8>| {
                self.columns.iter().flatten().any(|&it| names.name(it).as_bytes() == name)
            };
            // A row of words, such as `n2 down down`, fits as well as a header does.
            let fit = fit_of(&above.bytes, row).filter(|fit| {
                let is_distinct = fit.names.iter().collect::<HashSet<_>>().len() == fit.names.len();
                self.columns.is_empty()
                    || fit.names.iter().take(16).any(is_known)
                    || is_distinct && !self.fits(row)
            });
            match fit {
                Some(fit) => {
                    self.gap = fit.gap;
                    self.set_header(fit.names.iter().map(Vec::as_slice), names);
                }
                None if above.bytes.starts_with(b"#")
                    || !above.bytes.iter().any(u8::is_ascii_alphanumeric) => {}
                None => {
                    let fault = Fault::with_row(
                        "neither a header nor a row with numbers: ",
                        &above.bytes,
                        names,
                    );
                    handler(above.line(), Parsed::Fault(fault));
                }
            }
        }
        if self.columns.is_empty() {
            let numbers: Vec<_> =
                (1..=cut(row, self.gap, true).len()).map(|it| it.to_string()).collect();
            self.set_header(numbers.iter().map(String::as_bytes), names);
        }
    }

    /// Fills `cells` with one cell for each column.
    fn cut(&self, row: &[u8], cells: &mut Cells, names: &Names) -> Result<(), Fault> {
        let width = self.columns.len();
        let has_delimiter =
            |&delimiter: &u8| split(row, delimiter, cells).is_ok() && cells.list.len() == width;
        if self.is_declared && b"\t,".iter().any(has_delimiter) {
            return Ok(());
        }
        let mut spans = cut(row, self.gap, false);
        if spans.len() > width {
            spans = cut(row, self.gap, true);
        }
        let found = spans.len();
        let last = spans.get(width.wrapping_sub(1)).cloned();
        if let Some(last) = last.filter(|last| {
            found > width && !self.is_declared && Kind::of(&row[last.clone()]) == Kind::Text
        }) {
            spans.truncate(width - 1);
            spans.push(last.start..row.trim_ascii_end().len());
        }
        // `free` prints fewer numbers for `Swap:`.
        let is_labelled = spans.first().is_some_and(|first| row[first.clone()].ends_with(b":"));
        if spans.len() != width && !(is_labelled && found < width) {
            return Err(Fault::wrong_width(width, found, row, names));
        }
        cells.clear();
        spans.into_iter().for_each(|span| cells.push_text(0, row, span));
        Ok(())
    }

    fn name_cells(&mut self, row: &[u8], cells: &mut Cells, names: &mut Names) {
        let clock = cells.texts(row).next().and_then(parse_clock);
        self.is_clocked = clock.is_some();
        let mut columns = self.columns.iter();
        cells.list.retain_mut(|cell| {
            columns.next().copied().flatten().inspect(|&it| cell.field = it).is_some()
        });
        // These tools never group digits, but they do follow the locale's decimal comma.
        for at in 0..cells.list.len() {
            let text = cells.text(row, &cells.list[at]);
            let is_whole = matches!(text, b"all" | b"sum");
            if !self.is_declared && text.contains(&b',') {
                cells.list[at].number = Marks::default().read(text, b';').unwrap_or(f64::NAN);
            }
            let cell = &mut cells.list[at];
            if is_whole {
                self.parts = Some(cell.field);
            } else if self.parts == Some(cell.field) {
                cell.keep_as_text();
            }
        }
        let time = match clock.and_then(|clock| self.calendar.complete(clock)) {
            Some(time) => time.into_bytes(),
            None => self.time.clone(),
        };
        if !time.is_empty()
            && let Some(field) = names.id(b"time")
        {
            cells.list.retain(|cell| cell.field != field);
            cells.push_rewritten(field, row, |text| text.extend(time));
        }
    }
}
