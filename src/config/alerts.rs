//! The flags that turn scores into outliers and alerts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::ConfigError;
use super::number::{finite, within};
use crate::detect::{AlertPolicy, FeatureRule};

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Outliers and alerts")]
pub(crate) struct AlertFlags {
    /// A record that scores above this is an outlier; scores do not depend on it [default: 7]
    #[arg(long, value_name = "SCORE", value_parser = finite, allow_negative_numbers = true)]
    pub threshold: Option<f64>,

    /// Fire at K outliers among a key's last N records; `auto` is 2/3, or one record that is
    /// strong enough alone [default: auto]
    #[arg(long, value_name = "K/N")]
    pub fire: Option<String>,

    /// Resolve after this many calm records in a row [default: 10, and for lines of text, 10
    /// minutes of their time]
    #[arg(long, value_name = "N")]
    pub resolve_after: Option<u64>,

    /// No alert before a key has had this many records [default: 200]
    #[arg(long, value_name = "N")]
    pub alert_after: Option<u64>,

    /// The `[feature.NAME]` tables of the configuration file.
    #[arg(skip)]
    pub feature: BTreeMap<String, FeatureRule>,
}

impl AlertFlags {
    pub(super) fn resolve(&self) -> Result<AlertPolicy, ConfigError> {
        let usual = AlertPolicy::default();
        let rule = self.fire.as_deref().filter(|rule| !rule.trim().eq_ignore_ascii_case("auto"));
        let (outliers, among) = rule.map_or(Ok((usual.outliers, usual.among)), fire)?;
        if let Some((name, _)) = self.feature.iter().find(|(_, rule)| rule.min_change < 0.0) {
            return Err(ConfigError(format!("[feature.{name:?}]: min-change cannot be negative")));
        }
        Ok(AlertPolicy {
            threshold: self.threshold.unwrap_or(usual.threshold),
            outliers,
            among,
            fires_alone: rule.is_none(),
            resolves_by_time: self.resolve_after.is_none(),
            resolve_after: within(
                "resolve-after",
                self.resolve_after,
                usual.resolve_after,
                1..=1 << 40,
            )?,
            alert_after: self.alert_after.unwrap_or(usual.alert_after),
            rules: self.feature.clone(),
        })
    }
}

/// `K/N`, or `K` alone for that many in a row.
fn fire(text: &str) -> Result<(u32, u32), ConfigError> {
    let (outliers, among) = text.split_once('/').unwrap_or((text, text));
    let parsed = outliers.trim().parse().ok().zip(among.trim().parse().ok());
    parsed
        .filter(|&(outliers, among)| (1..=among).contains(&outliers) && among <= u64::BITS)
        .ok_or_else(|| {
            ConfigError(format!(
                "--fire `{text}` must be `auto`, or K/N with 1 <= K <= N <= 64, as in 2/3"
            ))
        })
}
