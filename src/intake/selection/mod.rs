//! Which fields are features.
//!
//! Until the choice is settled, a field is a feature while it has held a number at least as often
//! as text. So neither a stray word in a column of numbers nor a stray number in a column of
//! words decides anything. After that, fields can only be added (`late`).

mod late;
mod numbers;
mod report;
mod roles;

use serde::{Deserialize, Serialize};

use super::options::IntakeOptions;
use super::sink::Sink;
use crate::parse::limits::FEATURES;
use crate::parse::{Fault, FieldId, Fields, Names, Trouble, Troubles, Value};

/// The most fields that get a notice each for one cause.
const MOST_NOTICES: usize = 20;
/// Marks a field that will never be a feature, and one that takes a closer look.
const PASSED_OVER: usize = usize::MAX - 1;
const NO_SHORTCUT: usize = usize::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Role {
    #[default]
    Unseen,
    /// At this place among the features.
    Feature(usize),
    /// No feature, for what it has held so far.
    Candidate,
    Time,
    Identifier,
    /// The key, the label, or ignored.
    Excluded,
    /// Numeric only after the choice was made, and not adopted so far.
    Late,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Field {
    role: Role,
    is_seen: bool,
    numbers: u32,
    texts: u32,
    /// It held text while it was no feature, which rejected nothing.
    had_unread_text: bool,
    /// It held something like `12,000`.
    had_doubtful_comma: bool,
    /// It held something like `250m`, and a number with no unit.
    #[serde(default)]
    had_minutes_and_plain: (bool, bool),
    /// It became a feature after the choice was made.
    #[serde(default)]
    is_adopted: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Selection {
    /// By field number.
    fields: Vec<Field>,
    features: Vec<FieldId>,
    time_fields: Vec<FieldId>,
    /// The settings name the features.
    is_named: bool,
    /// The first records have passed, and the choice has been reported.
    is_reported: bool,
    records: usize,
    late_fields: usize,
    #[serde(default)]
    keys: late::SeenKeys,
    /// Whether any line has had a level, and any a status.
    #[serde(default)]
    has_levels_and_statuses: (bool, bool),
    /// By field number: its place among the features, or one of the two marks.
    #[serde(skip)]
    shortcuts: Vec<usize>,
    /// The features, or whether they are settled, have changed since this was last reset.
    pub is_changed: bool,
}

impl Selection {
    pub(super) fn new(options: &IntakeOptions, names: &mut Names) -> Self {
        let named = options.numeric_fields().or_else(|| options.scored_words().map(|_| Vec::new()));
        let mut selection = Self { is_named: named.is_some(), is_changed: true, ..Self::default() };
        selection.time_fields.extend(options.time.as_ref().map(|name| names.declare(name)));
        selection.features = named.iter().flatten().map(|name| names.declare(name)).collect();
        selection.fields.resize(names.len(), Field::default());
        selection.number_features();
        selection
    }

    pub(super) fn is_valid(&self, names: &Names) -> bool {
        let is_listed = |(id, field): (FieldId, &Field)| match field.role {
            Role::Feature(at) => self.features.get(at) == Some(&id),
            _ => true,
        };
        self.fields.len() <= names.len()
            && self.fields.iter().enumerate().all(is_listed)
            && self.features.iter().all(|&field| self.is_feature(field))
    }

    pub(super) fn features(&self) -> &[FieldId] {
        &self.features
    }

    pub(super) fn is_feature(&self, field: FieldId) -> bool {
        self.fields.get(field).is_some_and(|field| matches!(field.role, Role::Feature(_)))
    }

    /// The troubles that the log can tell of.
    pub(super) fn troubles(&self) -> Troubles {
        let (levels, statuses) = self.has_levels_and_statuses;
        let of_levels = Trouble::OF_LEVELS.into_iter().filter(|_| levels);
        of_levels.chain(Trouble::OF_STATUSES.into_iter().filter(|_| statuses)).collect()
    }

    #[inline]
    pub(super) fn note_level_and_status(&mut self, has_level: bool, has_status: bool) {
        let before @ (levels, statuses) = self.has_levels_and_statuses;
        self.has_levels_and_statuses = (levels || has_level, statuses || has_status);
        self.is_changed |= self.has_levels_and_statuses != before;
    }

    pub(super) fn time_fields(&self) -> &[FieldId] {
        &self.time_fields
    }

    pub(super) fn is_settled(&self) -> bool {
        self.is_named || self.is_reported
    }

    /// Replaces `values` with the line's features, and tells whether any of them is present.
    #[inline]
    pub(super) fn read(
        &mut self,
        fields: Fields<'_>,
        key: &str,
        options: &IntakeOptions,
        values: &mut Vec<f64>,
        sink: &mut dyn Sink,
    ) -> Result<bool, Fault> {
        let is_new_key = self.is_new_key(key, fields.layout);
        // Most lines have only plain numbers among their features, and no field that is new.
        values.clear();
        values.resize(self.features.len(), f64::NAN);
        let (mut has_value, mut is_usual) = (false, self.is_reported);
        let (shortcuts, places) = (&self.shortcuts[..], &mut values[..]);
        for cell in fields.cells() {
            let shortcut = shortcuts.get(cell.field).copied().unwrap_or(NO_SHORTCUT);
            match places.get_mut(shortcut) {
                Some(place) if !cell.number.is_nan() => (*place, has_value) = (cell.number, true),
                _ => is_usual &= shortcut == PASSED_OVER,
            }
        }
        if is_usual {
            return Ok(has_value);
        }
        self.read_closely(fields, is_new_key, options, values, sink)
    }

    fn read_closely(
        &mut self,
        fields: Fields<'_>,
        is_new_key: bool,
        options: &IntakeOptions,
        values: &mut Vec<f64>,
        sink: &mut dyn Sink,
    ) -> Result<bool, Fault> {
        self.fields.resize(fields.names.len().max(self.fields.len()), Field::default());
        if self.is_reported {
            self.consider_late(fields, is_new_key, options, sink);
            self.note_shortcuts(fields);
        } else {
            self.learn(fields, options)?;
        }
        values.resize(self.features.len(), f64::NAN);
        let mut has_value = false;
        for cell in fields.cells() {
            if let Role::Feature(at) = self.fields[cell.field].role {
                values[at] = self.feature_value(fields, cell)?;
                has_value |= !values[at].is_nan();
            }
        }
        Ok(has_value)
    }

    /// Once the choice is made, a feature keeps its place, and only an open field changes its role.
    fn note_shortcuts(&mut self, fields: Fields<'_>) {
        self.shortcuts.resize(self.fields.len(), NO_SHORTCUT);
        for cell in fields.cells() {
            self.shortcuts[cell.field] = match self.fields[cell.field] {
                Field { role: Role::Feature(at), .. } => at,
                field if field.is_open() && !self.is_named => NO_SHORTCUT,
                _ => PASSED_OVER,
            };
        }
    }

    /// Counts what each field holds, and changes the features to match.
    fn learn(&mut self, fields: Fields<'_>, options: &IntakeOptions) -> Result<(), Fault> {
        let mut is_too_wide = false;
        for cell in fields.cells() {
            self.meet(fields, cell, options);
            let field = &mut self.fields[cell.field];
            if self.is_named || !matches!(field.role, Role::Candidate | Role::Feature(_)) {
                continue;
            }
            match field.value(fields, cell) {
                Value::Number(number) => {
                    field.numbers = field.numbers.saturating_add(1);
                    field.note_unit(fields.text(cell), number);
                }
                Value::Text => {
                    field.texts = field.texts.saturating_add(1);
                    field.had_doubtful_comma |= numbers::has_doubtful_comma(fields.text(cell));
                }
                Value::Missing if options.positional => {}
                Value::Missing => continue,
            }
            match (field.role, field.numbers >= field.texts) {
                (Role::Candidate, true) if self.features.len() >= FEATURES => is_too_wide = true,
                (Role::Candidate, true) => {
                    field.role = Role::Feature(self.features.len());
                    self.features.push(cell.field);
                    self.is_changed = true;
                }
                (Role::Feature(_), false) => {
                    (field.role, field.had_unread_text) = (Role::Candidate, true);
                    self.features.retain(|&feature| feature != cell.field);
                    self.number_features();
                }
                (_, is_numeric) => field.had_unread_text |= !is_numeric,
            }
        }
        if is_too_wide {
            return Err(Fault::new(format!(
                "more numeric fields than the limit of {FEATURES}; choose some with --features or --ignore"
            )));
        }
        Ok(())
    }

    fn number_features(&mut self) {
        for (at, &field) in self.features.iter().enumerate() {
            self.fields[field].role = Role::Feature(at);
        }
        self.is_changed = true;
    }

    /// Counts a line that was accepted, which may be the one that settles the choice.
    #[inline]
    pub(super) fn count(&mut self, names: &Names, options: &IntakeOptions, sink: &mut dyn Sink) {
        if !self.is_reported {
            self.records = self.records.saturating_add(1);
            if self.records >= options.settle_after {
                self.settle(names, options, sink);
            }
        }
    }
}
