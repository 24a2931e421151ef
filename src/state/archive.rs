//! Saves checkpoints at the cost of what has changed, and loads them.
//!
//! New bytes go into new parts, and the head refers to the old parts for the rest. A part that is
//! less than half in use is given up: what is left of it is encoded again from memory. So nothing
//! is ever read back to be saved, and the parts in use hold at most about twice the state.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::RandomState;
use std::io;
use std::sync::{Arc, Weak};

use super::checkpoint::{Assembly, Checkpoint};
use super::damage::Damage;
use super::envelope::{Flaw, open_leniently, unseal};
use super::packing::{Packed, Packer};
use super::reader::{self, SectionReader};
use super::salvage::salvage_contents;
use super::section::{Content, Name, Section};
use super::table::{Contents, Head, STATE_FORMAT};
use super::{LoadError, Store, Transport, decode, encode, v1};

pub(crate) struct Archive {
    pub(super) store: Box<dyn Store>,
    hasher: RandomState,
    /// The checkpoint that was last saved or loaded.
    newest: Index,
    /// The parts of the checkpoint before that, which is kept to fall back on.
    fallback_parts: BTreeSet<u64>,
    /// A part number that has not been written under.
    spare_number: Option<u64>,
}

/// What one checkpoint has stored, and where.
#[derive(Default)]
struct Index {
    /// Those of keys. The others are in the head, and are written each time.
    sections: BTreeMap<Name, Stored>,
    /// The length of each part.
    parts: BTreeMap<u64, usize>,
}

#[derive(Clone)]
struct Stored {
    /// The value that the bytes were made from.
    value: Weak<dyn Content>,
    packed: Arc<Packed>,
}

impl Archive {
    pub(crate) fn new(store: impl Store + 'static) -> Self {
        Self {
            store: Box::new(store),
            hasher: RandomState::new(),
            newest: Index::default(),
            fallback_parts: BTreeSet::new(),
            spare_number: None,
        }
    }

    /// Loads the checkpoint that `sealed` is the head of, in any format that was ever released. It
    /// leaves out what is damaged, and records that in `damage`.
    pub(super) fn load(
        &mut self,
        sealed: Vec<u8>,
        transport: Transport,
        damage: &mut Damage,
    ) -> Result<Checkpoint, LoadError> {
        self.newest = Index::default();
        self.fallback_parts.clear();
        let mut assembly = Assembly::default();
        let opened = open_leniently(STATE_FORMAT, sealed);
        let version = match unseal(STATE_FORMAT, &opened.sealed) {
            Err(flaw @ Flaw::Newer { .. }) => return Err(LoadError::Newer(flaw.to_string())),
            outcome => outcome.ok().map(|(version, _)| version),
        };
        damage.head = opened.flaw.as_ref().map(Flaw::to_string);
        // What passes its checksum and cannot be decoded is a bug, and no reason to drop the state.
        let classify = |error: io::Error| match opened.flaw {
            Some(_) => LoadError::Damaged(error.to_string()),
            None => LoadError::Failed(error),
        };
        if version == Some(1) {
            let migrated =
                v1::migrate(opened.sealed, transport, |name, bytes| assembly.add(name, bytes));
            return migrated.and_then(|()| assembly.finish(&BTreeSet::new())).map_err(classify);
        }

        let (head, tail) = Head::read(opened.payload()).map_err(classify)?;
        let tail_offset = opened.payload().len() - tail.len();
        let mut reader = SectionReader {
            store: &mut *self.store,
            head: &head,
            tail,
            tail_correction: opened
                .correction
                .and_then(|(offset, mask)| Some((offset.checked_sub(tail_offset)?, mask))),
            flaws: &mut damage.parts,
        };
        let mut contents = Contents::new();
        reader.read_sections(&[&head.contents], |_, section| {
            contents = match section {
                reader::Section::Intact(bytes) | reader::Section::Corrected(bytes) => {
                    decode(&bytes, "table of contents")?
                }
                reader::Section::Lost(bytes) => salvage_contents(&bytes, &head, &mut damage.lost),
            };
            Ok(())
        })?;
        let locations: Vec<_> = contents.iter().map(|(_, location)| location).collect();
        let mut stored = BTreeMap::new();
        reader.read_sections(&locations, |index, section| {
            let (name, location) = &contents[index];
            let bytes = match section {
                reader::Section::Intact(bytes) => bytes,
                reader::Section::Corrected(bytes) => {
                    damage.corrected.insert(name.clone());
                    bytes
                }
                reader::Section::Lost(_) => {
                    damage.lost.insert(name.clone());
                    return Ok(());
                }
            };
            if name.key().is_some() {
                let packed = match name.changes_in_places() {
                    true => Packed::from_pieces(location, &bytes, &self.hasher),
                    false => Packed::from_location(location),
                };
                stored.insert(name, packed);
            }
            assembly.add(name.clone(), bytes)
        })?;
        for name in damage.lost.iter().filter(|name| name.key().is_none()) {
            if !matches!(name, Name::Output | Name::Pager) {
                return Err(LoadError::Damaged(format!("{name} is lost")));
            }
            assembly.add(name.clone(), Vec::new())?;
        }
        let lost_keys = damage.lost_keys();
        let checkpoint = assembly.finish(&lost_keys).map_err(classify)?;

        // What was loaded need not be saved again until it changes, unless its part is damaged.
        stored.retain(|name, _| name.key().is_some_and(|key| !lost_keys.contains(key)));
        let sections =
            checkpoint.clone().into_sections().into_iter().filter_map(|(name, value)| {
                let packed = Arc::new(stored.remove(&name)?);
                Some((name, Stored { value: Arc::downgrade(&value), packed }))
            });
        let Head { mut parts, tail, .. } = head;
        parts.retain(|number, _| !damage.parts.contains_key(number));
        // The checkpoint before may need any older part. Newer ones are from a save that failed.
        self.fallback_parts = self.store.list_parts().unwrap_or_default();
        self.fallback_parts.retain(|part| *part < tail);
        self.newest = Index { sections: sections.collect(), parts };
        Ok(checkpoint)
    }

