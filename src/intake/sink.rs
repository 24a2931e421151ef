//! What an intake gives out.

use std::fmt;
use std::sync::Arc;

use crate::parse::{Kind, Record, Schema};

/// Takes records, in input order.
pub(crate) trait Sink: Listener {
    /// `schema` is the same `Arc` for as long as it does not change.
    fn record(&mut self, schema: &Arc<Schema>, record: &Record<'_>);

    /// The line of this number, in the stream that is being fed, has this time in Unix nanoseconds.
    fn timed(&mut self, _line: u64, _nanos: i64) {}

    /// Called only where messages are listed.
    fn message(&mut self, _message: Message<'_>) {}
}

/// A line, and the kind of its message.
#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub kind: &'a Kind,
    pub line: &'a [u8],
    /// Its time, since the Unix epoch.
    pub nanos: Option<i64>,
}

/// Takes what there is to say about the input.
pub(crate) trait Listener {
    /// The source has just answered, so the records that follow were read now.
    fn arrived(&mut self) {}
    fn reject(&mut self, reject: &Reject);
    fn notice(&mut self, message: &str);
    fn warning(&mut self, message: &str);
}

/// A line that gives no record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Reject {
    pub file: String,
    /// From 1, at the point where reading began.
    pub line: u64,
    pub field: Option<String>,
    pub reason: String,
}

impl fmt::Display for Reject {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}, line {}", self.file, self.line)?;
        if let Some(field) = &self.field {
            write!(formatter, ", field `{field}`")?;
        }
        write!(formatter, ": {}", self.reason)
    }
}

/// A finite input had lines, but none gave a record.
#[derive(Debug, thiserror::Error)]
#[error("no line gave a record ({rejected} rejected). The first: {first}")]
pub(crate) struct NoRecords {
    pub(super) rejected: u64,
    pub(super) first: String,
}

/// The first few of `names`, for a message.
pub(crate) fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 12;
    let mut names = names.into_iter();
    let shown: Vec<_> = names.by_ref().take(SHOWN).map(|name| name.as_ref().to_owned()).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
