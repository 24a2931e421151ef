//! What a record carries beside its features: the time, the key, the label and the kept fields.

use super::kept::KeptFields;
use super::options::IntakeOptions;
use super::time_format::Printer;
use super::{TimeFormat, times};
use crate::parse::limits::NAME_BYTES;
use crate::parse::{
    Cell, Fault, FieldId, Fields, Moment, Names, Record, SECOND, SameDay, Time, Value, Values,
    to_text,
};

/// The annotations of the current line, in buffers that the next line reuses.
#[derive(Debug, Default)]
pub(super) struct Annotations {
    key_field: Option<FieldId>,
    /// The parts of a key of several fields.
    key_parts: Vec<FieldId>,
    label_field: Option<FieldId>,
    /// For each field, whether `--keep` covers it.
    pub kept_fields: KeptFields,
    pub nanos: Option<i64>,
    /// Empty if there is no time.
    pub time: String,
    /// Empty if there is no key.
    pub key: String,
    pub label: Option<f64>,
    kept: String,
    scratch: Vec<u8>,
    same_day: SameDay,
    printer: Printer,
}

impl Annotations {
    pub(super) fn new(options: &IntakeOptions, names: &mut Names) -> Self {
        let mut key_parts: Vec<_> = options.key_fields().map(|name| names.declare(name)).collect();
        let mut declare = |name: &Option<String>| name.as_ref().map(|name| names.declare(name));
        let key_field = declare(&options.key);
        key_parts.retain(|&part| Some(part) != key_field);
        Self { key_field, key_parts, label_field: declare(&options.label), ..Self::default() }
    }

    pub(super) fn clear(&mut self) {
        (self.nanos, self.label) = (None, None);
        self.time.clear();
        self.key.clear();
        self.kept.clear();
    }

