//! `/metrics/keys`, and what is built on it.

use std::collections::BTreeSet;
use std::fmt::Write;

use regex::Regex;
use serde_json::{Value, json};

use super::server::Server;
use super::{START, noise};
use crate::receivers::{Daemon, Receiver, Site};
use crate::service::shipped_text;
use crate::support::wait_until;

/// The value of the series that is written as `name`.
fn value(daemon: &Daemon, name: &str) -> Option<f64> {
    let page = daemon.get("/metrics/keys");
    page.lines()
        .find_map(|line| line.strip_prefix("oddwatch_")?.strip_prefix(name)?.trim().parse().ok())
}

/// Writes `minutes` of each host, in the last few of which the last host is slow.
fn write_hosts(site: &Site, hosts: &[&str], minutes: i64, took: impl Fn(i64) -> f64) {
    let mut log = String::new();
    for (minute, (number, host)) in
        (0..minutes).flat_map(|it| hosts.iter().enumerate().map(move |host| (it, host)))
    {
        let is_slow = number > 0 && number == hosts.len() - 1 && minute >= minutes - 5;
        let took = if is_slow { 900.0 } else { took(minute) + noise(number as u64, minute) };
        writeln!(log, "{}", json!({"time": START + 60 * minute, "host": host, "took": took}))
            .unwrap();
    }
    site.write("app.log", &log);
}

#[test]
fn each_key_has_its_score_and_its_usual_range_also_after_a_restart() {
    let site = Site::new();
    write_hosts(&site, &["a", "b", "c"], 400, |_| 0.0);
    for _ in 0..2 {
        let daemon = site.follow(&["--export-keys", "2"]);
        let value = |name: &str| value(&daemon, name);
        wait_until("all is exported", || {
            daemon.status()["unread_bytes"] == 0
                && value(r#"feature_value{key="a",feature="took"}"#) == Some(noise(0, 399))
                && value(r#"firing{key="c"}"#) == Some(1.0)
        });
        assert!(value(r#"score{key="c"}"#) > Some(7.0));
        assert!(value(r#"score{key="a"}"#).unwrap() < 7.0);
        for (side, expected) in [("low", 48.0), ("high", 52.0)] {
            let bound = value(&format!(r#"feature_usual_{side}{{key="c",feature="took"}}"#));
            assert!((bound.unwrap() - expected).abs() < 0.5, "{bound:?}");
        }
        assert_eq!((value(r#"firing{key="b"}"#), value("keys_not_exported")), (None, Some(1.0)));
        assert_eq!(site.read("messages").matches("more keys than --export-keys 2").count(), 1);
        assert!(!daemon.get("/metrics").contains("key="));
        daemon.stop();
    }
}

#[test]
fn the_usual_range_follows_the_time_of_day() {
    let (site, minutes) = (Site::new(), 5 * 1440 + 360);
    let day = |minute: i64| 30.0 * (minute as f64 / 1440.0 * std::f64::consts::TAU).sin();
    write_hosts(&site, &["a"], minutes, day);
    let daemon = site.follow(&[]);
    let of = |name: &str| value(&daemon, &format!(r#"feature_{name}{{key="a",feature="took"}}"#));
    wait_until("all is exported", || of("value") == Some(day(minutes - 1) + noise(0, minutes - 1)));
    let (low, high) = (of("usual_low").unwrap(), of("usual_high").unwrap());
    assert!((70.0..80.0).contains(&low) && (80.0..90.0).contains(&high), "{low} to {high}");
}

#[test]
#[ignore = "needs prometheus"]
fn prometheus_scrapes_hostile_keys_and_evaluates_the_dashboard_and_the_rules() {
    let hosts = ["a\"} 1\nforged{b=\"", "back\\slash\\", "\r\t\u{0}\u{202e}é", "# EOF", "slow"];
    let (site, webhook) = (Site::new(), Receiver::start());
    write_hosts(&site, &hosts, 400, |_| 0.0);
    let daemon = site.follow(&["--webhook", &webhook.url()]);
    let address = &*daemon.address;
    let mut server =
        Server::new(&[("oddwatch", address, "/metrics"), ("keys", address, "/metrics/keys")]);
    server.start();
    server.wait_for("oddwatch_firing == 1");
    server.wait_for("count_over_time(oddwatch_checkpoint_age_seconds[1m]) > 2");
    let keys = server.query("oddwatch_score");
    let keys: BTreeSet<_> = keys.iter().map(|it| it["metric"]["key"].as_str().unwrap()).collect();
    assert_eq!(keys, hosts.into());

    let dashboard: Value =
        serde_json::from_str(&shipped_text("config/grafana-dashboard.json")).unwrap();
    let variables = [
        ("instance", ".*"),
        ("key", "slow"),
        ("feature", "took"),
        ("__rate_interval", "1m"),
        ("__range", "1h"),
    ];
    let fill = |query: &Value| {
        let text = query.as_str().unwrap().to_owned();
        variables.iter().fold(text, |text, (name, value)| text.replace(&format!("${name}"), value))
    };
    let panels = dashboard["panels"].as_array().unwrap();
    for target in panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()) {
        assert!(!server.query(&fill(&target["expr"])).is_empty(), "{target}");
    }
    let label_values = Regex::new(r"^label_values\((.*), (\w+)\)$").unwrap();
    for variable in &dashboard["templating"]["list"].as_array().unwrap()[1..] {
        let query = fill(&variable["query"]);
        let (_, [series, label]) = label_values.captures(&query).unwrap().extract();
        assert!(server.query(series)[0]["metric"][label].is_string(), "{query}");
    }

    // On its own line, or folded over those below it.
    let expression = Regex::new(r"expr: >?(.*(?:\n {10}.*)*)").unwrap();
    let fired = |file| {
        let rules = shipped_text(file);
        Vec::from_iter(expression.captures_iter(&rules).map(|it| server.query(&it[1]).len()))
    };
    assert!(fired("config/prometheus-rules.yml").len() > 5);
    assert_eq!(fired("docs/guide/prometheus.md"), [1, 1]);
}
