//! One range query, and what kind of failure it was if it failed.

use std::collections::BTreeMap;
use std::io::Read;
use std::time::Duration;

use flate2::read::GzDecoder;
use serde::Deserialize;
use serde::de::IgnoredAny;
use ureq::http::{Response, StatusCode};
use ureq::{Body, Error, RequestBuilder};

use super::steps::TimeRange;
use super::warnings::{Completeness, WarningPolicy};
use crate::config::{PrometheusServer, Query};
use crate::io::http::{Http, describe, is_tls_failure, retry_after};
use crate::output::tame;

/// About a million points.
const LARGEST_REPLY: u64 = 32 << 20;
/// A longer query is posted, since servers limit a URL. Some proxies let nothing else be posted.
const LONGEST_QUERY_IN_URL: usize = 2000;
const LONGEST_QUOTE: usize = 500;
/// Matches no series, but is sent to every store.
pub(super) const EMPTY_SELECTOR: &str = r#"up{oddwatch_probe="1"}"#;

pub(super) struct Client {
    http: Http,
    server: PrometheusServer,
    pub dialect: Dialect,
    pub warning_policy: WarningPolicy,
    /// The replies so far that were returned although they may lack series.
    pub partial_reply_count: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    PromQl,
    /// VictoriaMetrics.
    MetricsQl,
}

#[derive(Deserialize)]
pub(super) struct Series {
    #[serde(rename = "metric", default)]
    pub labels: BTreeMap<String, String>,
    /// Each with its time in Unix seconds.
    #[serde(default)]
    pub values: Vec<(f64, Number)>,
    histograms: Option<IgnoredAny>,
}

/// It is sent as a string, since it may be `NaN` or `+Inf`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "&str")]
pub(super) struct Number(pub f64);

impl TryFrom<&str> for Number {
    type Error = std::num::ParseFloatError;

    fn try_from(text: &str) -> Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}

#[derive(Deserialize)]
struct Reply {
    data: Option<Data>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
    /// VictoriaMetrics's equivalent of a warning about a store.
    #[serde(rename = "isPartial", default)]
    is_partial: bool,
}

#[derive(Deserialize)]
struct Data {
    result: Option<Vec<Series>>,
}

pub(super) struct Failure {
    pub kind: Kind,
    pub message: String,
    /// How long the server has asked to be left alone.
    pub retry_after: Option<Duration>,
    pub is_reply_too_large: bool,
    status: Option<StatusCode>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Unreachable,
    /// It has too many requests, a store that is down, or nothing new yet. Asking for less would not help.
    NotReady,
    /// It has failed or was too slow, perhaps because of the query's size.
    Overloaded,
    /// It will not evaluate the query, or not over so many steps.
    Refused,
    /// It will evaluate none: the address, the login or a certificate is wrong.
    Denied,
}

impl Failure {
    pub(super) fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            retry_after: None,
            is_reply_too_large: false,
            status: None,
        }
    }

    /// Whether somebody must put something right before the same request can succeed.
    pub(super) fn is_mistake(&self) -> bool {
        matches!(self.kind, Kind::Refused | Kind::Denied)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = describe(&error, "--prometheus-timeout");
        match error {
            _ if is_tls_failure(&error) => {
                let cure = match message.contains("certificate") {
                    true => "--prometheus-ca says whom to trust",
                    false => "does the server speak TLS?",
                };
                Self::new(Kind::Denied, format!("{message}; {cure}"))
            }
            Error::Timeout(_) => Self::new(Kind::Overloaded, message),
            _ => Self::new(Kind::Unreachable, message),
        }
    }
}

impl Client {
    pub(super) fn new(server: &PrometheusServer, longest_wait: Duration) -> Self {
        let http = Http::new(&server.endpoint, &server.roots, server.timeout.min(longest_wait));
        Self {
            http,
            server: server.clone(),
            dialect: Dialect::PromQl,
            warning_policy: WarningPolicy::new(server.timeout),
            partial_reply_count: 0,
        }
    }

    /// It never waits longer than its settings say.
    pub(super) fn wait_at_most(&mut self, longest: Duration) {
        self.http = Self::new(&self.server, longest).http;
    }

    pub(super) fn run_query(
        &mut self,
        query: &Query,
        range: TimeRange,
    ) -> Result<Vec<Series>, Failure> {
        let reply = self.exchange_with_control(&query.promql, range).map_err(|mut failure| {
            if failure.kind == Kind::Refused {
                failure.message = format!("the query `{}`: {}", query.name, failure.message);
            }
            failure
        })?;
        let mut warnings = reply.warnings.unwrap_or_default();
        warnings.extend(reply.is_partial.then(|| "`isPartial` is true".to_owned()));
        match self.warning_policy.classify_reply(query, &warnings) {
            Completeness::Complete => {}
            Completeness::Retry(message) => return Err(Failure::new(Kind::NotReady, message)),
            Completeness::Tolerated => self.partial_reply_count += 1,
        }
        Ok(reply.data.and_then(|data| data.result).unwrap_or_default())
    }

