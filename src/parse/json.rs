//! JSON Lines.
//!
//! The line is walked here, since `serde_json` refuses what real logs hold (Python's `NaN`, bytes
//! that are not UTF-8) and forgets how a number was spelled. It decodes the escaped strings, and
//! explains the lines that the walk gives up on.

use std::ops::Range;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::fault::Fault;
use super::fields::{Cell, Cells};
use super::limits::NESTING;
use super::names::{FieldId, Names};
use super::number::{delimited, leading};
use super::scan::closing_quote;

const ONE_A_LINE: &str = "JSON Lines has one whole object on each line \
    (`jq -c '.[]'` converts an array, and `jq -c .` indented objects)";

/// A field that every entry of the systemd journal has, and the one that holds its text.
pub(super) const JOURNAL_TIME: &str = "__REALTIME_TIMESTAMP";
pub(super) const JOURNAL_MESSAGE: &str = "MESSAGE";

/// One value of a field, as `journalctl` writes it: as bytes if it is not printable.
#[derive(Deserialize)]
#[serde(untagged)]
enum JournalValue {
    Text(String),
    Bytes(Vec<u8>),
}

/// What an array means in the journal.
#[derive(Deserialize)]
#[serde(untagged)]
enum JournalArray {
    Bytes(Vec<u8>),
    Repeated(Vec<Option<JournalValue>>),
}

/// Buffers that the next line reuses.
#[derive(Debug, Default)]
pub(super) struct Json {
    /// The dotted name of the object being walked, with its last dot.
    path: Vec<u8>,
}

enum Stop {
    Syntax,
    TooDeep,
    TooWide,
}

impl Json {
    /// Flattens an object or an array into `cells`. Arrays must all have the same `width`.
    #[inline]
    pub(super) fn parse(
        &mut self,
        line: &[u8],
        width: &mut Option<usize>,
        cells: &mut Cells,
        names: &mut Names,
    ) -> Result<(), Fault> {
        cells.clear();
        self.append(line, 0, width, cells, names)
    }

    /// Adds to `cells` the value that is all of `line` from `at` on.
    #[inline(always)]
    pub(super) fn append(
        &mut self,
        line: &[u8],
        at: usize,
        width: &mut Option<usize>,
        cells: &mut Cells,
        names: &mut Names,
    ) -> Result<(), Fault> {
        self.path.clear();
        let mut walk = Walk { line, at, path: &mut self.path, cells, names, is_journal: None };
        let walked = match walk.peek() {
            b'{' => walk.object(1).map(|()| None),
            b'[' if !line[walk.at + 1..].trim_ascii_start().starts_with(b"{") => {
                walk.array(1).map(Some)
            }
            b'[' | b']' | b'}' | b'"' => return Err(Fault::new(ONE_A_LINE)),
            _ => return Err(Fault::with_quote("not a JSON object: ", line, "")),
        };
        match walked {
            // The comma is that of an array with one element on each line.
            Ok(length) if matches!(line[walk.at..].trim_ascii(), b"" | b",") => {
                match length.map(|found| (found, *width.get_or_insert(found))) {
                    Some((found, expected)) if found != expected => {
                        Err(Fault::wrong_width(expected, found, line, walk.names))
                    }
                    _ => Ok(()),
                }
            }
            Ok(_) | Err(Stop::Syntax) => Err(explain(line)),
            Err(Stop::TooDeep) => {
                Err(Fault::new(format!("nested deeper than the limit of {NESTING}")))
            }
            Err(Stop::TooWide) => Err(Fault::too_many_fields()),
        }
    }
}

fn explain(line: &[u8]) -> Fault {
    Fault::new(match serde_json::from_slice::<IgnoredAny>(line) {
        Err(error) if error.is_eof() => format!("the line ends inside a JSON value; {ONE_A_LINE}"),
        Err(error) => format!("not valid JSON: {}", error.to_string().replace("line 1 ", "")),
        Ok(_) => "not valid JSON".to_owned(),
    })
}

