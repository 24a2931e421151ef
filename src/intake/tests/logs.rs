//! Wrappers, continuation lines, and where a line came from.

use super::*;
use crate::intake::Aggregate;
use crate::parse::Multiline;

const TIME: &str = "2026-01-05T10:00:00Z";

const TRACES: [&str; 4] = [
    "java.lang.IllegalStateException: pool closed\n\tat a.Pool.take(Pool.java:41)\nCaused by: java.io.IOException: gone\n\t... 7 more\n",
    "Traceback (most recent call last):\n  File \"app.py\", line 3, in <module>\n    take()\nKeyError: 'pool'\n",
    "goroutine 7 [running]:\nmain.take(0x0)\n\t/src/main.go:12 +0x1d\ncreated by main.main\n\t/src/main.go:5 +0x2b\n",
    "SELECT id\n  FROM orders\n WHERE placed > '2019-03-01 00:00:00'\n",
];

const ONE_ERROR: &str = "level.warn=0 level.error=1 level.fatal=0";

fn traced(trace: &str) -> String {
    format!("2026-01-05 10:00:00 ERROR failed\n{trace}2026-01-05 10:00:01 INFO fine\n")
}

#[test]
fn a_trace_is_no_record_unless_multiline_is_off() {
    for trace in TRACES {
        let log = read(traced(trace));
        assert_eq!(
            log.records,
            [format!("{TIME} ERROR failed"), "2026-01-05T10:00:01Z INFO fine".into()]
        );
        assert_eq!(
            read_with(&bucketed(), traced(trace)).records,
            [format!("{TIME} count=2 {ONE_ERROR}")]
        );
        let apart = IntakeOptions { multiline: Multiline::Off, ..IntakeOptions::default() };
        let log = read_with(&apart, traced(trace));
        assert_eq!(log.records.len(), 2 + trace.lines().count());
        assert!(log.records[1].starts_with(TIME), "{:?}", log.records);
    }
}

#[test]
fn a_word_before_a_later_time_starts_a_record() {
    let log =
        read("- 1767607200 all is well\nKERNEL 1767707200 it is not\nknown since 1567607200\n");
    assert_eq!(
        log.records,
        ["2026-01-05T10:00:00Z all is well", "2026-01-06T13:46:40Z KERNEL it is not"]
    );
}

#[test]
fn a_search_of_the_line_finds_a_record_once_by_any_of_its_lines() {
    let condition = "line ~ Exception".parse().unwrap();
    let search =
        Aggregate { name: "thrown".into(), condition, ..Aggregate::from_name("count").unwrap() };
    let mut options = bucketed();
    options.bucket.as_mut().unwrap().aggregates.push(search);
    assert_eq!(
        read_with(&options, traced(TRACES[0])).records,
        [format!("{TIME} count=2 {ONE_ERROR} thrown=1")]
    );
}

fn read_file(key: &str, path: &str, input: &str) -> Vec<String> {
    let options = IntakeOptions { key: Some(key.into()), ..IntakeOptions::default() };
    let (mut intake, mut log) = (Intake::new(options), Log::default());
    intake.open(1, (path, path), None, None, &mut log);
    intake.feed(1, input.as_bytes(), &mut log);
    intake.finish(&mut log).unwrap();
    log.records
}

#[test]
fn the_path_gives_fields_unless_the_record_has_its_own() {
    let under_pods = "/var/log/pods/shop_cart-api-7d9f8b6c5d-x2x4z_0f3a/app/0.log";
    let under_containers = "/var/log/containers/db-0_shop_postgres-0123456789abcdef.log";
    let all = "namespace,pod,workload,container";
    assert_eq!(
        read_file(all, under_pods, "v=1\n"),
        ["shop/cart-api-7d9f8b6c5d-x2x4z/cart-api/app v=1"]
    );
    assert_eq!(read_file(all, under_containers, "v=1\n"), ["shop/db-0/db/postgres v=1"]);
    assert_eq!(
        read_file("namespace,workload", under_pods, "v=1 namespace=own\n"),
        ["own/cart-api v=1"]
    );
    assert_eq!(read_file("file", "a.log", "disk is full\n"), ["a.log disk is full"]);
}

#[test]
fn a_key_of_several_fields_keeps_their_places() {
    assert_eq!(read_file("a,b", "in", "a=x b=y v=1\nb=y v=1\nv=1\n"), ["x/y v=1", "/y v=1", "v=1"]);
    assert_eq!(read_file("a,b", "in", "\"a,b\",v\nx,1\n"), ["x v=1"]);
}

