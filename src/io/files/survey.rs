//! Finding the files on disk that may belong to a log.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirEntryExt;
use std::path::{Path, PathBuf};

use super::cursor::Cursor;
use super::open_file::OpenFile;
use super::own::OwnFiles;
use super::rotation::{Age, Rotated, unpacked};
use crate::io::disk::folder_of;
use crate::io::identity::{self, FileId, SECOND, Stamp};

/// A regular file, as it was a moment ago.
#[derive(Clone, Debug)]
pub(super) struct Found {
    pub path: PathBuf,
    pub id: FileId,
    pub stamp: Stamp,
    pub age: Age,
    /// Whether the inputs name it, and not just its log.
    pub listed: bool,
}

impl Found {
    pub(super) fn place(&self) -> (&Path, FileId) {
        (&self.path, self.id)
    }
}

/// The identity and stamp of the regular file at `path`, if there is one.
pub(super) fn look_at(path: &Path) -> io::Result<Option<(FileId, Stamp)>> {
    #[cfg(test)]
    super::tests::races::let_rival_act();
    match fs::metadata(path) {
        Ok(it) => Ok(it.is_file().then(|| (FileId::of(&it), Stamp::of(&it)))),
        Err(error) if is_absent(&error) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Opens a file to look into it; `None` if it has gone or can never be read.
pub(super) fn probe(file: &Found) -> io::Result<Option<OpenFile>> {
    use ErrorKind::{NotFound, PermissionDenied, Unsupported};
    match OpenFile::open(&file.path) {
        Err(error) if matches!(error.kind(), NotFound | PermissionDenied | Unsupported) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

pub(super) struct Surveyor {
    pub own: OwnFiles,
    /// Kept so that a thousand logs in one folder do not list it a thousand times.
    listings: HashMap<PathBuf, Listing>,
}

#[derive(Default)]
struct Listing {
    /// The folder as it was listed, unless a change just then might not have shown in its stamp.
    of: Option<(FileId, Stamp)>,
    /// The rotated files of each log, by file name, sorted.
    rotated: HashMap<PathBuf, Vec<(OsString, Age)>>,
    inodes: HashMap<u64, OsString>,
}

impl Surveyor {
    pub(super) fn new(own: OwnFiles) -> Self {
        Self { own, listings: HashMap::new() }
    }

    pub(super) fn forget_listings(&mut self) {
        self.listings.clear();
    }

    /// Where the file under `name` is, and the names that its rotated siblings have now.
    pub(super) fn places(&mut self, name: &Path) -> io::Result<Vec<(PathBuf, Age)>> {
        // A link's target is remembered, because the link may point elsewhere next time.
        let target = name.is_symlink().then(|| fs::canonicalize(name).ok()).flatten();
        let mut places = vec![(target.clone().unwrap_or_else(|| name.to_owned()), Age::Current)];
        for log in std::iter::once(name).chain(target.as_deref()) {
            let file_name = Path::new(log.file_name().unwrap_or_default());
            let siblings = self.listing(log)?.rotated.get(file_name).into_iter().flatten();
            places.extend(siblings.map(|(name, age)| (log.with_file_name(name), age.clone())));
        }
        Ok(places)
    }

    /// The file under `name`, its rotated siblings, and the files of `cursors` wherever they have
    /// been moved to in their folders: oldest first, each once.
    pub(super) fn survey<'a>(
        &mut self,
        name: &Path,
        listed: &BTreeSet<PathBuf>,
        cursors: impl Iterator<Item = &'a Cursor>,
    ) -> io::Result<Vec<Found>> {
        let (mut found, mut seen) = (Vec::new(), HashSet::new());
        for (path, age) in self.places(name)? {
            let Some((id, stamp)) = look_at(&path)? else { continue };
            if !self.own.contains(&path) && seen.insert(id) {
                found.push(Found { listed: listed.contains(&path), path, id, stamp, age });
            }
        }
        for cursor in cursors.filter(|cursor| seen.insert(cursor.id)) {
            found.extend(self.trace(cursor)?);
        }
        found.sort_by(|a, b| (&a.age, &a.path).cmp(&(&b.age, &b.path)));
        Ok(found)
    }

    /// Looks for a file where it last was, and then for its inode in the same folder.
    fn trace(&mut self, cursor: &Cursor) -> io::Result<Option<Found>> {
        let last = Path::new(&cursor.path);
        let moved = self.listing(last)?.inodes.get(&cursor.id.inode);
        for path in [last.to_owned()].into_iter().chain(moved.map(|it| last.with_file_name(it))) {
            if let Some((id, stamp)) = look_at(&path)?.filter(|(id, _)| *id == cursor.id) {
                return Ok(Some(Found { path, id, stamp, age: Age::Renamed, listed: false }));
            }
        }
        Ok(None)
    }

    /// A file that is named like `renamed` but for its digits, and was written later.
    pub(super) fn later_namesake(&mut self, renamed: &Found) -> io::Result<Option<PathBuf>> {
        let letters = |name: &OsStr| -> Vec<u8> {
            name.as_encoded_bytes().iter().copied().filter(|byte| !byte.is_ascii_digit()).collect()
        };
        let own = letters(renamed.path.file_name().unwrap_or_default());
        let is_later = |path: &PathBuf| {
            let file = look_at(path).ok().flatten();
            file.is_some_and(|(_, stamp)| stamp.modified > renamed.stamp.modified)
        };
        let names = self.listing(&renamed.path)?.inodes.values();
        let alike = names.filter(|name| letters(name) == own);
        Ok(alike.map(|name| renamed.path.with_file_name(name)).find(is_later))
    }

    /// The listing of the folder that holds `path`.
    fn listing(&mut self, path: &Path) -> io::Result<&Listing> {
        let folder = folder_of(path);
        let now = fs::metadata(folder).ok().map(|it| (FileId::of(&it), Stamp::of(&it)));
        let listing = self.listings.entry(folder.to_owned()).or_default();
        if now.is_none() || listing.of != now {
            let settled = now.filter(|(_, stamp)| {
                let tick = if stamp.modified % SECOND == 0 { 2 * SECOND } else { SECOND / 50 };
                identity::now() - stamp.modified > tick
            });
            *listing = Listing { of: settled, ..Listing::read(folder)? };
        }
        Ok(listing)
    }
}

impl Listing {
    fn read(folder: &Path) -> io::Result<Self> {
        let mut listing = Self::default();
        let entries = match fs::read_dir(folder) {
            Err(error) if is_absent(&error) || error.kind() == ErrorKind::PermissionDenied => {
                return Ok(listing);
            }
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let name = entry.file_name();
            let rotated = Rotated::parse(Path::new(&name)).map(|it| (it.log, it.age));
            // A file with a date in its name can be a log of its own, and be packed in turn.
            let packed = unpacked(Path::new(&name)).map(|log| (log, Age::PACKED));
            for (log, age) in rotated.into_iter().chain(packed) {
                listing.rotated.entry(log).or_default().push((name.clone(), age));
            }
            listing.inodes.insert(entry.ino(), name);
        }
        listing.rotated.values_mut().for_each(|siblings| siblings.sort());
        Ok(listing)
    }
}
