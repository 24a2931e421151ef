//! Bringing a log's tracks into line with the disk: which have moved, which are lost, and which
//! files are new and still to be read.

use std::io;

use super::SourceState;
use super::cursor::{Cursor, Role};
use super::log_files::Log;
use super::matching::{self, Match};
use super::rotation::Age;
use super::survey::{Found, probe};
use super::track::Track;
use crate::config::Origin;
use crate::io::identity::{FileId, SECOND, Trail};

/// A rotation is several renames, and a survey made during them may miss a file.
const ATTEMPTS: usize = 50;

/// A copy can be a little older than the last write to its original.
const COPY_SLACK: i64 = 2 * SECOND;

/// A log's files at one moment.
struct Sighting {
    found: Vec<Found>,
    /// One for each of them.
    matches: Vec<Match>,
    /// All that the file under the name held.
    witness: Option<Trail>,
}

impl Log {
    pub(super) fn reconcile(&mut self, shared: &mut SourceState) -> io::Result<()> {
        self.tracks.iter_mut().for_each(Track::sync);
        let Sighting { found, matches, mut witness } = self.steady_sighting(shared)?;
        let current = found.last().filter(|file| file.age == Age::Current);
        let newcomers = self.newcomers(&found, &matches, shared)?;
        self.look_for_gap(&found, &matches, shared)?;

        // From here on nothing fails, so an error above leaves the tracks as they were.
        for track in &mut self.tracks {
            shared.owners.remove(&track.cursor.id);
            track.witness = None;
        }
        let before = self.tracks.iter().find(|track| track.cursor.role == Role::Current);
        let named_before = before.map(|track| track.cursor.id);
        let mut old: Vec<_> = self.tracks.drain(..).map(Some).collect();
        let mut displaced = Vec::new();
        let is_matched = |index| {
            matches.iter().any(|it| matches!(it, Match::By { track, .. } if *track == index))
        };
        let unmatched = old.iter_mut().enumerate().filter(|(index, _)| !is_matched(*index));
        for track in unmatched.filter_map(|(_, track)| hold_or_report(track.take()?, shared)) {
            displaced.extend((track.cursor.role == Role::Current).then_some(self.tracks.len()));
            self.tracks.push(track);
        }
        for ((file, matched), newcomer) in found.iter().zip(matches).zip(newcomers) {
            let (mut track, is_new) = match (matched, newcomer) {
                (Match::By { track, end }, _) => {
                    let mut track = old[track].take().expect("a track matches one file at most");
                    track.move_to(file, end);
                    (track, false)
                }
                (_, Some(track)) => (track, true),
                (_, None) => continue,
            };
            if file.age == Age::Current {
                (track.cursor.role, track.witness) = (Role::Current, witness.take());
            } else if track.cursor.role == Role::Current || (is_new && !track.is_exhausted()) {
                displaced.push(self.tracks.len());
            }
            self.tracks.push(track);
        }
        self.recast(&displaced, named_before);

        shared.lost.retain(|lost| self.tracks.iter().all(|track| track.cursor.id != lost.id));
        shared.owners.extend(self.tracks.iter().map(|track| (track.cursor.id, self.name.clone())));
        self.written = current.map_or(self.written, |file| file.stamp.modified);
        (self.origin, self.stale) = (None, false);
        Ok(())
    }

    /// Surveys the disk and matches it with the tracks, until it has held still meanwhile.
    fn steady_sighting(&mut self, shared: &mut SourceState) -> io::Result<Sighting> {
        let mut attempts = 1..ATTEMPTS;
        loop {
            let places = shared.surveyor.places(&self.name)?;
            let found = self.survey(shared)?;
            let current = found.last().filter(|file| file.age == Age::Current);
            let mut witness = current.map_or(Ok(None), probe)?.filter(|it| !it.is_packed());
            witness.iter_mut().try_for_each(|open_file| open_file.skip_to(u64::MAX))?;

            let matches =
                matching::settle(&self.tracks, &found, self.earliest_copy(), !shared.following)?;
            let again = self.survey(shared)?;
            // Two surveys may miss the same file, if its name is newer than their listings.
            let unmoved = found.iter().map(Found::place).eq(again.iter().map(Found::place))
                && shared.surveyor.places(&self.name)? == places;
            let steady = unmoved && witness.as_ref().map_or(Ok(true), |it| it.is_intact())?;
            if steady || attempts.next().is_none() {
                return Ok(Sighting {
                    found,
                    matches,
                    witness: witness.map(|it| it.trail().clone()),
                });
            }
        }
    }

    /// A file last written before this holds nothing that came after our place.
    fn earliest_copy(&self) -> i64 {
        self.written.saturating_sub(COPY_SLACK)
    }

    fn survey(&mut self, shared: &mut SourceState) -> io::Result<Vec<Found>> {
        let cursors = self.tracks.iter().map(|track| &track.cursor);
        let mut found = shared.surveyor.survey(&self.name, &self.listed, cursors)?;
        let current = found.last().filter(|file| file.age == Age::Current);
        self.named = current.map(|file| (file.id, file.stamp));
        // A file that two names lead to is read under one of them.
        let foreign = |file: &Found| shared.owners.get(&file.id).is_some_and(|it| *it != self.name);
        shared.contested |= current.is_some_and(foreign);
        found.retain(|file| !foreign(file));
        Ok(found)
    }

