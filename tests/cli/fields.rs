//! Fields that come and go, and keys that have different ones.

use std::ops::Range;

use serde_json::{Value, json};

use crate::site::Site;
use crate::support::{Noise, finish, run};

/// JSON lines with `cpu`, and with `disk` in the ranges. The disk is far off for ten lines, from the
/// 50th from the end.
fn lines(count: usize, with_disk: &[Range<usize>]) -> Vec<String> {
    let mut noise = Noise(31);
    let line = |number| {
        let mut line = json!({ "cpu": 20.0 + noise.normal() });
        if with_disk.iter().any(|range| range.contains(&number)) {
            line["disk"] = (900.0
                + noise.normal()
                + if (count - 50..count - 40).contains(&number) { 60.0 } else { 0.0 })
            .into();
        }
        format!("{line}\n")
    };
    (0..count).map(line).collect()
}

/// The number, rounded down to ten, and the first reason of each page.
fn pages(output: &[Value]) -> Vec<(u64, &str)> {
    let firing = output.iter().filter(|line| line["alert"] == "firing");
    firing
        .map(|it| {
            (it["seq"].as_u64().unwrap() / 10 * 10, it["why"][0]["feature"].as_str().unwrap())
        })
        .collect()
}

fn assert_no_second_warm_up(output: &[Value]) {
    assert!(output[64..].iter().all(|line| line["score"].is_f64()));
}

#[test]
fn a_late_field_is_watched_without_a_new_warm_up() {
    let output =
        run(&["run", "--emit", "scores,alerts"], lines(3500, &[3000..3500, 100..101]).concat())
            .lines();
    assert_no_second_warm_up(&output);
    assert_eq!(pages(&output), [(3450, "disk")]);
}

#[test]
fn a_field_that_vanishes_is_reported_once_and_returns_without_a_page() {
    let done =
        run(&["run", "--emit", "scores,alerts"], lines(6000, &[0..500, 5500..6000]).concat());
    assert_eq!(done.stderr.matches("`disk` has stopped coming").count(), 1, "{}", done.stderr);
    assert_no_second_warm_up(&done.lines());
    assert_eq!(pages(&done.lines()), [(5950, "disk")]);
}

#[test]
fn a_field_that_is_always_rare_has_not_vanished() {
    let now_and_then: Vec<_> =
        (0..200).map(|turn| 30 * turn..30 * turn + 1).filter(|it| it.start % 900 < 780).collect();
    let done = run(&["run"], lines(6000, &now_and_then).concat());
    assert!(done.code == Some(0) && !done.stderr.contains("stopped coming"), "{}", done.stderr);
}

#[test]
fn an_adopted_field_outlasts_kills_and_rotations() {
    let (mut site, lines) = (Site::new(32), lines(1600, &[300..700, 1200..1600]));
    let clean = finish(&mut site.command(""), lines.concat().as_bytes());
    assert_eq!(pages(&clean.lines()).last(), Some(&(1550, "disk")));
    let daemon = site.write_amid_kills("", &lines);
    site.assert_writes(daemon, &clean.stdout);
}

#[test]
fn a_field_added_to_the_features_keeps_what_was_learnt() {
    let (site, lines) = (Site::new(33), lines(1000, &[0..500, 500..1000]));
    for (features, part) in [("cpu", &lines[..500]), ("disk,cpu", &lines[500..])] {
        site.append("app.log", &part.concat());
        assert_eq!(site.start(&format!("app.log --features {features}")).exit_code(), Some(0));
    }
    let output = crate::support::json_lines(&site.text("out"));
    assert_no_second_warm_up(&output);
    assert_eq!(pages(&output).last(), Some(&(950, "disk")));
}

#[test]
fn each_key_is_scored_as_if_alone_whatever_fields_it_has() {
    let hosts =
        [("web", &["cpu"][..], 0), ("db", &["disk"], 300), ("both", &["cpu", "disk", "swap"], 400)];
    let mut noise = Noise(34);
    let mut lines = Vec::new();
    for second in 0..1200 {
        for (host, fields, _) in hosts.iter().filter(|(.., start)| second >= *start) {
            let pairs: String =
                fields.iter().map(|field| format!(" {field}={}", 50.0 + noise.normal())).collect();
            lines.push((*host, format!("time={} host={host}{pairs}\n", 1_767_607_200 + second)));
        }
    }
    for flags in ["run --key host", "run --key host --bucket 2s"] {
        let scores = |wanted: &dyn Fn(&str) -> bool, host: &str| {
            let input: String =
                lines.iter().filter(|(host, _)| wanted(host)).map(|(_, line)| &**line).collect();
            let output = run(&Vec::from_iter(flags.split(' ')), input).lines();
            output
                .iter()
                .filter(|line| line["key"] == host)
                .map(|line| line["score"].as_f64())
                .collect::<Vec<_>>()
        };
        for (host, ..) in hosts {
            let alone = scores(&|other| other == host, host);
            assert!(alone.len() >= 400 && alone == scores(&|_| true, host), "{flags}: {host}");
        }
    }
}
