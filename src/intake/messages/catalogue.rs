//! The kinds of message that a log has had.
//!
//! Messages of one length, level, method and class of status share a shelf, as in Drain (He et al., ICWS 2017). A message is
//! of the oldest kind there whose template covers it. Failing that, it widens a kind from which it
//! differs in a word or so, or is a new one.
//!
//! Unlike Drain, a kind that has become established is never widened: its words have proved
//! constant, and a new message must not hide in it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::template::{VARIABLE, Words};
use crate::intake::Sink;
use crate::intake::words::hash;
use crate::parse::{Gravity, Kind, Level, Redactor};

/// The kinds on a shelf. Past this, a new one takes the place of the stalest.
const SHELF_KINDS: usize = 256;
/// The lines that make a kind established.
const ESTABLISHED: u32 = 16;
/// On a full shelf, a kind's lines count as other messages until it has had this many.
const PROBATION: u32 = 3;
/// The words that must agree for each one that differs. Two that agree always allow for one.
const AGREEING: usize = 4;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(in crate::intake) struct Catalogue {
    shelves: BTreeMap<Shelf, Vec<Known>>,
    /// What stands for the kinds of each level that are on probation.
    others: BTreeMap<Option<Level>, Kind>,
    messages: u64,
}

/// What the messages of one kind have in common, however much it is widened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Shelf {
    // Those that differ most come first, since a search compares them in this order.
    method: Option<u32>,
    words: usize,
    status_class: Option<u16>,
    level: Option<Level>,
    gravity: Gravity,
}

#[derive(Debug, Serialize, Deserialize)]
struct Known {
    kind: Kind,
    words: Box<[u32]>,
    /// A quick test for [`Self::differences`].
    signature: u64,
    lines: u32,
    is_on_probation: bool,
    /// The number of its last message.
    last: u64,
}

/// A bit for each constant word in its place.
fn signature(words: &[u32]) -> u64 {
    let constants = words.iter().zip(0..).filter(|&(&word, _)| word != VARIABLE);
    constants.fold(0, |bits, (word, place)| bits | 1u64.rotate_left((word >> 8) + place))
}

impl Known {
    /// How many of its constant words the message lacks, unless that is more than `most`.
    #[inline]
    fn differences(&self, words: &[u32], signature: u64, most: usize) -> Option<usize> {
        if (self.signature & !signature).count_ones() as usize > most {
            return None;
        }
        let pairs = self.words.iter().zip(words);
        let count = pairs.filter(|&(&own, &other)| own != VARIABLE && own != other).count();
        (count <= most).then_some(count)
    }

    /// How many words it would have to give up to cover the message, if it may.
    fn cost_of_widening(&self, words: &[u32], signature: u64) -> Option<usize> {
        let most = words.len() / AGREEING + 1;
        let differing =
            self.differences(words, signature, most).filter(|_| self.lines < ESTABLISHED)?;
        let agreeing = self.words.iter().filter(|&&word| word != VARIABLE).count() - differing;
        (agreeing >= 2 && differing <= (agreeing / AGREEING).max(1)).then_some(differing)
    }

    fn widen(&mut self, message: &Words, redactor: &Redactor) {
        for (own, other) in self.words.iter_mut().zip(&message.ids) {
            *own = if own == other { *own } else { VARIABLE };
        }
        self.signature = signature(&self.words);
        self.kind.template = message.template(&self.words, redactor).into();
    }
}

/// The same for the same words, so that a kind which is forgotten and comes back is known again.
fn id_of(words: &[u32], level: Option<Level>) -> u64 {
    let level = level.map_or(0, |level| 1 + level as u8);
    hash(words.iter().flat_map(|word| word.to_le_bytes()).chain([level]))
}

impl Catalogue {
    pub(in crate::intake) fn is_valid(&self) -> bool {
        self.shelves
            .iter()
            .all(|(shelf, kinds)| kinds.iter().all(|it| it.words.len() == shelf.words))
    }

    pub(in crate::intake) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        for known in self.shelves.values_mut().flatten() {
            redactor.redact_shared(&mut known.kind.template);
        }
    }

    pub(super) fn kind_of(
        &mut self,
        message: &Words,
        (level, gravity): (Option<Level>, Gravity),
        redactor: &Redactor,
        sink: &mut dyn Sink,
    ) -> &Kind {
        let words = &message.ids[..];
        let status_class = message.status.map(|status| status / 100);
        let shelf =
            Shelf { words: words.len(), level, gravity, method: message.method, status_class };
        let shelf = self.shelves.entry(shelf).or_default();
        let signature = signature(words);
        let covering = shelf.iter().position(|it| it.differences(words, signature, 0).is_some());
        let at = covering.unwrap_or_else(|| make_place(shelf, message, (level, gravity), redactor));

        self.messages = self.messages.wrapping_add(1);
        let known = &mut shelf[at];
        (known.lines, known.last) = (known.lines.saturating_add(1), self.messages);
        if !known.is_on_probation || known.lines >= PROBATION {
            return &known.kind;
        }
        if self.others.is_empty() {
            sink.notice(&format!(
                "there are over {SHELF_KINDS} kinds of message like `{}`, as when words are random; the rarest are counted together, as other messages",
                known.kind.template.escape_debug(),
            ));
        }
        self.others.entry(level).or_insert_with(|| Kind::others(level, gravity))
    }
}

/// Widens or adds a kind for a message that none on the `shelf` covers, and returns its place.
fn make_place(
    shelf: &mut Vec<Known>,
    message: &Words,
    (level, gravity): (Option<Level>, Gravity),
    redactor: &Redactor,
) -> usize {
    let (words, signature) = (&message.ids[..], signature(&message.ids));
    let costs = shelf.iter().zip(0..);
    let costs =
        costs.filter_map(|(known, at)| Some((known.cost_of_widening(words, signature)?, at)));
    if let Some((_, at)) = costs.min() {
        shelf[at].widen(message, redactor);
        return at;
    }
    let is_full = shelf.len() >= SHELF_KINDS;
    let staleness = |&at: &usize| (shelf[at].lines >= ESTABLISHED, shelf[at].last);
    if let Some(stalest) = (0..shelf.len()).filter(|_| is_full).min_by_key(staleness) {
        shelf.remove(stalest);
    }
    let kind = Kind {
        id: id_of(words, level),
        template: message.template(words, redactor).into(),
        level,
        gravity,
    };
    let words = words.into();
    shelf.push(Known { kind, words, signature, lines: 0, is_on_probation: is_full, last: 0 });
    shelf.len() - 1
}
