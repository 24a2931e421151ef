//! Lines into buckets, and closed buckets into records.

use std::sync::Arc;

use super::{Extractor, ExtractorState, LineSource};
use crate::intake::bucket::aggregate::{Column, Entry, searches_met};
use crate::intake::bucket::buckets::{Buckets, Closed, Context, Outcome};
use crate::intake::bucket::key::Bucket;
use crate::intake::bucket::summary::Summary;
use crate::intake::messages::{Catalogue, Interpreter};
use crate::intake::selection::Selection;
use crate::intake::{IntakeOptions, Message, Messages, Sink, time_format};
use crate::parse::{Fault, Fields, Kind, Layout, Names, Record, Schema, Time, Values};

impl Extractor {
    /// The first level or status of a log adds to the features.
    pub(super) fn read_what_is_said(&mut self, line: &[u8], fields: Fields<'_>) {
        let (said, selection) = (&mut self.said, &mut self.state.selection);
        said.read(line, fields, selection, &self.options);
        selection.note_level_and_status(said.level.is_some(), said.status.is_some());
    }

    pub(super) fn add_to_bucket(
        &mut self,
        source: &mut LineSource<'_>,
        line: &[u8],
        fields: Fields<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), Fault> {
        let Self {
            options, state, schema, columns, said, annotations, values, spans, today, ..
        } = self;
        let ExtractorState { buckets, selection, closed, catalogue, .. } = state;
        let history = &mut *source.history;
        (history.level, history.example) = (said.level, None);
        let kind = kind_to_count(said, catalogue, options, (line, annotations.nanos), sink);
        if options.messages == Messages::Listed {
            return Ok(());
        }
        // Nothing continues a row.
        if fields.layout != Layout::Row {
            annotations.key.clone_into(&mut history.key);
            history.found = searches_met(columns, line);
        }
        let write_kept = |output: &mut String| {
            annotations.kept_fields.write_json(fields, &options.redactor, output)
        };
        let entry = Entry {
            stream: source.stream,
            line,
            fields,
            values,
            spans,
            time: annotations.nanos,
            key: &annotations.key,
            label: annotations.label,
            write_kept: &write_kept,
            troubles: said.troubles(),
        };
        let add_to_digest = |bucket: &mut Bucket| {
            if options.gathers_evidence && (!said.says_nothing() || bucket.digest.is_some()) {
                history.example = said.add_to(bucket.digest.get_or_insert_default(), &entry, kind);
            }
        };
        let mut maker = RecordMaker {
            options,
            today: *today,
            columns,
            schema,
            selection,
            closed,
            names: fields.names,
            sink,
        };
        maker
            .serve(|context| buckets.add(&entry, columns, add_to_digest, context))
            .unwrap_or(Ok(()))
    }

    /// Shows a further line of the last record to its bucket. Without buckets, the record has been
    /// scored already, since nothing tells whether more of it is to come.
    pub(super) fn continue_record(
        &mut self,
        source: &mut LineSource<'_>,
        line: &[u8],
        fields: Fields<'_>,
        sink: &mut dyn Sink,
    ) {
        let Some(width) = self.options.bucket.as_ref().map(|bucket| bucket.width) else { return };
        let (history, selection) = (&mut *source.history, &mut self.state.selection);
        let is_crash =
            self.said.read_crash(line, fields, history.level, (selection, &self.options));
        selection.note_level_and_status(is_crash, false);
        self.follow_selection(fields.names);

        let Self { options, state, columns, said, annotations, .. } = self;
        let time = state.buckets.timeline.last(source.stream).or(history.last());
        let mut kind = None;
        if is_crash {
            history.level = said.level;
            kind = kind_to_count(said, &mut state.catalogue, options, (line, time), sink);
        }
        // Where several writers share a stream, the last record may have been another's.
        let has_key = annotations.read_key(fields).is_ok() && !annotations.key.is_empty();
        let key = if has_key { &annotations.key } else { &history.key };
        let number = time.map(|time| time.div_euclid(width));
        let Some(bucket) = number.and_then(|it| state.buckets.open_at(key, it)) else { return };
        let found = searches_met(columns, line) & !history.found;
        history.found |= found;
        bucket.continue_record(source.stream, line, columns, found);
        if is_crash {
            bucket.add_troubles(columns, said.troubles());
            history.example = None;
            if options.gathers_evidence {
                let digest = bucket.digest.get_or_insert_default();
                let mut addition =
                    digest.add(fields.get_display_text(line), said.troubles(), std::iter::empty());
                kind.inspect(|kind| addition.kind(kind));
                history.example = addition.finish();
            }
        } else if let Some((digest, example)) = bucket.digest.as_mut().zip(history.example)
            && *key == history.key
        {
            digest.continue_line(example, fields.get_display_text(line));
        }
    }

