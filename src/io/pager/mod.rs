//! Sends alerts to Alertmanager and a webhook or Slack, without ever making the pipeline wait.
//!
//! A page passes [`triage`], which keeps history back, and then joins the [`outbox`] of each
//! receiver's [`lane`]. Triage and the outboxes go into the checkpoint, so a page is delivered at
//! least once whatever happens to the daemon or the receiver.

mod alertmanager;
mod client;
mod lane;
mod outbox;
mod ownership;
mod redaction;
mod retention;
mod slack;
#[cfg(test)]
mod tests;
mod triage;
mod webhook;

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

pub(crate) use self::lane::ReceiverHealth;
pub(crate) use self::ownership::Ownership;
use self::ownership::SoleOwner;
pub(crate) use self::redaction::redact_saved_alerts;
use self::{lane::Lane, outbox::Outbox, triage::Triage};
use super::wall_clock;
use crate::config::{PagingOptions, Protocol};
use crate::detect::Alert;
use crate::output;
use crate::state;

/// How many open alerts [`PagerHealth`] describes.
const MOST_LISTED: usize = 20;

/// A handle that is cheap to clone. Without receivers it starts no thread.
#[derive(Clone, Debug)]
pub(crate) struct Pager(Arc<Mutex<Routing>>);

#[derive(Debug)]
struct Routing {
    triage: Triage,
    /// By [`Lane::identity`].
    lanes: BTreeMap<Option<u32>, Arc<Lane>>,
    ownership: Arc<dyn Ownership>,
}

/// By [`Lane::identity`].
type Outboxes = BTreeMap<Option<u32>, Outbox>;

/// The pager's part of a checkpoint.
#[derive(Default, Serialize, Deserialize)]
struct Saved {
    triage: Triage,
    outboxes: Outboxes,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct PagerHealth {
    /// The newest of the open alerts.
    pub open: Vec<OpenAlert>,
    /// Old episodes that are kept back until it is known whether they are over.
    pub held: u64,
    /// Old episodes that paged nobody.
    pub spared: u64,
    pub receivers: Vec<ReceiverHealth>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OpenAlert {
    pub key: Option<String>,
    pub seq: u64,
    pub description: String,
}

impl Pager {
    /// `saved` is what [`Pager::save`] gave the checkpoint.
    pub(crate) fn start(options: PagingOptions, saved: Option<&[u8]>) -> io::Result<Self> {
        Self::start_under(Arc::new(SoleOwner), options, saved)
    }

    /// Starts a pager whose alerts another process can take over.
    pub(crate) fn start_under(
        ownership: Arc<dyn Ownership>,
        options: PagingOptions,
        saved: Option<&[u8]>,
    ) -> io::Result<Self> {
        let decode = |bytes| state::decode(bytes, "queue of alerts");
        let Saved { triage, outboxes } = saved.map(decode).transpose()?.unwrap_or_default();
        let mut routing = Routing { triage, lanes: BTreeMap::new(), ownership };
        routing.configure(options, outboxes)?;
        Ok(Self(Arc::new(Mutex::new(routing))))
    }

    pub(crate) fn send(&self, page: Alert) {
        self.lock().dispatch(|triage| triage.admit(page, wall_clock()));
    }

    /// Reports the newest event time scored, and whether the input has run dry.
    pub(crate) fn progress(&self, newest_time: Option<i64>, caught_up: bool) {
        self.lock().dispatch(|triage| triage.progress(newest_time, caught_up, wall_clock()));
    }

    pub(crate) fn save(&self) -> Vec<u8> {
        let routing = self.lock();
        let outboxes = routing.lanes.iter().map(|(&identity, lane)| (identity, lane.outbox()));
        state::encode(&Saved { triage: routing.triage.clone(), outboxes: outboxes.collect() })
    }

    /// Receivers that stay keep their outboxes, and new ones hear of the alerts that are open.
    pub(crate) fn reconfigure(&self, options: PagingOptions) {
        if let Err(error) = self.lock().configure(options, Outboxes::new()) {
            log::error!("cannot start sending to a new alert receiver: {error}");
        }
    }

    /// Delivers what it can within `grace`, and then sends no more. The rest is in the next `save`.
    pub(crate) fn finish(&self, grace: Duration) {
        let deadline = Instant::now() + grace;
        let lanes: Vec<_> = {
            let mut routing = self.lock();
            routing.dispatch(Triage::finish);
            routing.lanes.values().filter(|_| routing.ownership.holds()).cloned().collect()
        };
        lanes.iter().for_each(|lane| lane.hurry(grace));
        for lane in lanes {
            lane.drain(deadline);
            let ReceiverHealth { name, pending, .. } = lane.health();
            if pending > 0 {
                log::warn!(
                    "alerts not delivered to {name}: {pending}; with --state, the next run sends them"
                );
            }
        }
    }

    /// The firing alerts of the episodes that are open.
    pub(crate) fn open_alerts(&self) -> Vec<Arc<Alert>> {
        self.lock().triage.open().cloned().collect()
    }

    pub(crate) fn health(&self) -> PagerHealth {
        let routing = self.lock();
        let mut open: Vec<_> = routing.triage.announced().collect();
        open.sort_unstable_by_key(|page| std::cmp::Reverse(page.seq));
        let describe = |page: &Arc<Alert>| OpenAlert {
            key: page.key.clone(),
            seq: page.seq,
            description: output::describe(page),
        };
        PagerHealth {
            open: open.into_iter().take(MOST_LISTED).map(describe).collect(),
            held: routing.triage.held() as u64,
            spared: routing.triage.spared,
            receivers: routing.lanes.values().map(|lane| lane.health()).collect(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Routing> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Routing {
    fn dispatch(&mut self, decide: impl FnOnce(&mut Triage) -> Vec<Arc<Alert>>) {
        for page in decide(&mut self.triage) {
            self.lanes.values().for_each(|lane| lane.push(page.clone()));
        }
    }

    fn configure(&mut self, options: PagingOptions, mut saved: Outboxes) -> io::Result<()> {
        let options = Arc::new(options);
        let mut lanes = BTreeMap::new();
        for (receiver, name) in options.receivers.iter().zip(names(&options)) {
            let identity = Lane::identity(receiver);
            let lane = if let Some(lane) = self.lanes.get(&identity) {
                lane.reconfigure(name, receiver, &options);
                lane.clone()
            } else {
                let outbox = saved
                    .remove(&identity)
                    .unwrap_or_else(|| self.outbox_of_open_alerts(receiver.protocol));
                Arc::new(Lane::open(name, receiver, &options, outbox, Arc::clone(&self.ownership))?)
            };
            lanes.insert(identity, lane);
        }
        self.lanes = lanes;
        Ok(())
    }

    fn outbox_of_open_alerts(&self, protocol: Protocol) -> Outbox {
        let mut outbox = Outbox::new(protocol);
        for page in self.triage.announced() {
            outbox.push(page.clone(), wall_clock());
        }
        outbox
    }
}

/// A name for each receiver. They label metrics, so two on one host are numbered.
fn names(options: &PagingOptions) -> impl Iterator<Item = String> {
    let mut uses = BTreeMap::new();
    options.receivers.iter().map(move |receiver| {
        let name = match receiver.protocol {
            Protocol::Alertmanager => format!("alertmanager {}", receiver.endpoint),
            Protocol::Webhook | Protocol::Slack => format!("webhook {}", receiver.endpoint),
        };
        match *uses.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
            1 => name,
            count => format!("{name} ({count})"),
        }
    })
}
