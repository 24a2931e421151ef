//! One receiver's outbox and the thread that empties it, so that no receiver waits for another.

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Ownership;
use super::alertmanager::{LONGEST_SHOWING, SHORTEST_SHOWING};
use super::client::{Client, Failure};
use super::outbox::{Outbox, Request};
use crate::config::{PagingOptions, Protocol, Receiver};
use crate::detect::Alert;
use crate::io::http::Backoff;
use crate::io::wall_clock;

/// How often an outbox that is not empty is asked what has fallen due.
const TICK: Duration = Duration::from_millis(100);

/// How one receiver is doing. Counts are from the start of this process.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ReceiverHealth {
    /// The protocol and the host, as in `webhook https://example.org`.
    pub name: String,
    pub pending: u64,
    pub delivered: u64,
    pub failures: u64,
    pub dropped: u64,
    /// Why the last request failed, if it did.
    pub error: Option<String>,
}

/// Dropping it ends its thread, once any request under way is over.
#[derive(Debug)]
pub(super) struct Lane(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    /// Never held during a request.
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Debug)]
struct State {
    outbox: Outbox,
    ownership: Arc<dyn Ownership>,
    client: Arc<Client>,
    options: Arc<PagingOptions>,
    health: ReceiverHealth,
    backoff: Backoff,
    retry_at: Instant,
    longest_showing: Duration,
    closed: bool,
}

impl Lane {
    pub(super) fn open(
        name: String,
        receiver: &Receiver,
        options: &Arc<PagingOptions>,
        outbox: Outbox,
        ownership: Arc<dyn Ownership>,
    ) -> io::Result<Self> {
        let state = State {
            outbox,
            ownership,
            client: Arc::new(Client::new(receiver, options)),
            options: options.clone(),
            health: ReceiverHealth { name, ..ReceiverHealth::default() },
            backoff: Backoff::default(),
            retry_at: Instant::now(),
            longest_showing: LONGEST_SHOWING,
            closed: false,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() });
        let lane = Self(shared.clone());
        std::thread::Builder::new().name("pager".into()).spawn(move || shared.deliver())?;
        Ok(lane)
    }

    /// What identifies a receiver's outbox across reloads and restarts, without storing its URL.
    /// There is one webhook, so its queue survives a correction of the address.
    pub(super) fn identity(receiver: &Receiver) -> Option<u32> {
        let name = match receiver.protocol {
            Protocol::Alertmanager => receiver.endpoint.reveal().to_string(),
            Protocol::Webhook => return None,
            Protocol::Slack => "slack".to_owned(),
        };
        Some(crc32fast::hash(name.as_bytes()))
    }

    pub(super) fn reconfigure(
        &self,
        name: String,
        receiver: &Receiver,
        options: &Arc<PagingOptions>,
    ) {
        self.0.update(|state| {
            state.client = Arc::new(Client::new(receiver, options));
            state.options = options.clone();
            state.health.name = name;
            state.retry_now();
        });
    }

    pub(super) fn push(&self, page: Arc<Alert>) {
        self.0.update(|state| {
            let dropped = state.outbox.push(page, wall_clock());
            state.count_dropped(dropped);
        });
    }

    /// Cuts every wait short, to be done within `grace`.
    pub(super) fn hurry(&self, grace: Duration) {
        self.0.update(|state| {
            state.longest_showing = SHORTEST_SHOWING.min(grace / 2);
            state.retry_now();
        });
    }

    /// Waits for the outbox to be delivered, and stops sending at the deadline.
    pub(super) fn drain(&self, deadline: Instant) {
        let patience = deadline.saturating_duration_since(Instant::now());
        let is_busy = |state: &mut State| state.outbox.pending() > 0;
        let waited = self.0.changed.wait_timeout_while(self.0.lock(), patience, is_busy);
        waited.unwrap_or_else(PoisonError::into_inner).0.closed = true;
    }

    pub(super) fn outbox(&self) -> Outbox {
        self.0.lock().outbox.clone()
    }

    pub(super) fn health(&self) -> ReceiverHealth {
        let state = self.0.lock();
        ReceiverHealth { pending: state.outbox.pending() as u64, ..state.health.clone() }
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.0.update(|state| state.closed = true);
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.lock());
        self.changed.notify_all();
    }

    fn deliver(&self) {
        while let Some((request, client, options)) = self.next_request() {
            let outcome = client.post(&request.body(&options, wall_clock()));
            self.update(|state| state.record(&request, outcome));
        }
    }

    fn next_request(&self) -> Option<(Request, Arc<Client>, Arc<PagingOptions>)> {
        let mut state = self.lock();
        while !state.closed {
            if state.outbox.is_empty() {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
            } else if let Some(request) = state.due() {
                return Some((request, state.client.clone(), state.options.clone()));
            } else {
                // Deaf to pushes, so that a storm of them does not scan the outbox once for each.
                drop(state);
                std::thread::sleep(TICK);
                state = self.lock();
            }
        }
        None
    }
}

impl State {
    fn due(&mut self) -> Option<Request> {
        if Instant::now() < self.retry_at || !self.ownership.holds() {
            return None;
        }
        let now = wall_clock();
        let dropped = self.outbox.shed(now);
        self.count_dropped(dropped);
        self.outbox.due(now, self.options.resend, self.longest_showing)
    }

    fn retry_now(&mut self) {
        (self.backoff, self.retry_at) = (Backoff::default(), Instant::now());
    }

    fn count_dropped(&mut self, episodes: u64) {
        if episodes > 0 && self.health.dropped == 0 {
            let name = &self.health.name;
            log::warn!("{name} is too far behind: dropping episodes that have already ended");
        }
        self.health.dropped += episodes;
    }

    /// Logs changes only, so that a long outage is two lines.
    fn record(&mut self, request: &Request, outcome: Result<(), Failure>) {
        let ReceiverHealth { name, delivered, failures, dropped, error, .. } = &mut self.health;
        match outcome {
            Ok(()) => {
                *delivered += 1;
                if error.take().is_some() {
                    log::info!("{name} is taking alerts again");
                }
            }
            Err(Failure::Refused(why)) => {
                *failures += 1;
                *dropped += 1;
                if error.replace(why.clone()).as_ref() != Some(&why) {
                    log::warn!("{name} refused an alert: {why}; going on to the next");
                }
            }
            Err(Failure::Passing { why, retry_after }) => {
                *failures += 1;
                if error.replace(why.clone()).as_ref() != Some(&why) {
                    log::warn!("cannot reach {name}: {why}; keeping its alerts and trying again");
                }
                self.retry_at = Instant::now() + self.backoff.next_wait().max(retry_after);
                return;
            }
        }
        self.outbox.settle(request, wall_clock());
        self.retry_now();
    }
}
