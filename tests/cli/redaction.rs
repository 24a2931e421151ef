//! No credential in the input reaches an output, a receiver, the live page or a checkpoint.
//!
//! Every synthetic secret contains [`SECRET`].

use std::fmt::Write as _;
use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::hosts::{assert_has, http};
use crate::receivers::{Daemon, Receiver, Site};
use crate::support::{Finished, Noise, json_lines, run_with_flags, wait_until};
use crate::synthetic_logs::START;

const SECRET: &str = "FAKE";
const CARD_NUMBER: &str = "4111111111111111";
const ERROR_MESSAGE: &str =
    "cannot charge 4111111111111111 at postgres://shop:FAKEurl@db/shop with password=FAKEword";
const NORMAL_MINUTES: i64 = 230;

#[track_caller]
fn assert_no_secret(source: &str, text: &str) {
    let leak = text.lines().find(|line| line.contains(SECRET) || line.contains(CARD_NUMBER));
    assert_eq!(leak, None, "in {source}");
}

#[track_caller]
fn assert_no_secret_in_directory(directory: &Path) {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = paths.filter(|path| path.is_file()).collect();
    assert!(files.contains(&directory.join("checkpoint")));
    for path in files {
        let bytes = std::fs::read(&path).unwrap();
        assert_no_secret(&path.display().to_string(), &String::from_utf8_lossy(&bytes));
    }
}

/// A JSON log from the Unix second `start`, with a heartbeat that has a token, and with errors in
/// the `error_minutes` after the normal ones.
fn generate_log(start: i64, error_minutes: i64) -> String {
    let mut log = String::new();
    for minute in 0..NORMAL_MINUTES + error_minutes {
        let time = start + 60 * minute;
        let heartbeat = json!({
            "time": time, "host": "web", "level": "info", "msg": "renewed lease token=FAKElease",
            "user": "cron", "api_key": "FAKEcron",
        });
        let error = json!({
            "time": time, "host": "web", "level": "error", "msg": ERROR_MESSAGE,
            "user": "ann", "api_key": "FAKEann", "authorization": "Bearer FAKEbearer",
        });
        let error_count = if minute < NORMAL_MINUTES { 0 } else { 30 };
        log += &format!("{heartbeat}\n").repeat(3);
        log += &format!("{error}\n").repeat(error_count);
    }
    log
}

/// A site whose log ends about now, in an outage.
fn create_site_with_outage() -> Site {
    let site = Site::new();
    let start = jiff::Timestamp::now().as_second() - 60 * (NORMAL_MINUTES + 4);
    site.append_text(&generate_log(start, 4));
    site
}

#[track_caller]
fn assert_no_secret_in_pages(daemon: &Daemon) {
    let incident = daemon.status()["paging"]["open"][0]["seq"].take();
    let incident_path = format!("/incident?id={incident}");
    for path in ["/", "/status", "/metrics/keys", "/key?name=web", &incident_path] {
        let (status, reply) = http(daemon, &format!("GET {path}"), &[], "");
        assert_eq!(status, 200, "{path}");
        assert_no_secret(path, &reply);
        assert!(path == "/metrics/keys" || reply.contains("cannot charge"), "{path}: {reply}");
    }
}

