//! Field names, numbered once so that no record needs a map of its own.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::encoding::to_text;
use super::limits::{NAME_BYTES, NAMES};
use super::scan::is_same;

/// A name's number, which stays the same for the life of the input and its checkpoints.
pub(crate) type FieldId = usize;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<String>", into = "Vec<String>")]
pub(crate) struct Names {
    names: Vec<String>,
    ids: HashMap<String, FieldId>,
    /// What came after each name last time. Logs repeat their order, so it is a good guess.
    successors: Vec<FieldId>,
    /// The name that the input had last.
    pub(super) latest: FieldId,
}

impl Names {
    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn name(&self, id: FieldId) -> &str {
        self.names.get(id).map_or("", String::as_str)
    }

    pub(crate) fn find(&self, name: &str) -> Option<FieldId> {
        self.ids.get(name).copied()
    }

    /// The number of a name that the settings mention, to which no limit applies.
    pub(crate) fn declare(&mut self, name: &str) -> FieldId {
        self.find(name).unwrap_or_else(|| self.push(name.to_owned()))
    }

    /// The number of a name in the input, unless it is too long or one too many.
    #[inline(always)]
    pub(super) fn id(&mut self, name: &[u8]) -> Option<FieldId> {
        if let Some((guess, guessed)) = self.successor(self.latest)
            && is_same(guessed, name)
        {
            self.latest = guess;
            return Some(guess);
        }
        self.look_up(name)
    }

    /// The name that is likely to follow `id`. It never has a quote or a backslash, so it can be
    /// compared with JSON as it is written.
    #[inline(always)]
    pub(super) fn successor(&self, id: FieldId) -> Option<(FieldId, &[u8])> {
        let successor = *self.successors.get(id)?;
        Some((successor, self.names.get(successor)?.as_bytes()))
    }

    #[inline(never)]
    fn look_up(&mut self, name: &[u8]) -> Option<FieldId> {
        let name = to_text(Some(name).filter(|name| name.len() <= NAME_BYTES)?);
        let id = match self.ids.get(&*name) {
            Some(&id) => id,
            None if self.names.len() < NAMES => self.push(name.into_owned()),
            None => return None,
        };
        self.successors[self.latest] = guess_of(id, &self.names[id]);
        self.latest = id;
        Some(id)
    }

    fn push(&mut self, name: String) -> FieldId {
        let id = self.names.len();
        self.ids.insert(name.clone(), id);
        self.successors.push(guess_of(id, &name));
        self.names.push(name);
        id
    }
}

/// `id`, or a number that no name has.
fn guess_of(id: FieldId, name: &str) -> FieldId {
    if name.contains(['"', '\\']) { FieldId::MAX } else { id }
}

impl From<Vec<String>> for Names {
    fn from(list: Vec<String>) -> Self {
        let mut names = Self::default();
        for name in list {
            names.push(name);
        }
        names
    }
}

impl From<Names> for Vec<String> {
    fn from(names: Names) -> Self {
        names.names
    }
}
