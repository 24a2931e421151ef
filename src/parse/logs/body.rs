//! The fields in what a program wrote, and whether there are enough to call it more than text.

use serde::{Deserialize, Serialize};

use crate::parse::fault::Fault;
use crate::parse::fields::Cells;
use crate::parse::json::Json;
use crate::parse::logfmt::scan;
use crate::parse::names::Names;
use crate::parse::needs::Needs;
use crate::parse::number::Value;
use crate::parse::time::find_time;
use crate::parse::words::count_words;

/// How much of a line is pairs, or the members of an object at its end.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::parse) struct Shape {
    pub pairs: usize,
    empty_values: usize,
    pub has_number: bool,
    /// The settings name one of the fields.
    pub is_wanted: bool,
    /// Words before the first field, not counting a time.
    pub prefix_words: usize,
    /// The prefix ends as syslog's `app[1]:` does.
    pub has_tag: bool,
    pub later_words: usize,
}

impl Shape {
    /// The shape of `line` from `from` on. No name is stored, since most text has only junk for names.
    pub(in crate::parse) fn of(line: &[u8], from: usize, needs: &Needs) -> Self {
        let mut shape = Self::default();
        let object = object_start(line, from).and_then(|start| {
            let members: serde_json::Map<_, _> = serde_json::from_slice(&line[start..]).ok()?;
            shape.note_members(&members, needs);
            Some(start)
        });
        let text = &line[..object.unwrap_or(line.len())];
        if object.is_none() && memchr::memchr(b'=', &text[from..]).is_none() {
            return shape;
        }
        let Ok(scanned) = scan(text, from, |pair| {
            shape.empty_values +=
                usize::from(pair.value.is_empty() && text[pair.value.start - 1] == b'=');
            shape.has_number =
                shape.has_number || matches!(Value::read(&text[pair.value]), Value::Number(_));
            shape.is_wanted |= needs.mentions(pair.key);
        }) else {
            return Self::default();
        };
        let prefix = &text[from..scanned.prefix_end];
        let time_words = find_time(prefix).map_or(0, |(span, _)| count_words(&prefix[span]));
        Self {
            pairs: shape.pairs + scanned.pairs,
            prefix_words: count_words(prefix).saturating_sub(time_words),
            has_tag: prefix.trim_ascii_end().ends_with(b":"),
            later_words: scanned.later_words,
            ..shape
        }
    }

    fn note_members(
        &mut self,
        members: &serde_json::Map<String, serde_json::Value>,
        needs: &Needs,
    ) {
        for (name, value) in members {
            self.pairs += 1;
            let is_within = |field: &String| field.split('.').next() == Some(name);
            self.is_wanted |= needs.mentions(name.as_bytes()) || needs.fields.iter().any(is_within);
            self.has_number |= holds_number(value);
        }
    }

    /// Whether the line was written for its fields, as against a sentence with a few `a=b` in it.
    pub(in crate::parse) fn is_structured(&self) -> bool {
        self.has_number
            && 2 * self.later_words < self.pairs
            && self.prefix_words <= 3 + 3 * self.pairs
            && self.empty_values <= 1
    }
}

fn holds_number(value: &serde_json::Value) -> bool {
    use serde_json::Value::{Array, Number, Object, String};
    match value {
        Number(_) => true,
        String(text) => matches!(Value::read(text.as_bytes()), Value::Number(_)),
        Array(values) => values.iter().any(holds_number),
        Object(members) => members.values().any(holds_number),
        _ => false,
    }
}

/// Where a JSON object that ends the line would start.
fn object_start(line: &[u8], from: usize) -> Option<usize> {
    line.trim_ascii_end().last().filter(|&&last| last == b'}')?;
    memchr::memchr_iter(b'{', &line[from..]).map(|at| from + at).find(|&at| {
        (at == from || line[at - 1].is_ascii_whitespace())
            && line[at + 1..].trim_ascii_start().starts_with(b"\"")
    })
}

/// Adds the fields of `line` from `from` on that are `wanted`, and returns where the first field is.
#[inline]
pub(super) fn add_fields(
    line: &[u8],
    from: usize,
    wanted: impl Fn(&[u8]) -> bool,
    (json, cells, names): (&mut Json, &mut Cells, &mut Names),
) -> Result<usize, Fault> {
    let before = cells.list.len();
    let object = object_start(line, from)
        .filter(|&start| json.append(line, start, &mut None, cells, names).is_ok());
    let mut members = cells.list.split_off(before);
    members.retain(|cell| object.is_some() && wanted(names.name(cell.field).as_bytes()));
    let scanned = scan(&line[..object.unwrap_or(line.len())], from, |pair| {
        if wanted(pair.key) {
            pair.add_to(line, cells, names);
        }
    })?;
    cells.list.append(&mut members);
    Ok(scanned.prefix_end)
}

/// How many of a log's lines have been structured. Their fields count while most are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::parse) struct Tally {
    lines: u32,
    structured: u32,
}

impl Tally {
    /// Lines after which a majority settles the matter, so that a burst of plain errors changes nothing.
    const QUORUM: u32 = 32;

    /// For a log that has long been read as text.
    pub(in crate::parse) fn against_fields() -> Self {
        Self { lines: Self::QUORUM, structured: 0 }
    }

    pub(super) fn is_won(&self) -> bool {
        self.lines >= Self::QUORUM && self.has_majority()
    }

    fn has_majority(&self) -> bool {
        self.structured >= self.lines.div_ceil(2)
    }

    /// Counts a line, and tells whether its fields count.
    pub(super) fn count(&mut self, is_structured: bool) -> bool {
        self.lines = self.lines.saturating_add(1);
        self.structured = self.structured.saturating_add(u32::from(is_structured));
        is_structured && self.has_majority()
    }
}
