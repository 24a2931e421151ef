//! `oddwatch run` on finite input: what it writes, and that timing changes none of it.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::atomic::AtomicBool;

use oddwatch::{Detector, Kernel, Kind, Layout, Params, Row, Sliding, Workspace};
use serde_json::{Value, json};

use crate::support::{Background, Noise, csv, oddwatch, run};

#[test]
fn the_sample_shows_its_planted_incidents_and_nothing_else() {
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/sample.csv");
    let alerts = run(&["run", sample, "--emit", "alerts"], "").lines();
    let fired = alerts.iter().filter(|line| line["alert"] == "firing");
    let causes: Vec<_> =
        fired.map(|line| json!([line["time"], line["why"][0]["feature"]])).collect();
    let planted = json!([
        ["2026-01-05T10:00:00Z", "p99_ms"],
        ["2026-01-05T15:01:00Z", "errors"],
        ["2026-01-05T20:01:00Z", "requests"],
    ]);
    assert_eq!(Value::from(causes), planted);
    assert_eq!(alerts.len(), 6);
}

#[test]
fn lines_have_the_documented_fields() {
    let mut input = csv(&Noise(1).rows(300, 2));
    input += "40,0.1\n,0.2\n";
    let lines = run(&["run", "--keep", "f2", "--features", "f1,f2"], input).lines();
    assert_eq!(lines.len(), 302);
    assert!(lines[..64].iter().all(|line| line["score"].is_null() && line.get("model").is_none()));
    assert_eq!(lines[64]["model"], 1);
    assert!(lines.iter().zip(1..).all(|(line, seq)| line["seq"] == seq));

    let (spike, gap) = (&lines[300], &lines[301]);
    assert_eq!([&spike["outlier"], &spike["why"][0]["feature"]], [&json!(true), &json!("f1")]);
    assert_eq!(spike["why"][0]["value"], 40);
    assert!(spike["why"][0]["usual"].as_f64().unwrap().abs() < 0.3);
    assert!(spike["fields"].get("f2").is_some());
    assert_eq!([&gap["outlier"], &gap["missing"]], [&json!(false), &json!(["f1"])]);
}

#[test]
fn textbook_mode_scores_by_a_cold_fit_of_the_last_window() {
    let (window, step) = (200, 50);
    let input = csv(&Noise(2).rows(window + 4 * step, 3));
    let parse = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    let rows: Vec<Vec<f32>> = input.lines().skip(1).map(parse).collect();
    let flags = "run --scale none --context off --horizon 0 --hold 0 --lag 0 --warmup 200 \
                 --window 200 --retrain-every 50 --eps 1e-6";
    let lines = run(&flags.split_whitespace().collect::<Vec<_>>(), &input).lines();

    for first in (0..4 * step).step_by(step) {
        let params = Params::new(Kernel::Rbf { gamma: 1.0 / 3.0 }, Kind::OneClass, 0.3, 1e-6);
        let mut cold = Sliding::new(params.unwrap(), Layout::Dense(3), window);
        rows[first..first + window].iter().for_each(|row| cold.push(Row::Dense(row)));
        let rho = cold.solve(&mut Workspace::default(), &AtomicBool::new(false)).rho;
        let model = cold.model();
        for at in first + window..first + window + step {
            let expected = rho.ln() - (model.decision(Row::Dense(&rows[at])) + rho).ln();
            let score = lines[at]["score"].as_f64().unwrap();
            assert!((score - expected).abs() < 1e-3, "record {at}: {score} against {expected}");
        }
    }
}

#[test]
fn records_sent_one_at_a_time_get_the_same_lines_at_once() {
    let mut rows = Noise(3).rows(900, 4);
    rows[500..560].iter_mut().for_each(|row| row[2] += 15.0);
    let input = csv(&rows);
    let whole = run(&["run"], &input).stdout;

    let mut daemon =
        Background::start(oddwatch().arg("run").stdin(Stdio::piped()).stdout(Stdio::piped()));
    let mut stdin = daemon.0.stdin.take().unwrap();
    let mut replies = BufReader::new(daemon.0.stdout.take().unwrap()).lines();
    let mut lines = input.lines();
    writeln!(stdin, "{}", lines.next().unwrap()).unwrap();
    for (line, expected) in lines.zip(whole.lines()) {
        writeln!(stdin, "{line}").unwrap();
        assert_eq!(replies.next().unwrap().unwrap(), expected);
    }
}

