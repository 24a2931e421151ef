//! One pass of the inputs through the daemon's intake, engine and trainer.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::tape::Tape;
use crate::backtest::{History, Recorder, Wanted};
use crate::config::{ConfigError, Options};
use crate::daemon::BackgroundTrainer;
use crate::detect::Engine;
use crate::intake::{BatchSink, Batcher, Intake, Listener, Reject};
use crate::io::{InputDriver, Next, Pager, RejectLog, Source, open_merged, open_output};
use crate::parse::Batch;
use crate::state::{self, Checkpoint};

/// Past this many rejects hardly any is shown, so the bar is no longer redrawn for each.
const PROMPT_REJECTS: u64 = 16;

pub(super) struct Replayer {
    options: Options,
    wanted: Wanted,
    /// The input, if it must be read again and cannot be.
    tape: Option<Tape>,
}

pub(super) struct Replayed {
    pub history: History,
    pub rejected: u64,
    /// With `--state`: where a daemon can go on from.
    pub checkpoint: Option<Checkpoint>,
}

impl Replayer {
    pub(super) fn new(options: Options, wanted: Wanted, may_repeat: bool) -> Result<Self> {
        let record = || open_merged(&options.source, &options.intake).map(Tape::new);
        let tape = (may_repeat && !options.source.is_replayable()).then(record).transpose()?;
        Ok(Self { options, wanted, tape })
    }

    /// With another `threshold` it is a repeat, and keeps quiet about what the first pass has said.
    pub(super) fn replay(&mut self, threshold: Option<f64>) -> Result<Replayed> {
        let options = &self.options;
        let mut files;
        let source: &mut dyn Source = match &mut self.tape {
            Some(tape) => tape.rewind(),
            None => {
                files = open_merged(&options.source, &options.intake)?;
                &mut *files
            }
        };
        let mut settings = options.engine.clone();
        settings.alerts.threshold = threshold.unwrap_or(settings.alerts.threshold);
        let pass = Pass {
            recorder: Recorder::new(&settings, self.wanted),
            bar: progress_bar(source.unread_bytes(), settings.alerts.threshold)?,
            engine: Engine::new(
                settings,
                BackgroundTrainer::start(Arc::default(), Arc::default())?,
            ),
            rejects: RejectLog::default(),
            rejected: 0,
            is_quiet: threshold.is_some(),
        };
        let mut batcher = Batcher::new(pass);
        let mut driver = InputDriver::new(source, Intake::new(options.intake.clone()), false);
        driver.run(&mut batcher, |driver, batcher, _| {
            batcher.sink.show_progress(driver.source.unread_bytes());
            Ok(Next::Wait)
        })?;

        // The last buckets stay open in the checkpoint, since their log may go on.
        let engine = &mut batcher.flush().engine;
        let wants_state = options.output.state.is_some();
        let checkpoint =
            wants_state.then(|| checkpoint(&mut driver, engine, options)).transpose()?;
        driver.intake.finish(&mut batcher)?;
        batcher.flush();
        batcher.sink.finish(options.intake.label.as_deref(), checkpoint)
    }
}

/// The checkpoint of a daemon that had written no output and paged nobody.
fn checkpoint(
    driver: &mut InputDriver<'_>,
    engine: &mut Engine<BackgroundTrainer>,
    options: &Options,
) -> Result<Checkpoint> {
    Ok(Checkpoint {
        source: driver.source.position()?,
        intake: state::encode(&driver.intake.saved()),
        engine: engine.snapshot().without_alerts(),
        output: open_output(None, None)?.commit()?,
        pager: Pager::start(options.service.paging.clone(), None)?.save(),
        histories: BTreeMap::new(),
    })
}

/// Drawn on standard error, if that is a terminal. A pipe has no length to show.
fn progress_bar(bytes: u64, threshold: f64) -> Result<ProgressBar> {
    let template = match bytes {
        0 => "{prefix} {spinner} {msg}",
        _ => "{prefix} {wide_bar} {percent:>3}%, {eta} left, {msg}",
    };
    Ok(ProgressBar::new(bytes)
        .with_style(ProgressStyle::with_template(template)?)
        .with_prefix(format!("threshold {threshold}"))
        .with_finish(ProgressFinish::AndClear))
}

struct Pass {
    engine: Engine<BackgroundTrainer>,
    recorder: Recorder,
    bar: ProgressBar,
    rejects: RejectLog,
    rejected: u64,
    is_quiet: bool,
}

impl Pass {
    fn show_progress(&self, unread: u64) {
        let (records, pages) = self.recorder.progress();
        self.bar.set_position(self.bar.length().unwrap_or(0).saturating_sub(unread));
        self.bar.set_message(format!("{records} records, {pages} alerts"));
    }

    fn finish(mut self, label: Option<&str>, checkpoint: Option<Checkpoint>) -> Result<Replayed> {
        self.bar.finish_and_clear();
        self.rejects.finish();
        let (census, needed) = (self.engine.census(), self.engine.settings().learning.warmup);
        if census.warming_up == census.keys && census.keys > 0 {
            let seen = census.warmup_seen;
            self.warning(&format!("the input ended during warm-up, after {seen} of {needed} records; --warmup sets that number"));
        }
        if let Some(field) = label.filter(|_| census.keys > 0 && !self.recorder.has_seen_label()) {
            return Err(ConfigError(format!(
                "--label: no record has a value in the field `{field}`"
            ))
            .into());
        }
        Ok(Replayed { history: self.recorder.finish(), rejected: self.rejected, checkpoint })
    }

    fn say(&self, level: log::Level, message: &str) {
        if !self.is_quiet {
            self.bar.suspend(|| log::log!(level, "{message}"));
        }
    }
}

impl BatchSink for Pass {
    fn batch(&mut self, batch: &mut Batch) {
        self.engine.process(batch, &mut self.recorder);
        for warning in std::mem::take(&mut self.recorder.warnings) {
            self.warning(&warning);
        }
    }
}

impl Listener for Pass {
    fn reject(&mut self, reject: &Reject) {
        self.rejected += 1;
        match self.rejected {
            _ if self.is_quiet => {}
            ..=PROMPT_REJECTS => self.bar.suspend(|| self.rejects.reject(reject)),
            _ => self.rejects.reject(reject),
        }
    }

    fn notice(&mut self, message: &str) {
        self.say(log::Level::Info, message);
    }

    fn warning(&mut self, message: &str) {
        self.say(log::Level::Warn, message);
    }
}
