//! The flags that connect the daemon to the outside: its listener and its alert receivers.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use serde::{Deserialize, Serialize};

use super::access::{ExternalUrl, PageAccess, host_name};
use super::endpoint::{Credentials, Endpoint, read_roots};
use super::{ConfigError, Period};
use crate::output::Links;

/// How long Alertmanager keeps an alert firing without hearing of it again.
pub(crate) const ALERT_LEASE: Duration = Duration::from_secs(600);

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Monitoring and paging")]
pub(crate) struct ServiceFlags {
    /// Serve the live page, /metrics, /metrics/keys, /healthz and /status here, as in 127.0.0.1:9747
    /// [default: off]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<String>,

    /// A file with user:password. The live page, /status and /metrics/keys then ask for this
    /// login, and the page gains its buttons
    #[arg(long, value_name = "FILE")]
    pub listen_credentials: Option<PathBuf>,

    /// Where people reach the live page, as in https://oddwatch.example.org; alerts link to it
    #[arg(long, value_name = "URL")]
    pub external_url: Option<String>,

    /// The most keys that /metrics/keys gives the scores of [default: 1000]
    #[arg(long, value_name = "N")]
    pub export_keys: Option<usize>,

    /// Send alerts to this Alertmanager; repeat it for each instance of a cluster
    #[arg(long, value_name = "URL")]
    pub alertmanager: Vec<String>,

    /// A file with Alertmanager's bearer token, or user:password
    #[arg(long, value_name = "FILE")]
    pub alertmanager_credentials: Option<PathBuf>,

    /// How often Alertmanager is reminded of a firing alert [default: 30s]
    #[arg(long, value_name = "PERIOD")]
    pub alertmanager_resend: Option<Period>,

    /// A label for Alertmanager to route by, as in severity=page; can be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    pub alert_label: Vec<String>,

    /// POST alerts to this URL
    #[arg(long, value_name = "URL")]
    pub webhook: Option<String>,

    /// What the webhook gets [default: json]
    #[arg(long, value_enum, value_name = "FORMAT")]
    pub webhook_format: Option<WebhookFormat>,

    /// A file with the webhook's bearer token, or user:password
    #[arg(long, value_name = "FILE")]
    pub webhook_credentials: Option<PathBuf>,

    /// Trust these PEM certificates for alert receivers [default: the system's]
    #[arg(long, value_name = "FILE")]
    pub alert_ca: Option<PathBuf>,

