//! The other formats, and what becomes of their fields.

use jiff::tz::TimeZone;

use super::*;
use crate::parse::{Format, Pattern};

#[test]
fn json_is_flattened_and_forgiven_what_loggers_do() {
    let log = read(concat!(
        "starting\n",
        r#"{"m":{"cpu":0.5,"io":[12,"3ms"]},"ok":true,"msg":"a \"b\" \\"}"#,
        "\n",
        r#" { "m" : { "io" : [ NaN , -Infinity ] , "cpu" : 9 , "c\u0070u" : "0.75" } },"#,
        "\n",
        r#"{"m":{"cpu":0.6,"i{"m":{"cpu":0.7}}"#,
        "\n",
        r#"{"m":{"cpu":1e999,"io":[1e2,null]}}"#,
        "\n",
        r#"{"m":{"cpu":1"#,
    ));
    assert_eq!(
        log.records,
        [
            "m.cpu=0.5 m.io.1=12 m.io.2=0.003",
            "m.cpu=0.75 m.io.1=NaN m.io.2=NaN",
            "m.cpu=NaN m.io.1=100 m.io.2=NaN"
        ]
    );
    assert_eq!(log.rejects.len(), 3);
    log.assert_says("line 6: the line ends inside a JSON value");
    read("[1,2]\n[3]\n").assert_says("line 2: expected 2 fields, found 1");
}

#[test]
fn logfmt_has_units_prefixes_and_colours() {
    let log = read(
        "2026-01-05T10:00:00Z n1 app[4]: \x1b[36mtime\x1b[0m=1m30s, mem=2KiB cpu=5% msg=\"a \\\" x=1\" done=\n",
    );
    assert_eq!(log.records, ["2026-01-05T10:00:00Z time=90 mem=2048 cpu=5"]);
    for (text, value) in [
        ("850µs", 0.00085),
        ("-1.5h", -5400.0),
        ("3MB", 3e6),
        ("1Gi", 1073741824.0),
        ("\u{2212}2", -2.0),
    ] {
        assert_eq!(read(format!("v={text}\n")).records, [format!("v={value}")]);
    }
    for text in ["12parsecs", "1m30", "1.2.3", "5%5", "0x10", "--5"] {
        read(format!("v=1\nv={text}\n")).assert_says("is not a number");
    }
}

#[test]
fn libsvm_indices_are_literal() {
    let log = read("-1\n+1 qid:3 7:2 0:0.5 # 9:9\n3:1\n1 1:1 1:2\n1 1:nan\n1 -1:3\n1 2:\nx 1:1\n");
    assert_eq!(log.records, ["[-1]", "0:0.5 7:2 [1]", "3:1"]);
    assert_eq!(log.rejects.len(), 5);
    log.assert_says("line 4, field `1`: duplicate index");
    let options = IntakeOptions { ignore: list("7"), ..IntakeOptions::default() };
    assert_eq!(read_with(&options, "1 2:1 7:2\n").records, ["2:1 [1]"]);
}

#[test]
fn text_is_its_words_without_digits_or_dates() {
    let log = read(
        "[Sun Dec 04 04:47:44 2005] [error] mod_jk child 6725 in slot-10, state=6\n[Sun Dec 04 04:47:45 2005] 12 34:\n",
    );
    assert_eq!(
        log.records,
        ["2005-12-04T04:47:44Z error mod_jk child in state", "2005-12-04T04:47:45Z"]
    );
    log.assert_says("reading it as text");
    // Saved models hold these indices.
    assert_eq!(words(b"Error error").map(|(index, _)| index).collect::<Vec<_>>(), [730_954; 2]);
}

#[test]
fn a_few_pairs_make_no_logfmt_unless_their_field_is_asked_for() {
    let input = "INFO starting workers=4\nINFO hello\nINFO again\n";
    assert_eq!(read(input).records, ["INFO starting workers", "INFO hello", "INFO again"]);
    let options = IntakeOptions { features: list("workers"), ..IntakeOptions::default() };
    assert_eq!(read_with(&options, input).records, ["workers=4"]);
    assert_eq!(read("cpu lat\n0.5 12\n").records, ["cpu=0.5 lat=12"]);
}

