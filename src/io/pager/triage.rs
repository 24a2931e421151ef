//! Tells news from history.
//!
//! While old records are being read, nobody knows yet whether an episode that fires will also end
//! in the past. So its page is held: dropped if it does, and sent if the input reaches the present
//! with the episode still open.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::retention::{Time, between, is_history};
use crate::detect::Alert;

/// The input is watched in spells of this length. A pipe runs dry again and again while it
/// replays history, so that alone does not show that the present is reached.
const SPELL: Duration = Duration::from_secs(1);
/// Event time that moves further than this in one spell is being replayed.
const LIVE_PACE: Duration = Duration::from_secs(10);
/// An input that is recent, but so busy that it never runs dry, holds a page this long.
const LONGEST_HOLD: Duration = Duration::from_secs(60);

/// The open episodes, one a key at most.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Triage {
    announced: BTreeMap<Option<String>, Arc<Alert>>,
    /// With the time at which each was handed over.
    held: BTreeMap<Option<String>, (Arc<Alert>, Time)>,
    #[serde(skip)]
    pub spared: u64,
    #[serde(skip)]
    spell_began: Time,
    #[serde(skip)]
    newest_before_spell: Option<Time>,
    #[serde(skip)]
    ran_dry_in_spell: bool,
    #[serde(skip)]
    caught_up: bool,
}

impl Triage {
    /// Returns the pages to send now, in order.
    pub(super) fn admit(&mut self, page: Alert, now: Time) -> Vec<Arc<Alert>> {
        let page = Arc::new(page);
        let is_old = page.nanos().is_some_and(|time| is_history(time, now));
        let held = self.held.remove(&page.key).map(|(firing, _)| firing);
        if page.is_firing() {
            if is_old && !self.announced.contains_key(&page.key) {
                self.held.insert(page.key.clone(), (page, now));
                return Vec::new();
            }
            self.announced.insert(page.key.clone(), page.clone());
            return vec![page];
        }
        // Whoever heard of the start must hear of the end, however late.
        if self.announced.remove(&page.key).is_none() && is_old {
            self.spared += 1;
            return Vec::new();
        }
        held.into_iter().chain([page]).collect()
    }

    /// Returns the held pages that have turned out to be news.
    pub(super) fn progress(
        &mut self,
        newest: Option<Time>,
        caught_up: bool,
        now: Time,
    ) -> Vec<Arc<Alert>> {
        self.caught_up = caught_up;
        self.ran_dry_in_spell |= caught_up;
        if between(self.spell_began, now) < SPELL {
            return Vec::new();
        }
        let began = std::mem::replace(&mut self.spell_began, now);
        let before = std::mem::replace(&mut self.newest_before_spell, newest);
        let advance = between(before.unwrap_or(0), newest.unwrap_or(0));
        if std::mem::take(&mut self.ran_dry_in_spell) && advance <= LIVE_PACE {
            self.release(|since| since <= began)
        } else if newest.is_some_and(|time| !is_history(time, now)) {
            self.release(|since| between(since, now) >= LONGEST_HOLD)
        } else {
            Vec::new()
        }
    }

    /// At exit: what is open at the very end of the input is news. A stop half way decides nothing.
    pub(super) fn finish(&mut self) -> Vec<Arc<Alert>> {
        let caught_up = self.caught_up;
        self.release(|_| caught_up)
    }

    fn release(&mut self, is_due: impl Fn(Time) -> bool) -> Vec<Arc<Alert>> {
        let due = self.held.extract_if(.., |_, (_, since)| is_due(*since));
        let mut pages: Vec<_> = due.map(|(_, (page, _))| page).collect();
        pages.sort_by_key(|page| page.seq);
        self.announced.extend(pages.iter().map(|page| (page.key.clone(), page.clone())));
        pages
    }

    /// The firing pages that receivers should know of.
    pub(super) fn announced(&self) -> impl Iterator<Item = &Arc<Alert>> {
        self.announced.values()
    }

    /// Those, and the ones that are held.
    pub(super) fn open(&self) -> impl Iterator<Item = &Arc<Alert>> {
        self.announced().chain(self.held.values().map(|(page, _)| page))
    }

    pub(super) fn alerts_mut(&mut self) -> impl Iterator<Item = &mut Arc<Alert>> {
        self.announced.values_mut().chain(self.held.values_mut().map(|(alert, _)| alert))
    }

    pub(super) fn held(&self) -> usize {
        self.held.len()
    }
}
