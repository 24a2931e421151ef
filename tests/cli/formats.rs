//! State of every released format opens whole. The files in `tests/formats/` are never made again:
//! a change to a saved type needs a new version, a migration, and new files beside these.

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

use serde_json::{Value, json};

use crate::released::{STATE_VERSIONS, assert_verdicts, kept};
use crate::support::{Noise, finish, oddwatch};

/// Between them, these leave every kind of thing in a checkpoint.
const CASES: [(&str, &str); 3] = [
    (
        "buckets",
        "--key host --bucket 1m --counters sent --season day --webhook http://127.0.0.1:1/",
    ),
    // The released default, since text now resolves by its time unless told otherwise.
    ("words", "--words message --resolve-after 10"),
    ("svdd", "--kernel linear --features took"),
];

/// Two synthetic records a minute. An incident runs from minute 115 to 121, across the checkpoint.
fn log(minutes: Range<u64>) -> String {
    let mut noise = Noise(minutes.start);
    let mut text = "time,host,took,sent,message\n".to_owned();
    for (minute, second) in minutes.flat_map(|minute| [(minute, 10), (minute, 40)]) {
        let (took, message) = match minute {
            115..=121 => (900.0, "disk on fire"),
            _ => {
                (20.0, ["request served", "request cached", "cache request served"][noise.below(3)])
            }
        };
        let (time, took) = (1_700_000_040 + minute * 60 + second, took + noise.normal());
        writeln!(text, "{time},web,{took:.2},{},{message}", time - 1_700_000_000).unwrap();
    }
    text
}

/// Runs in `folder` on a new file of `minutes`, and returns the lines and the messages.
fn run_in(folder: &Path, flags: &str, minutes: Range<u64>) -> (Vec<Value>, String) {
    let name = format!("from-{}.csv", minutes.start);
    std::fs::write(folder.join(&name), log(minutes)).unwrap();
    let usual = "run --state . --emit scores,alerts --window 48 --warmup 32 --alert-after 40";
    let mut command = oddwatch();
    command.current_dir(folder).args(usual.split(' ').chain(flags.split(' '))).arg(name);
    let finished = finish(&mut command, b"");
    (finished.lines(), finished.stderr)
}

#[test]
fn released_state_goes_on_warm_with_its_alert() {
    for (version, (case, flags)) in
        STATE_VERSIONS.iter().flat_map(|&version| CASES.map(|case| (version, case)))
    {
        let name = format!("state-{version}-{case}");
        let checkpoint = kept(&name, || {
            let folder = tempfile::tempdir().unwrap();
            run_in(folder.path(), flags, 0..120);
            std::fs::read(folder.path().join("checkpoint")).unwrap()
        });
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("checkpoint"), checkpoint).unwrap();
        let (lines, messages) = run_in(folder.path(), flags, 120..160);
        assert!(!messages.contains("reset") && !messages.contains("damaged"), "{case}: {messages}");
        assert_eq!(lines[0]["seq"], if case == "buckets" { 121 } else { 241 }, "{case}");
        assert_eq!(lines[0]["outlier"], true, "{case}");
        let alerts: Vec<_> = lines.iter().filter_map(|line| line.get("alert")).collect();
        assert_eq!(alerts, [&json!("resolved")], "{case}");
        assert!(lines.iter().all(|line| line["score"].is_f64()), "{case}");
        assert_verdicts(&format!("{name}.next"), &lines);
    }
}
