//! Live keys stay watched when keys come and go, or outnumber the limits.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::io::Write as _;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Background, Noise, oddwatch, run_with_flags};
use crate::synthetic_logs::{DAY, HOUR, START, minute_of};
use crate::synthetic_metrics::fleet;

fn select_alerts(lines: &[Value]) -> Vec<&Value> {
    lines.iter().filter(|line| line["alert"].is_string()).collect()
}

fn format_pod_name(generation: i64, replica: i64) -> String {
    format!("shop-7d9f{generation:04}c-x{replica:03}k")
}

/// A log of `replica_count` pods, all of which are replaced every `lifetime` minutes. The last
/// generation runs for 300 minutes, and its first pod logs a fatal line near the end.
fn generate_rollouts(replica_count: i64, lifetime: i64, rollout_count: i64) -> String {
    let end = lifetime * rollout_count + 300;
    let mut log = String::new();
    for minute in 0..end {
        let generation = (minute / lifetime).min(rollout_count);
        for replica in 0..replica_count {
            let (time, pod) = (START + 60 * minute, format_pod_name(generation, replica));
            writeln!(log, "time={time} pod={pod} level=info msg=\"request served\"").unwrap();
            if minute == end - 20 && replica == 0 {
                writeln!(log, "time={time} pod={pod} level=fatal msg=\"database unreachable\"")
                    .unwrap();
            }
        }
    }
    log
}

#[test]
fn replaced_pods_free_their_slots_and_the_fatal_line_pages() {
    for (replica_count, lifetime, limit) in
        [(6, 400, "--max-keys 30"), (6, 400, "--max-keys 12"), (20, 70, "--max-memory 64MiB")]
    {
        let rollout_count = 9;
        let log = generate_rollouts(replica_count, lifetime, rollout_count);
        let flags = format!("run --key pod --bucket 1m --emit scores,alerts {limit}");
        let finished = run_with_flags(&flags, &log);
        let lines = finished.lines();
        let firing = select_alerts(&lines).into_iter().filter(|alert| alert["alert"] == "firing");
        let firing: Vec<_> = firing.map(|alert| alert["key"].clone()).collect();
        assert_eq!(firing, [format_pod_name(rollout_count, 0)], "{limit}");
        assert!(!finished.stderr.contains("no score"), "{limit}: {}", finished.stderr);

        let first_pod = format_pod_name(0, 0);
        let last_line = lines.iter().rfind(|line| line["key"] == first_pod).unwrap();
        assert!(minute_of(last_line) <= lifetime + HOUR, "{limit}: {last_line}");
    }
}

#[test]
fn new_pods_are_admitted_after_every_admitted_pod_has_stopped() {
    let log = generate_rollouts(6, 400, 1);
    let lines =
        run_with_flags("run --key pod --bucket 1m --max-keys 6 --emit alerts", &log).lines();
    let fatal =
        lines.iter().find(|alert| alert["summary"].to_string().contains("database unreachable"));
    assert_eq!(fatal.map(|alert| &alert["key"]), Some(&json!(format_pod_name(1, 0))), "{lines:?}");
}

#[test]
fn replaced_hosts_free_their_slots_without_buckets() {
    let input = fleet((3, 3, 1), |minute, host, reading| {
        reading.host = Some(format!("web-{}", host as i64 + 3 * (minute / DAY)));
    });
    let lines = run_with_flags("run --key host --max-keys 4", &input).lines();
    let late_lines = lines.iter().filter(|line| minute_of(line) % DAY > 4 * HOUR);
    assert_eq!(late_lines.filter(|line| line["score"].is_null()).count(), 0);
}

