//! Bytes of any number of streams in, records out.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bucket::buckets::Buckets;
use super::extract::{Extractor, ExtractorState, LineSource, Sort};
use super::options::IntakeOptions;
use super::readers::{Readers, Stream};
use super::selection::Selection;
use super::sink::{NoRecords, Sink};
use crate::parse::{Format, Handler, LogPath, Names, Parser, Reader, Redactor};

/// A checkpoint that is not an intake's.
#[derive(Debug, thiserror::Error)]
#[error("the saved state of the input is damaged")]
pub(crate) struct Damaged;

/// The settings that each part of the state depends on. The label is not among them, so that a
/// daemon, which has none, goes on from a labelled backtest with the same features.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Basis {
    format: (Format, Option<String>),
    named_features: Option<Vec<String>>,
    ignore: Vec<String>,
    time: Option<String>,
    key: Option<String>,
    words: Option<String>,
    bucket_width: Option<i64>,
}

impl Basis {
    fn of(options: &IntakeOptions) -> Self {
        Self {
            format: (
                options.format,
                options.pattern.as_ref().map(|pattern| pattern.text().to_owned()),
            ),
            named_features: options.numeric_fields(),
            ignore: options.ignore.clone(),
            time: options.time.clone(),
            key: options.key.clone(),
            words: options.words.clone(),
            bucket_width: options.bucket.as_ref().map(|bucket| bucket.width),
        }
    }
}

/// An intake's part of a checkpoint.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct SavedIntake(Saved<Names, Readers, ExtractorState>);

impl SavedIntake {
    /// Whether a column or a `--pattern` group has a secret name.
    pub(crate) fn has_secret_columns(&self, redactor: &Redactor) -> bool {
        let Saved { basis, names, streams, .. } = &self.0;
        let has_groups = basis.format.1.as_deref().is_some_and(|pattern| pattern.contains("(?"));
        (has_groups || streams.iter().any(Reader::reads_table))
            && (0..names.len()).any(|field| redactor.has_secret_name(names.name(field)))
    }

    /// Redacts text that was saved under other rules.
    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        self.0.state.apply_new_redaction(redactor);
    }
}

/// Generic, so that it is written from references and read into values.
#[derive(Serialize, Deserialize)]
struct Saved<N, S, E> {
    basis: Basis,
    names: N,
    streams: S,
    state: E,
}

/// Turns the events of a source into records. The result does not depend on where the bytes of a
/// stream are cut, nor on being saved and restored between any two calls.
pub(crate) struct Intake {
    parser: Parser,
    streams: Readers,
    extractor: Extractor,
}

impl Intake {
    pub(crate) fn new(options: IntakeOptions) -> Self {
        let mut names = Names::default();
        let state = ExtractorState {
            selection: Selection::new(&options, &mut names),
            ..ExtractorState::default()
        };
        Self::assemble(options, names, Readers::default(), state)
    }

    fn assemble(
        options: IntakeOptions,
        names: Names,
        streams: Readers,
        state: ExtractorState,
    ) -> Self {
        let mut parser =
            Parser::new(options.format, options.pattern.clone(), options.needs(), names);
        let extractor = Extractor::new(options, state, &mut parser.names);
        Self { parser, streams, extractor }
    }

    /// Starts a stream. It takes its format and columns from the one it `succeeds`, or from the
    /// `head` of a file that is read from further on, until it shows its own. `log` is its `name`
    /// without what rotation has added.
    pub(crate) fn open(
        &mut self,
        stream: u64,
        (name, log): (&str, &str),
        succeeds: Option<u64>,
        head: Option<&[u8]>,
        sink: &mut dyn Sink,
    ) {
        self.close(stream, sink);
        let opened = self.streams.open(stream, name, LogPath::of(log), succeeds);
        if let Some(head) = head {
            opened.reader.skim(head, &mut self.parser);
        }
        self.extractor.state.buckets.timeline.open(stream);
    }

