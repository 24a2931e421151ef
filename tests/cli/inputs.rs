//! Small synthetic files as programs really write them, each with the right result in
//! `tests/inputs/expected.json`.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::Deserialize;
use serde_json::Value;

use crate::support::{json_lines, run};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Case {
    flags: Vec<String>,
    /// The features that have values. A bucket may have others beside them.
    rows: Option<Vec<BTreeMap<String, f64>>>,
    times: Option<Vec<Value>>,
    keys: Option<Vec<Value>>,
    records: Option<usize>,
    /// The sum of the buckets' counts.
    lines: Option<f64>,
    /// Words that the messages have.
    stderr: Vec<String>,
    why: String,
}

impl Case {
    fn check(&self, path: &Path) -> Result<(), String> {
        let flags = self.flags.iter().map(String::as_str);
        let args: Vec<_> = ["features", path.to_str().unwrap()].into_iter().chain(flags).collect();
        let done = run(&args, "");
        let (records, said) = (json_lines(&done.stdout), done.stderr.replace(args[1], ""));
        let column = |name: &str| records.iter().map(|it| it[name].clone()).collect::<Vec<_>>();
        let rows = column("features");
        let has = |(row, wanted): (&Value, &BTreeMap<String, f64>)| {
            let values = row.as_object().unwrap().values().filter(|value| !value.is_null());
            let is_near = |(name, wanted): (&String, &f64)| {
                row[name]
                    .as_f64()
                    .is_some_and(|value| (value - wanted).abs() <= 1e-6 * wanted.abs())
            };
            wanted.iter().all(is_near)
                && (args.contains(&"--bucket") || values.count() == wanted.len())
        };
        let counted: f64 = rows.iter().filter_map(|row| row["count"].as_f64()).sum();
        let is_right = done.code == Some(0)
            && self
                .rows
                .as_ref()
                .is_none_or(|it| it.len() == rows.len() && rows.iter().zip(it).all(has))
            && self.times.as_ref().is_none_or(|times| *times == column("time"))
            && self.keys.as_ref().is_none_or(|keys| *keys == column("key"))
            && self.records.is_none_or(|count| count == records.len())
            && self.lines.is_none_or(|lines| lines == counted)
            && self.stderr.iter().all(|word| said.contains(word));
        is_right
            .then_some(())
            .ok_or_else(|| format!("{}: {}\n{}{said}", args[1], self.why, done.stdout))
    }
}

/// Checks every case, with its text as `saved` changes it.
fn check_all(saved: impl Fn(String) -> String) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs");
    let expected = fs::read(folder.join("expected.json")).unwrap();
    let cases: BTreeMap<String, Case> = serde_json::from_slice(&expected).unwrap();
    assert_eq!(cases.len() + 1, fs::read_dir(&folder).unwrap().count());
    let copies = tempfile::tempdir().unwrap();
    let mut misreads = Vec::new();
    for (name, case) in cases {
        let bytes = fs::read(folder.join(&name)).unwrap();
        let bytes = match name.ends_with(".gz") {
            true => repacked(&bytes, &saved),
            false => saved(String::from_utf8(bytes).unwrap()).into_bytes(),
        };
        fs::write(copies.path().join(&name), bytes).unwrap();
        misreads.extend(case.check(&copies.path().join(&name)).err());
    }
    assert!(misreads.is_empty(), "{}", misreads.join("\n"));
}

/// Keeps the zeros at the end.
fn repacked(packed: &[u8], saved: impl Fn(String) -> String) -> Vec<u8> {
    let mut text = String::new();
    GzDecoder::new(packed).read_to_string(&mut text).unwrap();
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(saved(text).as_bytes()).unwrap();
    let mut repacked = encoder.finish().unwrap();
    repacked.extend(packed.iter().rev().take_while(|&&byte| byte == 0));
    repacked
}

#[test]
fn each_file_is_read_as_its_writer_meant() {
    check_all(|text| text);
}

#[test]
fn so_it_is_with_crlf() {
    check_all(|text| text.replace("\r\n", "\n").replace('\n', "\r\n"));
}

#[test]
fn so_it_is_with_a_byte_order_mark() {
    check_all(|text| format!("\u{feff}{text}"));
}

#[test]
fn so_it_is_with_blank_lines() {
    check_all(|text| format!("\n{}", text.replace('\n', "\n\n")));
}
