//! The connection, and the few questions that every part asks over it.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::anyhow;
use async_nats::connection::State;
use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::{CreateStreamError, CreateStreamErrorKind};
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::{
    ConsumerError, ConsumerErrorKind, LastRawMessageErrorKind, Stream,
};
use async_nats::{Client, ConnectError, ConnectErrorKind, ConnectOptions, Event, jetstream};
use futures_util::TryStreamExt;

use super::health::{Attempt, Failure, Health, lock};
use super::timing::{ANSWER_TIME, RETRY_PAUSE};
use crate::config::{ConfigError, Login, NatsOptions};

/// A few unanswered pings end a connection, so a frozen server is left within seconds.
const PING_INTERVAL: Duration = Duration::from_secs(2);

/// Connects once. The client then reconnects by itself, for ever.
pub(super) async fn connect(
    nats: &NatsOptions,
    health: &Arc<Health>,
) -> anyhow::Result<jetstream::Context> {
    let task = format!("connect to {}", nats.servers.join(","));
    let connect = async |is_tls_first: bool| {
        let options = options(nats).map_err(Failure::Final)?;
        let report = reporter(task.clone(), Arc::clone(health));
        let options = options.event_callback(move |event| {
            report(event);
            async {}
        });
        let options = if is_tls_first { options.tls_first() } else { options };
        options.connect(&nats.servers).await.map_err(|error| match remedy(&error) {
            Some(_) if is_tls_first && is_not_tls(&error) => error.into(),
            Some(remedy) => Failure::Final(anyhow!("cannot {task}: {error}; {remedy}")),
            None => error.into(),
        })
    };
    // A server with `handshake_first` says nothing at all to a client that waits to be greeted.
    let attempt = async || match connect(false).await {
        Err(Failure::Passing(why)) => connect(true).await.map_err(|second| match second {
            Failure::Passing(_) => Failure::Passing(why),
            refusal => refusal,
        }),
        outcome => outcome,
    };
    let mut context = jetstream::new(health.persist(&task, attempt).await?);
    context.set_timeout(ANSWER_TIME);
    Ok(context)
}

fn options(nats: &NatsOptions) -> anyhow::Result<ConnectOptions> {
    let mut options = match nats.login.clone() {
        None => ConnectOptions::new(),
        Some(Login::Creds(text)) => ConnectOptions::with_credentials(&text).map_err(|_| {
            ConfigError("--nats-credentials: the file must hold a user's JWT and its seed".into())
        })?,
        Some(Login::Nkey(seed)) => ConnectOptions::with_nkey(seed),
        Some(Login::Password(user, secret)) => ConnectOptions::with_user_and_password(user, secret),
        Some(Login::Token(token)) => ConnectOptions::with_token(token),
    };
    if let Some(roots) = nats.roots.clone() {
        options = options.add_root_certificates(roots);
    }
    if let Some((certificate, key)) = nats.identity.clone() {
        options = options.add_client_certificate(certificate, key);
    }
    Ok(options
        .name("oddwatch")
        .ping_interval(PING_INTERVAL)
        .connection_timeout(ANSWER_TIME)
        .reconnect_delay_callback(|attempts| RETRY_PAUSE * u32::from(attempts > 1)))
}

/// What to do about a first connection's error, if waiting is not enough.
fn remedy(error: &ConnectError) -> Option<&'static str> {
    use ConnectErrorKind::{
        Authentication, AuthorizationViolation, Configuration, ServerParse, Tls,
    };
    let is_tls = error.kind() == Tls || tls_cause(error).is_some();
    match error.kind() {
        _ if is_tls => Some("check --nats-ca, --nats-cert and --nats-key"),
        Authentication | AuthorizationViolation => Some("check --nats-credentials"),
        Configuration | ServerParse => Some("check --nats"),
        _ => None,
    }
}

fn tls_cause(error: &ConnectError) -> Option<&rustls::Error> {
    error.source()?.downcast_ref::<std::io::Error>()?.get_ref()?.downcast_ref()
}