    #[inline]
    pub(super) fn record<'a>(&'a self, values: Values<'a>, line: &'a [u8]) -> Record<'a> {
        let present = |text: &'a String| Some(text.as_str()).filter(|text| !text.is_empty());
        Record {
            values,
            time: present(&self.time).map(|text| Time { nanos: self.nanos, text }),
            key: present(&self.key),
            kept: present(&self.kept),
            label: self.label,
            line,
            is_empty: false,
            digest: None,
        }
    }

    /// Leaves the key empty if the line has no part of it.
    #[inline(always)]
    pub(super) fn read_key(&mut self, fields: Fields<'_>) -> Result<(), Fault> {
        let Some(whole) = self.key_field else { return Ok(()) };
        match fields.get(whole) {
            Some(cell) => push_key(fields, cell, &mut self.key),
            None => self.join_key(fields),
        }
    }

    fn join_key(&mut self, fields: Fields<'_>) -> Result<(), Fault> {
        for (at, &part) in self.key_parts.iter().enumerate() {
            self.key.extend((at > 0).then_some('/'));
            fields.get(part).map_or(Ok(()), |cell| push_key(fields, cell, &mut self.key))?;
        }
        if self.key.len() < self.key_parts.len() {
            self.key.clear();
        }
        Ok(())
    }

    /// Reads the label and the kept fields.
    #[inline(always)]
    pub(super) fn read(
        &mut self,
        fields: Fields<'_>,
        options: &IntakeOptions,
    ) -> Result<(), Fault> {
        if let Some(cell) = self.label_field.and_then(|field| fields.get(field)) {
            self.label = label(fields, cell)?;
        }
        if !options.keep.is_empty() {
            self.kept_fields.update(fields.names, options);
            // A bucket asks for those of its sample line only.
            if !options.is_bucketed() {
                self.kept_fields.write_json(fields, &options.redactor, &mut self.kept);
            }
        }
        Ok(())
    }

    pub(super) fn set_time(&mut self, nanos: Option<i64>, options: &IntakeOptions) {
        self.nanos = nanos;
        // A bucket has a time of its own.
        if let Some(nanos) = nanos.filter(|_| !options.is_bucketed()) {
            self.printer.write(nanos, &mut self.time);
        }
    }

    /// The time in the first of `candidates` that holds one.
    #[inline]
    pub(super) fn read_time(
        &mut self,
        fields: Fields<'_>,
        candidates: &[FieldId],
        options: &IntakeOptions,
        today: i64,
    ) -> Option<Moment> {
        if let [field] = *candidates
            && options.time_format == TimeFormat::Auto
            && let Some(moment) =
                self.same_day.read(fields.text(fields.get(field)?), &options.timezone)
        {
            return Some(moment);
        }
        self.piece_time_together(fields, candidates, options, today)
    }

    fn piece_time_together(
        &mut self,
        fields: Fields<'_>,
        candidates: &[FieldId],
        options: &IntakeOptions,
        today: i64,
    ) -> Option<Moment> {
        let cells = || candidates.iter().filter_map(|&field| fields.get(field));
        let read = |cell| times::read(fields.text(cell), fields.name(cell), options, today);
        if candidates.len() == 1 {
            return cells().find_map(read);
        }
        let is_fraction = |cell: &&Cell| times::is_fraction_name(fields.name(cell));
        let is_clock =
            |cell: &&Cell| fields.text(cell).get(1..3).is_some_and(|start| start.contains(&b':'));
        // A date in one column, and the time of day in another.
        let joined = cells().find(is_clock).and_then(|clock| {
            let date = cells().find(|cell| !is_clock(cell))?;
            self.scratch.clear();
            self.scratch
                .extend([fields.text(date), b" ", fields.text(clock)].into_iter().flatten());
            times::read(&self.scratch, "", options, today)
        });
        let moment = joined.or_else(|| cells().filter(|cell| !is_fraction(cell)).find_map(read))?;
        let fraction = cells().find(is_fraction).map_or(0, |cell| cell.number as i64);
        let fraction = if moment.nanos % SECOND == 0 { fraction.clamp(0, SECOND - 1) } else { 0 };
        Some(Moment { nanos: moment.nanos.saturating_add(fraction), ..moment })
    }

    /// For want of a time that can be read, takes the text of the first of `candidates`.
    pub(super) fn copy_time(&mut self, fields: Fields<'_>, candidates: &[FieldId]) {
        let cells = candidates.iter().filter_map(|&field| fields.get(field));
        let mut texts = cells.map(|cell| fields.text(cell));
        if let Some(text) = texts.find(|text| Value::read(text) != Value::Missing) {
            self.time.push_str(&to_text(&text[..text.len().min(NAME_BYTES)]));
        }
    }
}

#[inline]
fn push_key(fields: Fields<'_>, cell: &Cell, key: &mut String) -> Result<(), Fault> {
    let text = fields.text(cell);
    if key.len() + text.len() > NAME_BYTES {
        let reason = format!("the key is longer than the limit of {NAME_BYTES} bytes");
        return Err(Fault::in_field(fields.name(cell), reason));
    }
    if !fields.is_null(cell) {
        key.push_str(&to_text(text));
    }
    Ok(())
}

/// 1 or 0 for the words that mean yes or no.
pub(super) fn truth(text: &[u8]) -> Option<f64> {
    let is = |words: [&str; 2]| words.iter().any(|word| text.eq_ignore_ascii_case(word.as_bytes()));
    is(["true", "yes"]).then_some(1.0).or_else(|| is(["false", "no"]).then_some(0.0))
}

fn label(fields: Fields<'_>, cell: &Cell) -> Result<Option<f64>, Fault> {
    let text = fields.text(cell);
    match fields.value(cell) {
        Value::Number(number) => Ok(Some(number)),
        Value::Missing => Ok(None),
        Value::Text => match &text.to_ascii_lowercase()[..] {
            b"anomaly" | b"anomalous" | b"abnormal" | b"incident" | b"outlier" => Ok(Some(1.0)),
            b"normal" | b"ok" => Ok(Some(0.0)),
            _ => truth(text).map(Some).ok_or_else(|| {
                Fault::with_quote("the label ", text, " is not a number, true or false")
                    .with_field(fields.name(cell))
            }),
        },
    }
}
