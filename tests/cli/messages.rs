//! Levels, statuses and kinds of message: the features, the settings, the list and the checkpoint.

use serde_json::{Value, json};

use crate::site::Site;
use crate::support::{finish, oddwatch, run};
use crate::synthetic_logs::{
    DAY, HOUR, access_log, as_json, as_text, events, minute_of, pages, shop,
};

const CRASH: i64 = DAY + 2 * HOUR;

/// A shop that logs one fatal line.
fn crashing(message: &str) -> String {
    as_json(&shop(CRASH + HOUR, |minute, all| {
        all.extend(events(usize::from(minute == CRASH), "FATAL", message))
    }))
}

fn features(args: &str, log: &str) -> Value {
    let args: Vec<_> =
        ["features", "--bucket", "1m"].into_iter().chain(args.split_whitespace()).collect();
    run(&args, log).lines()[0]["features"].clone()
}

#[test]
fn levels_and_statuses_are_features_unless_others_are_named() {
    let log = "2026-01-05 10:00:00 INFO GET /a 200\n2026-01-05 10:00:01 Warning: status 404\n\
               2026-01-05 10:00:02 [error] \"GET /a HTTP/1.1\" 502\n2026-01-05 10:00:03 INFO exit status 255\n\
               Segmentation fault\n";
    let all = json!({ "count": 4, "level.warn": 1, "level.error": 1, "level.fatal": 1, "status.4xx": 1, "status.5xx": 1 });
    assert_eq!(features("", log), all);
    assert_eq!(features("--messages off", log), all);
    assert_eq!(
        features("--features count,status.5xx", log),
        json!({ "count": 4, "status.5xx": 1 })
    );
    assert_eq!(features("--ignore level,status.4xx", log), json!({ "count": 4, "status.5xx": 1 }));
    assert_eq!(features("", "2026-01-05 10:00:00 all is well\n"), json!({ "count": 1 }));
}

#[test]
fn what_the_user_sets_means_what_it_says() {
    let log = crashing("out of memory");
    let fired = |args: &str| {
        Vec::from_iter(
            pages(&format!("--bucket 1m --alert-after {DAY} {args}"), &log).iter().map(minute_of),
        )
    };
    for args in ["", "--fire auto", "--features count --messages on", "--words msg"] {
        assert_eq!(fired(args), [CRASH], "{args}");
    }
    assert_eq!(fired("--fire 2/3"), [CRASH + 1]);
    for args in [
        "--fire 5/5 --ignore level",
        "--threshold 1e6",
        "--features count",
        "--messages off --ignore level",
    ] {
        assert_eq!(fired(args), [0; 0], "{args}");
    }
    let own = run(&["run", "--bucket", "1m", "--context", "off"], &log);
    assert!(own.lines().len() > 1000 && !own.stdout.contains("message: "));
    assert!(own.stderr.contains("features: count;"), "{}", own.stderr);
}

#[test]
fn a_rule_can_excuse_a_kind_of_message() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("oddwatch.toml");
    std::fs::write(&config, "[feature.'message: out of memory']\nmin-change = 2\n").unwrap();
    let args = [
        "run",
        "--bucket",
        "1m",
        "--emit",
        "outliers,alerts",
        "--config",
        config.to_str().unwrap(),
    ];
    let done = run(&args, crashing("out of memory"));
    assert!(
        done.stdout.contains("message: out of memory") && !done.stdout.contains("firing"),
        "{}",
        done.stdout
    );
    assert!(!done.stderr.contains("no effect"), "{}", done.stderr);
}

#[test]
fn a_budget_counts_the_pages_that_one_bucket_fires() {
    let args = ["backtest", "-", "--bucket", "1m", "--json", "--budget", "0/day"];
    let log = crashing("out of memory");
    let result = &run(&args, &log).lines()[0];
    assert_eq!(result["alerts"], json!([]));
    assert!(
        result["threshold"].as_f64() >= pages("--bucket 1m", &log)[0]["score"].as_f64(),
        "{result}"
    );
}

