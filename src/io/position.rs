//! What a checkpoint remembers of the input. It has a place for each sort of source, so that one
//! state can serve them in turn.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use crate::state;

/// The streams that are no files. Those of files count up from 1.
pub(super) const JOURNAL_STREAM: u64 = u64::MAX;
pub(super) const PROMETHEUS_STREAM: u64 = u64::MAX - 1;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Position {
    pub journal: Option<JournalPlace>,
    /// These two are in forms of their sources' own.
    pub prometheus: Option<Vec<u8>>,
    pub files: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct JournalPlace {
    /// Of the last entry of any writer.
    pub cursor: Option<String>,
    /// Of each writer's last entry. `None` if `cursor` stands for all the writers.
    #[serde(default)]
    pub cursors: Option<BTreeMap<String, String>>,
    /// Where the first start began, in Unix nanoseconds. It holds until there is a cursor.
    pub since: Option<i64>,
    pub is_announced: bool,
}

impl Position {
    /// Also reads the position of files alone, which they save bare.
    pub(super) fn decode(bytes: Option<&[u8]>) -> io::Result<Self> {
        let saved =
            bytes.map(|bytes| state::decode::<Self>(bytes, "input position")).transpose()?;
        let of_files = || Self { files: bytes.map(Vec::from), ..Self::default() };
        Ok(saved
            .filter(|it| it.journal.is_some() || it.prometheus.is_some())
            .unwrap_or_else(of_files))
    }
}
