//! The pager's decisions, on a clock that the tests set. Real receivers are in `tests/cli`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use super::Pager;
use super::alertmanager::LONGEST_SHOWING;
use super::outbox::Outbox;
use super::retention::MOST_ENDED;
use super::retention::Time;
use super::triage::Triage;
use crate::config::{PagingOptions, Protocol, ServiceFlags};
use crate::detect::{Alert, ReportedReason, Severity, Transition};
use crate::output::describe;
use crate::state::{decode, encode};

const SECOND: Time = 1_000_000_000;
const HOUR: Time = 3600 * SECOND;
const NOW: Time = 1_800_000_000 * SECOND;

fn page(firing: bool, key: &str, seq: u64, time: Time) -> Alert {
    let transition = if firing { Transition::Firing } else { Transition::Resolved };
    let time = crate::parse::Time { nanos: Some(time), text: "then" };
    let why = vec![reason("p99_ms", 988.12345, 41.0)];
    Alert { score: Some(11.23), why, ..Alert::bare(transition, seq, Some(key), Some(time)) }
}

fn reason(feature: &str, value: f64, usual: f64) -> ReportedReason {
    ReportedReason { feature: feature.to_owned(), value, usual, ..ReportedReason::default() }
}

fn seqs(pages: Vec<Arc<Alert>>) -> Vec<u64> {
    pages.iter().map(|page| page.seq).collect()
}

fn options() -> PagingOptions {
    ServiceFlags::default().resolve().unwrap().paging
}

/// Delivers the request that is due, if any, and returns its body.
fn deliver(outbox: &mut Outbox, now: Time) -> Option<Value> {
    let request = outbox.due(now, Duration::from_secs(30), LONGEST_SHOWING)?;
    outbox.settle(&request, now);
    Some(serde_json::from_str(&request.body(&options(), now)).unwrap())
}

fn is_resolved(alert: &Value, now: Time) -> bool {
    let end: jiff::Timestamp = alert["endsAt"].as_str().unwrap().parse().unwrap();
    end.as_nanosecond() <= now.into()
}

#[test]
fn only_episodes_that_ended_over_an_hour_ago_are_spared() {
    let mut triage = Triage::default();
    let mut admit =
        |firing, seq, age: Time| seqs(triage.admit(page(firing, "a", seq, NOW - age), NOW));
    assert!(admit(true, 1, 5 * HOUR).is_empty());
    assert!(admit(false, 2, 4 * HOUR).is_empty());
    assert!(admit(true, 3, 2 * HOUR).is_empty());
    assert_eq!(admit(false, 4, HOUR / 2), [3, 4]);
    assert_eq!(admit(true, 5, 0), [5]);
    // The daemon was down for a day, and the receivers still think that this one is open.
    assert_eq!(seqs(triage.admit(page(false, "a", 6, NOW), NOW + 24 * HOUR)), [6]);
    assert_eq!(triage.spared, 1);
}

#[test]
fn an_old_open_episode_pages_once_the_replay_is_over() {
    let mut triage = Triage::default();
    let old = NOW - 99 * HOUR;
    triage.admit(page(true, "a", 1, old), NOW);
    // A slow pipe is dry after every batch, while its times race ahead.
    for step in 0..5 {
        assert!(triage.progress(Some(old + step * HOUR), true, NOW + step * SECOND).is_empty());
    }
    assert!(triage.progress(Some(old + 4 * HOUR), false, NOW + 5 * SECOND).is_empty());
    assert!(triage.finish().is_empty());
    assert_eq!(seqs(triage.progress(Some(old + 4 * HOUR), true, NOW + 6 * SECOND)), [1]);
    assert!(triage.progress(Some(old + 4 * HOUR), true, NOW + 7 * SECOND).is_empty());
}

#[test]
fn a_live_log_whose_clock_is_hours_behind_still_pages() {
    let mut triage = Triage::default();
    triage.admit(page(true, "a", 1, NOW - 5 * HOUR), NOW);
    let ticks = (0..15).map(|tenth| NOW + tenth * SECOND / 10);
    let reports = ticks.flat_map(|now| [(false, now), (true, now)]);
    let pages = reports.flat_map(|(dry, now)| triage.progress(Some(now - 5 * HOUR), dry, now));
    assert_eq!(seqs(pages.collect()), [1]);
}

#[test]
fn an_input_that_never_runs_dry_still_pages() {
    let mut triage = Triage::default();
    triage.admit(page(true, "a", 1, NOW - 2 * HOUR), NOW);
    assert!(triage.progress(Some(NOW), false, NOW + 59 * SECOND).is_empty());
    assert_eq!(seqs(triage.progress(Some(NOW), false, NOW + 60 * SECOND)), [1]);
}

