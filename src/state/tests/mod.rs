//! The archive against a store in memory, which can fail at any step.

mod recovery;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Mutex};

use super::checkpoint::Assembly;
use super::damage::Damage;
use super::*;
use crate::detect::{Engine, InlineTrainer, Observer, Settings, Snapshot, Verdict};
use crate::math::Random;
use crate::parse::{Batch, Record, Schema, Values};

fn around(engine: Snapshot) -> Checkpoint {
    Checkpoint {
        source: vec![1],
        intake: vec![2],
        engine,
        output: vec![3],
        pager: vec![4],
        histories: BTreeMap::new(),
    }
}

fn bytes_of(checkpoint: Checkpoint) -> BTreeMap<section::Name, Vec<u8>> {
    checkpoint.into_sections().into_iter().map(|(name, value)| (name, value.encoded())).collect()
}

/// A snapshot after being encoded, `edit`ed behind the checksums, and decoded.
pub(crate) fn round_trip(
    snapshot: Snapshot,
    edit: impl FnOnce(Vec<&mut Vec<u8>>),
) -> io::Result<Snapshot> {
    let (mut sections, mut assembly) = (bytes_of(around(snapshot)), Assembly::default());
    edit(sections.range_mut(section::Name::Engine..).map(|(_, bytes)| bytes).collect());
    sections.into_iter().try_for_each(|(name, bytes)| assembly.add(name, bytes))?;
    Ok(assembly.finish(&BTreeSet::new())?.engine)
}

#[derive(Clone, Default)]
struct Disk {
    /// The newest last.
    heads: Vec<Vec<u8>>,
    parts: BTreeMap<u64, Vec<u8>>,
    preserved_parts: BTreeSet<u64>,
    preserved_heads: Vec<Vec<u8>>,
    written: usize,
    /// The writes that succeed before the process dies.
    writes_left: Option<usize>,
}

impl Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        if let Some(left) = &mut self.writes_left {
            *left = left.checked_sub(1).ok_or_else(|| io::Error::other("killed"))?;
        }
        self.written += bytes.len();
        Ok(bytes.to_vec())
    }
}

#[derive(Clone, Default)]
struct Memory(Arc<Mutex<Disk>>, u64);

impl Memory {
    fn disk(&self) -> std::sync::MutexGuard<'_, Disk> {
        self.0.lock().unwrap()
    }

    /// Starts anew from the head that has `age` newer ones.
    fn open(&self, age: usize) -> Result<(Archive, Checkpoint), LoadError> {
        let head = self.disk().heads.iter().nth_back(age).unwrap().clone();
        let mut archive = self.create_archive();
        let mut damage = Damage::default();
        let checkpoint = archive.load(head, Transport::Files, &mut damage)?;
        assert!(damage.describe_flaws().is_none() && damage.lost.is_empty(), "{damage:?}");
        Ok((archive, checkpoint))
    }

    fn create_archive(&self) -> Archive {
        let last_part = self.disk().parts.keys().copied().max().unwrap_or(0);
        Archive::new(Self(Arc::clone(&self.0), last_part))
    }

    fn find_head(&self, generation: Generation) -> Option<usize> {
        self.disk().heads.len().checked_sub(if generation == Generation::Newest { 1 } else { 2 })
    }
}

impl Store for Memory {
    fn new_part_number(&mut self) -> io::Result<u64> {
        self.1 += 1;
        Ok(self.1)
    }

    fn write_part(&mut self, number: u64, bytes: &[u8]) -> io::Result<()> {
        let bytes = self.disk().write(bytes)?;
        assert!(self.disk().parts.insert(number, bytes).is_none(), "part {number} was replaced");
        Ok(())
    }

    fn read_part(&mut self, number: u64, _: usize) -> io::Result<Vec<u8>> {
        Ok(self.disk().parts.get(&number).cloned().unwrap_or_default())
    }

    fn commit(&mut self, head: &[u8]) -> io::Result<()> {
        let head = self.disk().write(head)?;
        self.disk().heads.push(head);
        Ok(())
    }

    fn list_parts(&mut self) -> io::Result<BTreeSet<u64>> {
        let disk = self.disk();
        Ok(&disk.parts.keys().copied().collect() - &disk.preserved_parts)
    }

    fn preserve_part(&mut self, number: u64) -> io::Result<()> {
        self.disk().preserved_parts.insert(number);
        Ok(())
    }

    fn read_head(&mut self, generation: Generation) -> io::Result<Option<Vec<u8>>> {
        Ok(self.find_head(generation).map(|index| self.disk().heads[index].clone()))
    }

    fn describe_head(&self, generation: Generation) -> String {
        format!("{generation:?}")
    }

    fn preserve_head(&mut self, generation: Generation) -> io::Result<String> {
        let head = self.read_head(generation)?;
        self.disk().preserved_heads.extend(head);
        Ok(self.describe_head(generation))
    }

    fn discard_head(&mut self, _: Generation) -> io::Result<()> {
        Ok(())
    }

    fn remove_part(&mut self, number: u64) -> io::Result<()> {
        if self.disk().writes_left != Some(0) {
            self.disk().parts.remove(&number);
        }
        Ok(())
    }
}

struct Deaf;

impl Observer for Deaf {
    fn verdict(&mut self, _: &Verdict<'_>) {}
}

/// An engine with some megabytes of keys.
struct Fleet(Engine<InlineTrainer>, Random);

const KEYS: usize = 60;

impl Fleet {
    fn new() -> Self {
        let mut settings = Settings::default();
        (settings.learning.window, settings.learning.retrain_every) = (256, 64);
        let mut fleet = Self(Engine::new(settings, InlineTrainer::default()), Random::new(1));
        fleet.feed(KEYS * 300);
        fleet
    }

