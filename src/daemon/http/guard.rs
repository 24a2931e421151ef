//! Whether a request may see keys and log text, or change something.

use hyper::header::{AUTHORIZATION, HOST, ORIGIN, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use super::response::{Response, refusal, with_header};
use crate::config::PageAccess;

/// The answer to a request that must go no further.
pub(super) fn objection(request: &Parts, access: &PageAccess) -> Option<Response> {
    let header = |name: &str| request.headers.get(name).map(|it| it.to_str().unwrap_or_default());
    let (host, is_change) = (header(HOST.as_str()), request.method == Method::POST);
    if host.is_some_and(|host| !access.is_ours(host)) {
        let why =
            "The page is not served under this name. If it is to be, give it in --external-url.\n";
        return Some(refusal(StatusCode::FORBIDDEN, why));
    }
    if access.login.is_none() {
        let why = "The page is read-only without --listen-credentials.\n";
        return is_change.then(|| refusal(StatusCode::METHOD_NOT_ALLOWED, why));
    }

    // A browser sends its login with any site's form, but it also says which site that was.
    let is_our_origin = |origin: &str| {
        origin.split_once("://").is_some_and(|(_, authority)| Some(authority) == host)
            || access.external.as_ref().is_some_and(|external| external.origin == origin)
    };
    let is_from_here = header(ORIGIN.as_str()).is_none_or(is_our_origin)
        && header("sec-fetch-site").is_none_or(|site| site == "same-origin");
    if is_change && !is_from_here {
        let why =
            "This came from another site. Behind a proxy, give its address in --external-url.\n";
        return Some(refusal(StatusCode::FORBIDDEN, why));
    }
    (!is_authorized(request, access)).then(ask_for_login)
}

/// Whether the request has the login, or none is set. The peer's address counts for nothing: a
/// proxy on this host connects from loopback for anyone.
pub(super) fn is_authorized(request: &Parts, access: &PageAccess) -> bool {
    let given = request.headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok());
    access.login.as_ref().is_none_or(|login| given.is_some_and(|given| login.are_in(given)))
}

pub(super) fn ask_for_login() -> Response {
    let challenge = "Basic realm=\"oddwatch\", charset=\"UTF-8\"";
    with_header(refusal(StatusCode::UNAUTHORIZED, ""), WWW_AUTHENTICATE, challenge)
}