    /// Status 422 stands both for an invalid query and for a store that is down. The query is at
    /// fault only if it fails before and after a control query that succeeds.
    fn exchange_with_control(&self, promql: &str, range: TimeRange) -> Result<Reply, Failure> {
        match self.exchange(promql, range) {
            Err(failure) if failure.status == Some(StatusCode::UNPROCESSABLE_ENTITY) => {
                // A single step, so that no limit on the size of a query applies.
                for time_ms in [range.start_ms, range.end_ms] {
                    let control_range = TimeRange::ending_at(time_ms, 0, range.step_ms);
                    match self.exchange(&format!("count({EMPTY_SELECTOR})"), control_range) {
                        Err(control) if control.status == failure.status => {
                            let message = format!("HTTP 422: {}", failure.message);
                            return Err(Failure::new(Kind::NotReady, message));
                        }
                        Err(control) if !control.is_mistake() => return Err(control),
                        _ => {}
                    }
                }
                self.exchange(promql, range)
            }
            outcome => outcome,
        }
    }

    fn exchange(&self, promql: &str, range: TimeRange) -> Result<Reply, Failure> {
        let login = self.server.login().map_err(|error| Failure::new(Kind::Denied, error.0))?;
        let seconds = |millis: i64| (millis as f64 / 1e3).to_string();
        let step = match range.step_ms {
            whole if whole % 1000 == 0 => seconds(whole),
            millis => format!("{millis}ms"),
        };
        let form = [
            ("query", promql),
            ("start", &seconds(range.start_ms)),
            ("end", &seconds(range.end_ms)),
            ("step", &step),
            // Thanos and VictoriaMetrics would leave out what a store that is down holds, and its
            // keys would seem silent.
            ("partial_response", "false"),
            ("deny_partial_response", "1"),
            // VictoriaMetrics would move the times, and evaluate the uncached steps on their own.
            ("nocache", "1"),
        ];
        let response = if promql.len() <= LONGEST_QUERY_IN_URL {
            self.with_headers(self.http.get(login.as_ref())).query_pairs(form).call()
        } else {
            self.with_headers(self.http.post(login.as_ref())).send_form(form)
        };
        interpret(response?)
    }

    fn with_headers<B>(&self, mut request: RequestBuilder<B>) -> RequestBuilder<B> {
        if !self.server.endpoint.is_loopback() {
            request = request.header("Accept-Encoding", "gzip");
        }
        self.server
            .headers
            .iter()
            .fold(request, |request, (name, value)| request.header(name, value))
    }
}

fn interpret(response: Response<Body>) -> Result<Reply, Failure> {
    let status = response.status();
    let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
    let retry_after = retry_after(response.headers());
    let is_packed = header("content-encoding") == Some("gzip");
    let body = read(response.into_body(), is_packed)?;
    let is_about_query =
        matches!(status, StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY);
    let said = match serde_json::from_slice(&body) {
        Ok(Reply { error: Some(error), .. }) => Some(tame(&error, LONGEST_QUOTE)),
        Ok(reply @ Reply { data: Some(_), .. }) if status.is_success() => {
            return only_numbers(reply);
        }
        Err(error) if status.is_success() && error.is_eof() => {
            return Err(Failure::new(Kind::Overloaded, "the reply was cut short"));
        }
        _ if is_about_query && !body.starts_with(b"<") && !body.is_empty() => {
            Some(tame(String::from_utf8_lossy(&body).trim(), LONGEST_QUOTE))
        }
        // Any other body is not quoted: it may echo the request.
        _ => None,
    };
    let (kind, cure) = match status.as_u16() {
        400 | 413 | 422 => (Kind::Refused, ""),
        429 => (Kind::NotReady, ""),
        408 | 499.. => (Kind::Overloaded, ""),
        401 | 403 => {
            (Kind::Denied, "; see --prometheus-credentials, and --prometheus-header for a tenant")
        }
        407 => (Kind::Denied, "; the proxy wants a login"),
        _ => (
            Kind::Denied,
            ", which is no answer to a range query; does the URL have the right path?",
        ),
    };
    let message = match said {
        Some(said) if is_about_query => said,
        Some(said) => format!("HTTP {status}: {said}"),
        None => format!("HTTP {status}{cure}"),
    };
    Err(Failure { kind, message, retry_after, is_reply_too_large: false, status: Some(status) })
}

fn read(body: Body, is_packed: bool) -> Result<Vec<u8>, Failure> {
    let (raw, mut bytes) = (body.into_reader(), Vec::new());
    let reader: Box<dyn Read> =
        if is_packed { Box::new(GzDecoder::new(raw)) } else { Box::new(raw) };
    match reader.take(LARGEST_REPLY + 1).read_to_end(&mut bytes) {
        Err(error) => Err(Failure { kind: Kind::Overloaded, ..Error::from(error).into() }),
        Ok(length) if length as u64 > LARGEST_REPLY => {
            let most = LARGEST_REPLY >> 20;
            let message = format!("the reply is over the limit of {most} MiB");
            Err(Failure { is_reply_too_large: true, ..Failure::new(Kind::Refused, message) })
        }
        Ok(_) => Ok(bytes),
    }
}

fn only_numbers(reply: Reply) -> Result<Reply, Failure> {
    let mut series = reply.data.iter().flat_map(|data| data.result.iter().flatten());
    if series.any(|series| series.histograms.is_some()) {
        return Err(Failure::new(
            Kind::Refused,
            "it gives histograms; take a histogram_quantile of them",
        ));
    }
    Ok(reply)
}
