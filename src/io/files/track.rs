//! Reading one file of a log from its cursor on.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::cursor::{Cursor, Role, Stage};
use super::open_file::OpenFile;
use super::survey::{Found, probe};
use super::{SourceState, Step};
use crate::io::identity::{self, FileId, Mark, SECOND, Stamp, Trail};

/// How deep into a file that is not to be read its mark is put.
pub(super) const PASSED_DEPTH: u64 = 64 * 1024;

/// How long a renamed file stays open after its last change, for a writer that has yet to move.
const GRACE: i64 = 5 * SECOND;

pub(super) struct Track {
    /// Its mark lags behind the reader until [`Self::sync`].
    pub cursor: Cursor,
    pub open_file: Option<OpenFile>,
    /// The file as it was last seen.
    pub stamp: Stamp,
    /// Whether the inputs name it, and not just its log.
    pub listed: bool,
    /// The file under the name, as the last survey saw it. A shallow mark would not show a
    /// copytruncate since then, so until it is deeper, only what this vouches for is read.
    pub witness: Option<Trail>,
}

pub(super) enum Advance {
    Made(Step),
    AtEnd,
    /// The file is not what or where we thought.
    Astray,
}

impl Track {
    pub(super) fn restored(cursor: Cursor) -> Self {
        Self { cursor, open_file: None, stamp: Stamp::default(), listed: false, witness: None }
    }

    pub(super) fn new(file: &Found, role: Role) -> Self {
        let cursor = Cursor::new(file.path.clone().into(), file.id, role);
        Self { stamp: file.stamp, listed: file.listed, ..Self::restored(cursor) }
    }

    /// A file that is never to be read.
    pub(super) fn passed(file: &Found) -> io::Result<Self> {
        let mut track = Self::new(file, Role::Older);
        (track.cursor.stage, track.cursor.exhausted) = (Stage::Passed, Some(file.stamp));
        if let Some(mut open_file) = probe(file)? {
            open_file.skip_to(PASSED_DEPTH)?;
            track.cursor.mark = open_file.trail().mark();
        }
        Ok(track)
    }

    /// A file of which only what comes from now on is to be read.
    pub(super) fn at_end(file: &Found, buffer: &mut [u8]) -> io::Result<Self> {
        let mut track = Self::new(file, Role::Current);
        if let Some(mut open_file) = probe(file)? {
            open_file.skip_to(u64::MAX)?;
            let head = open_file.head(&file.path, buffer)?;
            // A first line that is still being written may be the header.
            if head > 0 || open_file.trail().offset() >= buffer.len() as u64 {
                track.cursor.count_lines(&buffer[..head]);
                (track.cursor.mark, track.cursor.mid_line) =
                    (open_file.trail().mark(), open_file.is_mid_line());
            }
        }
        Ok(track)
    }

    pub(super) fn path(&self) -> &Path {
        Path::new(&self.cursor.path)
    }

    pub(super) fn sync(&mut self) {
        if let Some(open_file) = &self.open_file {
            self.cursor.mark = open_file.trail().mark();
        }
    }

    pub(super) fn let_go(&mut self) {
        self.sync();
        self.open_file = None;
    }

    /// Notes that the content is now in `file`, and, given `end`, that we have read it all.
    pub(super) fn move_to(&mut self, file: &Found, end: Option<Mark>) {
        if file.id != self.cursor.id {
            self.let_go();
        }
        if let Some(end) = end {
            (self.cursor.mark, self.cursor.exhausted) = (end, Some(file.stamp));
        } else if self.is_passed() {
            self.cursor.exhausted = Some(file.stamp);
        }
        (self.cursor.path, self.cursor.id) = (file.path.clone().into(), file.id);
        (self.stamp, self.listed) = (file.stamp, file.listed);
    }

    pub(super) fn is_packed(&self) -> bool {
        self.path().extension().is_some_and(|extension| extension == "gz")
    }

    pub(super) fn is_passed(&self) -> bool {
        self.cursor.stage == Stage::Passed
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.is_passed() || self.cursor.exhausted == Some(self.stamp)
    }

    pub(super) fn unread_bytes(&self) -> u64 {
        let consumed = self.open_file.as_ref().map_or(self.cursor.mark.offset, OpenFile::consumed);
        if self.is_exhausted() { 0 } else { self.stamp.length.saturating_sub(consumed) }
    }

