//! Seeded damage anywhere in a store, against a model of which sections it touches.

use std::ops::Range;

use super::super::envelope::{seal, unseal};
use super::super::section::Name;
use super::super::table::{Contents, Extent, Head, Location, PART_FORMAT, STATE_FORMAT};
use super::*;

const HEADER_BYTES: usize = 20;

fn read_contents(sealed_head: &[u8]) -> Contents {
    let (head, tail) = Head::read(unseal(STATE_FORMAT, sealed_head).unwrap().1).unwrap();
    let Extent { start, length, .. } = head.contents.1[0];
    decode(&tail[start as usize..][..length as usize], "table of contents").unwrap()
}

/// A store whose two checkpoints share most parts, and the sections of the newest.
fn create_store() -> (Disk, BTreeMap<Name, Vec<u8>>) {
    let mut fleet = Fleet::new();
    let store = Memory::default();
    let mut archive = Archive::new(store.clone());
    for record_count in [0, 600, 20] {
        fleet.feed(record_count);
        archive.save(fleet.checkpoint()).unwrap();
    }
    (store.disk().clone(), bytes_of(fleet.checkpoint()))
}

fn recover(disk: Disk, replay: Replay) -> (Memory, Archive, Option<Checkpoint>) {
    let store = Memory(Arc::new(Mutex::new(disk)), 0);
    let mut archive = store.create_archive();
    let checkpoint = match archive.recover(Transport::Files, replay).unwrap() {
        Recovery::Resumed(checkpoint) => Some(*checkpoint),
        Recovery::Empty | Recovery::Failed => None,
    };
    (store, archive, checkpoint)
}

/// The keys that have a byte in `range` of the file of `part`.
fn find_keys_in(contents: &Contents, part: u64, range: &Range<usize>) -> BTreeSet<String> {
    let overlaps = |extent: &Extent| {
        let start = HEADER_BYTES + extent.start as usize;
        extent.part == part && start < range.end && range.start < start + extent.length as usize
    };
    let touched = contents.iter().filter(|(_, location)| location.1.iter().any(overlaps));
    touched.map(|(name, _)| name.key().expect("a part has only keys").to_owned()).collect()
}

#[test]
fn damage_to_a_part_loses_exactly_the_keys_that_it_touches() {
    let (intact, expected) = create_store();
    let contents = read_contents(intact.heads.last().unwrap());
    let extents = contents.iter().flat_map(|(_, location)| &location.1);
    let mut numbers: Vec<_> = extents.map(|extent| extent.part).collect();
    numbers.retain(|number| intact.parts.contains_key(number));
    let mut random = Random::new(3);
    let mut loss_count = 0;
    for trial in 0..60 {
        let number = numbers[random.below(numbers.len())];
        let mut disk = intact.clone();
        let bytes = disk.parts.get_mut(&number).unwrap();
        let offset = random.below(bytes.len() - 64);
        let lost_range = match trial % 4 {
            0 => {
                bytes[offset] ^= 1 << random.below(8);
                0..0
            }
            1 => {
                bytes[offset..offset + 64].iter_mut().for_each(|byte| *byte ^= 0x5a);
                offset..offset + 64
            }
            2 => {
                bytes.truncate(offset);
                offset..usize::MAX
            }
            _ => {
                disk.parts.remove(&number);
                0..usize::MAX
            }
        };
        let damaged_bytes = disk.parts.get(&number).cloned();
        let (store, mut archive, checkpoint) = recover(disk, Replay::Inexact);
        let checkpoint = checkpoint.unwrap();
        let actual = bytes_of(checkpoint.clone());
        let changed = expected.iter().filter(|(name, bytes)| actual.get(name) != Some(bytes));
        let lost_keys: BTreeSet<_> = changed.map(|(name, _)| name.key().unwrap().into()).collect();
        assert_eq!(lost_keys, find_keys_in(&contents, number, &lost_range), "trial {trial}");
        loss_count += lost_keys.len();

        let snapshot = checkpoint.engine.clone();
        let mut settings = Settings::default();
        settings.learning.window = 256;
        Engine::restore(settings, InlineTrainer::default(), snapshot, &mut Deaf).unwrap();
        (0..3).for_each(|_| archive.save(checkpoint.clone()).unwrap());
        assert!(bytes_of(store.open(0).unwrap().1) == actual, "trial {trial}");
        if damaged_bytes.is_some() {
            assert!(store.disk().parts.get(&number) == damaged_bytes.as_ref(), "trial {trial}");
        }
    }
    assert!(loss_count > 0);
}

#[test]
fn losing_every_part_keeps_the_sections_that_are_no_one_keys() {
    let (mut disk, mut expected) = create_store();
    disk.parts.clear();
    let mut actual = bytes_of(recover(disk, Replay::Exact).2.unwrap());
    expected.retain(|name, _| name.key().is_none());
    actual.retain(|name, _| name.key().is_none());
    assert!(actual == expected);
}