#[test]
fn a_cut_line_goes_on_in_the_next_file_or_is_read_as_it_is() {
    let (start, rest) =
        (format!("{TIME} stdout F v=1\n{TIME} stdout P v=2"), format!("{TIME} stdout F 3\n"));
    for succeeds in [Some(1), None] {
        let (mut intake, mut log) = (Intake::new(IntakeOptions::default()), Log::default());
        intake.open(1, ("0.log.1", "0.log"), None, None, &mut log);
        intake.feed(1, start.as_bytes(), &mut log);
        intake.close(1, &mut log);
        intake = restore(IntakeOptions::default(), &save(&mut intake), &mut log).unwrap();
        intake.open(2, ("0.log", "0.log"), succeeds, None, &mut log);
        intake.feed(2, rest.as_bytes(), &mut log);
        intake.finish(&mut log).unwrap();
        assert_eq!(log.records, [format!("{TIME} v=1"), format!("{TIME} v=23")]);
    }
    assert_eq!(read(start).records, [format!("{TIME} v=1"), format!("{TIME} v=2")]);
}

#[test]
fn a_line_that_the_runtime_timed_later_is_a_record() {
    let lines = [(0, "2026/01/05 10:00:00 ran"), (0, "SELECT one"), (9, "paid"), (9, "sent")];
    let wrap = |(second, text)| format!("2026-01-05T10:00:0{second}Z stdout F {text}\n");
    assert_eq!(
        read(lines.map(wrap).concat()).records,
        [&format!("{TIME} ran"), "2026-01-05T10:00:09Z paid", "2026-01-05T10:00:09Z sent"]
    );
}

#[test]
fn a_date_in_a_sentence_is_the_time_only_if_it_keeps_step() {
    let log = read("INFO up\nWARN key expires 2027-03-01T00:00:00Z\ndisk full\n");
    assert_eq!(log.records, ["INFO up", "WARN key expires", "disk full"]);
    assert_eq!(read("10:00:00.1 INFO due at 2027-03-01 12:00:00\n").records, ["INFO due at"]);
    let log = read("job ran at 2026-01-05 10:00:00\njob ran at 2026-01-06 10:00:00\n");
    assert_eq!(log.records, [&format!("{TIME} job ran at"), "2026-01-06T10:00:00Z job ran at"]);
}

#[test]
fn a_crash_among_json_is_not_rejected() {
    for crash in [
        "panic: nil map\n[signal SIGSEGV]\n\ngoroutine 1 [running]:\nmain.f()\nexit status 2\n",
        "Traceback (most recent call last):\n  File \"a.py\", line 1\ndb.Violation: twice\n",
    ] {
        let log = read(format!("{{\"v\":1}}\n{{\"v\":2}}\n{crash}{{\"v\":3}}\n"));
        assert_eq!((log.records.len(), log.rejects), (3, Vec::new()), "{crash}");
    }
}

#[test]
fn fields_in_the_first_line_alone_leave_a_log_text() {
    let sentences = "2026-01-05 10:00:00 INFO served\n".repeat(3);
    for banner in ["2026-01-05 10:00:00 INFO workers=4 port=80", r#"{"workers":4}"#] {
        let log = read(format!("{banner}\n{sentences}"));
        assert_eq!(log.records[1..], [&format!("{TIME} INFO served"); 3].map(String::as_str));
    }
    let log = read(format!("{TIME} INFO v=1\n{TIME} INFO ready\n{TIME} INFO v=2\n"));
    assert_eq!(log.records, [format!("{TIME} v=1"), format!("{TIME} v=2")]);
}

#[test]
fn neither_tabs_nor_lists_of_times_mislead() {
    let zap = format!("{TIME}\tINFO\tmain.go:12\treq done {{\"took\": 5}}\n");
    assert_eq!(read(zap).records, [format!("{TIME} took=5")]);
    let request = r#"10.0.0.1 - - [05/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "curl""#;
    let requests = format!("{request} 0.1, 0.2 0.35\n{request} 0.1 : 0.2\n{request} 0.4, 0.5\n");
    assert_eq!(read(&requests).records.len(), 3);
    assert!(!read_with(&bucketed(), requests).records[0].contains("took"));
}
