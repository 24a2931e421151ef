//! A log: one name, and the files that have borne it, read oldest first.
//!
//! Rotation is not followed event by event. Whenever anything looks out of place, at a restart as
//! while running, the log's files are surveyed afresh and matched with its cursors.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::cursor::{LogCursors, Role, Stage};
use super::survey::look_at;
use super::track::{Advance, Track};
use super::{SourceState, Step};
use crate::config::Origin;
use crate::io::disk::Naming;
use crate::io::identity::{FileId, Stamp};

/// A file system whose inodes never hold still must not make us spin.
const MOST_STRAYS: u8 = 100;

pub(super) struct Log {
    pub name: PathBuf,
    /// Its rotated files that the inputs name.
    pub listed: BTreeSet<PathBuf>,
    /// Oldest first.
    pub tracks: Vec<Track>,
    /// Where to begin, until the first survey of a log that is newly asked for.
    pub origin: Option<Origin>,
    /// When the file under the name was last written to, as far as we saw.
    pub written: i64,
    /// What was under the name when we last looked.
    pub named: Option<(FileId, Stamp)>,
    /// Whether the tracks are to be matched with the disk before anything is read.
    pub stale: bool,
    last_stream: Option<u64>,
    /// How often in a row a file was not what the survey had just said.
    strays: u8,
}

impl Log {
    pub(super) fn new(name: PathBuf, origin: Option<Origin>, written: i64) -> Self {
        let (listed, tracks) = Default::default();
        Self {
            name,
            listed,
            tracks,
            origin,
            written,
            named: None,
            stale: true,
            last_stream: None,
            strays: 0,
        }
    }

    pub(super) fn restored(saved: LogCursors) -> Self {
        let tracks = saved.files.into_iter().map(Track::restored).collect();
        let log = Self::new(saved.name.into(), None, saved.written);
        Self { tracks, last_stream: saved.last_stream, ..log }
    }

    pub(super) fn cursors(&mut self) -> LogCursors {
        self.tracks.iter_mut().for_each(Track::sync);
        LogCursors {
            name: self.name.clone().into(),
            written: self.written,
            last_stream: self.last_stream,
            files: self.tracks.iter().map(|track| track.cursor.clone()).collect(),
        }
    }

    pub(super) fn unread_bytes(&self) -> u64 {
        self.tracks.iter().map(Track::unread_bytes).sum()
    }

    /// Looks at the file under the name, for signs of a rotation.
    pub(super) fn check_name(&mut self) -> io::Result<()> {
        let now = look_at(&self.name).naming("look at", &self.name)?;
        if now == self.named {
            return Ok(());
        }
        let current = self.tracks.last_mut().filter(|track| track.cursor.role == Role::Current);
        match (now, current) {
            _ if now.map(|(id, _)| id) != self.named.map(|(id, _)| id) => self.stale = true,
            (Some((_, stamp)), Some(track)) => {
                track.stamp = stamp;
                // Its mark would not show a copytruncate; only a new sibling does.
                self.stale |= track.cursor.is_shallow() || track.open_file.is_none();
            }
            _ => {}
        }
        self.named = now;
        Ok(())
    }

    /// Looks at the rotated files that we have closed, for a writer who came later still, and has
    /// a suspected gap looked at again.
    pub(super) fn check_rotated(&mut self) {
        let changed = |track: &Track| {
            look_at(track.path()).is_ok_and(|now| now != Some((track.cursor.id, track.stamp)))
        };
        // The last one is looked at even if packed, so that a log that is all gone is forgotten.
        let last = self.tracks.len().saturating_sub(1);
        self.stale |= self.tracks.iter().enumerate().any(|(index, track)| {
            let closed = track.open_file.is_none() && track.cursor.role != Role::Current;
            track.cursor.gap_suspected.is_some()
                || closed && (index == last || !track.is_packed()) && changed(track)
        });
    }

    /// The next event from the oldest file that has one. Given a `turn`, only the listed file at
    /// that path is read, or for the log's own name, every file that is not listed.
    pub(super) fn step(
        &mut self,
        turn: Option<&Path>,
        shared: &mut SourceState,
    ) -> io::Result<Step> {
        if self.stale {
            self.reconcile(shared).naming("find the files of", &self.name)?;
            return Ok(Step::Again);
        }
        for index in 0..self.tracks.len() {
            let track = &self.tracks[index];
            let path = if track.listed { track.path() } else { &self.name };
            if turn.is_some_and(|turn| turn != path) {
                continue;
            }
            match self.step_in(index, shared) {
                Ok(Step::Dry) => {}
                Ok(step) => return Ok(step),
                Err(error) => return self.give_up(index, error, shared),
            }
        }
        Ok(Step::Dry)
    }

    fn step_in(&mut self, index: usize, shared: &mut SourceState) -> io::Result<Step> {
        let writer_has_moved = self.named.is_some_and(|(_, stamp)| stamp.length > 0);
        let track = &mut self.tracks[index];
        match track.advance(self.last_stream, shared)? {
            Advance::Made(step) => {
                self.strays = 0;
                if let Step::Opened { stream, .. } = step {
                    self.last_stream = Some(stream);
                }
                if track.cursor.role == Role::Current {
                    self.written = track.stamp.modified;
                }
                Ok(step)
            }
            Advance::Astray => {
                self.stale = true;
                self.strays = (self.strays + 1) % MOST_STRAYS;
                match self.strays {
                    0 => Err(io::Error::other("it is another file each time it is opened")),
                    _ => Ok(Step::Again),
                }
            }
            Advance::AtEnd if shared.following && track.may_grow(writer_has_moved)? => {
                Ok(Step::Dry)
            }
            Advance::AtEnd => Ok(match track.finish()? {
                Some(stream) if self.carry_line_over(index, stream) => Step::Again,
                Some(stream) => Step::Closed { stream },
                None => Step::Dry,
            }),
        }
    }

    /// Copytruncate does not wait for a line's end. The line goes on in the next file, so the
    /// stream does too.
    fn carry_line_over(&mut self, index: usize, stream: u64) -> bool {
        let [copy, next, ..] = &mut self.tracks[index..] else { return false };
        let (copy, next) = (&mut copy.cursor, &mut next.cursor);
        let unread = next.stage == Stage::Waiting && next.mark.offset == 0;
        let carried = copy.role == Role::Copied && copy.mid_line && unread;
        if carried {
            (next.stage, next.mid_line, next.torn) = (Stage::Open(stream), true, copy.torn);
        }
        carried
    }

    /// A follower must not be held up for ever by an old file that cannot be read.
    fn give_up(
        &mut self,
        index: usize,
        error: io::Error,
        shared: &mut SourceState,
    ) -> io::Result<Step> {
        use ErrorKind::{InvalidData, PermissionDenied, Unsupported};
        let track = &mut self.tracks[index];
        let lasting = matches!(error.kind(), InvalidData | PermissionDenied | Unsupported);
        if !(shared.following && lasting && track.cursor.role != Role::Current) {
            track.let_go();
            return Err(error).naming("read", track.path());
        }
        log::warn!("skipping the rest of {}, which leaves a gap: {error}", track.path().display());
        shared.abandoned.extend(track.cursor.open_stream());
        track.cursor.stage = Stage::Passed;
        track.finish()?;
        Ok(Step::Again)
    }
}