#[test]
fn alertmanager_is_reminded_of_the_same_alert_by_the_wall_clock() {
    let mut outbox = Outbox::new(Protocol::Alertmanager);
    outbox.push(page(true, "web-1", 7, NOW - 99 * HOUR).into(), NOW);
    let first = deliver(&mut outbox, NOW + SECOND).unwrap()[0].take();
    assert_eq!(first["labels"]["key"], "web-1");
    assert_eq!(first["startsAt"], "2027-01-15T08:00:00Z");
    assert_eq!(first["annotations"]["summary"], "web-1: p99_ms is 988 (usually 41)");
    assert_eq!(first["annotations"]["description"], "p99_ms is 988.1 (usually 41)");
    assert!(deliver(&mut outbox, NOW + 30 * SECOND).is_none());

    let reminder = deliver(&mut outbox, NOW + HOUR).unwrap()[0].take();
    assert!(!is_resolved(&reminder, NOW + HOUR));
    outbox.push(page(false, "web-1", 9, NOW).into(), NOW + HOUR);
    let last = deliver(&mut outbox, NOW + HOUR).unwrap()[0].take();
    assert!(is_resolved(&last, NOW + HOUR) && outbox.is_empty());
    for later in [reminder, last] {
        assert_eq!((&later["labels"], &later["startsAt"]), (&first["labels"], &first["startsAt"]));
    }
}

#[test]
fn a_key_that_fires_again_ends_the_alert_with_its_old_labels() {
    let firing = |seq| Alert {
        incident: Some(seq),
        severity: Some(Severity::Warning),
        ..page(true, "a", seq, NOW)
    };
    let mut outbox = Outbox::new(Protocol::Alertmanager);
    outbox.push(firing(1).into(), NOW);
    let labels = deliver(&mut outbox, NOW + SECOND).unwrap()[0]["labels"].take();
    let own = ["incident", "severity", "feature"].map(|name| &labels[format!("oddwatch_{name}")]);
    assert_eq!(own, ["1", "warning", "p99_ms"]);

    outbox.push(page(false, "a", 2, NOW).into(), NOW + 2 * SECOND);
    outbox.push(firing(3).into(), NOW + 2 * SECOND);
    let later = NOW + 3 * SECOND;
    let both = deliver(&mut outbox, later).unwrap();
    assert_eq!(both[0]["labels"], labels);
    assert_eq!(both[1]["labels"]["oddwatch_incident"], "3");
    assert!(is_resolved(&both[0], later) && !is_resolved(&both[1], later));
    assert_eq!(outbox.pending(), 0);
}

#[test]
fn alert_saved_by_an_older_release_keeps_raw_labels() {
    let mut outbox = Outbox::new(Protocol::Alertmanager);
    outbox.push(page(true, "a\tb", 1, NOW).into(), NOW);
    deliver(&mut outbox, NOW + SECOND).unwrap();
    // Under another name, the field is absent when the checkpoint is loaded.
    let mut saved = encode(&outbox);
    let offset = saved.windows(14).position(|name| name == b"label_encoding").unwrap();
    saved[offset] = b'_';
    let mut outbox: Outbox = decode(&saved, "outbox").unwrap();
    assert_eq!(deliver(&mut outbox, NOW + 60 * SECOND).unwrap()[0]["labels"]["key"], "a\tb");

    outbox.push(page(true, "a\tb", 2, NOW).into(), NOW + 61 * SECOND);
    let alerts = deliver(&mut outbox, NOW + 62 * SECOND).unwrap();
    assert_eq!([0, 1].map(|index| &alerts[index]["labels"]["key"]), ["a\tb", r"a\tb"]);
}

#[test]
fn an_alert_of_an_older_release_gains_no_labels() {
    let mut outbox = Outbox::new(Protocol::Alertmanager);
    outbox.push(page(true, "a", 1, NOW).into(), NOW);
    let labels = deliver(&mut outbox, NOW + SECOND).unwrap()[0]["labels"].take();
    assert!(!labels.as_object().unwrap().keys().any(|name| name.starts_with("oddwatch_")));
}

#[test]
fn an_episode_missed_in_an_outage_outlasts_the_group_wait() {
    let mut outbox = Outbox::new(Protocol::Alertmanager);
    outbox.push(page(true, "a", 1, NOW).into(), NOW);
    outbox.push(page(false, "a", 2, NOW + 300 * SECOND).into(), NOW + 300 * SECOND);
    let back = NOW + 600 * SECOND;
    assert!(!is_resolved(&deliver(&mut outbox, back).unwrap()[0], back));
    assert!(deliver(&mut outbox, back + 31 * SECOND).is_none());
    assert!(is_resolved(&deliver(&mut outbox, back + 35 * SECOND).unwrap()[0], back + 35 * SECOND));
}

