//! No bytes make the intake panic, and no cut or restart changes what it reads.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::parse::{Format, Pattern, Value};

/// Pieces of every format, so that random sequences of them get past the first check.
#[rustfmt::skip]
const PIECES: &[&[u8]] = &[
    b"\n", b"\n", b"\n", b"\r\n", b"\r", b",", b",", b";", b"\t", b" ", b"\"", b"\\", b"=", b":", b"#",
    b"{", b"}", b"[", b"]", b"a", b"b", b"ts", b"1", b"0.5", b"1,5", b"1.200", b"-", b"e308", b"ms",
    b"NaN", b"null", b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"\xc3", b"\x1b[1m", b"sep=;\n", b"a,b\n",
    b"1,2\n", b"a;b\n", b"{\"a\":", b"{\"ts\":5,\"a\":1,\"b\":\"x\"}\n", b"ts=31 a=2 b=y\n", b"1 2:3",
    b"\\ud800", b"Jan  5 10:00:00", b"2026-01-05T10:00:00", b"+02:00", b"9223372036854775807",
];

/// Pieces of wrappers, heads, traces, and tables between spaces.
#[rustfmt::skip]
const LOG_PIECES: &[&[u8]] = &[
    b"\n", b"\n", b"\n", b" ", b"  ", b"\t", b"-", b"\"", b"[", b"]", b"/", b":", b"=", b"#", b"a", b"b", b"7",
    b"0.25", b"\xc2\xa0", b"\xe2", b"\n2026-01-05T10:00:00.5Z stdout F ", b"\n2026-01-05T10:00:09Z stderr P ",
    b"\n2026-01-05T10:00:31Z ", b"\nweb-1  | ", b"\n[pod/web-0/app] ", b"\n{\"log\":\"", b"\\n",
    b"\",\"stream\":\"stdout\",\"time\":\"2026-01-05T10:00:00Z\"}\n", b"\nJan  5 10:00:00 n1 app[7]: ",
    b"\n<13>1 2026-01-05T10:00:00Z n1 app 7 - ", b"[id a=\"1\"]", b"\nI0105 10:00:00.1 7 a.go:1] ",
    b"\n192.0.2.1 - - [05/Jan/2026:10:00:00 +0000] \"GET / HTTP/1.1\" 200 5", b" \"-\" \"curl\"",
    b"192.0.2.1:80 [05/Jan/2026:10:00:00.1] web app/n1 1/0/2/3/6 200 5 - - ---- 1/1/1/1/0 0/0 \"GET /\"",
    b"\n\tat a.B.c(B.java:1)", b"\nTraceback (most recent call last):", b"\ngoroutine 1 [running]:",
    b"\njava.io.IOException: x", b"{\"a\":1,\"b\":\"x\"}", b"a=2 b=y", b"\n#Fields: date time a b\n",
    b"\n2026-01-05 10:00:00 1 2", b"\n r  b  free\n", b" 1  0  512\n", b"\nLinux 6.1 (n1) \t01/05/2026 \t_x86_64_\n",
    b"10:00:01 AM", b"\nAverage:", b"  CPU  %user", b"\ncpu,b=x a=1i 1767607200000000000", b" CEST", b"+01", b"2026",
    b"1, 2", b"1GiB / 2GiB", b"250m",
];

fn mixed(pieces: &'static [&'static [u8]]) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop::sample::select(pieces), 0..80).prop_map(|pieces| pieces.concat())
}

/// Lines of one format that say nothing of their time.
fn payloads() -> impl Strategy<Value = Vec<String>> {
    let lines = |line: &'static str| prop::collection::vec(line, 1..12);
    prop_oneof![
        lines(r#"\{"a":[1-9]{1,3},"b":"[a-zé ]{0,9}"\}"#),
        lines(r#"a=[1-9]{1,3} b="[a-zé ]{0,9}""#),
        lines("(INFO|WARN) [a-z]{4,9} [a-zé]{4,9}"),
    ]
}

/// A line as each runtime writes it, cut after `cut` characters by those that cut lines.
fn wrapped(line: &str, cut: usize) -> [String; 3] {
    const TIME: &str = "2026-01-05T10:00:00Z";
    let (start, rest) = line.split_at(line.char_indices().nth(cut).map_or(0, |(at, _)| at));
    let docker = |log: &str| {
        format!(
            "{{\"log\":{},\"stream\":\"stdout\",\"time\":\"{TIME}\"}}\n",
            serde_json::json!(log)
        )
    };
    [
        format!("{TIME} stdout P {start}\n{TIME} stdout F {rest}\n"),
        docker(start) + &docker(&format!("{rest}\n")),
        format!("web-1  | {TIME} {line}\n"),
    ]
}

fn inputs() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        5 => mixed(PIECES),
        5 => mixed(LOG_PIECES),
        1 => prop::collection::vec(any::<u8>(), 0..200),
    ]
}

