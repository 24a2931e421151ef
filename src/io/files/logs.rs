//! Which log each input path belongs to, and which log each file belongs to.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::SourceState;
use super::cursor::{LogCursors, Role};
use super::inputs::Coverage;
use super::log_files::Log;
use super::rotation::{Rotated, unpacked};
use super::survey::look_at;

/// The name of the log that `path` is a file of: its own, unless it is a rotated file of a log
/// that is wanted too.
pub(super) fn log_name(
    path: &Path,
    is_wanted: impl Fn(&Path) -> bool,
    inputs: &Coverage,
    dormant: &Dormant,
) -> PathBuf {
    // In the midst of a rotation, no file may have the log's name.
    let is_covered = |rotated: &Rotated| !rotated.keeps_extension && inputs.covers(&rotated.log);
    Rotated::parse(path)
        .filter(|rotated| is_wanted(&rotated.log) || is_covered(rotated))
        .map(|rotated| rotated.log)
        .or_else(|| unpacked(path).filter(|log| is_wanted(log) || dormant.has(log)))
        .unwrap_or_else(|| path.to_owned())
}

/// The logs of a checkpoint that the inputs do not name now. They may be named again.
pub(super) struct Dormant(BTreeMap<PathBuf, Log>);

impl Dormant {
    pub(super) fn new(saved: Vec<LogCursors>) -> Self {
        Self(saved.into_iter().map(Log::restored).map(|log| (spelling(&log.name), log)).collect())
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &Path> {
        self.0.values().map(|log| log.name.as_path())
    }

    fn has(&self, name: &Path) -> bool {
        self.0.contains_key(&spelling(name))
    }

    pub(super) fn revive(&mut self, name: &Path) -> Option<Log> {
        let mut log = self.0.remove(&spelling(name))?;
        log.name = name.to_owned();
        Some(log)
    }

    /// Forgets the logs of which no file is left.
    pub(super) fn prune(&mut self, shared: &mut SourceState) {
        self.0.retain(|_, log| {
            let exists = log.tracks.iter().any(|track| track.path().exists());
            if !exists {
                log.tracks.drain(..).for_each(|track| shared.lose(track.cursor));
            }
            exists
        });
    }

    pub(super) fn cursors(&mut self) -> impl Iterator<Item = LogCursors> {
        self.0.values_mut().map(Log::cursors)
    }
}

/// One spelling for `a.log`, `./a.log` and the absolute path. A link keeps its own name.
fn spelling(name: &Path) -> PathBuf {
    std::path::absolute(name).unwrap_or_else(|_| name.to_owned())
}

/// Gives each file that was moved to another log's name to that log, with its cursor.
pub(super) fn hand_over<'a>(
    logs: impl Iterator<Item = &'a mut Log>,
    dormant: &mut Dormant,
    shared: &mut SourceState,
) {
    let mut logs: Vec<_> = logs.collect();
    let named = |log: &Log| look_at(&log.name).ok().flatten().map(|(id, _)| id);
    let ids: Vec<_> = logs.iter().map(|log| named(log)).collect();
    let bearers: HashMap<_, _> =
        ids.iter().enumerate().rev().filter_map(|(index, id)| Some(((*id)?, index))).collect();

    let active = logs.iter_mut().map(|log| &mut **log).zip(ids.iter().copied());
    let mut moved = Vec::new();
    for (log, own) in active.chain(dormant.0.values_mut().map(|log| (log, None))) {
        moved.extend(log.tracks.extract_if(.., |track| {
            Some(track.cursor.id) != own && bearers.contains_key(&track.cursor.id)
        }));
    }
    for mut track in moved {
        let log = &mut logs[bearers[&track.cursor.id]];
        if log.tracks.iter().any(|other| other.cursor.id == track.cursor.id) {
            shared.abandoned.extend(track.cursor.open_stream());
        } else if !track.is_passed() {
            // It becomes the current one when the log finds it under its name.
            track.cursor.role = Role::Older;
            log.tracks.push(track);
        }
        log.stale = true;
    }
    shared.contested = false;
    shared.owners.clear();
    for log in logs {
        shared.owners.extend(log.tracks.iter().map(|track| (track.cursor.id, log.name.clone())));
    }
}
