//! What the lines of one bucket say, in memory that does not grow with their number.
//!
//! A [`Digest`] counts each kind of message, and adds up each [`measure`] for the commonest values
//! of each text field. Whatever may come to be blamed keeps a line as its [`Example`].

mod measure;
mod memory;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::measure::MEASURES;
pub(crate) use self::measure::{Amounts, Measure, Numbers, Trouble, Troubles};
pub(crate) use self::memory::DigestDetail;
use super::limits::SAMPLE_BYTES;
use super::scan::is_same;
use super::{
    Level, Redactor, redact_buffer, redact_sample, start_as_text, to_text, truncate_continuation,
    truncate_sample,
};
use crate::math::{HeavyHitters, hash_bytes};

/// The kinds of message in a bucket. Twice as many have room if the further ones are errors.
const MOST_KINDS: usize = 512;
/// The text fields of a bucket. Twice as many have room if the further ones say who or where.
const MOST_FIELDS: usize = 6;
/// The lines that a value needs to keep an example, unless one of them is trouble. A route can
/// stand out with a single slow line, and needs no more.
const LINES_FOR_EXAMPLE: f32 = 4.0;
const OTHERS: &str = "(other messages)";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Digest {
    /// By the kind's id.
    pub kinds: BTreeMap<u64, KindCount>,
    pub fields: Vec<TextField>,
    pub numbers: Numbers,
    pub total: Amounts,
    /// For each measure, the most that one line added to it, and the first such line.
    peaks: [Option<(f32, Example)>; MEASURES],
    /// How many lines have been added.
    added: u64,
}

/// A kind of message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Kind {
    /// Stays the same when more of the template turns out to vary.
    pub id: u64,
    /// Its words, with `<*>` for those that vary.
    pub template: Arc<str>,
    pub level: Option<Level>,
    pub gravity: Gravity,
}

impl Kind {
    /// What stands for the kinds of a level that there is no room for.
    pub(crate) fn others(level: Option<Level>, gravity: Gravity) -> Self {
        let id = level.map_or(0, |level| 1 + level as u64);
        Self { id, template: OTHERS.into(), level, gravity }
    }

    pub(crate) fn stands_for_others(&self) -> bool {
        &*self.template == OTHERS
    }

    /// Takes the template that the same kind has `now`.
    #[inline]
    pub(crate) fn follow(&mut self, now: &Self) {
        if !Arc::ptr_eq(&self.template, &now.template) {
            self.template = Arc::clone(&now.template);
        }
    }
}

/// How much a surprising number of some lines matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Gravity {
    Plain,
    /// A warning, or a line with a word such as `failed`.
    Concern,
    Error,
    Fatal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct KindCount {
    pub kind: Kind,
    pub count: u32,
    pub example: Example,
}

/// What the values of a text field stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Meaning {
    /// Who caused the line: a client or a user.
    Actor,
    Route,
    Other,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TextField {
    pub name: String,
    pub meaning: Meaning,
    pub values: HeavyHitters<Group>,
}

/// The lines that have one value in a text field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Group {
    /// Unredacted; see [`TextField::redact_value`].
    value: String,
    pub amounts: Amounts,
    /// The first of its gravest lines.
    pub example: Option<Example>,
}

/// The start of a line, and of the lines that continue it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Example {
    /// Unredacted; see [`Self::to_sample`].
    text: String,
    pub troubles: Troubles,
    /// Its line's number in the digest, or 0 once its text has been dropped.
    number: u64,
    /// The bytes that redaction has added to `text`.
    #[serde(default, skip_serializing_if = "is_zero")]
    length_change: isize,
}

fn is_zero(number: &isize) -> bool {
    *number == 0
}

impl Example {
    /// The redacted text; `None` if the text was dropped to save memory.
    pub(crate) fn to_sample(&self, redactor: &Redactor) -> Option<String> {
        let sample = redact_sample(self.text.as_bytes(), self.length_change, redactor);
        (!sample.is_empty()).then(|| to_text(&sample).into_owned())
    }

    /// For a caller that buffers the text, and redacts it before it is shown or saved.
    pub(crate) fn get_buffered_text(&self, redactor: &Redactor) -> Cow<'_, str> {
        match self.length_change {
            0 => self.text.as_str().into(),
            _ => self.to_sample(redactor).unwrap_or_default().into(),
        }
    }
}

impl TextField {
    pub(crate) fn redact_value(&self, group: &Group, redactor: &Redactor) -> String {
        redactor.redact_field(&self.name, &group.value).into_owned()
    }
}

/// Adds the parts of one line to a digest.
pub(crate) struct Addition<'a> {
    digest: &'a mut Digest,
    line: Original<'a>,
    amounts: Amounts,
    /// In the tables of values. Each measure hands out about as much weight as any other, so that
    /// a value with many of the few errors is kept like one with many of the lines.
    weight: f32,
    /// Lines have their fields in one order, so this is where the next is likely to be.
    next_field: usize,
}

/// A line that examples may be made of.
struct Original<'a> {
    bytes: &'a [u8],
    troubles: Troubles,
    number: u64,
    is_copied: bool,
}

impl Original<'_> {
    fn example(&mut self) -> Example {
        self.is_copied = true;
        let text = to_text(truncate_sample(self.bytes)).into_owned();
        Example { text, troubles: self.troubles, number: self.number, length_change: 0 }
    }
}

