//! A Thanos, or a cluster of VictoriaMetrics, with a store that is down.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use serde_json::{Value, json};

use super::failures::{health, times_written, wait_for_the_present};
use super::mock::{Asked, Mock, matrix, refusal, reply, success};
use super::{noise, replay, time};
use crate::site::Site;
use crate::support::{free_address, wait_until};

const STORE_ERROR: &str = "proxy Series(): rpc error: code = Unavailable";

fn build_hosts(asked: &Asked, host_count: u64) -> Vec<Value> {
    let build_host = |host: u64| {
        asked.series_by_time(json!({"host": host.to_string()}), |time| Some(noise(host, time)))
    };
    (0..host_count).map(build_host).collect()
}

fn build_healthy_reply(asked: &Asked) -> Vec<u8> {
    success(if asked.is_about_scrapes() { Vec::new() } else { build_hosts(asked, 4) })
}

fn build_reply_with(series: Vec<Value>, field: &str, value: Value) -> Vec<u8> {
    let mut body = matrix(series);
    body[field] = value;
    reply("200 OK", body)
}

#[test]
fn start_waits_for_a_failing_server() {
    // Without a checkpoint too, where the server fails every query.
    for (status, has_checkpoint, fails_probes) in [
        ("422 Unprocessable Entity", false, true),
        ("422 Unprocessable Entity", true, true),
        ("422 Unprocessable Entity", true, false),
        ("400 Bad Request", true, true),
    ] {
        let is_down = Arc::new(AtomicBool::new(false));
        let is_server_down = Arc::clone(&is_down);
        let mock = Mock::scraping(move |asked| {
            if is_server_down.load(SeqCst) && (fails_probes || !asked.is_about_scrapes()) {
                return refusal(status, STORE_ERROR);
            }
            build_healthy_reply(asked)
        });
        let site = Site::new(0);
        let address = free_address();
        let flags = format!(
            "--prometheus {} --query a=one --key host --step 50ms --since 5s --listen {address}",
            mock.url
        );
        if has_checkpoint {
            let daemon = site.start(&flags);
            wait_for_the_present(&site);
            assert_eq!(daemon.stop(), Some(0));
        }
        is_down.store(true, SeqCst);
        let daemon = site.start(&flags);
        wait_until("it is unhealthy", || health(&address).contains(STORE_ERROR));
        is_down.store(false, SeqCst);
        wait_for_the_present(&site);
        assert_eq!(daemon.stop(), Some(0));
        let mut times = times_written(&site);
        times.dedup();
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] == 50));
    }
}

#[test]
fn invalid_new_query_stops_a_start_with_a_checkpoint() {
    let mock = Mock::start(|asked| match &*asked.query {
        "one" => build_healthy_reply(asked),
        _ => refusal("422 Unprocessable Entity", "unexpected token"),
    });
    let site = Site::new(0);
    let flags = format!("--prometheus {} --key host --step 50ms --since 5s", mock.url);
    let daemon = site.start(&format!("{flags} --query a=one"));
    wait_for_the_present(&site);
    assert_eq!(daemon.stop(), Some(0));
    assert_eq!(site.start(&format!("{flags} --query a=rate(")).exit_code(), Some(2));
    assert!(site.text("err").contains("the query `a`: unexpected token"));
}

#[test]
fn transient_store_failures_do_not_change_the_output() {
    let flags = ["--key", "host", "--query", "a=one", "--emit", "scores,alerts"];
    let expected = replay("run", &Mock::scraping(build_healthy_reply).url, 900, &flags).stdout;
    let request_count = AtomicUsize::new(0);
    let mock = Mock::scraping(move |asked| {
        let half = if asked.is_about_scrapes() { Vec::new() } else { build_hosts(asked, 2) };
        match request_count.fetch_add(1, SeqCst) {
            8..12 => refusal("422 Unprocessable Entity", STORE_ERROR),
            20..23 => build_reply_with(half, "warnings", json!([STORE_ERROR])),
            27..30 => build_reply_with(half, "isPartial", json!(true)),
            _ => build_healthy_reply(asked),
        }
    });
    let outcome = replay("run", &mock.url, 900, &flags);
    assert!(outcome.code == Some(0) && outcome.stdout == expected, "{}", outcome.stderr);
    for message in ["HTTP 422", "partial reply", "isPartial"] {
        assert!(outcome.stderr.contains(message), "{message}: {}", outcome.stderr);
    }
}

#[test]
fn engine_annotations_are_logged_once_without_a_retry() {
    const ANNOTATION: &str = "PromQL info: metric might not be a counter";
    let mock = Mock::start(|asked| {
        let get_value = |minute| (minute < 400).then(|| noise(9, minute));
        let mut series = build_hosts(asked, 2);
        series.push(asked.series(json!({"host": "dead"}), get_value));
        build_reply_with(series, "warnings", json!([ANNOTATION, "2 more info annotations omitted"]))
    });
    let flags = ["--key", "host", "--query", "a=one", "--emit", "alerts"];
    let outcome = replay("run", &mock.url, 500, &flags);
    assert_eq!(outcome.lines()[0]["time"], time(403));
    assert_eq!(outcome.stderr.matches(ANNOTATION).count(), 1, "{}", outcome.stderr);
    assert!(!outcome.stderr.contains("partial"), "{}", outcome.stderr);
}

#[test]
fn permanent_partial_replies_are_read_without_silences() {
    let mock = Mock::start(|asked| {
        let series = (0..4).map(|host| {
            let get_value = |minute| (host < 2 || minute < 400).then(|| noise(host, minute));
            asked.series(json!({"host": host.to_string()}), get_value)
        });
        build_reply_with(series.collect(), "warnings", json!([STORE_ERROR]))
    });
    let flags = ["--key", "host", "--query", "a=one", "--prometheus-timeout", "2s"];
    let outcome =
        replay("run", &mock.url, 700, &[&flags[..], &["--emit", "scores,alerts"]].concat());
    assert_eq!(outcome.lines().len(), 4 * 400 + 2 * 300);
    assert!(outcome.stderr.contains("a scraper or store is down"), "{}", outcome.stderr);
}
