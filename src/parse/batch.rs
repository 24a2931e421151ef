//! Many records in a few flat buffers, which are reused so that the hot path does not allocate.

use std::ops::Range;
use std::sync::Arc;

use super::{Digest, Record, Schema, Time, Values};

/// Records of one schema, in input order.
#[derive(Debug)]
pub(crate) struct Batch {
    schema: Arc<Schema>,
    entries: Vec<Entry>,
    values: Vec<f64>,
    /// Parallel to `values` under a sparse schema, else empty.
    indices: Vec<u32>,
    text: String,
    lines: Vec<u8>,
    digest_bytes: usize,
}

/// Where one record's parts lie in the buffers.
#[derive(Debug)]
struct Entry {
    values: Range<usize>,
    line: Range<usize>,
    time: Option<(Option<i64>, Range<usize>)>,
    key: Option<Range<usize>>,
    kept: Option<Range<usize>>,
    label: Option<f64>,
    is_empty: bool,
    digest: Option<Arc<Digest>>,
}

impl Batch {
    pub(crate) fn new(schema: Arc<Schema>) -> Self {
        Self {
            schema,
            entries: Vec::new(),
            values: Vec::new(),
            indices: Vec::new(),
            text: String::new(),
            lines: Vec::new(),
            digest_bytes: 0,
        }
    }

    pub(crate) fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The bytes that the records take up, roughly.
    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.values[..]) + self.text.len() + self.lines.len() + self.digest_bytes
    }

    /// Empties the batch for records of `schema`, keeping its memory.
    pub(crate) fn reset(&mut self, schema: &Arc<Schema>) {
        self.schema.clone_from(schema);
        self.entries.clear();
        self.values.clear();
        self.indices.clear();
        self.text.clear();
        self.lines.clear();
        self.digest_bytes = 0;
    }

    pub(crate) fn push(&mut self, record: &Record<'_>) {
        let (first_value, first_byte) = (self.values.len(), self.lines.len());
        match record.values {
            Values::Dense(values) => self.values.extend_from_slice(values),
            Values::Sparse { indices, values } => {
                self.indices.extend_from_slice(indices);
                self.values.extend_from_slice(values);
            }
        }
        self.lines.extend_from_slice(record.line);
        self.digest_bytes += record.digest.map_or(0, |digest| digest.bytes());
        let mut store = |text: &str| {
            self.text.push_str(text);
            self.text.len() - text.len()..self.text.len()
        };
        self.entries.push(Entry {
            values: first_value..self.values.len(),
            line: first_byte..self.lines.len(),
            time: record.time.map(|time| (time.nanos, store(time.text))),
            key: record.key.map(&mut store),
            kept: record.kept.map(&mut store),
            label: record.label,
            is_empty: record.is_empty,
            digest: record.digest.cloned(),
        });
    }

    #[inline]
    pub(crate) fn values(&self, position: usize) -> Values<'_> {
        let range = &self.entries[position].values;
        let values = &self.values[range.clone()];
        if self.schema.is_sparse() {
            Values::Sparse { indices: &self.indices[range.clone()], values }
        } else {
            Values::Dense(values)
        }
    }

    #[inline]
    pub(crate) fn key(&self, position: usize) -> Option<&str> {
        self.entries[position].key.clone().map(|range| &self.text[range])
    }

    #[inline(always)]
    pub(crate) fn get(&self, position: usize) -> Record<'_> {
        let entry = &self.entries[position];
        let text = |range: &Range<usize>| &self.text[range.clone()];
        Record {
            values: self.values(position),
            time: entry.time.as_ref().map(|(nanos, at)| Time { nanos: *nanos, text: text(at) }),
            key: self.key(position),
            kept: entry.kept.as_ref().map(text),
            label: entry.label,
            is_empty: entry.is_empty,
            digest: entry.digest.as_ref(),
            line: &self.lines[entry.line.clone()],
        }
    }
}
