//! Who may see the live page and press its buttons, and under which names.

use std::fmt::{self, Display, Formatter};
use std::net::IpAddr;
use std::path::Path;

use ureq::http::Uri;
use ureq::http::uri::Authority;

use super::{ConfigError, Credentials};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PageAccess {
    pub login: Option<Credentials>,
    pub external: Option<ExternalUrl>,
    /// In lower case.
    names: Vec<String>,
}

/// The page's front as people reach it, perhaps through a proxy.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExternalUrl {
    /// As a browser writes it: in lower case, and without the scheme's own port.
    pub origin: String,
    /// Empty, or a path without a slash at the end.
    pub prefix: String,
    host: String,
}

/// Unlike the files that have it, the system call works under a hardened unit.
pub(super) fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

fn host_of(authority: &str) -> Option<String> {
    let authority: Authority = authority.parse().ok()?;
    Some(authority.host().trim_end_matches('.').to_ascii_lowercase())
}

impl PageAccess {
    pub(super) fn new(
        listen: Option<&str>,
        credentials: Option<&Path>,
        external: Option<ExternalUrl>,
    ) -> Result<Self, ConfigError> {
        let login = credentials.map(|path| Credentials::read("listen-credentials", path));
        let listen = listen.map(|it| it.trim_start_matches("http://").trim_end_matches('/'));
        let given =
            [Some("localhost"), Some(&host_name()), listen, external.as_ref().map(|it| &*it.host)]
                .map(|name| name.and_then(host_of));
        Ok(Self {
            login: login.transpose()?,
            external,
            names: given.into_iter().flatten().collect(),
        })
    }

    /// Whether a `Host` header names this daemon. Another site can point a name of its own at our
    /// address, and so read the page from a visitor's browser; with an address it cannot.
    pub(crate) fn is_ours(&self, header: &str) -> bool {
        host_of(header).is_some_and(|host| {
            host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() || self.names.contains(&host)
        })
    }
}

impl ExternalUrl {
    pub(super) fn parse(text: &str) -> Result<Self, ConfigError> {
        let wrong = |what| {
            ConfigError(format!("--external-url {what}, as in https://oddwatch.example.org"))
        };
        let text = text.trim();
        let uri: Uri = text.parse().map_err(|_| wrong("must be a URL"))?;
        let (Some(scheme @ ("http" | "https")), Some(host)) = (uri.scheme_str(), uri.host()) else {
            return Err(wrong("must start with http:// or https://"));
        };
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._~/%:[]".contains(it);
        let has_port = uri.authority().is_some_and(|it| !it.as_str().ends_with(host));
        if !text.chars().all(is_plain) || host.is_empty() || has_port && uri.port_u16().is_none() {
            return Err(wrong("takes a host, a port and a path, and no login or query"));
        }
        let port = uri.port_u16().filter(|&port| port != if scheme == "http" { 80 } else { 443 });
        let (host, port) =
            (host.to_ascii_lowercase(), port.map(|it| format!(":{it}")).unwrap_or_default());
        let prefix = uri.path().trim_end_matches('/').to_owned();
        Ok(Self { origin: format!("{scheme}://{host}{port}"), prefix, host })
    }
}

impl Display for ExternalUrl {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.origin, self.prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_external_url_is_written_as_a_browser_would() {
        let written = |text| ExternalUrl::parse(text).map(|url| url.to_string()).ok();
        assert_eq!(
            written("https://Ops.Example.org:443/odd/ ").unwrap(),
            "https://ops.example.org/odd"
        );
        assert_eq!(written("http://[::1]:9747").unwrap(), "http://[::1]:9747");
        for wrong in [
            "ops:9747",
            "ftp://ops",
            "http://me:pw@ops",
            "http://ops/?a",
            "http://ops:x",
            "http://ops/a|b",
        ] {
            assert_eq!(written(wrong), None, "{wrong}");
        }
    }

    #[test]
    fn only_addresses_and_our_own_names_are_ours() {
        let external = ExternalUrl::parse("https://ops.example.org/odd").ok();
        let access = PageAccess::new(Some("box.internal:9747"), None, external).unwrap();
        for ours in ["10.0.0.7:80", "[::1]:9747", "LOCALHOST", "ops.example.org.", "box.internal:1"]
        {
            assert!(access.is_ours(ours), "{ours}");
        }
        for other in ["", "example.org", "127.0.0.1.example.org", "localhost.example.org:9747"] {
            assert!(!access.is_ours(other), "{other}");
        }
    }
}
