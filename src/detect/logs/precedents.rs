//! Earlier times that the same thing happened, which make the next less of a surprise.

use serde::{Deserialize, Serialize};

use super::{Now, fading};
use crate::detect::tuning::{LOGS, SCORE};
use crate::parse::DAY;

const MOST_REMEMBERED: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Precedents(Vec<Precedent>);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Precedent {
    /// Unix nanoseconds.
    pub start: i64,
    /// The key's age at its end.
    pub end: u64,
    /// Its highest count over a run of buckets, or the buckets for which a heartbeat was missing.
    pub size: u32,
    /// If not, it was learnt like any other count.
    pub was_strong: bool,
}

impl Precedents {
    /// The smallest makes room, since the others excuse more.
    pub(super) fn push(&mut self, precedent: Precedent) {
        if self.0.len() >= MOST_REMEMBERED {
            let smallest = (0..self.0.len()).min_by_key(|&at| self.0[at].size);
            self.0.remove(smallest.unwrap_or(0));
        }
        self.0.push(precedent);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn forget_old(&mut self, now: &Now) {
        self.0.retain(|it| now.nanos.saturating_sub(it.start) <= SCORE.gap_lifetime);
    }

    fn about_as_large_as(&self, size: u32) -> impl Iterator<Item = &Precedent> {
        self.0.iter().filter(move |it| it.size >= size.div_ceil(2))
    }

    /// From 0 to 1: how much of it is news that something of this `size` has happened again.
    pub(super) fn novelty(&self, size: u32) -> f32 {
        let strong = self.about_as_large_as(size).filter(|it| it.was_strong);
        fading(strong.count() as f32 / LOGS.habit_precedents)
    }

    /// Whether something of this `size` was to be expected at `start`: because it keeps its hour,
    /// or is one more of a trickle of lines, which has been reported.
    pub(super) fn expect(&self, start: i64, size: u32, now: &Now) -> bool {
        self.about_as_large_as(size).any(|it| {
            let since = start.saturating_sub(it.start);
            [DAY, 7 * DAY].iter().any(|&period| since.abs_diff(period) <= LOGS.schedule_slack)
                || it.was_strong
                    && it.size <= LOGS.trickle_size
                    && now.age.saturating_sub(it.end) <= LOGS.trickle_gap
        })
    }
}
