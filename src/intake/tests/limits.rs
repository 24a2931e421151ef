//! Past a limit there is a clear refusal, memory stays bounded, and reading goes on.

use super::*;
use crate::parse::limits::{
    FEATURES, FIELDS, LINE_BYTES, NAMES, NESTING, QUOTED_LINES, SPARSE_INDEX,
};

fn read_once(input: &str) -> Log {
    read_pieces(&IntakeOptions::default(), input.as_bytes().chunks(1 << 16), false)
}

#[test]
fn an_endless_line_or_hole_takes_no_memory() {
    for (filler, rejects) in [(b'7', 1), (0, 0)] {
        let (mut intake, mut log) = (Intake::new(IntakeOptions::default()), Log::default());
        intake.feed(1, b"a=1\n", &mut log);
        for _ in 0..4 {
            intake.feed(1, &vec![filler; LINE_BYTES], &mut log);
        }
        assert_eq!(log.rejects.len(), rejects);
        assert!(save(&mut intake).len() < 2000);
        intake.feed(1, b"\na=2\n", &mut log);
        assert_eq!(log.records, ["a=1", "a=2"]);
    }
}

#[test]
fn a_record_over_a_limit_is_rejected_alone() {
    let nested = |depth| format!("{}1{}", "{\"n\":".repeat(depth), "}".repeat(depth));
    assert_eq!(read_once(&nested(NESTING)).records.len(), 1);
    for (good, bad, complaint) in [
        ("{\"a\":1}", nested(NESTING + 1), "nested deeper"),
        ("{\"a\":1}", "[".repeat(1 << 20), "nested deeper"),
        ("{\"a\":1}", format!("{{\"b\":[{}1]}}", "1,".repeat(FIELDS)), "more fields"),
        ("1,2", ",".repeat(FIELDS), "more fields"),
        ("a=1", "b=1 ".repeat(FIELDS + 1), "more fields"),
        ("1 1:1", format!("1 {}:1", SPARSE_INDEX + 1), "over the limit"),
        ("1 1:1", format!("1 {}:1", "9".repeat(30)), "over the limit"),
    ] {
        let log = read_once(&format!("{good}\n{bad}\n{good}\n"));
        assert_eq!((log.records.len(), log.rejects.len()), (2, 1), "{complaint}");
        log.assert_says(complaint);
    }
}

#[test]
fn too_many_features_are_refused() {
    let row = |width| vec!["1.5"; width].join(",") + "\n";
    assert_eq!(read_once(&row(FEATURES)).records.len(), 1);
    let log = read_once(&row(FEATURES + 1).repeat(3));
    assert_eq!(log.records.len(), 0);
    log.assert_says("--features or --ignore");
}

#[test]
fn an_open_quote_holds_back_a_bounded_number_of_rows() {
    let (mut intake, mut log) = (Intake::new(IntakeOptions::default()), Log::default());
    intake.feed(
        1,
        format!("a,b\n1,2\n3,\"4\n{}", "5,6\n".repeat(QUOTED_LINES)).as_bytes(),
        &mut log,
    );
    assert_eq!((log.records.len(), log.rejects.len()), (1 + QUOTED_LINES, 1));
}

#[test]
fn ever_new_field_names_stop_being_remembered() {
    let (mut intake, mut log) = (Intake::new(IntakeOptions::default()), Log::default());
    let sizes = [0, 1].map(|round| {
        let lines: String =
            (0..NAMES).map(|row| format!("{{\"a\":1,\"n{round}_{row}\":2}}\n")).collect();
        intake.feed(1, lines.as_bytes(), &mut log);
        log.records.clear();
        log.schemas.clear();
        save(&mut intake).len()
    });
    assert!(sizes[1] < sizes[0] + 100, "{sizes:?}");
    assert!(log.rejects.is_empty() && log.messages.len() < 30);
}