    /// Lets `work` close buckets, each of which becomes a record. Does nothing without buckets.
    pub(in crate::intake) fn with_buckets(
        &mut self,
        names: &Names,
        sink: &mut dyn Sink,
        work: impl FnOnce(&mut Buckets, &mut Context<'_>),
    ) {
        let Self { options, columns, schema, state, today, .. } = self;
        let ExtractorState { buckets, selection, closed, .. } = state;
        let mut maker =
            RecordMaker { options, today: *today, columns, schema, selection, closed, names, sink };
        maker.serve(|context| work(buckets, context));
    }
}

/// The kind of the message that was `said` in a line at some time, if its bucket is to count it.
fn kind_to_count<'a>(
    said: &Interpreter,
    catalogue: &'a mut Catalogue,
    options: &IntakeOptions,
    (line, nanos): (&[u8], Option<i64>),
    sink: &mut dyn Sink,
) -> Option<&'a Kind> {
    if options.messages == Messages::Ignored || !options.gathers_evidence {
        return None;
    }
    let kind = said.kind(catalogue, &options.redactor, sink)?;
    if options.messages == Messages::Listed {
        sink.message(Message { kind, line, nanos });
    }
    Some(kind)
}

/// All that it takes to make records of closed buckets.
struct RecordMaker<'a> {
    options: &'a IntakeOptions,
    today: i64,
    columns: &'a [Column],
    schema: &'a mut Arc<Schema>,
    selection: &'a mut Selection,
    closed: &'a mut usize,
    names: &'a Names,
    sink: &'a mut dyn Sink,
}

impl RecordMaker<'_> {
    /// Gives out the buckets that `work` closes. `None` without buckets.
    fn serve<T>(&mut self, work: impl FnOnce(&mut Context<'_>) -> T) -> Option<T> {
        let (options, max_keys) = (self.options.bucket.as_ref()?, self.options.max_keys);
        let memory = self.options.memory;
        let (mut values, mut time, today) = (Vec::new(), String::new(), self.today);
        let mut out = |outcome: Outcome<'_>| match outcome {
            Outcome::Closed(closed) => self.give(closed, &mut values, &mut time),
            Outcome::Warning(warning) => self.sink.warning(&warning),
        };
        Some(work(&mut Context { options, max_keys, memory, today, out: &mut out }))
    }

    fn give(&mut self, closed: Closed<'_>, values: &mut Vec<f64>, time: &mut String) {
        let Closed { key, start, mut bucket } = closed;
        bucket.finish_line(&self.options.redactor);
        // With few lines, empty buckets may use up the first records.
        *self.closed = self.closed.saturating_add(1);
        if *self.closed >= self.options.settle_after && !self.schema.is_settled() {
            self.selection.settle(self.names, self.options, self.sink);
            let names = self.schema.names().to_vec();
            *self.schema = Arc::new(Schema::Named { names, settled: true });
        }
        let summaries = bucket.summaries.iter().chain(std::iter::repeat(&Summary::Empty));
        let columns = self.columns.iter().zip(summaries);
        values.clear();
        values.extend(columns.map(|(column, summary)| summary.value(column.aggregate.statistic)));
        time_format::write(start, time);
        let digest = bucket.digest.map(Arc::from);
        let record = Record {
            values: Values::Dense(values),
            time: Some(Time { nanos: Some(start), text: time }),
            key: Some(key).filter(|key| !key.is_empty()),
            kept: Some(bucket.kept.as_str()).filter(|kept| !kept.is_empty()),
            label: bucket.label,
            line: &bucket.line,
            is_empty: bucket.summaries.is_empty(),
            digest: digest.as_ref(),
        };
        self.sink.record(self.schema, &record);
    }
}
