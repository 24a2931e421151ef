//! The state folder: the last two checkpoints with their parts, and a lock against a second daemon.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::disk::{Naming, PRIVATE_MODE, folder_of, sync_folder, write_privately};
use crate::state::{Archive, Checkpoint, Generation, Recovery, Replay, Store, Transport};

const CURRENT: &str = "checkpoint";
const PREVIOUS: &str = "checkpoint.previous";
const DRAFT: &str = "checkpoint.draft";
/// The extension of a file that is preserved. A part that has such a copy is never pruned.
const DAMAGED: &str = "damaged";
const LOCK: &str = "lock";
pub(super) const CONTROL_SOCKET: &str = "control";

/// Creates and locks the folder, and returns the checkpoint to resume from.
pub(crate) fn open_state(
    folder: &Path,
    replay: Replay,
) -> io::Result<(Archive, Option<Checkpoint>)> {
    create_state_folder(folder)?;
    let mut lock = lock(folder)?;
    restrict_permissions(folder).naming("list", folder)?;
    let last_part = parts_in(folder).naming("list", folder)?.max().unwrap_or(0);
    let store = StateDir { folder: folder.to_owned(), last_part, _lock: lock.try_clone()? };
    let mut archive = Archive::new(store);
    let checkpoint = match archive.recover(Transport::Files, replay)? {
        Recovery::Resumed(checkpoint) => Some(*checkpoint),
        Recovery::Empty => None,
        Recovery::Failed => {
            log::warn!("no usable checkpoint is left: starting afresh, so records may repeat");
            None
        }
    };
    // The number only serves a message, so a full disk is no reason to fail here.
    let _ = lock.set_len(0).and_then(|()| writeln!(lock, "{}", std::process::id()));
    Ok((archive, checkpoint))
}

/// Checkpoints hold pieces of the input, so they are for our user alone.
pub(super) fn create_state_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
        .and_then(|()| sync_folder(folder_of(folder)))
        .naming("create the state folder", folder)
}

/// An older release or a restored backup may have left checkpoint files that others can read.
fn restrict_permissions(directory: &Path) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let is_exposed = |metadata: fs::Metadata| {
            metadata.is_file() && metadata.permissions().mode() & 0o777 != PRIVATE_MODE
        };
        if path.file_prefix().is_some_and(|prefix| prefix == CURRENT)
            && fs::metadata(&path).is_ok_and(is_exposed)
            && let Err(error) = fs::set_permissions(&path, Permissions::from_mode(PRIVATE_MODE))
        {
            log::warn!("cannot make {} readable by its owner alone: {error}", path.display());
        }
    }
    Ok(())
}

struct StateDir {
    folder: PathBuf,
    last_part: u64,
    /// Held for as long as it is open; the kernel lets go of it however we end.
    _lock: File,
}

impl StateDir {
    fn part(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{CURRENT}.{number}.part"))
    }

    fn head_path(&self, generation: Generation) -> PathBuf {
        self.folder.join(match generation {
            Generation::Newest => CURRENT,
            Generation::Previous => PREVIOUS,
        })
    }
}

/// Gives the file at `path` a second name, which no earlier damaged file has, and returns that.
fn preserve_file(path: &Path) -> io::Result<PathBuf> {
    let bytes = fs::read(path)?;
    let mut copy = path.with_added_extension(DAMAGED);
    for copy_number in 2.. {
        match fs::read(&copy) {
            Ok(earlier) if earlier == bytes => return Ok(copy),
            Ok(_) => copy = path.with_added_extension(format!("{DAMAGED}.{copy_number}")),
            Err(error) if error.kind() == ErrorKind::NotFound => break,
            Err(error) => return Err(error),
        }
    }
    // A link needs no space on a full disk, but not every file system has links.
    fs::hard_link(path, &copy).or_else(|_| write_privately(&copy, &bytes))?;
    sync_folder(folder_of(path))?;
    Ok(copy)
}

/// The numbers of the parts in a folder.
fn parts_in(folder: &Path) -> io::Result<impl Iterator<Item = u64> + use<>> {
    Ok(fs::read_dir(folder)?.filter_map(|entry| {
        let name = entry.ok()?.file_name().into_string().ok()?;
        name.strip_prefix(CURRENT)?.strip_prefix('.')?.strip_suffix(".part")?.parse().ok()
    }))
}

/// Whether a file of this name in a state folder is ours. The folder may hold logs as well.
pub(super) fn is_state_file(name: &Path) -> bool {
    [LOCK, CONTROL_SOCKET].iter().any(|own| name == *own)
        || name.file_prefix().is_some_and(|prefix| prefix == CURRENT)
}

impl Store for StateDir {
    fn new_part_number(&mut self) -> io::Result<u64> {
        self.last_part = self.last_part.wrapping_add(1);
        Ok(self.last_part)
    }

    fn write_part(&mut self, number: u64, bytes: &[u8]) -> io::Result<()> {
        write_privately(&self.part(number), bytes)
            .and_then(|()| sync_folder(&self.folder))
            .naming("save a checkpoint in", &self.folder)
    }

    fn read_part(&mut self, number: u64, _length: usize) -> io::Result<Vec<u8>> {
        match fs::read(self.part(number)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            outcome => outcome.naming("read", &self.part(number)),
        }
    }

