//! Writing files so that they survive a crash, and errors that name their file.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

/// Readable and writable by the owner alone.
pub(super) const PRIVATE_MODE: u32 = 0o600;

/// Puts what was being done, and to which file, in front of an error; its kind stays.
pub(crate) trait Naming<T> {
    fn naming(self, action: &str, path: &Path) -> io::Result<T>;
}

impl<T> Naming<T> for io::Result<T> {
    fn naming(self, action: &str, path: &Path) -> Self {
        self.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot {action} {}: {error}", path.display()))
        })
    }
}

/// Replaces the file at `path`, all or nothing. A link is followed, and a pipe or device is
/// simply written to.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return fs::write(path, bytes).naming("write", path);
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let draft = target.with_added_extension(format!("{}.tmp", std::process::id()));
    let replace = || {
        write_durably(File::create(&draft)?, bytes)?;
        if let Some(metadata) = existing {
            fs::set_permissions(&draft, metadata.permissions())?;
        }
        fs::rename(&draft, &target)?;
        sync_folder(folder_of(&target))
    };
    replace().inspect_err(|_| drop(fs::remove_file(&draft))).naming("write", path)
}

/// Writes a whole file through to the disk, with [`PRIVATE_MODE`] from its first byte on.
pub(super) fn write_privately(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let file =
        File::options().write(true).create(true).truncate(true).mode(PRIVATE_MODE).open(path)?;
    // The file may have existed, or the umask may mask the owner's bits. Some file systems have no modes.
    let _ = file.set_permissions(Permissions::from_mode(PRIVATE_MODE));
    write_durably(file, bytes)
}

fn write_durably(mut file: File, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    file.sync_all()
}

/// Makes the folder's new and changed names durable, where that can be done at all.
pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        outcome => outcome,
    }
}

/// The folder that holds `path`, in a form that can be opened.
pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_atomic_write_follows_a_link_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let (target, link) = (folder.path().join("model"), folder.path().join("link"));
        write_atomically(&target, b"old").unwrap();
        std::os::unix::fs::symlink(&target, &link).unwrap();
        write_atomically(&link, b"new").unwrap();
        assert_eq!(fs::read(&target).unwrap(), b"new");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
