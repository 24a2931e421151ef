//! What a chat has yet to hear: one message when an incident starts, and one when its last alert ends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::retention::{MOST_ENDED, Time, between, is_history};
use crate::config::PagingOptions;
use crate::detect::Alert;
use crate::output::Story;

/// A new incident waits this long, so that its message names the keys that fire together.
const GATHER: Duration = Duration::from_secs(1);

/// By incident, which is the order of their starts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Chat(BTreeMap<u64, Entry>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Entry {
    story: Story,
    open: BTreeSet<Option<String>>,
    start: Time,
    /// When its last alert ended, unless one is open.
    end: Option<Time>,
    is_told: bool,
}

#[derive(Debug)]
pub(super) struct Post {
    incident: u64,
    story: Story,
    is_end: bool,
}

impl Chat {
    /// Returns how many incidents were dropped for lack of room.
    pub(super) fn push(&mut self, page: &Arc<Alert>, now: Time) -> u64 {
        if page.is_firing() {
            let entry = self.0.entry(page.incident_number()).or_insert_with(|| {
                let story = Story::new(Arc::clone(page));
                Entry { story, open: BTreeSet::new(), start: now, end: None, is_told: false }
            });
            if entry.open.insert(page.key.clone()) {
                entry.story.add(page);
            }
            entry.end = None;
            return 0;
        }
        // An alert that an older release fired has no incident.
        let Some(entry) = self.0.values_mut().find(|entry| entry.open.contains(&page.key)) else {
            return 0;
        };
        entry.open.remove(&page.key);
        entry.story.add(page);
        entry.end = entry.open.is_empty().then_some(now);
        let unheard = || self.0.iter().filter(|(_, entry)| entry.end.is_some() && !entry.is_told);
        let oldest = unheard().next().filter(|_| unheard().count() > MOST_ENDED).map(|it| *it.0);
        oldest.and_then(|oldest| self.0.remove(&oldest)).map_or(0, |_| 1)
    }

    /// Drops the incidents that have become history unheard, and returns how many they were.
    pub(super) fn shed(&mut self, now: Time) -> u64 {
        let is_stale =
            |entry: &Entry| !entry.is_told && entry.end.is_some_and(|end| is_history(end, now));
        self.0.extract_if(.., |_, entry| is_stale(entry)).count() as u64
    }

    pub(super) fn due(&self, now: Time) -> Option<Post> {
        let is_due = |entry: &Entry| {
            entry.end.is_some() || !entry.is_told && between(entry.start, now) >= GATHER
        };
        let (&incident, entry) = self.0.iter().find(|(_, entry)| is_due(entry))?;
        Some(Post { incident, story: entry.story.clone(), is_end: entry.is_told })
    }

    pub(super) fn settle(&mut self, post: &Post) {
        match self.0.get_mut(&post.incident) {
            Some(entry) if post.is_end && entry.end.is_some() => {
                drop(self.0.remove(&post.incident))
            }
            // If a key has joined while its end was under way, it must be told of again.
            Some(entry) => entry.is_told = !post.is_end,
            None => {}
        }
    }

    pub(super) fn alerts_mut(&mut self) -> impl Iterator<Item = &mut Arc<Alert>> {
        self.0.values_mut().map(|entry| entry.story.first_alert_mut())
    }

    pub(super) fn pending(&self) -> usize {
        self.0.values().map(|entry| usize::from(!entry.is_told) + entry.end.iter().len()).sum()
    }
}

impl Post {
    pub(super) fn body(&self, options: &PagingOptions) -> String {
        let labels = ["instance", "detector", "partition"].map(|name| options.labels.get(name));
        let sender = Vec::from_iter(labels.into_iter().flatten().map(String::as_str)).join(" ");
        let write = if self.is_end { Story::end_message } else { Story::start_message };
        write(&self.story, &sender, options.links.as_ref())
    }
}
