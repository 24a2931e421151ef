//! Records, and the input formats that they are read from.
//!
//! A [`Reader`] cuts one stream into lines (`lines`, `encoding`), takes off any wrapper (`logs`),
//! finds the format (`sniff`, `clues`, `header`), and has each line parsed (`csv`, `spaced`, `json`, `influx`,
//! `libsvm`, `logs`) into [`Fields`]. The `intake` layer makes a [`Record`] of those, with a
//! [`Digest`] of what a bucket's lines say.

mod batch;
mod clues;
mod csv;
mod decimal;
mod digest;
mod digits;
mod encoding;
mod exposition;
mod fault;
mod fields;
mod header;
mod influx;
mod json;
mod level;
mod libsvm;
pub(crate) mod limits;
mod lines;
mod log_path;
mod logfmt;
mod logs;
mod names;
mod needs;
mod number;
mod outer;
mod parser;
mod pattern;
mod reader;
mod redact;
mod row;
mod sample;
mod scan;
mod sniff;
mod spaced;
mod split;
mod time;
mod units;
mod words;

pub(crate) use batch::Batch;
pub(crate) use csv::UNNAMED_INDEX;
pub(crate) use digest::{
    Amounts, Digest, DigestDetail, Example, Gravity, Group, Kind, KindCount, Meaning, Measure,
    Numbers, TextField, Trouble, Troubles,
};
pub(crate) use encoding::{ESCAPE, between_colours, excerpt, start_as_text, start_of, to_text};
pub(crate) use fault::Fault;
pub(crate) use fields::{Cell, Fields, Handler, Layout, Parsed};
pub(crate) use level::{Level, lowercase};
pub(crate) use lines::Line;
pub(crate) use log_path::LogPath;
pub(crate) use logs::syslog_priority;
pub(crate) use names::{FieldId, Names};
pub(crate) use needs::{Format, Multiline, Needs};
pub(crate) use number::{Value, list_of_numbers};
pub(crate) use outer::OUTER_FIELDS;
pub(crate) use parser::Parser;
pub(crate) use pattern::{Pattern, regex_fault};
pub(crate) use reader::Reader;
pub(crate) use redact::{LOOKAHEAD_BYTES, REDACTED, Redactor, append_redacted, overlaps};
pub(crate) use row::{Record, Schema, Time, Values};
pub(crate) use sample::{
    redact_buffer, redact_sample, redact_stored_sample, truncate_continuation, truncate_sample,
};
pub(crate) use time::{
    DAY, Moment, Place, SECOND, SameDay, Stamp, Zone, count_of, is_calendar_word, parse_clock,
    parse_time,
};
pub(crate) use words::word_spans;
