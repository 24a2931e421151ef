//! Where result lines go: standard output, or a file that is appended to.
//!
//! Each record is in the file exactly once because a restart cuts the file back to its length at
//! the checkpoint, and the records after that are computed again.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Output;
use super::disk::{Naming, folder_of, sync_folder};
use super::identity::{FileId, Mark, Trail};
use crate::output::Lines;
use crate::state;

/// Opens `path`, or standard output, and cuts it back to `position` if it is still that file.
pub(crate) fn open_output(
    path: Option<&Path>,
    position: Option<&[u8]>,
) -> io::Result<Box<dyn Output>> {
    let Some(path) = path.filter(|path| path.as_os_str() != "-") else {
        let file = io::stdout().as_fd().try_clone_to_owned()?.into();
        return Ok(Box::new(Stream { file, name: "standard output".into() }));
    };
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        let file = File::options().append(true).open(path).naming("open", path)?;
        return Ok(Box::new(Stream { file, name: path.to_owned() }));
    }
    let place = position.map_or(Ok(None), |bytes| state::decode(bytes, "output position"))?;
    Ok(Box::new(Appended::open(path, place.as_ref()).naming("open", path)?))
}

/// Whether the output at `path` is a regular file, which a restart can cut back.
pub(crate) fn is_truncatable(path: Option<&Path>) -> bool {
    path.is_some_and(|path| path.as_os_str() != "-" && path.is_file())
}

/// How far an output file had got. A position is an `Option` of this.
#[derive(Serialize, Deserialize)]
struct Place {
    path: Vec<u8>,
    id: FileId,
    mark: Mark,
}

impl Place {
    /// Whether `file` is the one that this place is in, and still begins with what we wrote.
    fn is_in(&self, file: &File, path: &Path) -> io::Result<bool> {
        // A restored backup has a new inode; then the name and some content must vouch for it.
        let same_file = FileId::of(&file.metadata()?) == self.id
            || (self.path == path.as_os_str().as_bytes() && self.mark.offset > 0);
        let trail = Trail::at(file, self.mark.offset)?;
        Ok(same_file && trail.is_some_and(|trail| trail.mark() == self.mark))
    }
}

/// A pipe, terminal or device: what was written cannot be taken back.
struct Stream {
    file: File,
    name: PathBuf,
}