#[test]
fn presets_read_their_logs() {
    let request = r#"10.0.0.1 - bo [05/Jan/2026:12:00:00 +0200] "GET /a?q=\"x\" HTTP/1.1" 404"#;
    for (preset, key, line, record) in [
        (
            "nginx",
            "path",
            format!(r#"{request} 15 "-" "curl/8" "-" 0.250"#),
            r#"/a?q=\"x\" status=404 bytes=15 took=0.25"#,
        ),
        ("apache", "host", format!("www:80 {request} -"), "www:80 status=404"),
        (
            "nginx",
            "client",
            r#"::1 - - [05/Jan/2026:10:00:00 +0000] "\x16\x03" 400 0"#.into(),
            "::1 status=400 bytes=0",
        ),
        (
            "syslog",
            "host",
            "Jan  5 10:00:00 n1 sshd[7]: Failed login".into(),
            "n1 sshd Failed login",
        ),
        ("syslog", "program", "<34>1 2026-01-05T10:00:00Z n1 su 7 - - denied".into(), "su denied"),
    ] {
        let options = IntakeOptions {
            pattern: Some(Pattern::new(preset).unwrap()),
            key: Some(key.into()),
            words: (preset == "syslog").then(|| "message".into()),
            today: 1_780_000_000 * SECOND,
            ..IntakeOptions::default()
        };
        let log = read_with(&options, format!("{line}\nbanner\n"));
        assert_eq!(log.records, [format!("2026-01-05T10:00:00Z {record}")]);
        log.assert_says("line 2: the pattern does not match");
    }
}

#[test]
fn the_journals_own_fields_are_no_features() {
    let line = r#"{"__REALTIME_TIMESTAMP":"1767607200000000","__MONOTONIC_TIMESTAMP":"5","_PID":"7","SYSLOG_FACILITY":"3","PRIORITY":"6","MESSAGE":[104,105]}"#;
    assert_eq!(read(line).records, ["2026-01-05T10:00:00Z PRIORITY=6"]);
}

#[test]
fn a_coloured_message_reads_like_a_plain_one_in_escapes_or_in_the_journals_bytes() {
    let options = IntakeOptions { words: Some("MESSAGE".into()), ..IntakeOptions::default() };
    let bytes = b"\x1b[31mdisk\x1b[0m failed";
    let lines = [
        r#"{"MESSAGE":"disk failed"}"#.to_owned(),
        format!(r#"{{"MESSAGE" : {bytes:?}, "PRIORITY":"3"}}"#),
        r#"{"MESSAGE":"\u001b[1;31mdisk\u001b[0m failed"}"#.to_owned(),
        r#"{"MESSAGE":[104,256]}"#.to_owned(),
    ];
    let log = read_with(&options, lines.join("\n"));
    assert_eq!(log.records, ["disk failed"; 3]);
    log.assert_says("line 4");
}

fn time_of(text: &str, options: &IntakeOptions) -> String {
    read_with(options, format!(r#"{{"ts":"{text}","v":1}}"#)).records[0].replace(" v=1", "")
}

#[test]
fn times_have_many_spellings() {
    let options = IntakeOptions { today: 1_780_000_000 * SECOND, ..IntakeOptions::default() };
    #[rustfmt::skip]
    let spellings = [
        "2026-01-05T10:00:00Z", "2026-01-05 10:00", "2026-01-05T12:00:00+02:00", "2026/01/05 10:00:00",
        "2026-01-05 04:30:00 -0530", "2026-01-05 10:00:00 +0000 UTC", "2026-01-05 11:00:00+01",
        "2026-01-05T11:00:00+01:00[Europe/Paris]", "05/Jan/2026:11:00:00 +0100", "05.01.2026 10:00:00",
        "Jan  5 10:00:00", "Mon Jan 05 10:00:00 2026", "Mon Jan  5 10:00:00 UTC 2026", "20260105T100000Z",
        "Mon, 05 Jan 2026 10:00:00 GMT", "Jan 5, 2026 10:00:00 AM", "2026-01-05-10.00.00", "20260105100000",
        "1767607200", "1767607200000", "1767607200000000", "1767607200000000000", "1.7676072e9",
        "202601051000",
    ];
    for text in spellings {
        assert_eq!(time_of(text, &options), "2026-01-05T10:00:00Z", "{text}");
    }
    for (text, time) in [
        ("1767607200123456789", "2026-01-05T10:00:00.123456789Z"),
        ("1767607200.1", "2026-01-05T10:00:00.1Z"),
        ("2026-01-05 10:00:00,747", "2026-01-05T10:00:00.747Z"),
        ("Dec 31 23:59:60", "2025-12-31T23:59:59Z"),
        ("Feb 29 00:00:00", "2024-02-29T00:00:00Z"),
        ("2026-02-30", "2026-02-30"),
        ("01/02/2026", "01/02/2026"),
        ("17", "17"),
    ] {
        assert_eq!(time_of(text, &options), time);
    }
    read("ts,v\n01/02/2026,1\n").assert_says("--time-format");
    assert_eq!(read("Date,Time,v\n2026-01-05,10:00:00,1\n").records, ["2026-01-05T10:00:00Z v=1"]);
    assert_eq!(read("time=0.25 ts=1767607200\n").records, ["2026-01-05T10:00:00Z time=0.25"]);
}

#[test]
fn a_time_format_and_zone_settle_what_the_text_leaves_open() {
    let timezone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    for (format, text, time) in [
        ("auto", "2026-07-01 12:00:00", "2026-07-01T10:00:00Z"),
        ("%d/%m/%Y %H:%M", "01/02/2026 12:00", "2026-02-01T11:00:00Z"),
        ("%m/%d/%y", "01/02/26", "2026-01-01T23:00:00Z"),
        ("unix-ms", "1500", "1970-01-01T00:00:01.5Z"),
    ] {
        let options = IntakeOptions {
            time_format: format.parse().unwrap(),
            timezone: timezone.clone(),
            ..IntakeOptions::default()
        };
        assert_eq!(time_of(text, &options), time);
    }
}

#[test]
fn the_first_records_choose_the_features() {
    let options = IntakeOptions { settle_after: 4, ..IntakeOptions::default() };
    let log =
        read_with(&options, "a=1 tag=x\na=2 tag=7 b=5\na=3 tag=y\na=4\na=5 c=1\na=6 c=2 tag=8\n");
    assert_eq!(
        log.records,
        ["a=1", "a=2 tag=7 b=5", "a=3 b=NaN", "a=4 b=NaN", "a=5 b=NaN", "a=6 b=NaN"]
    );
    assert_eq!(log.schemas.iter().position(Schema::is_settled), Some(3));
    assert_eq!(log.messages, ["features: a, b; left out: tag (text)"]);
    read("a,b\nabout 1,2\n1,2\n").assert_says("warning: the feature `a` held text");
}

#[test]
fn named_features_are_settled_at_once_and_in_order() {
    let options = IntakeOptions {
        required: Some(Schema::Named { names: list("up,id,gone"), settled: true }),
        features: list("x"),
        ..IntakeOptions::default()
    };
    let log = read_with(&options, r#"{"id":7,"x":1,"up":true}"#);
    assert_eq!(log.records, ["up=1 id=7 gone=NaN"]);
    assert!(log.schemas[0].is_settled());
    log.assert_says("the model names the field `gone`");
}

#[test]
fn keys_labels_and_kept_fields_are_carried_along() {
    let options = IntakeOptions {
        key: Some("shard".into()),
        label: Some("bad".into()),
        keep: list("id,who"),
        ignore: list("disk*,who"),
        ..IntakeOptions::default()
    };
    let line = br#"{"shard":3,"bad":true,"id":18446744073709551617,"who":{"name":"\"<b>\n","age":NaN},"disk0":1,"v":2}"#;
    let kept = r#"{"id":18446744073709551617,"who.name":"\"<b>\n","who.age":"NaN"}"#;
    assert_eq!(read_with(&options, line).records, [format!("3 v=2 [1] {kept}")]);
    assert_eq!(
        read_with(&options, b"shard,id,v\nZ\xfcrich,007,2\n").records,
        [r#"Zürich v=2 {"id":"007"}"#]
    );
}

#[test]
fn a_rising_counter_is_named_and_can_become_a_rate() {
    let rows: String =
        (0..70).map(|row| format!("total={} load={}\n", row * 10, row % 7)).collect();
    read(&rows).assert_says("only ever rising so far: total.");

    let options = IntakeOptions {
        counters: list("total"),
        key: Some("h".into()),
        format: Format::Logfmt,
        ..IntakeOptions::default()
    };
    assert!(!read_with(&options, &rows).messages.concat().contains("rising"));
    let log = read_with(
        &options,
        "ts=1767607200 h=a total=100\nts=1767607201 h=b total=7\nts=1767607210 h=a total=150\nts=1767607220 h=a total=20\n",
    );
    let rates: Vec<_> = log.records.iter().map(|record| &record[21..]).collect();
    assert_eq!(rates, ["a total=NaN", "b total=NaN", "a total=5", "a total=2"]);
}

#[test]
fn logfmt_as_other_loggers_write_it() {
    let log = read("a=1 msg='it's retry a=99 done' disk/io=5 cpu%=3 took=12 ms wait=2 s\n");
    assert_eq!(log.records, ["a=1 disk/io=5 cpu%=3 took=0.012 wait=2"]);
}
