//! Telling files apart. Names move, inodes are reused and first lines repeat, so a file is known
//! by its inode together with its content: how it begins, and what comes just before our place.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// How many bytes at the head of a file, and before a place in it, go into a [`Mark`].
pub(super) const SAMPLE: usize = 1024;

/// Lengths of head that are hashed as well, so that a file shorter than a mark can be compared.
const RUNGS: [usize; 7] = [8, 16, 32, 64, 128, 256, 512];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct FileId {
    device: u64,
    pub inode: u64,
    /// Where the file system records it, this tells a reused inode from its last owner.
    pub born: Option<i64>,
}

impl FileId {
    pub(super) fn of(metadata: &Metadata) -> Self {
        let born = metadata.created().ok().map(nanoseconds);
        Self { device: metadata.dev(), inode: metadata.ino(), born }
    }
}

/// What changes when a file is written to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Stamp {
    pub length: u64,
    pub modified: i64,
}

impl Stamp {
    pub(super) fn of(metadata: &Metadata) -> Self {
        Self { length: metadata.len(), modified: metadata.modified().map_or(0, nanoseconds) }
    }
}

/// Times are nanoseconds since 1970.
pub(super) const SECOND: i64 = 1_000_000_000;

pub(super) fn now() -> i64 {
    nanoseconds(SystemTime::now())
}

fn nanoseconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as i64)
}

/// A place in some content, by which the content can be known again under any name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    pub offset: u64,
    head: u32,
    tail: u32,
    rungs: Vec<u32>,
}

impl Mark {
    /// Whether both begin alike, as far as the shorter goes and the hashes can tell.
    pub(super) fn begins_like(&self, other: &Self) -> bool {
        let both_long = self.offset.min(other.offset) >= SAMPLE as u64;
        (!both_long || self.head == other.head)
            && self.rungs.iter().zip(&other.rungs).all(|(ours, theirs)| ours == theirs)
    }
}

/// The first and the latest bytes of what has been read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Trail {
    offset: u64,
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl Trail {
    /// The trail that reading `file` up to `offset` would leave, or `None` if it is shorter.
    pub(super) fn at(file: &File, offset: u64) -> io::Result<Option<Self>> {
        let length = offset.min(SAMPLE as u64) as usize;
        let mut trail = Self { offset, head: vec![0; length], tail: vec![0; length] };
        let whole =
            fill(file, &mut trail.head, 0)? && fill(file, &mut trail.tail, offset - length as u64)?;
        Ok(whole.then_some(trail))
    }

    /// Whether `file` still holds these bytes in their places.
    pub(super) fn is_in(&self, file: &File) -> io::Result<bool> {
        let found = &mut [0; SAMPLE][..self.head.len()];
        let tail_start = self.offset - self.tail.len() as u64;
        Ok(fill(file, found, 0)?
            && *found == self.head
            && fill(file, found, tail_start)?
            && *found == self.tail)
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.offset += bytes.len() as u64;
        self.head.extend_from_slice(&bytes[..bytes.len().min(SAMPLE - self.head.len())]);
        let latest = &bytes[bytes.len().saturating_sub(SAMPLE)..];
        self.tail.drain(..(self.tail.len() + latest.len()).saturating_sub(SAMPLE));
        self.tail.extend_from_slice(latest);
    }

    pub(super) fn push_zeros(&mut self, count: u64) {
        let sampled = count.min(SAMPLE as u64);
        self.push(&[0; SAMPLE][..sampled as usize]);
        self.offset += count - sampled;
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    pub(super) fn head(&self) -> &[u8] {
        &self.head
    }

    pub(super) fn tail(&self) -> &[u8] {
        &self.tail
    }

    pub(super) fn mark(&self) -> Mark {
        Mark {
            offset: self.offset,
            head: crc32fast::hash(&self.head),
            tail: crc32fast::hash(&self.tail),
            rungs: RUNGS.iter().map_while(|&n| self.head.get(..n)).map(crc32fast::hash).collect(),
        }
    }
}

/// Whether the file was long enough to fill `buffer` from `offset`.
fn fill(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<bool> {
    match file.read_exact_at(buffer, offset) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_trail_does_not_depend_on_how_the_bytes_were_cut() {
        let content: Vec<u8> = (0..5000_u32).map(|index| (index * index % 251) as u8).collect();
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&content).unwrap();
        for size in [1, 7, SAMPLE, 3000] {
            let mut trail = Trail::default();
            for piece in content.chunks(size) {
                trail.push(piece);
                assert_eq!(Trail::at(&file, trail.offset()).unwrap().as_ref(), Some(&trail));
                assert!(trail.is_in(&file).unwrap());
            }
        }
        assert_eq!(Trail::at(&file, 5001).unwrap(), None);
    }
}
