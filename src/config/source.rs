//! Which files, pipes, journal or server to read, and whether to wait for more.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::prometheus::{PrometheusFlags, PrometheusOptions};
use super::{ConfigError, InputFlags, Period, Span};

/// The least default for `--bucket-wait` on the journal, whose remote hosts lag by some seconds
/// however short the buckets are.
const MIN_JOURNAL_BUCKET_WAIT: Duration = Duration::from_secs(10);

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct SourceFlags {
    /// Files, named pipes or quoted globs, plain or gzipped; `-` or nothing is standard input
    #[arg(value_name = "INPUT")]
    pub input: Vec<PathBuf>,

    /// Keep reading as the files grow, are rotated or appear, like `tail -F`
    #[arg(long, short = 'f', help_heading = "Input")]
    pub follow: bool,

    /// Where --follow begins in files that exist at the first start [default: start]
    #[arg(long, value_enum, help_heading = "Input")]
    pub from: Option<Origin>,

    /// Read the systemd journal in place of INPUT; `run` follows it
    #[arg(long, help_heading = "Input")]
    pub journal: bool,

    /// How far back the journal or Prometheus is read at the first start: a period such as 30d, or
    /// a time [default: all the journal; 14d of Prometheus]
    #[arg(long, value_name = "PERIOD", help_heading = "Input")]
    pub since: Option<String>,

    /// Stop reading the journal or Prometheus at this time, such as 2026-01-31T12:00, or this long ago
    #[arg(long, value_name = "TIME", help_heading = "Input")]
    pub until: Option<String>,

    #[command(flatten)]
    #[serde(flatten)]
    pub metrics: PrometheusFlags,
}

/// Where to begin in a file of which no checkpoint knows.
#[derive(clap::ValueEnum, Serialize, Deserialize, Default, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Origin {
    #[default]
    Start,
    End,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct SourceOptions {
    /// Paths and globs in the order given, with `-` for standard input.
    pub inputs: Vec<PathBuf>,
    /// What to read of the journal, if that takes their place.
    pub journal: Option<Span>,
    /// Likewise.
    pub prometheus: Option<PrometheusOptions>,
    pub follow: bool,
    pub from: Origin,
    /// Files and folders that we write. They and their rotated siblings are never read.
    pub own_files: Vec<PathBuf>,
    /// Whether positions are kept, so that a later run reads only what is new.
    pub resumable: bool,
    /// Whether to put each log's rotated files in time order, whatever order they were given in.
    pub oldest_first: bool,
    /// Whether the logs are read in turns that the reader chooses, and not one after another.
    pub side_by_side: bool,
}

impl SourceOptions {
    /// These, once; or else standard input.
    pub(crate) fn of_files(files: &[PathBuf]) -> Result<Self, ConfigError> {
        if files.iter().any(|file| file.as_os_str().is_empty()) {
            return Err(ConfigError("an input has an empty name; standard input is `-`".into()));
        }
        let inputs = if files.is_empty() { vec!["-".into()] } else { files.to_vec() };
        Ok(Self { inputs, ..Self::default() })
    }
}

impl SourceFlags {
    /// The ways in which an input is named, each with the first words of its configuration keys.
    pub(super) fn choices(&self) -> [(bool, &'static [&'static str]); 3] {
        [
            (!self.input.is_empty(), &["input"]),
            (self.journal, &["journal", "since", "until"]),
            (self.metrics.is_given(), &["prometheus", "query", "step", "since", "until"]),
        ]
    }

    /// Whether any input is named, and standard input is not just assumed.
    pub(crate) fn is_given(&self) -> bool {
        self.choices().iter().any(|(is_given, _)| *is_given)
    }

    /// Also completes `input`, where the source decides how its lines are read.
    pub(super) fn resolve(
        &self,
        input: &mut InputFlags,
        max_keys: usize,
    ) -> Result<SourceOptions, ConfigError> {
        if self.choices().iter().filter(|(is_given, _)| *is_given).count() > 1 {
            return Err(ConfigError(
                "--journal or --prometheus takes the place of INPUT, so give only one of them"
                    .into(),
            ));
        }
        let span = Span::parse(
            [&self.since, &self.until],
            self.from == Some(Origin::End),
            &input.zone()?,
        )?;
        let journal = self.journal.then_some(span);
        if self.journal && input.bucket.is_some_and(|width| width.0 < MIN_JOURNAL_BUCKET_WAIT) {
            input.bucket_wait.get_or_insert(Period(MIN_JOURNAL_BUCKET_WAIT));
        }
        let prometheus = self.metrics.resolve(input, span, max_keys)?;
        if journal.is_some() || prometheus.is_some() {
            let follow = self.until.is_none();
            return Ok(SourceOptions { journal, prometheus, follow, ..SourceOptions::default() });
        }
        if self.since.is_some() || self.until.is_some() {
            return Err(ConfigError(
                "--since and --until need --journal or --prometheus; files are read whole".into(),
            ));
        }
        let from = self.from.unwrap_or_default();
        if from == Origin::End && !self.follow {
            return Err(ConfigError("--from end would read nothing without --follow".into()));
        }
        Ok(SourceOptions { follow: self.follow, from, ..SourceOptions::of_files(&self.input)? })
    }
}
