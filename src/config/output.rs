//! The flags that say what `run` writes, and where.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Period;

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Output and state")]
pub(crate) struct OutputFlags {
    /// Which lines to write: every record's, the outliers' only, alerts [default: scores]
    #[arg(long, value_enum, value_delimiter = ',', value_name = "KINDS")]
    pub emit: Vec<LineKind>,

    /// Append to this file; with --state, each record is there exactly once [default: stdout]
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,

    /// At exit, write counts and latency percentiles here as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,

    /// Keep checkpoints in this folder, and go on from the last one
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,

    /// How often to take a checkpoint [default: 10s]
    #[arg(long, value_name = "PERIOD")]
    pub checkpoint_every: Option<Period>,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LineKind {
    Scores,
    Outliers,
    Alerts,
}

/// Which kinds of line are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Emit {
    pub scores: bool,
    pub outliers: bool,
    pub alerts: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OutputOptions {
    pub emit: Emit,
    /// `None` is standard output.
    pub file: Option<PathBuf>,
    pub stats: Option<PathBuf>,
    pub state: Option<PathBuf>,
    pub checkpoint_every: Duration,
}

impl OutputFlags {
    pub(super) fn resolve(&self) -> OutputOptions {
        OutputOptions {
            emit: Emit {
                scores: self.emit.is_empty() || self.emit.contains(&LineKind::Scores),
                outliers: self.emit.contains(&LineKind::Outliers),
                alerts: self.emit.contains(&LineKind::Alerts),
            },
            file: self.output.clone().filter(|path| path.as_os_str() != "-"),
            stats: self.stats.clone(),
            state: self.state.clone(),
            checkpoint_every: self
                .checkpoint_every
                .map_or(Duration::from_secs(10), |period| period.0),
        }
    }
}