    /// The next save reuses no part, so the save after that removes all the present ones.
    pub(crate) fn request_full_rewrite(&mut self) {
        self.newest.sections.clear();
    }

    /// Makes `checkpoint` the newest, all or nothing.
    pub(crate) fn save(&mut self, checkpoint: Checkpoint) -> io::Result<()> {
        // A save that was killed may have left parts, and on a full disk they would be in the way.
        if let Some(present) = self.prune() {
            self.forget_lost_parts(&present);
        }
        let outcome = self.write(checkpoint.into_sections()).map(|index| {
            self.fallback_parts =
                std::mem::replace(&mut self.newest, index).parts.into_keys().collect();
        });
        self.prune();
        outcome
    }

    /// Removes the parts that neither checkpoint needs, and returns those that were there. What
    /// fails here, a later call makes up for.
    fn prune(&mut self) -> Option<BTreeSet<u64>> {
        let present = self.store.list_parts().ok()?;
        for &part in present.difference(&self.fallback_parts) {
            if !self.newest.parts.contains_key(&part) {
                let _ = self.store.remove_part(part);
            }
        }
        Some(present)
    }

    /// The parts of quiet keys grow old, so a cleaner of old files may have taken them.
    fn forget_lost_parts(&mut self, present: &BTreeSet<u64>) {
        let lost = self.newest.parts.extract_if(.., |part, _| !present.contains(part)).count();
        if lost > 0 {
            log::warn!("{lost} parts of the checkpoint have been removed; they are written again");
        }
    }

    fn write(&mut self, mut sections: Vec<Section>) -> io::Result<Index> {
        let Self { store, hasher, newest: old, spare_number, .. } = self;
        let number = spare_number.take().map_or_else(|| store.new_part_number(), Ok)?;
        let (kept, written) = (old.well_used_parts(), BTreeMap::new());
        let mut packer =
            Packer { store: &mut **store, hasher, kept, written, number, tail: Vec::new() };
        let mut new = Index::default();
        let shared: Vec<_> = sections.extract_if(.., |(name, _)| name.key().is_none()).collect();

        // Each value is let go of as early as can be, since its owner must copy it to change it.
        sections.retain(|(name, value)| {
            let kept = old.sections.get(name).filter(|stored| {
                std::ptr::addr_eq(stored.value.as_ptr(), Arc::as_ptr(value))
                    && packer.can_keep(&stored.packed)
            });
            kept.map(|stored| new.sections.insert(name.clone(), stored.clone())).is_none()
        });
        for (name, value) in sections {
            let (bytes, weak) = (value.encoded(), Arc::downgrade(&value));
            drop(value);
            let packed = if name.changes_in_places() {
                packer.update(&bytes, old.sections.get(&name).map(|stored| &*stored.packed))?
            } else {
                packer.replace(&bytes)?
            };
            new.sections.insert(name, Stored { value: weak, packed: Arc::new(packed) });
        }

        packer.finish_parts()?;
        let mut contents = Contents::new();
        for (name, value) in shared {
            contents.push((name, packer.append_to_head(&value.encoded())));
        }
        let of_keys = new.sections.iter();
        contents.extend(of_keys.map(|(name, stored)| (name.clone(), stored.packed.location())));
        let contents = packer.append_to_head(&encode(&contents));
        let used = new.bytes_in_use();
        let parts = packer.kept.into_iter().chain(packer.written);
        new.parts = parts.filter(|(part, _)| used.contains_key(part)).collect();
        let head = Head { parts: new.parts.clone(), tail: packer.number, contents };
        packer.store.commit(&head.seal(&packer.tail))?;
        *spare_number = Some(head.tail);
        Ok(new)
    }
}

impl Index {
    /// How many bytes of each part are referred to.
    fn bytes_in_use(&self) -> BTreeMap<u64, usize> {
        let all = self.sections.values().map(|stored| &*stored.packed);
        let mut used = BTreeMap::new();
        for extent in all.flat_map(Packed::extents) {
            *used.entry(extent.part).or_default() += extent.length as usize;
        }
        used
    }

    /// The parts that are at least half in use, with their lengths.
    fn well_used_parts(&self) -> BTreeMap<u64, usize> {
        let (used, mut parts) = (self.bytes_in_use(), self.parts.clone());
        parts.retain(|part, length| used.get(part).is_some_and(|used| 2 * used >= *length));
        parts
    }
}
