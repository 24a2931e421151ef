//! Reading records on the calling thread, for the commands that need no pipeline.

use std::sync::Arc;

use anyhow::Result;

use crate::config::SourceOptions;
use crate::intake::{Intake, IntakeOptions, Listener, Message, Reject, Sink};
use crate::io::{InputDriver, Next, RejectLog, open_source, wall_clock};
use crate::parse::{Record, Schema};

/// What the reading has come to.
pub(super) enum Step<'a> {
    /// The first records of named features may come under other schemas than the last.
    Record(&'a Arc<Schema>, &'a Record<'a>),
    /// In place of records, where messages are listed.
    Message(Message<'a>),
    /// The reading may now wait for input, so output that is held back should be written.
    Lull,
}

/// Reads the inputs to their end, calling `each` for every record until it fails. Logs rejects and
/// notices, and returns the number of rejects.
pub(super) fn read_records(
    source: &SourceOptions,
    options: IntakeOptions,
    mut each: impl FnMut(&Arc<Schema>, &Record<'_>) -> Result<()>,
) -> Result<u64> {
    read_steps(source, options, |step| match step {
        Step::Record(schema, record) => each(schema, record),
        Step::Message(_) | Step::Lull => Ok(()),
    })
}

/// Reads the inputs to their end, for a command that answers each record as it comes. Logs rejects
/// and notices, and returns the number of rejects.
pub(super) fn read_steps(
    source: &SourceOptions,
    options: IntakeOptions,
    each: impl FnMut(Step<'_>) -> Result<()>,
) -> Result<u64> {
    let mut input = open_source(source, None)?;
    let intake = Intake::new(IntakeOptions { today: wall_clock(), ..options });
    let mut sink = Relay { each, outcome: Ok(()), rejects: RejectLog::default() };
    let mut driver = InputDriver::new(&mut *input, intake, source.is_live());
    driver.run(&mut sink, |_, sink, _| sink.lull().map(|()| Next::Wait))?;
    let finished = driver.intake.finish(&mut sink);
    sink.lull()?;
    finished?;
    sink.rejects.finish();
    Ok(sink.rejects.count())
}

struct Relay<F> {
    each: F,
    /// The first failure of `each`, after which it is not called.
    outcome: Result<()>,
    rejects: RejectLog,
}

impl<F: FnMut(Step<'_>) -> Result<()>> Relay<F> {
    fn step(&mut self, step: Step<'_>) {
        if self.outcome.is_ok() {
            self.outcome = (self.each)(step);
        }
    }

    fn lull(&mut self) -> Result<()> {
        std::mem::replace(&mut self.outcome, Ok(()))?;
        (self.each)(Step::Lull)
    }
}

impl<F: FnMut(Step<'_>) -> Result<()>> Sink for Relay<F> {
    fn record(&mut self, schema: &Arc<Schema>, record: &Record<'_>) {
        self.step(Step::Record(schema, record));
    }

    fn message(&mut self, message: Message<'_>) {
        self.step(Step::Message(message));
    }
}

impl<F> Listener for Relay<F> {
    fn reject(&mut self, reject: &Reject) {
        self.rejects.reject(reject);
    }

    fn notice(&mut self, message: &str) {
        log::info!("{message}");
    }

    fn warning(&mut self, message: &str) {
        log::warn!("{message}");
    }
}