impl Digest {
    /// Adds a line with these named `numbers`. Its kind and its text fields are to follow.
    pub(crate) fn add<'a, 'n>(
        &'a mut self,
        bytes: &'a [u8],
        troubles: Troubles,
        numbers: impl Iterator<Item = (&'n str, f64)>,
    ) -> Addition<'a> {
        self.added = self.added.wrapping_add(1);
        let mut amounts = Amounts::default();
        amounts[Measure::Lines] = 1.0;
        troubles.iter().for_each(|trouble| amounts[Measure::Trouble(trouble)] = 1.0);
        for (name, value) in numbers.filter(|&(_, value)| value > 0.0) {
            if let Some(place) = self.numbers.place(name) {
                amounts[Measure::Number(place)] = (value as f32).min(f32::MAX);
            }
        }
        self.total += &amounts;
        let mut line = Original { bytes, troubles, number: self.added, is_copied: false };
        for (peak, amount) in self.peaks.iter_mut().zip(amounts.0) {
            if amount > 0.0 && peak.as_ref().is_none_or(|(most, _)| amount > *most) {
                *peak = Some((amount, line.example()));
            }
        }
        let weight = amounts.shares_of(&self.total) * self.total[Measure::Lines];
        Addition { digest: self, line, amounts, weight, next_field: 0 }
    }

    /// Adds a line that continues the one of this `number` to the examples of that.
    pub(crate) fn continue_line(&mut self, number: u64, line: &[u8]) {
        for example in self.examples_mut().filter(|example| example.number == number) {
            if let Some(line) =
                truncate_continuation(line, example.text.len(), example.length_change)
            {
                example.text.extend(["\n", &to_text(line)]);
            }
        }
    }

    /// Redacts the examples and the values of text fields.
    pub(crate) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        for example in self.examples_mut() {
            let text = redact_buffer(example.text.as_bytes(), &mut example.length_change, redactor);
            example.text = to_text(&text).into_owned();
        }
        for TextField { name, values, .. } in &mut self.fields {
            for group in values.items_mut() {
                group.value = redactor.redact_field(name, &group.value).into_owned();
            }
        }
    }

    fn examples_mut(&mut self) -> impl Iterator<Item = &mut Example> {
        let of_kinds = self.kinds.values_mut().map(|kind| &mut kind.example);
        let of_peaks = self.peaks.iter_mut().flatten().map(|(_, example)| example);
        let groups = self.fields.iter_mut().flat_map(|field| field.values.items_mut());
        of_kinds.chain(of_peaks).chain(groups.flat_map(|group| &mut group.example))
    }

    /// The first of the lines that added most to a measure.
    pub(crate) fn peak(&self, measure: Measure) -> Option<&Example> {
        self.peaks[measure.place()].as_ref().map(|(_, example)| example)
    }

    /// The bytes that it takes up, roughly.
    pub(crate) fn bytes(&self) -> usize {
        let groups: usize = self.fields.iter().map(|field| field.values.iter().len()).sum();
        size_of::<Self>() + SAMPLE_BYTES / 4 * (self.kinds.len() + groups)
    }
}

impl Addition<'_> {
    pub(crate) fn kind(&mut self, kind: &Kind) {
        let kinds = &mut self.digest.kinds;
        let room = if kind.gravity >= Gravity::Error { 2 * MOST_KINDS } else { MOST_KINDS };
        if let Some(known) = kinds.get_mut(&kind.id) {
            known.count = known.count.saturating_add(1);
            known.kind.follow(kind);
        } else if kinds.len() < room {
            let example = self.line.example();
            kinds.insert(kind.id, KindCount { kind: kind.clone(), count: 1, example });
        }
    }

    pub(crate) fn text(&mut self, name: &str, meaning: Meaning, value: &[u8]) {
        let fields = &mut self.digest.fields;
        let room = if meaning == Meaning::Other { MOST_FIELDS } else { 2 * MOST_FIELDS };
        let is_it = |field: &TextField| is_same(field.name.as_bytes(), name.as_bytes());
        let at = match fields.get(self.next_field) {
            Some(field) if is_it(field) => self.next_field,
            _ => fields.iter().position(is_it).unwrap_or(fields.len()),
        };
        self.next_field = at + 1;
        if at == fields.len() && at < room {
            fields.push(TextField { name: name.into(), meaning, values: HeavyHitters::default() });
        }
        let Some(field) = fields.get_mut(at) else { return };
        let group = field.values.add(hash_bytes(value), self.weight, || Group {
            value: start_as_text(value, super::limits::VALUE_BYTES).into_owned(),
            amounts: Amounts::default(),
            example: None,
        });
        group.amounts += &self.amounts;
        let lines_needed = if meaning == Meaning::Route { 1.0 } else { LINES_FOR_EXAMPLE };
        let is_better = match &group.example {
            Some(example) => self.line.troubles > example.troubles,
            None => !self.line.troubles.is_empty() || group.amounts[Measure::Lines] >= lines_needed,
        };
        if is_better {
            group.example = Some(self.line.example());
        }
    }

    /// The line's number for [`Digest::continue_line`], if it has become an example.
    pub(crate) fn finish(self) -> Option<u64> {
        self.line.is_copied.then_some(self.line.number)
    }
}
