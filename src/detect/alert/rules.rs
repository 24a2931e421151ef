//! The operator's word on which changes of a feature matter.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::parse::Value;

/// Which changes of one feature are worth an alert.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct FeatureRule {
    pub direction: Direction,
    /// In the feature's own units.
    #[serde(deserialize_with = "quantity")]
    pub min_change: f64,
}

/// A number, or one with a unit as a record would have it.
fn quantity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    let written = serde_json::Value::deserialize(deserializer)?;
    match (written.as_f64(), written.as_str().map(|text| Value::read(text.as_bytes()))) {
        (Some(number), _) | (_, Some(Value::Number(number))) => Ok(number),
        _ => Err(D::Error::custom(format!("{written} is no number, such as 0.05 or \"50ms\""))),
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    Up,
    Down,
    #[default]
    Both,
}

impl FeatureRule {
    /// Whether a value that is `change` above its usual one is of no concern.
    pub(crate) fn ignores(&self, change: f64) -> bool {
        let harmless = match self.direction {
            Direction::Up => change < 0.0,
            Direction::Down => change > 0.0,
            Direction::Both => false,
        };
        harmless || change.abs() < self.min_change
    }
}