impl Output for Stream {
    fn write(&mut self, lines: &Lines) -> io::Result<()> {
        let mut lines = lines.bytes();
        while !lines.is_empty() {
            match self.file.write(lines) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()).naming("write to", &self.name),
                Ok(count) => lines = &lines[count..],
                // Whoever shares the pipe has made it non-blocking, and its reader is slow.
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    std::thread::sleep(Duration::from_millis(1));
                }
                Err(error) => return Err(error).naming("write to", &self.name),
            }
        }
        Ok(())
    }

    fn commit(&mut self) -> io::Result<Vec<u8>> {
        if self.file.metadata()?.is_file() {
            self.file.sync_data().naming("write to", &self.name)?;
        }
        Ok(state::encode(&None::<Place>))
    }

    fn reopen(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A regular file. Every write goes to its end, so one that is cut under us gets no hole.
struct Appended {
    file: File,
    path: PathBuf,
    /// The length that the file has if nobody else touches it.
    length: u64,
    /// Its length at the last checkpoint.
    committed: u64,
}

impl Appended {
    fn open(path: &Path, place: Option<&Place>) -> io::Result<Self> {
        let file = File::options().read(true).append(true).create(true).open(path)?;
        sync_folder(folder_of(path))?;
        match place {
            Some(place) if place.is_in(&file, path)? => {
                let excess = file.metadata()?.len().saturating_sub(place.mark.offset);
                if excess > 0 {
                    log::info!(
                        "cutting {} back by {excess} bytes, to the checkpoint",
                        path.display()
                    );
                    file.set_len(place.mark.offset)?;
                }
            }
            Some(place) if place.path != path.as_os_str().as_bytes() => log::info!(
                "--output has changed; records since the checkpoint may be in the old file too"
            ),
            Some(_) => log::warn!(
                "{} was moved, cut or replaced since the checkpoint; appending to it as it is, \
                 so records since then are written at least once: `seq` tells repeats",
                path.display()
            ),
            None => {}
        }
        let length = file.metadata()?.len();
        let mut output = Self { file, path: path.to_owned(), length, committed: length };
        // A line that a crash left unfinished must not spoil the next one.
        if output.trail()?.tail().last().is_some_and(|&last| last != b'\n') {
            output.append(b"\n")?;
        }
        Ok(output)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length += bytes.len() as u64;
        self.file.write_all(bytes).naming("write to", &self.path)
    }

    fn trail(&self) -> io::Result<Trail> {
        loop {
            if let Some(trail) = Trail::at(&self.file, self.file.metadata()?.len())? {
                return Ok(trail);
            }
        }
    }
}

impl Output for Appended {
    fn write(&mut self, lines: &Lines) -> io::Result<()> {
        self.append(lines.bytes())
    }

    fn commit(&mut self) -> io::Result<Vec<u8>> {
        let name = self.path.display();
        if self.file.metadata()?.nlink() == 0 {
            log::warn!("{name} was deleted; starting it again from the last checkpoint");
            let (mut deleted, committed) = (self.file.try_clone()?, self.committed);
            self.reopen()?;
            deleted.seek(SeekFrom::Start(committed))?;
            io::copy(&mut deleted, &mut self.file).naming("write to", &self.path)?;
        }
        self.file.sync_data().naming("write to", &self.path)?;
        let mark = self.trail().naming("read back", &self.path)?.mark();
        if mark.offset < self.length {
            log::warn!("{} was cut behind our back; going on at its end", self.path.display());
        }
        (self.length, self.committed) = (mark.offset, mark.offset);
        let path = self.path.as_os_str().as_bytes().to_vec();
        let place = Place { path, id: FileId::of(&self.file.metadata()?), mark };
        Ok(state::encode(&Some(place)))
    }

    fn reopen(&mut self) -> io::Result<()> {
        *self = Self::open(&self.path, None).naming("reopen", &self.path)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Commits `before`, writes a line and a half, lets `meddle` at the file, and starts again.
    fn restarted(before: &str, meddle: impl FnOnce(&Path)) -> String {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        let mut output = Appended::open(&path, None).unwrap();
        output.append(before.as_bytes()).unwrap();
        let position = output.commit().unwrap();
        output.append(b"two\nthr").unwrap();
        meddle(&path);
        drop(open_output(Some(&path), Some(&position)).unwrap());
        Appended::open(&path, None).unwrap().append(b"two\n").unwrap();
        fs::read_to_string(&path).unwrap()
    }

    fn replace(path: &Path, content: &str) {
        fs::rename(path, path.with_extension("1")).unwrap();
        fs::write(path, content).unwrap();
    }

    #[test]
    fn our_file_is_cut_back_to_the_checkpoint() {
        assert_eq!(restarted("one\n", |_| {}), "one\ntwo\n");
        assert_eq!(restarted("", |_| {}), "two\n");
        assert_eq!(restarted("one\n", |path| replace(path, "one\ntwo\nthr")), "one\ntwo\n");
    }

    #[test]
    fn what_went_into_a_deleted_file_since_the_checkpoint_is_written_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        let mut output = Appended::open(&path, None).unwrap();
        output.append(b"one\n").unwrap();
        output.commit().unwrap();
        fs::remove_file(&path).unwrap();
        output.append(b"two\n").unwrap();
        output.commit().unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "two\n");
    }

    #[test]
    fn any_other_file_is_neither_cut_nor_padded() {
        assert_eq!(restarted("one\n", |path| fs::remove_file(path).unwrap()), "two\n");
        assert_eq!(restarted("one\n", |path| fs::write(path, "on").unwrap()), "on\ntwo\n");
        assert_eq!(
            restarted("one\n", |path| fs::write(path, "theirs\n").unwrap()),
            "theirs\ntwo\n"
        );
        assert_eq!(restarted("", |path| replace(path, "theirs\n")), "theirs\ntwo\n");
    }
}
