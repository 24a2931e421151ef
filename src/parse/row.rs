//! One record as the detector sees it.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::limits::SAMPLE_BYTES;
use super::{Digest, Redactor, redact_sample};

/// What the values of a record stand for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Schema {
    /// One value for each name.
    Named {
        names: Vec<String>,
        /// False while the first records may still add or drop a name.
        settled: bool,
    },
    /// LIBSVM pairs: any index counts whenever it comes.
    Indexed,
    /// The hashed words of a line of text.
    Words,
}

impl Schema {
    /// Where it has each of the features of `other`.
    pub(crate) fn places_of(&self, other: &Self) -> Vec<Option<usize>> {
        let places: HashMap<_, _> = self.names().iter().zip(0..).collect();
        other.names().iter().map(|name| places.get(name).copied()).collect()
    }

    /// The feature names; sparse input has none.
    pub(crate) fn names(&self) -> &[String] {
        match self {
            Self::Named { names, .. } => names,
            Self::Indexed | Self::Words => &[],
        }
    }

    pub(crate) fn is_sparse(&self) -> bool {
        !matches!(self, Self::Named { .. })
    }

    pub(crate) fn is_settled(&self) -> bool {
        !matches!(self, Self::Named { settled: false, .. })
    }
}

/// The features of one record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Values<'a> {
    /// In the order of the schema's names. NaN is missing; no value is infinite.
    Dense(&'a [f64]),
    /// Finite values at strictly ascending indices.
    Sparse { indices: &'a [u32], values: &'a [f64] },
}

/// When a record happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Time<'a> {
    /// Since the Unix epoch; `None` if the text is no time that we know.
    pub nanos: Option<i64>,
    /// For the output: RFC 3339 if `nanos` is known, else the text as it came.
    pub text: &'a str,
}

/// A line of input, or a bucket of lines, reduced to features.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Record<'a> {
    pub values: Values<'a>,
    pub time: Option<Time<'a>>,
    pub key: Option<&'a str>,
    /// The `--keep` fields, as a JSON object.
    pub kept: Option<&'a str>,
    /// The `--label` field, or a LIBSVM line's label.
    pub label: Option<f64>,
    /// The line that it came from, or a sample of its bucket's; may be empty or not UTF-8.
    /// It is not redacted.
    pub line: &'a [u8],
    /// Whether it stands for a bucket or a step in which its key had nothing.
    pub is_empty: bool,
    /// For a bucket of lines that have more to them than numbers.
    pub digest: Option<&'a Arc<Digest>>,
}

impl<'a> Record<'a> {
    /// A record with nothing but features.
    pub(crate) fn bare(values: Values<'a>) -> Self {
        let (time, key, kept, label) = (None, None, None, None);
        Self { values, time, key, kept, label, line: &[], is_empty: false, digest: None }
    }
}

impl Record<'_> {
    /// The start of its line, redacted, to show to a person; `None` if it has no line.
    pub(crate) fn sample(&self, redactor: &Redactor) -> Option<String> {
        let line = redact_sample(self.line, 0, redactor);
        let line = String::from_utf8_lossy(&line);
        (!line.is_empty()).then(|| line[..line.floor_char_boundary(SAMPLE_BYTES)].to_owned())
    }
}
