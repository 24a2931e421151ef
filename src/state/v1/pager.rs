//! The pager of format 1, which kept each alert as its line of JSON.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Pager {
    triage: Triage,
    outboxes: BTreeMap<Option<u32>, Nested>,
}

#[derive(Serialize, Deserialize)]
struct Triage {
    announced: BTreeMap<Option<String>, Alert>,
    held: BTreeMap<Option<String>, (Alert, i64)>,
}

/// An outbox was encoded by itself, and then kept as bytes.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Nested(#[serde(deserialize_with = "nested")] Outbox);

fn nested<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Outbox, D::Error> {
    postcard::from_bytes(&Vec::deserialize(deserializer)?).map_err(D::Error::custom)
}

#[derive(Serialize, Deserialize)]
enum Outbox {
    Alertmanager(Board),
    Webhook(Queue),
}

#[derive(Serialize, Deserialize)]
struct Board {
    alerts: BTreeMap<Option<String>, Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    firing: Alert,
    start: i64,
    end: Option<i64>,
    told: Option<i64>,
    showing: Duration,
}

#[derive(Serialize, Deserialize)]
struct Queue {
    pages: BTreeMap<u64, Alert>,
    next_ticket: u64,
    open: BTreeMap<Option<String>, u64>,
    ended: VecDeque<Episode>,
}

#[derive(Serialize, Deserialize)]
struct Episode {
    firing: u64,
    resolved: u64,
    end: i64,
}

#[derive(Deserialize)]
struct Page {
    firing: bool,
    key: Option<String>,
    seq: u64,
    time: Option<i64>,
    body: String,
}

/// The fields that only a page's line has.
#[derive(Deserialize)]
struct Line {
    time: Option<String>,
    score: Option<f64>,
    #[serde(default)]
    why: Vec<Reason>,
    sample: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Reason {
    feature: String,
    value: f64,
    usual: f64,
    share: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(try_from = "Page")]
struct Alert {
    transition: Transition,
    seq: u64,
    key: Option<String>,
    time: Option<EventTime>,
    score: Option<f64>,
    why: Vec<Reason>,
    sample: Option<String>,
}

#[derive(Serialize)]
enum Transition {
    Firing,
    Resolved,
}

#[derive(Serialize)]
struct EventTime {
    text: String,
    nanos: Option<i64>,
}

impl TryFrom<Page> for Alert {
    type Error = serde_json::Error;

    fn try_from(Page { firing, key, seq, time: nanos, body }: Page) -> Result<Self, Self::Error> {
        let Line { time, score, why, sample } = serde_json::from_str(&body)?;
        let transition = if firing { Transition::Firing } else { Transition::Resolved };
        let time = time.map(|text| EventTime { text, nanos });
        Ok(Self { transition, seq, key, time, score, why, sample })
    }
}
