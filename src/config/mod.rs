//! Settings: flags and the configuration file as written, and what they mean once validated.

mod access;
mod alerts;
mod derivation;
mod endpoint;
mod error;
mod file;
mod flags;
mod input;
mod keys;
mod learning;
mod model;
#[cfg_attr(not(feature = "nats"), allow(dead_code))]
mod nats;
mod node;
mod number;
mod output;
mod period;
mod prometheus;
mod proxy;
mod query;
mod service;
mod source;
mod span;
mod training;

pub(crate) use access::PageAccess;
pub(crate) use derivation::{Derivation, require};
pub(crate) use endpoint::{Credentials, Endpoint};
pub(crate) use error::ConfigError;
pub(crate) use flags::{Flags, Options};
pub(crate) use input::InputFlags;
pub(crate) use model::{KindFlag, ModelFlags};
#[cfg(feature = "nats")]
pub(crate) use nats::{Login, NatsOptions};
pub(crate) use number::finite;
pub(crate) use output::{Emit, OutputOptions};
pub(crate) use period::Period;
pub(crate) use prometheus::{PrometheusOptions, PrometheusServer, STEP_TIME};
pub(crate) use query::{Query, format_label_list};
pub(crate) use service::{ALERT_LEASE, PagingOptions, Protocol, Receiver};
pub(crate) use service::{ServiceFlags, ServiceOptions, listen_address};
pub(crate) use source::{Origin, SourceFlags, SourceOptions};
pub(crate) use span::{Span, parse_when};
pub(crate) use training::{ModelFormat, SolverFlags};