struct Walk<'a> {
    line: &'a [u8],
    at: usize,
    path: &'a mut Vec<u8>,
    cells: &'a mut Cells,
    names: &'a mut Names,
    /// Known once an array has raised the question.
    is_journal: Option<bool>,
}

impl Walk<'_> {
    /// Moves to the next byte that is not blank and returns it, or 0 at the end.
    #[inline(always)]
    fn peek(&mut self) -> u8 {
        loop {
            match self.line.get(self.at) {
                Some(b' ' | b'\t') => self.at += 1,
                byte => return byte.copied().unwrap_or(0),
            }
        }
    }

    #[inline(always)]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == byte;
        self.at += usize::from(found);
        found
    }

    #[inline(always)]
    fn expect(&mut self, byte: u8) -> Result<(), Stop> {
        if self.eat(byte) { Ok(()) } else { Err(Stop::Syntax) }
    }

    fn object(&mut self, depth: usize) -> Result<(), Stop> {
        self.at += 1;
        if self.eat(b'}') {
            return Ok(());
        }
        let line = self.line;
        loop {
            if depth == 1 {
                self.expected_numbers();
            }
            let (key, is_escaped) = self.string()?;
            self.expect(b':')?;
            if is_escaped {
                self.member(&unescape(line, key), depth)?;
            } else {
                self.member(&line[key], depth)?;
            }
            if !self.eat(b',') {
                return self.expect(b'}');
            }
        }
    }

    /// Passes members such as `"cpu":0.5,` while each has the name that the last line suggests.
    #[inline(always)]
    fn expected_numbers(&mut self) {
        let (line, mut at, mut latest) = (self.line, self.at, self.names.latest);
        while let Some((field, name)) = self.names.successor(latest)
            && let Some(value) = after_key(&line[at..], name)
            && let Some((number, length)) = delimited(value, b',')
            && length < value.len()
            && !self.cells.is_full()
        {
            let start = line.len() - value.len();
            self.cells
                .list
                .push(Cell { is_literal: true, ..Cell::new(field, number, start..start + length) });
            (at, latest) = (start + length + 1, field);
        }
        (self.at, self.names.latest) = (at, latest);
    }

    /// Returns the number of elements.
    fn array(&mut self, depth: usize) -> Result<usize, Stop> {
        self.at += 1;
        let mut length = 0;
        while !self.eat(b']') {
            if length > 0 {
                self.expect(b',')?;
            }
            length += 1;
            self.member(itoa::Buffer::new().format(length).as_bytes(), depth)?;
        }
        Ok(length)
    }

    #[inline(always)]
    fn member(&mut self, key: &[u8], depth: usize) -> Result<(), Stop> {
        let (first, parent) = (self.peek(), self.path.len());
        if matches!(first, b'{' | b'[') {
            if depth >= NESTING {
                return Err(Stop::TooDeep);
            }
            if depth == 1
                && first == b'['
                && !key.iter().any(u8::is_ascii_lowercase)
                && self.journal_array(key)?
            {
                return Ok(());
            }
            self.path.extend_from_slice(key);
            self.path.push(b'.');
            if first == b'{' {
                self.object(depth + 1)?;
            } else {
                self.array(depth + 1)?;
            }
            self.path.truncate(parent);
            return Ok(());
        }
        if self.cells.is_full() {
            return Err(Stop::TooWide);
        }
        let field = if parent == 0 {
            self.names.id(key)
        } else {
            self.path.extend_from_slice(key);
            let field = self.names.id(self.path);
            self.path.truncate(parent);
            field
        };
        if first == b'"' { self.text(field) } else { self.literal(field) }
    }

    /// Takes an array in the journal as one value of `key`. Returns false, unmoved, at any other.
    #[cold]
    fn journal_array(&mut self, key: &[u8]) -> Result<bool, Stop> {
        let (line, is_message) = (self.line, key == JOURNAL_MESSAGE.as_bytes());
        let is_journal = || memchr::memmem::find(line, JOURNAL_TIME.as_bytes()).is_some();
        if !is_message && !*self.is_journal.get_or_insert_with(is_journal) {
            return Ok(false);
        }
        let mut arrays = serde_json::Deserializer::from_slice(&line[self.at..]).into_iter();
        let Some(Ok(array)) = arrays.next() else { return Ok(false) };
        if self.cells.is_full() {
            return Err(Stop::TooWide);
        }
        self.at += arrays.byte_offset();
        let (is_kept_as_text, mut values) = match array {
            JournalArray::Bytes(bytes) => (true, vec![bytes]),
            JournalArray::Repeated(values) => {
                let bytes = values.into_iter().flatten().map(|value| match value {
                    JournalValue::Text(text) => text.into_bytes(),
                    JournalValue::Bytes(bytes) => bytes,
                });
                (false, bytes.collect())
            }
        };
        // Every part of a message counts; of another field's values, as in any object, the last.
        let text = if is_message { values.join(&b' ') } else { values.pop().unwrap_or_default() };
        if let Some(field) = self.names.id(key) {
            self.cells.push_rewritten(field, line, |buffer| buffer.extend(text));
            if is_kept_as_text {
                self.cells.keep_last_as_text();
            }
        }
        Ok(true)
    }

    fn text(&mut self, field: Option<FieldId>) -> Result<(), Stop> {
        let line = self.line;
        match (field, self.string()?) {
            (Some(field), (span, false)) => self.cells.push_text(field, line, span),
            (Some(field), (span, true)) => {
                self.cells.push_rewritten(field, line, |text| text.extend(unescape(line, span)));
            }
            (None, _) => {}
        }
        Ok(())
    }

    #[inline(always)]
    fn literal(&mut self, field: Option<FieldId>) -> Result<(), Stop> {
        let rest = &self.line[self.at..];
        let (number, length) = match leading(rest) {
            Some(found) => found,
            None => (f64::NAN, keyword_length(rest).ok_or(Stop::Syntax)?),
        };
        if let Some(field) = field {
            self.cells.list.push(Cell {
                is_literal: true,
                ..Cell::new(field, number, self.at..self.at + length)
            });
        }
        self.at += length;
        Ok(())
    }

    /// Passes a string, and returns where its text is and whether that has escapes.
    #[inline(always)]
    fn string(&mut self) -> Result<(Range<usize>, bool), Stop> {
        self.expect(b'"')?;
        let start = self.at;
        let (close, is_escaped) = closing_quote(self.line, start).ok_or(Stop::Syntax)?;
        self.at = close + 1;
        Ok((start..close, is_escaped))
    }
}

/// What follows `"name":`, with the single spaces that Python writes.
#[inline(always)]
fn after_key<'a>(text: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let after_space = |text: &'a [u8]| text.strip_prefix(b" ").unwrap_or(text);
    let (key, rest) = after_space(text).strip_prefix(b"\"")?.split_at_checked(name.len())?;
    let is_name = key.iter().zip(name).all(|(a, b)| a == b);
    rest.strip_prefix(b"\":").filter(|_| is_name).map(after_space)
}

/// The length of `true`, `false`, `null`, or a number that is not finite.
fn keyword_length(text: &[u8]) -> Option<usize> {
    let keyword =
        ["true", "false", "null"].into_iter().find(|word| text.starts_with(word.as_bytes()));
    keyword.map(str::len).or_else(|| Some(fast_float2::parse_partial::<f64, _>(text).ok()?.1))
}

/// The text of the quoted string around `span`; as it came if an escape is broken.
pub(super) fn unescape(line: &[u8], span: Range<usize>) -> Vec<u8> {
    let quoted = String::from_utf8_lossy(&line[span.start - 1..span.end + 1]);
    serde_json::from_str(&quoted).map_or_else(|_| line[span].to_vec(), String::into_bytes)
}
