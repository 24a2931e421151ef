//! A journal cursor: which entry it names, and how entries are ordered.

use std::fmt::{self, Display, Formatter};

/// Its text is `s=SEQUENCE_ID;i=SEQNUM;b=BOOT_ID;m=MONOTONIC;t=REALTIME;x=HASH`, all hexadecimal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Cursor {
    /// The files that one writer has rotated share it. Zero if the cursor is in no sequence.
    pub sequence_id: u128,
    pub seqnum: u64,
    pub identity: Identity,
}

/// What an entry shares with its copies in other files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Identity {
    boot_id: u128,
    monotonic_us: u64,
    pub realtime_us: u64,
    pub hash: u64,
}

impl Cursor {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut cursor = Self::default();
        for field in text.split(';') {
            let (name, digits) = field.split_once('=')?;
            let value = u128::from_str_radix(digits, 16).ok();
            match name {
                "s" => cursor.sequence_id = value?,
                "i" => cursor.seqnum = value?.try_into().ok()?,
                "b" => cursor.identity.boot_id = value?,
                "m" => cursor.identity.monotonic_us = value?.try_into().ok()?,
                "t" => cursor.identity.realtime_us = value?.try_into().ok()?,
                "x" => cursor.identity.hash = value?.try_into().ok()?,
                _ => {}
            }
        }
        Some(cursor)
    }

    /// Whether the journal orders this entry after `other`: by the best clock that they share.
    pub(super) fn is_after(&self, other: &Self) -> bool {
        if self.sequence_id == other.sequence_id {
            return self.seqnum > other.seqnum;
        }
        let is_same_boot = self.identity.boot_id == other.identity.boot_id;
        let sort_key = |identity: Identity| {
            (is_same_boot.then_some(identity.monotonic_us), identity.realtime_us, identity.hash)
        };
        sort_key(self.identity) > sort_key(other.identity)
    }

    pub(super) fn is_simultaneous(&self, other: &Self) -> bool {
        Identity { hash: other.identity.hash, ..self.identity } == other.identity
    }

    /// The `journalctl` argument that selects the entries of its boot.
    pub(super) fn format_boot_match(&self) -> String {
        format!("_BOOT_ID={:032x}", self.identity.boot_id)
    }

    /// The text that seeks to this entry in its own sequence, and to the end of every other one.
    pub(super) fn format_isolated(&self) -> String {
        format!("s={:032x};i={:x};t={:x}", self.sequence_id, self.seqnum, i64::MAX)
    }
}

impl Display for Cursor {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.sequence_id != 0 {
            write!(out, "s={:032x};i={:x};", self.sequence_id, self.seqnum)?;
        }
        let Identity { boot_id, monotonic_us, realtime_us, hash } = self.identity;
        write!(out, "b={boot_id:032x};m={monotonic_us:x};t={realtime_us:x};x={hash:x}")
    }
}
