//! Numeric fields that first come after the features were chosen.

use super::*;
use crate::parse::limits::FEATURES;

fn hasty() -> IntakeOptions {
    IntakeOptions { settle_after: 2, ..IntakeOptions::default() }
}

#[test]
fn a_field_is_adopted_once_it_keeps_coming_and_its_text_rejects_nothing() {
    let log =
        read_with(&hasty(), format!("a=1\na=1\na=1 once=5\n{}a=1 b=oops\n", "a=1 b=2\n".repeat(8)));
    assert_eq!(log.records[..10], ["a=1"; 10]);
    assert_eq!(log.records[10..], ["a=1 b=2", "a=1 b=NaN"]);
    log.assert_says("`b` had no number in the first 2 records, and is adopted");
}

#[test]
fn a_new_key_a_column_and_a_line_with_nothing_else_need_not_wait() {
    let keyed = IntakeOptions { key: Some("host".into()), ..hasty() };
    let log = read_with(&keyed, "host=x a=1\nhost=x a=1\nhost=x a=1 c=3\nhost=y a=1 b=2\n");
    assert_eq!(log.records[2..], ["x a=1", "y a=1 b=2"]);
    assert_eq!(read_with(&hasty(), "a,b\n1,\n1,\n1,2\n").records[2], "a=1 b=2");
    assert_eq!(read_with(&hasty(), "a=1\na=1\nb=2\n").records[2], "a=NaN b=2");
}

#[test]
fn a_fixed_choice_adopts_nothing_and_says_so() {
    let log =
        read_with(&IntakeOptions { adopts_late_fields: false, ..hasty() }, "a,b\n1,\n1,\n1,2\n");
    assert_eq!(log.records, ["a=1"; 3]);
    log.assert_says("name it in --features");
}

#[test]
fn adoption_stops_at_the_cap() {
    let wide: String = (0..FEATURES).map(|number| format!("f{number}=1 ")).collect();
    let input = format!("{wide}\nf0=1\n{}", "f0=1 more=2\n".repeat(9));
    let log = read_pieces(&hasty(), [input.as_bytes()].into_iter(), false);
    assert!(log.records.len() == 11 && log.schemas.iter().all(|it| it.names().len() == FEATURES));
    log.assert_says("`more` had no number in the first 2 records, and is left out");
}
