//! Which journal files there are, who writes each, and how far they have got.
//!
//! `journalctl --header` says which directories it reads. The headers in those are then read
//! directly, so that a poll starts no process. Their layout is in systemd's "Journal File Format".

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirEntryExt, FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::child::{self, Warnings};

/// Where a directory such as `remote` may appear later.
const ROOT_DIRECTORIES: [&str; 2] = ["/var/log/journal", "/run/log/journal"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct JournalFile {
    pub path: PathBuf,
    inode: u64,
    is_archived: bool,
    pub sequence_id: u128,
    pub head_seqnum: u64,
    /// It is raised just before its entry can be read, and `entry_count` just after.
    pub tail_seqnum: u64,
    pub entry_count: u64,
}

/// The writer of some files, whose entries are in order among themselves.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Writer {
    /// By the name of its directories. It spreads its entries over sequences, for the system and
    /// for each user, and copies them from `/run` to `/var`.
    Journald(String),
    /// By sequence id. `systemd-journal-remote` has one for each host.
    Sequence(u128),
}

impl JournalFile {
    /// `None` if it cannot be read, is no journal file, or has no entry.
    fn read_header(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        let mut header = [0; 176];
        file.read_exact_at(&mut header, 0).ok()?;
        let read_u64 =
            |offset: usize| header[offset..].first_chunk().copied().map(u64::from_le_bytes);
        let journal_file = Self {
            path: path.to_owned(),
            inode: file.metadata().ok()?.ino(),
            is_archived: header[16] == 2,
            sequence_id: u128::from_be_bytes(*header[72..].first_chunk()?),
            entry_count: read_u64(152)?,
            tail_seqnum: read_u64(160)?,
            head_seqnum: read_u64(168)?,
        };
        (header.starts_with(b"LPKSHHRH") && journal_file.entry_count > 0).then_some(journal_file)
    }

    /// Whether it has been rotated or deleted since its header was read.
    pub(super) fn has_moved(&self) -> bool {
        !fs::metadata(&self.path).is_ok_and(|metadata| metadata.ino() == self.inode)
    }

    fn identify_writer(&self) -> Writer {
        let mut names = self.path.iter().rev().map(OsStr::to_string_lossy);
        let file_name = names.next().unwrap_or_default();
        let directory_name = names.next().unwrap_or_default();
        // A namespace follows the machine id, after a dot.
        let machine_id = directory_name.split('.').next().unwrap_or_default();
        let is_journald = machine_id.len() == 32
            && machine_id.bytes().all(|byte| byte.is_ascii_hexdigit())
            && ["system.", "system@", "user-"].iter().any(|prefix| file_name.starts_with(prefix));
        match is_journald {
            true => Writer::Journald(directory_name.into_owned()),
            false => Writer::Sequence(self.sequence_id),
        }
    }
}

impl Writer {
    pub(super) fn format_name(&self) -> String {
        match self {
            Self::Journald(directory_name) => format!("journald/{directory_name}"),
            Self::Sequence(id) => format!("{id:032x}"),
        }
    }

    pub(super) fn parse_name(name: &str) -> Option<Self> {
        match name.strip_prefix("journald/") {
            Some(directory_name) => Some(Self::Journald(directory_name.to_owned())),
            None => u128::from_str_radix(name, 16).ok().map(Self::Sequence),
        }
    }
}

/// A file's path and inode, as its directory has them.
type DirectoryEntry = (PathBuf, u64);

#[derive(Default)]
pub(super) struct Catalog {
    /// Those that `journalctl` reads.
    directories: BTreeSet<PathBuf>,
    /// Those that had journal files when `journalctl` was last asked; `None` to ask again.
    populated_directories: Option<BTreeSet<PathBuf>>,
    /// The last scan's, of which the archived ones never change.
    files: BTreeMap<DirectoryEntry, JournalFile>,
}

impl Catalog {
    /// Makes the next scan ask `journalctl` for its directories.
    pub(super) fn invalidate(&mut self) {
        self.populated_directories = None;
    }

    pub(super) fn scan(
        &mut self,
        warnings: &mut Warnings,
    ) -> io::Result<BTreeMap<Writer, Vec<JournalFile>>> {
        let populated = self.find_populated_directories();
        if self.directories.is_empty() || self.populated_directories.as_ref() != Some(&populated) {
            self.directories.extend(query_directories(warnings)?);
            self.populated_directories = Some(&populated | &self.directories);
        }
        // A file that is rotated meanwhile may be missed under both of its names.
        let mut listing = self.list_files();
        loop {
            let mut cached = std::mem::take(&mut self.files);
            for entry in &listing {
                let archived = cached.remove(entry).filter(|file| file.is_archived);
                let file = archived.or_else(|| JournalFile::read_header(&entry.0));
                self.files.extend(file.map(|file| (entry.clone(), file)));
            }
            if std::mem::replace(&mut listing, self.list_files()) == listing {
                break;
            }
        }
        let mut by_writer = BTreeMap::<_, Vec<_>>::new();
        for file in self.files.values() {
            by_writer.entry(file.identify_writer()).or_default().push(file.clone());
        }
        Ok(by_writer)
    }

    fn list_files(&self) -> BTreeSet<DirectoryEntry> {
        self.directories.iter().flat_map(|directory| list_journal_files(directory)).collect()
    }

    /// The known directories, and those that have journal files where `journalctl` may look.
    fn find_populated_directories(&self) -> BTreeSet<PathBuf> {
        let roots = ROOT_DIRECTORIES.map(PathBuf::from);
        let entries = roots.iter().flat_map(fs::read_dir).flatten().flatten();
        let candidates = entries.map(|entry| entry.path()).chain(roots.clone());
        let populated = candidates.filter(|directory| {
            !self.directories.contains(directory)
                && list_journal_files(directory)
                    .any(|(path, _)| JournalFile::read_header(&path).is_some())
        });
        populated.chain(self.directories.iter().cloned()).collect()
    }
}

fn list_journal_files(directory: &Path) -> impl Iterator<Item = DirectoryEntry> + use<> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries.map(|entry| (entry.path(), entry.ino())).filter(|(path, _)| {
        path.extension().is_some_and(|extension| extension == "journal" || extension == "journal~")
    })
}

fn query_directories(warnings: &mut Warnings) -> io::Result<BTreeSet<PathBuf>> {
    let output = child::run_to_end("--header", warnings)?;
    let paths = output.split(|&byte| byte == b'\n').filter_map(|line| {
        line.strip_prefix(b"File path: ").or_else(|| line.strip_prefix(b"File Path: "))
    });
    Ok(paths.filter_map(|path| Some(Path::new(OsStr::from_bytes(path)).parent()?.into())).collect())
}
