//! An input that is read once, front to back: standard input, a named pipe, or a file whose
//! position nobody keeps. A read is only made when it cannot block, so no thread is ever stuck in
//! one, and what we have not handed over stays in the pipe for the next reader.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::OFlags;

use super::cursor::PipeCursor;
use super::inputs::is_standard_input;
use super::own::metadata_of;
use super::{SourceState, Step, holes, packing};
use crate::io::disk::Naming;
use crate::io::identity::{FileId, Trail};
use crate::io::poller::Poller;

/// How far past a stop we read for the end of a line.
const MOST_OVERRUN: usize = 64 * 1024;

pub(super) struct Pipe {
    pub path: PathBuf,
    /// `None` until it has been announced.
    stream: Option<u64>,
    /// The stream that came through here before.
    succeeds: Option<u64>,
    file: File,
    content: Content,
    trail: Trail,
    mid_line: bool,
    /// Whether the line that the stream stands in has lost a piece.
    torn: bool,
    /// Bytes read since the stop.
    overrun: usize,
}

enum Content {
    /// Too few bytes have come to tell.
    Unknown(Vec<u8>),
    Plain(Raw),
    Gzip(Box<packing::Gunzip<Raw>>),
}

/// The bytes that were read to tell the packing, then the rest; `WouldBlock` when there are none.
struct Raw {
    first: Cursor<Vec<u8>>,
    file: File,
    /// `None` for what is always ready.
    readiness: Option<Poller>,
    stopped: bool,
}

impl Raw {
    fn new(file: &File) -> io::Result<Self> {
        let (file, poller) = (file.try_clone()?, Poller::new()?);
        let readiness = poller.connect(file.as_fd()).is_ok().then_some(poller);
        Ok(Self { first: Cursor::default(), file, readiness, stopped: false })
    }
}

impl Read for Raw {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let count @ 1.. = self.first.read(buffer)? {
            return Ok(count);
        }
        let ready = match &mut self.readiness {
            _ if self.stopped => false,
            Some(poller) => {
                poller.connect(self.file.as_fd()).and_then(|()| poller.wait(Duration::ZERO))?
            }
            None => true,
        };
        if ready { self.file.read(buffer) } else { Err(ErrorKind::WouldBlock.into()) }
    }
}

impl Pipe {
    pub(super) fn open(path: &Path, shared: &mut SourceState) -> io::Result<Self> {
        let file: File = if is_standard_input(path) {
            io::stdin().as_fd().try_clone_to_owned()?.into()
        } else {
            // Without the flag, opening a named pipe waits for its writer.
            let flags = OFlags::NONBLOCK.bits() as i32;
            File::options().read(true).custom_flags(flags).open(path).naming("open", path)?
        };
        // A regular file is refused here, and never needs waiting for.
        let _ = shared.poller.connect(file.as_fd());
        let earlier = shared.earlier_pipes.extract_if(.., |it| it.name == path).next();
        let succeeds = earlier.as_ref().map(|it| it.stream);
        let same = earlier.filter(|it| it.id.is_some());
        let (stream, mid_line) =
            (same.as_ref().map(|it| it.stream), same.is_some_and(|it| it.mid_line));
        Ok(Self {
            path: path.to_owned(),
            stream,
            succeeds,
            file,
            content: Content::Unknown(Vec::new()),
            trail: Trail::default(),
            mid_line,
            torn: mid_line && shared.pipes_leaked,
            overrun: 0,
        })
    }

    /// After [`Step::Closed`] the pipe is of no more use.
    pub(super) fn step(&mut self, shared: &mut SourceState) -> io::Result<Step> {
        let Some(stream) = self.stream else {
            let stream = shared.new_stream(shown(&self.path));
            self.stream = Some(stream);
            return Ok(Step::Opened { stream, succeeds: self.succeeds, head: None });
        };
        if std::mem::take(&mut self.torn) {
            // As with a hole, a NUL gets the line rejected.
            shared.buffer[0] = 0;
            return Ok(Step::Bytes { stream, length: 1 });
        }
        let outcome = if shared.stopped {
            self.wind_down(&mut shared.buffer)
        } else {
            self.read(&mut shared.buffer, false)
        };
        match outcome {
            Ok(0) => Ok(Step::Closed { stream }),
            Ok(count) => {
                let length = holes::pass(&mut self.trail, &mut shared.buffer[..count]);
                self.mid_line = holes::is_mid_line(&self.trail);
                Ok(Step::Bytes { stream, length })
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Ok(Step::Dry)
            }
            Err(error) => Err(error).naming("read", shown(&self.path)),
        }
    }

    /// Gives out what we hold, and then the rest of the line if it is there, a byte at a time so
    /// that the pipe's next reader begins with a whole one.
    fn wind_down(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.read(buffer, true) {
            Err(error)
                if error.kind() == ErrorKind::WouldBlock
                    && self.mid_line
                    && self.overrun < MOST_OVERRUN =>
            {
                self.overrun += 1;
                self.read(&mut buffer[..1], false)
            }
            outcome => outcome,
        }
    }

    fn read(&mut self, buffer: &mut [u8], stopped: bool) -> io::Result<usize> {
        loop {
            match &mut self.content {
                Content::Plain(raw) => {
                    raw.stopped = stopped;
                    return raw.read(buffer);
                }
                Content::Gzip(decoder) => {
                    decoder.packed().into_iter().for_each(|raw| raw.stopped = stopped);
                    return decoder.read(buffer).map_err(packing::explain);
                }
                Content::Unknown(first) => {
                    let mut raw = Raw { stopped, ..Raw::new(&self.file)? };
                    let count = raw.read(buffer)?;
                    first.extend_from_slice(&buffer[..count]);
                    let gzip = packing::is_gzip(first)?;
                    if gzip.is_some() || count == 0 {
                        raw.first = Cursor::new(std::mem::take(first));
                        self.content = match gzip {
                            Some(true) => Content::Gzip(Box::new(packing::Gunzip::new(raw))),
                            _ => Content::Plain(raw),
                        };
                    }
                }
            }
        }
    }

    /// Whether another writer can come after this one has gone.
    pub(super) fn is_named(&self) -> bool {
        // A shell's `<(command)` has a path, but one that leads to no folder.
        identify(&self.path).is_some()
            && !is_standard_input(&self.path)
            && self.path.canonicalize().is_ok()
    }

    pub(super) fn saved(&self) -> Option<PipeCursor> {
        let can_go_on = !matches!(self.content, Content::Gzip(_)) && !holes::is_utf16(&self.trail);
        Some(PipeCursor {
            name: self.path.clone().into(),
            stream: self.stream?,
            id: identify(&self.path).filter(|_| can_go_on),
            mid_line: self.mid_line,
        })
    }

    pub(super) fn unread_bytes(&self) -> u64 {
        match self.file.metadata() {
            Ok(metadata) if metadata.is_file() => {
                metadata.len().saturating_sub((&self.file).stream_position().unwrap_or(0))
            }
            _ => rustix::io::ioctl_fionread(&self.file).unwrap_or(0),
        }
    }
}

/// Which pipe `input` is, if it is one.
pub(super) fn identify(input: &Path) -> Option<FileId> {
    let metadata = if is_standard_input(input) {
        metadata_of(io::stdin().as_fd())
    } else {
        input.metadata().ok()
    };
    metadata.filter(|it| it.file_type().is_fifo()).as_ref().map(FileId::of)
}

fn shown(path: &Path) -> &Path {
    if is_standard_input(path) { Path::new("standard input") } else { path }
}