#[test]
fn silence_of_a_retired_host_resolves_at_evict_after() {
    // Seven days of one-minute buckets are more than the intake fills with empty ones.
    for (bucket_minutes, evict_after) in [(1, 7 * DAY), (10, 2 * DAY)] {
        let input = fleet((2, 10, bucket_minutes as usize), |minute, host, reading| {
            reading.host.take_if(|_| host == 1 && minute >= 2 * DAY);
        });
        let flags = format!(
            "run --key host --features count --bucket {bucket_minutes}m --evict-after {evict_after}m --emit scores,alerts"
        );
        let lines = run_with_flags(&flags, &input).lines();
        let [firing, resolved] = select_alerts(&lines)[..] else {
            panic!("{:?}", select_alerts(&lines))
        };
        assert_eq!(
            [&firing["key"], &resolved["key"], &resolved["cause"]],
            ["web-1", "web-1", "evicted"]
        );
        assert_eq!(minute_of(resolved), 2 * DAY + evict_after);
        let last_line = lines.iter().rfind(|line| line["key"] == "web-1").unwrap();
        assert_eq!(last_line, resolved);
    }
}

#[test]
fn alert_of_a_retired_host_resolves_on_time_in_a_slow_input() {
    let input = fleet((2, 12, 10), |minute, host, reading| match (host, minute - 3 * DAY) {
        (1, -60..0) => reading.took *= 9.0,
        (1, 0..) => reading.host = None,
        _ => {}
    });
    let lines = run_with_flags("run --key host --emit alerts", &input).lines();
    let resolved = lines.iter().find(|line| line["cause"] == "evicted").unwrap();
    assert!((10 * DAY..10 * DAY + 12 * HOUR).contains(&minute_of(resolved)), "{resolved}");
}

#[test]
fn first_keys_stay_scored_among_many_more_than_the_limit() {
    const HOST_COUNT: i64 = 360;
    const ROUND_COUNT: i64 = 70;
    let mut noise = Noise(1);
    let mut input = "time,host,sent\n".to_owned();
    for index in 0..HOST_COUNT * ROUND_COUNT {
        let sent = 100 * index + noise.below(100) as i64;
        writeln!(input, "{},h{:03},{sent}", START + 15 * index, index % HOST_COUNT).unwrap();
    }
    let expected: BTreeSet<_> = (0..20).map(|host| format!("h{host:03}")).collect();
    // Each host has a line every 90 buckets.
    for flags in ["", "--counters sent", "--bucket 1m"] {
        let lines =
            run_with_flags(&format!("run --key host --max-keys 20 {flags}"), &input).lines();
        let scored =
            lines.iter().filter(|line| line["score"].is_f64() && line["missing"].is_null());
        let keys: BTreeSet<_> =
            scored.map(|line| line["key"].as_str().unwrap().to_owned()).collect();
        assert_eq!(keys, expected, "{flags}");
    }
}

#[test]
fn hosts_that_log_in_turns_do_not_evict_each_other_as_replaced() {
    let mut log = String::new();
    for minute in 0..2 * DAY {
        writeln!(log, "time={} host=batch-{} msg=working", START + 60 * minute, minute / 10 % 12)
            .unwrap();
    }
    let lines = run_with_flags("run --key host --bucket 1m", &log).lines();
    let second_day: Vec<_> = lines.iter().filter(|line| minute_of(line) >= DAY).collect();
    assert_eq!(second_day.len() as i64, 12 * DAY);
    assert!(second_day.iter().all(|line| line["score"].is_f64()));
}

#[test]
fn eviction_does_not_depend_on_restarts() {
    let mut noise = Noise(2);
    let format_line = |index: usize| {
        let host = match noise.below(4) {
            0 => format!("once-{index}"),
            replica => format!("host-{}-{replica}", index / 2000),
        };
        format!(
            "{}\n",
            json!({ "time": START + 10 * index as i64, "host": host, "load": noise.normal() })
        )
    };
    let lines: Vec<_> = (0..8000).map(format_line).collect();
    let flags = "run --key host --max-keys 8 --emit scores,alerts";
    let expected = run_with_flags(flags, &lines.concat());
    assert!(
        expected.lines().iter().any(|line| line["key"] == "host-3-1" && line["score"].is_f64())
    );

    let directory = tempfile::tempdir().unwrap();
    let flags = format!("{flags} --state {}", directory.path().display());
    let parts = lines.chunks(777).map(|part| run_with_flags(&flags, &part.concat()).stdout);
    assert!(parts.collect::<String>() == expected.stdout);
}