    /// Returns false if the bytes leave a silence unbroken, having brought no bucket a timed line.
    pub(crate) fn feed(&mut self, stream: u64, bytes: &[u8], sink: &mut dyn Sink) -> bool {
        if self.streams.get(stream).is_none() {
            self.open(stream, ("input", "input"), None, None, sink);
        }
        if !bytes.is_empty() {
            self.streams.take_over(stream);
        }
        let before = self.extractor.state.buckets.timeline.lines();
        self.with_reader(stream, sink, |reader, parser, handler| {
            reader.feed(bytes, parser, handler)
        });
        !self.extractor.options.is_bucketed()
            || self.extractor.state.buckets.timeline.lines() != before
    }

    /// The lines rejected since the last call because there was no room for their key.
    pub(crate) fn take_lines_over_cap(&mut self) -> u64 {
        std::mem::take(&mut self.extractor.state.buckets.over_limit)
    }

    fn with_reader(
        &mut self,
        stream: u64,
        sink: &mut dyn Sink,
        work: impl FnOnce(&mut Reader, &mut Parser, &mut Handler<'_>),
    ) {
        if let Some(open) = self.streams.get(stream) {
            read(stream, open, &mut self.parser, &mut self.extractor, sink, work);
        }
    }

    /// Ends a stream, whose last line is whole even without a newline.
    pub(crate) fn close(&mut self, stream: u64, sink: &mut dyn Sink) {
        self.with_reader(stream, sink, Reader::finish);
        if self.streams.close(stream) {
            self.end_unfinished(Readers::CONTINUABLE, sink);
            let width = self.extractor.options.bucket.as_ref().map_or(0, |bucket| bucket.width);
            self.extractor.state.buckets.timeline.close(stream, width);
            self.extractor.with_buckets(&self.parser.names, sink, |buckets, context| {
                buckets.catch_up_soon(context)
            });
        }
    }

    /// Gives up waiting for the rest of cut lines, except in the `spared` streams that closed last.
    fn end_unfinished(&mut self, spared: usize, sink: &mut dyn Sink) {
        self.streams.retire(spared, |stream, closed| {
            read(
                stream,
                closed,
                &mut self.parser,
                &mut self.extractor,
                sink,
                Reader::end_unfinished,
            );
        });
    }

    /// Ends a stream whose rest is lost. A half line is rejected, since it may look whole.
    pub(crate) fn abandon(&mut self, stream: u64, sink: &mut dyn Sink) {
        self.with_reader(stream, sink, Reader::drop_half_line);
        self.close(stream, sink);
    }

    pub(crate) fn close_all(&mut self, sink: &mut dyn Sink) {
        for stream in self.streams.numbers() {
            self.with_reader(stream, sink, Reader::finish);
            self.with_reader(stream, sink, Reader::end_unfinished);
            self.close(stream, sink);
        }
        self.end_unfinished(0, sink);
    }

    /// Whether it has records to give once it hears that the input has no more for now.
    pub(crate) fn awaits_drain(&self) -> bool {
        self.extractor.state.buckets.is_waiting()
    }

    pub(crate) fn drain(&mut self, sink: &mut dyn Sink) {
        self.extractor
            .with_buckets(&self.parser.names, sink, |buckets, context| buckets.drain(context));
    }

    /// The input is live and read to its end, and the silence has grown by `elapsed`.
    pub(crate) fn tick(&mut self, elapsed: Duration, now_nanos: i64, sink: &mut dyn Sink) {
        self.extractor.today = self.extractor.today.max(now_nanos);
        let elapsed = i64::try_from(elapsed.as_nanos()).unwrap_or(i64::MAX);
        let silence = &mut self.extractor.state.timing.silence;
        *silence = silence.saturating_add(elapsed);
        self.extractor.with_buckets(&self.parser.names, sink, |buckets, context| {
            buckets.drain(context);
            let time = buckets.timeline.tick(elapsed, now_nanos, context.options.wait);
            buckets.close_by(time, context);
        });
    }

    /// The input has ended for good.
    pub(crate) fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), NoRecords> {
        self.close_all(sink);
        self.extractor
            .with_buckets(&self.parser.names, sink, |buckets, context| buckets.finish(context));
        let Extractor { state, options, .. } = &mut self.extractor;
        // An input that is still too short may grow, and be taken up again from a checkpoint.
        state.selection.clone().settle(&self.parser.names, options, sink);
        match (state.accepted, &state.first_reject) {
            (0, Some(first)) => {
                return Err(NoRecords { rejected: state.rejected, first: first.clone() });
            }
            (0, None) => sink.notice("no records: the input is empty, or only a header"),
            _ => {}
        }
        Ok(())
    }