    /// Gives `count` records to keys chosen at random.
    fn feed(&mut self, count: usize) {
        let names = (0..24).map(|column| column.to_string()).collect();
        let mut batch = Batch::new(Arc::new(Schema::Named { names, settled: true }));
        for _ in 0..count {
            let key = self.1.below(KEYS).to_string();
            let values = [(); 24].map(|()| self.1.below(1 << 30) as f64);
            batch.push(&Record { key: Some(&key), ..Record::bare(Values::Dense(&values)) });
        }
        self.0.process(&batch, &mut Deaf);
    }

    fn checkpoint(&mut self) -> Checkpoint {
        around(self.0.snapshot())
    }
}

#[test]
fn a_checkpoint_costs_what_changed_and_the_store_stays_small() {
    let (mut fleet, store) = (Fleet::new(), Memory::default());
    let mut archive = Archive::new(store.clone());
    archive.save(fleet.checkpoint()).unwrap();
    let whole = std::mem::take(&mut store.disk().written);
    assert!(whole > 5 << 20, "{whole}");
    for _ in 0..200 {
        fleet.feed(KEYS / 2);
        archive.save(fleet.checkpoint()).unwrap();
        assert!(store.disk().parts.values().map(Vec::len).sum::<usize>() < 3 * whole);
    }
    assert!(store.disk().written < 200 * whole / 8, "{} of {whole}", store.disk().written / 200);

    // Parts that have just fallen out of use are written again by any save.
    (0..2).for_each(|_| archive.save(fleet.checkpoint()).unwrap());
    let (mut archive, loaded) = store.open(0).unwrap();
    assert!(bytes_of(loaded.clone()) == bytes_of(fleet.checkpoint()));
    store.disk().written = 0;
    archive.save(loaded).unwrap();
    assert!(store.disk().written < whole / 3, "a restart wrote {}", store.disk().written);
}

#[test]
fn a_kill_at_any_write_leaves_the_last_checkpoint_and_a_save_leaves_two() {
    let (mut fleet, store, mut random) = (Fleet::new(), Memory::default(), Random::new(2));
    let mut archive = Archive::new(store.clone());
    archive.save(fleet.checkpoint()).unwrap();
    let (mut saved, mut kills) = (bytes_of(fleet.checkpoint()), 0);
    for _ in 0..40 {
        fleet.feed([3, 60, 3000][random.below(3)]);
        store.disk().writes_left = Some(random.below(6));
        let outcome = archive.save(fleet.checkpoint());
        store.disk().writes_left = None;
        if outcome.is_ok() {
            assert!(bytes_of(store.open(1).unwrap().1) == saved);
            saved = bytes_of(fleet.checkpoint());
        }
        let (reopened, loaded) = store.open(0).unwrap();
        assert!(bytes_of(loaded.clone()) == saved);
        // A failure may also be one that the process survives.
        if outcome.is_err() && random.below(2) == 0 {
            let settings = fleet.0.settings().clone();
            let engine =
                Engine::restore(settings, InlineTrainer::default(), loaded.engine, &mut Deaf);
            (archive, fleet.0, kills) = (reopened, engine.unwrap(), kills + 1);
        }
    }
    assert!(kills >= 3, "{kills}");
}

#[test]
fn a_start_that_cannot_save_keeps_the_checkpoint_to_fall_back_on() {
    let (mut fleet, store) = (Fleet::new(), Memory::default());
    let mut archive = Archive::new(store.clone());
    archive.save(fleet.checkpoint()).unwrap();
    let first = bytes_of(fleet.checkpoint());
    fleet.feed(KEYS * 100);
    archive.save(fleet.checkpoint()).unwrap();

    let (mut archive, _) = store.open(0).unwrap();
    store.disk().writes_left = Some(1);
    assert!(archive.save(fleet.checkpoint()).is_err());
    assert!(bytes_of(store.open(1).unwrap().1) == first);
}

#[test]
fn parts_that_someone_has_removed_are_written_again() {
    let (mut fleet, store) = (Fleet::new(), Memory::default());
    let mut archive = Archive::new(store.clone());
    archive.save(fleet.checkpoint()).unwrap();
    store.disk().parts.pop_first().unwrap();
    archive.save(fleet.checkpoint()).unwrap();
    assert!(bytes_of(store.open(0).unwrap().1) == bytes_of(fleet.checkpoint()));
}

#[test]
fn a_part_that_is_gone_damaged_or_another_is_named() {
    let store = Memory::default();
    Archive::new(store.clone()).save(Fleet::new().checkpoint()).unwrap();
    let [whole, other] = [1, 2].map(|number| store.disk().parts[&number].clone());
    let flipped = [&whole[..999], &[!whole[999]], &whole[1000..]].concat();
    for (bytes, words) in [(vec![], "is missing"), (flipped, "fails its checksum"), (other, "")] {
        store.disk().parts.insert(1, bytes);
        let head = store.disk().heads[0].clone();
        let mut damage = Damage::default();
        store.create_archive().load(head, Transport::Files, &mut damage).unwrap();
        let flaws = damage.describe_flaws().unwrap();
        assert!(flaws.starts_with(&format!("needs the part 1, which {words}")), "{flaws}");
    }
}

#[test]
fn a_new_field_needs_only_a_default() {
    #[derive(serde::Serialize)]
    struct Released {
        kept: u8,
        dropped: u8,
    }
    #[derive(serde::Deserialize, Debug, PartialEq)]
    struct Later {
        #[serde(default)]
        added: u8,
        kept: u8,
    }
    let later: Later = decode(&encode(&Released { kept: 1, dropped: 2 }), "value").unwrap();
    assert_eq!(later, Later { added: 0, kept: 1 });
}
