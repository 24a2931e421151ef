//! The places in the input and the output, in format 1.

use std::ffi::OsString;

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Position {
    streams: u64,
    abandoned: Vec<u64>,
    lost: Vec<Cursor>,
    inputs: Vec<OsString>,
    swept: i64,
    logs: Vec<LogCursors>,
    pipes: Vec<PipeCursor>,
    is_final: bool,
}

#[derive(Serialize, Deserialize)]
struct PipeCursor {
    name: OsString,
    stream: u64,
    id: Option<FileId>,
    mid_line: bool,
}

#[derive(Serialize, Deserialize)]
struct LogCursors {
    name: OsString,
    written: i64,
    last_stream: Option<u64>,
    files: Vec<Cursor>,
}

#[derive(Serialize, Deserialize)]
struct Cursor {
    path: OsString,
    id: FileId,
    mark: Mark,
    stage: Stage,
    role: Role,
    exhausted: Option<Stamp>,
    lines: u8,
    mid_line: bool,
    torn: bool,
}

#[derive(Serialize, Deserialize)]
enum Stage {
    Passed,
    Waiting,
    Open(u64),
    Closed(u64),
}

#[derive(Serialize, Deserialize)]
enum Role {
    Current,
    Previous,
    Copied,
    Older,
}

#[derive(Serialize, Deserialize)]
struct FileId {
    device: u64,
    inode: u64,
    born: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Stamp {
    length: u64,
    modified: i64,
}

#[derive(Serialize, Deserialize)]
struct Mark {
    offset: u64,
    head: u32,
    tail: u32,
    rungs: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Place {
    path: Vec<u8>,
    id: FileId,
    mark: Mark,
}

#[derive(Serialize, Deserialize)]
pub(super) struct NatsPosition {
    is_open: bool,
    cursor: NatsCursor,
    lines: u64,
}

#[derive(Serialize, Deserialize)]
struct NatsCursor {
    sequence: u64,
    stored_at: i128,
}

#[derive(Serialize, Deserialize)]
pub(super) struct NatsPlace {
    first_sequence: u64,
}
