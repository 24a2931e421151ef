//! What a checkpoint remembers of the inputs. Every type here is part of the state format.

use std::ffi::OsString;

use serde::{Deserialize, Serialize};

use crate::io::identity::{FileId, Mark, Stamp};

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Position {
    /// How many streams there have been.
    pub streams: u64,
    /// Streams that have broken off, of which the reader has yet to be told.
    pub abandoned: Vec<u64>,
    pub lost: Vec<Cursor>,
    /// The inputs as they were given, to tell a file that is new from one that is newly asked for.
    pub inputs: Vec<OsString>,
    /// When the inputs were last looked for, in nanoseconds since 1970.
    pub swept: i64,
    pub logs: Vec<LogCursors>,
    pub pipes: Vec<PipeCursor>,
    /// Whether nothing was read after this, as it is the position at a stop.
    pub is_final: bool,
}

/// A pipe that was open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PipeCursor {
    pub name: OsString,
    pub stream: u64,
    /// If the stream can go on in this very pipe, should it outlive us.
    pub id: Option<FileId>,
    pub mid_line: bool,
}

/// All the files of one log, oldest first.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct LogCursors {
    pub name: OsString,
    /// When the file under the name was last written to, as far as we saw.
    pub written: i64,
    pub last_stream: Option<u64>,
    pub files: Vec<Cursor>,
}

/// Our place in one file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cursor {
    /// Where it was last seen.
    pub path: OsString,
    pub id: FileId,
    /// Just after the last byte that was handed over.
    pub mark: Mark,
    pub stage: Stage,
    pub role: Role,
    /// The file as it was when we found nothing more in it.
    pub exhausted: Option<Stamp>,
    /// Lines before the mark, counted only while they are few.
    pub lines: u8,
    pub mid_line: bool,
    /// The start of this line is not in the stream, so its rest is to be skipped.
    pub torn: bool,
    /// Since when a file that was rotated after this one has seemed to be missing.
    #[serde(default)]
    pub gap_suspected: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// Not to be read. It is remembered so as not to be taken for a new file.
    Passed,
    /// No stream has been announced for it yet.
    Waiting,
    Open(u64),
    /// Its stream has ended; should it grow, another begins.
    Closed(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Role {
    /// It bears the log's name.
    Current,
    /// Renamed, and its writer may not know yet.
    Previous,
    /// Copied out before a truncation, so its writer goes on in the next file.
    Copied,
    Older,
}

impl Cursor {
    /// Up to this many lines may be the same in every file of a log: a title and a header.
    const PREAMBLE: u8 = 3;

    pub(super) fn new(path: OsString, id: FileId, role: Role) -> Self {
        Self {
            path,
            id,
            mark: Mark::default(),
            stage: Stage::Waiting,
            role,
            exhausted: None,
            lines: 0,
            mid_line: false,
            torn: false,
            gap_suspected: None,
        }
    }

    /// Whether too little has been read for the mark to tell this file from the log's next one.
    pub(super) fn is_shallow(&self) -> bool {
        self.lines <= Self::PREAMBLE
    }

    pub(super) fn count_lines(&mut self, bytes: &[u8]) {
        let wanted = (Self::PREAMBLE + 1).saturating_sub(self.lines);
        self.lines += memchr::memchr_iter(b'\n', bytes).take(wanted.into()).count() as u8;
    }

    pub(super) fn open_stream(&self) -> Option<u64> {
        match self.stage {
            Stage::Open(stream) => Some(stream),
            _ => None,
        }
    }
}
