//! What a webhook has yet to hear: every alert line, one a request, in order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::retention::{MOST_ENDED, Time, is_history};
use crate::detect::Alert;

/// Only whole episodes are ever dropped, so the receiver always ends up with each key's true state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Queue {
    /// By ticket, which is the order of arrival.
    pages: BTreeMap<u64, Arc<Alert>>,
    next_ticket: u64,
    /// The tickets of the queued pages whose episodes are still open.
    open: BTreeMap<Option<String>, u64>,
    /// Episodes that ended with their first page still queued, oldest first.
    ended: VecDeque<Episode>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Episode {
    firing: u64,
    resolved: u64,
    end: Time,
}

impl Queue {
    pub(super) fn push(&mut self, page: Arc<Alert>, now: Time) {
        let ticket = self.next_ticket;
        self.next_ticket += 1;
        if page.is_firing() {
            self.open.insert(page.key.clone(), ticket);
        } else if let Some(firing) = self.open.remove(&page.key) {
            self.ended.push_back(Episode { firing, resolved: ticket, end: now });
        }
        self.pages.insert(ticket, page);
    }

    /// Drops the episodes that are too old or too many, and returns how many they were.
    pub(super) fn shed(&mut self, now: Time) -> u64 {
        let mut dropped = 0;
        while let Some(oldest) = self.ended.front() {
            // The page at the head may have arrived even though no answer came back.
            let is_unheard = self.next().is_some_and(|(head, _)| oldest.firing > head);
            if is_unheard {
                if self.ended.len() <= MOST_ENDED && !is_history(oldest.end, now) {
                    break;
                }
                self.pages.remove(&oldest.firing);
                self.pages.remove(&oldest.resolved);
                dropped += 1;
            }
            self.ended.pop_front();
        }
        dropped
    }

    pub(super) fn next(&self) -> Option<(u64, &Arc<Alert>)> {
        self.pages.first_key_value().map(|(&ticket, page)| (ticket, page))
    }

    pub(super) fn settle(&mut self, ticket: u64) {
        if let Some(page) = self.pages.remove(&ticket)
            && self.open.get(&page.key) == Some(&ticket)
        {
            self.open.remove(&page.key);
        }
    }

    pub(super) fn alerts_mut(&mut self) -> impl Iterator<Item = &mut Arc<Alert>> {
        self.pages.values_mut()
    }

    pub(super) fn len(&self) -> usize {
        self.pages.len()
    }
}
