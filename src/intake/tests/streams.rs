//! Streams that start, rotate and stop, and settings that change under them.

use super::*;
use crate::parse::Format;

fn start(options: IntakeOptions, first: &str) -> (Intake, Log) {
    let (mut intake, mut log) = (Intake::new(options), Log::default());
    intake.open(1, ("first", "first"), None, None, &mut log);
    intake.feed(1, first.as_bytes(), &mut log);
    (intake, log)
}

#[test]
fn a_lone_line_is_a_record_at_once() {
    for input in [
        "a,b\n1,2\n",
        "a,b\r1,2\r",
        "h,b\nn1,2\n",
        "a\n1\n",
        "1,2\n",
        "2.5\n",
        "{\"a\":1}\n",
        "a=1\n",
        "1 1:2\n",
        "Title\n\na;b\n1,5;2\n",
    ] {
        assert_eq!(start(IntakeOptions::default(), input).1.records.len(), 1, "{input:?}");
    }
}

#[test]
fn a_half_line_waits_and_is_never_a_record_if_its_rest_is_lost() {
    let (mut intake, mut log) = start(IntakeOptions::default(), "a,b\n1,2\n3,4");
    intake.pause(&mut log);
    intake.abandon(1, &mut log);
    assert_eq!(log.records, ["a=1 b=2"]);
    log.assert_says("line 3: the rest of the line was lost");
}

#[test]
fn a_pause_gives_out_the_look_ahead() {
    let (mut intake, mut log) = start(IntakeOptions::default(), "one line\nhalf a");
    assert_eq!(log.records.len(), 0);
    intake.pause(&mut log);
    assert_eq!(log.records, ["one line"]);
}

#[test]
fn a_rotated_file_inherits_its_columns_unless_it_has_a_header() {
    for (next, record) in [
        ("n1,3,4\n", "a=3 b=4"),
        ("b,h,a\n3,n1,4\n", "a=4 b=3"),
        ("b;a\n3;4\n", "a=4 b=3"),
        ("{\"b\":3}\n", "a=NaN b=3"),
    ] {
        let (mut intake, mut log) = start(IntakeOptions::default(), "h,a,b\nn1,1,2\n");
        intake.close(1, &mut log);
        intake = restore(IntakeOptions::default(), &save(&mut intake), &mut log).unwrap();
        // An empty file in between passes them on.
        intake.open(2, ("empty", "empty"), Some(1), None, &mut log);
        intake.open(3, ("next", "next"), Some(2), None, &mut log);
        intake.feed(3, next.as_bytes(), &mut log);
        assert_eq!(log.records, ["a=1 b=2", record], "{next:?}");
    }
}

#[test]
fn the_end_of_a_line_that_truncation_left_displaces_no_format() {
    for line in ["a,b\n1,2\n", "{\"a\":1,\"b\":2}\n", "n1 app[7]: a=1 b=2\n"] {
        let (mut intake, mut log) = start(IntakeOptions::default(), line);
        intake.open(2, ("truncated", "truncated"), Some(1), None, &mut log);
        intake.feed(2, format!("23\n{}", line.trim_start_matches("a,b\n")).as_bytes(), &mut log);
        assert_eq!((log.records, log.rejects.len()), (vec!["a=1 b=2".to_owned(); 2], 1), "{line}");
    }
}

#[test]
fn reading_from_the_end_takes_only_the_header_from_the_head() {
    for (head, next) in
        [("a,b\n1,2\nbad\n", "3,4\n"), ("a,b\n", "3,4\n"), ("starting up\n", "a=3 b=4\n")]
    {
        let (mut intake, mut log) = (Intake::new(IntakeOptions::default()), Log::default());
        intake.open(1, ("in", "in"), None, Some(head.as_bytes()), &mut log);
        intake.feed(1, next.as_bytes(), &mut log);
        assert_eq!((log.records, log.rejects.len()), (vec!["a=3 b=4".to_owned()], 0), "{head:?}");
    }
}

#[test]
fn streams_have_their_own_formats_but_one_sort_of_record() {
    let (mut intake, mut log) = start(IntakeOptions::default(), "a,b\n1,");
    intake.feed(2, b"{\"b\":5,\"a\":6}\n", &mut log);
    intake.feed(3, b"1 1:2\n", &mut log);
    intake.feed(1, b"2\n", &mut log);
    assert_eq!(log.records, ["b=5 a=6", "b=2 a=1"]);
    log.assert_says("read as LIBSVM pairs, but the records are named fields");
}

#[test]
fn changed_settings_keep_the_header_and_the_half_line() {
    let (mut intake, mut log) = start(IntakeOptions::default(), "a,b\n1,2\n3,");
    let keeping = IntakeOptions { keep: list("a"), ..IntakeOptions::default() };
    intake.reconfigure(keeping, &mut log);
    assert_eq!(log.messages, [""; 0]);
    intake.reconfigure(
        IntakeOptions { ignore: list("a"), format: Format::Csv, ..IntakeOptions::default() },
        &mut log,
    );
    intake.feed(1, b"4\n", &mut log);
    assert_eq!(log.records, ["a=1 b=2", "b=4"]);
    log.assert_says("chosen anew");
}

#[test]
fn open_buckets_outlive_a_change_of_features_but_not_of_length() {
    let (mut intake, mut log) = start(bucketed(), "ts=1 a=1 b=2\n");
    let mut options = IntakeOptions { ignore: list("a"), ..bucketed() };
    intake.reconfigure(options.clone(), &mut log);
    intake.feed(1, b"ts=2 a=1 b=4\n", &mut log);
    let saved = save(&mut intake);
    intake.finish(&mut log).unwrap();
    assert_eq!(log.records, ["1970-01-01T00:00:00Z count=2 b.mean=3 b.max=4"]);

    options.bucket.as_mut().unwrap().width *= 2;
    restore(options, &saved, &mut log).unwrap().finish(&mut log).unwrap();
    assert_eq!(log.records.len(), 1);
    log.assert_says("the open buckets are dropped");
}
