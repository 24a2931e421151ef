//! Responses, with the headers that all of them have.

use hyper::StatusCode;
use hyper::header::{self, HeaderName, HeaderValue};

pub(super) type Response = hyper::Response<String>;

pub(super) const TEXT: &str = "text/plain; charset=utf-8";
pub(super) const HTML: &str = "text/html; charset=utf-8";

/// Nothing inline, nothing from elsewhere, and no frame around it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub(super) fn respond(status: StatusCode, content_type: &'static str, body: String) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::ALLOW, "GET, HEAD"),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        // With no referrer at all, a browser would not say where a form was sent from.
        (header::REFERRER_POLICY, "same-origin"),
    ];
    response.headers_mut().extend(headers.map(|(name, it)| (name, HeaderValue::from_static(it))));
    response
}

pub(super) fn ok(content_type: &'static str, body: String) -> Response {
    respond(StatusCode::OK, content_type, body)
}

/// `why` is empty, or a line for whoever gets this.
pub(super) fn refusal(status: StatusCode, why: &str) -> Response {
    respond(status, TEXT, format!("{status}\n{why}"))
}

pub(super) fn with_header(mut response: Response, name: HeaderName, value: &str) -> Response {
    response.headers_mut().extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
    response
}
