//! The features of a bucket: what each one is, and what a line adds to it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::condition::Condition;
use crate::intake::words::hash;
use crate::parse::{FieldId, Fields, Names, Trouble, Troubles, Value};

/// Stands for the whole line in `--words` and in aggregates, unless a field has this name.
pub(crate) const WHOLE_LINE: &str = "line";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Statistic {
    Count,
    Sum,
    Mean,
    Min,
    Max,
    Distinct,
    /// A counter's rise per second.
    Rate,
    /// From 0 to 100.
    Percentile(f64),
}

impl Statistic {
    const NAMED: [(&str, Self); 7] = [
        ("count", Self::Count),
        ("sum", Self::Sum),
        ("mean", Self::Mean),
        ("min", Self::Min),
        ("max", Self::Max),
        ("distinct", Self::Distinct),
        ("rate", Self::Rate),
    ];
}

impl FromStr for Statistic {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named =
            Self::NAMED.iter().find(|(name, _)| *name == text).map(|&(_, statistic)| statistic);
        let percent = text.strip_prefix('p').and_then(|percent| percent.parse().ok());
        named
            .or(percent.filter(|percent| (0.0..=100.0).contains(percent)).map(Self::Percentile))
            .ok_or_else(|| format!("`{text}` is not count, sum, mean, min, max, distinct, or a percentile such as p99"))
    }
}

impl fmt::Display for Statistic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, Self::NAMED.iter().find(|(_, statistic)| statistic == self)) {
            (Self::Percentile(percent), _) => write!(formatter, "p{percent}"),
            (_, named) => formatter.write_str(named.map_or("", |(name, _)| name)),
        }
    }
}

/// One feature of a bucket.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Aggregate {
    pub name: String,
    pub statistic: Statistic,
    /// Only a count can do without.
    pub field: Option<String>,
    /// Which lines take part.
    pub condition: Condition,
    /// If so, only the lines that have it.
    pub trouble: Option<Trouble>,
}

impl Aggregate {
    pub(crate) fn of(field: &str, statistic: Statistic) -> Self {
        Self {
            name: format!("{field}.{statistic}"),
            statistic,
            field: Some(field.to_owned()),
            condition: Condition::default(),
            trouble: None,
        }
    }

    fn count(name: &str, trouble: Option<Trouble>) -> Self {
        Self { name: name.to_owned(), field: None, trouble, ..Self::of("", Statistic::Count) }
    }

    pub(crate) fn of_trouble(trouble: Trouble) -> Self {
        Self::count(trouble.feature(), Some(trouble))
    }

    /// The aggregate that a name such as `count`, `status.5xx` or `took.p99.9` describes.
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        let trouble = Trouble::of_feature(name);
        if name == "count" || trouble.is_some() {
            return Some(Self::count(name, trouble));
        }
        name.rmatch_indices('.').take(2).find_map(|(dot, _)| {
            let aggregate = Self::of(&name[..dot], name[dot + 1..].parse().ok()?);
            Some(Self { name: name.to_owned(), ..aggregate })
        })
    }

    /// The field that has to hold numbers.
    pub(crate) fn numeric_field(&self) -> Option<&str> {
        self.field
            .as_deref()
            .filter(|_| !matches!(self.statistic, Statistic::Count | Statistic::Distinct))
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = &str> {
        self.field
            .iter()
            .chain(self.condition.tests.iter().map(|test| &test.field))
            .map(String::as_str)
    }

    /// Tells aggregates apart across a restart.
    pub(crate) fn signature(&self) -> String {
        let lines = self.trouble.map_or(&*self.condition.text, |trouble| trouble.feature());
        format!("{} of {:?} where {lines}", self.statistic, self.field)
    }
}

/// A line on its way into a bucket.
pub(crate) struct Entry<'a> {
    pub stream: u64,
    pub line: &'a [u8],
    pub fields: Fields<'a>,
    /// The line's features, with counters as rates.
    pub values: &'a [f64],
    /// For each rate, the time that it covers.
    pub spans: &'a [f64],
    /// The line's own time, in Unix nanoseconds.
    pub time: Option<i64>,
    /// Empty if there is no key.
    pub key: &'a str,
    pub label: Option<f64>,
    /// Replaces its argument with the `--keep` fields as JSON, or with nothing.
    pub write_kept: &'a dyn Fn(&mut String),
    pub troubles: Troubles,
}

