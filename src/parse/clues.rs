//! What one line shows of its stream's format.

use super::csv::{is_comment, is_name};
use super::encoding::without_colours;
use super::header::DELIMITERS;
use super::lines::HeldLine;
use super::logs::Shape;
use super::needs::Format;
use super::parser::{Dialect, Parser};
use super::time::find_time;
use super::words::count_words;
use super::{influx, libsvm};

pub(super) fn has_time(line: &HeldLine) -> bool {
    find_time(&line.bytes).is_some()
}

/// How many words come before the time of a line, if it has one and words after it.
pub(super) fn words_around_time(line: &[u8]) -> Option<usize> {
    let (span, _) = find_time(line)?;
    let (before, after) = (&line[..span.start], &line[span.end..]);
    let is_cell = before
        .last()
        .into_iter()
        .chain(after.first())
        .any(|byte| DELIMITERS.contains(byte) || *byte == b'"');
    (!is_cell && after.iter().any(u8::is_ascii_alphabetic)).then(|| count_words(before))
}

/// Whether `line` shows that a hasty choice of `dialect` was wrong: it is a JSON object, or a row of
/// names that the dialect cannot read.
pub(super) fn refutes(line: &[u8], dialect: &Dialect, parser: &mut Parser) -> bool {
    let line = line.trim_ascii();
    let width = match dialect {
        Dialect::Table(table) => table.width(),
        Dialect::Logfmt if !line.contains(&b'=') && !line.contains(&b'{') => 0,
        Dialect::Mixed(_) if !line.contains(&b' ') && !line.starts_with(b"{") => 0,
        Dialect::Libsvm | Dialect::Spaced(_) => 0,
        _ => return false,
    };
    if line.starts_with(b"{") {
        let json = self_evident(line, false, parser);
        return parser.format == Format::Auto && matches!(json, Some(Dialect::Json { .. }));
    }
    let cells = || line.split(|byte| DELIMITERS.contains(byte));
    !is_comment(line) && ![1, width].contains(&cells().count()) && cells().all(is_name)
}

/// Whether `line` is a log's sentence, after a first line of `dialect` that may have been a banner.
pub(super) fn raises_doubt(line: &[u8], dialect: &Dialect, parser: &mut Parser) -> bool {
    parser.format == Format::Auto
        && matches!(dialect, Dialect::Logfmt | Dialect::Json { .. })
        && !matches!(line.trim_ascii(), [b'{' | b'"', ..] | [.., b'}' | b','])
        && words_around_time(line).is_some()
        && shape(line, parser).pairs == 0
}

/// The format of a line that could be nothing else.
pub(super) fn self_evident(line: &[u8], is_first: bool, parser: &mut Parser) -> Option<Dialect> {
    const MAGIC: [&[u8]; 7] = [
        b"PK\x03\x04",
        b"\x1f\x8b",
        b"\x28\xb5\x2f\xfd",
        b"\xfd7zXZ",
        b"BZh91AY",
        b"PAR1\x15",
        b"\xd0\xcf\x11\xe0",
    ];

    let line = line.trim_ascii();
    if is_first && MAGIC.iter().any(|magic| line.starts_with(magic)) {
        return Some(Dialect::Binary);
    }
    let opens_json = matches!(line, b"[" | b"{" | [b'[', b'{' | b'[', ..] | [b'{', b'"', ..]);
    if is_first && opens_json
        || parser.json.parse(line, &mut None, &mut parser.cells, &mut parser.names).is_ok()
    {
        return Some(Dialect::Json { width: None });
    }
    if libsvm::looks_like(line) {
        return Some(Dialect::Libsvm);
    }
    if influx::looks_like(line) {
        return Some(Dialect::Influx);
    }
    let shape = shape(line, parser);
    let is_pure =
        shape.prefix_words == 0 && shape.pairs > shape.later_words && (is_first || shape.pairs > 1);
    // A level, or a host, a program and a level; `INFO starting workers=4` may well be a text log's.
    let most_words = if shape.has_tag { 3 } else { 1 };
    let is_prefixed = is_first
        && shape.is_structured()
        && shape.prefix_words <= most_words
        && shape.later_words == 0;
    (is_pure || is_prefixed).then_some(Dialect::Logfmt)
}

pub(super) fn shape(line: &[u8], parser: &mut Parser) -> Shape {
    Shape::of(without_colours(line, &mut parser.plain), 0, &parser.needs)
}