#[test]
fn an_episode_from_a_backlog_is_dated_back() {
    let mut outbox = Outbox::new(Protocol::Alertmanager);
    outbox.push(page(true, "a", 1, NOW - 600 * SECOND).into(), NOW);
    outbox.push(page(false, "a", 2, NOW - 300 * SECOND).into(), NOW);
    assert_eq!(deliver(&mut outbox, NOW).unwrap()[0]["startsAt"], "2027-01-15T07:59:25Z");
}

#[test]
fn a_long_outage_is_bounded_and_keeps_what_is_open() {
    for protocol in [Protocol::Alertmanager, Protocol::Webhook] {
        let mut outbox = Outbox::new(protocol);
        outbox.push(page(true, "open", 0, NOW).into(), NOW);
        let mut dropped = 0;
        for seq in 1..=MOST_ENDED as u64 + 5 {
            for firing in [true, false] {
                dropped += outbox.push(page(firing, &seq.to_string(), seq, NOW).into(), NOW);
            }
        }
        assert_eq!((dropped, outbox.pending()), (5, 1 + 2 * MOST_ENDED));
        assert_eq!(outbox.shed(NOW + 2 * HOUR), MOST_ENDED as u64);
        assert!(deliver(&mut outbox, NOW + 2 * HOUR).unwrap().to_string().contains("open"));
        assert_eq!(outbox.pending(), 0);
    }
}

#[test]
fn close_values_are_shown_apart() {
    let why = vec![reason("bytes", 1_700_000_912.0, 1_700_000_041.5), reason("up", -0.0, 1.0)];
    let words = describe(&Alert { why, ..page(true, "a", 1, NOW) });
    assert_eq!(words, "bytes is 1700001000 (usually 1700000000), up is 0 (usually 1)");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// Alerts change, requests are lost on the way there or back, hours pass and the daemon restarts.
    #[test]
    fn a_receiver_ends_up_with_each_keys_true_state(
        protocol in prop::sample::select(vec![Protocol::Alertmanager, Protocol::Webhook]),
        steps in prop::collection::vec((0..9_u8, 0..3_usize), 0..80),
    ) {
        let mut outbox = Outbox::new(protocol);
        let mut truth = [false; 3];
        // Until when the receiver takes each key to be firing.
        let mut belief = BTreeMap::new();
        let mut hear = |body: String| match serde_json::from_str(&body).unwrap() {
            Value::Array(alerts) => belief.extend(alerts.iter().map(|alert| {
                let end: jiff::Timestamp = alert["endsAt"].as_str().unwrap().parse().unwrap();
                (alert["labels"]["key"].to_string(), end.as_nanosecond() as Time)
            })),
            line => {
                let end = if line["alert"] == "firing" { Time::MAX } else { 0 };
                belief.insert(line["key"].to_string(), end);
            }
        };
        let (mut now, options, mut in_flight) = (NOW, options(), None);
        let calm = [(3, 0), (4, 0)].repeat(90);
        for (seq, (action, key)) in steps.into_iter().chain(calm).enumerate() {
            now += SECOND;
            match action {
                0..3 => {
                    truth[key] ^= true;
                    outbox.push(page(truth[key], &key.to_string(), seq as u64, now).into(), now);
                }
                3 | 5 => {
                    outbox.shed(now);
                    in_flight = outbox.due(now, options.resend, LONGEST_SHOWING);
                    if let Some(request) = &in_flight {
                        hear(request.body(&options, now));
                    }
                }
                4 | 6 => in_flight.take().iter().for_each(|request| outbox.settle(request, now)),
                7 => (now, in_flight) = (now + HOUR, None),
                _ => {
                    in_flight = None;
                    outbox = decode(&encode(&outbox), "outbox").unwrap();
                }
            }
        }
        prop_assert_eq!(outbox.pending(), 0);
        for (key, firing) in truth.into_iter().enumerate() {
            prop_assert_eq!(belief.get(&format!("\"{key}\"")).is_some_and(|&end| end > now), firing);
        }
    }

    #[test]
    fn damaged_state_is_an_error_or_harmless(at in 0..400_usize, byte: u8) {
        let pager = Pager::start(options(), None).unwrap();
        pager.send(page(true, "held", 1, 0));
        pager.send(page(true, "announced", 2, Time::MAX));
        let mut saved = pager.save();
        let at = at % saved.len();
        prop_assert!(Pager::start(options(), Some(&saved[..at])).is_err());
        saved[at] = byte;
        if let Ok(pager) = Pager::start(options(), Some(&saved)) {
            prop_assert!(pager.health().open.len() <= 2);
        }
    }
}