    /// Gives out the whole lines held for look-ahead, before a stop that nothing resumes from.
    pub(crate) fn pause(&mut self, sink: &mut dyn Sink) {
        for stream in self.streams.numbers() {
            self.with_reader(stream, sink, Reader::flush);
        }
    }

    /// What [`Self::restore`] needs, in the form of a [`SavedIntake`].
    pub(crate) fn saved(&mut self) -> impl Serialize {
        let Extractor { options, state, .. } = &mut self.extractor;
        state.redact_buffered_text(&options.redactor);
        let (basis, names, streams) = (Basis::of(options), &self.parser.names, &self.streams);
        Saved { basis, names, streams, state }
    }

    /// Goes on from a checkpoint, keeping all that is still valid under `options`.
    pub(crate) fn restore(
        options: IntakeOptions,
        SavedIntake(Saved { basis, names, mut streams, state }): SavedIntake,
        sink: &mut dyn Sink,
    ) -> Result<Self, Damaged> {
        if !(streams.is_valid(&names)
            && state.selection.is_valid(&names)
            && state.buckets.is_valid()
            && state.catalogue.is_valid()
            && (basis.bucket_width.is_none() || state.sort.is_none_or(|sort| sort == Sort::Named)))
        {
            return Err(Damaged);
        }
        streams.fill_in_paths();
        Ok(Self::adapt(options, &basis, names, streams, state, sink))
    }

    /// Goes on under new settings, keeping all that is still valid.
    pub(crate) fn reconfigure(&mut self, options: IntakeOptions, sink: &mut dyn Sink) {
        use std::mem::take;
        let basis = Basis::of(&self.extractor.options);
        let (names, mut state) = (take(&mut self.parser.names), take(&mut self.extractor.state));
        if options.redactor != self.extractor.options.redactor {
            state.apply_new_redaction(&options.redactor);
        }
        let mut adapted = Self::adapt(options, &basis, names, take(&mut self.streams), state, sink);
        adapted.extractor.share_schema(&self.extractor);
        adapted.extractor.today = adapted.extractor.today.max(self.extractor.today);
        *self = adapted;
    }

    fn adapt(
        options: IntakeOptions,
        old: &Basis,
        mut names: Names,
        streams: Readers,
        mut state: ExtractorState,
        sink: &mut dyn Sink,
    ) -> Self {
        let new = Basis::of(&options);
        let has_new_keys = (&old.key, &old.time) != (&new.key, &new.time);
        if has_new_keys || old.bucket_width != new.bucket_width {
            if state.buckets.has_open() {
                sink.notice("the bucket length, the key or the time field has changed, so the open buckets are dropped");
            }
            state.buckets = Buckets::default();
        }
        if has_new_keys {
            state.rates = Default::default();
        }
        if *old != new {
            sink.notice("the input settings have changed, so the features are chosen anew");
            state.selection = Selection::new(&options, &mut names);
            (state.sort, state.closed, state.watch) = (None, 0, Default::default());
        }
        let mut intake = Self::assemble(options, names, streams, state);
        if old.format != new.format {
            intake.streams.forget_formats(&intake.parser);
        }
        intake
    }
}

/// Has `work` done by the reader of a stream, whose lines go to the extractor.
#[inline]
fn read(
    number: u64,
    Stream { name, reader, path, history, .. }: &mut Stream,
    parser: &mut Parser,
    extractor: &mut Extractor,
    sink: &mut dyn Sink,
    work: impl FnOnce(&mut Reader, &mut Parser, &mut Handler<'_>),
) {
    parser.turn_to(path);
    let mut source = LineSource { stream: number, file: name, history };
    work(reader, parser, &mut |line, parsed| extractor.take(&mut source, line, parsed, sink));
}
