//! Whole processes on synthetic records of 16 numbers: `oddwatch features --count` in each format,
//! for the parsers alone, and `oddwatch run`, for the whole pipeline.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::{Command, Stdio};

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};

const RECORDS: u64 = 200_000;
const COLUMNS: u64 = 16;

/// The line for a row's number.
type Spelling = fn(u64) -> String;

/// The row's numbers, each spelled by `cell` from its column, from 1, and its value.
fn cells(row: u64, separator: &str, cell: impl Fn(u64, &str) -> String) -> String {
    let spell = |column: u64| {
        let scrambled = (row * COLUMNS + column).pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        cell(column, &format!("{:.5}", (scrambled >> 32) as f64 / f64::from(u32::MAX) * 8.0 - 4.0))
    };
    (1..=COLUMNS).map(spell).collect::<Vec<_>>().join(separator)
}

fn csv(row: u64) -> String {
    cells(row, ",", |column, value| if row == 0 { format!("f{column}") } else { value.to_owned() })
}

fn csv_with_time(row: u64) -> String {
    match row {
        0 => format!("time,host,{}", csv(row)),
        _ => format!("2026-01-05T10:{:02}:{:02}Z,web-1,{}", row / 60 % 60, row % 60, csv(row)),
    }
}

fn jsonl(row: u64) -> String {
    format!("{{{}}}", cells(row, ",", |column, value| format!("\"f{column}\":{value}")))
}

fn logfmt(row: u64) -> String {
    cells(row, " ", |column, value| format!("f{column}={value}"))
}

fn libsvm(row: u64) -> String {
    format!("1 {}", cells(row, " ", |column, value| format!("{column}:{value}")))
}

/// Times `oddwatch ARGUMENTS FILE` for each case, where the file is made of the case's lines.
fn measure(criterion: &mut Criterion, group: &str, cases: &[(&str, &str, Spelling)]) {
    let folder = tempfile::tempdir().unwrap();
    let mut group = criterion.benchmark_group(group);
    group
        .throughput(Throughput::Elements(RECORDS))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    for &(name, arguments, line) in cases {
        let path = folder.path().join(name);
        let mut file = BufWriter::new(File::create(&path).unwrap());
        (0..RECORDS).for_each(|row| writeln!(file, "{}", line(row)).unwrap());
        file.flush().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_oddwatch"));
        command.args(arguments.split(' ')).arg(&path).stdout(Stdio::null());
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let output = command.output().unwrap();
                let has_rejects = String::from_utf8_lossy(&output.stderr).contains(": rejected");
                assert!(output.status.success() && !has_rejects, "{output:?}");
            });
        });
    }
    group.finish();
}

fn processes(criterion: &mut Criterion) {
    let formats = [
        ("csv", csv as Spelling),
        ("csv-with-time", csv_with_time),
        ("jsonl", jsonl),
        ("logfmt", logfmt),
        ("libsvm", libsvm),
    ];
    measure(criterion, "parse", &formats.map(|(name, line)| (name, "features --count", line)));
    measure(criterion, "pipeline", &[("rbf", "run", csv), ("linear", "run --kernel linear", csv)]);
}

criterion_group!(benches, processes);
criterion_main!(benches);
