//! Buckets by event time.

use std::time::Duration;

use super::*;
use crate::intake::Aggregate;

/// Lines with nothing but a time.
fn at(seconds: &[i64]) -> String {
    seconds.iter().map(|second| format!("ts={second}\n")).collect()
}

/// The records, with the times of 1970 cut to minutes and seconds.
fn brief(log: &Log) -> Vec<String> {
    log.records
        .iter()
        .map(|record| record.replace("1970-01-01T00:", "").replacen('Z', "", 1))
        .collect()
}

#[test]
fn empty_buckets_count_as_zero_for_every_key() {
    let options = IntakeOptions { key: Some("h".into()), ..bucketed() };
    let log =
        read_with(&options, "ts=1 h=b v=1\nts=2 h=a v=2\nts=3 h=a v=6\nts=4 h=a\nts=25 h=a v=1\n");
    let empty = "count=0 v.mean=NaN v.max=NaN";
    let expected = [
        "00:00 a count=3 v.mean=4 v.max=6",
        "00:00 b count=1 v.mean=1 v.max=1",
        &format!("00:10 a {empty}"),
        &format!("00:10 b {empty}"),
        "00:20 a count=1 v.mean=1 v.max=1",
        &format!("00:20 b {empty}"),
    ];
    assert_eq!(brief(&log), expected);
}

#[test]
fn a_late_line_is_waited_for_but_not_for_ever() {
    let log = read_with(&bucketed(), at(&[8, 9, 12, 7, 13, 16, 6]));
    assert_eq!(brief(&log), ["00:00 count=3", "00:10 count=3"]);
    log.assert_says("line 7: too late");
}

#[test]
fn a_wild_time_neither_fills_a_gap_nor_makes_other_lines_late() {
    for seconds in [
        [1, 2, 4_000_000_000, 3, 11],
        [4_000_000_000, 1, 2, 3, 11],
        [1, 2, 3, 11, 4_000_000_000],
        [1, 2, 900, 3, 11],
        [1, 2, 3, 11, 900],
    ] {
        let log = read_with(&bucketed(), at(&seconds));
        assert_eq!(brief(&log)[..2], ["00:00 count=3", "00:10 count=1"], "{seconds:?}");
        assert_eq!((log.records.len(), log.rejects.len()), (3, 0), "{seconds:?}");
    }
    let log = read_with(&bucketed(), at(&[0, 1_767_607_200, 1_767_607_201]));
    assert_eq!(brief(&log), ["00:00 count=1", "2026-01-05T10:00:00 count=2"]);
    log.assert_says("time jumps");
}

/// Reads a line from each of the hosts `a`, `b` and `c` in each of 1,000 seconds, stamped by
/// `clock`. Returns the empty buckets of each host, and the lines rejected.
fn with_clocks(clock: impl Fn(char, i64) -> i64) -> ([usize; 3], usize) {
    let lines =
        (10_000..11_000).flat_map(|second| "aabbcc".chars().map(move |host| (host, second)));
    let text: String =
        lines.map(|(host, second)| format!("ts={} h={host}\n", clock(host, second))).collect();
    let log = read_with(&IntakeOptions { key: Some("h".into()), ..bucketed() }, text);
    let empty = |host| log.records.iter().filter(|it| it.ends_with(host)).count();
    ([" a count=0", " b count=0", " c count=0"].map(empty), log.rejects.len())
}

#[test]
fn one_hosts_wrong_clock_does_not_silence_the_others() {
    let off = |by: i64, when: std::ops::Range<i64>| {
        with_clocks(|host, second| {
            second + if host == 'c' && when.contains(&second) { by } else { 0 }
        })
    };
    assert_eq!(off(3600, 10_500..10_501), ([0; 3], 0), "a glitch");
    assert_eq!(off(-9000, 10_000..10_001), ([0; 3], 0), "a stale first line");
    assert_eq!(off(-3600, 0..i64::MAX), ([0; 3], 0), "always slow");
    for (by, from) in [(3600, 0), (3600, 10_500)] {
        let ([a, b, c], rejected) = off(by, from..i64::MAX);
        assert!(
            (a, b, rejected) == (0, 0, 0) && c <= 1,
            "fast from {from}: {a} {b} {c} {rejected}"
        );
    }
    // Its lines are late until they reach its first open bucket, and no longer.
    let (empty, rejected) = off(-100, 10_500..i64::MAX);
    assert!(empty == [0; 3] && (150..250).contains(&rejected), "{empty:?}, {rejected}");
}

