//! The flags that read metrics from Prometheus, or from a server with its query API.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use serde::{Deserialize, Serialize};
use ureq::http::{HeaderName, HeaderValue};

use super::endpoint::{Credentials, Endpoint, read_roots};
use super::error::refuse;
use super::{ConfigError, InputFlags, Period, Query, Span, node};
use crate::intake::covers;
use crate::parse::Format;

/// The field that holds a step's time.
pub(crate) const STEP_TIME: &str = "time";

const USUAL_STEP: Duration = Duration::from_secs(60);
/// Longer than a scrape may take by default, and as long as VictoriaMetrics hides new samples.
const LONGEST_USUAL_WAIT: Duration = Duration::from_secs(30);

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct PrometheusFlags {
    /// Read metrics from this server in place of INPUT; `run` follows it
    #[arg(long, value_name = "URL", help_heading = "Prometheus")]
    pub prometheus: Option<String>,

    /// A feature, as in 'load=node_load1', or `node` for a built-in set; can be repeated. --key
    /// names the labels that tell its series apart
    #[arg(long, value_name = "NAME=PROMQL", help_heading = "Prometheus")]
    pub query: Vec<String>,

    /// The time from one record to the next [default: 1m]
    #[arg(long, value_name = "PERIOD", help_heading = "Prometheus")]
    pub step: Option<Period>,

    /// How long a step waits for late samples [default: two steps, at most 30s]
    #[arg(long, value_name = "PERIOD", help_heading = "Prometheus")]
    pub step_wait: Option<Period>,

    /// A file with the server's bearer token, or user:password
    #[arg(long, value_name = "FILE", help_heading = "Prometheus")]
    pub prometheus_credentials: Option<PathBuf>,

    /// Trust these PEM certificates for the server [default: the system's]
    #[arg(long, value_name = "FILE", help_heading = "Prometheus")]
    pub prometheus_ca: Option<PathBuf>,

    /// Send this header, as in 'X-Scope-OrgID: team-a' for a tenant; can be repeated
    #[arg(long, value_name = "NAME: VALUE", help_heading = "Prometheus")]
    pub prometheus_header: Vec<String>,

    /// How long a query may take before less is asked for [default: 1m]
    #[arg(long, value_name = "PERIOD", help_heading = "Prometheus")]
    pub prometheus_timeout: Option<Period>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PrometheusOptions {
    pub server: PrometheusServer,
    pub queries: Vec<Query>,
    /// The labels that make up a key.
    pub labels: Vec<String>,
    /// In whole milliseconds.
    pub step: Duration,
    pub wait: Duration,
    pub span: Span,
    /// With more keys than this, silent ones are soon forgotten.
    pub max_keys: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PrometheusServer {
    /// Of range queries.
    pub endpoint: Endpoint,
    /// Read for each request, since tokens are rotated.
    pub credentials: Option<PathBuf>,
    /// Empty for the system's.
    pub roots: Vec<CertificateDer<'static>>,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub timeout: Duration,
}

impl PrometheusFlags {
    pub(super) fn is_given(&self) -> bool {
        self.prometheus.is_some()
    }

    /// Also completes `input`, so that it reads the lines which the steps are turned into.
    pub(super) fn resolve(
        &self,
        input: &mut InputFlags,
        span: Span,
        max_keys: usize,
    ) -> Result<Option<PrometheusOptions>, ConfigError> {
        let Some(url) = &self.prometheus else {
            return match *self == Self::default() {
                true => Ok(None),
                false => {
                    refuse("--query, --step and the other flags of Prometheus need --prometheus")
                }
            };
        };
        if input.bucket.is_some() || input.pattern.is_some() || input.words.is_some() {
            return refuse(
                "--prometheus gives one record of numbers for each --step, so it takes no --bucket, --pattern or --words",
            );
        }
        let step = self.step.map_or(USUAL_STEP, |step| step.0);
        if !step.subsec_nanos().is_multiple_of(1_000_000) {
            return refuse("--step must be whole milliseconds");
        }
        if self.query.iter().any(|query| query.trim() == node::NAME) {
            input.key.get_or_insert_with(|| node::KEY.to_owned());
        }
        let labels = input.key.iter().flat_map(|list| list.split(','));
        let labels: Vec<_> = labels.map(|label| label.trim().to_owned()).collect();
        let queries = choose(self.queries(&labels, step)?, input)?;
        let mut fields = HashSet::from([STEP_TIME]);
        let mut names = labels.iter().chain(queries.iter().map(|query| &query.name));
        if let Some(twice) = names.find(|name| !fields.insert(name)) {
            return refuse(format!(
                "`{twice}` is taken: each --query needs a name of its own, other than `{STEP_TIME}` and the labels of --key"
            ));
        }
        (input.format, input.time_format) = (Some(Format::Jsonl), None);
        input.time = Some(STEP_TIME.to_owned());

        let wait = self.step_wait.map_or((2 * step).min(LONGEST_USUAL_WAIT), |wait| wait.0);
        let server = self.server(url)?;
        Ok(Some(PrometheusOptions { server, queries, labels, step, wait, span, max_keys }))
    }

    /// The operator's own, after those of a built-in set that they do not replace.
    fn queries(&self, labels: &[String], step: Duration) -> Result<Vec<Query>, ConfigError> {
        let (sets, own): (Vec<_>, Vec<_>) =
            self.query.iter().map(|query| query.trim()).partition(|query| *query == node::NAME);
        let own: Vec<_> = own.into_iter().map(Query::parse).collect::<Result<_, _>>()?;
        let mut queries = if sets.is_empty() { Vec::new() } else { node::queries(labels, step) };
        queries.retain(|query| own.iter().all(|it| it.name != query.name));
        queries.extend(own);
        Ok(queries)
    }

    fn server(&self, url: &str) -> Result<PrometheusServer, ConfigError> {
        let server = PrometheusServer {
            endpoint: Endpoint::parse("prometheus", url)?.ending_in("/api/v1/query_range"),
            credentials: self.prometheus_credentials.clone(),
            roots: read_roots("prometheus-ca", self.prometheus_ca.as_deref())?,
            headers: self
                .prometheus_header
                .iter()
                .map(|it| header(it))
                .collect::<Result<_, _>>()?,
            timeout: self.prometheus_timeout.map_or(Duration::from_secs(60), |period| period.0),
        };
        server.login().map(|_| server)
    }
}

impl PrometheusServer {
    pub(crate) fn login(&self) -> Result<Option<Credentials>, ConfigError> {
        let read = |path| Credentials::read("prometheus-credentials", path);
        self.credentials.as_deref().map(read).transpose()
    }
}

impl PrometheusOptions {
    /// Whether the records of one can be read with the settings of the other.
    pub(crate) fn gives_same_records(&self, other: &Self) -> bool {
        (&self.queries, &self.labels, self.step) == (&other.queries, &other.labels, other.step)
    }
}

/// Names the features in `input`, and keeps the `queries` that it has a use for.
fn choose(mut queries: Vec<Query>, input: &mut InputFlags) -> Result<Vec<Query>, ConfigError> {
    let trimmed = |names: &[String]| Vec::from_iter(names.iter().map(|it| it.trim().to_owned()));
    let (ignored, kept) = (trimmed(&input.ignore), trimmed(&input.keep));
    let names = Vec::from_iter(queries.iter().map(|query| query.name.clone()));
    let mut features = trimmed(&input.features);
    if let Some(unknown) = features.iter().find(|name| !names.contains(name)) {
        return refuse(format!("--features: no --query is named `{unknown}`"));
    }
    let is_idle = |it: &&String| !names.iter().any(|name| covers(std::slice::from_ref(it), name));
    if let Some(unknown) = ignored.iter().find(is_idle) {
        return refuse(format!("--ignore: no --query is named `{unknown}`"));
    } else if features.is_empty() {
        features = names.into_iter().filter(|name| !covers(&ignored, name)).collect();
    }
    if features.is_empty() {
        return refuse("--prometheus needs a --query: `node`, or one such as 'load=node_load1'");
    }
    queries.retain(|query| features.contains(&query.name) || covers(&kept, &query.name));
    (input.features, input.ignore) = (features, Vec::new());
    Ok(queries)
}

/// No error quotes it, since it may be a secret.
fn header(text: &str) -> Result<(HeaderName, HeaderValue), ConfigError> {
    let parsed = text.split_once([':', '=']).and_then(|(name, value)| {
        let mut value: HeaderValue = value.trim().parse().ok()?;
        value.set_sensitive(true);
        Some((name.trim().parse().ok()?, value))
    });
    parsed.map_or_else(|| refuse("--prometheus-header: write it as in 'X-Scope-OrgID: team-a'"), Ok)
}
