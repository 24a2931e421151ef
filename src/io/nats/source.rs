//! A partition's input: its messages joined into one stream of lines, as if they were one file.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, mpsc};

use super::feed::{Cursor, Delivery, Feed, PULL_TIME};
use super::health::lock;
use super::{Claim, Deployment};
use crate::io::ports::Locator;
use crate::io::{Event, Source};
use crate::state;

const STREAM: u64 = 0;
const DELIVERIES_AHEAD: usize = 4;
/// More messages than the reader holds lines for look-ahead.
const MESSAGES_REMEMBERED: usize = 1024;

#[derive(Default, Serialize, Deserialize)]
struct Position {
    is_open: bool,
    cursor: Cursor,
    lines: u64,
}

pub(crate) struct NatsSource {
    deployment: &'static Deployment,
    subject: &'static str,
    deliveries: mpsc::Receiver<Delivery>,
    current: Delivery,
    position: Position,
    /// For recent messages: how many lines came before, and the sequence.
    recent: Arc<Mutex<VecDeque<(u64, u64)>>>,
    wakeup: Arc<Wakeup>,
    is_stopped: bool,
}

#[derive(Default)]
struct Wakeup(Notify);

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

impl NatsSource {
    pub(crate) fn open(claim: &Claim, saved: Option<&[u8]>) -> anyhow::Result<Self> {
        let decode = |bytes| state::decode::<Position>(bytes, "input position");
        let position = saved.map(decode).transpose()?.unwrap_or_default();
        let deployment = claim.deployment;
        let topic = &deployment.inputs[claim.partition() as usize];
        let (sender, deliveries) = mpsc::channel(DELIVERIES_AHEAD);
        deployment.runtime.spawn(Feed::run(deployment, topic, position.cursor, sender));
        Ok(Self {
            deployment,
            subject: &topic.subject,
            deliveries,
            current: Delivery::default(),
            position,
            recent: Arc::default(),
            wakeup: Arc::default(),
            is_stopped: false,
        })
    }

    fn receive(&mut self, patience: Duration) -> Option<Delivery> {
        if patience.is_zero() {
            return self.deliveries.try_recv().ok();
        }
        self.deployment.runtime.block_on(async {
            tokio::select! {
                delivery = self.deliveries.recv() => delivery,
                () = self.wakeup.0.notified() => None,
                () = tokio::time::sleep(patience) => None,
            }
        })
    }

    fn advance(&mut self, delivery: Delivery) {
        let mut recent = lock(&self.recent);
        let forgotten = recent.len().saturating_sub(MESSAGES_REMEMBERED);
        recent.drain(..forgotten);
        for &(sequence, lines) in &delivery.messages {
            recent.push_back((self.position.lines, sequence));
            self.position.lines = self.position.lines.wrapping_add(lines);
        }
        self.position.cursor = delivery.cursor;
        self.current = delivery;
    }

    /// Whether the producers are silent, and not the broker or this process.
    fn is_quiet(&self) -> bool {
        let is_recent = |drained: Instant| drained.elapsed() < 3 * PULL_TIME;
        self.current.drained_at.is_some_and(is_recent) && self.deployment.health.trouble().is_none()
    }
}

impl Source for NatsSource {
    fn next(&mut self, patience: Duration) -> io::Result<Event<'_>> {
        if !std::mem::replace(&mut self.position.is_open, true) {
            // A head of plain blanks, so that no stray first message makes the partition UTF-16.
            let (name, head) = (self.subject, Some(&b"  "[..]));
            return Ok(Event::Opened { stream: STREAM, name, succeeds: None, head });
        }
        if self.is_stopped {
            return Ok(Event::Idle);
        }
        if let Some(delivery) = self.receive(patience) {
            self.advance(delivery);
            if !self.current.bytes.is_empty() {
                return Ok(Event::Bytes { stream: STREAM, bytes: &self.current.bytes });
            }
        }
        // Idleness closes buckets, so an outage must not pass for it.
        let is_idle = patience.is_zero() || self.is_quiet();
        Ok(if is_idle { Event::Idle } else { Event::Pending })
    }

    fn position(&mut self) -> io::Result<Vec<u8>> {
        Ok(state::encode(&self.position))
    }

    fn unread_bytes(&self) -> u64 {
        self.current.unread_bytes
    }

    fn waker(&self) -> Waker {
        Arc::clone(&self.wakeup).into()
    }

    fn stop(&mut self) {
        self.is_stopped = true;
        self.deliveries.close();
    }

    fn locator(&self) -> Option<Locator> {
        let (subject, recent) = (self.subject, Arc::clone(&self.recent));
        Some(Box::new(move |line| {
            let (before, sequence) = *lock(&recent).iter().rfind(|(before, _)| *before < line)?;
            Some((format!("{subject}, message {sequence}"), line - before))
        }))
    }
}
