//! From the inputs as the user gave them to the paths that they stand for now.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

use super::own::{OwnFiles, metadata_of};
use super::rotation::sort_oldest_first;
use crate::config::{ConfigError, SourceOptions};
use crate::io::disk::Naming;

/// As in a shell: `*` takes neither a slash nor a leading dot.
const AS_A_SHELL: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

pub(super) fn is_standard_input(input: &Path) -> bool {
    input.as_os_str() == "-"
}

/// Whether `input` can only be read once: standard input, a named pipe or a device.
pub(super) fn is_pipe(input: &Path) -> bool {
    is_standard_input(input) || fs::metadata(input).is_ok_and(|it| !it.is_file() && !it.is_dir())
}

/// The input as a glob, unless it has no wildcard or is the very name of a file.
pub(super) fn as_glob(input: &Path) -> Option<&str> {
    input.to_str().filter(|text| text.contains(['*', '?', '[']) && !input.exists())
}

/// The paths that some inputs stand for, or would if they existed.
#[derive(Default)]
pub(super) struct Coverage {
    names: HashSet<PathBuf>,
    globs: Vec<Pattern>,
}

impl Coverage {
    pub(super) fn of(inputs: &[impl AsRef<Path>]) -> Self {
        let names: HashSet<_> = inputs.iter().map(|input| bare(input.as_ref())).collect();
        let globs = names.iter().filter_map(|name| Pattern::new(as_glob(name)?).ok()).collect();
        Self { names, globs }
    }

    pub(super) fn covers(&self, path: &Path) -> bool {
        let path = bare(path);
        self.names.contains(&path)
            || self.globs.iter().any(|glob| glob.matches_path_with(&path, AS_A_SHELL))
    }
}

fn bare(path: &Path) -> PathBuf {
    path.strip_prefix(".").unwrap_or(path).components().collect()
}

/// The regular files that `pattern` matches, by name. If there are none, every folder must be listable.
pub(super) fn matches(pattern: &str) -> io::Result<Vec<PathBuf>> {
    // The crate's own test for a leading dot panics on a name that is not UTF-8.
    let options = MatchOptions { require_literal_leading_dot: false, ..AS_A_SHELL };
    let paths = glob::glob_with(pattern, options).map_err(|error| {
        io::Error::new(ErrorKind::InvalidInput, format!("{pattern} is not a valid glob: {error}"))
    })?;
    let hidden =
        |path: &Path| path.file_name().is_some_and(|name| name.as_encoded_bytes()[0] == b'.');
    let wanted = |path: &PathBuf| path.is_file() && (!hidden(path) || hidden(Path::new(pattern)));
    let mut unlisted = None;
    let paths = paths.filter_map(|path| path.map_err(|error| unlisted = Some(error)).ok());
    let found: Vec<_> = paths.filter(wanted).collect();
    match unlisted.filter(|_| found.is_empty()) {
        Some(error) => Err(io::Error::from(error.error().kind())).naming("list", error.path()),
        None => Ok(found),
    }
}

/// What the inputs stand for now, in reading order. Whatever can be known to fail, fails here.
pub(super) fn expand(options: &SourceOptions, own: &OwnFiles) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    let mut ours = None;
    for input in &options.inputs {
        let found = match as_glob(input) {
            Some(pattern) => matches(pattern)?,
            None => vec![input.clone()],
        };
        if found.is_empty() && !options.follow {
            let message = format!("no file matches {}", input.display());
            return Err(io::Error::new(ErrorKind::NotFound, message));
        }
        for path in found {
            if is_pipe(&path) {
                paths.push(path);
            } else if own.contains(&path) {
                log::info!("not reading {}: it is oddwatch's own output", path.display());
                ours = Some(path);
            } else {
                // One unreadable match must not keep a daemon from following the others.
                if !options.follow || path == *input {
                    check_readable(&path, options.follow)?;
                }
                paths.push(path);
            }
        }
    }
    let more_may_come = options.follow && options.inputs.iter().any(|it| as_glob(it).is_some());
    if let Some(path) = ours.filter(|_| paths.is_empty() && !more_may_come) {
        let message = format!("{} is both the input and an output", path.display());
        return Err(io::Error::new(ErrorKind::InvalidInput, message));
    }
    if options.oldest_first {
        sort_oldest_first(&mut paths);
    }
    Ok(paths)
}

fn check_readable(path: &Path, may_appear: bool) -> io::Result<()> {
    if path.is_dir() {
        let example = path.join("*.log");
        let message =
            format!("it is a folder; name the files in it, as in '{}'", example.display());
        return Err(io::Error::new(ErrorKind::IsADirectory, message)).naming("read", path);
    }
    match File::open(path) {
        Err(error) if may_appear && error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome.map(drop).naming("open", path),
    }
}

impl SourceOptions {
    /// Whether records come as they happen, so that silence means something.
    pub(crate) fn is_live(&self) -> bool {
        let redirected = || metadata_of(io::stdin().as_fd()).is_some_and(|it| it.is_file());
        let live = |input: &PathBuf| is_pipe(input) && !(is_standard_input(input) && redirected());
        self.follow || self.inputs.iter().any(live)
    }

    /// Whether all that was read after a checkpoint can be read again.
    pub(crate) fn is_replayable(&self) -> bool {
        !self.inputs.iter().any(|input| is_pipe(input))
    }

    /// What the inputs stand for now, in reading order.
    pub(crate) fn paths(&self) -> io::Result<Vec<PathBuf>> {
        expand(self, &OwnFiles::new(&self.own_files))
    }

    /// Finds what would stop the inputs from being opened, without reading any.
    pub(in crate::io) fn check_files(&self) -> Result<(), ConfigError> {
        let paths = self.paths().map_err(|error| ConfigError(error.to_string()))?;
        let files = paths.iter().filter(|path| !is_pipe(path));
        for error in files.filter_map(|path| check_readable(path, self.follow).err()) {
            log::warn!("{error}");
        }
        Ok(())
    }
}
