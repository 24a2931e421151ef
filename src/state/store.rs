//! What an archive needs of the place where checkpoints are kept.

use std::collections::BTreeSet;
use std::io;

/// Holds the *heads* of the last two checkpoints, and the numbered *parts* that they refer to.
/// A part never changes once it is written.
pub(crate) trait Store: Send {
    /// A number that no part has.
    fn new_part_number(&mut self) -> io::Result<u64>;

    /// Writes a part durably.
    fn write_part(&mut self, number: u64, bytes: &[u8]) -> io::Result<()>;

    /// What there is of a part that should have `length` bytes; nothing if it is gone.
    fn read_part(&mut self, number: u64, length: usize) -> io::Result<Vec<u8>>;

    /// Makes `head` the newest checkpoint, all or nothing, and keeps the one before.
    fn commit(&mut self, head: &[u8]) -> io::Result<()>;

    /// The numbers of the parts that are there, except those that are preserved.
    fn list_parts(&mut self) -> io::Result<BTreeSet<u64>>;

    fn remove_part(&mut self, number: u64) -> io::Result<()>;

    /// Keeps a part until an operator removes it. It can still be read, and it may be missing.
    fn preserve_part(&mut self, number: u64) -> io::Result<()>;

    /// What there is of a head; `None` if there is no such checkpoint.
    fn read_head(&mut self, generation: Generation) -> io::Result<Option<Vec<u8>>>;

    /// The name of a head, for messages.
    fn describe_head(&self, generation: Generation) -> String;

    /// Keeps a copy of a head until an operator removes it, and returns the copy's name.
    fn preserve_head(&mut self, generation: Generation) -> io::Result<String>;

    /// Keeps a head that is not resumed from out of the next commit's way.
    fn discard_head(&mut self, generation: Generation) -> io::Result<()>;
}

/// One of the two checkpoints in a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Generation {
    Newest,
    Previous,
}

/// Where a pipeline's records come from. Format 1 does not say, and its positions differ by it.
#[derive(Clone, Copy)]
pub(crate) enum Transport {
    Files,
    #[cfg_attr(not(feature = "nats"), expect(dead_code))]
    Nats,
}

/// Why a checkpoint cannot be gone on from.
#[derive(Debug, thiserror::Error)]
pub(super) enum LoadError {
    /// The checkpoint before it may still be whole.
    #[error("{0}")]
    Damaged(String),
    /// The message reads on from the checkpoint's name.
    #[error("{0}")]
    Newer(String),
    #[error(transparent)]
    Failed(#[from] io::Error),
}