#[test]
fn a_host_whose_clock_is_a_year_ahead_is_named_and_goes_on_being_scored() {
    const YEAR: i64 = 365 * 86_400;
    let options = IntakeOptions { key: Some("h".into()), today: 11_000 * SECOND, ..bucketed() };
    // In the others' stream or its own, and a line at a time or in bursts.
    for (stream, burst) in [(1, 1), (2, 1), (1, 100)] {
        let (mut intake, mut log) = (Intake::new(options.clone()), Log::default());
        for second in 10_000..11_000 {
            let fast = second + if (10_303..10_700).contains(&second) { YEAR } else { 0 };
            intake.feed(1, format!("ts={second} h=a\nts={second} h=b\n").as_bytes(), &mut log);
            intake.feed(stream, format!("ts={fast} h=c\n").repeat(burst).as_bytes(), &mut log);
            intake.drain(&mut log);
            if second % 50 == 0 {
                intake.tick(Duration::from_millis(200), second * SECOND, &mut log);
                intake = restore(options.clone(), &save(&mut intake), &mut log).unwrap();
            }
        }
        let counts = |host: &str| -> Vec<usize> {
            log.records.iter().filter_map(|it| it.split_once(host)?.1.parse().ok()).collect()
        };
        let (others, own) = (counts(" a count="), counts(" c count="));
        assert_eq!(
            (others, own.len(), log.rejects.len()),
            (vec![10; 99], 99, 0),
            "{stream} {burst}"
        );
        assert_eq!(own.iter().sum::<usize>(), 990 * burst);
        assert!(own.iter().filter(|&&count| count != 10 * burst).count() <= 4, "{own:?}");
        log.assert_says("the clock of the key `c` is fast: it says 1971");
        log.assert_says("the clock of the key `c` agrees");
    }
}

#[test]
fn a_jump_in_a_backlog_costs_a_slow_host_no_bucket() {
    let options = IntakeOptions { key: Some("h".into()), today: 99_000 * SECOND, ..bucketed() };
    let line = |step: i64, host: char| {
        let lead = if host == 'c' && step >= 100 { 365 * 86_400 } else { 0 };
        format!("ts={} h={host}\n", 10_000 + 10 * step + lead)
    };
    let shared: String =
        (0..400).flat_map(|step| ['a', 'c'].map(|host| line(step, host))).collect();
    let (mut intake, mut apart) = (Intake::new(options.clone()), Log::default());
    [1, 2].into_iter().for_each(|stream| intake.open(stream, ("in", "in"), None, None, &mut apart));
    for (stream, host) in [(1, 'a'), (2, 'c')] {
        intake.feed(
            stream,
            String::from_iter((0..400).map(|it| line(it, host))).as_bytes(),
            &mut apart,
        );
    }
    intake.finish(&mut apart).unwrap();
    for log in [read_with(&options, shared), apart] {
        log.assert_says("the clock of the key `c` is fast");
        assert_eq!(
            (log.records.len(), log.records.iter().find(|it| !it.ends_with("count=1"))),
            (800, None)
        );
    }
}

#[test]
fn lines_that_are_far_apart_are_no_fast_clock() {
    let options = IntakeOptions { key: Some("h".into()), today: i64::MAX, ..bucketed() };
    // Each host in turn in one file, and each in a file of its own.
    for streams in [[1, 1], [1, 2]] {
        let (mut intake, mut log) = (Intake::new(options.clone()), Log::default());
        intake.open(streams[1], ("in", "in"), None, None, &mut log);
        for (step, host) in (0..300).flat_map(|step| [(step, 0), (step, 1)]) {
            intake.feed(
                streams[host],
                format!("ts={} h={host}\n", 400 * step).as_bytes(),
                &mut log,
            );
        }
        intake.finish(&mut log).unwrap();
        assert!(
            log.rejects.is_empty() && !log.messages.iter().any(|it| it.contains("clock")),
            "{:?}",
            log.messages
        );
        assert_eq!(log.records.iter().filter(|it| it.ends_with("count=1")).count(), 600);
    }
}

