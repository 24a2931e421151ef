//! The files in `tests/formats/`: what each release wrote, kept to hold later builds to it.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::json_lines;

/// The newest is the one that this build writes.
pub(crate) const STATE_VERSIONS: [u32; 2] = [1, 2];

pub(crate) fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats").join(name)
}

/// The bytes of a kept file. A missing one is written by `make` only if `ODDWATCH_RECORD` is set,
/// so that no test passes by comparing a build with itself.
#[track_caller]
pub(crate) fn kept(name: &str, make: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
    let path = path(name);
    if !path.exists() {
        let may_record = std::env::var_os("ODDWATCH_RECORD").is_some();
        assert!(may_record, "{name} is missing; for a new format, set ODDWATCH_RECORD=1");
        std::fs::write(&path, make()).unwrap();
    }
    std::fs::read(path).unwrap()
}

/// Checks `found` against the lines kept as `name`.
#[track_caller]
pub(crate) fn assert_lines(name: &str, found: &[Value]) {
    assert_lines_but(&[], name, found);
}

/// The same for a run with context, whose scores change as detection gets better. What is an
/// outlier, and why, must not.
#[track_caller]
pub(crate) fn assert_verdicts(name: &str, found: &[Value]) {
    assert_lines_but(&["score"], name, found);
}

#[track_caller]
fn assert_lines_but(free: &[&str], name: &str, found: &[Value]) {
    let record = || found.iter().flat_map(|line| format!("{line}\n").into_bytes()).collect();
    let mut expected = json_lines(&String::from_utf8(kept(name, record)).unwrap());
    for fields in expected.iter_mut().filter_map(Value::as_object_mut) {
        fields.retain(|name, value| !free.contains(&name.as_str()) || value.is_null());
    }
    assert!(!expected.is_empty(), "{name} is empty");
    for (expected, found) in expected.iter().zip(found) {
        assert!(agrees(expected, found), "{name}:\nexpected {expected}\n   found {found}");
    }
    assert_eq!(expected.len(), found.len(), "{name}");
}

/// A later release may add fields and reword a summary, and another instruction set may stop the solver elsewhere
/// within its tolerance.
fn agrees(expected: &Value, found: &Value) -> bool {
    match (expected, found) {
        (Value::Object(fields), _) => fields.iter().all(|(name, value)| {
            found.get(name).is_some_and(|it| name == "summary" || agrees(value, it))
        }),
        (Value::Array(expected), Value::Array(found)) => {
            expected.len() == found.len() && expected.iter().zip(found).all(|(a, b)| agrees(a, b))
        }
        _ if expected.is_f64() => {
            expected.as_f64().zip(found.as_f64()).is_some_and(|(expected, found)| {
                (expected - found).abs() <= 0.005 * (1.0 + expected.abs())
            })
        }
        _ => expected == found,
    }
}
