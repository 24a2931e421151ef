//! The flags that say what `run` learns from, and when.

use std::path::PathBuf;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::ConfigError;
use super::number::{finite, within};
use crate::detect::{Cycle, LearningSettings, Season};

const LARGEST_WINDOW: usize = 1 << 24;
const LONGEST_COUNT: u64 = 1 << 40;

/// Each interval of lag keeps one more model in memory.
const MOST_LAGGED_MODELS: u64 = 1024;

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Learning (counts are records of one key)")]
pub(crate) struct LearningFlags {
    /// The share of the window outside the model's boundary; not an alarm rate [default: 0.3]
    #[arg(long, value_parser = finite, allow_negative_numbers = true, help_heading = "Model")]
    pub nu: Option<f64>,

    /// Serve this saved model, and learn nothing
    #[arg(long, value_name = "MODEL", help_heading = "Model")]
    pub load: Option<PathBuf>,

    /// How many records a model is fitted to [default: 2048]
    #[arg(long, value_name = "N")]
    pub window: Option<usize>,

    /// The window is a sample of about this many recent records; 0 admits every record
    /// [default: 16384]
    #[arg(long, value_name = "N")]
    pub horizon: Option<u64>,

    /// Records before the first model, which get no score [default: 64]
    #[arg(long, value_name = "N")]
    pub warmup: Option<u64>,

    /// Records between retrains; a young key is retrained sooner [default: 256]
    #[arg(long, value_name = "N")]
    pub retrain_every: Option<u64>,

    /// Records from the start of a retrain until its model is used [default: one interval]
    #[arg(long, value_name = "N")]
    pub lag: Option<u64>,

    /// Records for which a strange one is kept out of the window [default: 256]
    #[arg(long, value_name = "N")]
    pub hold: Option<u64>,

    /// The score above which a record is held [default: 3.5]
    #[arg(long, value_name = "SCORE", value_parser = finite, allow_negative_numbers = true)]
    pub hold_above: Option<f64>,

    /// Also watch how far each feature is from its recent level [default: on]
    #[arg(long, value_enum)]
    pub context: Option<Switch>,

    /// Learn what is usual at each time of the day or week, in --timezone, so that a nightly job
    /// is normal at its hour and at no other. `auto` finds a daily or weekly rhythm, or a period in
    /// records that have no times, and uses it where it helps [default: auto]
    #[arg(long, value_enum)]
    pub season: Option<SeasonFlag>,

    /// Never wait for a retrain: the lowest latency, but scores then depend on timing
    #[arg(long)]
    pub no_wait: bool,

    /// Chooses which records are sampled into the window [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Switch {
    #[serde(alias = "true")]
    On,
    #[serde(alias = "false")]
    Off,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SeasonFlag {
    Auto,
    None,
    Day,
    Week,
}

impl LearningFlags {
    pub(super) fn finds_season(&self) -> bool {
        self.season.is_none_or(|season| season == SeasonFlag::Auto)
    }

    pub(super) fn season(&self, zone: &TimeZone) -> Result<Option<Season>, ConfigError> {
        let cycle = match self.season {
            None | Some(SeasonFlag::Auto | SeasonFlag::None) => return Ok(None),
            Some(SeasonFlag::Day) => Cycle::Day,
            Some(SeasonFlag::Week) => Cycle::Week,
        };
        if self.load.is_some() {
            return Err(ConfigError("--season must be learnt, and --load learns nothing".into()));
        }
        Ok(Some(Season { cycle, zone: zone.clone() }))
    }

    pub(super) fn resolve(&self) -> Result<LearningSettings, ConfigError> {
        let usual = LearningSettings::default();
        let retrain_every =
            within("retrain-every", self.retrain_every, usual.retrain_every, 1..=LONGEST_COUNT)?;
        within("lag", self.lag, 0, 0..=retrain_every * MOST_LAGGED_MODELS)?;
        Ok(LearningSettings {
            window: within("window", self.window, usual.window, 1..=LARGEST_WINDOW)?,
            horizon: self.horizon.unwrap_or(usual.horizon),
            warmup: within("warmup", self.warmup, usual.warmup, 1..=LONGEST_COUNT)?,
            retrain_every,
            lag: self.lag,
            hold: within("hold", self.hold, usual.hold, 0..=LARGEST_WINDOW as u64)?,
            hold_above: self.hold_above.unwrap_or(usual.hold_above),
            context: self.context.map_or(usual.context, |context| context == Switch::On),
            wait: !self.no_wait,
            seed: self.seed.unwrap_or(usual.seed),
        })
    }
}
