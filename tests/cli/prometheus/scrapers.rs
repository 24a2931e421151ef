//! A server that several scrapers write to, as Mimir and Thanos are.

use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use serde_json::{Value, json};

use super::failures::{health, now, wait_for_the_present};
use super::mock::{Mock, success};
use super::server::{Product, Server};
use super::{START, noise, replay, time};
use crate::site::Site;
use crate::support::{free_address, wait_until};

const MINUTES: i64 = 2400;
/// The scraper of `a1`, `a2` and `a3` is down. `a3` dies meanwhile.
const SCRAPER_OUTAGE: Range<i64> = 2000..2100;
/// The scraper of `b1` finds it dead.
const HOST_OUTAGE: Range<i64> = 2030..2080;
/// `b2` and `b3` die together with the agents that scrape them.
const AGENT_OUTAGE: Range<i64> = 2300..2350;

/// Every target is scraped once a minute, at its own offset. Only the metric has the label `host`.
fn build_history(has_cluster_label: bool) -> String {
    let mut up_lines = String::new();
    let mut load_lines = String::new();
    for (index, host) in ["a1", "a2", "a3", "b1", "b2", "b3"].into_iter().enumerate() {
        let cluster = if has_cluster_label { &host[..1] } else { "all" };
        let labels = format!(r#"job="node",cluster="{cluster}",instance="{host}""#);
        for minute in 0..MINUTES + 5 {
            let is_unscraped = host.starts_with('a') && SCRAPER_OUTAGE.contains(&minute)
                || ["b2", "b3"].contains(&host) && AGENT_OUTAGE.contains(&minute);
            if is_unscraped {
                continue;
            }
            let is_dead = host == "b1" && HOST_OUTAGE.contains(&minute)
                || host == "a3" && minute >= SCRAPER_OUTAGE.end;
            let seconds = START + 60 * minute + (1 + 23 * index as i64) % 60;
            writeln!(up_lines, "up{{{labels}}} {} {seconds}", u8::from(!is_dead)).unwrap();
            if !is_dead {
                let load = noise(index as u64, minute);
                writeln!(load_lines, r#"load{{{labels},host="{host}"}} {load} {seconds}"#).unwrap();
            }
        }
    }
    up_lines + &load_lines
}

/// The key and the time of each alert about silence.
fn list_silences(lines: &[Value]) -> Vec<(String, String)> {
    let is_silence =
        |line: &&Value| line["alert"] == "firing" && line["why"][0]["feature"] == "series";
    let get_text = |value: &Value| value.as_str().unwrap().to_owned();
    let silences = lines.iter().filter(is_silence);
    let mut silences =
        Vec::from_iter(silences.map(|line| (get_text(&line["key"]), get_text(&line["time"]))));
    silences.sort();
    silences
}

fn assert_only_dead_hosts_page(product: Product) {
    for has_cluster_label in [true, false] {
        let mut server = Server::with_scrape_interval(product, &[], "1m");
        server.start_with_history(&build_history(has_cluster_label));
        for (key, query, step) in [
            ("instance", "a=load", "1m"),
            ("instance", "a=load", "15s"),
            ("instance", "a=load", "5m"),
            ("instance", "a=last_over_time(load[20m])", "1m"),
            ("host", "a=load", "1m"),
        ] {
            let flags = ["--key", key, "--query", query, "--step", step, "--emit", "alerts"];
            let outcome = replay("run", &server.url(), MINUTES, &flags);
            let silences = list_silences(&outcome.lines());
            let context = format!("{flags:?}, label {has_cluster_label}: {silences:?}");
            let expected = [
                ("a3", SCRAPER_OUTAGE.end),
                ("b1", HOST_OUTAGE.start),
                ("b2", AGENT_OUTAGE.start),
                ("b3", AGENT_OUTAGE.start),
            ];
            assert_eq!(silences.len(), expected.len(), "{context}");
            for ((key, fired), (expected_key, minute)) in silences.iter().zip(expected) {
                let is_timely = (time(minute)..time(minute + 35)).contains(fired);
                assert!(key == expected_key && is_timely, "{context}");
            }
            assert!(outcome.stderr.contains("a scraper or store is down"), "{outcome:?}");

            // A restart during the outage changes nothing.
            let site = Site::new(0);
            let state = site.path("state").display().to_string();
            let flags = [&flags[..], &["--state", &state]].concat();
            let parts = [SCRAPER_OUTAGE.start + 25, MINUTES]
                .map(|minutes| replay("run", &server.url(), minutes, &flags).stdout);
            assert_eq!(parts.concat(), outcome.stdout, "{context}");
        }
    }
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn scraper_outage_is_not_silence_on_prometheus() {
    assert_only_dead_hosts_page(Product::Prometheus);
}

#[test]
#[ignore = "needs victoria-metrics"]
fn scraper_outage_is_not_silence_on_victoria_metrics() {
    assert_only_dead_hosts_page(Product::VictoriaMetrics);
}

#[test]
fn without_up_only_the_host_that_does_not_return_pages() {
    let mock = Mock::start(|asked| {
        success((0..5).map(|host| {
            let has_data = move |minute| minute < 400 || minute >= 600 && host != 3;
            let labels = json!({"host": host.to_string()});
            asked.series(labels, |minute| has_data(minute).then(|| noise(host, minute)))
        }))
    });
    let flags = ["--key", "host", "--query", "a=one", "--emit", "alerts"];
    let silences = list_silences(&replay("run", &mock.url, 700, &flags).lines());
    assert_eq!(silences, [("3".to_owned(), time(607))]);
}

#[test]
fn daemon_is_unhealthy_while_all_series_are_missing() {
    let outage = Arc::new([AtomicI64::new(i64::MAX), AtomicI64::new(i64::MAX)]);
    let server_outage = Arc::clone(&outage);
    let mock = Mock::start(move |asked| {
        let outage_ms = server_outage[0].load(SeqCst)..server_outage[1].load(SeqCst);
        success((0..3).map(|host| {
            let get_value = |time| (!outage_ms.contains(&time)).then(|| noise(host, time));
            asked.series_by_time(json!({"host": host.to_string()}), get_value)
        }))
    });
    let site = Site::new(0);
    let address = free_address();
    let flags = "--query a=one --key host --step 50ms --since 20s";
    let _daemon = site.start(&format!("--prometheus {} {flags} --listen {address}", mock.url));
    wait_for_the_present(&site);
    outage[0].store(now(), SeqCst);
    wait_until("it is unhealthy", || health(&address).contains("keys without series: 3"));
    outage[1].store(now() + 1000, SeqCst);
    wait_until("it is healthy", || health(&address).ends_with("ok\n"));
    wait_for_the_present(&site);
    assert!(!site.text("out").contains("no data"), "{}", site.text("out"));
}

#[test]
fn dead_host_pages_after_the_server_has_stopped_storing_up() {
    let mock = Mock::scraping(|asked| {
        if asked.is_about_scrapes() {
            return success([asked.series(json!({}), |minute| (minute < 100).then_some(2.0))]);
        }
        success([(0, 700), (1, 400)].map(|(host, end_minute)| {
            let labels = json!({"host": host.to_string()});
            asked.series(labels, |minute| (minute < end_minute).then(|| noise(host, minute)))
        }))
    });
    let flags = ["--key", "host", "--query", "a=one", "--emit", "alerts"];
    let silences = list_silences(&replay("run", &mock.url, 700, &flags).lines());
    assert_eq!(silences, [("1".to_owned(), time(403))]);
}
