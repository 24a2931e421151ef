//! Reading from a real Prometheus.

use std::fmt::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

use super::failures::{now, times_written, wait_for_the_present};
use super::server::{Product, Server};
use super::{START, noise, replay, time};
use crate::service::shipped;
use crate::site::Site;
use crate::support::{Background, finish, free_address, run};

pub(super) fn node_exporter() -> (Background, String) {
    let (address, mut command) = (free_address(), Command::new("prometheus-node-exporter"));
    command.args(["--collector.disable-defaults", "--web.listen-address", &address]);
    let collectors = ["cpu", "diskstats", "filesystem", "loadavg", "meminfo", "netdev"];
    command.args(collectors.map(|name| format!("--collector.{name}")));
    // A container's root is an overlay, which is left out by default.
    command.args(["--collector.filesystem.fs-types-exclude=^(proc|sysfs)$"]);
    (Background::start(command.stderr(Stdio::null())), address)
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn ten_days_give_the_results_of_the_same_data_in_a_file() {
    const MINUTES: i64 = 10 * 24 * 60;
    let value = |metric: u64, host: u64, minute: i64| {
        let day = 20.0 * (minute as f64 / 1440.0 * std::f64::consts::TAU).sin();
        let incident = if (metric, host) == (1, 0) && (12_000..12_020).contains(&minute) {
            300.0
        } else {
            0.0
        };
        noise(2 * metric + host, minute) + day + incident
    };
    let (mut history, mut csv) = (String::new(), "time,host,load,took\n".to_owned());
    for (metric, host) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        for minute in 0..MINUTES {
            let (value, time) = (value(metric, host, minute), START + 60 * minute);
            writeln!(history, "metric_{metric}{{host=\"h{host}\"}} {value} {time}").unwrap();
        }
    }
    for (minute, host) in (0..MINUTES).flat_map(|minute| [(minute, 0), (minute, 1)]) {
        let [load, took] = [0, 1].map(|metric| value(metric, host, minute));
        writeln!(csv, "{},h{host},{load},{took}", time(minute)).unwrap();
    }
    let mut server = Server::new(&[]);
    server.backfill(&history);
    server.start();

    let flags = ["--key", "host", "--emit", "scores,alerts"];
    let queries = ["--query", "load=metric_0", "--query", "took=metric_1"];
    let mut read = replay("run", &server.url(), MINUTES, &[&flags[..], &queries].concat()).lines();
    let mut expected = run(&[&["run"], &flags[..]].concat(), csv).lines();
    // A sample quotes the line as it came.
    for line in read.iter_mut().chain(&mut expected) {
        line.as_object_mut().unwrap().remove("sample");
    }
    assert_eq!(read.iter().zip(&expected).find(|(a, b)| a != b), None);
    assert_eq!(read.len(), expected.len());
    assert!(read.iter().any(|it| it["alert"] == "firing" && it["time"] == time(12_000)));

    let wrong = replay("backtest", &server.url(), MINUTES, &["--query", "a=rate(metric_0)"]);
    assert!(
        wrong.code == Some(2) && wrong.stderr.contains("expected type range vector"),
        "{wrong:?}"
    );
}

#[test]
#[ignore = "needs prometheus and prometheus-node-exporter"]
fn a_live_run_misses_and_repeats_nothing_through_a_kill_and_a_restart() {
    let (_exporter, target) = node_exporter();
    let mut server = Server::new(&[("node", &target, "/metrics")]);
    server.start();
    server.wait_for("up == 1");
    let (site, since) = (Site::new(0), jiff::Timestamp::now());
    // The second stops for as long as Prometheus does.
    let queries = "--query free=last_over_time(node_memory_MemFree_bytes[5m]) \
                   --query scrapes=count_over_time(up[2s])";
    let flags = format!(
        "--prometheus {} {queries} --key instance --step 100ms --step-wait 2s --since {since} \
         --warmup 32 --checkpoint-every 300ms",
        server.url()
    );
    let daemon = site.start_first(&flags);
    wait_for_the_present(&site);
    drop(daemon);
    let daemon = site.start(&flags);
    wait_for_the_present(&site);
    server.stop();
    site.wait_for_message("will keep trying");
    drop(daemon);
    let daemon = site.start(&flags);
    server.start();
    wait_for_the_present(&site);
    assert_eq!(daemon.stop(), Some(0));

    let times = times_written(&site);
    assert!(times[0] - since.as_millisecond() <= 100);
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] == 100), "{times:?}");
    let until = jiff::Timestamp::from_millisecond(times[times.len() - 1]).unwrap();
    let afterwards = finish(&mut site.command(&format!("{flags} --until {until}")), b"");
    assert_eq!(site.text("out"), afterwards.stdout, "{}", afterwards.stderr);
}

