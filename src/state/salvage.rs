//! Recovers the entries that are left of a damaged table of contents.
//!
//! An entry can be decoded by itself, and has the checksum of its section, so one that is wrong
//! only loses that section.

use std::collections::BTreeSet;

use super::section::Name;
use super::table::{Contents, Head, Location};

/// MessagePack's marker of an array of two, with which every entry begins.
const ENTRY_MARKER: u8 = 0x92;

/// Returns the entries that can be decoded from `bytes`, and adds the missing ones to `lost`.
pub(super) fn salvage_contents(
    mut bytes: &[u8],
    head: &Head,
    lost: &mut BTreeSet<Name>,
) -> Contents {
    let mut contents = Contents::new();
    // The index of each entry that follows bytes which could not be decoded.
    let mut gaps = BTreeSet::new();
    while !bytes.is_empty() {
        let mut rest = bytes;
        if let Some(entry) = decode_entry(&mut rest, head) {
            contents.push(entry);
            bytes = rest;
        } else {
            gaps.insert(contents.len());
            bytes = &bytes[1..];
        }
    }

    let names: BTreeSet<_> = contents.iter().map(|(name, _)| name).collect();
    let keys: BTreeSet<_> = names.iter().filter_map(|name| name.key()).collect();
    let mut required = vec![Name::Source, Name::Intake, Name::Output, Name::Pager, Name::Engine];
    for key in keys {
        required.extend([Name::Key(key.into()), Name::Window(key.into())]);
        // A key has any number of models, but the table is sorted, so a gap shows whose it may hide.
        let first = Name::Model(key.into(), 0);
        let last = Name::Model(key.into(), u64::MAX);
        let may_hide_model = |&gap: &usize| {
            contents[..gap].last().is_none_or(|(before, _)| *before < last)
                && contents.get(gap).is_none_or(|(after, _)| first < *after)
        };
        if gaps.iter().any(may_hide_model) {
            lost.insert(first);
        }
    }
    lost.extend(required.into_iter().filter(|name| !names.contains(name)));
    contents
}

fn decode_entry(bytes: &mut &[u8], head: &Head) -> Option<(Name, Location)> {
    if bytes.first() != Some(&ENTRY_MARKER) {
        return None;
    }
    let (name, location): (Name, Location) = rmp_serde::from_read(bytes).ok()?;
    let is_known = |part: u64| part == head.tail || head.parts.contains_key(&part);
    let is_valid = !location.1.is_empty() && location.1.iter().all(|extent| is_known(extent.part));
    is_valid.then_some((name, location))
}