#[test]
fn a_flipped_bit_in_the_head_is_corrected_if_a_fallback_would_repeat_lines() {
    let (intact, expected) = create_store();
    let mut random = Random::new(4);
    for trial in 0..20 {
        let mut disk = intact.clone();
        let head = disk.heads.last_mut().unwrap();
        let offset = random.below(if trial % 2 == 0 { 100 } else { head.len() });
        head[offset] ^= 1 << random.below(8);
        let damaged_head = head.clone();
        let (store, _, checkpoint) = recover(disk, Replay::Inexact);
        assert!(bytes_of(checkpoint.unwrap()) == expected, "offset {offset}");
        assert!(store.disk().preserved_heads == [damaged_head]);
    }
}

/// Lays out a checkpoint as the previous release could: everything in part 1, the table last.
fn create_store_with_shared_sections_in_a_part() -> (Disk, Contents) {
    let mut payload = Vec::new();
    let mut append = |bytes: &[u8]| {
        let extent = Extent { part: 1, start: payload.len() as u32, length: bytes.len() as u32 };
        payload.extend_from_slice(bytes);
        Location(crc32fast::hash(bytes), vec![extent])
    };
    let sections = bytes_of(Fleet::new().checkpoint()).into_iter();
    let contents: Contents = sections.map(|(name, bytes)| (name, append(&bytes))).collect();
    let location = append(&encode(&contents));
    let part = seal(PART_FORMAT, &payload);
    let head = Head { parts: [(1, part.len())].into(), tail: 2, contents: location }.seal(&[]);
    (Disk { heads: vec![head; 2], parts: [(1, part)].into(), ..Disk::default() }, contents)
}

#[test]
fn shared_sections_in_a_part_survive_a_flipped_bit() {
    let (intact, contents) = create_store_with_shared_sections_in_a_part();
    let expected = bytes_of(Fleet::new().checkpoint());
    let shared = contents.iter().filter(|(name, _)| name.key().is_none());
    let offsets = shared.map(|(_, location)| HEADER_BYTES + location.1[0].start as usize);
    let offset_in_table = intact.parts[&1].len() - 10;
    for offset in offsets.chain([offset_in_table]) {
        let mut disk = intact.clone();
        disk.parts.get_mut(&1).unwrap()[offset] ^= 4;
        assert!(bytes_of(recover(disk, Replay::Exact).2.unwrap()) == expected, "offset {offset}");
    }
}

#[test]
fn wider_damage_to_a_shared_section_in_a_part_deletes_nothing() {
    let (intact, contents) = create_store_with_shared_sections_in_a_part();
    for (name, location) in contents.iter().filter(|(name, _)| name.key().is_none()) {
        let mut disk = intact.clone();
        disk.parts.get_mut(&1).unwrap()[HEADER_BYTES + location.1[0].start as usize] ^= 0xff;
        let (store, mut archive, checkpoint) = recover(disk, Replay::Exact);
        let key_count = checkpoint.map(|checkpoint| checkpoint.engine.keys.len());
        assert_eq!(key_count, matches!(name, Name::Output | Name::Pager).then_some(KEYS), "{name}");
        (0..3).for_each(|_| archive.save(Fleet::new().checkpoint()).unwrap());
        assert!(store.disk().parts.contains_key(&1), "{name}");
    }
}

#[test]
fn a_damaged_table_of_contents_loses_only_the_keys_that_it_names() {
    let (intact, contents) = create_store_with_shared_sections_in_a_part();
    let expected = bytes_of(Fleet::new().checkpoint());
    let part_length = intact.parts[&1].len();
    let shared_entry_bytes = 200;
    let key_entry_bytes = encode(&contents).len() - shared_entry_bytes;
    let mut random = Random::new(5);
    for trial in 0..20 {
        let mut disk = intact.clone();
        let part = disk.parts.get_mut(&1).unwrap();
        let offset = part_length - 50 - random.below(key_entry_bytes - 50);
        let max_lost_keys = if trial % 4 == 0 {
            // The first half of the table still names every key.
            part.truncate(offset.max(part_length - key_entry_bytes / 2));
            KEYS
        } else {
            part[offset..offset + 40].fill_with(|| random.below(256) as u8);
            6
        };
        let head = disk.heads[0].clone();
        let mut damage = Damage::default();
        let mut archive = Memory(Arc::new(Mutex::new(disk)), 0).create_archive();
        let actual = bytes_of(archive.load(head, Transport::Files, &mut damage).unwrap());
        let lost_keys = damage.lost_keys();
        assert!((1..=max_lost_keys).contains(&lost_keys.len()), "trial {trial}: {lost_keys:?}");
        for (name, _) in expected.iter().filter(|(name, bytes)| actual.get(name) != Some(bytes)) {
            assert!(lost_keys.contains(name.key().unwrap()), "{name}");
        }
    }
}
