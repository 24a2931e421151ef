//! Fetches one subject's messages ahead of the pipeline, in order and with none left out.
//!
//! The checkpoint alone says what has been read, so nothing is acknowledged, and the consumer is a
//! throwaway: at any doubt it is replaced by one that starts just after the cursor. The client's
//! ordered consumer does the like, but cannot tell a quiet subject from a broken connection.

use std::time::{Duration, Instant};

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::consumer::pull::{BatchConfig, Config};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer};
use async_nats::jetstream::stream::Info;
use async_nats::{Message, StatusCode, Subscriber, jetstream};
use futures_util::{FutureExt, StreamExt};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::Sender;
use tokio::time::{sleep, timeout, timeout_at};

use super::health::{Attempt, Failure};
use super::setup::Topic;
use super::timing::{ANSWER_TIME, RETRY_PAUSE};
use super::{Deployment, link};

/// How long the server holds a request when it has nothing to send.
pub(super) const PULL_TIME: Duration = Duration::from_secs(1);
/// How long an expired request's status may take, before the server is asked what became of it.
const STATUS_TIME: Duration = Duration::from_millis(25);
const PULL_MESSAGES: usize = 4096;
const PULL_BYTES: usize = 2 << 20;
const DELIVERY_BYTES: usize = 64 << 10;
/// The server removes a consumer that has not been asked for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(30);

/// The last message read.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Cursor {
    sequence: u64,
    /// By the server's clock, in Unix nanoseconds.
    stored_at: i128,
}

/// Some consecutive messages, or none.
#[derive(Default)]
pub(super) struct Delivery {
    /// Whole lines.
    pub bytes: Vec<u8>,
    /// Each message's sequence in the stream, and how many lines it has.
    pub messages: Vec<(u64, u64)>,
    pub cursor: Cursor,
    /// An estimate of what is still on the server.
    pub unread_bytes: u64,
    /// When the server is known to have had nothing more.
    pub drained_at: Option<Instant>,
}

pub(super) struct Feed {
    deployment: &'static Deployment,
    topic: &'static Topic,
    deliveries: Sender<Delivery>,
    next: Delivery,
    /// Whether messages may have waited on the server, long enough for it to drop them.
    is_behind: bool,
    failures: u32,
    /// The name of the last consumer, until it is deleted.
    consumer: Option<String>,
}

struct Reading {
    consumer: PullConsumer,
    inbox: String,
    replies: Subscriber,
    received: u64,
}

impl Reading {
    /// `None` if the request has ended without a status. Version 2.9 of the server sends none if a
    /// message comes just as the request `expires`, and waiting for it would stall the input.
    async fn next_reply(&mut self, expires: Instant) -> Attempt<Option<Message>> {
        let mut reply = timeout_at((expires + STATUS_TIME).into(), self.replies.next()).await.ok();
        if reply.is_none() {
            let info = self.consumer.get_info().await?;
            let is_over =
                info.num_waiting == 0 && info.delivered.consumer_sequence == self.received;
            reply = match self.replies.next().now_or_never() {
                None if is_over => return Ok(None),
                None => Some(timeout(ANSWER_TIME, self.replies.next()).await?),
                arrived => arrived,
            };
        }
        reply.flatten().map(Some).ok_or_else(|| Failure::Passing("not subscribed".into()))
    }
}

impl Feed {
    /// Runs until nobody takes the deliveries.
    pub(super) async fn run(
        deployment: &'static Deployment,
        topic: &'static Topic,
        cursor: Cursor,
        deliveries: Sender<Delivery>,
    ) {
        let (next, taker) = (Delivery { cursor, ..Delivery::default() }, deliveries.clone());
        let mut feed = Self {
            deployment,
            topic,
            deliveries,
            next,
            is_behind: true,
            failures: 0,
            consumer: None,
        };
        tokio::select! {
            () = feed.read_for_ever() => {}
            () = taker.closed() => {}
        }
        feed.note(None);
        feed.delete_consumer().await;
    }

