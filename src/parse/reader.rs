//! One stream, from its bytes to parsed lines.

use serde::{Deserialize, Serialize};

use super::clues::{raises_doubt, refutes};
use super::fault::Fault;
use super::fields::{Handler, Parsed};
use super::limits::{LINE_BYTES, LOOK_AHEAD};
use super::lines::{HeldLine, Line, Splitter, TooLong};
use super::logs::{Framed, Framing, Habits, Wrapper};
use super::names::Names;
use super::parser::{Dialect, Parser};
use super::sniff::{Sniffer, Verdict};

/// Everything that is remembered about one stream between two pieces of it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reader {
    splitter: Splitter,
    lines: LineReader,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct LineReader {
    #[serde(default)]
    framing: Framing,
    #[serde(default)]
    habits: Habits,
    dialect: Option<Dialect>,
    /// Holds the lines while there is no dialect.
    sniffer: Sniffer,
    /// The dialect was chosen before the look-ahead was used up.
    is_guess: bool,
    /// The dialect rests on one line, and the next may show it to be wrong.
    is_on_probation: bool,
}

impl Reader {
    pub(crate) fn reads_table(&self) -> bool {
        self.lines.dialect.as_ref().is_some_and(Dialect::is_table)
    }

    /// A reader for the file `name`, which takes the place of `predecessor`.
    pub(crate) fn new(name: &str, predecessor: Option<&Self>) -> Self {
        let name = name.to_ascii_lowercase();
        let is_named_table =
            [".csv", ".tsv"].iter().any(|end| name.trim_end_matches(".gz").ends_with(end));
        let inherited = predecessor.and_then(|reader| reader.lines.legacy());
        let lines = LineReader {
            sniffer: Sniffer::new(inherited, is_named_table),
            framing: predecessor.map(|it| it.lines.framing.successor()).unwrap_or_default(),
            ..LineReader::default()
        };
        Self { splitter: Splitter::default(), lines }
    }

    /// Goes on with the record that `predecessor` was in when its writer moved on to this file.
    pub(crate) fn take_over(&mut self, predecessor: &mut Self) {
        self.lines.framing.take_over(&mut predecessor.lines.framing);
        self.lines.habits = predecessor.lines.habits.clone();
    }

    /// Whether it holds the start of a line that a container's runtime has cut.
    pub(crate) fn has_unfinished(&self) -> bool {
        self.lines.framing.has_unfinished()
    }

    /// Gives out the lines that a container's runtime has cut, now that their rest will never come.
    pub(crate) fn end_unfinished(&mut self, parser: &mut Parser, handler: &mut Handler<'_>) {
        for line in self.lines.framing.take_unfinished() {
            parser.cells.outer.envelope.clone_from(&line.envelope);
            self.lines.read_unwrapped(line.line(), parser, handler);
        }
        self.flush(parser, handler);
    }

    /// Learns the encoding and the header from a file's first bytes, to go on from a later line.
    pub(crate) fn skim(&mut self, head: &[u8], parser: &mut Parser) {
        self.feed(head, parser, &mut |_, _| {});
        self.splitter = self.splitter.resumed();
        self.flush(parser, &mut |_, _| {});
        self.lines.dialect = self.lines.legacy();
        self.lines.is_guess = false;
        self.lines.framing = self.lines.framing.successor();
    }

    pub(crate) fn feed(&mut self, bytes: &[u8], parser: &mut Parser, handler: &mut Handler<'_>) {
        self.splitter.feed(bytes, |line| self.lines.read(line, parser, handler));
    }

    /// Gives out the whole lines that are held for look-ahead.
    pub(crate) fn flush(&mut self, parser: &mut Parser, handler: &mut Handler<'_>) {
        if self.lines.sniffer.has_lines(parser) {
            self.lines.is_guess = true;
            let verdict = parser
                .fixed_dialect()
                .map_or_else(|| self.lines.sniffer.likeliest(parser), Verdict::from);
            self.lines.adopt(verdict, parser, handler);
        }
        if let Some(Dialect::Table(table)) = &mut self.lines.dialect {
            table.flush(&mut parser.cells, &mut parser.names, handler);
        }
    }

    pub(crate) fn drop_half_line(&mut self, parser: &mut Parser, handler: &mut Handler<'_>) {
        self.flush(parser, handler);
        for half in self.lines.framing.take_unfinished().chain(self.splitter.take_half_line()) {
            handler(half.line(), Parsed::Fault(Fault::new("the rest of the line was lost")));
        }
    }

    /// The stream has ended.
    pub(crate) fn finish(&mut self, parser: &mut Parser, handler: &mut Handler<'_>) {
        self.splitter.finish(|line| self.lines.read(line, parser, handler));
        self.flush(parser, handler);
        self.splitter = Splitter::default();
    }

    /// The format has been set anew, so it is found anew; a table keeps its header if it may.
    pub(crate) fn forget_format(&mut self, parser: &Parser) {
        let may_be_table = parser.fixed_dialect().is_none();
        for dialect in [&mut self.lines.dialect, &mut self.lines.sniffer.inherited] {
            dialect.take_if(|dialect| !(may_be_table && dialect.is_table()));
        }
    }

    /// Whether a reader from a checkpoint is safe to go on with.
    pub(crate) fn is_valid(&self, names: &Names) -> bool {
        [&self.lines.dialect, &self.lines.sniffer.inherited].into_iter().all(
            |dialect| match dialect {
                Some(Dialect::Table(table)) => table.is_valid(names),
                Some(Dialect::Spaced(table)) => table.is_valid(names),
                _ => true,
            },
        )
    }
}

