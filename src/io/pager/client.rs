//! One POST to one receiver, and its failure in words that are safe to log.

use std::time::Duration;

use ureq::http::StatusCode;

use crate::config::{Credentials, PagingOptions, Receiver};
use crate::io::http::{Http, describe, retry_after};

#[derive(Debug)]
pub(super) struct Client {
    http: Http,
    credentials: Option<Credentials>,
}

#[derive(Debug)]
pub(super) enum Failure {
    /// The same request may succeed later, if only after an operator has put something right.
    Passing { why: String, retry_after: Duration },
    /// The receiver objects to this very body, which must not block those behind it.
    Refused(String),
}

impl Client {
    pub(super) fn new(receiver: &Receiver, options: &PagingOptions) -> Self {
        let http = Http::new(&receiver.endpoint, &options.roots, options.timeout);
        Self { http, credentials: receiver.credentials.clone() }
    }

    pub(super) fn post(&self, json: &str) -> Result<(), Failure> {
        let request = self.http.post(self.credentials.as_ref());
        let response = request.content_type("application/json").send(json);
        let response = response.map_err(|error| Failure::Passing {
            why: describe(&error, "--alert-timeout"),
            retry_after: Duration::ZERO,
        })?;
        // The answer's body is never quoted: it may echo the request.
        match response.status() {
            status if status.is_success() => Ok(()),
            status @ (StatusCode::BAD_REQUEST
            | StatusCode::CONFLICT
            | StatusCode::PAYLOAD_TOO_LARGE
            | StatusCode::UNPROCESSABLE_ENTITY) => Err(Failure::Refused(format!("HTTP {status}"))),
            status => Err(Failure::Passing {
                why: format!("HTTP {status}"),
                retry_after: retry_after(response.headers()).unwrap_or_default(),
            }),
        }
    }
}
