//! A backtest for scripts: one JSON object. A field that does not apply is left out.

use jiff::Timestamp;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::alert::AlertJson;
use super::summary;
use crate::backtest::{Backtest, Grades, Incident};
use crate::detect::Severity;

#[derive(Serialize)]
struct Json<'a> {
    records: u64,
    scored: u64,
    rejected: u64,
    outliers: u64,
    keys: usize,
    #[serde(flatten)]
    period: Option<Period>,
    threshold: f64,
    open_share: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    budget: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    labels: Option<&'a Grades>,
    incidents: Vec<IncidentJson<'a>>,
    #[serde(serialize_with = "alerts")]
    alerts: &'a Backtest,
}

#[derive(Serialize)]
struct IncidentJson<'a> {
    incident: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<&'a str>,
    severity: Option<&'static str>,
    peak: f64,
    summary: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    keys: Vec<&'a str>,
    /// The `seq` of each.
    alerts: Vec<u64>,
}

impl<'a> From<Incident<'a>> for IncidentJson<'a> {
    fn from(incident: Incident<'a>) -> Self {
        let (first, firings) = (incident.first(), incident.0.iter().map(|page| &page.firing));
        Self {
            incident: first.incident(),
            time: first.firing.time.as_ref().map(|time| time.text.as_str()),
            severity: incident.severity().map(Severity::name),
            peak: incident.peak(),
            summary: summary(&first.firing),
            keys: firings.clone().filter_map(|firing| firing.key.as_deref()).collect(),
            alerts: firings.map(|firing| firing.seq).collect(),
        }
    }
}

#[derive(Serialize)]
struct Period {
    from: String,
    to: String,
    seconds: f64,
}

impl Backtest {
    pub(crate) fn json(&self) -> impl Serialize {
        let (history, span) = (&self.history, self.history.span);
        let time =
            |nanos: i64| Timestamp::from_nanosecond(nanos.into()).unwrap_or_default().to_string();
        Json {
            records: history.records,
            scored: history.scored,
            rejected: self.rejected,
            outliers: history.outliers,
            keys: history.tracks.len(),
            period: span.seconds().map(|seconds| Period {
                from: time(span.first),
                to: time(span.last),
                seconds,
            }),
            threshold: history.policy.threshold,
            open_share: history.open_share(),
            budget: self.allowance.as_ref().map(|allowance| {
                json!({
                    "rate": allowance.budget.to_string(),
                    "allowed": allowance.incidents,
                    "lost": Vec::from_iter(Incident::all(&allowance.lost).into_iter().map(IncidentJson::from)),
                    "config": self.config_line(),
                })
            }),
            labels: self.grades.as_ref(),
            incidents: history.incidents().into_iter().map(IncidentJson::from).collect(),
            alerts: self,
        }
    }
}

/// Each is its firing line, with what became of it.
fn alerts<S: Serializer>(backtest: &&Backtest, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(backtest.history.pages.iter().map(|page| {
        let mut alert = json!(AlertJson::from(&page.firing));
        alert["peak"] = page.peak.into();
        if let Some(resolution) = &page.resolution {
            alert["resolved"] = json!(AlertJson::from(resolution));
        }
        // Scripts that grade by labels have relied on this meaning of the field.
        if let Some(is_true) = page.is_true {
            alert["incident"] = is_true.into();
        }
        alert
    }))
}
