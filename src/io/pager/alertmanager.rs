//! What one Alertmanager should believe, and the API v2 requests that make it so.
//!
//! Alertmanager keeps states, not events: it knows an alert by its labels, forgets it on a restart,
//! and notifies nobody of one that ends before its `group_wait` is over. So each key has one entry,
//! sent again on a timer, with times from the wall clock and never from the log.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::retention::{MOST_ENDED, Time, between, is_history};
use crate::config::{ALERT_LEASE, PagingOptions};
use crate::detect::Alert;
use crate::output::{culprits, describe, summary, tame};

/// A new alert waits this long, to share a request with others, and with its own end if that is
/// just behind it in a backlog.
const GATHER: Duration = Duration::from_millis(200);
/// An episode that is over before Alertmanager hears of it is shown for as long as it lasted,
/// within these bounds. The longer outlasts the default `group_wait` of 30 seconds.
pub(super) const SHORTEST_SHOWING: Duration = Duration::from_secs(3);
pub(super) const LONGEST_SHOWING: Duration = Duration::from_secs(35);
/// An end that is still in the future by Alertmanager's clock would not cut the lease short.
const CLOCK_SKEW: Time = 2_000_000_000;
const MOST_IN_A_REQUEST: usize = 64;
const LONGEST_ANNOTATION: usize = 1024;
const LONGEST_LABEL: usize = 200;

type Alerts = BTreeMap<Option<String>, Entry>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "SavedBoard")]
pub(super) struct Board {
    alerts: Alerts,
    /// How many of them have ended. It is counted again, not trusted, when the board is restored.
    #[serde(skip)]
    ended: usize,
}

#[derive(Deserialize)]
struct SavedBoard {
    alerts: Alerts,
}