#[test]
fn the_library_detector_gives_the_daemons_scores() {
    let input = csv(&Noise(4).rows(700, 3));
    let mut detector = Detector::new(["f1", "f2", "f3"]);
    for (line, reply) in input.lines().skip(1).zip(run(&["run"], &input).lines()) {
        let values: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        assert_eq!(detector.push(&values).unwrap().score, reply["score"].as_f64());
    }
    assert!(detector.push(&[1.0]).is_err());
}

#[test]
fn a_rejected_record_changes_no_score() {
    let clean = csv(&Noise(5).rows(400, 2));
    let mut lines: Vec<_> = clean.lines().collect();
    lines.insert(200, "1.5,oops");
    lines.insert(300, "1,2,3");
    let folder = tempfile::tempdir().unwrap();
    let stats = folder.path().join("stats.json");
    let dirty = run(&["run", "--stats", stats.to_str().unwrap()], lines.join("\n"));
    assert_eq!(dirty.lines(), run(&["run"], &clean).lines());
    assert!(dirty.stderr.contains("201") && dirty.stderr.contains("oops"), "{}", dirty.stderr);

    let stats: Value = serde_json::from_slice(&std::fs::read(stats).unwrap()).unwrap();
    assert_eq!(
        json!([stats["records"], stats["rejected"], stats["unconverged"]]),
        json!([400, 2, 0])
    );
    for histogram in [&stats["latency_ns"], &stats["retrain_ns"]] {
        let points = ["p50", "p99", "p999", "max"].map(|point| histogram[point].as_u64().unwrap());
        assert!(points[0] > 0 && points.is_sorted(), "{histogram}");
    }
}

#[test]
fn the_threshold_changes_flags_but_never_scores() {
    let input = csv(&Noise(6).rows(600, 2));
    let (usual, eager) =
        (run(&["run"], &input).lines(), run(&["run", "--threshold", "-0.01"], &input).lines());
    assert!(usual.iter().zip(&eager).all(|(usual, eager)| usual["score"] == eager["score"]));
    let flagged: Vec<_> = eager.into_iter().filter(|line| line["outlier"] == true).collect();
    assert!(flagged.len() > 100);
    assert_eq!(
        run(&["run", "--threshold", "-0.01", "--emit", "outliers"], &input).lines(),
        flagged
    );
}

#[test]
fn a_feature_that_appears_during_warm_up_is_learnt() {
    let mut noise = Noise(7);
    let mut input = String::new();
    for seq in 1..=400 {
        let late = if seq == 400 { 50.0 } else { noise.normal() };
        let late = if seq > 10 { format!("\"late\":{late},") } else { String::new() };
        input += &format!("{{{late}\"early\":{}}}\n", noise.normal());
    }
    let lines = run(&["run"], input).lines();
    assert_eq!(lines[64]["model"], 1);
    assert_eq!(lines[399]["why"][0]["feature"], "late");
}

#[test]
fn input_that_ends_in_warm_up_says_so() {
    let finished = run(&["run"], csv(&Noise(8).rows(10, 2)));
    assert_eq!(finished.lines().len(), 10);
    assert!(finished.stderr.contains("after 10 of 64 records"), "{}", finished.stderr);
}

#[test]
fn without_waiting_every_record_is_still_scored() {
    let lines =
        run(&["run", "--no-wait", "--retrain-every", "1"], csv(&Noise(9).rows(5000, 4))).lines();
    assert_eq!(lines.len(), 5000);
    assert!(lines[64..].iter().all(|line| line["score"].is_f64()));
}