    async fn read_for_ever(&mut self) {
        loop {
            let Err(failure) = self.read().await;
            self.deliver().await;
            self.failures += 1;
            // A consumer lapses whenever the pipeline is slow, and that alone is no fault.
            if self.failures > 1 {
                self.note(Some(failure.describe()));
                sleep(RETRY_PAUSE).await;
            }
        }
    }

    /// The server would remove it in the end, but until then it counts against `max_consumers`.
    async fn delete_consumer(&mut self) {
        if let Some(name) = self.consumer.take() {
            let _ = timeout(PULL_TIME, self.topic.stream.delete_consumer(&name)).await;
        }
    }

    fn note(&self, fault: Option<String>) {
        self.deployment.health.note(&format!("read {}", self.topic.subject), fault);
    }

    async fn read(&mut self) -> Attempt<std::convert::Infallible> {
        let (client, Topic { subject, stream }) = (&self.deployment.client, self.topic);
        link::require_connection(client)?;
        if self.is_replaced(&stream.get_info().await?) {
            log::warn!("the stream of {subject} has been replaced, and is read from its start");
            self.next.cursor = Cursor::default();
        }
        self.delete_consumer().await;
        let start_sequence = self.next.cursor.sequence + 1;
        let config = Config {
            filter_subject: subject.clone(),
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
            ack_policy: AckPolicy::None,
            inactive_threshold: ABANDONED_AFTER,
            memory_storage: true,
            num_replicas: 1,
            ..Config::default()
        };
        let consumer = match stream.create_consumer(config.clone()).await {
            // Without one of its own, it gets the stream's limit.
            Err(error)
                if link::code_of(&error) == Some(ErrorCode::CONSUMER_INACTIVE_THRESHOLD_EXCESS) =>
            {
                stream
                    .create_consumer(Config { inactive_threshold: Duration::ZERO, ..config })
                    .await
            }
            outcome => outcome,
        };
        let (consumer, inbox): (PullConsumer, _) =
            (consumer.map_err(link::with_cure)?, client.new_inbox());
        self.consumer = Some(consumer.cached_info().name.clone());
        let replies = client.subscribe(inbox.clone()).await?;
        let mut reading = Reading { consumer, inbox, replies, received: 0 };
        self.is_behind = true;
        loop {
            self.pull(&mut reading).await?;
            self.deliver().await;
            self.failures = 0;
            self.note(None);
        }
    }

    /// Whether the stream, and all that is in it, is younger than the last message read.
    fn is_replaced(&self, Info { created, state, .. }: &Info) -> bool {
        let Cursor { sequence, stored_at } = self.next.cursor;
        sequence > 0
            && created.unix_timestamp_nanos() > stored_at
            && (state.messages == 0 || state.first_timestamp.unix_timestamp_nanos() > stored_at)
    }

    async fn pull(&mut self, reading: &mut Reading) -> Attempt<()> {
        // The server gives a consumer its own `max_request_batch`, if it has one.
        let limit = usize::try_from(reading.consumer.cached_info().config.max_batch).ok();
        let batch =
            limit.filter(|&limit| limit > 0).map_or(PULL_MESSAGES, |it| it.min(PULL_MESSAGES));
        let request = BatchConfig {
            batch,
            max_bytes: PULL_BYTES.max(2 * self.deployment.client.max_payload()),
            expires: Some(PULL_TIME),
            ..BatchConfig::default()
        };
        let asked_at = Instant::now();
        reading.consumer.request_batch(request, reading.inbox.clone().into()).await?;
        let mut count = 0;
        while count < batch {
            let reply = match reading.replies.next().now_or_never() {
                Some(Some(reply)) => Some(reply),
                _ => {
                    self.deliver().await;
                    reading.next_reply(asked_at + PULL_TIME).await?
                }
            };
            let Some(reply) = reply else { break };
            // From 2.10 on, this follows a request that was filled, and so comes during the next.
            if reply.description.as_deref() == Some("Batch Completed") {
                continue;
            } else if reply.status.is_some() {
                return self.conclude(&reply, batch - count, asked_at);
            }
            reading.received += 1;
            self.take(reply, reading.received, count == 0, asked_at).await?;
            count += 1;
        }
        Ok(())
    }