impl LineReader {
    /// What the file that replaces this one may assume.
    fn legacy(&self) -> Option<Dialect> {
        match self.dialect.as_ref().or(self.sniffer.inherited.as_ref())? {
            Dialect::Table(table) => Some(Dialect::Table(table.successor())),
            Dialect::Binary | Dialect::Exposition => None,
            // A few lines of text may have been only a banner.
            Dialect::Text | Dialect::Mixed(_) if self.is_guess => None,
            dialect => Some(dialect.clone()),
        }
    }

    #[inline(always)]
    fn read(
        &mut self,
        line: Result<Line<'_>, TooLong>,
        parser: &mut Parser,
        handler: &mut Handler<'_>,
    ) {
        let line = match line {
            Ok(line) => line,
            Err(too_long) => return refuse(too_long, handler),
        };
        if self.framing.wrapper.is_none() && line.number <= LOOK_AHEAD as u64 {
            self.look_for_wrapper(line.bytes, parser);
        }
        match (self.framing.wrapper, &mut self.dialect) {
            (Some(wrapper), _) => self.read_wrapped(wrapper, line, parser, handler),
            // Rows take so little time to read that each call on the way shows.
            (None, Some(Dialect::Table(table))) if !self.is_on_probation => {
                table.read(line, &mut parser.cells, &mut parser.names, handler)
            }
            (None, Some(dialect)) if !self.is_on_probation => {
                parser.read(dialect, &mut self.habits, line, handler)
            }
            (None, _) => self.read_unwrapped(line, parser, handler),
        }
    }

    #[cold]
    fn look_for_wrapper(&mut self, line: &[u8], parser: &Parser) {
        let has_header = self.dialect.iter().chain(&self.sniffer.inherited).any(Dialect::is_table);
        self.framing.wrapper = Wrapper::of(line).filter(|wrapper| match wrapper {
            _ if has_header => false,
            // Whoever names Docker's own field wants the line as it is.
            Wrapper::Docker => !parser.needs.mentions(b"log"),
            Wrapper::Compose | Wrapper::Timestamps => !self.sniffer.is_table(parser),
            Wrapper::Cri | Wrapper::Kubectl => true,
        });
        // The lines before this one may have had it too, if less plainly.
        let Some(wrapper) = self.framing.wrapper else { return };
        for HeldLine { bytes, envelope, .. } in &mut self.sniffer.held {
            if let Some(payload) = wrapper.open(bytes, envelope) {
                *bytes = payload.bytes.into_owned();
            }
        }
    }

    #[inline(never)]
    fn read_wrapped(
        &mut self,
        wrapper: Wrapper,
        line: Line<'_>,
        parser: &mut Parser,
        handler: &mut Handler<'_>,
    ) {
        let mut buffer = std::mem::take(&mut parser.unwrapped);
        match self.framing.frame(line, &mut parser.cells.outer.envelope, &mut buffer) {
            Framed::Whole(inner) if parser.prefers_wrapped(wrapper, line.bytes, inner.bytes) => {
                self.read_unwrapped(line, parser, handler)
            }
            Framed::Whole(inner) | Framed::Joined(inner) => {
                self.read_unwrapped(inner, parser, handler)
            }
            Framed::TooLong(too_long) => refuse(too_long, handler),
            Framed::Nothing => {}
        }
        parser.unwrapped = buffer;
    }

    #[inline]
    fn read_unwrapped(&mut self, line: Line<'_>, parser: &mut Parser, handler: &mut Handler<'_>) {
        if self.is_on_probation
            && let Some(dialect) = &self.dialect
            && !line.bytes.trim_ascii().is_empty()
        {
            self.is_on_probation = false;
            self.sniffer.is_in_doubt = raises_doubt(line.bytes, dialect, parser);
            if self.sniffer.is_in_doubt || refutes(line.bytes, dialect, parser) {
                handler(line, Parsed::OtherFormat);
                // Text would take any line for its own, so it is not left as a fallback.
                self.sniffer.inherited =
                    self.dialect.take().filter(|it| !matches!(it, Dialect::Mixed(_)));
            }
        }
        if let Some(dialect) = &mut self.dialect {
            return parser.read(dialect, &mut self.habits, line, handler);
        }
        self.sniff(line, parser, handler);
    }

    /// Takes a line while the format is not known.
    #[cold]
    fn sniff(&mut self, line: Line<'_>, parser: &mut Parser, handler: &mut Handler<'_>) {
        let line =
            HeldLine { envelope: parser.cells.outer.envelope.clone(), ..HeldLine::new(line) };
        if let Some(dialect) = parser.fixed_dialect() {
            self.sniffer.held.push(line);
            // What a pattern's tally has learnt outlasts a rotation.
            let kept = self
                .sniffer
                .inherited
                .take_if(|it| matches!((it, &dialect), (Dialect::Mixed(_), Dialect::Mixed(_))));
            self.adopt(kept.unwrap_or(dialect).into(), parser, handler);
        } else if let Some(verdict) = self.sniffer.push(line, parser) {
            self.adopt(verdict, parser, handler);
        }
    }

    fn adopt(&mut self, verdict: Verdict, parser: &mut Parser, handler: &mut Handler<'_>) {
        let held = self.sniffer.release(&verdict);
        self.is_on_probation = verdict.is_hasty;
        let dialect = self.dialect.insert(verdict.dialect);
        if let Some(notice) = verdict.notice {
            handler(Line { number: 0, bytes: &[] }, Parsed::Notice(notice));
        }
        for line in held {
            parser.cells.outer.envelope.clone_from(&line.envelope);
            parser.read(dialect, &mut self.habits, line.line(), handler);
        }
    }
}

fn refuse(TooLong(number): TooLong, handler: &mut Handler<'_>) {
    let reason = format!("the line is longer than the limit of {} MiB", LINE_BYTES >> 20);
    handler(Line { number, bytes: &[] }, Parsed::Fault(Fault::new(reason)));
}
