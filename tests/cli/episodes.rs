//! Alert lines, per-feature rules and keys.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::support::{Noise, csv, run};

fn alerts(lines: &[Value]) -> Value {
    let alerts = lines.iter().filter(|line| line.get("alert").is_some());
    alerts.map(|line| json!([line["alert"], line["seq"]])).collect()
}

/// Noise in which `f1` is `shift` higher in records 501 to 510.
fn incident(shift: f64) -> String {
    let mut rows = Noise(1).rows(600, 2);
    rows[500..510].iter_mut().for_each(|row| row[0] += shift);
    csv(&rows)
}

/// A line for each of `hosts` in turn, with noise around a level of the host's own.
fn rounds(noise: &mut Noise, count: usize, hosts: &[&str]) -> String {
    let mut lines = String::new();
    for host in hosts.iter().cycle().take(count * hosts.len()) {
        let load = 100.0 * host.len() as f64 + noise.normal();
        writeln!(lines, "{}", json!({ "host": host, "load": load })).unwrap();
    }
    lines
}

#[test]
fn an_incident_fires_once_with_its_reasons_and_resolves_once() {
    let input = incident(100.0);
    let lines = run(&["run", "--emit", "scores,alerts"], &input).lines();
    assert_eq!(alerts(&lines), json!([["firing", 501], ["resolved", 520]]));
    let firing = &lines[501];
    assert_eq!([&firing["score"], &firing["why"]], [&lines[500]["score"], &lines[500]["why"]]);
    assert_eq!(firing["sample"], input.lines().nth(501).unwrap());

    let tuned = run(&["run", "--emit", "alerts", "--fire", "5/5", "--resolve-after", "3"], &input);
    assert_eq!(alerts(&tuned.lines()), json!([["firing", 505], ["resolved", 513]]));
    assert!(run(&["run", "--emit", "alerts", "--alert-after", "550"], &input).lines().is_empty());
}

#[test]
fn one_record_fires_if_it_is_strong_enough_and_the_rule_is_not_set() {
    let firings = |size: f64, fire: &str| {
        let mut rows = Noise(1).rows(2100, 2);
        rows[2000][0] += size;
        let lines = run(&["run", "--emit", "outliers,alerts", "--fire", fire], csv(&rows)).lines();
        assert_eq!(lines[0]["seq"], 2001, "{size}");
        lines.iter().filter(|line| line["alert"] == "firing").count()
    };
    assert_eq!([firings(40.0, "auto"), firings(40.0, "2/3"), firings(6.5, "auto")], [1, 0, 0]);
}

#[test]
fn feature_rules_silence_alerts_but_not_outliers() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("oddwatch.toml");
    for (rule, shift, fires) in [
        ("direction = 'up'", 100.0, true),
        ("direction = 'up'", -100.0, false),
        ("direction = 'down'", -100.0, true),
        ("min-change = 200", 100.0, false),
        ("min-change = 50", 100.0, true),
        ("min-change = '2min'", 100.0, false),
    ] {
        std::fs::write(&config, format!("emit = 'outliers,alerts'\n[feature.f1]\n{rule}\n"))
            .unwrap();
        let lines = run(&["run", "--config", config.to_str().unwrap()], incident(shift)).lines();
        assert_eq!(lines.len(), if fires { 12 } else { 10 }, "{rule} with {shift}");
    }
    std::fs::write(&config, "[feature.f3]\ndirection = 'up'").unwrap();
    let misspelt = run(&["run", "--config", config.to_str().unwrap()], incident(0.0));
    assert!(misspelt.stderr.contains("no feature has that name"), "{}", misspelt.stderr);
}

#[test]
fn a_key_is_scored_as_if_it_were_alone() {
    let input = rounds(&mut Noise(2), 900, &["a", "\"b\"\n", "ccc"]);
    let scores = |input: &str| -> Vec<Value> {
        let lines = run(&["run", "--key", "host"], input).lines().into_iter();
        lines.filter(|line| line["key"] == "\"b\"\n").map(|line| line["score"].clone()).collect()
    };
    let alone: Vec<_> = input.lines().skip(1).step_by(3).collect();
    let together = scores(&input);
    assert_eq!(together.len(), 900);
    assert_eq!(together, scores(&alone.join("\n")));
}

#[test]
fn known_keys_go_on_past_a_limit() {
    let input = rounds(&mut Noise(3), 100, &["a", "bb", "ccc"]);
    for limit in [["--max-keys", "2"], ["--max-memory", "240k"]] {
        let finished = run(&[&["run", "--key", "host"], &limit[..]].concat(), &input);
        let scored: Vec<_> =
            finished.lines()[297..].iter().map(|line| line["score"].is_f64()).collect();
        assert_eq!(scored, [true, true, false], "{limit:?}");
        assert!(finished.stderr.contains("100 records got no score"), "{}", finished.stderr);
    }
    let lines = "time=1700000000 host=a\ntime=1700000001 host=b\n";
    let bucketed = run(&["run", "--key", "host", "--bucket", "1m", "--max-keys", "1"], lines);
    assert!(bucketed.stderr.contains("1 records got no score"), "{}", bucketed.stderr);
}

