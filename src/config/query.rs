//! One feature that is read from Prometheus.

use super::error::{ConfigError, refuse};
use crate::detect::FeatureRule;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Query {
    pub name: String,
    pub promql: String,
    /// The same query with unquoted label names, if that differs.
    pub fallback_promql: Option<String>,
    /// For one of a built-in set, unless the operator has a rule of its name.
    pub rule: Option<FeatureRule>,
}

/// The `labels` as in a `by` clause. Prometheus 3 needs quotes around any but a classic name.
pub(crate) fn format_label_list(labels: &[String]) -> String {
    let format_label = |label: &String| {
        let is_classic = !label.starts_with(|first: char| first.is_ascii_digit())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if is_classic { label.clone() } else { serde_json::Value::from(&**label).to_string() }
    };
    Vec::from_iter(labels.iter().map(format_label)).join(", ")
}

impl Query {
    pub(crate) fn new(name: &str, promql: String) -> Self {
        Self { name: name.to_owned(), promql, fallback_promql: None, rule: None }
    }

    /// The query for releases of VictoriaMetrics that reject quoted label names.
    pub(crate) fn to_fallback(&self) -> Option<Self> {
        Some(Self::new(&self.name, self.fallback_promql.clone()?))
    }

    /// Reads `NAME=PROMQL`.
    pub(super) fn parse(text: &str) -> Result<Self, ConfigError> {
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|it| it.is_alphanumeric() || "_-.:".contains(it))
        };
        match text.split_once('=').map(|(name, promql)| (name.trim(), promql.trim())) {
            Some((name, promql))
                if is_name(name) && promql.starts_with(|it| !"=~".contains(it)) =>
            {
                Ok(Self::new(name, promql.to_owned()))
            }
            _ => refuse(format!(
                "--query {text:?}: write NAME=PROMQL, as in 'load=node_load1', or `node` for the built-in set"
            )),
        }
    }
}
