//! CSV as people and tools save it.

use super::*;

const CLEAN: [&str; 2] = ["cpu=0.5 lat=12", "cpu=0.75 lat=15"];

#[test]
fn every_way_of_saving_a_table_reads_like_the_clean_one() {
    let comments = format!("{}cpu,lat\n0.5,12\n0.75,15\n", "# licence\n\n".repeat(100));
    for input in [
        "cpu,lat\n0.5,12\n0.75,15",
        "\u{feff}cpu,lat\r\n0.5,12\r\n\r\n  \r\n0.75,15\r\n,\r\n",
        "cpu,lat\r0.5,12\r0.75,15\r",
        "cpu\tlat\n0.5\t12\n0.75\t15\n",
        "cpu|lat\n0.5|12\n0.75|15\n",
        "cpu;lat\n0,5;12\n0,75;15\n",
        "sep=;\ncpu;lat\n0,5;12\n0,75;15\n",
        "cpu,lat\n\"0,5\",12\n\"0,75\",15\n",
        "\"cpu\",\"lat\"\n\"0.5\",\"12\"\n\"0.75\", \"15\" \n",
        "cpu , lat \n 0.5 , 12\n.75,+1.5E1\n",
        "cpu,lat,\n0.5,12,\n0.75,15\n",
        "cpu,lat\n0.5,12,\n0.75,15,,\n",
        ",cpu,lat\n0,0.5,12\n1,0.75,15\n",
        "Unnamed: 0,id,cpu,lat,Label\n0,7,0.5,12,0\n1,8,0.75,15,1\n",
        "# cpu,lat\n0.5,12\n# restarted\n0.75,15\n",
        "Pump readings, week 12\ncpu,lat\n0.5,12\n0.75,15\n",
        "Site,North\nExported,2026-01-05\n,\ncpu,lat\n0.5,12\n0.75,15\n",
        "load,\ncpu,lat\n0.5,12\n0.75,15\n",
        "cpu,lat\n%,ms\n0.5,12\n0.75,15\n",
        "cpu,lat\n0.5,12\n\u{feff}cpu,lat\n0.75,15\n",
        "cpu,lat\n0.5,12\nLAT,CPU\n15,0.75\n",
        "cpu,lat\n0.5,12\nlat,host,cpu\n15,n1,0.75\n",
        "cpu,note,lat\n0.5,\"a, \"\"b\"\"\n\nc\",12\n0.75,\"two\nlines\",15\n",
        "cpu,\"long\nnote\",lat\n0.5,x,12\n0.75,y,15\n",
        "cpu,note,lat\n0.5,5\" pipe,12\n0.75,\"big\" pump,15\n",
        "\0\0\0\0cpu,lat\n0.5,12\n\0\0\x000.75,15\n",
        &comments,
    ] {
        let log = read(input);
        assert_eq!(log.records, CLEAN, "{input:?}");
        assert_eq!(log.rejects, [""; 0], "{input:?}");
    }
}

#[test]
fn details_that_pass_for_a_table_give_way_to_the_real_header() {
    let log = read("Site,North\nRows,1\n\ncpu,lat\n0.5,12\n");
    assert_eq!(log.records, ["North=1", "North=NaN cpu=0.5 lat=12"]);
    log.assert_says("line 4: this is taken for the real header");
}

#[test]
fn utf16_reads_like_utf8() {
    let text = "\u{feff}cpu\tlat\th\r\n0.5\t12\t\u{1f4a7}\r\n0.75\t15\t\u{10a}\r\n";
    for (text, encode) in [
        (text, u16::to_le_bytes as fn(_) -> _),
        (text, u16::to_be_bytes),
        (&text[3..], u16::to_le_bytes),
    ] {
        let bytes: Vec<_> = text.encode_utf16().flat_map(encode).collect();
        let log =
            read_with(&IntakeOptions { key: Some("h".into()), ..IntakeOptions::default() }, bytes);
        assert_eq!(log.records, ["\u{1f4a7} cpu=0.5 lat=12", "\u{10a} cpu=0.75 lat=15"]);
    }
}

