//! What the detector can be told, with the defaults that suit most streams.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::alert::AlertPolicy;
use super::learn::{FittedModel, Learner, LearningSettings, ModelSettings, Recipe};
use super::logs::LogSettings;
use super::prepare::Season;
use crate::parse::Redactor;

/// Everything that an engine's results depend on, besides the records.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub model: ModelSettings,
    pub learning: LearningSettings,
    /// A season that the operator has named, which is taken out of the values.
    pub season: Option<Season>,
    /// Whether each key looks for its own instead.
    pub finds_season: bool,
    /// In which days begin.
    pub zone: TimeZone,
    /// Whether the keys are also judged against each other.
    pub has_peers: bool,
    pub alerts: AlertPolicy,
    pub keys: KeyLimits,
    pub logs: LogSettings,
    pub redactor: Redactor,
    /// A saved model to serve, in place of learning.
    pub loaded: Option<Arc<FittedModel>>,
    /// How records are made from lines. What was learnt under another origin is void.
    pub origin: String,
    /// The most threads that retrain. No result depends on it.
    pub threads: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            model: ModelSettings::default(),
            learning: LearningSettings::default(),
            season: None,
            finds_season: true,
            zone: TimeZone::UTC,
            has_peers: false,
            alerts: AlertPolicy::default(),
            keys: KeyLimits::default(),
            logs: LogSettings::default(),
            redactor: Redactor::default(),
            loaded: None,
            origin: String::new(),
            threads: 1,
        }
    }
}

impl Settings {
    /// A saved model was fitted to independent rows, so it has no use for context.
    pub(crate) fn has_context(&self) -> bool {
        self.learning.context && self.loaded.is_none()
    }

    /// The model that scores the records which `learner` is offered; `None` during warm-up.
    #[inline]
    pub(super) fn model_of<'a>(&'a self, learner: &'a Learner) -> Option<&'a FittedModel> {
        self.loaded.as_deref().or(learner.model())
    }

    /// The records that a key must have had before it may alert, and so must a feature of one.
    pub(super) fn history_needed(&self) -> u64 {
        self.learning.warmup.max(self.alerts.alert_after)
    }

    pub(super) fn recipe(&self) -> Recipe {
        Recipe { model: self.model, window: self.learning.window }
    }
}

/// How many keys are kept, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyLimits {
    pub max_keys: usize,
    /// For the whole process, once the keys' windows are full.
    pub max_memory: u64,
    /// Whether some of that goes to the live page.
    pub keeps_history: bool,
    /// A key is dropped after this much event time without a record.
    pub idle_time: Duration,
    /// Where records carry no time, a key is dropped after this many records of other keys.
    pub idle_records: u64,
}

impl Default for KeyLimits {
    fn default() -> Self {
        Self {
            max_keys: 10_000,
            max_memory: 4 << 30,
            keeps_history: false,
            idle_time: Duration::from_secs(7 * 86_400),
            idle_records: 10_000_000,
        }
    }
}
