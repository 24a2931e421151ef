//! Hands the keys' readings from the scorer to the listener, so that a scrape never waits for
//! scoring, nor scoring for a scrape.

use std::sync::Arc;
use std::time::Instant;

use super::Telemetry;
use super::telemetry::Exported;
use crate::detect::{Engine, KeyView, Trainer};

/// However many keys there are, this many times an export's cost passes before the next.
const REST_PER_COST: u32 = 50;

pub(super) struct Exporter {
    pub most_keys: usize,
    /// Whether a key may have changed since the last export.
    pub is_outdated: bool,
    next: Instant,
    has_warned: bool,
}

impl Exporter {
    pub(super) fn new(most_keys: usize) -> Self {
        Self { most_keys, is_outdated: true, next: Instant::now(), has_warned: false }
    }

    /// Exports, if that is due, the first of an engine's so many `keys`.
    pub(super) fn tend(&mut self, engine: &Engine<impl Trainer>, keys: u64, telemetry: &Telemetry) {
        let began = Instant::now();
        if !self.is_outdated || began < self.next {
            return;
        }
        let readings =
            if self.most_keys > 0 { first_keys(engine, self.most_keys) } else { Vec::new() };
        if (1..keys).contains(&(self.most_keys as u64))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            log::warn!(
                "there are more keys than --export-keys {}, so /metrics/keys leaves some out; those that are firing come first",
                self.most_keys
            );
        }
        let mut figures = telemetry.lock();
        figures.export_keys = self.most_keys;
        let old = std::mem::replace(&mut figures.readings, vec![Arc::from(readings)]);
        drop((figures, old));
        (self.is_outdated, self.next) = (false, began + began.elapsed() * REST_PER_COST);
    }
}

/// How the `most` keys stand that come first: those that are firing, and then by name.
fn first_keys(engine: &Engine<impl Trainer>, most: usize) -> Vec<Exported> {
    let mut keys: Vec<_> = engine.keys().collect();
    if keys.len() > most {
        keys.select_nth_unstable_by_key(most, |key| (!key.is_firing(), key.name()));
    }
    let export = |key: &KeyView<'_>| Exported {
        key: key.name().to_owned(),
        schema: Arc::clone(key.schema),
        reading: key.reading(),
    };
    keys.iter().take(most).map(export).collect()
}
