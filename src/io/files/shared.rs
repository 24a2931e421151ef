//! What the inputs have in common, and how they report a step.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::cursor::{Cursor, PipeCursor, Position, Stage};
use super::survey::Surveyor;
use crate::io::identity::FileId;
use crate::io::poller::Poller;

const MOST_LOST: usize = 4096;

/// An event whose bytes and name are in the [`SourceState`].
pub(super) enum Step {
    Opened {
        stream: u64,
        succeeds: Option<u64>,
        head: Option<usize>,
    },
    Bytes {
        stream: u64,
        length: usize,
    },
    Closed {
        stream: u64,
    },
    /// Something was done that makes no event; ask again.
    Again,
    /// There is nothing to be had without waiting.
    Dry,
    End,
}

/// The order in which inputs are read.
pub(super) trait Schedule: Send {
    fn step(&mut self, shared: &mut SourceState) -> io::Result<Step>;

    /// When to step again even if the poller has not woken.
    fn next_look(&self) -> Option<Instant>;

    fn save(&mut self, position: &mut Position);

    fn unread_bytes(&self) -> u64;

    /// The files of each lane, if it has lanes that can be read independently.
    fn lanes(&self) -> Vec<Vec<PathBuf>> {
        Vec::new()
    }

    fn turn_to(&mut self, _lane: usize) {}

    fn fault(&self) -> Option<&str> {
        None
    }
}

/// What all the inputs share.
pub(super) struct SourceState {
    pub buffer: Vec<u8>,
    /// The name of the latest stream, and how many there have been.
    pub name: String,
    pub streams: u64,
    /// Streams that have broken off, to be reported before anything else.
    pub abandoned: Vec<u64>,
    /// The places in the latest files that have gone, in case one comes back.
    pub lost: Vec<Cursor>,
    /// The last stream of each pipe that is yet to be opened again.
    pub earlier_pipes: Vec<PipeCursor>,
    /// Whether the last run may have taken bytes out of them that its checkpoint lacks.
    pub pipes_leaked: bool,
    pub surveyor: Surveyor,
    /// When the inputs were last looked for, in nanoseconds since 1970.
    pub swept: i64,
    /// The log that each file is read under, and whether another has found one under its name.
    pub owners: HashMap<FileId, PathBuf>,
    pub contested: bool,
    pub poller: Poller,
    pub following: bool,
    pub stopped: bool,
}

impl SourceState {
    pub(super) fn new_stream(&mut self, path: &Path) -> u64 {
        self.name = path.display().to_string();
        self.streams = self.streams.wrapping_add(1);
        self.streams
    }

    /// Gives up on a file that is nowhere to be found.
    pub(super) fn lose(&mut self, mut cursor: Cursor) {
        if let Some(stream) = cursor.open_stream() {
            self.abandoned.push(stream);
            cursor.stage = Stage::Closed(stream);
        }
        if matches!(cursor.stage, Stage::Closed(_)) {
            self.lost.retain(|earlier| earlier.id != cursor.id);
            self.lost.drain(..(self.lost.len() + 1).saturating_sub(MOST_LOST));
            self.lost.push(cursor);
        }
    }
}
