//! The logs of containers: lines that the runtime has cut, stack traces, and a file for each pod.

use std::fs;

use serde_json::{Value, json};

use crate::site::Site;
use crate::support::{Noise, finish, json_lines, oddwatch};

const START: i64 = 1_767_607_200;

fn time(second: usize) -> String {
    jiff::Timestamp::from_second(START + second as i64).unwrap().to_string()
}

/// The kubelet's lines for a record each second, most of them cut in several.
fn cut_json(count: usize, noise: &mut Noise) -> Vec<String> {
    let mut lines = Vec::new();
    for second in 0..count {
        let took = 50.0 + noise.normal() + if second % 300 > 295 { 40.0 } else { 0.0 };
        let (time, record) = (time(second), json!({ "took": took, "path": "/cart" }).to_string());
        let pieces: Vec<_> = record.as_bytes().chunks(4 + noise.below(50)).collect();
        for (number, piece) in (1..).zip(&pieces) {
            let tag = if number < pieces.len() { 'P' } else { 'F' };
            lines.push(format!("{time} stdout {tag} {}\n", str::from_utf8(piece).unwrap()));
        }
    }
    lines
}

/// A text log with a record each second, most of them with a trace.
fn traced(count: usize, noise: &mut Noise) -> Vec<String> {
    let record = |second| {
        let head = format!("{} WARN retrying {}", time(second), ["cart", "stock"][noise.below(2)]);
        let trace = [
            "java.io.IOException: since 2019-03-01 00:00:00",
            "\tat a.B.c(B.java:1)",
            "\t... 3 more",
        ];
        let lines = [&*head].into_iter().chain(trace).take(1 + noise.below(4));
        lines.map(|line| format!("{line}\n")).collect::<Vec<_>>()
    };
    (0..count).flat_map(record).collect()
}

fn survives(lines: fn(usize, &mut Noise) -> Vec<String>) {
    let mut site = Site::new(21);
    let lines = lines(1600, &mut site.noise);
    let clean = finish(&mut site.command(""), lines.concat().as_bytes()).stdout;
    let scores: Vec<_> = clean.lines().filter(|line| !line.contains("\"alert\"")).collect();
    assert_eq!(scores.len(), 1600);
    let daemon = site.write_amid_kills("", &lines);
    site.assert_writes(daemon, &clean);
    assert!(!site.text("err").contains("warning"), "{}", site.text("err"));
}

#[test]
fn cut_lines_outlast_kills_and_rotations() {
    survives(cut_json);
}

#[test]
fn traces_outlast_kills_and_rotations() {
    survives(traced);
}

/// Writes the files of three pods that overlap in time, and returns all their records in order.
fn write_pods(site: &mut Site) -> String {
    let mut all = Vec::new();
    for (pod, (suffix, seconds)) in
        [("bcdfg", 0..9000), ("hjklm", 0..6000), ("npqrs", 3000..9000)].into_iter().enumerate()
    {
        let folder = format!("pods/shop_cart-7d9f8b6c5d-{suffix}_0f3a/app");
        fs::create_dir_all(site.path(&folder)).unwrap();
        let mut files = [String::new(), String::new()];
        for second in seconds.skip(pod).step_by(3) {
            let took = 50.0
                + site.noise.normal()
                + if (7000..7040).contains(&second) { 30.0 } else { 0.0 };
            files[usize::from(second > 4500)] +=
                &format!("{} stdout F {{\"took\":{took}}}\n", time(second));
            all.push((
                second,
                format!("time={} namespace=shop workload=cart took={took}\n", time(second)),
            ));
        }
        site.append(&format!("{folder}/0.log.20260105-111500"), &files[0]);
        site.gzip(&format!("{folder}/0.log.20260105-111500"));
        site.append(&format!("{folder}/0.log"), &files[1]);
    }
    all.sort();
    all.into_iter().map(|(_, line)| line).collect()
}

fn backtest(site: &Site, args: &str) -> Value {
    let mut command = oddwatch();
    command.current_dir(site.path("")).args(["backtest", "--json"]).args(args.split(' '));
    let done = finish(&mut command, b"");
    assert!(!done.stderr.contains("warning"), "{}", done.stderr);
    let mut result = json_lines(&done.stdout).remove(0);
    result["inputs"].take();
    for alert in result["alerts"].as_array_mut().unwrap() {
        alert.as_object_mut().unwrap().remove("sample");
    }
    result
}

#[test]
fn a_backtest_of_many_pods_is_that_of_one_sorted_log() {
    let mut site = Site::new(22);
    let sorted = write_pods(&mut site);
    site.append("sorted.log", &sorted);
    for flags in ["", " --bucket 10s", " --state state"] {
        let merged = backtest(&site, &format!("pods/*/*/* --key namespace,workload{flags}"));
        let _ = fs::remove_dir_all(site.path("state"));
        assert_eq!(
            merged,
            backtest(&site, &format!("sorted.log --key namespace,workload{flags}")),
            "{flags}"
        );
        assert_eq!(merged["alerts"][0]["key"], "shop/cart");
    }
}

#[test]
fn a_wild_time_holds_up_no_file() {
    let site = Site::new(23);
    for (name, first) in [("a.log", 0), ("b.log", 1)] {
        let second =
            |row: usize| if (name, row) == ("a.log", 10) { 2_000_000_000 } else { 2 * row + first };
        let value = |row| if (500..510).contains(&row) { 90 } else { row % 5 };
        site.append(
            name,
            &(0..1000)
                .map(|row| format!("time={} v={}\n", time(second(row)), value(row)))
                .collect::<String>(),
        );
    }
    let mut command = oddwatch();
    command.current_dir(site.path("")).args(["backtest", "--json", "a.log", "b.log"]);
    let alerts = finish(&mut command, b"").lines()[0]["alerts"].take();
    let seqs: Vec<_> = alerts.as_array().unwrap().iter().map(|it| it["seq"].as_u64()).collect();
    assert!(matches!(seqs[..], [Some(1001..=1010)]), "{alerts}");
}
