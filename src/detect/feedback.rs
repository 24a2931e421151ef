//! An operator's word on one key, or on an incident's, between two records.

use serde::{Deserialize, Serialize};

use super::learn::Trainer;
use super::{Action, Effect, Engine, Observer};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Target {
    /// The name is empty for records that have no key.
    Key(String),
    /// The keys whose open or latest episode is part of it.
    Incident(u64),
}

impl<T: Trainer> Engine<T> {
    /// Returns each key that it found, with the effect on it. `now` is by the wall clock.
    pub(crate) fn act(
        &mut self,
        target: &Target,
        action: Action,
        now: i64,
        observer: &mut impl Observer,
    ) -> Vec<(String, Effect)> {
        let indices: Vec<_> = match *target {
            Target::Key(ref name) => self.keys.find(name).into_iter().collect(),
            Target::Incident(number) => (0..self.keys.all.len())
                .filter(|&index| self.keys.all[index].episode.incident == Some(number))
                .collect(),
        };
        let mut effects = Vec::new();
        for index in indices {
            let key = self.keys.get_mut(index);
            effects.push((key.name.clone(), key.act(action, now)));
        }
        effects.sort();
        let closing = effects.iter().filter(|(_, effect)| *effect == Effect::Resolving);
        self.keys.ledger.closing.extend(closing.map(|(name, _)| name.clone()));

        let time = self.last_time.take();
        self.resolve_waiting(time.as_ref().map(|time| time.borrowed()), observer);
        self.last_time = time;
        for (name, effect) in &mut effects {
            if *effect == Effect::Resolving && !self.keys.ledger.closing.contains(name) {
                *effect = Effect::Resolved;
            }
        }
        effects
    }

    /// Ends the mutes whose time has come by `now`, and says when the next one's will.
    pub(crate) fn expire_mutes(&mut self, now: i64) -> Option<i64> {
        let mut next = None;
        for index in 0..self.keys.all.len() {
            match self.keys.all[index].mute.and_then(|mute| mute.until()) {
                Some(until) if until > now => next = Some(until.min(next.unwrap_or(until))),
                Some(_) => self.keys.get_mut(index).mute.iter_mut().for_each(|it| it.expire()),
                None => {}
            }
        }
        next
    }
}