    /// A request has ended with `missing` fewer messages than it asked for.
    fn conclude(&mut self, status: &Message, missing: usize, asked_at: Instant) -> Attempt<()> {
        let description = status.description.as_deref().unwrap_or("the consumer is gone");
        let unsent = status.headers.as_ref().and_then(|it| it.get("Nats-Pending-Messages"));
        if unsent.is_some_and(|unsent| unsent.as_str().parse() != Ok(missing)) {
            return Err(lost_on_the_way());
        }
        if status.status == Some(StatusCode::TIMEOUT) {
            self.next.drained_at = Some(asked_at + PULL_TIME);
        } else if !description.contains("Exceeds MaxBytes") {
            return Err(Failure::Passing(description.to_owned()));
        }
        Ok(())
    }

    async fn take(
        &mut self,
        message: Message,
        number: u64,
        is_first: bool,
        asked_at: Instant,
    ) -> Attempt<()> {
        let message = jetstream::Message { message, context: self.deployment.jetstream.clone() };
        let info = message.info().map_err(|error| Failure::Passing(error.to_string()))?;
        if info.consumer_sequence != number {
            return Err(lost_on_the_way());
        }
        let (last, sequence) = (self.next.cursor.sequence, info.stream_sequence);
        // A replica that lags starts a consumer at its own end.
        if sequence <= last {
            return Ok(());
        }
        if is_first && self.is_behind && last > 0 && sequence > last + 1 {
            self.report_dropped(last + 1, sequence).await?;
        }
        self.is_behind = info.pending > 0;
        let next = &mut self.next;
        next.cursor = Cursor { sequence, stored_at: info.published.unix_timestamp_nanos() };
        next.unread_bytes = info.pending.saturating_mul(message.payload.len() as u64);
        next.drained_at = (info.pending == 0).then_some(asked_at);
        next.messages.push((sequence, append_lines(&mut next.bytes, &message.payload)));
        if next.bytes.len() >= DELIVERY_BYTES {
            self.deliver().await;
        }
        Ok(())
    }

    /// The messages from `wanted` up to `found` belong to other subjects, or are gone.
    async fn report_dropped(&self, wanted: u64, found: u64) -> Attempt<()> {
        let Info { config, state, .. } = self.topic.stream.get_info().await?;
        if state.first_sequence > wanted {
            log::warn!(
                "the stream {} dropped its messages {wanted} to {} unread, so any of them on {} \
                 are lost; raise its limits",
                config.name,
                state.first_sequence.min(found) - 1,
                self.topic.subject,
            );
        }
        Ok(())
    }

    async fn deliver(&mut self) {
        let Delivery { cursor, unread_bytes, drained_at, .. } = self.next;
        if self.next.messages.is_empty() && drained_at.is_none() {
            return;
        }
        let fresh = Delivery { cursor, unread_bytes, ..Delivery::default() };
        // If nobody takes it, `run` is about to end.
        let _ = self.deliveries.send(std::mem::replace(&mut self.next, fresh)).await;
    }
}

fn lost_on_the_way() -> Failure {
    Failure::Passing("messages went missing on the way".into())
}

/// A message's end ends its last line. Returns how many lines it has, as the reader counts them.
fn append_lines(bytes: &mut Vec<u8>, payload: &[u8]) -> u64 {
    let start = bytes.len();
    bytes.extend_from_slice(payload);
    if payload.last().is_some_and(|&last| last != b'\n') {
        bytes.push(b'\n');
    }
    let text = &bytes[start..];
    let endings = memchr::memchr2_iter(b'\n', b'\r', text);
    endings.filter(|&at| !text[at..].starts_with(b"\r\n")).count() as u64
}

#[cfg(test)]
mod tests {
    use super::append_lines;

    #[test]
    fn messages_never_share_a_line() {
        let mut bytes = Vec::new();
        let messages = ["a", "", "b\r", "c\r\nd\re\n"];
        assert_eq!(messages.map(|text| append_lines(&mut bytes, text.as_bytes())), [1, 0, 1, 3]);
        assert_eq!(bytes, b"a\nb\r\nc\r\nd\re\n");
    }
}
