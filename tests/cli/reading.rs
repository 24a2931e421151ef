//! Input flags, through `oddwatch features`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use crate::support::{Background, oddwatch, public_data, run};

#[test]
fn a_record_shows_its_time_key_features_and_kept_fields() {
    let input = "ts,host,id,cpu,lat\n1767607200,n1,7,0.5,12ms\n1767607201,n1,8,1,\n1767607202,n1,9,1,slow\n";
    let done = run(&["features", "--key", "host", "--keep", "id"], input);
    let expected = r#"{"time":"2026-01-05T10:00:00Z","key":"n1","features":{"cpu":0.5,"lat":0.012},"fields":{"id":"7"}}
{"time":"2026-01-05T10:00:01Z","key":"n1","features":{"cpu":1,"lat":null},"fields":{"id":"8"}}
"#;
    assert_eq!((done.code, done.stdout.as_str()), (Some(0), expected));
    assert!(
        done.stderr.contains("line 4, field `lat`: \"slow\" is not a number"),
        "{}",
        done.stderr
    );
    assert!(done.stderr.contains("features: cpu, lat; time: ts; key: host; left out: id"));
}

#[test]
fn rejects_are_counted_in_full_but_reported_sparingly() {
    let done = run(&["features", "--count"], format!("a=1\na=2\n{}", "b=x\n".repeat(5000)));
    assert_eq!(done.lines(), [json!({"records": 2, "rejected": 5000})]);
    assert!(done.stderr.lines().count() < 30 && done.stderr.contains("5000 in all"));
}

#[test]
fn lines_without_a_record_are_an_error_but_no_lines_are_not() {
    for command in ["features", "run"] {
        let done = run(&[command], "{\"state\":\"up\"}\n");
        assert_eq!(done.code, Some(1));
        assert!(done.stderr.contains("no numeric field"), "{}", done.stderr);
        let done = run(&[command], "cpu,lat\n");
        assert!(done.lines().is_empty() && done.stderr.contains("no records"), "{}", done.stderr);
    }
}

#[test]
fn wrong_input_flags_are_named() {
    for (flags, complaint) in [
        ("--pattern (", "unclosed group"),
        ("--pattern ngnix", "named group"),
        ("--pattern (?<took>.+) --key server", "no group `server`"),
        ("--pattern nginx --format csv", "--format"),
        ("--features a,a", "twice"),
        ("--features a --ignore a", "both"),
        ("--time-format dd/mm", "strftime"),
        ("--timezone Mars/Olympus", "Mars/Olympus"),
        ("--bucket-wait 5s", "need --bucket"),
        ("--words msg --features took", "--words"),
    ] {
        let args: Vec<_> = ["features"].into_iter().chain(flags.split(' ')).collect();
        let done = run(&args, "");
        assert_eq!(done.code, Some(2), "{flags}");
        assert!(done.stderr.contains(complaint), "{flags}: {}", done.stderr);
    }
}

#[test]
fn aggregates_come_from_the_config() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("oddwatch.toml");
    let settings = r#"
        pattern = "nginx"
        bucket = "1m"
        ignore = ["status", "bytes"]
        [[aggregate]]
        name = "errors"
        where = "status >= 500"
        [[aggregate]]
        field = "client"
        stat = "distinct"
    "#;
    fs::write(&config, settings).unwrap();
    let request = |client, status| {
        format!("{client} - - [05/Jan/2026:10:00:07 +0000] \"GET / HTTP/1.1\" {status} 5\n")
    };
    let input = request("a", 200) + &request("b", 503) + &request("a", 200);
    let args = ["features", "--config", config.to_str().unwrap()];
    let features = json!({"count": 3, "errors": 1, "client.distinct": 2});
    assert_eq!(
        run(&args, &input).lines(),
        [json!({"time": "2026-01-05T10:00:00Z", "features": features})]
    );

    fs::write(&config, settings.replace(">= 500", "is bad")).unwrap();
    let done = run(&args, &input);
    assert_eq!(done.code, Some(2));
    assert!(done.stderr.contains("[[aggregate]] number 1"), "{}", done.stderr);
}

#[test]
fn the_clock_closes_buckets_when_a_followed_log_falls_silent() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("app.log");
    fs::write(&log, "ts=1767607200 took=3\n").unwrap();
    let mut command = oddwatch();
    command.args(["features", "--follow", "--bucket", "100ms"]).arg(&log).stdout(Stdio::piped());
    let mut process = Background::start(command.stderr(Stdio::null()));
    let lines = BufReader::new(process.0.stdout.take().unwrap()).lines();
    let lines: Vec<_> = lines.take(2).map(Result::unwrap).collect();
    assert!(lines[0].contains(r#""count":1,"took.mean":3"#), "{lines:?}");
    assert!(lines[1].contains(r#""count":0,"took.mean":null"#), "{lines:?}");
}

#[test]
fn a_lone_row_on_a_quiet_pipe_is_printed_at_once() {
    let mut process =
        Background::start(oddwatch().arg("features").stdin(Stdio::piped()).stdout(Stdio::piped()));
    process.0.stdin.as_mut().unwrap().write_all(b"cpu,lat\n0.5,12\n").unwrap();
    let line = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(line, r#"{"features":{"cpu":0.5,"lat":12}}"#);
}

#[test]
#[ignore = "needs the public logs"]
fn every_line_of_the_public_logs_is_read_with_its_time() {
    for name in ["apache", "bgl", "openstack", "zookeeper"] {
        let path = public_data(&format!("logs/{name}.log"));
        let records = run(&["features", path.to_str().unwrap()], "").lines();
        assert_eq!(records.len(), 2000, "{name}");
        assert!(
            records
                .iter()
                .all(|record| record["time"].as_str().is_some_and(|time| time.ends_with('Z'))),
            "{name}"
        );
    }
}