    /// Announces the file's stream if it has none, or else reads a chunk.
    pub(super) fn advance(
        &mut self,
        succeeds: Option<u64>,
        shared: &mut SourceState,
    ) -> io::Result<Advance> {
        if self.is_exhausted() {
            return Ok(Advance::AtEnd);
        }
        if self.open_file.is_none() {
            self.open_file = reopen(&self.cursor)?;
        }
        let Self { cursor, open_file: Some(open_file), witness, .. } = self else {
            return Ok(Advance::Astray);
        };

        let Stage::Open(stream) = cursor.stage else {
            return match (open_file.has_more()?, open_file.is_intact()?) {
                (_, false) => Ok(Advance::Astray),
                (false, _) => Ok(Advance::AtEnd),
                (true, _) => announce(cursor, open_file, succeeds, shared).map(Advance::Made),
            };
        };
        witness.take_if(|_| !cursor.is_shallow() || open_file.is_packed());
        let fetched = open_file.fetch(&mut shared.buffer)?;
        let vouched = witness.as_ref().map_or(u64::MAX, Trail::offset);
        let count = vouched.saturating_sub(open_file.trail().offset()).min(fetched as u64) as usize;
        // Checked after the read, so that no byte of the file's next life gets through.
        if !open_file.is_intact()?
            || !witness.as_ref().map_or(Ok(true), |it| open_file.holds(it))?
        {
            return Ok(Advance::Astray);
        }
        if count == 0 {
            return Ok(if fetched == 0 { Advance::AtEnd } else { Advance::Astray });
        }
        let mut length = open_file.accept(&mut shared.buffer[..count]);
        cursor.count_lines(&shared.buffer[..length]);
        cursor.mid_line = open_file.is_mid_line();
        if cursor.torn {
            let newline = memchr::memchr2(b'\n', b'\r', &shared.buffer[..length]);
            let start = newline.map_or(length, |newline| open_file.after(newline).min(length));
            shared.buffer.copy_within(start..length, 0);
            (cursor.torn, length) = (newline.is_none(), length - start);
        }
        Ok(Advance::Made(Step::Bytes { stream, length }))
    }

    /// Whether a follower that has reached the end should keep the file open for more.
    pub(super) fn may_grow(&self, writer_has_moved: bool) -> io::Result<bool> {
        let Some(open_file) = self.open_file.as_ref().filter(|open_file| !open_file.is_packed())
        else {
            return Ok(false);
        };
        if self.cursor.role != Role::Previous {
            return Ok(self.cursor.role == Role::Current);
        }
        // A rename or a deletion counts as a change too.
        let metadata = open_file.metadata()?;
        let changed = metadata.ctime().saturating_mul(SECOND).saturating_add(metadata.ctime_nsec());
        let owes_a_line = self.cursor.mid_line && !writer_has_moved && metadata.nlink() > 0;
        Ok(owes_a_line || identity::now().saturating_sub(changed) < GRACE)
    }

    /// Closes a file whose end has been reached, and returns the stream that it had open.
    pub(super) fn finish(&mut self) -> io::Result<Option<u64>> {
        if let Some(open_file) = &self.open_file {
            self.stamp = Stamp::of(&open_file.metadata()?);
            if !open_file.is_packed() {
                // Whatever has come since the last read must show as a change.
                self.stamp.length = open_file.trail().offset();
            }
        }
        self.let_go();
        self.cursor.exhausted = Some(self.stamp);
        let stream = self.cursor.open_stream();
        self.cursor.stage = stream.map_or(self.cursor.stage, Stage::Closed);
        Ok(stream)
    }
}

/// Opens a cursor's file at its mark; `None` if another file or other content is there.
fn reopen(cursor: &Cursor) -> io::Result<Option<OpenFile>> {
    let mut open_file = match OpenFile::open(Path::new(&cursor.path)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        outcome => outcome?,
    };
    if FileId::of(&open_file.metadata()?) != cursor.id {
        return Ok(None);
    }
    open_file.skip_to(cursor.mark.offset)?;
    Ok((open_file.trail().mark() == cursor.mark).then_some(open_file))
}

fn announce(
    cursor: &mut Cursor,
    open_file: &OpenFile,
    mut succeeds: Option<u64>,
    shared: &mut SourceState,
) -> io::Result<Step> {
    let path = Path::new(&cursor.path);
    let head =
        (cursor.mark.offset > 0).then(|| open_file.head(path, &mut shared.buffer)).transpose()?;
    if let Stage::Closed(earlier) = cursor.stage {
        succeeds = Some(earlier);
        if cursor.role != Role::Current {
            cursor.role = Role::Previous;
        }
        if cursor.mid_line && !cursor.torn {
            log::warn!(
                "{} has grown since its unfinished last line was read; skipping that line's rest",
                path.display()
            );
        }
    }
    let stream = shared.new_stream(path);
    (cursor.stage, cursor.exhausted) = (Stage::Open(stream), None);
    cursor.torn = cursor.mid_line;
    Ok(Step::Opened { stream, succeeds, head })
}