fn settings() -> impl Strategy<Value = IntakeOptions> {
    let plain = IntakeOptions { settle_after: 3, ..IntakeOptions::default() };
    let full = IntakeOptions {
        key: Some("b".into()),
        keep: list("a,b"),
        counters: list("a"),
        max_keys: 2,
        ..plain.clone()
    };
    let formats = [Format::Csv, Format::Jsonl, Format::Logfmt, Format::Libsvm, Format::Text];
    let mut all = formats.map(|format| IntakeOptions { format, ..plain.clone() }).to_vec();
    all.extend([
        IntakeOptions { pattern: Pattern::new(r"(?<a>\d+)?.(?<b>.*)").ok(), ..full.clone() },
        IntakeOptions { words: Some("b".into()), label: Some("a".into()), ..plain.clone() },
        IntakeOptions { bucket: bucketed().bucket, ..full.clone() },
        IntakeOptions { features: list("a.p50,b.distinct,count"), ..bucketed() },
        IntakeOptions { key: Some("container,host".into()), ..bucketed() },
        full,
        plain.clone(),
    ]);
    let presets = ["nginx", "haproxy", "syslog"].map(|name| Pattern::new(name).ok());
    all.extend(presets.map(|pattern| IntakeOptions { pattern, ..plain.clone() }));
    prop::sample::select(all)
}

/// A fuzzer found states that pass each part's own checks, and differ from a sound one in one byte.
#[test]
fn no_small_change_to_one_byte_of_a_checkpoint_causes_a_panic() {
    let kept = IntakeOptions { keep: list("b"), ..bucketed() };
    for options in [IntakeOptions::default(), kept] {
        let mut intake = Intake::new(options.clone());
        intake.feed(1, b"ts=1 a=1 b=2\n", &mut Log::default());
        let saved = save(&mut intake);
        for (place, byte) in (0..saved.len()).flat_map(|place| [0, 1, 2].map(|byte| (place, byte)))
        {
            let (mut damaged, mut log) = (saved.clone(), Log::default());
            damaged[place] = byte;
            if let Ok(mut intake) = restore(options.clone(), &damaged, &mut log) {
                intake.feed(1, b"ts=2 a=x\nts=3 a=x b=5\n", &mut log);
                let _ = intake.finish(&mut log);
            }
        }
        assert!(restore(options, &saved, &mut Log::default()).is_ok());
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn cuts_and_restarts_change_nothing(options in settings(), input in inputs(), size in 2..40_usize) {
        let whole = read_pieces(&options, [&input[..]].into_iter(), false);
        prop_assert_eq!(&whole, &read_pieces(&options, input.chunks(1), false));
        prop_assert_eq!(&whole, &read_pieces(&options, input.chunks(size), true));
    }

    #[test]
    fn a_wrapper_adds_its_time_and_changes_nothing_else(lines in payloads(), cut in 1..30_usize) {
        let read = |text: String| read_pieces(&IntakeOptions::default(), [text.as_bytes()].into_iter(), false).records;
        let bare = read(lines.join("\n"));
        let timed: Vec<_> = bare.iter().map(|record| format!("2026-01-05T10:00:00Z {record}")).collect();
        prop_assert_eq!(bare.len(), lines.len());
        for wrapper in 0..3 {
            prop_assert_eq!(&read(lines.iter().map(|line| wrapped(line, cut)[wrapper].clone()).collect()), &timed);
        }
    }

    #[test]
    fn a_damaged_checkpoint_or_new_settings_cause_no_panic(
        (before, after) in (settings(), settings()),
        (first, second) in (inputs(), inputs()),
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..3),
    ) {
        let (mut intake, mut log) = (Intake::new(before), Log::default());
        intake.feed(1, &first, &mut log);
        let mut saved = save(&mut intake);
        for (place, byte) in &damage {
            *place.get_mut(&mut saved) = *byte;
        }
        let restored = restore(after, &saved, &mut log);
        prop_assert!(restored.is_ok() || !damage.is_empty());
        if let Ok(mut intake) = restored {
            intake.feed(1, &second, &mut log);
            let _ = intake.finish(&mut log);
        }
    }

    #[test]
    fn numbers_are_rounded_as_the_standard_library_does(text in r"-?[0-9]{1,20}(\.[0-9]{0,20})?(e-?[0-9]{1,2})?") {
        let expected: f64 = text.parse().unwrap();
        prop_assert_eq!(Value::read(text.as_bytes()), Value::Number(expected));
        prop_assert_eq!(read_pieces(&IntakeOptions::default(), [format!("a,b\n{text},{text}").as_bytes()].into_iter(), false).records, [format!("a={expected} b={expected}")]);
    }
}