#[test]
fn alert_keeps_user_and_host_but_no_secret() {
    let log = generate_log(START, 5);
    let finished = run_with_flags("run --bucket 1m --emit scores,alerts --keep msg,api_key", &log);
    assert_no_secret("the output", &finished.stdout);
    let alert = finished.lines().into_iter().find(|line| line["alert"] == "firing").unwrap();
    let message =
        "cannot charge <redacted> at postgres://shop:<redacted>@db/shop with password=<redacted>";
    assert_has(alert["sample"].as_str().unwrap(), &[message, r#""user":"ann""#]);
    let template = "message: cannot charge <*> at postgres:<*> with password=<redacted>";
    assert_has(&alert["why"].to_string(), &[template]);
    assert_has(&alert["culprits"].to_string(), &[r#""value":"ann""#]);
}

#[test]
fn redaction_changes_no_score() {
    let log = generate_log(START, 5);
    let [redacted, unredacted] = ["auto", "off"].map(|mode| {
        run_with_flags(&format!("run --bucket 1m --emit scores,alerts --redact {mode}"), &log)
    });
    assert!(unredacted.stdout.contains(ERROR_MESSAGE));
    let get_scores = |finished: &Finished| -> Vec<Value> {
        finished
            .lines()
            .iter()
            .map(|line| json!([line["seq"], line["score"], line["alert"]]))
            .collect()
    };
    assert_eq!(get_scores(&redacted), get_scores(&unredacted));
}

#[test]
fn receivers_pages_and_checkpoint_have_no_secret() {
    let site = create_site_with_outage();
    let [alertmanager, slack] = [Receiver::start(), Receiver::start()];
    let [alertmanager_url, slack_url] = [alertmanager.url(), slack.url()];
    let daemon = site.follow(&[
        "--bucket",
        "1m",
        "--alertmanager",
        &alertmanager_url,
        "--webhook",
        &slack_url,
        "--webhook-format",
        "slack",
    ]);
    for receiver in [alertmanager, slack] {
        let body = receiver.wait_for(1)[0].to_string();
        assert_has(&body, &["cannot charge"]);
        assert_no_secret("a request", &body);
    }
    assert_no_secret_in_pages(&daemon);
    daemon.stop();
    assert_no_secret("standard error", &site.read("messages"));
    assert_no_secret_in_directory(&site.path("state"));
}

#[test]
fn unredacted_checkpoint_is_redacted_as_it_loads() {
    let site = create_site_with_outage();
    let [alertmanager, webhook] = [Receiver::start(), Receiver::start()];
    let [alertmanager_url, webhook_url] = [alertmanager.url(), webhook.url()];
    let flags = ["--bucket", "1m", "--alertmanager", &alertmanager_url, "--webhook", &webhook_url];
    let receivers = [alertmanager, webhook];
    receivers.iter().for_each(|receiver| receiver.answer_with(503));
    let daemon = site.follow(&[&flags[..], &["--redact", "off"]].concat());
    daemon.wait_for_failure();
    assert_has(&daemon.get("/status"), &[SECRET]);
    daemon.stop();

    receivers.iter().for_each(|receiver| receiver.answer_with(200));
    let daemon = site.follow(&flags);
    for receiver in receivers {
        let body = receiver.wait_for(1)[0].to_string();
        assert_has(&body, &["password=<redacted>"]);
        assert_no_secret("a request", &body);
    }
    assert_no_secret_in_pages(&daemon);
    daemon.stop();
    assert_no_secret_in_directory(&site.path("state"));
}

#[test]
fn reload_applies_a_new_pattern_to_known_templates() {
    let site = Site::new();
    let start = jiff::Timestamp::now().as_second() - 60 * (NORMAL_MINUTES + 10);
    site.append_text(&generate_log(start, 0));
    site.write("oddwatch.toml", "bucket = '1m'");
    let daemon = site.follow(&["--config", "oddwatch.toml", "--output", "out"]);
    wait_until("the log is scored", || {
        daemon.status()["records"].as_i64() >= Some(NORMAL_MINUTES - 2)
    });
    site.write("oddwatch.toml", "bucket = '1m'\nredact-pattern = 'lease{1,2}'");
    daemon.process.signal(Signal::HUP);
    wait_until("the daemon reloads", || site.read("messages").contains("reloaded"));
    for minute in NORMAL_MINUTES..NORMAL_MINUTES + 10 {
        let line =
            json!({ "time": start + 60 * minute, "host": "web", "level": "info", "msg": "idle" });
        site.append_text(&format!("{line}\n").repeat(3));
    }
    wait_until("the heartbeat is missed", || site.read("out").ends_with('\n'));
    daemon.stop();
    let alert = json_lines(&site.read("out")).remove(0).to_string();
    assert_has(&alert, &["message: renewed <redacted> token=<redacted>"]);
    assert!(!alert.contains("lease"), "{alert}");
}

#[test]
fn reports_and_listings_have_no_secret() {
    let directory = tempfile::tempdir().unwrap();
    let report = directory.path().join("report.html");
    let log = generate_log(START, 5);
    for flags in [
        &format!("backtest - --bucket 1m --report {}", report.display()),
        "backtest - --bucket 1m --json",
        "messages",
        "messages --json",
        "messages --each",
        "features --words msg",
        "run --words msg --emit outliers,alerts",
    ] {
        let finished = run_with_flags(flags, &log);
        assert!(
            finished.code == Some(0) && finished.stdout.contains("charge"),
            "{flags}: {finished:?}"
        );
        assert_no_secret(flags, &finished.stdout);
    }
    let html = std::fs::read_to_string(report).unwrap();
    assert_has(&html, &["cannot charge"]);
    assert_no_secret("the report", &html);
}

#[test]
fn secret_columns_are_redacted_in_samples_and_rejected_rows() {
    let mut noise = Noise(1);
    let mut table = "user,password,took,card_number\n".to_owned();
    for index in 0..420 {
        let took = noise.normal() + if index < 400 { 40.0 } else { 900.0 };
        writeln!(table, "ann,\"FAKE \"\"{index}\"\"\",{took:.2},{CARD_NUMBER}").unwrap();
    }
    table += "ann,FAKEshort\n";
    let finished = run_with_flags("run --emit outliers,alerts", &table);
    assert_no_secret("the output", &(finished.stdout.clone() + &finished.stderr));
    let alert = finished.lines().into_iter().find(|line| line["alert"] == "firing").unwrap();
    assert!(alert["sample"].as_str().unwrap().starts_with("ann,<redacted>,"), "{alert}");
    assert_has(&finished.stderr, &["line 422: expected 4 fields, found 2"]);
}

#[test]
fn secret_columns_are_removed_from_an_unredacted_checkpoint() {
    let directory = tempfile::tempdir().unwrap();
    let flags = format!("run --bucket 1m --state {}", directory.path().display());
    let rows =
        (0..NORMAL_MINUTES).map(|minute| format!("{},info,served,FAKEcell\n", START + 60 * minute));
    let table = "time,level,msg,api_key\n".to_owned() + &rows.collect::<String>();
    run_with_flags(&format!("{flags} --redact off"), &table).lines();
    let checkpoint = std::fs::read(directory.path().join("checkpoint")).unwrap();
    assert!(String::from_utf8_lossy(&checkpoint).contains(SECRET));
    run_with_flags(&flags, "").lines();
    assert_no_secret_in_directory(directory.path());
}

#[test]
fn numeric_metric_with_a_token_name_stays_a_feature() {
    let input =
        format!("{{\"time_to_first_token\":1200,\"password\":7351,\"account\":{CARD_NUMBER}}}\n");
    let lines = run_with_flags("features", &input).lines();
    assert_eq!(lines[0]["features"], json!({ "time_to_first_token": 1200 }));
}

#[test]
fn rejected_line_is_redacted_before_its_excerpt_is_truncated() {
    // The excerpt has 60 characters, so it ends within the card number.
    let input =
        format!("{{\"took\":1}}\n{:-<49} {CARD_NUMBER}\n{{\"took\":\"token=FAKE\"}}\n", "oops ");
    let errors = run_with_flags("run --format jsonl --features took", &input).stderr;
    assert_has(&errors, &["- <redacted>\"", "\"token=<redacted>\" is not a number"]);
}

#[test]
fn invalid_pattern_is_refused() {
    let finished = run_with_flags("run --redact-pattern a --redact-pattern (", "");
    assert_eq!(finished.code, Some(2));
    assert_has(&finished.stderr, &["--redact-pattern number 2"]);
}

#[test]
fn restart_within_a_stack_trace_changes_no_byte() {
    let mut lines = Vec::new();
    for minute in 0..NORMAL_MINUTES + 4 {
        let time = jiff::Timestamp::from_second(START + 60 * minute).unwrap();
        lines.push(format!("{time} INFO request served\n"));
        if minute == NORMAL_MINUTES {
            lines.push(format!("{time} FATAL cannot load key, token={}\n", SECRET.repeat(100)));
            lines.push("\t-----BEGIN PRIVATE KEY-----\n".to_owned());
            lines.extend(vec![format!("\t{}\n", SECRET.repeat(10)); 4]);
            lines.push("\t-----END PRIVATE KEY-----\n".to_owned());
            lines.extend(vec!["\tat com.shop.Pool.take(Pool.java:197) pwd=FAKE\n".to_owned(); 30]);
        }
    }
    let flags = ["--bucket", "1m", "--output", "out"];
    let collect_output = |split_index: usize| {
        let site = Site::new();
        for part in [&lines[..split_index], &lines[split_index..]] {
            site.append_text(&part.concat());
            let daemon = site.follow(&flags);
            let counter = format!("oddwatch_lines_total {}\n", part.len());
            wait_until("the log is read", || daemon.get("/metrics").contains(&counter));
            daemon.stop();
        }
        site.read("out")
    };
    let expected = collect_output(100);
    assert_has(&expected, &["PRIVATE KEY-----<redacted>-----END", "Pool.java"]);
    assert_no_secret("the output", &expected);
    for offset in [2, 5, 20] {
        assert_eq!(collect_output(NORMAL_MINUTES as usize + offset), expected, "{offset}");
    }
}