#[test]
fn a_bad_row_is_rejected_with_its_line_and_spoils_no_other() {
    for (row, complaint) in [
        ("0.6,n1", "in, line 3: expected 3 fields, found 2"),
        ("0,6,n1,13", "line 3: expected 3 fields, found 4"),
        ("0.6,n1,slow", "line 3, field `lat`: \"slow\" is not a number"),
        ("0.6,n1,\"1,500\"", "decimals or thousands"),
        ("0.6,\"cut off", "line 3: a quote is opened and never closed"),
        ("NA,n1,#N/A", "line 3: no value for any feature"),
        ("0.6,n1,1\u{0}0.7,n1,2", "line 3"),
    ] {
        let log = read(format!("cpu,host,lat\n0.5,n1,12\n{row}\n0.75,\"n1\",15\n"));
        assert_eq!(log.records, CLEAN, "{row}");
        assert_eq!(log.rejects.len(), 1, "{row}");
        log.assert_says(complaint);
    }
}

#[test]
fn a_spreadsheets_totals_and_grouped_columns_are_left_out_by_name() {
    let log = read("date,cpu,sent\n2026-01-05,1,\"12,000\"\nTotal,1,\"12,000\"\n");
    assert_eq!(log.records, ["2026-01-05T00:00:00Z cpu=1"]);
    log.assert_says("line 3: a row of totals");
    log.assert_says("sent (its commas may mark decimals or thousands)");
}

#[test]
fn tables_without_a_header_or_with_one_column() {
    for (input, records) in [
        ("0.5,12\n", &["1=0.5 2=12"][..]),
        ("0,5;12\n", &["1=0.5 2=12"]),
        ("n1,0.5\nn2,0.75\n", &["2=0.5", "2=0.75"]),
        ("2026-01-05 10:00:00,3\n", &["2026-01-05T10:00:00Z 2=3"]),
        ("1\n0\n7\n", &["1=1", "1=0", "1=7"]),
        ("1\n1\n", &["1=1", "1=1"]),
        ("level\n0,5\n0,75\n", &["level=0.5", "level=0.75"]),
        (",0,1\n0,0.5,12\n", &["0=0.5 1=12"]),
        ("water level\n3\n", &["water level=3"]),
        ("host,50,99\n7,1,2\nhost,50,99\n", &["host=7 50=1 99=2"]),
    ] {
        assert_eq!(read(input).records, records, "{input:?}");
    }
}

#[test]
fn grouped_digits_follow_the_files_decimal_mark() {
    for (input, last) in [
        ("a;b\n0,5;1.200,5\n", "a=0.5 b=1200.5"),
        ("a;b\n0,5;1.200\n", "a=0.5 b=1200"),
        ("a;b\n0.5;1.200\n", "a=0.5 b=1.2"),
        ("a;b\n1;1,500\n", "a=1 b=1.5"),
        ("a;b\n12,5 %;1\u{a0}200,25\n", "a=12.5 b=1200.25"),
        ("a,b\n\"1,234,567\",\"1,234.5\"\n", "a=1234567 b=1234.5"),
        ("a;b\n0,5;192.168.100.200\n", "a=0.5"),
    ] {
        assert_eq!(read(input).records, [last], "{input:?}");
    }
    read("a;b\n1;1.200\n0,5;1.300\n")
        .assert_says("line 3: this row shows that the decimal mark is the comma");
}

#[test]
fn an_input_without_records_says_why() {
    for (input, complaint) in [
        (&b""[..], "no records"),
        (b"# nothing yet\n", "no records"),
        (b"cpu,lat\n", "no records"),
        (
            b"cpu,cpu\n1,2\n",
            "error: no line gave a record (1 rejected). The first: in, line 2: the header has the column \"cpu\" twice",
        ),
        (b"host,state\nn1,up\nn2,down\n", "no numeric field"),
        (b"PK\x03\x04\x14\0\n\xff\xfe", "this is not text"),
        (b"[\n  {\n    \"cpu\": 0.5\n  }\n]\n", "JSON Lines"),
        (b"[{\"cpu\":0.5},{\"cpu\":1}]", "JSON Lines"),
    ] {
        let log = read(input);
        assert_eq!(log.records, [""; 0], "{complaint}");
        log.assert_says(complaint);
    }
}

