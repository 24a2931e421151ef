//! From parsed lines to records.

mod bucketed;
mod redaction;
mod sparse;
mod text;
mod timing;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::IntakeOptions;
use super::annotations::Annotations;
use super::bucket::aggregate::Column;
use super::bucket::buckets::Buckets;
use super::counters::{Counter, Rates, Watch};
use super::history::StreamHistory;
use super::messages::{self, Catalogue};
use super::options::covers;
use super::selection::Selection;
use super::sink::{Reject, Sink, listed};
use crate::parse::{Fault, FieldId, Fields, Layout, Line, Names, Parsed, Record, Schema, Values};

/// The sorts of record, which one model cannot mix.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Sort {
    Named,
    Indexed,
    Words,
}

impl Sort {
    fn description(self) -> &'static str {
        match self {
            Self::Named => "named fields",
            Self::Indexed => "LIBSVM pairs",
            Self::Words => "text",
        }
    }
}

/// What an extractor keeps in a checkpoint.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct ExtractorState {
    pub sort: Option<Sort>,
    pub selection: Selection,
    pub rates: Rates,
    pub watch: Watch,
    pub buckets: Buckets,
    /// Lines that were accepted, and lines that were not.
    pub accepted: u64,
    pub rejected: u64,
    pub first_reject: Option<String>,
    /// Buckets given out under the current selection.
    pub closed: usize,
    pub has_warned_of_time: bool,
    #[serde(default)]
    pub timing: timing::Timing,
    #[serde(default)]
    pub catalogue: Catalogue,
}

/// The stream that a line is from.
pub(super) struct LineSource<'a> {
    pub stream: u64,
    pub file: &'a str,
    pub history: &'a mut StreamHistory,
}

pub(super) struct Extractor {
    pub options: IntakeOptions,
    pub state: ExtractorState,
    /// Unix nanoseconds, for times that lack their year.
    pub today: i64,
    // All below follows from the above, or belongs to the current line.
    schema: Arc<Schema>,
    columns: Vec<Column>,
    counters: Vec<Counter>,
    words_field: Option<FieldId>,
    /// The LIBSVM indices that `--features` and `--ignore` name.
    wanted_indices: Vec<u32>,
    ignored_indices: Vec<u32>,
    secret_names: redaction::SecretNames,
    annotations: Annotations,
    said: messages::Interpreter,
    values: Vec<f64>,
    spans: Vec<f64>,
    indices: Vec<u32>,
}

impl Extractor {
    pub(super) fn new(options: IntakeOptions, state: ExtractorState, names: &mut Names) -> Self {
        for (_, name) in options.mentioned_fields() {
            names.declare(&name);
        }
        let indices =
            |names: &[String]| names.iter().filter_map(|name| name.parse().ok()).collect();
        let mut extractor = Self {
            today: options.today,
            schema: Arc::new(Schema::Words),
            columns: Vec::new(),
            counters: Vec::new(),
            words_field: options.scored_words().map(|name| names.declare(name)),
            wanted_indices: indices(&options.features),
            ignored_indices: indices(&options.ignore),
            secret_names: redaction::SecretNames::default(),
            annotations: Annotations::new(&options, names),
            said: messages::Interpreter::default(),
            values: Vec::new(),
            spans: Vec::new(),
            indices: Vec::new(),
            options,
            state,
        };
        extractor.describe(names);
        extractor
    }

    #[inline]
    fn follow_selection(&mut self, names: &Names) {
        if self.state.selection.is_changed {
            self.describe(names);
        }
    }

    /// Brings the schema, and all else that follows from the selection, up to date.
    fn describe(&mut self, names: &Names) {
        let Self { options, state: ExtractorState { selection, buckets, sort, .. }, .. } = self;
        selection.is_changed = false;
        let features = selection.features();
        let mut titles: Vec<_> =
            features.iter().map(|&field| names.name(field).to_owned()).collect();
        let counters =
            features.iter().enumerate().filter(|&(at, _)| options.is_counter(&titles[at]));
        self.counters = counters.map(|(at, &field)| Counter { at, field }).collect();
        self.spans = vec![1.0; features.len()];
        if options.is_bucketed() {
            self.columns = options
                .aggregates(&titles, selection.troubles())
                .into_iter()
                .map(|aggregate| Column::new(aggregate, names, features))
                .collect();
            buckets.rearrange(&self.columns);
            self.said.forget_roles();
            titles = self.columns.iter().map(|column| column.aggregate.name.clone()).collect();
        }
        let schema = match sort {
            _ if options.is_numbered() => Schema::Indexed,
            Some(Sort::Indexed) => Schema::Indexed,
            Some(Sort::Words) => Schema::Words,
            Some(Sort::Named) | None => {
                Schema::Named { names: titles, settled: selection.is_settled() }
            }
        };
        self.set_schema(schema);
    }

    fn set_schema(&mut self, schema: Schema) {
        if *self.schema != schema {
            self.schema = Arc::new(schema);
        }
    }

    /// Goes on with the very schema that `earlier` gave out, if it has not changed.
    pub(super) fn share_schema(&mut self, earlier: &Self) {
        if self.schema == earlier.schema {
            self.schema = Arc::clone(&earlier.schema);
        }
    }