    fn list_parts(&mut self) -> io::Result<BTreeSet<u64>> {
        let is_preserved = |number: &u64| self.part(*number).with_added_extension(DAMAGED).exists();
        Ok(parts_in(&self.folder)?.filter(|number| !is_preserved(number)).collect())
    }

    fn remove_part(&mut self, number: u64) -> io::Result<()> {
        fs::remove_file(self.part(number))
    }

    fn preserve_part(&mut self, number: u64) -> io::Result<()> {
        match preserve_file(&self.part(number)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome.map(drop).naming("preserve", &self.part(number)),
        }
    }

    fn read_head(&mut self, generation: Generation) -> io::Result<Option<Vec<u8>>> {
        let path = self.head_path(generation);
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            outcome => outcome.map(Some).naming("read", &path),
        }
    }

    fn describe_head(&self, generation: Generation) -> String {
        self.head_path(generation).display().to_string()
    }

    fn preserve_head(&mut self, generation: Generation) -> io::Result<String> {
        let path = self.head_path(generation);
        Ok(preserve_file(&path).naming("preserve", &path)?.display().to_string())
    }

    fn discard_head(&mut self, generation: Generation) -> io::Result<()> {
        let path = self.head_path(generation);
        fs::remove_file(&path).naming("set aside", &path)
    }

    /// A crash between any two steps leaves the old checkpoint or the new one to be found.
    fn commit(&mut self, head: &[u8]) -> io::Result<()> {
        let [current, previous, draft] =
            [CURRENT, PREVIOUS, DRAFT].map(|name| self.folder.join(name));
        let replace = || {
            write_privately(&draft, head)?;
            if current.try_exists()? {
                fs::rename(&current, &previous)?;
            }
            fs::rename(&draft, &current)?;
            sync_folder(&self.folder)
        };
        replace()
            .inspect_err(|_| drop(fs::remove_file(&draft)))
            .naming("save a checkpoint in", &self.folder)
    }
}

fn lock(folder: &Path) -> io::Result<File> {
    let path = folder.join(LOCK);
    let file = File::options().create(true).append(true).mode(PRIVATE_MODE).open(&path);
    let file = file.naming("open", &path)?;
    // Whoever can open it can lock it. Some file systems have no modes.
    let _ = file.set_permissions(Permissions::from_mode(PRIVATE_MODE));
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::Error(error)) => Err(error).naming("lock", &path),
        Err(TryLockError::WouldBlock) => {
            let holder = fs::read_to_string(&path).unwrap_or_default().trim().parse::<u32>();
            let holder = holder.map(|id| format!(" (process {id})")).unwrap_or_default();
            let message = format!(
                "the state folder {} is locked, in use by another oddwatch{holder}; \
                 stop that one, or give this one a --state of its own",
                folder.display()
            );
            Err(io::Error::new(ErrorKind::ResourceBusy, message))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::{Engine, InlineTrainer, Settings};

    fn save(folder: &Path, source: &str) {
        let engine = Engine::new(Settings::default(), InlineTrainer::default()).snapshot();
        let [intake, output, pager] = [(); 3].map(|()| vec![0]);
        let checkpoint = Checkpoint {
            source: source.into(),
            intake,
            engine,
            output,
            pager,
            histories: [].into(),
        };
        open_state(folder, Replay::Exact).unwrap().0.save(checkpoint).unwrap();
    }

    fn with_two_checkpoints() -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(loaded(folder.path()), None);
        save(folder.path(), "first");
        save(folder.path(), "second");
        folder
    }

    fn loaded(folder: &Path) -> Option<String> {
        open_state(folder, Replay::Exact).unwrap().1.map(|it| String::from_utf8(it.source).unwrap())
    }

    #[test]
    fn a_crash_at_any_step_of_a_save_leaves_the_checkpoint_before() {
        let folder = with_two_checkpoints();
        let folder = folder.path();
        fs::write(folder.join(DRAFT), b"ODDW").unwrap();
        assert_eq!(loaded(folder).unwrap(), "second");
        fs::rename(folder.join(CURRENT), folder.join(PREVIOUS)).unwrap();
        assert_eq!(loaded(folder).unwrap(), "second");
    }

    #[test]
    fn a_damaged_checkpoint_never_displaces_a_whole_one() {
        let folder = with_two_checkpoints();
        let folder = folder.path();
        fs::write(folder.join(CURRENT), [0; 64]).unwrap();
        save(folder, "third");
        fs::write(folder.join(CURRENT), b"").unwrap();
        assert_eq!(loaded(folder).unwrap(), "first");
        fs::write(folder.join(PREVIOUS), b"").unwrap();
        assert_eq!(loaded(folder), None);
    }

    #[test]
    fn the_lock_lasts_as_long_as_its_holder() {
        let folder = with_two_checkpoints();
        let holder = open_state(folder.path(), Replay::Exact).unwrap();
        assert_eq!(
            open_state(folder.path(), Replay::Exact).err().unwrap().kind(),
            ErrorKind::ResourceBusy
        );
        drop(holder);
        assert_eq!(loaded(folder.path()).unwrap(), "second");
    }
}