impl Entry<'_> {
    fn get(&self, name: &str, field: Option<FieldId>) -> Option<(&[u8], Value)> {
        let cell = field.and_then(|field| self.fields.get(field));
        let found = cell.map(|cell| (self.fields.text(cell), self.fields.value(cell)));
        found.or((name == WHOLE_LINE).then_some((self.line, Value::Text)))
    }
}

/// What a line adds to one aggregate.
#[derive(Clone, Copy)]
pub(crate) enum Sample {
    Number { value: f64, weight: f64 },
    Hash(u64),
}

impl Sample {
    pub(crate) const ONE: Self = Self::Number { value: 1.0, weight: 1.0 };
}

/// An aggregate, with its fields looked up.
#[derive(Debug)]
pub(crate) struct Column {
    pub aggregate: Aggregate,
    /// In the order of `Aggregate::fields`; `None` for those that the input has not had.
    fields: Vec<Option<FieldId>>,
    /// The place of its field among the line's features.
    feature: Option<usize>,
    /// It only counts the records with some text in them, which may be in any of their lines.
    is_search: bool,
}

/// The columns that search records for text, each with its place and a bit of its own.
pub(crate) fn searches(columns: &[Column]) -> impl Iterator<Item = (usize, &Column, u64)> {
    let searches = columns.iter().enumerate().filter(|(_, column)| column.is_search);
    searches.zip(0..u64::BITS).map(|((at, column), bit)| (at, column, 1 << bit))
}

/// The bits of the searches that find their text in `line`.
#[inline]
pub(crate) fn searches_met(columns: &[Column], line: &[u8]) -> u64 {
    let is_met = |column: &Column| {
        column.aggregate.condition.tests.iter().all(|test| test.passes(line, Value::Text))
    };
    searches(columns).filter(|(_, column, _)| is_met(column)).map(|(.., bit)| bit).sum()
}

impl Column {
    pub(crate) fn new(aggregate: Aggregate, names: &Names, features: &[FieldId]) -> Self {
        let fields: Vec<_> = aggregate.fields().map(|name| names.find(name)).collect();
        let feature = aggregate
            .numeric_field()
            .and_then(|_| features.iter().position(|&field| Some(field) == fields[0]));
        let tests = &aggregate.condition.tests;
        let is_search = aggregate.field.is_none()
            && !tests.is_empty()
            && tests.iter().all(|test| test.field == WHOLE_LINE && test.is_search());
        Self { aggregate, fields, feature, is_search }
    }

    #[inline(always)]
    pub(crate) fn sample(&self, entry: &Entry<'_>) -> Option<Sample> {
        if !self.aggregate.condition.tests.is_empty() && !self.is_met(entry) {
            return None;
        }
        let Some(at) = self.feature else { return self.sample_of_text(entry) };
        let is_rate = self.aggregate.statistic == Statistic::Rate;
        number(*entry.values.get(at)?, if is_rate { *entry.spans.get(at)? } else { 1.0 })
    }

    fn is_met(&self, entry: &Entry<'_>) -> bool {
        let Aggregate { field, condition, .. } = &self.aggregate;
        let mut tests = condition.tests.iter().zip(&self.fields[usize::from(field.is_some())..]);
        tests.all(|(test, &id)| {
            entry.get(&test.field, id).is_some_and(|(text, value)| test.passes(text, value))
        })
    }

    /// For a column whose field, if it has one, is not among the features.
    fn sample_of_text(&self, entry: &Entry<'_>) -> Option<Sample> {
        let Some(name) = &self.aggregate.field else {
            let is_counted = self.aggregate.trouble.is_none_or(|it| entry.troubles.has(it));
            return is_counted.then_some(Sample::ONE);
        };
        match (self.aggregate.statistic, entry.get(name, self.fields[0])?) {
            (_, (_, Value::Missing)) => None,
            (Statistic::Count, _) => Some(Sample::ONE),
            (Statistic::Distinct, (text, _)) => Some(Sample::Hash(hash(text.iter().copied()))),
            (_, (_, Value::Number(value))) => number(value, 1.0),
            (_, (_, Value::Text)) => None,
        }
    }
}

#[inline]
fn number(value: f64, weight: f64) -> Option<Sample> {
    (!value.is_nan()).then_some(Sample::Number { value, weight })
}
