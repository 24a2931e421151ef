//! Times that take more than their own text to read.

use jiff::tz::TimeZone;

use super::*;

fn times(log: &Log) -> Vec<&str> {
    log.records.iter().map(|record| &record[11..16]).collect()
}

fn in_berlin(clocks: &str) -> Log {
    let timezone = TimeZone::get("Europe/Berlin").unwrap();
    let rows: String = clocks.split(' ').map(|clock| format!("2025-10-26 {clock},1\n")).collect();
    read_with(&IntakeOptions { timezone, ..IntakeOptions::default() }, format!("time,v\n{rows}"))
}

#[test]
fn the_repeated_hour_runs_on() {
    let log = in_berlin("01:50 02:10 02:50 02:49 02:10 02:50 03:00 02:59");
    assert_eq!(
        times(&log),
        ["23:50", "00:10", "00:50", "00:49", "01:10", "01:50", "02:00", "01:59"]
    );
    assert_eq!(
        times(&in_berlin("00:00 01:00 02:00 02:00 03:00"))[2..],
        ["00:00", "01:00", "02:00"]
    );
    let of_two_hosts = in_berlin("00:00 00:00 01:00 01:00 02:00 02:00 02:00 02:00");
    assert_eq!(times(&of_two_hosts)[4..], ["00:00", "00:00", "01:00", "01:00"]);
}

#[test]
fn only_a_stream_that_keeps_going_back_is_called_newest_first() {
    let warns = |clocks| in_berlin(clocks).messages.iter().any(|it| it.contains("newest first"));
    assert!(warns("12:03 12:02 12:01"));
    assert!(!warns("12:01 12:00 12:03 12:02 12:05 12:04"));
}

#[test]
fn the_time_is_found_under_any_name_in_halves_and_in_parts() {
    for input in [
        "log_date,log_time,v\n2026-01-05,10:00:00.5,1\n",
        "at,day,v\n10:00:00.5,2026-01-05,1\n",
        r#"{"instant":{"epochSecond":1767607200,"nanoOfSecond":500000000},"v":1}"#,
        r#"{"timeUnixNano":"1767607200500000000","observedTimeUnixNano":"1767607201000000000","v":1}"#,
        r#"{"created":1767607300,"time":"2026-01-05T10:00:00.5Z","v":1}"#,
    ] {
        assert_eq!(read(input).records, ["2026-01-05T10:00:00.5Z v=1"], "{input}");
    }
    assert_eq!(read("created,v\n17,1\n").records, ["created=17 v=1"]);
    let by_day = IntakeOptions { time: Some("date".into()), ..IntakeOptions::default() };
    assert_eq!(read_with(&by_day, "date,v\n20260105,1\n").records, ["2026-01-05T00:00:00Z v=1"]);
}

#[test]
fn a_name_of_several_zones_is_left_to_the_settings() {
    let log = read("time,v\n2026-01-05 10:00:00 CST,1\n");
    assert_eq!(log.records, ["2026-01-05T10:00:00Z v=1"]);
    log.assert_says("`CST` names more than one zone");
}

#[test]
fn regions_short_years_and_dotted_halves_are_read() {
    for time in [
        "05-Jan-2026 23:00:00 Europe/Berlin",
        "2026-01-06 03:30:00 +5:30",
        "05 Jan 26 23:00 CET",
        "05-JAN-26 22.00.00",
        "2026-01-05 10:00:00 p.m.",
    ] {
        assert_eq!(
            read(format!("time,v\n{time},1\n")).records,
            ["2026-01-05T22:00:00Z v=1"],
            "{time}"
        );
    }
}