#[test]
fn times_that_are_all_over_the_future_fill_only_so_many_buckets() {
    let (empty, rejected) = with_clocks(|host, second| {
        second + if host == 'c' && second > 10_100 { 1000 * second } else { 0 }
    });
    assert_eq!((empty[0], empty[1], rejected), (0, 0, 2 * (899 - 128)));
}

#[test]
fn one_stale_line_does_not_hide_its_hosts_silence() {
    let mut text = String::new();
    for second in 10_000..11_000 {
        text += &format!("ts={second} h=a\n");
        match second {
            10_500 => text += "ts=5000 h=b\n",
            10_501..10_900 => {}
            _ => text += &format!("ts={second} h=b\n"),
        }
    }
    let log = read_with(&IntakeOptions { key: Some("h".into()), ..bucketed() }, text);
    assert_eq!(log.records.iter().filter(|it| it.ends_with(" b count=0")).count(), 40);
}

#[test]
fn a_gap_that_two_hosts_agree_on_is_filled_for_all() {
    let with_gap = with_clocks(|_, second| second + if second >= 10_500 { 600 } else { 0 });
    assert_eq!(with_gap, ([60; 3], 0));
}

#[test]
fn buckets_start_again_when_time_has_really_gone_back() {
    let seconds: Vec<_> = (3000..3030).chain(0..100).collect();
    let log = read_with(&bucketed(), at(&seconds));
    log.assert_says("time has gone back");
    assert_eq!(log.rejects.len(), 31);
    assert_eq!(brief(&log).last().unwrap(), "01:30 count=10");
}

#[test]
fn files_that_are_named_out_of_order_lose_no_line() {
    let (mut intake, mut log) = (Intake::new(bucketed()), Log::default());
    for (stream, seconds) in [(1, [3000, 3010, 3020, 3030]), (2, [0, 10, 20, 30])] {
        intake.feed(stream, at(&seconds).as_bytes(), &mut log);
        intake.close(stream, &mut log);
    }
    intake.finish(&mut log).unwrap();
    assert_eq!(log.records.iter().filter(|record| record.ends_with("count=1")).count(), 8);
}

#[test]
fn silence_closes_buckets_whatever_the_logs_clock_says() {
    let (mut intake, mut log) = (Intake::new(bucketed()), Log::default());
    let now = 1_767_607_200 * SECOND;
    intake.feed(1, at(&[3]).as_bytes(), &mut log);
    intake.tick(Duration::from_secs(11), now, &mut log);
    assert_eq!(log.records.len(), 0);
    // Neither a restart nor a line that cannot be read starts the silence anew.
    intake = restore(bucketed(), &save(&mut intake), &mut log).unwrap();
    assert!(!intake.feed(1, b"ts=soon\n", &mut log));
    intake.tick(Duration::from_secs(22), now, &mut log);
    assert_eq!(brief(&log), ["00:00 count=1", "00:10 count=0", "00:20 count=0"]);
    intake.feed(1, at(&[37]).as_bytes(), &mut log);
    intake.tick(Duration::from_secs(8), now, &mut log);
    assert_eq!(brief(&log)[3..], ["00:30 count=1"]);

    intake.tick(Duration::from_secs(1000), now, &mut log);
    assert_eq!(log.schemas.iter().position(Schema::is_settled), Some(63));
}

#[test]
fn a_short_stall_of_a_pipe_does_not_make_a_wild_time_believed() {
    let (mut intake, mut log) = (Intake::new(bucketed()), Log::default());
    for second in [1, 2, 900, 3] {
        intake.feed(1, at(&[second]).as_bytes(), &mut log);
        intake.tick(Duration::from_millis(200), i64::MAX, &mut log);
    }
    assert_eq!((log.records.len(), log.rejects.len()), (0, 0));
}

