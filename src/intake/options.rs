//! The settings of an intake.

use std::collections::HashSet;

use jiff::tz::TimeZone;

use super::bucket::aggregate::{Aggregate, Statistic, WHOLE_LINE};
use super::bucket::buckets::BucketOptions;
use super::limits::MemoryLimits;
use super::time_format::TimeFormat;
use crate::parse::{Format, Multiline, Needs, Pattern, Redactor, Schema, Trouble, Troubles};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct IntakeOptions {
    pub format: Format,
    pub pattern: Option<Pattern>,
    pub multiline: Multiline,
    pub redactor: Redactor,
    /// Empty to choose them from the first records.
    pub features: Vec<String>,
    pub ignore: Vec<String>,
    pub keep: Vec<String>,
    pub counters: Vec<String>,
    /// The field whose words are the features or, under buckets, the message.
    pub words: Option<String>,
    /// What becomes of the messages of lines, under buckets.
    pub messages: Messages,
    /// Whether buckets have a digest, and count levels and statuses unasked. If not, only the
    /// model's own score is wanted.
    pub gathers_evidence: bool,
    pub time: Option<String>,
    pub time_format: TimeFormat,
    /// Of times that name no zone.
    pub timezone: TimeZone,
    /// A field, or several with commas between them.
    pub key: Option<String>,
    pub bucket: Option<BucketOptions>,
    /// The number of the record that ends the first choice of features.
    pub settle_after: usize,
    /// A numeric field that first comes after that may still become a feature.
    pub adopts_late_fields: bool,
    /// The lines are the steps of queries. One with no feature says that its key was silent, and
    /// the source itself reports a feature that has no values.
    pub is_queried: bool,
    /// Features that are known to be no counters, however steadily they rise.
    pub gauges: Vec<String>,
    /// The field that fills `Record::label`; it is no feature.
    pub label: Option<String>,
    /// A model's schema, which every record must have. For `Indexed`, named features are numbered
    /// from 1 in their order, and a missing one is 0.
    pub required: Option<Schema>,
    /// Named features stand for the indices 1, 2, ..., so an empty column keeps its place.
    pub positional: bool,
    /// Unix nanoseconds, for times that lack their year.
    pub today: i64,
    /// The most keys that may have open buckets.
    pub max_keys: usize,
    pub memory: MemoryLimits,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Messages {
    Ignored,
    /// Each bucket counts their kinds.
    Counted,
    /// The sink is told the kind of each, and no bucket is filled.
    Listed,
}

impl Default for IntakeOptions {
    fn default() -> Self {
        Self {
            format: Format::Auto,
            pattern: None,
            multiline: Multiline::Auto,
            redactor: Redactor::default(),
            features: Vec::new(),
            ignore: Vec::new(),
            keep: Vec::new(),
            counters: Vec::new(),
            words: None,
            messages: Messages::Counted,
            gathers_evidence: true,
            time: None,
            time_format: TimeFormat::Auto,
            timezone: TimeZone::UTC,
            key: None,
            bucket: None,
            settle_after: 64,
            adopts_late_fields: true,
            is_queried: false,
            gauges: Vec::new(),
            label: None,
            required: None,
            positional: false,
            today: 0,
            max_keys: 10_000,
            memory: MemoryLimits::UNLIMITED,
        }
    }
}

impl IntakeOptions {
    pub(crate) fn is_bucketed(&self) -> bool {
        self.bucket.is_some()
    }

    /// The field whose words are the features.
    pub(super) fn scored_words(&self) -> Option<&String> {
        self.words.as_ref().filter(|_| !self.is_bucketed())
    }

    pub(super) fn has_whole_line_as_message(&self) -> bool {
        self.words.as_deref() == Some(WHOLE_LINE)
    }

    /// Insists on a model's `schema`, unless the settings for buckets cannot give it.
    pub(crate) fn requiring(self, schema: Schema) -> Option<Self> {
        let positional = schema == Schema::Indexed;
        let options = Self { required: Some(schema.clone()), positional, ..self };
        let of_buckets = || {
            options.aggregates(&options.numeric_fields().unwrap_or_default(), Troubles::default())
        };
        let is_met = !options.is_bucketed()
            || of_buckets().iter().map(|aggregate| &aggregate.name).eq(schema.names());
        is_met.then_some(options)
    }

    #[inline]
    pub(super) fn is_numbered(&self) -> bool {
        matches!(self.required, Some(Schema::Indexed))
    }

    pub(super) fn needs(&self) -> Needs {
        Needs {
            buckets: self.is_bucketed(),
            numbers: self.numeric_fields().is_some_and(|fields| !fields.is_empty()),
            fields: self.mentioned_fields().into_iter().map(|(_, name)| name).collect(),
            multiline: self.multiline,
        }
    }

    /// The fields that make up the key, unless one field has the whole list for its name.
    pub(crate) fn key_fields(&self) -> impl Iterator<Item = &str> {
        self.key.iter().flat_map(|list| list.split(',')).map(str::trim)
    }

    pub(super) fn is_in_key(&self, field: &str) -> bool {
        self.key.as_deref() == Some(field) || self.key_fields().any(|part| part == field)
    }

    /// The features by name, unless the input is to decide.
    fn named(&self) -> Option<&[String]> {
        let required = self.required.as_ref().map(Schema::names).filter(|names| !names.is_empty());
        required.or(Some(&self.features[..]).filter(|names| !names.is_empty()))
    }

    /// The fields that are read as numbers, unless the input is to decide.
    pub(super) fn numeric_fields(&self) -> Option<Vec<String>> {
        if !self.is_bucketed() {
            return self.named().map(<[String]>::to_vec);
        }
        let mut fields = Vec::new();
        for name in self.named()? {
            let field = match self.aggregate_called(name) {
                Some(aggregate) => aggregate.numeric_field().map(str::to_owned),
                None => Some(name.clone()),
            };
            fields.extend(field.filter(|field| !fields.contains(field)));
        }
        Some(fields)
    }

    fn configured_aggregates(&self) -> &[Aggregate] {
        self.bucket.as_ref().map_or(&[], |bucket| &bucket.aggregates)
    }

    fn aggregate_called(&self, name: &str) -> Option<Aggregate> {
        let configured =
            self.configured_aggregates().iter().find(|aggregate| aggregate.name == name);
        configured.cloned().or_else(|| Aggregate::from_name(name))
    }

    /// The features of a bucket, given the numeric fields of its lines and the troubles that they
    /// can tell of.
    pub(super) fn aggregates(&self, fields: &[String], troubles: Troubles) -> Vec<Aggregate> {
        let of_field = |field: &String| {
            let statistics: &[_] = if self.is_counter(field) {
                &[Statistic::Rate]
            } else {
                &[Statistic::Mean, Statistic::Max]
            };
            statistics.iter().map(|&statistic| Aggregate::of(field, statistic)).collect::<Vec<_>>()
        };
        let mut all = match self.named() {
            // Naming any of a bucket's own features names them all.
            Some(names) if names.iter().any(|name| self.aggregate_called(name).is_some()) => {
                let called = |name| self.aggregate_called(name).map(|aggregate| vec![aggregate]);
                names
                    .iter()
                    .flat_map(|name| called(name).unwrap_or_else(|| of_field(name)))
                    .collect()
            }
            _ => {
                let defaults = Aggregate::from_name("count")
                    .into_iter()
                    .chain(fields.iter().flat_map(of_field));
                let is_wanted = |aggregate: &Aggregate| !self.ignore.contains(&aggregate.name);
                let is_counted = |trouble: &Trouble| {
                    let is_taken = |aggregate: &Aggregate| aggregate.name == trouble.feature();
                    self.gathers_evidence
                        && self.named().is_none()
                        && !covers(&self.ignore, trouble.feature())
                        && !self.configured_aggregates().iter().any(is_taken)
                };
                defaults
                    .filter(is_wanted)
                    .chain(troubles.iter().filter(is_counted).map(Aggregate::of_trouble))
                    .chain(self.configured_aggregates().iter().cloned())
                    .collect::<Vec<_>>()
            }
        };
        let mut seen = HashSet::new();
        all.retain(|aggregate| seen.insert(aggregate.name.clone()));
        all
    }

    pub(super) fn is_counter(&self, field: &str) -> bool {
        let has_rate =
            |names: &[String]| names.iter().any(|name| name.strip_suffix(".rate") == Some(field));
        covers(&self.counters, field) || self.is_bucketed() && self.named().is_some_and(has_rate)
    }

    /// The fields that the settings name, each with the flag that does.
    pub(super) fn mentioned_fields(&self) -> Vec<(&'static str, String)> {
        let single = [("--time", &self.time), ("--label", &self.label), ("--words", &self.words)];
        let single = single.into_iter().filter_map(|(flag, name)| Some((flag, name.clone()?)));
        let key = self.key_fields().map(|name| ("--key", name.to_owned()));
        let is_model_named = matches!(self.required, Some(Schema::Named { .. }));
        let named_by = if is_model_named { "the model" } else { "--features" };
        let features = self.numeric_fields().into_iter().flatten().map(|name| (named_by, name));
        let lists =
            [("--keep", &self.keep), ("--ignore", &self.ignore), ("--counters", &self.counters)];
        let lists = lists
            .into_iter()
            .flat_map(|(flag, names)| names.iter().map(move |name| (flag, name.clone())));
        let aggregated = self.aggregated_fields().into_iter().map(|name| ("an aggregate", name));
        let mut seen = HashSet::new();
        single
            .chain(key)
            .chain(features)
            .chain(lists)
            .chain(aggregated)
            .filter(|(_, name)| seen.insert(name.clone()))
            .collect()
    }

    /// The fields that buckets use whatever the input has.
    pub(super) fn aggregated_fields(&self) -> Vec<String> {
        let aggregates =
            if self.is_bucketed() { self.aggregates(&[], Troubles::default()) } else { Vec::new() };
        aggregates.iter().flat_map(Aggregate::fields).map(str::to_owned).collect()
    }
}

/// Whether a list holds `field`, the object that it lies in, or a start of it followed by `*`.
pub(crate) fn covers(list: &[String], field: &str) -> bool {
    list.iter().any(|name| match name.strip_suffix('*') {
        Some(start) => field.starts_with(start),
        None => {
            field.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        }
    })
}
