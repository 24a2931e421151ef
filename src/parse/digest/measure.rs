//! The amounts that lines add up to, and that a change can be blamed on.

use std::ops::{AddAssign, Index, IndexMut};

use serde::{Deserialize, Serialize};

use crate::parse::Level;
use crate::parse::scan::is_same;

/// The numeric fields of a bucket that are measured.
pub(super) const MOST_NUMBERS: usize = 6;
pub(super) const MEASURES: usize = 1 + Trouble::ALL.len() + MOST_NUMBERS;

/// A level or a status that says that something is wrong. Each is counted as a feature of a bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Trouble {
    Warn,
    Error,
    Fatal,
    Status4xx,
    Status5xx,
}

impl Trouble {
    pub(crate) const OF_LEVELS: [Self; 3] = [Self::Warn, Self::Error, Self::Fatal];
    pub(crate) const OF_STATUSES: [Self; 2] = [Self::Status4xx, Self::Status5xx];
    pub(crate) const ALL: [Self; 5] =
        [Self::Warn, Self::Error, Self::Fatal, Self::Status4xx, Self::Status5xx];

    pub(crate) fn feature(self) -> &'static str {
        ["level.warn", "level.error", "level.fatal", "status.4xx", "status.5xx"][self as usize]
    }

    pub(crate) fn of_feature(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|trouble| trouble.feature() == name)
    }

    pub(crate) fn of_level(level: Level) -> Option<Self> {
        match level {
            Level::Debug | Level::Info => None,
            Level::Warn => Some(Self::Warn),
            Level::Error => Some(Self::Error),
            Level::Fatal => Some(Self::Fatal),
        }
    }

    pub(crate) fn of_status(status: u16) -> Option<Self> {
        match status / 100 {
            4 => Some(Self::Status4xx),
            5 => Some(Self::Status5xx),
            _ => None,
        }
    }
}

/// What a line's level and its status say is wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Troubles(u8);

impl Troubles {
    pub(crate) fn has(self, trouble: Trouble) -> bool {
        self.0 & 1 << trouble as u8 != 0
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Trouble> {
        Trouble::ALL.into_iter().filter(move |&trouble| self.has(trouble))
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl FromIterator<Trouble> for Troubles {
    fn from_iter<I: IntoIterator<Item = Trouble>>(troubles: I) -> Self {
        Self(troubles.into_iter().fold(0, |bits, trouble| bits | 1 << trouble as u8))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    Lines,
    /// The lines that have it.
    Trouble(Trouble),
    /// The total of the numeric field at this place among those measured.
    Number(usize),
}

impl Measure {
    pub(super) fn place(self) -> usize {
        match self {
            Self::Lines => 0,
            Self::Trouble(trouble) => 1 + trouble as usize,
            Self::Number(number) => 1 + Trouble::ALL.len() + number,
        }
    }
}

/// The amount of each measure in some lines. None is negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Amounts(pub(super) [f32; MEASURES]);

impl Amounts {
    /// Its shares of the `whole` in each measure, added up.
    #[inline]
    pub(crate) fn shares_of(&self, whole: &Self) -> f32 {
        self.0.iter().zip(whole.0).map(|(part, whole)| part / whole.max(f32::MIN_POSITIVE)).sum()
    }

    pub(crate) fn halve(&mut self) {
        self.0.iter_mut().for_each(|amount| *amount /= 2.0);
    }

    /// With its number `i` moved to `places[i]`, or left out.
    pub(crate) fn renumbered(&self, places: &[Option<usize>]) -> Self {
        let mut moved = *self;
        moved.0[Measure::Number(0).place()..].fill(0.0);
        for (from, to) in places.iter().enumerate().filter_map(|(from, to)| Some((from, (*to)?))) {
            moved[Measure::Number(to)] = self[Measure::Number(from)];
        }
        moved
    }
}

impl AddAssign<&Self> for Amounts {
    #[inline]
    fn add_assign(&mut self, other: &Self) {
        for (sum, amount) in self.0.iter_mut().zip(other.0) {
            *sum = if *sum + amount < f32::MAX { *sum + amount } else { f32::MAX };
        }
    }
}

impl Index<Measure> for Amounts {
    type Output = f32;

    fn index(&self, measure: Measure) -> &f32 {
        &self.0[measure.place()]
    }
}

impl IndexMut<Measure> for Amounts {
    fn index_mut(&mut self, measure: Measure) -> &mut f32 {
        &mut self.0[measure.place()]
    }
}

/// The names of the numeric fields that are measured, in the order that they came.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Numbers(Vec<String>);

impl Numbers {
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().take(MOST_NUMBERS).map(String::as_str)
    }

    pub(crate) fn find(&self, name: &str) -> Option<usize> {
        self.names().position(|known| is_same(known.as_bytes(), name.as_bytes()))
    }

    /// The place of a field, which is added if there is room.
    pub(crate) fn place(&mut self, name: &str) -> Option<usize> {
        self.find(name).or_else(|| {
            (self.0.len() < MOST_NUMBERS).then(|| {
                self.0.push(name.to_owned());
                self.0.len() - 1
            })
        })
    }
}
