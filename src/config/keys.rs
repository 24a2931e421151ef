//! The flags that bound the keys of `--key`.

use serde::{Deserialize, Serialize};

use super::number::{bytes, within};
use super::training::MOST_THREADS;
use super::{ConfigError, Period};
use crate::detect::KeyLimits;

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Keys")]
pub(crate) struct KeyFlags {
    /// The keys are of one kind, so judge each against the others too
    #[arg(long)]
    pub peers: bool,

    /// Past this many keys, the records of new ones get no score [default: 10000]
    #[arg(long, value_name = "N")]
    pub max_keys: Option<usize>,

    /// Keep no more keys than let the whole process fit in this, as in 512MiB [default: 4GiB]
    #[arg(long, value_name = "SIZE")]
    pub max_memory: Option<String>,

    /// Forget a key after this much event time without a record [default: 7d]
    #[arg(long, value_name = "PERIOD")]
    pub evict_after: Option<Period>,

    /// Where records have no time: forget a key after this many of others [default: 10000000]
    #[arg(long, value_name = "N")]
    pub evict_after_records: Option<u64>,

    /// The most threads that retrain keys side by side, with the scorer's help when it would wait.
    /// Results do not depend on their number
    /// [default: one for each core but the first, up to 4]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

impl KeyFlags {
    pub(super) fn threads(&self) -> Result<usize, ConfigError> {
        // One thread scores, and more than a few trainers would only wait for it.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        within("threads", self.threads, (cores - 1).clamp(1, 4), 1..=MOST_THREADS)
    }

    pub(super) fn resolve(&self) -> Result<KeyLimits, ConfigError> {
        let usual = KeyLimits::default();
        Ok(KeyLimits {
            max_keys: within("max-keys", self.max_keys, usual.max_keys, 1..=100_000_000)?,
            max_memory: self
                .max_memory
                .as_deref()
                .map_or(Ok(usual.max_memory), |it| bytes("max-memory", it))?,
            keeps_history: false,
            idle_time: self.evict_after.map_or(usual.idle_time, |period| period.0),
            idle_records: self.evict_after_records.unwrap_or(usual.idle_records),
        })
    }
}
