//! Format 2 as it is stored: where the bytes of each section are.
//!
//! A part is an envelope around pieces of sections, end to end. A head is an envelope around
//!
//! | bytes | content                                               |
//! |-------|-------------------------------------------------------|
//! | 8     | the length of the [`Head`], little-endian             |
//! | any   | the [`Head`], which locates the table of contents     |
//! | any   | the *tail*: the last pieces, too few to make a part   |
//!
//! The table of contents has each section's [`Location`], and is stored as they are. A small state
//! is all tail, so its checkpoint is one file.
//!
//! The table and the sections that are no one key's are always written to the tail. Two checkpoints
//! share parts but never a head, so no damaged file costs both of them more than some keys. A reader
//! must still look for those in parts, where format 2 allows them too.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use super::encoding::damaged;
use super::envelope::{Format, seal};
use super::section::Name;
use super::{decode, encode};

/// The version covers the head, the parts and every section.
pub(super) const STATE_FORMAT: Format = Format { magic: *b"ODDWSTAT", version: 2 };
pub(super) const PART_FORMAT: Format = Format { magic: *b"ODDWPART", ..STATE_FORMAT };

#[derive(Serialize, Deserialize)]
pub(super) struct Head {
    /// The length of each part that is referred to, with its envelope.
    pub parts: BTreeMap<u64, usize>,
    /// The part number by which extents refer to the tail.
    pub tail: u64,
    pub contents: Location,
}

pub(super) type Contents = Vec<(Name, Location)>;

/// The CRC-32 of some bytes, and the extents that make them up.
#[derive(Serialize, Deserialize)]
pub(super) struct Location(pub u32, pub Vec<Extent>);

/// A stretch of a part's payload. There are many, so it is saved without its field names.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "(u64, u32, u32)", into = "(u64, u32, u32)")]
pub(super) struct Extent {
    pub part: u64,
    pub start: u32,
    pub length: u32,
}

impl From<(u64, u32, u32)> for Extent {
    fn from((part, start, length): (u64, u32, u32)) -> Self {
        Self { part, start, length }
    }
}

impl From<Extent> for (u64, u32, u32) {
    fn from(Extent { part, start, length }: Extent) -> Self {
        (part, start, length)
    }
}

impl Head {
    pub(super) fn seal(&self, tail: &[u8]) -> Vec<u8> {
        let head = encode(self);
        seal(STATE_FORMAT, &[&(head.len() as u64).to_le_bytes()[..], &head, tail].concat())
    }

    /// Also returns the tail.
    pub(super) fn read(payload: &[u8]) -> io::Result<(Self, &[u8])> {
        let split = payload.split_first_chunk().and_then(|(length, rest)| {
            rest.split_at_checked(usize::try_from(u64::from_le_bytes(*length)).ok()?)
        });
        let (head, tail) = split.ok_or_else(|| damaged("checkpoint", "it is cut short"))?;
        Ok((decode(head, "checkpoint")?, tail))
    }
}