    #[inline]
    pub(super) fn take(
        &mut self,
        source: &mut LineSource<'_>,
        line: Line<'_>,
        parsed: Parsed<'_>,
        sink: &mut dyn Sink,
    ) {
        self.annotations.clear();
        let file = source.file;
        let outcome = match parsed {
            Parsed::Fields(fields) if self.wants_text(fields.layout) => {
                self.take_text(source, line, fields, sink)
            }
            Parsed::Fields(fields) => {
                let redacted = self.redact_unnamed_cells(fields);
                let line = Line { bytes: redacted.as_deref().unwrap_or(line.bytes), ..line };
                self.take_fields(source, line, fields, sink)
            }
            Parsed::Pairs { label, indices, values } => {
                self.take_pairs(line.bytes, label, indices, values, sink)
            }
            Parsed::Text(fields) => self.take_text(source, line, fields, sink),
            Parsed::Continuation(fields) => {
                return self.continue_record(source, line.bytes, fields, sink);
            }
            Parsed::Fault(fault) => Err(fault),
            Parsed::Notice(notice) => return sink.notice(&format!("{file}: {notice}")),
            Parsed::OtherFormat => {
                self.reconsider_sort();
                let number = line.number;
                return sink
                    .notice(&format!("{file}: line {number} is in another format than the first"));
            }
            Parsed::Warning(warning) => {
                return sink.warning(&format!("{file}, line {}: {warning}", line.number));
            }
        };
        match outcome {
            Ok(()) => self.state.accepted = self.state.accepted.saturating_add(1),
            Err(fault) => {
                let reason = fault.format_reason(&self.options.redactor);
                let reject = Reject {
                    file: file.to_owned(),
                    line: line.number,
                    field: fault.into_field(),
                    reason,
                };
                self.state.rejected = self.state.rejected.saturating_add(1);
                self.state.first_reject.get_or_insert_with(|| reject.to_string());
                sink.reject(&reject);
            }
        }
    }

    /// In a log that is scored by its words, a line that happens to have fields is text too.
    #[inline]
    fn wants_text(&self, layout: Layout) -> bool {
        self.state.sort == Some(Sort::Words) && self.words_field.is_none() && layout != Layout::Row
    }

    /// A first record that proves to be a banner leaves the next to decide.
    fn reconsider_sort(&mut self) {
        let is_free = self.options.features.is_empty() && !self.options.is_bucketed();
        if is_free && self.state.accepted == 1 && self.state.sort == Some(Sort::Named) {
            self.state.sort = None;
        }
    }

    /// The first record decides what sort the others must be.
    #[inline]
    fn insist_on(&mut self, sort: Sort) -> Result<(), Fault> {
        let expected = match (&self.options.required, sort) {
            (Some(Schema::Named { .. }), _) => Sort::Named,
            (Some(Schema::Words), _) => Sort::Words,
            (Some(Schema::Indexed), Sort::Words) => Sort::Indexed,
            _ => self.state.sort.unwrap_or(sort),
        };
        if expected != sort {
            let (found, expected) = (sort.description(), expected.description());
            return Err(Fault::new(format!(
                "this line is read as {found}, but the records are {expected}; --format sets how to read it"
            )));
        }
        if self.state.sort.replace(sort).is_none() {
            match sort {
                Sort::Indexed => self.set_schema(Schema::Indexed),
                Sort::Words => self.set_schema(Schema::Words),
                Sort::Named => {}
            }
        }
        Ok(())
    }

    #[inline]
    fn take_fields(
        &mut self,
        source: &mut LineSource<'_>,
        line: Line<'_>,
        fields: Fields<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), Fault> {
        self.annotations.read_key(fields)?;
        let (selection, key) = (&mut self.state.selection, &self.annotations.key);
        let has_value = selection.read(fields, key, &self.options, &mut self.values, sink);
        // Even a line that is rejected may have changed the features.
        self.follow_selection(fields.names);
        let is_empty = !has_value? && !self.options.is_bucketed() && self.words_field.is_none();
        if is_empty && !self.options.is_queried {
            return Err(self.state.selection.lacks_features(fields));
        }
        self.annotations.read(fields, &self.options)?;
        self.time_fields(source, line, fields, sink)?;
        let line = line.bytes;
        if let Some(field) = self.words_field {
            self.give_words(text::of_field(field, fields, line)?, sink)?;
            self.state.selection.count(fields.names, &self.options, sink);
            return Ok(());
        }
        self.insist_on(Sort::Named)?;
        if self.options.is_bucketed() {
            self.read_what_is_said(line, fields);
        }
        self.state.selection.count(fields.names, &self.options, sink);
        self.follow_selection(fields.names);
        self.treat_counters(fields.names, sink);
        if self.options.is_bucketed() {
            return self.add_to_bucket(source, line, fields, sink);
        }
        let mut values = Values::Dense(&self.values);
        if self.options.is_numbered() {
            self.indices.clear();
            self.indices.extend(1..=self.values.len() as u32);
            self.values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
            values = Values::Sparse { indices: &self.indices, values: &self.values };
        }
        sink.record(&self.schema, &Record { is_empty, ..self.annotations.record(values, line) });
        Ok(())
    }

    #[inline]
    fn treat_counters(&mut self, names: &Names, sink: &mut dyn Sink) {
        let (ExtractorState { rates, watch, selection, .. }, key) =
            (&mut self.state, &self.annotations.key);
        if watch.observe(key, selection.features(), &self.values) {
            let rising: Vec<_> = watch
                .verdict()
                .into_iter()
                .map(|field| names.name(field))
                .filter(|name| {
                    !self.options.is_counter(name) && !covers(&self.options.gauges, name)
                })
                .collect();
            if !rising.is_empty() {
                sink.warning(&format!(
                    "only ever rising so far: {}. A counter always looks anomalous; name it in --counters to score its rate, or in --ignore",
                    listed(rising)
                ));
            }
        }
        if !self.counters.is_empty() {
            rates.convert(
                &self.counters,
                key,
                self.options.memory.max_counter_keys,
                self.annotations.nanos,
                &mut self.values,
                &mut self.spans,
            );
        }
    }
}
