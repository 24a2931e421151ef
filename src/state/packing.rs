//! Packs a section's bytes into parts, leaving out the pieces that are stored already.
//!
//! Bytes are cut where their content says (FastCDC; Xia et al., 2020), so an insertion changes the
//! pieces around it and no others. That makes a growing queue or a season cost what was added,
//! without either knowing of checkpoints.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::io;

use fastcdc::v2020::FastCDC;

use super::Store;
use super::envelope::seal;
use super::table::{Extent, Location, PART_FORMAT};

/// A part is written once it has this many bytes, which bounds the memory of a save or a load.
const PART_BYTES: usize = 2 << 20;
/// A tail of up to this many bytes stays in the head. The next checkpoint writes it again, so this
/// is the price for having no tiny parts.
const TAIL_BYTES: usize = 512 << 10;
/// The least, mean and most bytes of a piece.
const PIECE_BYTES: [usize; 3] = [128, 512, 2048];

/// A section's bytes, as they are stored.
#[derive(Clone, Default)]
pub(super) struct Packed {
    checksum: u32,
    /// Each piece's hash and extent. One without a hash is not used again.
    pieces: Vec<(Option<u64>, Extent)>,
}

impl Packed {
    /// A section that changes as a whole, as it was loaded.
    pub(super) fn from_location(Location(checksum, extents): &Location) -> Self {
        Self { checksum: *checksum, pieces: extents.iter().map(|&extent| (None, extent)).collect() }
    }

    /// A section that changes in places, as it was loaded. Its `bytes` are cut again, so that the
    /// first save after a restart need not write all of a key that has a piece in the head.
    pub(super) fn from_pieces(location: &Location, bytes: &[u8], hasher: &RandomState) -> Self {
        let mut extents = location.1.iter().copied().peekable();
        let pieces = cut_pieces(bytes, hasher).map(|(piece, hash)| {
            let rest = extents.peek_mut()?;
            let extent = Extent { length: piece.len() as u32, ..*rest };
            // A piece spans two extents only if another release has cut the bytes otherwise.
            rest.length = rest.length.checked_sub(extent.length)?;
            rest.start += extent.length;
            extents.next_if(|rest| rest.length == 0);
            Some((Some(hash), extent))
        });
        match pieces.collect::<Option<Vec<_>>>() {
            Some(mut pieces) => {
                pieces.shrink_to_fit();
                Self { checksum: location.0, pieces }
            }
            None => Self::from_location(location),
        }
    }

    pub(super) fn extents(&self) -> impl Iterator<Item = Extent> {
        self.pieces.iter().map(|&(_, extent)| extent)
    }

    /// Pieces that follow each other in a part become one extent.
    pub(super) fn location(&self) -> Location {
        let mut extents = Vec::<Extent>::new();
        for next in self.extents() {
            match extents.last_mut() {
                Some(last) if (last.part, last.start + last.length) == (next.part, next.start) => {
                    last.length += next.length;
                }
                _ => extents.push(next),
            }
        }
        Location(self.checksum, extents)
    }
}

/// The pieces of `bytes`, each with its hash.
fn cut_pieces<'a>(
    bytes: &'a [u8],
    hasher: &'a RandomState,
) -> impl Iterator<Item = (&'a [u8], u64)> {
    let [min_size, mean_size, max_size] = PIECE_BYTES;
    FastCDC::new(bytes, min_size, mean_size, max_size).map(|cut| {
        let piece = &bytes[cut.offset..][..cut.length];
        (piece, hasher.hash_one(piece))
    })
}

/// Writes the parts of one checkpoint.
pub(super) struct Packer<'a> {
    pub store: &'a mut dyn Store,
    /// Keyed at random, so that no log can be made to collide. No hash is ever saved.
    pub hasher: &'a RandomState,
    /// The old parts that may be referred to, and their lengths.
    pub kept: BTreeMap<u64, usize>,
    /// The new parts. One may have the number that the old tail had.
    pub written: BTreeMap<u64, usize>,
    /// The number of the part that is being filled, and its bytes.
    pub number: u64,
    pub tail: Vec<u8>,
}

impl Packer<'_> {
    /// Whether all of a section is in old parts that may be referred to.
    pub(super) fn can_keep(&self, packed: &Packed) -> bool {
        packed.extents().all(|extent| self.kept.contains_key(&extent.part))
    }

    /// Stores the bytes of a section that changes in places, and was stored as `old` before.
    pub(super) fn update(&mut self, bytes: &[u8], old: Option<&Packed>) -> io::Result<Packed> {
        let old = old.iter().flat_map(|old| &old.pieces);
        let old = old.filter(|(_, extent)| self.kept.contains_key(&extent.part));
        let stored: HashMap<_, _> = old.copied().collect();
        let mut pieces = Vec::new();
        for (piece, hash) in cut_pieces(bytes, self.hasher) {
            let known = stored.get(&Some(hash)).copied();
            pieces.push((Some(hash), known.map_or_else(|| self.append(piece), Ok)?));
        }
        pieces.shrink_to_fit();
        Ok(Packed { checksum: crc32fast::hash(bytes), pieces })
    }

    /// Stores the bytes of a section that changes as a whole.
    pub(super) fn replace(&mut self, bytes: &[u8]) -> io::Result<Packed> {
        let pieces = bytes.chunks(TAIL_BYTES).map(|piece| Ok((None, self.append(piece)?)));
        Ok(Packed { checksum: crc32fast::hash(bytes), pieces: pieces.collect::<io::Result<_>>()? })
    }

    /// Leaves a tail that is small enough for the head. No part is written after this.
    pub(super) fn finish_parts(&mut self) -> io::Result<()> {
        if self.tail.len() > TAIL_BYTES { self.write_part() } else { Ok(()) }
    }

    /// Stores `bytes` in the head, whatever their length. Call [`Self::finish_parts`] first.
    pub(super) fn append_to_head(&mut self, bytes: &[u8]) -> Location {
        Location(crc32fast::hash(bytes), vec![self.append_to_tail(bytes)])
    }

    fn append(&mut self, piece: &[u8]) -> io::Result<Extent> {
        if self.tail.len() + piece.len() > PART_BYTES {
            self.write_part()?;
        }
        Ok(self.append_to_tail(piece))
    }

    fn append_to_tail(&mut self, piece: &[u8]) -> Extent {
        let start = self.tail.len() as u32;
        self.tail.extend_from_slice(piece);
        Extent { part: self.number, start, length: piece.len() as u32 }
    }

    fn write_part(&mut self) -> io::Result<()> {
        let sealed = seal(PART_FORMAT, &self.tail);
        self.store.write_part(self.number, &sealed)?;
        self.written.insert(self.number, sealed.len());
        self.number = self.store.new_part_number()?;
        self.tail.clear();
        Ok(())
    }
}
