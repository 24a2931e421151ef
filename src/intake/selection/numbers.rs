//! The number in a cell, where the field's name or past is needed to read it.

use super::{Field, Role, Selection};
use crate::intake::annotations::truth;
use crate::parse::{Cell, Fault, Fields, Value, list_of_numbers};

impl Field {
    /// A proxy lists a number for each server that it tried. Its last status is the one that
    /// counts, and times and sizes add up.
    pub(super) fn value(&self, fields: Fields<'_>, cell: &Cell) -> Value {
        let value = fields.value(cell);
        let list = (value == Value::Text).then(|| list_of_numbers(fields.text(cell))).flatten();
        let Some(list) = list else { return value };
        let name = fields.name(cell).to_ascii_lowercase();
        let is_of_upstream = name.contains("upstream") || ["urt", "uct", "uht"].contains(&&*name);
        let number = match self.role {
            role if !is_of_upstream && !matches!(role, Role::Feature(_)) => return value,
            _ if name.contains("status") || name.contains("code") => list.last(),
            _ => list.reduce(|sum, number| (sum + number).clamp(f64::MIN, f64::MAX)),
        };
        number.map_or(Value::Missing, Value::Number)
    }

    pub(super) fn note_unit(&mut self, text: &[u8], number: f64) {
        let (minutes, plain) = &mut self.had_minutes_and_plain;
        let is_digits =
            |text: &[u8]| text.iter().all(|byte| byte.is_ascii_digit() || *byte == b'.');
        *minutes |= text.strip_suffix(b"m").is_some_and(is_digits);
        *plain |= is_digits(text) && number != 0.0;
    }

    /// Whether an `m` in it, which is read as minutes, more likely means thousandths of a core.
    pub(super) fn may_be_millicores(&self, name: &str) -> bool {
        let (minutes, plain) = self.had_minutes_and_plain;
        minutes && (plain || ["cpu", "core"].iter().any(|it| name.to_lowercase().contains(it)))
    }
}

impl Selection {
    /// NaN if it is missing.
    pub(super) fn feature_value(&self, fields: Fields<'_>, cell: &Cell) -> Result<f64, Fault> {
        let (field, text) = (&self.fields[cell.field], fields.text(cell));
        match field.value(fields, cell) {
            Value::Number(number) => Ok(number),
            Value::Missing => Ok(f64::NAN),
            // Adopting a field must not cost lines that would have been scored without it.
            Value::Text if field.is_adopted => Ok(f64::NAN),
            Value::Text => truth(text).filter(|_| self.is_named).ok_or_else(|| {
                let problem = if has_doubtful_comma(text) {
                    "has a comma, which may mark decimals or thousands; write it without"
                } else {
                    "is not a number"
                };
                Fault::with_quote("", text, &format!(" {problem}")).with_field(fields.name(cell))
            }),
        }
    }
}

pub(super) fn has_doubtful_comma(text: &[u8]) -> bool {
    text.contains(&b',') && text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b',' | b'-'))
}
