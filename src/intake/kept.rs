//! The fields of `--keep`, as a redacted JSON object.

use serde::de::IgnoredAny;

use super::options::{IntakeOptions, covers};
use crate::parse::{Fields, Names, REDACTED, Redactor, to_text};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Treatment {
    Dropped,
    Kept,
    KeptWithSecretName,
}

#[derive(Debug, Default)]
pub(super) struct KeptFields {
    /// By field number.
    treatments: Vec<Treatment>,
}

impl KeptFields {
    /// Classifies the `names` that are new since the last call.
    pub(super) fn update(&mut self, names: &Names, options: &IntakeOptions) {
        let new_names = (self.treatments.len()..names.len()).map(|field| names.name(field));
        self.treatments.extend(new_names.map(|name| match covers(&options.keep, name) {
            false => Treatment::Dropped,
            true if options.redactor.has_secret_name(name) => Treatment::KeptWithSecretName,
            true => Treatment::Kept,
        }));
    }

    /// Replaces `output` with the object, or with nothing if the line has no kept field.
    pub(super) fn write_json(&self, fields: Fields<'_>, redactor: &Redactor, output: &mut String) {
        let mut json = std::mem::take(output).into_bytes();
        json.clear();
        for cell in fields.cells() {
            let treatment = self.treatments.get(cell.field).copied().unwrap_or(Treatment::Dropped);
            if treatment == Treatment::Dropped {
                continue;
            }
            let (name, text) = (fields.name(cell), to_text(fields.text(cell)));
            let is_secret = treatment == Treatment::KeptWithSecretName
                && redactor.is_secret_field(name, text.as_bytes());
            let value = if is_secret { REDACTED.into() } else { redactor.redact_str(&text) };
            json.push(if json.is_empty() { b'{' } else { b',' });
            write_string(name, &mut json);
            json.push(b':');
            // A literal such as Python's `NaN`, or a redacted number, is not valid JSON.
            if cell.is_literal && serde_json::from_str::<IgnoredAny>(&value).is_ok() {
                json.extend_from_slice(value.as_bytes());
            } else {
                write_string(&value, &mut json);
            }
        }
        json.extend((!json.is_empty()).then_some(b'}'));
        *output = String::from_utf8(json).expect("JSON of strings is UTF-8");
    }
}

fn write_string(text: &str, json: &mut Vec<u8>) {
    // Writing a string to memory cannot fail.
    let _ = serde_json::to_writer(json, text);
}
