//! What scripts rely on: every released name still exists, and the model's own scores stand.

use std::collections::BTreeSet;
use std::fmt::Write;

use regex::Regex;
use serde_json::Value;

use crate::receivers::{Receiver, Site};
use crate::released::{assert_lines, kept};
use crate::support::{Noise, csv, finish, json_lines, oddwatch, run, wait_until};

/// Checks that each name in the kept file `list`, one a line, is among `present`.
#[track_caller]
fn assert_none_is_gone(list: &str, present: &BTreeSet<String>) {
    let record = || present.iter().flat_map(|name| format!("{name}\n").into_bytes()).collect();
    let released = String::from_utf8(kept(list, record)).unwrap();
    assert!(released.lines().count() > 30, "{list} is too short");
    let gone: Vec<_> = released.lines().filter(|name| !present.contains(*name)).collect();
    assert_eq!(gone, [""; 0]);
}

/// Each command's flags, as `run --kernel`, and their values, as `run --kernel rbf`.
fn flags() -> BTreeSet<String> {
    let script = run(&["completions", "fish"], "").stdout;
    let completion = Regex::new(
        r#"(?m)^complete .*using_subcommand (\w+)"(?: -s (\w))? -l ([\w-]+).*?(?: -a "([^"]*)")?$"#,
    );
    let mut names = BTreeSet::new();
    for found in completion.unwrap().captures_iter(&script) {
        let flag = format!("{} --{}", &found[1], &found[3]);
        names.extend(found.get(2).map(|short| format!("{} -{}", &found[1], short.as_str())));
        let values = found.get(4).into_iter().flat_map(|values| values.as_str().lines());
        names.extend(values.map(|it| format!("{flag} {}", it.split('\\').next().unwrap())));
        names.insert(flag);
    }
    names
}

#[test]
fn every_released_flag_exists() {
    assert_none_is_gone("flags-1.txt", &flags());
}

#[test]
fn every_released_configuration_key_exists() {
    let site = Site::new();
    let flags = flags();
    let of_flags = flags.iter().filter_map(|flag| flag.strip_prefix("run --"));
    let nested = ["name", "stat", "field", "where"].map(|key| format!("aggregate.{key}"));
    let nested = nested.iter().map(String::as_str);
    let others = ["input", "feature.x.direction", "feature.x.min-change"];
    let is_known = |key: &&str| {
        let line = key.replace("aggregate.", "[[aggregate]]\n");
        site.write("one.toml", &format!("{line} = '1'"));
        let refusal = run(&["check", "-c", site.path("one.toml").to_str().unwrap()], "").stderr;
        !refusal.contains("unknown key") && !refusal.contains("unknown field")
    };
    assert!(!["nonsense", "aggregate.nonsense", "feature.x.nonsense"].iter().any(is_known));
    let keys = of_flags.filter(|key| !key.contains(' ')).chain(nested).chain(others);
    assert_none_is_gone("keys-1.txt", &keys.filter(is_known).map(String::from).collect());
}

/// Adds the path of each field in `value`, as `run why.feature`.
fn add_fields(names: &mut BTreeSet<String>, prefix: &str, value: &Value) {
    for item in value.as_array().into_iter().flatten() {
        add_fields(names, prefix, item);
    }
    for (name, inner) in value.as_object().into_iter().flatten() {
        add_fields(names, &format!("{prefix}{name}."), inner);
        names.insert(format!("{prefix}{name}"));
    }
}

#[test]
fn every_released_output_field_exists() {
    let (site, mut noise) = (Site::new(), Noise(1));
    let mut log = "time,host,took,load,bad\n".to_owned();
    for minute in 0..600 {
        let bad = usize::from((400..406).contains(&minute));
        let took = 900.0 * bad as f64 + noise.normal();
        let load = if minute == 500 { String::new() } else { noise.uniform().to_string() };
        writeln!(log, "{},web,{took},{load},{bad}", 1_700_000_000 + 60 * minute).unwrap();
    }
    site.write("log.csv", &log);
    let mut names = BTreeSet::new();
    for args in [
        "run --key host --keep host --ignore bad --emit scores,alerts --stats stats",
        "features --key host --keep host --label bad",
        "features --bucket 1m --ignore bad",
        "features --count",
        "train --label bad --save model --trace trace",
        "predict model --key host --keep host",
        "tune --label bad --nu 0.1,0.2",
        "tune --ignore bad --nu 0.1,0.2",
        "backtest --key host --label bad --budget 5/day --json",
    ] {
        let mut command = oddwatch();
        command.current_dir(site.path("")).args(args.split(' ')).arg("log.csv");
        let prefix = format!("{} ", args.split(' ').next().unwrap());
        add_fields(&mut names, &prefix, &finish(&mut command, b"").lines().into());
    }
    for file in ["stats", "trace"] {
        add_fields(&mut names, &format!("--{file} "), &json_lines(&site.read(file)).into());
    }
    assert_none_is_gone("fields-1.txt", &names);
}

#[test]
fn every_released_metric_status_field_and_label_exists() {
    let (mut site, alertmanager) = (Site::new(), Receiver::start());
    let daemon = site.follow(&["--alertmanager", &alertmanager.url()]);
    site.calm(400).incident().wait_for(&daemon);
    let mut names = BTreeSet::new();
    add_fields(&mut names, "alertmanager ", &alertmanager.wait_for(1)[0]);
    wait_until("there is a checkpoint", || daemon.status()["checkpoints"] != 0);
    add_fields(&mut names, "/status ", &daemon.status());
    let values = Regex::new(r#"="[^"]*"| \S+$"#).unwrap();
    for line in daemon.get("/metrics").lines().filter(|line| !line.starts_with('#')) {
        names.insert(format!("/metrics {}", values.replace_all(line, "")));
    }
    assert_eq!(daemon.get("/healthz"), "ok\n");
    assert_none_is_gone("monitoring-1.txt", &names);
}

#[test]
fn the_models_own_scores_are_those_released() {
    let mut rows = Noise(11).rows(160, 3);
    rows[120][1] += 8.0;
    rows[140..].iter_mut().for_each(|row| row[0] += 3.0);
    let (input, site) = (csv(&rows), Site::new());
    let small = "--context off --window 64 --warmup 48 --retrain-every 16 --eps 0.00001";
    let textbook = format!("{small} --scale none --horizon 0 --hold 0 --lag 0");
    let mut scores = Vec::new();
    for args in [
        format!("run {small}"),
        format!("run {small} --kernel linear"),
        format!("run {small} --kernel poly --kind svdd --degree 2"),
        format!("run {textbook}"),
        "train - --save model --eps 0.00001".to_owned(),
        "predict model".to_owned(),
        "run --load model".to_owned(),
    ] {
        let mut command = oddwatch();
        command.current_dir(site.path("")).args(args.split(' '));
        let lines = finish(&mut command, input.as_bytes()).lines();
        let own = lines.iter().filter_map(|line| line.get("score").or(line.get("objective")));
        scores.push(serde_json::json!({ "args": args, "scores": own.collect::<Vec<_>>() }));
    }
    assert_lines("scores-1.jsonl", &scores);
}