#[test]
#[ignore = "needs prometheus and prometheus-node-exporter"]
fn every_query_of_node_has_data_from_a_real_exporter() {
    let (_exporter, target) = node_exporter();
    let mut server = Server::new(&[("node", &target, "/metrics")]);
    server.start();
    server.wait_for("count_over_time(node_load1[1m]) > 5");
    let since = jiff::Timestamp::from_millisecond(now() - 1000).unwrap();
    let flags =
        format!("features --query node --step 100ms --since {since} --prometheus {}", server.url());
    let record = run(&Vec::from_iter(flags.split(' ')), "").lines().pop().unwrap();
    let features = record["features"].as_object().unwrap();
    assert_eq!((record["key"].as_str(), features.len()), (Some(&*target), 10));
    assert!(features.values().all(|value| value.as_f64() >= Some(0.0)), "{record}");
    for share in ["cpu", "iowait", "memory", "disk_used"] {
        assert!(features[share].as_f64() <= Some(1.0), "{record}");
    }
}

/// Reads `--query node` by `host.name`, from a history that has that label.
fn assert_node_set_accepts_dotted_key(product: Product) {
    let mut history = String::new();
    for (metric, value) in [("MemAvailable", 25), ("MemTotal", 100)] {
        for minute in -5..5 {
            let series = match product {
                Product::Prometheus => {
                    format!(r#"{{"node_memory_{metric}_bytes","host.name"="db"}}"#)
                }
                Product::VictoriaMetrics => {
                    format!(r#"node_memory_{metric}_bytes{{host.name="db"}}"#)
                }
            };
            writeln!(history, "{series} {value} {}", START + 60 * minute).unwrap();
        }
    }
    let mut server = Server::with_scrape_interval(product, &[], "1m");
    server.start_with_history(&history);
    let flags = ["--query", "node", "--key", "host.name"];
    let records = replay("features", &server.url(), 2, &flags).lines();
    assert_eq!(records[0]["key"], "db");
    assert_eq!(records[0]["features"]["memory"], 0.75);
}

#[test]
#[ignore = "needs prometheus 3 and its promtool"]
fn node_set_accepts_dotted_key_on_prometheus_3() {
    assert_node_set_accepts_dotted_key(Product::Prometheus);
}

#[test]
#[ignore = "needs victoria-metrics"]
fn node_set_accepts_dotted_key_on_victoria_metrics() {
    assert_node_set_accepts_dotted_key(Product::VictoriaMetrics);
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn the_example_for_http_gives_rate_errors_and_latency() {
    let mut history = String::new();
    for (job, code, each) in [("cart", 200, 90), ("cart", 503, 30), ("shop", 200, 60)] {
        for (suffix, bound) in
            [("bucket", r#",le="0.2""#), ("bucket", r#",le="+Inf""#), ("count", "")]
        {
            let name = format!("http_request_duration_seconds_{suffix}");
            for minute in -9..9 {
                let (count, time) = (each * (minute + 99), START + 60 * minute);
                writeln!(history, r#"{name}{{job="{job}",code="{code}"{bound}}} {count} {time}"#)
                    .unwrap();
            }
        }
    }
    let mut server = Server::new(&[]);
    server.backfill(&history);
    server.start();
    let example = shipped("config/examples/prometheus-http.toml");
    let records =
        replay("features", &server.url(), 2, &["--config", example.to_str().unwrap()]).lines();
    let features = |record: &Value| {
        ["requests", "errors", "latency"]
            .map(|it| (1e3 * record["features"][it].as_f64().unwrap()).round())
    };
    assert_eq!(
        [&records[0], &records[1]].map(features),
        [[2000.0, 250.0, 190.0], [1000.0, 0.0, 190.0]]
    );
}