#[test]
fn keys_whose_messages_outgrow_the_memory_are_dropped_largest_first() {
    let mut noise = Noise(5);
    let mut line = |number: usize| {
        let key = ["terse", "wordy"][number % 2];
        let words = if key == "wordy" && number > 500 { 150 } else { 3 };
        let word = |_| ["a", "b", "c"].map(|start| start.repeat(1 + noise.below(9))).concat() + " ";
        format!("host={key} message=\"{}\"\n", (0..words).map(word).collect::<String>())
    };
    let input: String = (0..4000).map(&mut line).collect();
    let flags = "run --key host --words message --window 256 --max-memory 400KiB";
    let finished = run(&flags.split(' ').collect::<Vec<_>>(), input);
    let scored = |at: usize| finished.lines()[at]["score"].is_f64();
    assert_eq!([498, 499, 3998, 3999].map(scored), [true, true, true, false]);
    assert_eq!(finished.stderr.matches("`wordy`, the largest, is dropped").count(), 1);
}

#[test]
fn an_idle_key_makes_room_and_its_alert_resolves() {
    let mut noise = Noise(4);
    let mut input = rounds(&mut noise, 300, &["a", "bb"]);
    input += &"{\"host\":\"a\",\"load\":0}\n".repeat(3);
    input += &rounds(&mut noise, 1200, &["bb", "ccc"]);
    let flags = "run --key host --max-keys 2 --evict-after-records 1000 --emit scores,alerts";
    let lines = run(&flags.split(' ').collect::<Vec<_>>(), input).lines();
    assert_eq!(alerts(&lines), json!([["firing", 601], ["resolved", 2048]]));
    assert_eq!(lines.iter().find(|line| line["alert"] == "resolved").unwrap()["key"], "a");
    let last = lines.last().unwrap();
    assert!(last["key"] == "ccc" && last["score"].is_f64(), "{last}");
}

#[test]
fn every_alert_of_a_key_that_is_gone_resolves() {
    let hosts = ["a", "b", "c", "d", "e"];
    let mut fired = rounds(&mut Noise(6), 300, &hosts);
    fired.extend(hosts.map(|host| format!("{{\"host\":\"{host}\",\"load\":0}}\n").repeat(2)));
    let later = rounds(&mut Noise(7), 1700, &["f"]);
    for flags in [&["--key", "host", "--evict-after-records", "1000"][..], &[]] {
        let folder = tempfile::tempdir().unwrap();
        let command = ["run", "--emit", "alerts", "--state", folder.path().to_str().unwrap()];
        assert_eq!(run(&[&command[..], &["--key", "host"]].concat(), &fired).lines().len(), 5);
        let lines = run(&[&command, flags].concat(), &later).lines();
        assert!(lines.iter().all(|line| line["alert"] == "resolved"), "{lines:?}");
        assert_eq!(lines.iter().map(|line| &line["key"]).collect::<Vec<_>>(), hosts);
    }
}

/// The minutes at which alerts fire and resolve, for lines that come at random at `rate` a minute.
fn silences(rate: f64, minutes: f64, is_silent: impl Fn(u64) -> bool) -> Value {
    let (mut noise, mut minute, mut input) = (Noise(8), 0.0, String::new());
    while minute < minutes {
        if !is_silent(minute as u64) {
            writeln!(input, "{{\"ts\":{}}}", 1_700_000_040 + (60.0 * minute) as u64).unwrap();
        }
        minute -= (1.0 - noise.uniform()).ln() / rate;
    }
    alerts(&run(&["run", "--bucket", "1m", "--emit", "alerts"], input).lines())
}

#[test]
fn a_silence_fires_however_few_lines_there_usually_are() {
    for (rate, deadline) in [(0.5, 1040), (5.0, 1008), (30.0, 1004)] {
        let alerts = silences(rate, 2000.0, |minute| (1000..1100).contains(&minute));
        assert_eq!(alerts.as_array().unwrap().len(), 2, "{rate}: {alerts}");
        assert!((1001..=deadline).contains(&alerts[0][1].as_u64().unwrap()), "{rate}: {alerts}");
        assert!(alerts[1][1].as_u64() > Some(1100), "{rate}: {alerts}");
    }
}

#[test]
fn a_gap_that_keeps_coming_becomes_usual() {
    // Six weeks of nights, each a little shorter than the last.
    let alerts = silences(2.0, 42.0 * 1440.0, |minute| minute % 1440 >= 600 + minute / 1440);
    let last = &alerts.as_array().unwrap().last().unwrap()[1];
    assert!(alerts[0][0] == "firing" && last.as_u64() < Some(3 * 1440 + 60), "{alerts}");
}

#[test]
fn keys_go_idle_by_event_time_but_not_by_one_wild_timestamp() {
    let comes_back_warm = |step_seconds: u64| {
        let mut noise = Noise(5);
        let mut input = "time,host,load\n".to_owned();
        for seq in 0..=4200 {
            let host = if seq < 100 || seq == 4200 { "quiet" } else { "busy" };
            let time = if seq == 3071 { 4_000_000_000 } else { 1_700_000_000 + seq * step_seconds };
            writeln!(input, "{time},{host},{}", noise.normal()).unwrap();
        }
        run(&["run", "--key", "host"], input).lines()[4200]["score"].is_f64()
    };
    assert!(comes_back_warm(1));
    assert!(!comes_back_warm(3600));
}