#[test]
fn files_read_side_by_side_share_their_buckets() {
    let (mut intake, mut log) = (Intake::new(bucketed()), Log::default());
    intake.open(1, ("a", "a"), None, None, &mut log);
    intake.open(2, ("b", "b"), None, None, &mut log);
    let lines = at(&(0..60).collect::<Vec<_>>());
    intake.feed(1, lines.as_bytes(), &mut log);
    intake.feed(2, lines.as_bytes(), &mut log);
    assert_eq!(log.records.len(), 5);
    assert!(
        log.records.iter().all(|record| record.ends_with("count=20")) && log.rejects.is_empty()
    );
}

#[test]
fn aggregates_and_counters() {
    let mut options =
        IntakeOptions { counters: list("sent"), ignore: list("took,status"), ..bucketed() };
    let count_of = |name: &str, condition: &str| Aggregate {
        name: name.into(),
        condition: condition.parse().unwrap(),
        ..Aggregate::from_name("count").unwrap()
    };
    let named = ["took.sum", "took.min", "took.p50", "took.p99.9", "user.distinct"]
        .map(|name| Aggregate::from_name(name).unwrap());
    let counts = [
        count_of("errors", "status >= 500 and user != u0"),
        count_of("slow", r#"took > 90000ms and line ~ "x and y|u1$""#),
    ];
    options.bucket.as_mut().unwrap().aggregates = named.into_iter().chain(counts).collect();
    let lines: String = (1..=100)
        .map(|row| {
            format!(
                "ts={} sent={} took={row} status={} user=u{}\n",
                row / 20,
                row / 20 * 3,
                row * 6,
                row % 5
            )
        })
        .collect();
    assert_eq!(
        brief(&read_with(&options, lines)),
        [
            "00:00 count=100 sent.rate=3 took.sum=5050 took.min=1 took.p50=50 took.p99.9=100 user.distinct=5 errors=13 slow=2"
        ]
    );
}

#[test]
fn features_may_name_a_buckets_own() {
    let options = IntakeOptions { features: list("v.p50,count"), ..bucketed() };
    assert_eq!(brief(&read_with(&options, "ts=1 v=4 w=1\n")), ["00:00 v.p50=4 count=1"]);
    let options = IntakeOptions { features: list("v"), ignore: list("v.max"), ..bucketed() };
    assert_eq!(brief(&read_with(&options, "ts=1 v=4 w=1\n")), ["00:00 count=1 v.mean=4"]);
}

#[test]
fn many_distinct_values_are_estimated() {
    let options = IntakeOptions { features: list("u.distinct"), ..bucketed() };
    let lines: String = (0..40_000).map(|row| format!("ts=1 u=user{}\n", row / 2)).collect();
    let log = read_pieces(&options, [lines.as_bytes()].into_iter(), false);
    let estimate: f64 = log.records[0].rsplit('=').next().unwrap().parse().unwrap();
    assert!((estimate / 20_000.0 - 1.0).abs() < 0.1, "{estimate}");
}

#[test]
fn text_is_counted_without_its_continuation_lines_and_syslog_has_its_hosts() {
    let log = read_with(
        &bucketed(),
        "no time yet\n1970-01-01 00:00:01 failed\n  at main\n1970-01-01 00:00:12 fine\n",
    );
    assert_eq!(brief(&log), ["00:00 count=1", "00:10 count=1"]);
    log.assert_says("line 1: no time");
    let options = IntakeOptions { key: Some("host".into()), ..bucketed() };
    assert_eq!(
        brief(&read_with(&options, "Jan  1 00:00:01 n1 app[7]: up\n")),
        ["00:00 n1 count=1"]
    );
}

#[test]
fn a_feature_first_seen_in_a_rejected_line_counts_with_or_without_a_restart() {
    let log = read_with(&bucketed(), "ts=1\nts=soon v=2\n");
    assert_eq!(brief(&log), ["00:00 count=1 v.mean=NaN v.max=NaN"]);
}

#[test]
fn known_keys_go_on_at_the_cap() {
    let options = IntakeOptions { key: Some("h".into()), max_keys: 1, ..bucketed() };
    let log = read_with(&options, "ts=1 h=a\nts=2 h=b\nts=3 h=a\n");
    assert_eq!(brief(&log), ["00:00 a count=2"]);
    log.assert_says("limit of 1 keys");
}
