//! A log's kinds of message, for people and as JSON.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::{self, Display, Formatter};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::table::write_table;
use super::wording::{count, tame};
use crate::intake::Message;
use crate::parse::{Kind, Level, Redactor, redact_sample, to_text};

/// Further kinds are listed together.
const MOST_LISTED: usize = 50_000;

pub(crate) struct MessageList {
    rows: Vec<Row>,
    /// By the kind's id.
    places: HashMap<u64, usize>,
    zone: TimeZone,
}

struct Row {
    kind: Kind,
    count: u64,
    /// The earliest and the latest time, in Unix nanoseconds.
    span: Option<(i64, i64)>,
    sample: String,
}

#[derive(Serialize)]
struct RowJson<'a> {
    template: &'a str,
    level: Option<Level>,
    count: u64,
    first: Option<String>,
    last: Option<String>,
    id: String,
    sample: &'a str,
}

fn id_of(kind: &Kind) -> String {
    format!("{:016x}", kind.id)
}

/// The id of a message's kind, a tab, and its line.
pub(crate) fn kind_and_line(message: Message<'_>, redactor: &Redactor) -> String {
    format!(
        "{}\t{}",
        id_of(message.kind),
        tame(&to_text(&redactor.redact(message.line)), usize::MAX)
    )
}

fn instant(nanos: i64) -> Timestamp {
    Timestamp::from_nanosecond(nanos.into()).unwrap_or_default()
}

impl MessageList {
    /// People are shown the times in `zone`.
    pub(crate) fn new(zone: TimeZone) -> Self {
        Self { rows: Vec::new(), places: HashMap::new(), zone }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub(crate) fn add(&mut self, Message { kind, line, nanos }: Message<'_>, redactor: &Redactor) {
        let is_left_out = self.rows.len() >= MOST_LISTED && !self.places.contains_key(&kind.id);
        let others = is_left_out.then(|| Kind::others(kind.level, kind.gravity));
        let kind = others.as_ref().unwrap_or(kind);
        let place = *self.places.entry(kind.id).or_insert_with(|| {
            let sample = to_text(&redact_sample(line, 0, redactor)).into_owned();
            self.rows.push(Row { kind: kind.clone(), count: 0, span: None, sample });
            self.rows.len() - 1
        });
        let row = &mut self.rows[place];
        row.count += 1;
        row.kind.follow(kind);
        if let Some(nanos) = nanos {
            let (first, last) = row.span.unwrap_or((nanos, nanos));
            row.span = Some((first.min(nanos), last.max(nanos)));
        }
    }

    fn commonest_first(&self) -> impl Iterator<Item = &Row> {
        let mut rows: Vec<_> = self.rows.iter().collect();
        rows.sort_by_key(|row| Reverse(row.count));
        rows.into_iter()
    }

    pub(crate) fn json_lines(&self) -> impl Iterator<Item = String> {
        self.commonest_first().map(|Row { kind, count, span, sample }| {
            let text = |nanos| instant(nanos).to_string();
            let (first, last) = span.map(|(first, last)| (text(first), text(last))).unzip();
            let (template, level, id) = (&*kind.template, kind.level, id_of(kind));
            let row = RowJson { template, level, count: *count, first, last, id, sample };
            serde_json::to_string(&row).expect("a row is plain data")
        })
    }
}

impl Display for MessageList {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let clock = |nanos| {
            instant(nanos).to_zoned_datetime(self.zone.clone()).strftime("%F %T").to_string()
        };
        let widest =
            self.rows.iter().map(|row| count(row.count).len()).fold("count".len(), usize::max);
        let mut rows = vec![[
            format!("{:>widest$}", "count"),
            "level".into(),
            "first".into(),
            "last".into(),
            "template".into(),
        ]];
        rows.extend(self.commonest_first().map(|row| {
            let none = || ("-".to_owned(), "-".to_owned());
            let (first, last) =
                row.span.map_or_else(none, |(first, last)| (clock(first), clock(last)));
            let level = row.kind.level.map_or("-", Level::name).to_owned();
            [
                format!("{:>widest$}", count(row.count)),
                level,
                first,
                last,
                tame(&row.kind.template, usize::MAX),
            ]
        }));
        write_table(out, &rows)
    }
}
