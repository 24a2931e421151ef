//! Telling a stream's format from its first lines.

use std::mem::discriminant;

use serde::{Deserialize, Serialize};

use super::clues::{has_time, self_evident, shape, words_around_time};
use super::csv::is_comment;
use super::exposition;
use super::header::{Found, Search, declared_delimiter};
use super::limits::{LINE_BYTES, LOOK_AHEAD};
use super::lines::HeldLine;
use super::logs::{Habits, Tally};
use super::needs::Format;
use super::parser::{Dialect, Parser};
use super::pattern::Preset;
use super::spaced::{Fit, Spaced, declared_names, fit_of, is_bare_numbers};

/// Comments that may come before a table. A stream that starts with more is text.
const MOST_COMMENTS: usize = 1024;
/// Lines that may come before the header of a table between spaces.
const MOST_TITLES: usize = 4;
/// Lines that show a log to be one, when the first alone does not.
const LOG_LINES: usize = 3;

/// The lines of a stream whose format is not known yet.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Sniffer {
    pub held: Vec<HeldLine>,
    /// Comments that can be no header, in case the stream proves to be text, which has none.
    #[serde(default)]
    comments: Vec<HeldLine>,
    /// The format of the file that this one replaces, or goes on from.
    pub inherited: Option<Dialect>,
    /// That format is only of this stream's first line, and a log's sentence has come after it.
    #[serde(default)]
    pub is_in_doubt: bool,
    /// The file's name ends in `.csv` or `.tsv`.
    pub is_named_table: bool,
}

pub(super) struct Verdict {
    pub dialect: Dialect,
    /// The held lines before this one are not data.
    data_from: usize,
    pub notice: Option<String>,
    /// It rests on the first line alone, which may have been a banner such as `workers=4`.
    pub is_hasty: bool,
}

impl From<Dialect> for Verdict {
    fn from(dialect: Dialect) -> Self {
        Self { dialect, data_from: 0, notice: None, is_hasty: false }
    }
}

impl Sniffer {
    pub(super) fn new(inherited: Option<Dialect>, is_named_table: bool) -> Self {
        Self { inherited, is_named_table, ..Self::default() }
    }

    /// Takes one more line, and gives the verdict as soon as there is one.
    pub(super) fn push(&mut self, line: HeldLine, parser: &mut Parser) -> Option<Verdict> {
        if line.bytes.trim_ascii().is_empty() {
            return None;
        }
        // Comments can go on for pages; of a run of them, only the last can be a header.
        if is_comment(&line.bytes) {
            self.comments.extend(self.held.pop_if(|last| is_comment(&last.bytes)));
        }
        self.held.push(line);
        let bytes: usize =
            self.held.iter().chain(&self.comments).map(|line| line.bytes.len()).sum();
        let is_full = self.held.len() >= LOOK_AHEAD
            || self.comments.len() >= MOST_COMMENTS
            || self.comments.len() == LOOK_AHEAD && self.comments.iter().all(has_time)
            || bytes >= LINE_BYTES / 4;
        if is_full && self.lines().next().is_none() && self.is_table(parser) {
            self.comments.clear();
            return None;
        }
        self.certain(parser).or_else(|| is_full.then(|| self.likeliest(parser)))
    }

    /// Gives up the lines that are data under `verdict`, in order.
    pub(super) fn release(&mut self, verdict: &Verdict) -> Vec<HeldLine> {
        let (mut lines, comments) =
            (std::mem::take(&mut self.held), std::mem::take(&mut self.comments));
        lines.drain(..verdict.data_from.min(lines.len()));
        if matches!(verdict.dialect, Dialect::Text | Dialect::Mixed(_)) {
            lines.extend(comments);
            lines.sort_by_key(|line| line.number);
        }
        lines
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.held.iter().filter(|line| !is_comment(&line.bytes)).map(|line| line.bytes.trim_ascii())
    }

    fn has_one_line(&self) -> bool {
        self.lines().count() == 1
    }

