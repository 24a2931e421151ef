//! Reads sections out of a head and its parts, as far as their bytes are intact.
//!
//! Each section has a checksum of its own, so one in a damaged file is still used if that holds.

use std::collections::BTreeMap;
use std::io;

use super::Store;
use super::envelope::{Opened, open_leniently};
use super::table::{Head, Location, PART_FORMAT};

/// Invalid in both MessagePack and UTF-8, so that the bytes around a gap never decode as one value.
const FILLER: [u8; 16] = [0xc1; 16];

pub(super) struct SectionReader<'a> {
    pub store: &'a mut dyn Store,
    pub head: &'a Head,
    pub tail: &'a [u8],
    /// The offset in `tail` and the mask of a bit that was corrected.
    pub tail_correction: Option<(usize, u8)>,
    /// Receives what is wrong with each damaged part.
    pub flaws: &'a mut BTreeMap<u64, String>,
}

pub(super) enum Section {
    Intact(Vec<u8>),
    Corrected(Vec<u8>),
    /// What there is of it, which fails its checksum.
    Lost(Vec<u8>),
}

/// The extents of one section that have been read so far.
#[derive(Clone, Default)]
struct PartialSection {
    /// By index in the location. One that is cut off ends with [`FILLER`].
    extents: BTreeMap<usize, Vec<u8>>,
    /// The offset in the section and the mask of each bit that was corrected.
    corrections: Vec<(usize, u8)>,
}

impl PartialSection {
    fn verify(self, checksum: u32) -> Section {
        let mut bytes = Vec::from_iter(self.extents.into_values()).concat();
        if crc32fast::hash(&bytes) == checksum {
            let is_corrected = !self.corrections.is_empty();
            return if is_corrected { Section::Corrected(bytes) } else { Section::Intact(bytes) };
        }
        // Wider damage elsewhere in the file can have the checksum of one flipped bit here.
        for (offset, mask) in self.corrections {
            bytes.get_mut(offset).into_iter().for_each(|byte| *byte ^= mask);
        }
        if crc32fast::hash(&bytes) == checksum {
            Section::Intact(bytes)
        } else {
            Section::Lost(bytes)
        }
    }
}

impl SectionReader<'_> {
    /// Calls `on_section` with the index and the bytes of each of `locations`, as soon as they are
    /// complete. Parts are read one at a time, and the newest first, since those hold the small
    /// changes to what the older ones hold in bulk.
    pub(super) fn read_sections(
        &mut self,
        locations: &[&Location],
        mut on_section: impl FnMut(usize, Section) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut by_part = BTreeMap::<u64, Vec<(usize, usize)>>::new();
        for (section_index, Location(_, extents)) in locations.iter().enumerate() {
            for (extent_index, extent) in extents.iter().enumerate() {
                by_part.entry(extent.part).or_default().push((section_index, extent_index));
            }
        }
        let mut partials = vec![PartialSection::default(); locations.len()];
        for (number, uses) in by_part.into_iter().rev() {
            let part;
            let (payload, correction) = if number == self.head.tail {
                (self.tail, self.tail_correction)
            } else {
                part = self.read_part(number)?;
                (part.payload(), part.correction)
            };
            for (section_index, extent_index) in uses {
                let Location(checksum, extents) = locations[section_index];
                let partial = &mut partials[section_index];
                let start = extents[extent_index].start as usize;
                let range = start..start + extents[extent_index].length as usize;
                if let Some((offset, mask)) = correction.filter(|(bit, _)| range.contains(bit)) {
                    let earlier =
                        extents[..extent_index].iter().map(|extent| extent.length as usize);
                    partial.corrections.push((earlier.sum::<usize>() + offset - start, mask));
                }
                let bytes = payload.get(range).map_or_else(
                    || [payload.get(start..).unwrap_or_default(), &FILLER].concat(),
                    Vec::from,
                );
                partial.extents.insert(extent_index, bytes);
                if partial.extents.len() == extents.len() {
                    let section = std::mem::take(partial).verify(*checksum);
                    if matches!(section, Section::Lost(_)) {
                        self.attribute_loss(locations[section_index]);
                    }
                    on_section(section_index, section)?;
                }
            }
        }
        Ok(())
    }

    fn read_part(&mut self, number: u64) -> io::Result<Opened> {
        let length = self.head.parts.get(&number).copied().unwrap_or(0);
        let sealed = self.store.read_part(number, length)?;
        let actual_length = sealed.len();
        let part = open_leniently(PART_FORMAT, sealed);
        let flaw = match &part.flaw {
            Some(_) if actual_length == 0 => Some("is missing".to_owned()),
            Some(flaw) => Some(flaw.to_string()),
            None => (actual_length != length).then(|| "belongs to another checkpoint".to_owned()),
        };
        self.flaws.extend(flaw.map(|flaw| (number, flaw)));
        Ok(part)
    }

    /// A section that is lost although its files are well-formed has a part that was replaced.
    fn attribute_loss(&mut self, Location(_, extents): &Location) {
        let is_explained = |part: u64| part == self.head.tail || self.flaws.contains_key(&part);
        if !extents.iter().any(|extent| is_explained(extent.part)) {
            let flaw = "may belong to another checkpoint";
            self.flaws.extend(extents.iter().map(|extent| (extent.part, flaw.to_owned())));
        }
    }
}