#[test]
fn a_later_header_moves_the_values_with_it() {
    let options = IntakeOptions { features: list("a"), ..IntakeOptions::default() };
    for input in [
        "# a,b\n1,2\n# b,a\n4,3\n",
        "x,a,500\n0,1,2\nx,500,a\n0,4,3\n",
        "x,a\n0,1\nx,b,c,d,a\n0,4,4,4,3\n",
        "x,b,c,d,a\n0,2,2,2,1\nx,a\n0,3\n",
    ] {
        let log = read_with(&options, input);
        assert_eq!((log.records, log.rejects), (list("a=1,a=3"), vec![]), "{input:?}");
    }
    assert_eq!(read("x,a,b\n0,1,2\nx,c,d\n0,3,4\n").records[1], "x=0 a=NaN b=NaN c=3 d=4");
}

#[test]
fn neither_a_banner_nor_a_cell_decides_the_format() {
    let options = IntakeOptions { features: list("a"), ..IntakeOptions::default() };
    let required = Some(Schema::Named { names: list("a"), settled: true });
    let named = IntakeOptions { required, ..options.clone() };
    for banner in ["workers=4", "2026", "3,4", "1 5:1"] {
        for rest in ["{\"a\":1}\n{\"a\":3}\n", "a,b,c\n1,2,2\n3,4,4\n"] {
            let log = read_with(&named, format!("{banner}\n{rest}"));
            assert_eq!(log.records, ["a=1", "a=3"], "{banner} {rest}");
        }
    }
    for input in ["a,note\n1,retry n=3 max=5\n3,done\n", "a\tat\n1\t10:30\n3\t10:31\n"] {
        assert_eq!(read_with(&options, input).records, ["a=1", "a=3"], "{input:?}");
    }
}

#[test]
fn a_stray_line_changes_neither_the_format_nor_the_header() {
    let options = IntakeOptions { features: list("a"), ..IntakeOptions::default() };
    for input in [
        "a=1\n{\"b\":2}\na=1\na=3\n",
        "a=1\na=1\nlost, retrying\ntry,1\na=3\n",
        "x,a,b\n0,1,2\nx,down,down\n0,1,2\n0,3,4\n",
        "x,a,b\n0,1,2\nx,out\n0,1,2\n0,3,4\n",
        "x,b,c,a\n0,2,2,1\nx,b\n0,2,2,1\n0,4,4,3\n",
    ] {
        assert_eq!(read_with(&options, input).records, ["a=1", "a=1", "a=3"], "{input:?}");
    }
}

#[test]
fn reports_of_system_tools_keep_their_rows_and_times() {
    const TITLE: &str = "Linux 6.1.0-18-amd64 (web) 01/25/26 _x86_64_\n\n";
    for report in [
        format!(
            "{TITLE}09:59:59  CPU  us  sy\n10:00:00  all  1  2\n10:00:00  0  3  4\nMittel:  all  1  2\n"
        ),
        format!("{TITLE}01/25/26 10:00:00\navg-cpu:  us  sy\n  1  2\n  3  4\n"),
        "#Date: 2026-01-25 09:00:00\n#Fields: time us sy\n10:00:00 1 2\n10:00:00 3 4\n".into(),
    ] {
        let expected = ["us=1 sy=2", "us=3 sy=4"].map(|row| format!("2026-01-25T10:00:00Z {row}"));
        assert_eq!(read(&report).records, expected, "{report}");
    }
    let dstat = read("--cpu-- --dsk--\nusr sys| read  writ\n  1   2|  12k     0\n");
    assert_eq!(dstat.records, ["usr=1 sys=2 read=12000 writ=0"]);
    let sections = read("# host;a;b;\nh;1;2;\n# host;c;d;\nh;3;4;\n");
    assert!(sections.records[1].contains("c=3"), "{:?}", sections.records);
}