#[test]
fn the_report_shows_the_summary_and_keeps_it_text() {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    let found = pages(
        &format!("--bucket 1m --report {}", report.display()),
        &crashing("<script>alert(it)\u{7}"),
    );
    assert_eq!(found[0]["summary"], r#"new fatal error "script>alert(it)\u{7}" came once"#);
    let html = std::fs::read_to_string(report).unwrap();
    assert!(html.contains("<p class=summary>new fatal error") && !html.contains("script>"));
}

#[test]
fn kills_and_rotations_change_no_byte() {
    let shop = as_text(&shop(10 * HOUR, |minute, all| {
        all.extend(events(
            if (400..420).contains(&minute) { 6 } else { 0 },
            "ERROR",
            "database call failed",
        ));
        all.retain(|(_, message)| minute < 500 || !message.contains("ledger"));
    }));
    let access = access_log(8 * HOUR, |minute, all| {
        all.iter_mut()
            .step_by(2)
            .filter(|_| minute >= 400)
            .for_each(|it| (it.status, it.client) = (502, "::1".into()));
    });
    for (log, shows) in [(shop, "has not come"), (access, "\"culprits\"")] {
        let mut site = Site::new(3);
        let args = "--bucket 1m";
        let clean = finish(&mut site.command(args), log.as_bytes()).stdout;
        assert!(clean.contains(shows), "no {shows}");
        let lines: Vec<_> = log.split_inclusive('\n').map(str::to_owned).collect();
        let daemon = site.write_amid_kills(args, &lines);
        // The last two buckets are still open.
        let closed = clean.rmatch_indices('\n').nth(2).unwrap().0;
        site.assert_writes(daemon, &clean[..=closed]);
    }
}

#[test]
fn turning_messages_off_is_no_stopped_heartbeat() {
    let log = as_json(&shop(12 * HOUR, |_, _| {}));
    let folder = tempfile::tempdir().unwrap();
    for (part, messages) in [(2, "on"), (3, "off"), (4, "on")] {
        std::fs::write(folder.path().join("app.log"), &log[..part * log.len() / 4]).unwrap();
        let args = [
            "run",
            "app.log",
            "--bucket",
            "1m",
            "--emit",
            "scores,alerts",
            "--state",
            "state",
            "--messages",
            messages,
        ];
        let lines = finish(oddwatch().current_dir(folder.path()).args(args), b"").lines();
        assert!(
            lines.len() > 30 && lines.iter().all(|line| line.get("alert").is_none()),
            "{messages}"
        );
    }
}

#[test]
fn messages_lists_the_kinds_for_people_and_as_json() {
    let log = "2026-01-05 10:00:00 ERROR disk 1 failed\n\tat Disk.read(Disk.java:7)\n\
               2026-01-05 10:00:09 INFO user alice logged in\n2026-01-04 09:00:00 INFO user bob logged in\n";
    assert_eq!(
        run(&["messages"], log).stdout,
        "count  level  first                last                 template\n    \
             2  info   2026-01-04 09:00:00  2026-01-05 10:00:09  user <*> logged in\n    \
             1  error  2026-01-05 10:00:00  2026-01-05 10:00:00  disk <*> failed\n"
    );
    let rows = run(&["messages", "--json"], log).lines();
    let fields = ["template", "level", "count", "first", "last"].map(|name| &rows[0][name]);
    assert_eq!(
        json!(fields),
        json!(["user <*> logged in", "info", 2, "2026-01-04T09:00:00Z", "2026-01-05T10:00:09Z"])
    );
    let each = run(&["messages", "--each"], log).stdout;
    let ids: Vec<_> = each.lines().map(|line| line.split('\t').next().unwrap()).collect();
    assert_eq!(json!(ids), json!([rows[1]["id"], rows[0]["id"], rows[0]["id"]]));
}

#[test]
fn messages_needs_no_times_and_says_when_there_are_none_to_list() {
    let log = "{\"what\":\"disk 1 failed\",\"took\":3}\n";
    let row = &run(&["messages", "--json", "--words", "what"], log).lines()[0];
    assert_eq!(
        json!([row["template"], row["level"], row["first"]]),
        json!(["disk <*> failed", null, null])
    );
    let done = run(&["messages"], log);
    assert!(done.stdout.is_empty() && done.stderr.contains("--words"), "{done:?}");
}