/// Whether a handshake has failed for no fault of a certificate's or a login's.
fn is_not_tls(error: &ConnectError) -> bool {
    match tls_cause(error) {
        Some(cause) => matches!(cause, rustls::Error::InvalidMessage(_)),
        None => error.kind() == ConnectErrorKind::Tls,
    }
}

/// JetStream's number for why it has refused to make a stream or a consumer.
pub(super) fn code_of(error: &(dyn Error + 'static)) -> Option<ErrorCode> {
    std::iter::successors(Some(error), |&error| error.source()).find_map(|error| {
        let of_stream = error.downcast_ref::<CreateStreamError>().map(CreateStreamError::kind);
        match (of_stream, error.downcast_ref::<ConsumerError>().map(ConsumerError::kind)) {
            (Some(CreateStreamErrorKind::JetStream(error)), _)
            | (_, Some(ConsumerErrorKind::JetStream(error))) => Some(error.error_code()),
            _ => None,
        }
    })
}

/// Such a refusal, with what to set. Waiting helps only where room may yet be made.
pub(super) fn with_cure(error: impl Error + 'static) -> Failure {
    let (is_final, cure) = match code_of(&error) {
        Some(ErrorCode::STREAM_MAX_BYTES_REQUIRED) => (true, "give --nats-max-bytes, as in 1GiB"),
        Some(ErrorCode::STREAM_MAX_STREAM_BYTES_EXCEEDED) => (true, "lower --nats-max-bytes"),
        Some(ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED) => {
            (true, "more --nats-replicas than 1 need a cluster of servers")
        }
        Some(ErrorCode::NO_LIMITS) => {
            (true, "give the --nats-replicas that the account has a tier for")
        }
        Some(ErrorCode::MAXIMUM_STREAMS_LIMIT) => {
            (true, "raise the account's max_streams: a deployment needs five")
        }
        Some(ErrorCode::MAXIMUM_CONSUMERS_LIMIT) => {
            (false, "max_consumers must allow one for each partition")
        }
        Some(ErrorCode::CLUSTER_NO_PEERS) => {
            (false, "start the other servers, or lower --nats-replicas")
        }
        Some(ErrorCode::STORAGE_RESOURCES_EXCEEDED | ErrorCode::ACCOUNT_RESOURCES_EXCEEDED) => {
            (false, "make room, or lower --nats-max-bytes")
        }
        _ => return error.into(),
    };
    let message = format!("{error}; {cure}");
    if is_final {
        Failure::Final(ConfigError(format!("NATS refuses: {message}")).into())
    } else {
        Failure::Passing(message)
    }
}

fn reporter(task: String, health: Arc<Health>) -> impl Fn(Event) {
    let last_complaint = Mutex::new(None);
    move |event| match event {
        Event::Connected => health.note(&task, None),
        Event::Disconnected => health.note(&task, Some("the connection was lost".into())),
        // A missing permission shows only here: the request itself just times out.
        Event::ServerError(_) | Event::ClientError(_)
            if lock(&last_complaint).replace(event.clone()).as_ref() != Some(&event) =>
        {
            log::warn!("{event}");
        }
        _ => {}
    }
}

/// What is sent without a connection waits in a queue, and would arrive long out of date.
pub(super) fn require_connection(client: &Client) -> Attempt<()> {
    match client.connection_state() {
        State::Connected => Ok(()),
        _ => Err(Failure::Passing("not connected".into())),
    }
}

/// Asks the stream's leader, since a bucket's own `get` may be answered by a replica that lags.
pub(super) async fn last_message(stream: &Stream, subject: &str) -> Attempt<Option<StreamMessage>> {
    match stream.get_last_raw_message_by_subject(subject).await {
        Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}

/// The subjects that match `filter`, each with its number of messages.
pub(super) async fn subjects(stream: &Stream, filter: &str) -> Attempt<BTreeMap<String, usize>> {
    Ok(stream.info_with_subjects(filter).await?.try_collect().await?)
}
