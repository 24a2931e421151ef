//! The intake of format 1.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Intake {
    basis: Basis,
    names: Vec<String>,
    streams: Streams,
    state: ExtractorState,
}

#[derive(Serialize, Deserialize)]
struct Basis {
    format: (Format, Option<String>),
    named_features: Option<Vec<String>>,
    ignore: Vec<String>,
    time: Option<String>,
    key: Option<String>,
    words: Option<String>,
    bucket_width: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Streams {
    open: BTreeMap<u64, Stream>,
    closed: VecDeque<(u64, Reader)>,
}

#[derive(Serialize, Deserialize)]
struct Stream {
    name: String,
    reader: Reader,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Auto,
    Jsonl,
    Csv,
    Logfmt,
    Libsvm,
    Text,
}

#[derive(Serialize, Deserialize)]
enum Dialect {
    Table(Table),
    Json { width: Option<usize> },
    Logfmt,
    Libsvm,
    Text,
    Preset(Preset),
    Binary,
}

#[derive(Serialize, Deserialize)]
enum Preset {
    Nginx,
    Apache,
    Syslog,
}

#[derive(Serialize, Deserialize)]
struct Reader {
    splitter: Splitter,
    lines: LineReader,
}

#[derive(Serialize, Deserialize)]
struct LineReader {
    dialect: Option<Dialect>,
    sniffer: Sniffer,
    is_guess: bool,
    is_on_probation: bool,
}

#[derive(Serialize, Deserialize)]
struct Sniffer {
    held: Vec<HeldLine>,
    inherited: Option<Dialect>,
    is_named_table: bool,
}

#[derive(Serialize, Deserialize)]
struct Splitter {
    decoder: Decoder,
    partial: Vec<u8>,
    skipping: bool,
    after_return: bool,
    finished_lines: u64,
}

#[derive(Serialize, Deserialize)]
struct HeldLine {
    number: u64,
    bytes: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Decoder {
    encoding: Option<Encoding>,
    odd_byte: Option<u8>,
    high_surrogate: Option<u16>,
}

#[derive(Serialize, Deserialize)]
enum Encoding {
    Bytes,
    Utf16Little,
    Utf16Big,
}

#[derive(Serialize, Deserialize)]
struct Table {
    delimiter: u8,
    columns: Vec<usize>,
    least_width: usize,
    has_numeric_name: bool,
    marks: Marks,
    open_row: Vec<HeldLine>,
    bad_header: Option<String>,
    first_gap: Option<u64>,
    former: Option<Box<Table>>,
}

#[derive(Serialize, Deserialize)]
struct Marks {
    point: bool,
    comma: bool,
    guess: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
struct ExtractorState {
    sort: Option<Sort>,
    selection: Selection,
    rates: Rates,
    watch: Watch,
    buckets: Buckets,
    accepted: u64,
    rejected: u64,
    first_reject: Option<String>,
    closed: usize,
    has_warned_of_time: bool,
}

#[derive(Serialize, Deserialize)]
enum Sort {
    Named,
    Indexed,
    Words,
}

#[derive(Serialize, Deserialize)]
struct Selection {
    fields: Vec<Field>,
    features: Vec<usize>,
    time_fields: Vec<usize>,
    is_named: bool,
    is_reported: bool,
    records: usize,
    late_fields: usize,
    is_changed: bool,
}

#[derive(Serialize, Deserialize)]
struct Field {
    role: Role,
    is_seen: bool,
    numbers: u32,
    texts: u32,
    had_unread_text: bool,
    had_doubtful_comma: bool,
}

#[derive(Serialize, Deserialize)]
enum Role {
    Unseen,
    Feature(usize),
    Candidate,
    Time,
    Identifier,
    Excluded,
    Late,
}

#[derive(Serialize, Deserialize)]
struct Rates {
    keys: BTreeMap<String, Readings>,
    lines: u64,
}

#[derive(Serialize, Deserialize)]
struct Readings {
    last_line: u64,
    fields: BTreeMap<usize, (f64, Option<i64>)>,
}

#[derive(Serialize, Deserialize)]
struct Watch {
    key: Option<String>,
    records: u32,
    fields: BTreeMap<usize, Trend>,
    is_over: bool,
}

#[derive(Serialize, Deserialize)]
struct Trend {
    last: f64,
    rises: u32,
    has_fallen: bool,
}

#[derive(Serialize, Deserialize)]
struct Buckets {
    timeline: Timeline,
    keys: BTreeMap<String, KeyBuckets>,
    open: usize,
    signatures: Vec<String>,
    swept_to: Option<i64>,
    far_behind_in_a_row: i64,
    has_warned_of_gap: bool,
}

#[derive(Serialize, Deserialize)]
struct Timeline {
    streams: BTreeMap<u64, StreamTime>,
    lines: u64,
    ended_at: Option<i64>,
    expected: Option<i64>,
    silence: i64,
}

#[derive(Serialize, Deserialize)]
struct StreamTime {
    reached: Option<i64>,
    last: Option<i64>,
    heard_at: Option<u64>,
    leaps: Vec<i64>,
    lone_key: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct KeyBuckets {
    next: Option<i64>,
    open: BTreeMap<i64, Bucket>,
    empty_in_a_row: i64,
    behind: i64,
    missed_by: i64,
    fill_from: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Bucket {
    summaries: Vec<Summary>,
    line: Vec<u8>,
    kept: String,
    is_singled_out: bool,
    label: Option<f64>,
}

#[derive(Serialize, Deserialize)]
enum Summary {
    Empty,
    Total { sum: f64, weight: f64 },
    Extreme(f64),
    Histogram(BTreeMap<i32, u64>),
    Hashes(BTreeSet<u64>),
}
