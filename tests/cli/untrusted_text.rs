//! Keys, field names and samples from the input, as receivers get them.

use serde_json::{Value, json};

use crate::hosts::{Hosts, assert_has};
use crate::on_call::start_alertmanager;
use crate::receivers::{Receiver, Site, exchange};
use crate::support::{Noise, finish, free_address, oddwatch, wait_until};

const UNSAFE: &str = "\u{1b}\r\u{7f}\u{9b}\u{61c}\u{200f}\u{202e}\u{2066}\u{2028}";
const ESCAPED: &str = r"\u{1b}\r\u{7f}\u{9b}\u{61c}\u{200f}\u{202e}\u{2066}\u{2028}";

#[track_caller]
fn assert_no_unsafe_character(value: &Value) {
    match value {
        Value::String(text) => {
            assert!(!text.contains(|character| UNSAFE.contains(character)), "{text:?}")
        }
        Value::Array(items) => items.iter().for_each(assert_no_unsafe_character),
        Value::Object(members) => members.values().for_each(assert_no_unsafe_character),
        _ => {}
    }
}

#[test]
fn receivers_get_control_and_bidi_characters_escaped() {
    let site = Site::new();
    let key = format!("web{UNSAFE}");
    let mut noise = Noise(1);
    for index in 0..410 {
        let took = if index < 400 { 40.0 } else { 900.0 } + noise.normal();
        let record = json!({"host": key, format!("took{UNSAFE}x"): took, "load": noise.normal()});
        site.append_text(&format!("{record}\n"));
    }
    let alertmanager = Receiver::start();
    let slack = Receiver::start();
    let daemon = site.follow(&[
        &format!("--alertmanager={}", alertmanager.url()),
        &format!("--webhook={}", slack.url()),
        "--webhook-format=slack",
    ]);

    let alert = alertmanager.wait_for(1)[0][0].take();
    assert_no_unsafe_character(&alert);
    assert_eq!(alert["labels"]["key"], format!("web{ESCAPED}"));
    assert_eq!(alert["labels"]["oddwatch_feature"], format!("took{ESCAPED}x"));
    let get_annotation = |name: &str| alert["annotations"][name].as_str().unwrap();
    assert_has(get_annotation("summary"), &[&format!("web{ESCAPED}: took{ESCAPED}x is")]);
    assert_has(get_annotation("description"), &[&format!("took{ESCAPED}x is")]);
    assert_has(get_annotation("sample"), &[r"\u{202e}"]);

    let message = slack.wait_for(1).remove(0);
    assert_no_unsafe_character(&message);
    assert_has(message["text"].as_str().unwrap(), &[&format!("web{ESCAPED}")]);

    let status = finish(oddwatch().args(["status", "--listen", &daemon.address]), b"").stdout;
    assert_has(&status, &[&format!("web{ESCAPED}")]);
    assert_no_unsafe_character(&status.into());
}

#[test]
#[ignore = "needs prometheus-alertmanager"]
fn pagerduty_details_are_never_parsed_as_yaml() {
    let cases = [
        ("web-1", "retry #3 failed"),
        ("web-2", "load: .nan"),
        (".nan", "key: '{{ .Receiver }} {{'"),
        ("[a]", "- *anchor\n---\n? x"),
        ("42", "null"),
    ];
    let hosts = Hosts::new(&[]);
    let slack = Receiver::start();
    let pagerduty = Receiver::start();
    let address = free_address();
    let _alertmanager = start_alertmanager(&hosts, &address, [&slack, &pagerduty]);
    let post_alerts = |end: jiff::Timestamp| {
        let alerts = cases.map(|(key, sample)| {
            json!({
                "labels": {
                    "alertname": "OddwatchAnomaly", "key": key, "oddwatch_incident": key,
                    "oddwatch_severity": "critical",
                },
                "annotations": {"summary": format!("{key}: took is 900"), "sample": sample},
                "endsAt": end.to_string(),
            })
        });
        let body = json!(alerts).to_string();
        let head = "POST /api/v2/alerts HTTP/1.0\r\nContent-Type: application/json";
        let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        assert_has(&exchange(&address, request.as_bytes()).unwrap(), &[" 200 "]);
    };
    let wait_for_detail = |name: &str, expected: &str| {
        wait_until(&format!("`{name}` contains {expected:?}"), || {
            let events = pagerduty.accepted();
            let details = events.iter().map(|event| &event["payload"]["custom_details"][name]);
            details.filter_map(Value::as_str).any(|text| text.contains(expected))
        });
    };

    post_alerts(jiff::Timestamp::now() + jiff::SignedDuration::from_hours(1));
    for (key, sample) in cases {
        wait_for_detail("firing", &format!(" {key}: took is 900\n{sample}\n"));
    }
    post_alerts(jiff::Timestamp::now());
    for (key, _) in cases {
        wait_for_detail("resolved", &format!(" {key}\n"));
    }
}
