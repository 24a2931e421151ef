//! One log among those that are followed: whether it is worth a turn, and its troubles.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::cursor::Role;
use super::log_files::Log;
use super::rotation::{Age, Rotated};
use super::{SourceState, Step};
use crate::io::identity::{FileId, Stamp};

pub(super) struct Followed {
    pub log: Log,
    /// Logs whose names differ only in a date are one series, and the older is read first.
    pub series: (PathBuf, Age),
    /// Whether it may have something to say.
    pub ready: bool,
    /// The error last reported, so as not to repeat it at every poll.
    failure: Option<String>,
    /// A file that does not unpack, and is not worth another try until it changes.
    damaged: Option<(FileId, Stamp)>,
}

impl Followed {
    pub(super) fn new(log: Log) -> Self {
        let dated = Rotated::parse(&log.name).filter(|it| matches!(it.age, Age::Dated(_)));
        let series = dated.map_or((log.name.clone(), Age::Current), |it| (it.log, it.age));
        Self { log, series, ready: true, failure: None, damaged: None }
    }

    /// A file that cannot be read now, perhaps before its `chown`, must not stop the others.
    pub(super) fn step(&mut self, shared: &mut SourceState) -> Step {
        if !self.ready || shared.stopped {
            return Step::Dry;
        }
        let outcome = self.log.check_name().and_then(|()| match self.damaged {
            Some(_) if self.damaged == self.log.named => Ok(None),
            _ => self.log.step(None, shared).map(Some),
        });
        let step = match outcome {
            Ok(None) => Step::Dry,
            Ok(Some(step)) => {
                self.failure.take_if(|_| !matches!(step, Step::Again));
                step
            }
            Err(error) => {
                let message = error.to_string();
                if self.failure.as_ref() != Some(&message) {
                    log::warn!("{message}; will keep trying");
                }
                self.failure = Some(message);
                self.damaged = self.log.named.filter(|_| error.kind() == ErrorKind::InvalidData);
                Step::Dry
            }
        };
        self.ready = !matches!(step, Step::Dry);
        step
    }

    /// Why it cannot be read, unless that is a damaged archive, which nobody can be asked to mend.
    pub(super) fn fault(&self) -> Option<&str> {
        self.failure.as_deref().filter(|_| self.damaged.is_none())
    }

    /// Its name, and where the files that are being written really are.
    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> + Clone {
        let live = self.log.tracks.iter();
        let live = live.filter(|track| matches!(track.cursor.role, Role::Current | Role::Previous));
        live.map(|track| track.path()).chain([self.log.name.as_path()])
    }
}
