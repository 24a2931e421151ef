//! One line, parsed in the dialect of its stream.

use serde::{Deserialize, Serialize};

use super::csv::Table;
use super::encoding::{ESCAPE, without_colours};
use super::fault::Fault;
use super::fields::{Cells, Fields, Handler, Layout, Parsed};
use super::json::{JOURNAL_MESSAGE, JOURNAL_TIME, Json};
use super::libsvm::Libsvm;
use super::lines::Line;
use super::log_path::LogPath;
use super::logs::{Habits, LogLine, Reading, Style, Tally, Wrapper};
use super::names::Names;
use super::needs::{Format, Needs};
use super::outer::Outer;
use super::pattern::{Pattern, Preset};
use super::spaced::Spaced;
use super::{exposition, influx};

/// The format that a stream turned out to have.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Dialect {
    Table(Table),
    Spaced(Spaced),
    /// With the length of the first row that was an array, since only its place names a value.
    Json {
        width: Option<usize>,
    },
    Logfmt,
    Influx,
    Libsvm,
    Text,
    /// Text, in which each line has whatever fields it plainly shows.
    Mixed(Tally),
    /// What older checkpoints have for `Mixed`.
    Preset(Preset),
    Binary,
    Exposition,
}

impl Dialect {
    pub(super) fn is_table(&self) -> bool {
        matches!(self, Self::Table(_) | Self::Spaced(_))
    }
}

/// What all streams share: the settings, the field names, and buffers for the current line.
#[derive(Debug, Default)]
pub(crate) struct Parser {
    pub names: Names,
    pub(super) format: Format,
    pattern: Option<Pattern>,
    pub(super) needs: Needs,
    pub(super) cells: Cells,
    pub(super) json: Json,
    libsvm: Libsvm,
    /// The line without its colours.
    pub(super) plain: Vec<u8>,
    /// The line without its wrapper.
    pub(super) unwrapped: Vec<u8>,
    /// How many names there were when the journal's were last looked for.
    known_names: usize,
}

impl Parser {
    pub(crate) fn new(
        format: Format,
        pattern: Option<Pattern>,
        needs: Needs,
        mut names: Names,
    ) -> Self {
        let cells = Cells { outer: Outer::new(&needs.fields, &mut names), ..Cells::default() };
        Self { names, format, pattern, needs, cells, ..Self::default() }
    }

    /// The lines that follow are from `path`.
    pub(crate) fn turn_to(&mut self, path: &LogPath) {
        let outer = &mut self.cells.outer;
        outer.envelope.clear();
        if !outer.wanted.is_empty() && outer.path != *path {
            outer.path = path.clone();
        }
    }

    /// The dialect that the settings leave no doubt about.
    pub(super) fn fixed_dialect(&self) -> Option<Dialect> {
        match self.format {
            _ if self.pattern.is_some() => Some(Dialect::Mixed(Tally::default())),
            Format::Auto | Format::Csv => None,
            Format::Jsonl => Some(Dialect::Json { width: None }),
            Format::Logfmt => Some(Dialect::Logfmt),
            Format::Libsvm => Some(Dialect::Libsvm),
            Format::Text => Some(Dialect::Text),
        }
    }

    /// Whether the settings were written for a `line` as it stands, and not for its `payload`.
    pub(super) fn prefers_wrapped(&self, wrapper: Wrapper, line: &[u8], payload: &[u8]) -> bool {
        let Some(Pattern::Expression(expression)) = &self.pattern else { return false };
        // Inside Docker's JSON a match would be full of escapes, so it is the last resort.
        !(wrapper == Wrapper::Docker && expression.is_match(payload)) && expression.is_match(line)
    }

    /// The preset that reads `line`, if one plainly does.
    pub(super) fn preset_of(&mut self, line: &[u8]) -> Option<Preset> {
        let Self { names, cells, json, needs, plain, .. } = self;
        cells.clear();
        let bytes = without_colours(line, plain);
        LogLine { bytes, needs, habits: &mut Habits::default(), json, cells, names }.preset()
    }