#[test]
fn lowering_max_memory_evicts_saved_keys() {
    let directory = tempfile::tempdir().unwrap();
    let input = fleet((40, 1, 10), |_, _, _| {});
    let flags = format!("run --key host --state {} --max-memory", directory.path().display());
    run_with_flags(&format!("{flags} 1GiB"), &input).lines();
    let lowered = run_with_flags(&format!("{flags} 32MiB"), &input);
    let lines = lowered.lines();
    let scored_count =
        lines[lines.len() - 40..].iter().filter(|line| line["score"].is_f64()).count();
    assert!((1..20).contains(&scored_count), "{scored_count}");
    let warning = format!("so {} keys are evicted", 40 - scored_count);
    assert!(lowered.stderr.contains(&warning), "{}", lowered.stderr);
}

/// The peak resident bytes of a daemon that has read `log`.
fn measure_peak_memory(flags: &str, log: &str) -> u64 {
    let mut command = oddwatch();
    command.args(flags.split_whitespace()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut daemon = Background::start(command.stdin(Stdio::piped()));
    daemon.0.stdin.as_mut().unwrap().write_all(log.as_bytes()).unwrap();
    daemon.read_peak_memory()
}

#[test]
fn open_buckets_stay_within_max_memory() {
    let padding = "x".repeat(900);
    // Many keys with small buckets, and few keys with many large ones.
    for (key_count, minutes, lines_per_bucket, wait) in [(3000, 2, 12, "1m"), (40, 40, 40, "1h")] {
        let mut log = String::new();
        for index in 0..minutes * lines_per_bucket * key_count {
            let time = START + 60 * (index / (lines_per_bucket * key_count));
            let route = char::from(b'a' + (index / key_count % lines_per_bucket % 26) as u8);
            let host = index % key_count;
            let line = json!({ "time": time, "host": host, "msg": "served", "path": format!("/{route}"), "id": padding });
            writeln!(log, "{line}").unwrap();
        }
        let flags = format!("run --key host --bucket 1m --bucket-wait {wait} --max-memory");
        let limit = 56 << 20;
        let [limited, unlimited] = [limit, 1 << 40]
            .map(|bytes: u64| measure_peak_memory(&format!("{flags} {bytes}"), &log));
        assert!(limited < limit && limit < unlimited, "{key_count} keys: {limited}, {unlimited}");
    }
}

#[test]
fn retired_hosts_do_not_raise_the_threshold_of_a_budget() {
    let incident_start = 5 * DAY + 12 * HOUR;
    let input = fleet((3, 7, 5), |minute, host, reading| match host {
        0 if (incident_start..incident_start + 30).contains(&minute) => reading.took *= 9.0,
        1 | 2 if minute >= DAY + 3 * HOUR * host as i64 => reading.host = None,
        _ => {}
    });
    for (budget, max_incidents) in [("10/week", 10), ("1/week", 3)] {
        let flags = format!("backtest - --key host --bucket 5m --json --budget {budget}");
        let backtest = run_with_flags(&flags, &input).lines().remove(0);
        assert!(backtest["threshold"].as_f64() <= Some(7.0), "{budget}: {}", backtest["threshold"]);
        assert!(backtest["incidents"].as_array().unwrap().len() <= max_incidents, "{budget}");
        let mut alerts = backtest["alerts"].as_array().unwrap().iter();
        assert!(alerts.any(
            |alert| alert["key"] == "web-0" && (minute_of(alert) - incident_start).abs() <= 30
        ));
    }
    let summary =
        run_with_flags("backtest - --key host --bucket 5m --budget 1/week", &input).stdout;
    assert!(summary.contains("apart from 2 silences"), "{summary}");
}