    /// How long a receiver may take to answer before it is tried again [default: 10s]
    #[arg(long, value_name = "PERIOD")]
    pub alert_timeout: Option<Period>,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum WebhookFormat {
    /// Each alert line
    Json,
    /// One readable message when an incident starts, and one when it ends
    Slack,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ServiceOptions {
    pub listen: Option<SocketAddr>,
    pub access: PageAccess,
    /// 0 if nothing listens.
    pub export_keys: usize,
    pub paging: PagingOptions,
}

/// Holds what the credential and certificate files said, so a reload sees when they change.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PagingOptions {
    pub receivers: Vec<Receiver>,
    pub labels: BTreeMap<String, String>,
    pub links: Option<Links>,
    /// Empty for the system's roots.
    pub roots: Vec<CertificateDer<'static>>,
    pub timeout: Duration,
    pub resend: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Receiver {
    pub protocol: Protocol,
    pub endpoint: Endpoint,
    pub credentials: Option<Credentials>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Protocol {
    Alertmanager,
    Webhook,
    Slack,
}

impl ServiceFlags {
    pub(crate) fn resolve(&self) -> Result<ServiceOptions, ConfigError> {
        let resend = self.alertmanager_resend.map_or(Duration::from_secs(30), |period| period.0);
        if resend > ALERT_LEASE / 2 {
            let most = ALERT_LEASE.as_secs() / 2 / 60;
            return Err(ConfigError(format!(
                "--alertmanager-resend must be at most {most}m, or alerts would lapse"
            )));
        }
        let timeout = self.alert_timeout.map_or(Duration::from_secs(10), |period| period.0);
        if self.listen.is_none() && self.listen_credentials.is_some() {
            return Err(ConfigError("--listen-credentials needs --listen".into()));
        }
        let external = self.external_url.as_deref().map(ExternalUrl::parse).transpose()?;
        let paging = PagingOptions {
            links: external.as_ref().map(|url| Links { base: url.to_string(), partition: None }),
            receivers: self.receivers()?,
            labels: labels(&self.alert_label)?,
            roots: read_roots("alert-ca", self.alert_ca.as_deref())?,
            timeout,
            resend,
        };
        Ok(ServiceOptions {
            listen: self.listen.as_deref().map(listen_address).transpose()?,
            access: PageAccess::new(
                self.listen.as_deref(),
                self.listen_credentials.as_deref(),
                external,
            )?,
            export_keys: self.listen.as_ref().map_or(0, |_| self.export_keys.unwrap_or(1000)),
            paging,
        })
    }

    fn receivers(&self) -> Result<Vec<Receiver>, ConfigError> {
        let (alertmanagers, webhook) = (self.alertmanager.as_slice(), self.webhook.as_slice());
        let of_webhook = match self.webhook_format {
            Some(WebhookFormat::Slack) => Protocol::Slack,
            Some(WebhookFormat::Json) | None => Protocol::Webhook,
        };
        let mut receivers = Vec::new();
        for (protocol, flag, urls, file) in [
            (Protocol::Alertmanager, "alertmanager", alertmanagers, &self.alertmanager_credentials),
            (of_webhook, "webhook", webhook, &self.webhook_credentials),
        ] {
            if urls.is_empty() && file.is_some() {
                return Err(ConfigError(format!("--{flag}-credentials needs --{flag}")));
            }
            let read = |path| Credentials::read(&format!("{flag}-credentials"), path);
            let credentials = file.as_deref().map(read).transpose()?;
            for url in urls {
                let mut endpoint = Endpoint::parse(flag, url)?;
                if protocol == Protocol::Alertmanager {
                    endpoint = endpoint.ending_in("/api/v2/alerts");
                }
                let receiver = Receiver { protocol, endpoint, credentials: credentials.clone() };
                if !receivers.contains(&receiver) {
                    receivers.push(receiver);
                }
            }
        }
        Ok(receivers)
    }
}

/// A port alone means this machine only, and `:PORT` every interface, as it does to Prometheus.
pub(crate) fn listen_address(text: &str) -> Result<SocketAddr, ConfigError> {
    if let Ok(port) = text.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    if let Some(Ok(port)) = text.strip_prefix(':').map(str::parse) {
        return Ok((Ipv4Addr::UNSPECIFIED, port).into());
    }
    let bare = text.trim_start_matches("http://").trim_end_matches('/');
    // `localhost` has an address of each family; the daemon and `status` must pick the same.
    let found = bare.to_socket_addrs().ok().and_then(Iterator::min);
    found.ok_or_else(|| {
        ConfigError(format!("--listen {text:?} is not an address and port such as 127.0.0.1:9747"))
    })
}

/// An alert's labels are its identity, so the defaults tell one daemon's alerts from another's.
fn labels(given: &[String]) -> Result<BTreeMap<String, String>, ConfigError> {
    let mut labels = BTreeMap::from([
        ("alertname".to_owned(), "OddwatchAnomaly".to_owned()),
        ("instance".to_owned(), host_name()),
        ("detector".to_owned(), std::env::var("ODDWATCH_DETECTOR").unwrap_or_default()),
    ]);
    for label in given {
        let wrong = |why| ConfigError(format!("--alert-label {label:?}: {why}"));
        let (name, value) = label.split_once('=').ok_or_else(|| wrong("write NAME=VALUE"))?;
        let (name, value) = (name.trim(), value.trim());
        let starts_well = name.starts_with(|first: char| !first.is_ascii_digit());
        if !starts_well || !name.chars().all(|next| next.is_ascii_alphanumeric() || next == '_') {
            return Err(wrong("a name takes letters, digits and _, and no digit first"));
        }
        if name == "key" {
            return Err(wrong("that label holds the value of --key; choose another name"));
        }
        if name == "alertname" && value.is_empty() {
            return Err(wrong("an alert needs a name"));
        }
        labels.insert(name.to_owned(), value.to_owned());
    }
    labels.retain(|_, value| !value.is_empty());
    Ok(labels)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_operators_write_them() {
        for (text, address) in [
            ("9747", "127.0.0.1:9747"),
            (":9747", "0.0.0.0:9747"),
            ("localhost:9747", "127.0.0.1:9747"),
            ("http://[::1]:9747/", "[::1]:9747"),
        ] {
            assert_eq!(listen_address(text).unwrap().to_string(), address);
        }
        assert!(listen_address("127.0.0.1").is_err());
    }

    #[test]
    fn labels_can_be_added_replaced_and_removed() {
        let given = ["team=a=b", "alertname=Odd", "instance=", "detector="].map(String::from);
        let labels: Vec<_> = labels(&given).unwrap().into_iter().collect();
        assert_eq!(labels, [("alertname".into(), "Odd".into()), ("team".into(), "a=b".into())]);
        for wrong in ["team", "=a", "a.b=c", "1a=b", "key=a", "alertname="] {
            assert!(super::labels(&[wrong.to_owned()]).is_err(), "{wrong}");
        }
    }
}
