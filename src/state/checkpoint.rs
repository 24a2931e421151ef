//! A checkpoint: one cut through the whole pipeline, between two records.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use super::encoding::{damaged, decode};
use super::section::{Encoded, Name, Section};
use crate::detect::{EngineState, Key, ScheduledModel, Snapshot, Window};
use crate::live::SharedHistory;

/// Each field comes from the thread that owns it. The bytes are from [`encode`](super::encode).
/// Those of `output` and `pager` are empty if they were lost to damage.
#[derive(Clone)]
pub(crate) struct Checkpoint {
    pub source: Vec<u8>,
    pub intake: Vec<u8>,
    pub engine: Snapshot,
    pub output: Vec<u8>,
    pub pager: Vec<u8>,
    /// By key. They are read as they are saved, so they may be a little ahead of the rest.
    pub histories: BTreeMap<String, SharedHistory>,
}

impl Checkpoint {
    /// The small sections come first, so that they are soon saved and the scorer need not copy them.
    pub(super) fn into_sections(self) -> Vec<Section> {
        let Self { source, intake, engine: Snapshot { engine, keys }, output, pager, histories } =
            self;
        let mut sections: Vec<Section> = vec![
            (Name::Source, Arc::new(Encoded(source))),
            (Name::Intake, Arc::new(Encoded(intake))),
            (Name::Output, Arc::new(Encoded(output))),
            (Name::Pager, Arc::new(Encoded(pager))),
            (Name::Engine, Arc::new(engine)),
        ];
        let mut large: Vec<Section> = Vec::new();
        for key in keys {
            if let Some(window) = key.learner.window() {
                large.push((Name::Window(key.name.clone()), window.clone()));
            }
            for (generation, model) in key.learner.models() {
                large.push((Name::Model(key.name.clone(), generation), model.clone()));
            }
            sections.push((Name::Key(key.name.clone()), key));
        }
        sections.append(&mut large);
        // Each gets an allocation of its own, since it changes in place.
        for (key, history) in histories {
            sections.push((Name::History(key), Arc::new(history)));
        }
        sections
    }
}

/// Puts a checkpoint together from its sections, in whatever order they come.
#[derive(Default)]
pub(super) struct Assembly {
    encoded: BTreeMap<Name, Vec<u8>>,
    keys: BTreeMap<String, KeySections>,
    histories: BTreeMap<String, SharedHistory>,
}

#[derive(Default)]
struct KeySections {
    key: Option<Key>,
    window: Option<Window>,
    models: BTreeMap<u64, ScheduledModel>,
}

impl Assembly {
    /// Decodes a key's section at once, so that the state is never in memory twice.
    pub(super) fn add(&mut self, name: Name, bytes: Vec<u8>) -> io::Result<()> {
        match name {
            Name::Key(key) => self.of(key).key = Some(decode(&bytes, "key")?),
            Name::Window(key) => self.of(key).window = Some(decode(&bytes, "window")?),
            Name::Model(key, generation) => {
                self.of(key).models.insert(generation, decode(&bytes, "model")?);
            }
            Name::History(key) => drop(self.histories.insert(key, decode(&bytes, "history")?)),
            name => drop(self.encoded.insert(name, bytes)),
        }
        Ok(())
    }

    fn of(&mut self, key: String) -> &mut KeySections {
        self.keys.entry(key).or_default()
    }

    /// Of the `lost_keys`, one whose own section was added starts its warm-up again, and the others
    /// are left out.
    pub(super) fn finish(mut self, lost_keys: &BTreeSet<&str>) -> io::Result<Checkpoint> {
        self.keys.retain(|name, sections| sections.key.is_some() || !lost_keys.contains(&**name));
        let lacks = |name: &Name| damaged("state", format!("it lacks the section {name:?}"));
        let mut take = |name: Name| self.encoded.remove(&name).ok_or_else(|| lacks(&name));
        let engine: EngineState = decode(&take(Name::Engine)?, "engine")?;
        let whole = |(name, KeySections { key, window, models })| {
            let mut key = key.ok_or_else(|| lacks(&Name::Key(name)))?;
            key.learner.attach(window, models);
            Ok(Arc::new(key))
        };
        let keys = self.keys.into_iter().map(whole).collect::<io::Result<_>>()?;
        let mut engine = Snapshot { engine, keys };
        engine.reset_keys(lost_keys);
        Ok(Checkpoint {
            source: take(Name::Source)?,
            intake: take(Name::Intake)?,
            engine,
            output: take(Name::Output)?,
            pager: take(Name::Pager)?,
            histories: self.histories,
        })
    }
}
