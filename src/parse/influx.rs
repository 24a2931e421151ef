//! InfluxDB's line protocol: `cpu,host=n1 idle=90.5,procs=10i 1767607200000000000`.

use std::ops::Range;

use super::fault::Fault;
use super::fields::Cells;
use super::names::Names;
use super::number::plain;
use super::scan::closing_quote;
use super::words::is_digits;

/// Whether a line can be nothing else. `INFO workers=4` is a valid point too, but hardly meant as one.
pub(super) fn looks_like(line: &[u8]) -> bool {
    let mut is_marked = false;
    let is_point = walk(line, |part| {
        is_marked |= match part {
            Part::Tag(..) => true,
            Part::Time(digits) => digits.len() >= 10,
            Part::Field(_, value) => line.get(value.end) == Some(&b'i'),
            Part::Measurement(_) | Part::Text(..) => false,
        };
    });
    is_point.is_some() && is_marked
}

pub(super) fn parse(line: &[u8], cells: &mut Cells, names: &mut Names) -> Result<(), Fault> {
    cells.clear();
    let mut is_too_wide = false;
    let is_point = walk(line, |part| {
        let (name, value, is_kept_as_text) = match part {
            Part::Measurement(name) => (&b"measurement"[..], name, true),
            Part::Tag(key, value) | Part::Text(key, value) => (&line[key], value, true),
            Part::Field(key, value) => (&line[key], value, false),
            Part::Time(digits) => (&b"timestamp"[..], digits, false),
        };
        is_too_wide |= cells.is_full();
        let field = match name.contains(&b'\\') {
            true => names.id(&unescaped(name).collect::<Vec<_>>()),
            false => names.id(name),
        };
        let Some(field) = field.filter(|_| !is_too_wide) else { return };
        if is_kept_as_text {
            cells.push_rewritten(field, line, |text| text.extend(unescaped(&line[value])));
            cells.keep_last_as_text();
        } else {
            cells.push_text(field, line, value);
        }
    });
    if is_too_wide {
        return Err(Fault::too_many_fields());
    }
    is_point.ok_or_else(|| Fault::with_quote("not in InfluxDB's line protocol: ", line, ""))
}

enum Part {
    Measurement(Range<usize>),
    Tag(Range<usize>, Range<usize>),
    /// A number without its `i` or `u`, or a boolean.
    Field(Range<usize>, Range<usize>),
    /// A field in quotes.
    Text(Range<usize>, Range<usize>),
    Time(Range<usize>),
}

/// Gives `each` the parts of a line, for as long as it is a point.
fn walk(line: &[u8], mut each: impl FnMut(Part)) -> Option<()> {
    let line = line.trim_ascii_end();
    // The text from `start` to the next mark that no backslash hides.
    let token = |start: usize| {
        let mut at = start;
        while line.get(at).is_some_and(|byte| !b", =".contains(byte)) {
            at += if line[at] == b'\\' { 2 } else { 1 };
        }
        (start < at && at <= line.len()).then_some(start..at)
    };
    let key = |start: usize| token(start).filter(|key| line.get(key.end) == Some(&b'='));

    let mut at = token(0)?.end;
    each(Part::Measurement(0..at));
    while line.get(at) == Some(&b',') {
        let key = key(at + 1)?;
        let value = token(key.end + 1)?;
        at = value.end;
        each(Part::Tag(key, value));
    }
    let mut joint = b' ';
    while line.get(at) == Some(&joint) {
        let key = key(at + 1)?;
        if line.get(key.end + 1) == Some(&b'"') {
            let value = key.end + 2..closing_quote(line, key.end + 2)?.0;
            at = value.end + 1;
            each(Part::Text(key, value));
        } else {
            let mut value = token(key.end + 1)?;
            at = value.end;
            let is_boolean = ["t", "true", "f", "false"]
                .iter()
                .any(|word| line[value.clone()].eq_ignore_ascii_case(word.as_bytes()));
            value.end -= usize::from(!is_boolean && matches!(line[at - 1], b'i' | b'u'));
            (is_boolean || !plain(&line[value.clone()]).is_nan())
                .then(|| each(Part::Field(key, value)))?;
        }
        joint = b',';
    }
    match &line[at..] {
        _ if joint != b',' => None,
        [] => Some(()),
        [b' ', digits @ ..] => is_digits(digits).then(|| each(Part::Time(at + 1..line.len()))),
        _ => None,
    }
}

fn unescaped(text: &[u8]) -> impl Iterator<Item = u8> {
    let mut bytes = text.iter().copied().peekable();
    std::iter::from_fn(move || match bytes.next()? {
        b'\\' => bytes.next_if(|next| b", =\"\\".contains(next)).or(Some(b'\\')),
        byte => Some(byte),
    })
}
