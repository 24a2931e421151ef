//! Numeric fields that first come after the features were chosen.
//!
//! Such a field is adopted once it has come a few times, or at once where there is reason to expect
//! more of it. That only offers it to the keys: the model of each takes it in if it keeps coming.

use serde::{Deserialize, Serialize};

use super::{Field, MOST_NOTICES, Role, Selection};
use crate::intake::words::hash;
use crate::intake::{IntakeOptions, Sink};
use crate::parse::limits::FEATURES;
use crate::parse::{Cell, Fields, Layout, Value};

/// The numbers that a field must have held to be adopted.
const SIGHTINGS: u32 = 8;
/// With this many features, no field is adopted at first sight, since names may be data.
const PLENTY: usize = 256;

/// A bit for the hash of each key. A new key that finds its bit set only has its fields adopted
/// a few lines later.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct SeenKeys(Vec<u64>);

impl SeenKeys {
    const WORDS: usize = 512;

    /// Returns whether the key is new.
    #[inline]
    fn insert(&mut self, key: &str) -> bool {
        self.0.resize(Self::WORDS, 0);
        let place = (hash(key.bytes()) >> 32) as usize;
        let (word, bit) = (&mut self.0[place / 64 % Self::WORDS], 1 << (place % 64));
        std::mem::replace(word, *word | bit) & bit == 0
    }
}

impl Field {
    /// Whether it may yet be adopted.
    pub(super) fn is_open(&self) -> bool {
        self.role == Role::Late || self.role == Role::Candidate && self.texts == 0
    }
}

impl Selection {
    /// Keys are followed only where a new one can bring new fields.
    #[inline]
    pub(super) fn is_new_key(&mut self, key: &str, layout: Layout) -> bool {
        !key.is_empty() && layout != Layout::Row && !self.is_named && self.keys.insert(key)
    }

    pub(super) fn consider_late(
        &mut self,
        fields: Fields<'_>,
        is_new_key: bool,
        options: &IntakeOptions,
        sink: &mut dyn Sink,
    ) {
        let is_feature = |cell: &Cell| matches!(self.fields[cell.field].role, Role::Feature(_));
        let would_be_lost = !options.is_bucketed() && !fields.cells().iter().any(is_feature);
        let is_expected = fields.layout == Layout::Row || is_new_key || would_be_lost;
        for cell in fields.cells() {
            self.meet(fields, cell, options);
            let field = &mut self.fields[cell.field];
            if self.is_named || !field.is_open() {
                continue;
            }
            match field.value(fields, cell) {
                Value::Missing => {}
                Value::Text => (field.role, field.texts) = (Role::Candidate, 1),
                Value::Number(_) => {
                    (field.role, field.numbers) = (Role::Late, field.numbers.saturating_add(1));
                    if field.numbers >= SIGHTINGS || is_expected && self.features.len() < PLENTY {
                        self.adopt(fields, cell, options, sink);
                    }
                }
            }
        }
    }

    fn adopt(
        &mut self,
        fields: Fields<'_>,
        cell: &Cell,
        options: &IntakeOptions,
        sink: &mut dyn Sink,
    ) {
        let field = &mut self.fields[cell.field];
        let outcome = if options.positional || !options.adopts_late_fields {
            field.role = Role::Excluded;
            "so it is no feature; name it in --features to make it one".to_owned()
        } else if self.features.len() >= FEATURES {
            field.role = Role::Excluded;
            format!(
                "and is left out, since there are {FEATURES} features already, which is the limit"
            )
        } else {
            (field.role, field.is_adopted) = (Role::Feature(self.features.len()), true);
            self.features.push(cell.field);
            self.is_changed = true;
            "and is adopted as a feature of each key that keeps having it".to_owned()
        };
        self.late_fields = self.late_fields.saturating_add(1);
        if self.late_fields <= MOST_NOTICES {
            let is_last = self.late_fields == MOST_NOTICES;
            sink.notice(&format!(
                "the field `{}` had no number in the first {} records, {outcome}{}",
                fields.name(cell),
                self.records,
                if is_last { " (no more such fields will be reported)" } else { "" }
            ));
        }
    }
}
