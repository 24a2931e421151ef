//! Reading ahead of the intake, to learn the times of lines.

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::config::SourceOptions;
use crate::intake::{Intake, IntakeOptions, Listener, Reject, Sink};
use crate::io::files::Inputs;
use crate::io::input_driver::deliver;
use crate::io::ports::{Event, Source};
use crate::parse::{Record, Schema};

/// A file is dated by this many lines, so that a wild time does not count.
const DATING_LINES: usize = 5;
/// The reads within which the lines that date a file must come.
const DATING_READS: usize = 8;

/// The numbers of lines, with their times in Unix nanoseconds.
#[derive(Default)]
pub(super) struct Times(pub VecDeque<(u64, i64)>);

/// An intake whose records are dropped. Whatever is wrong with the input, the real one will say.
pub(super) struct Scout(Intake);

/// When a file's lines begin, in Unix nanoseconds.
#[derive(Clone, Copy)]
pub(super) struct Beginning {
    pub earliest: i64,
    pub median: i64,
}

impl Scout {
    pub(super) fn new(options: &IntakeOptions) -> Self {
        Self(Intake::new(IntakeOptions { keep: Vec::new(), ..options.clone() }))
    }

    pub(super) fn read(&mut self, event: &Event<'_>, times: &mut Times) {
        deliver(event, &mut self.0, times);
    }
}

/// `None` if the file has no times.
pub(super) fn beginning(path: &Path, options: &IntakeOptions) -> io::Result<Option<Beginning>> {
    let file = SourceOptions { inputs: vec![path.to_owned()], ..SourceOptions::default() };
    let (mut source, mut scout, mut times) =
        (Inputs::at(&file, None)?, Scout::new(options), Times::default());
    for _ in 0..DATING_READS {
        if times.0.len() < DATING_LINES {
            scout.read(&source.next(Duration::ZERO)?, &mut times);
        }
    }
    scout.0.pause(&mut times);
    let mut first: Vec<_> = times.0.iter().take(DATING_LINES).map(|&(_, time)| time).collect();
    first.sort_unstable();
    Ok(first.first().map(|&earliest| Beginning { earliest, median: first[first.len() / 2] }))
}

impl Sink for Times {
    fn record(&mut self, _: &Arc<Schema>, _: &Record<'_>) {}

    fn timed(&mut self, line: u64, nanos: i64) {
        self.0.push_back((line, nanos));
    }
}

impl Listener for Times {
    fn reject(&mut self, _: &Reject) {}

    fn notice(&mut self, _: &str) {}

    fn warning(&mut self, _: &str) {}
}
