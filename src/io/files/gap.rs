//! Noticing that a rotated file came and went unread.
//!
//! A rotation shifts the old files up before it makes the new `.1`, so for a moment the numbers have
//! a hole that is no gap. A follower therefore only reports a hole that lasts.

use std::cmp::Reverse;
use std::io;

use super::SourceState;
use super::cursor::Role;
use super::log_files::Log;
use super::matching::Match;
use super::rotation::Age;
use super::survey::Found;
use crate::io::identity::{self, SECOND};

/// How long a rotation may take from its first rename to its last, in nanoseconds.
const LONGEST_ROTATION: u64 = 5 * SECOND as u64;

impl Log {
    /// Looks among the files that were rotated after the one last read under the log's name.
    pub(super) fn look_for_gap(
        &mut self,
        found: &[Found],
        matches: &[Match],
        shared: &mut SourceState,
    ) -> io::Result<()> {
        let anchor = matches.iter().enumerate().find_map(|(file, matched)| {
            let Match::By { track, .. } = *matched else { return None };
            let cursor = &self.tracks[track].cursor;
            (cursor.role == Role::Current || cursor.gap_suspected.is_some())
                .then_some((file, track))
        });
        let Some((file, track)) = anchor else { return Ok(()) };
        let hole = hole_in(&found[file..], shared)?;
        let (suspected, now) = (&mut self.tracks[track].cursor.gap_suspected, identity::now());
        let since = suspected.take().unwrap_or(now);
        match hole {
            Some(_) if shared.following && now.abs_diff(since) < LONGEST_ROTATION => {
                *suspected = Some(since);
            }
            Some(why) => log::warn!(
                "a rotated file of {} is not read, so there is a gap: {why}",
                self.name.display()
            ),
            None => {}
        }
        Ok(())
    }
}

/// What shows that a file which bore the name after the first of `files` is not among them.
fn hole_in(files: &[Found], shared: &mut SourceState) -> io::Result<Option<String>> {
    let is_absent = |&number: &u64| files.iter().all(|it| it.age != Age::Numbered(Reverse(number)));
    Ok(match files[0].age {
        Age::Numbered(Reverse(rotations)) => (1..rotations)
            .find(is_absent)
            .map(|number| format!("no plain or gzipped file has the number {number}")),
        Age::Renamed => shared
            .surveyor
            .later_namesake(&files[0])?
            .filter(|path| files.iter().all(|file| file.path != *path))
            .map(|path| format!("{} has no name that is known for one", path.display())),
        _ => None,
    })
}