    /// The lines but for those that continue another.
    fn records<'a>(&'a self, parser: &Parser) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let (mut habits, joins) = (Habits::default(), parser.needs.joins_lines());
        let lines = self.held.iter().filter(|line| !is_comment(&line.bytes));
        lines
            .filter(move |line| {
                !(joins && habits.is_continued_by(&line.bytes, &line.envelope, None))
            })
            .map(|line| &line.bytes[..])
    }

    /// Whether anything is held that should be read: more than a table's comments, or a lone remark.
    pub(super) fn has_lines(&self, parser: &Parser) -> bool {
        let is_log = !self.comments.is_empty() || self.held.iter().any(has_time);
        self.lines().next().is_some()
            || is_log && !self.is_table(parser) && self.inherited.is_none()
    }

    pub(super) fn is_table(&self, parser: &Parser) -> bool {
        parser.format == Format::Csv || self.is_named_table
    }

    fn fallback(&self) -> Option<&Dialect> {
        self.inherited.as_ref().filter(|_| !self.is_in_doubt)
    }

    /// Whether the first line is a request. A list of addresses or times in it makes no table.
    fn is_access_log(&self, parser: &mut Parser) -> bool {
        let preset = self.lines().next().and_then(|line| parser.preset_of(line));
        !self.is_table(parser) && preset.is_some_and(Preset::is_for_requests)
    }

    fn certain(&self, parser: &mut Parser) -> Option<Verdict> {
        let newest = &self.held.last()?.bytes[..];
        if let Some(dialect @ (Dialect::Text | Dialect::Mixed(_) | Dialect::Preset(_))) =
            &self.inherited
        {
            return Some(dialect.clone().into());
        }
        if parser.format == Format::Auto
            && self.lines().count() <= 1
            && exposition::looks_like(newest)
        {
            return Some(Dialect::Exposition.into());
        }
        if declared_names(newest).is_some() {
            let table = Spaced::under(self.comments.iter().map(|line| &line.bytes[..]));
            return Some(Verdict {
                data_from: self.held.len() - 1,
                ..Dialect::Spaced(table).into()
            });
        }
        if is_comment(newest) || declared_delimiter(newest).is_some() {
            return None;
        }
        if parser.format != Format::Auto {
            return self.certain_table(parser);
        }
        let is_first = self.has_one_line();
        if let Some(dialect) = self_evident(newest, is_first, parser) {
            let may_be_row = !is_first && !matches!(dialect, Dialect::Json { .. });
            let table = may_be_row.then(|| Search::new(&self.held).certain(&mut parser.names));
            return Some(match table.flatten().filter(|found| found.header.is_some()) {
                Some(found) => self.table(found),
                None => self.evident(dialect, is_first, parser),
            });
        }
        match &self.inherited {
            Some(Dialect::Logfmt)
                if shape(newest, parser).pairs > 0
                    && (!self.is_in_doubt || self.lines().count() <= 2) =>
            {
                return Some(Dialect::Logfmt.into());
            }
            Some(Dialect::Spaced(table)) if table.fits(newest) => {
                return Some(Dialect::Spaced(table.clone()).into());
            }
            // Rows of zeros in LIBSVM, until they prove to be a column of numbers.
            None if self.lines().all(|line| matches!(line, b"0" | b"1" | b"-1" | b"+1")) => {
                return None;
            }
            _ => {}
        }
        self.certain_table(parser)
            .filter(|_| !self.is_access_log(parser))
            .or_else(|| self.certain_spaced())
            .or_else(|| self.certain_log(parser))
    }

    fn evident(&self, dialect: Dialect, is_first: bool, parser: &Parser) -> Verdict {
        // A container prints plain lines among its JSON, and where lines are counted, those count too.
        let is_wrapped = self.held.iter().any(|line| !line.envelope.is_empty());
        if matches!(dialect, Dialect::Json { .. }) && is_wrapped && parser.needs.buckets {
            return Dialect::Mixed(Tally::against_fields()).into();
        }
        let is_expected = self.inherited.as_ref().map(discriminant) == Some(discriminant(&dialect));
        Verdict { is_hasty: is_first && !is_expected, ..dialect.into() }
    }

    fn certain_table(&self, parser: &mut Parser) -> Option<Verdict> {
        let search = Search::new(&self.held);
        match &self.inherited {
            Some(Dialect::Table(table)) if search.continues(table) => {
                Some(Dialect::Table(table.clone()).into())
            }
            // Truncation can leave the end of a line, such as `23`, which is no new table.
            inherited => search
                .certain(&mut parser.names)
                .filter(|found| found.header.is_some() || inherited.is_none())
                .map(|found| self.table(found)),
        }
    }

    /// The first held line that names the columns of the next, and how.
    fn spaced_header(&self) -> Option<(usize, Fit)> {
        let mut pairs = self.held.windows(2).take(MOST_TITLES + 1).enumerate();
        pairs.find_map(|(at, pair)| Some((at, fit_of(&pair[0].bytes, &pair[1].bytes)?)))
    }

    fn certain_spaced(&self) -> Option<Verdict> {
        let is_headed = self.spaced_header().is_some_and(|(at, fit)| {
            // A log may print a table; the time that `iostat -t` prints has nothing after it.
            fit.is_plain
                && !self.held[..at].iter().any(|line| words_around_time(&line.bytes).is_some())
        });
        let is_bare = self.inherited.is_none() && self.lines().all(is_bare_numbers);
        (is_headed || is_bare).then(|| Verdict {
            is_hasty: self.has_one_line(),
            ..Dialect::Spaced(Spaced::default()).into()
        })
    }

    /// Where lines are counted, a log need not wait: it can still show later that it has fields.
    fn certain_log(&self, parser: &mut Parser) -> Option<Verdict> {
        if !parser.needs.buckets || self.is_named_table || self.fallback().is_some() {
            return None;
        }
        let newest = self.held.last()?;
        let preset = parser.preset_of(&newest.bytes);
        let is_logged = |line: &&HeldLine| {
            !line.envelope.time.is_empty() || words_around_time(&line.bytes).is_some()
        };
        // `Exported 2026-01-05 10:00 by Ann` may be the title of a table.
        let is_log = preset.is_some()
            || words_around_time(&newest.bytes) == Some(0)
            || self.held.iter().filter(is_logged).count() >= LOG_LINES;
        let records = self.records(parser).count();
        let structured =
            self.records(parser).filter(|line| shape(line, parser).is_structured()).count();
        let is_request = preset.is_some_and(Preset::is_for_requests);
        (is_request || is_log && 2 * structured < records)
            .then(|| Verdict { is_hasty: self.has_one_line(), ..self.text(parser) })
    }

    /// The verdict when no more lines can be waited for.
    pub(super) fn likeliest(&self, parser: &mut Parser) -> Verdict {
        let is_table = self.is_table(parser);
        if self.lines().any(|line| line.contains(&0))
            && !self.lines().all(|line| str::from_utf8(line).is_ok())
        {
            return Dialect::Binary.into();
        }
        // Where fields are needed, a few lines that have them are better than none.
        let needs_numbers = parser.needs.numbers;
        let shapes: Vec<_> = self.records(parser).map(|line| shape(line, parser)).collect();
        let structured = shapes.iter().filter(|it| it.is_structured() || it.is_wanted).count();
        if !is_table
            && (structured > shapes.len() / 2
                || needs_numbers && shapes.iter().any(|it| it.has_number))
        {
            return Dialect::Logfmt.into();
        }
        let table = Search::new(&self.held).likeliest(is_table, &mut parser.names);
        match (table.filter(|_| !self.is_access_log(parser)), self.fallback()) {
            (Some(found), inherited) if found.header.is_some() || inherited.is_none() => {
                self.table(found)
            }
            (_, Some(dialect)) => dialect.clone().into(),
            _ if self.is_spaced_throughout() => Dialect::Spaced(Spaced::default()).into(),
            _ => self.text(parser),
        }
    }

    /// Whether one header fits all the lines below it, and those are several.
    fn is_spaced_throughout(&self) -> bool {
        self.spaced_header().is_some_and(|(at, _)| {
            let (header, rows) = (&self.held[at].bytes, &self.held[at + 1..]);
            let fits = |row: &HeldLine| fit_of(header, &row.bytes).is_some_and(|fit| fit.is_exact);
            at == 0 && rows.len() > 1 && rows.iter().all(fits)
        })
    }

    fn text(&self, parser: &mut Parser) -> Verdict {
        let preset = self.lines().take(4).find_map(|line| parser.preset_of(line));
        let reads_fields = parser.needs.buckets || parser.needs.numbers && preset.is_some();
        let reading = match preset.map(Preset::name) {
            Some(name) if reads_fields => format!("text with `--pattern {name}`"),
            Some(name) => format!("text; `--pattern {name}` would read its fields"),
            None => "text".to_owned(),
        };
        // These lines have been found to be mostly text, so a first one with pairs is an exception.
        let tally =
            if self.lines().count() > 1 { Tally::against_fields() } else { Tally::default() };
        let dialect = if reads_fields { Dialect::Mixed(tally) } else { Dialect::Text };
        let notice = format!("not JSON Lines, CSV, logfmt or LIBSVM, so reading it as {reading}");
        Verdict { notice: Some(notice), ..dialect.into() }
    }

    fn table(&self, found: Found) -> Verdict {
        let is_title =
            |line: &HeldLine| !is_comment(&line.bytes) && declared_delimiter(&line.bytes).is_none();
        let notice = found.header.filter(|&at| self.held[..at].iter().any(is_title)).map(|at| {
            format!(
                "the header is on line {}; the lines above it are skipped",
                self.held[at].number
            )
        });
        let declaration =
            self.held.iter().position(|line| declared_delimiter(&line.bytes).is_some());
        let data_from = found.data_from.max(declaration.map_or(0, |at| at + 1));
        let is_hasty = found.header.is_none() && self.has_one_line();
        Verdict { dialect: Dialect::Table(found.table), data_from, notice, is_hasty }
    }
}
