//! From what `journalctl` prints to whole entries, each with its cursor.

use std::collections::BTreeMap;

use memchr::memmem;
use serde_json::Value;

use super::cursor::Cursor;
use crate::parse::limits::LINE_BYTES;

/// Entries under this name, or under `oddwatch@NAME`, are ours. Reading them would make each result
/// the cause of another.
const OWN_IDENTIFIER: &str = env!("CARGO_PKG_NAME");
/// Enough is kept of an entry such as a core dump for it to be refused as too long.
const MAX_ENTRY_BYTES: usize = 2 * LINE_BYTES;
/// More than the field `__CURSOR` takes.
const MAX_CURSOR_BYTES: usize = 512;

#[derive(Default)]
pub(super) struct EntrySplitter {
    /// The start of a line. Past [`MAX_ENTRY_BYTES`], only its latest bytes follow.
    partial: Vec<u8>,
    /// That line's cursor, once it has been seen.
    cursor: Option<Cursor>,
}

impl EntrySplitter {
    /// Calls `on_entry` with the cursor and the JSON of each entry that `bytes` complete.
    pub(super) fn feed(&mut self, bytes: &[u8], mut on_entry: impl FnMut(Cursor, &[u8])) {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let search_start = self.partial.len().saturating_sub(MAX_CURSOR_BYTES);
            self.partial.extend_from_slice(piece);
            self.cursor = self.cursor.or_else(|| find_cursor(&self.partial[search_start..]));
            if self.partial.len() > MAX_ENTRY_BYTES + MAX_CURSOR_BYTES {
                self.partial.drain(MAX_ENTRY_BYTES..self.partial.len() - MAX_CURSOR_BYTES);
            }
            if piece.ends_with(b"\n") {
                self.partial.truncate(MAX_ENTRY_BYTES);
                // A line without a cursor is a notice, such as "-- No entries --".
                if let Some(cursor) = self.cursor.take() {
                    on_entry(cursor, &self.partial);
                }
                self.partial.clear();
            }
        }
    }
}

/// No value can pass for the field, since the quotes in a value are escaped.
fn find_cursor(json: &[u8]) -> Option<Cursor> {
    const FIELD: &[u8] = b"\"__CURSOR\"";
    memmem::find_iter(json, FIELD).find_map(|start| {
        let value = json[start + FIELD.len()..].trim_ascii_start().strip_prefix(b":")?;
        let value = value.trim_ascii_start().strip_prefix(b"\"")?;
        Cursor::parse(str::from_utf8(&value[..memchr::memchr(b'"', value)?]).ok()?)
    })
}

/// The line that stands for an entry; empty if the entry is our own.
pub(super) fn format_line(json: &[u8]) -> Vec<u8> {
    let Ok(mut entry) = serde_json::from_slice::<BTreeMap<String, Value>>(json) else {
        return [json.trim_ascii_end(), b"\n"].concat();
    };
    entry.remove("__CURSOR");
    let identifier = entry.get("SYSLOG_IDENTIFIER").and_then(Value::as_str);
    if identifier.and_then(|name| name.split('@').next()) == Some(OWN_IDENTIFIER) {
        return Vec::new();
    }
    // `journalctl` orders the fields anew in each run, and results must not depend on that.
    let mut line = Vec::with_capacity(json.len());
    serde_json::to_writer(&mut line, &entry).expect("a Vec takes any JSON value");
    line.push(b'\n');
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cursor_is_found_after_a_lookalike_or_an_oversized_field() {
        let lookalike = r#"{"A":"__CURSOR","B":"\"__CURSOR\":\"s=9;i=9\"","__CURSOR":"s=1;i=1"}"#;
        let padding = "x".repeat(2 * MAX_ENTRY_BYTES);
        let text = format!("{lookalike}\n{{\"CORE\":\"{padding}\",\"__CURSOR\":\"s=1;i=2\"}}\n");
        for chunk_size in [61, 64 << 10] {
            let mut splitter = EntrySplitter::default();
            let mut entries = Vec::new();
            for chunk in text.as_bytes().chunks(chunk_size) {
                splitter.feed(chunk, |cursor, json| entries.push((cursor.seqnum, json.len())));
            }
            assert_eq!(entries, [(1, lookalike.len() + 1), (2, MAX_ENTRY_BYTES)]);
        }
    }
}