impl From<SavedBoard> for Board {
    fn from(SavedBoard { alerts }: SavedBoard) -> Self {
        Self { ended: alerts.values().filter(|alert| alert.end.is_some()).count(), alerts }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Entry {
    firing: Arc<Alert>,
    start: Time,
    end: Option<Time>,
    /// When Alertmanager last accepted it as firing.
    told: Option<Time>,
    /// How long after that its end is kept back.
    showing: Duration,
    /// The key's episode before, with its start, if Alertmanager has yet to hear of its end.
    #[serde(default)]
    superseded: Option<(Arc<Alert>, Time)>,
    #[serde(default)]
    label_encoding: LabelEncoding,
    #[serde(default)]
    superseded_label_encoding: LabelEncoding,
}

/// How control and bidi characters appear in labels. Labels are an alert's identity, so an alert
/// that an older release fired keeps its raw ones.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
enum LabelEncoding {
    #[default]
    Raw,
    Escaped,
}

/// One alert as it goes into a request.
#[derive(Debug)]
pub(super) struct Notice {
    firing: Arc<Alert>,
    start: Time,
    resolves: bool,
    label_encoding: LabelEncoding,
}

impl Board {
    /// Returns how many episodes were dropped for lack of room.
    pub(super) fn push(&mut self, page: Arc<Alert>, now: Time) -> u64 {
        if page.is_firing() {
            // The last episode has other labels, so it must be ended if it was ever shown.
            let (superseded, superseded_label_encoding) = match self.remove(&page.key) {
                Some(last) if last.told.is_some() => {
                    (Some((last.firing, last.start)), last.label_encoding)
                }
                Some(last) => (last.superseded, last.superseded_label_encoding),
                None => (None, LabelEncoding::Escaped),
            };
            let key = page.key.clone();
            let alert = Entry {
                firing: page,
                start: now,
                end: None,
                told: None,
                showing: Duration::ZERO,
                superseded,
                label_encoding: LabelEncoding::Escaped,
                superseded_label_encoding,
            };
            self.alerts.insert(key, alert);
        } else if let Some(alert) = self.alerts.get_mut(&page.key)
            && alert.end.is_none()
        {
            alert.end = Some(now);
            self.ended += 1;
            if alert.told.is_none() {
                let (from, to) =
                    alert.firing.nanos().zip(page.nanos()).unwrap_or((alert.start, now));
                alert.showing = between(from, to).clamp(SHORTEST_SHOWING, LONGEST_SHOWING);
                // Alertmanager skips the wait for an alert that began longer ago than it.
                alert.start = alert.start.min(now - alert.showing.as_nanos() as Time);
                if self.ended > MOST_ENDED {
                    self.remove(&page.key);
                    return 1;
                }
            }
        }
        0
    }

    fn remove(&mut self, key: &Option<String>) -> Option<Entry> {
        self.alerts.remove(key).inspect(|alert| self.ended -= usize::from(alert.end.is_some()))
    }

    /// Drops the episodes that have become history, and returns how many they were.
    pub(super) fn shed(&mut self, now: Time) -> u64 {
        let is_stale = |alert: &Entry| alert.end.is_some_and(|end| is_history(end, now));
        let dropped = self.alerts.extract_if(.., |_, alert| is_stale(alert)).count();
        self.ended -= dropped;
        dropped as u64
    }

    /// The next request's alerts: changes first, then reminders.
    pub(super) fn due(&self, now: Time, resend: Duration, longest: Duration) -> Vec<Notice> {
        let changes = self.alerts.values().filter(|alert| match (alert.told, alert.end) {
            (None, _) => between(alert.start, now) >= GATHER,
            (Some(told), Some(_)) => between(told, now) >= alert.showing.min(longest),
            (Some(_), None) => false,
        });
        let reminders = self.alerts.values().filter(|alert| {
            alert.end.is_none() && alert.told.is_some_and(|told| between(told, now) >= resend)
        });
        let notice = |alert: &Entry| Notice {
            firing: alert.firing.clone(),
            start: alert.start,
            resolves: alert.told.is_some() && alert.end.is_some(),
            label_encoding: alert.label_encoding,
        };
        let ends = self.alerts.values().filter_map(|alert| {
            let (firing, start) = alert.superseded.clone()?;
            let label_encoding = alert.superseded_label_encoding;
            Some(Notice { firing, start, resolves: true, label_encoding })
        });
        ends.chain(changes.chain(reminders).map(notice)).take(MOST_IN_A_REQUEST).collect()
    }

    pub(super) fn settle(&mut self, notices: &[Notice], now: Time) {
        for Notice { firing, start, resolves, label_encoding } in notices {
            match self.alerts.get_mut(&firing.key) {
                // The key may also have fired again while the request was under way.
                Some(alert) if !Arc::ptr_eq(&alert.firing, firing) => {
                    alert.superseded = (!resolves).then(|| (firing.clone(), *start));
                    alert.superseded_label_encoding = *label_encoding;
                }
                Some(_) if *resolves => drop(self.remove(&firing.key)),
                Some(alert) => alert.told = Some(now),
                None => {}
            }
        }
    }

    /// Changes that Alertmanager has yet to hear of.
    pub(super) fn pending(&self) -> usize {
        let untold = |it: &Entry| usize::from(it.told.is_none()) + it.superseded.iter().len();
        self.ended + self.alerts.values().map(untold).sum::<usize>()
    }

    pub(super) fn alerts_mut(&mut self) -> impl Iterator<Item = &mut Arc<Alert>> {
        self.alerts.values_mut().flat_map(|Entry { firing, superseded, .. }| {
            superseded.iter_mut().map(|(alert, _)| alert).chain([firing])
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.alerts.is_empty()
    }
}

/// The body of `POST /api/v2/alerts`.
pub(super) fn request(notices: &[Notice], options: &PagingOptions, now: Time) -> String {
    let alert = |Notice { firing, start, resolves, label_encoding }: &Notice| {
        let mut all = own_labels(firing, *label_encoding);
        all.extend(options.labels.iter().map(|(name, value)| (name.as_str(), value.clone())));
        let start = now.min(*start);
        let lease = ALERT_LEASE.as_nanos() as Time;
        let end = if *resolves { start.max(now - CLOCK_SKEW) } else { now + lease };
        let mut alert = json!({
            "labels": all,
            "annotations": annotations(firing),
            "startsAt": rfc_3339(start),
            "endsAt": rfc_3339(end),
        });
        if let Some(links) = &options.links {
            alert["generatorURL"] = links.of(firing).into();
        }
        alert
    };
    notices.iter().map(alert).collect::<Value>().to_string()
}

/// An alert that an older release fired keeps the labels that it was sent with.
fn own_labels<'a>(firing: &Alert, encoding: LabelEncoding) -> BTreeMap<&'a str, String> {
    let feature = firing.why.first().filter(|_| firing.incident.is_some()).map(|it| &it.feature);
    let all = [
        ("key", firing.key.clone()),
        ("oddwatch_incident", firing.incident.map(|incident| incident.to_string())),
        ("oddwatch_severity", firing.severity.map(|severity| severity.name().to_owned())),
        (
            "oddwatch_feature",
            feature.map(|it| it[..it.floor_char_boundary(LONGEST_LABEL)].to_owned()),
        ),
    ];
    let encode = |value: String| match encoding {
        LabelEncoding::Raw => value,
        LabelEncoding::Escaped => tame(&value, usize::MAX),
    };
    all.into_iter().filter_map(|(name, value)| Some((name, encode(value?)))).collect()
}

/// Whatever varies goes here: as a label it would make each value a new alert.
fn annotations(firing: &Alert) -> BTreeMap<&'static str, String> {
    let key = firing.key.as_ref().map(|key| tame(key, LONGEST_LABEL));
    let prefix = key.map(|key| key + ": ").unwrap_or_default();
    let all = [
        ("summary", Some(prefix + summary(firing).as_deref().unwrap_or("unusual records"))),
        ("description", Some(describe(firing))),
        ("culprits", Some(culprits(firing).collect::<Vec<_>>().join(", "))),
        ("sample", firing.sample.as_deref().map(escape_sample)),
        ("score", firing.score.map(|score| format!("{score:.1}"))),
        ("seq", Some(firing.seq.to_string())),
        ("time", firing.nanos().map(rfc_3339)),
    ];
    let present = all.into_iter().filter_map(|(name, text)| {
        let mut text = text.filter(|text| !text.is_empty())?;
        text.truncate(text.floor_char_boundary(LONGEST_ANNOTATION));
        Some((name, text))
    });
    present.collect()
}

/// Keeps the line breaks and the indentation of a stack trace.
fn escape_sample(sample: &str) -> String {
    let lines = sample.lines().map(|line| tame(&line.replace('\t', "    "), usize::MAX));
    Vec::from_iter(lines).join("\n")
}

fn rfc_3339(time: Time) -> String {
    Timestamp::from_nanosecond(time.into()).unwrap_or_default().to_string()
}