    /// For each of `found`, a track if it needs a new one.
    fn newcomers(
        &self,
        found: &[Found],
        matches: &[Match],
        shared: &mut SourceState,
    ) -> io::Result<Vec<Option<Track>>> {
        let cursor = |matched: &Match| match matched {
            Match::By { track, .. } => Some(&self.tracks[*track].cursor),
            _ => None,
        };
        // Where the file that last bore the name is now.
        let anchor =
            matches.iter().position(|it| cursor(it).is_some_and(|it| it.role == Role::Current));
        let unrotated = anchor.is_some_and(|index| {
            found[index].age == Age::Current
                && cursor(&matches[index]).is_some_and(|cursor| !cursor.is_shallow())
        });
        let is_newer = |index: usize| {
            found[index].stamp.modified >= self.earliest_copy()
                || anchor.is_some_and(|anchor| anchor < index && found[anchor].age != Age::Renamed)
        };
        let mut newcomer = |(index, file): (usize, &Found)| {
            if matches[index] != Match::Unknown {
                return Ok(None);
            } else if let Some(track) = returned(file, shared)? {
                return Ok(Some(track));
            }
            Ok(Some(match (self.origin, file.age == Age::Current) {
                (Some(Origin::End), true) => Track::at_end(file, &mut shared.buffer)?,
                (Some(Origin::End), false) => Track::passed(file)?,
                (_, true) => Track::new(file, Role::Current),
                _ if file.listed => Track::new(file, Role::Older),
                (Some(Origin::Start), _) => Track::passed(file)?,
                // Without a rotation, it only happens to be named like a sibling.
                (None, _) if unrotated => return Ok(None),
                (None, _) if is_newer(index) => Track::new(file, Role::Older),
                (None, _) => Track::passed(file)?,
            }))
        };
        found.iter().enumerate().map(&mut newcomer).collect()
    }

    /// Gives roles to the tracks at `displaced`, which have been rotated out since the last survey.
    fn recast(&mut self, displaced: &[usize], named_before: Option<FileId>) {
        let Some(&latest) = displaced.last() else { return };
        let is_copy = |&&index: &&usize| named_before.is_some_and(|it| self.is_copy(index, it));
        let copies: Vec<_> = displaced.iter().filter(is_copy).copied().collect();
        for (index, track) in self.tracks.iter_mut().enumerate() {
            track.cursor.role = match track.cursor.role {
                _ if copies.contains(&index) => Role::Copied,
                _ if index == latest => Role::Previous,
                _ if displaced.contains(&index) => Role::Older,
                Role::Previous => Role::Older,
                role => role,
            };
        }
    }

    /// Whether the file at `index` was copied out of one that went on: a later file, whatever its
    /// name is by now, is the one that was `named_before`, or is older than the copy.
    fn is_copy(&self, index: usize, named_before: FileId) -> bool {
        let (track, later) = (&self.tracks[index], &self.tracks[index + 1..]);
        // Packing makes a new file, but keeps the time of the last write.
        let made =
            if track.is_packed() { Some(track.stamp.modified) } else { track.cursor.id.born };
        let went_on = |id: FileId| {
            id == named_before || id.born.zip(made).is_some_and(|(born, made)| born < made)
        };
        // If the next is packed too, nothing tells. A wrong join is rejected; half a line is not.
        let is_unknown = track.is_packed() && later.first().is_some_and(Track::is_packed);
        track.cursor.id != named_before
            && (is_unknown || later.iter().any(|later| went_on(later.cursor.id)))
    }
}

/// The track of a file that had gone, as with a volume that was not mounted, and is back.
fn returned(file: &Found, shared: &SourceState) -> io::Result<Option<Track>> {
    let Some(cursor) = shared.lost.iter().find(|cursor| cursor.id == file.id) else {
        return Ok(None);
    };
    let mut track = Track::restored(Cursor { role: Role::Older, ..cursor.clone() });
    let is_same = matching::is_still_in(&track, file)?;
    track.move_to(file, None);
    Ok(is_same.then_some(track))
}

/// Keeps a track whose file has no name any more if we hold it open, and else reports the gap.
fn hold_or_report(track: Track, shared: &mut SourceState) -> Option<Track> {
    if track.open_file.as_ref().is_some_and(|open_file| open_file.is_intact().unwrap_or(true)) {
        return Some(track);
    }
    let cursor = &track.cursor;
    let finished =
        track.is_passed() || (cursor.exhausted.is_some() && cursor.role != Role::Current);
    if !finished {
        log::warn!(
            "{} was truncated, replaced or deleted, and no plain or gzipped copy is beside it; \
             if it had more than the {} bytes that were read, there is a gap: the rest is lost",
            track.path().display(),
            cursor.mark.offset
        );
    }
    shared.lose(track.cursor);
    None
}
