//! Deciding which file on disk each cursor is in, after any number of renames, copies and
//! compressions. Where the evidence is in doubt, reading twice is preferred to not reading.

use std::cmp::Reverse;
use std::io;

use super::cursor::Role;
use super::open_file::Fit;
use super::rotation::Age;
use super::survey::{Found, probe};
use super::track::{PASSED_DEPTH, Track};
use crate::io::identity::{Mark, SAMPLE};

/// What a file on disk turned out to be.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Match {
    /// No cursor is in it.
    Unknown,
    /// A copy that is still being made, or whose original is still there.
    Duplicate,
    /// The file of the track with this index. If we have read it all, `end` is its last mark.
    By { track: usize, end: Option<Mark> },
}

/// One match for each of `found`. With `trust_listed`, a listed file is never a duplicate.
pub(super) fn settle(
    tracks: &[Track],
    found: &[Found],
    earliest_copy: i64,
    trust_listed: bool,
) -> io::Result<Vec<Match>> {
    let mut matches = vec![Match::Unknown; found.len()];
    let mut homeless = Vec::new();
    for (index, track) in tracks.iter().enumerate() {
        match found.iter().position(|file| file.id == track.cursor.id) {
            Some(file) if is_still_in(track, &found[file])? => {
                matches[file] = Match::By { track: index, end: None };
            }
            _ if track.cursor.mark.offset == 0 && track.cursor.exhausted.is_some() => {}
            _ => homeless.push(index),
        }
    }
    for (file, matched) in found.iter().zip(&mut matches) {
        if *matched == Match::Unknown
            && !(trust_listed && file.listed)
            && is_duplicate(file, found)?
        {
            *matched = Match::Duplicate;
        }
    }
    // A mark that covers only a header fits any file, so the deepest marks choose first.
    homeless.sort_by_key(|&index| Reverse(tracks[index].cursor.mark.offset));
    for index in homeless {
        let unknown: Vec<_> =
            (0..found.len()).filter(|&file| matches[file] == Match::Unknown).collect();
        let home = match find_content(&tracks[index], found, &unknown)? {
            None => find_short_copy(&tracks[index], found, &unknown)?,
            home => home,
        };
        if let Some((file, end)) = home {
            matches[file] = Match::By { track: index, end };
        }
    }
    prefer_copy(tracks, found, earliest_copy, &mut matches)?;
    Ok(matches)
}

/// A shallow mark survives a copytruncate. If it is also in a new sibling, it belongs there.
fn prefer_copy(
    tracks: &[Track],
    found: &[Found],
    earliest_copy: i64,
    matches: &mut [Match],
) -> io::Result<()> {
    let Some((&mut Match::By { track, .. }, siblings)) = matches.split_last_mut() else {
        return Ok(());
    };
    let (cursor, last) = (&tracks[track].cursor, siblings.len());
    if cursor.role == Role::Current && cursor.is_shallow() && found[last].age == Age::Current {
        let is_new = |&file: &usize| {
            siblings[file] == Match::Unknown && found[file].stamp.modified >= earliest_copy
        };
        let new: Vec<_> = (0..last).filter(is_new).collect();
        if let Some((file, end)) = find_content(&tracks[track], found, &new)? {
            (matches[file], matches[last]) = (Match::By { track, end }, Match::Unknown);
        }
    }
    Ok(())
}

/// Whether the inode that a track knows still has the same content.
pub(super) fn is_still_in(track: &Track, file: &Found) -> io::Result<bool> {
    if track.cursor.exhausted == Some(file.stamp) {
        return Ok(true);
    }
    if let Some(open_file) = &track.open_file {
        return open_file.is_intact();
    }
    probe(file)?
        .map_or(Ok(true), |mut open_file| Ok(open_file.fit(&track.cursor.mark)? != Fit::None))
}

/// Gzip keeps its input until it has finished, and copytruncate copies before it truncates.
fn is_duplicate(file: &Found, found: &[Found]) -> io::Result<bool> {
    if file.age == Age::Current {
        return Ok(false);
    }
    if found.iter().any(|other| other.path.with_added_extension("gz") == file.path) {
        return Ok(true);
    }
    let Some(current) = found.last().filter(|last| last.age == Age::Current) else {
        return Ok(false);
    };
    if file.id.born.zip(current.id.born).is_some_and(|(copy, original)| copy < original) {
        return Ok(false);
    }
    let (Some(mut copy), Some(original)) = (probe(file)?, probe(current)?) else {
        return Ok(false);
    };
    for depth in [SAMPLE as u64, u64::MAX] {
        copy.skip_to(depth)?;
        if !original.holds(copy.trail())? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Looks for a track's content under another inode, oldest file first.
fn find_content(
    track: &Track,
    found: &[Found],
    unknown: &[usize],
) -> io::Result<Option<(usize, Option<Mark>)>> {
    let mark = &track.cursor.mark;
    for &index in unknown {
        if found[index].age == Age::Current && !may_be_rewritten_as_current(track)? {
            continue;
        }
        let Some(mut open_file) = probe(&found[index])? else { continue };
        match open_file.quick_fit(mark)? {
            Fit::None => {}
            Fit::Longer if track.is_passed() && mark.offset < PASSED_DEPTH => {}
            Fit::Exact if open_file.is_packed() => return Ok(Some((index, Some(mark.clone())))),
            Fit::Longer | Fit::Exact => return Ok(Some((index, None))),
        }
    }
    Ok(None)
}

/// Between copytruncate's copy and its truncation, we may have read past the copy's end.
fn find_short_copy(
    track: &Track,
    found: &[Found],
    unknown: &[usize],
) -> io::Result<Option<(usize, Option<Mark>)>> {
    let mark = &track.cursor.mark;
    let truncated = found.last().is_some_and(|last| last.id == track.cursor.id);
    for &index in unknown.iter().filter(|&&index| truncated && found[index].age != Age::Current) {
        let Some(mut open_file) = probe(&found[index])? else { continue };
        open_file.skip_to(mark.offset)?;
        let end = open_file.trail().mark();
        if end.offset < mark.offset && end.begins_like(mark) {
            return Ok(Some((index, Some(end))));
        }
    }
    Ok(None)
}

/// An editor, rsync or a restored backup puts the same content under the name with a new inode.
/// But a log's next file may also just begin like its last.
fn may_be_rewritten_as_current(track: &Track) -> io::Result<bool> {
    let offset = track.cursor.mark.offset;
    Ok(match &track.open_file {
        _ if track.cursor.role != Role::Current => false,
        Some(held) => offset >= SAMPLE as u64 && held.metadata()?.len() == offset,
        None => true,
    })
}
