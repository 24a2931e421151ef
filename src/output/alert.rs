//! An alert as JSON, and its reasons as text.

use serde::{Serialize, Serializer};

use super::{Links, summary, tame};
use crate::detect::{Alert, Culprit, Ending, ReportedReason, Severity, Transition};

/// An alert's line. A field that does not apply is left out.
#[derive(Serialize)]
pub(super) struct AlertJson<'a> {
    alert: &'static str,
    seq: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    score: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    incident: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    severity: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    why: Vec<ReasonJson<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    culprits: Vec<CulpritJson<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sample: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    url: Option<String>,
}

impl<'a> AlertJson<'a> {
    pub(super) fn linked(alert: &'a Alert, links: Option<&Links>) -> Self {
        Self { url: links.filter(|_| alert.is_firing()).map(|it| it.of(alert)), ..alert.into() }
    }
}

/// One item of `why`.
#[derive(Serialize)]
pub(super) struct ReasonJson<'a> {
    feature: &'a str,
    #[serde(serialize_with = "quantity")]
    value: f64,
    #[serde(serialize_with = "quantity")]
    usual: f64,
    share: f64,
}

#[derive(Serialize)]
struct CulpritJson<'a> {
    field: &'a str,
    value: &'a str,
    share: f64,
    usual: f64,
}

impl<'a> From<&'a Culprit> for CulpritJson<'a> {
    fn from(&Culprit { ref field, ref value, share, usual, .. }: &'a Culprit) -> Self {
        Self { field, value, share, usual }
    }
}

impl<'a> From<&'a Alert> for AlertJson<'a> {
    fn from(alert: &'a Alert) -> Self {
        Self {
            alert: name_of(alert.transition),
            seq: alert.seq,
            time: alert.time.as_ref().map(|time| time.text.as_str()),
            key: alert.key.as_deref(),
            score: alert.score,
            incident: alert.incident,
            severity: alert.severity.map(Severity::name),
            cause: alert.ending.map(Ending::name),
            summary: summary(alert),
            why: alert.why.iter().map(ReasonJson::from).collect(),
            culprits: alert.culprits.iter().map(CulpritJson::from).collect(),
            sample: alert.sample.as_deref(),
            url: None,
        }
    }
}

impl<'a> From<&'a ReportedReason> for ReasonJson<'a> {
    fn from(&ReportedReason { ref feature, value, usual, share, .. }: &'a ReportedReason) -> Self {
        Self { feature, value, usual, share }
    }
}

/// A feature's value is written as a whole number if it is one.
fn quantity<S: Serializer>(&number: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    let is_whole = number.fract() == 0.0 && number.abs() < 1e15;
    if is_whole {
        serializer.serialize_i64(number as i64)
    } else {
        serializer.serialize_f64(number)
    }
}

pub(super) fn name_of(transition: Transition) -> &'static str {
    match transition {
        Transition::Firing => "firing",
        Transition::Resolved => "resolved",
    }
}

/// The alert's line, without its newline.
pub(crate) fn alert_line(alert: &Alert, links: Option<&Links>) -> String {
    serde_json::to_string(&AlertJson::linked(alert, links)).expect("an alert is plain data")
}

/// The features behind an alert, as in `p99_ms is 988 (usually 41), errors is 7 (usually 0)`.
pub(crate) fn describe(alert: &Alert) -> String {
    let clause = |&ReportedReason { ref feature, value, usual, .. }: &ReportedReason| {
        let feature = tame(feature, usize::MAX);
        format!("{feature} is {} (usually {})", rounded(value, usual), rounded(usual, value))
    };
    alert.why.iter().map(clause).collect::<Vec<_>>().join(", ")
}

/// Four significant digits, or as many as it takes to tell `value` from `other`.
fn rounded(value: f64, other: f64) -> f64 {
    let to = |number: f64, decimals: usize| format!("{number:.decimals$e}");
    let enough = (3..17).find(|&decimals| to(value, decimals) != to(other, decimals));
    // Adding zero turns -0 into 0.
    to(value, enough.unwrap_or(3)).parse().unwrap_or(value) + 0.0
}
