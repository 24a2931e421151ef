//! The files that we write, which it would be an endless loop to read.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use super::rotation::Rotated;
use crate::io::disk::folder_of;
use crate::io::identity::FileId;
use crate::io::state_dir::is_state_file;

pub(super) struct OwnFiles {
    paths: Vec<PathBuf>,
    /// Files that may go by any name: where standard output and error are redirected to, and what
    /// `paths` have led to, since an output that is moved is still written to.
    inodes: Vec<FileId>,
}

impl OwnFiles {
    pub(super) fn new(paths: &[PathBuf]) -> Self {
        let inodes = [io::stdout().as_fd(), io::stderr().as_fd()]
            .into_iter()
            .filter_map(|descriptor| metadata_of(descriptor).filter(Metadata::is_file))
            .map(|metadata| FileId::of(&metadata))
            .collect();
        let mut own = Self { paths: paths.iter().map(|path| resolved(path)).collect(), inodes };
        own.refresh();
        own
    }

    pub(super) fn refresh(&mut self) {
        // Without a time of birth, the inode might one day be a log's.
        for id in self.paths.iter().filter_map(|path| id_of(path)).filter(|id| id.born.is_some()) {
            if !self.inodes.contains(&id) {
                self.inodes.push(id);
            }
        }
    }

    pub(super) fn contains(&self, path: &Path) -> bool {
        if id_of(path).is_some_and(|id| self.inodes.contains(&id)) {
            return true;
        }
        if self.paths.is_empty() {
            return false;
        }
        let path = resolved(path);
        let log = Rotated::parse(&path).map(|rotated| rotated.log);
        self.paths.iter().any(|own| {
            path == *own
                || log.as_ref() == Some(own)
                || path.strip_prefix(own).is_ok_and(is_state_file)
        })
    }
}

fn id_of(path: &Path) -> Option<FileId> {
    fs::metadata(path).ok().map(|metadata| FileId::of(&metadata))
}

pub(super) fn metadata_of(descriptor: BorrowedFd<'_>) -> Option<Metadata> {
    File::from(descriptor.try_clone_to_owned().ok()?).metadata().ok()
}

/// The path without links or dots, even if its last part does not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let by_folder = || Some(fs::canonicalize(folder_of(path)).ok()?.join(path.file_name()?));
    let absolute = || std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    fs::canonicalize(path).ok().or_else(by_folder).unwrap_or_else(absolute)
}