    #[inline]
    pub(super) fn read(
        &mut self,
        dialect: &mut Dialect,
        habits: &mut Habits,
        line: Line<'_>,
        handler: &mut Handler<'_>,
    ) {
        let Self { names, cells, .. } = self;
        let first = line.bytes.trim_ascii_start().first();
        let parsed = match dialect {
            Dialect::Table(table) => return table.read(line, cells, names, handler),
            Dialect::Spaced(table) => return table.read(line, cells, names, handler),
            _ if first.is_none() => return,
            Dialect::Json { .. } | Dialect::Logfmt | Dialect::Influx | Dialect::Libsvm
                if first == Some(&b'#') =>
            {
                return;
            }
            Dialect::Json { width } => return self.read_json(width, habits, line, handler),
            Dialect::Influx => influx::parse(line.bytes, cells, names)
                .map(|()| Parsed::Fields(Fields::new(names, cells, line.bytes, Layout::Row))),
            Dialect::Libsvm => self.libsvm.parse(line.bytes),
            Dialect::Binary => Err(Fault::new("this is not text; unpack it, or export it as CSV")),
            Dialect::Exposition => Err(Fault::new(exposition::REFUSAL)),
            Dialect::Logfmt => return self.read_log(Style::Pairs, habits, line, handler),
            Dialect::Text => return self.read_log(Style::Text, habits, line, handler),
            Dialect::Mixed(tally) => {
                return self.read_log(Style::Mixed(tally), habits, line, handler);
            }
            Dialect::Preset(_) => {
                *dialect = Dialect::Mixed(Tally::against_fields());
                return self.read(dialect, habits, line, handler);
            }
        };
        handler(line, parsed.unwrap_or_else(Parsed::Fault));
    }

    #[inline(always)]
    fn read_json(
        &mut self,
        width: &mut Option<usize>,
        habits: &mut Habits,
        line: Line<'_>,
        handler: &mut Handler<'_>,
    ) {
        let Self { names, cells, json, needs, known_names, .. } = self;
        let joins = needs.joins_lines();
        if let Err(fault) = json.parse(line.bytes, width, cells, names) {
            cells.clear();
            let parsed = match joins && habits.is_in_crash(line.bytes) {
                true => Parsed::Continuation(Fields::new(names, cells, line.bytes, Layout::Prose)),
                false => Parsed::Fault(fault),
            };
            return handler(line, parsed);
        }
        if std::mem::replace(known_names, names.len()) != names.len() {
            cells.journal_message = names.find(JOURNAL_TIME).and(names.find(JOURNAL_MESSAGE));
        }
        let message = cells.journal_message;
        let fields = Fields::new(names, cells, line.bytes, Layout::Object);
        // The journal makes an entry of each line that a service prints.
        if let Some(cell) = message.filter(|_| joins).and_then(|field| fields.get(field))
            && habits.is_in_trace(fields.text(cell))
        {
            return handler(line, Parsed::Continuation(fields));
        }
        habits.note_record();
        handler(line, Parsed::Fields(fields));
    }

    /// Reads the formats that are written for terminals too, and that almost any bytes would pass for.
    #[inline(never)]
    fn read_log(
        &mut self,
        style: Style<'_>,
        habits: &mut Habits,
        line: Line<'_>,
        handler: &mut Handler<'_>,
    ) {
        let Self { names, cells, json, needs, pattern, plain, .. } = self;
        let is_clean = memchr::memchr2(ESCAPE, 0, line.bytes).is_none();
        let bytes = if is_clean { line.bytes } else { without_colours(line.bytes, plain) };
        // C programs end a message with NUL by mistake; a cut number, though, would pass for a whole one.
        let may_end_in_nul = !matches!(style, Style::Pairs) && pattern.is_none();
        let has_nul =
            || bytes.strip_suffix(b"\0").filter(|_| may_end_in_nul).unwrap_or(bytes).contains(&0);
        cells.clear();
        let mut log_line = LogLine { bytes, needs, habits, json, cells, names };
        let reading = match pattern {
            _ if !is_clean && has_nul() => {
                Err(Fault::new("the line has NUL bytes, as a crash leaves"))
            }
            Some(Pattern::Expression(expression)) => log_line.read_matching(expression),
            Some(Pattern::Preset(preset)) => log_line.read(Some(*preset), style),
            None => log_line.read(None, style),
        };
        let parsed = match reading {
            Ok(Reading::Fields(layout)) => Parsed::Fields(Fields::new(names, cells, bytes, layout)),
            Ok(Reading::Text) => Parsed::Text(Fields::new(names, cells, bytes, Layout::Prose)),
            Ok(Reading::Continuation) => {
                Parsed::Continuation(Fields::new(names, cells, bytes, Layout::Prose))
            }
            Err(fault) => Parsed::Fault(fault),
        };
        handler(Line { bytes, ..line }, parsed);
    }
}
