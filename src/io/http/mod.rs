//! Requests to one other server, through the proxy and with the certificates that it needs.

mod backoff;
mod forward;
mod tls;

use std::io::ErrorKind;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use ureq::tls::{RootCerts, TlsConfig};
use ureq::typestate::{WithBody, WithoutBody};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{ConnectProxyConnector, Connector, TcpConnector};
use ureq::{Agent, Error, ProxyProtocol, RequestBuilder};

pub(super) use self::backoff::{Backoff, retry_after};
use self::forward::Forward;
use self::tls::Trusting;
use crate::config::{Credentials, Endpoint};

#[derive(Debug)]
pub(super) struct Http {
    agent: Agent,
    endpoint: Endpoint,
    /// For a proxy that is given the requests themselves, and not asked for a tunnel.
    proxy_login: Option<Credentials>,
}

impl Http {
    /// With no `roots`, the system's are trusted.
    pub(super) fn new(
        endpoint: &Endpoint,
        roots: &[CertificateDer<'static>],
        timeout: Duration,
    ) -> Self {
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls::provider())
            .root_certs(RootCerts::PlatformVerifier);
        let is_plain = endpoint.reveal().scheme_str() == Some("http");
        let forwarder =
            endpoint.proxy().filter(|it| is_plain && it.protocol() == ProxyProtocol::Http);
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(endpoint.proxy().filter(|_| forwarder.is_none()).cloned())
            .timeout_global(Some(timeout))
            .user_agent(concat!("oddwatch/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            // A redirected POST turns into a GET, whose success would deliver nothing.
            .max_redirects(0)
            // A kept connection may have died unnoticed between two requests.
            .max_idle_connections(0)
            .build();
        let agent = match forwarder.map(|proxy| Forward(proxy.uri().clone())) {
            Some(forward) => Agent::with_parts(
                config,
                ().chain(TcpConnector::default()).chain(forward.clone()),
                forward,
            ),
            None if roots.is_empty() => config.new_agent(),
            None => {
                let socket =
                    ().chain(ConnectProxyConnector::default()).chain(TcpConnector::default());
                Agent::with_parts(
                    config,
                    socket.chain(Trusting::new(roots)),
                    DefaultResolver::default(),
                )
            }
        };
        let proxy_login = forwarder.and_then(|it| {
            Some(Credentials::basic(it.username()?, it.password().unwrap_or_default()))
        });
        Self { agent, endpoint: endpoint.clone(), proxy_login }
    }

    pub(super) fn get(&self, login: Option<&Credentials>) -> RequestBuilder<WithoutBody> {
        self.sign(self.agent.get(self.endpoint.reveal()), login)
    }

    pub(super) fn post(&self, login: Option<&Credentials>) -> RequestBuilder<WithBody> {
        self.sign(self.agent.post(self.endpoint.reveal()), login)
    }

    fn sign<B>(
        &self,
        mut request: RequestBuilder<B>,
        login: Option<&Credentials>,
    ) -> RequestBuilder<B> {
        if let Some(login) = login.cloned().or_else(|| self.endpoint.login()) {
            request = request.header("Authorization", login.reveal());
        }
        if let Some(login) = &self.proxy_login {
            request = request.header("Proxy-Authorization", login.reveal());
        }
        request
    }
}

/// Whether the two sides cannot agree on TLS, which no waiting will mend.
pub(super) fn is_tls_failure(error: &Error) -> bool {
    matches!(error, Error::Tls(_) | Error::Rustls(_))
        || matches!(error, Error::Io(cause) if cause.kind() == ErrorKind::InvalidData)
}

/// Some of ureq's errors quote the URL, so only those known not to are passed on.
pub(super) fn describe(error: &Error, timeout_flag: &str) -> String {
    match error {
        Error::Io(cause) => cause.to_string(),
        Error::Timeout(_) => format!("no answer within {timeout_flag}"),
        Error::Protocol(_) => "the answer is not HTTP".to_owned(),
        Error::ConnectProxyFailed(_) => "the proxy would not connect".to_owned(),
        Error::HostNotFound | Error::ConnectionFailed | Error::Tls(_) | Error::Rustls(_) => {
            error.to_string()
        }
        _ => "the request failed".to_owned(),
    }
}
