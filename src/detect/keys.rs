//! The keys that are being watched: how many may be, and which have gone idle.
//!
//! Both are decided from the records alone, never from the clock or the allocator, so that a
//! replay keeps and drops the same keys.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alert::Episode;
use super::fleet::Fleet;
use super::idle_scan::IdleScanSchedule;
use super::key::{EvictionPolicies, Key};
use super::learn::Load;
use super::samples::Shape;
use super::{KeyLimits, Settings, memory};
use crate::intake::SlotRequest;
use crate::parse::{Record, Redactor, Values};

/// Idle keys are looked for every this many records.
pub(super) const SWEEP_INTERVAL: u64 = 1024;

#[derive(Default)]
pub(super) struct Keys {
    /// Shared with any snapshot, so that a key is copied only if it changes before it is saved.
    pub all: Vec<Arc<Key>>,
    indices: HashMap<String, usize>,
    /// Each key's `last_seq` and `last_active` again, so that a sweep need not visit the keys.
    activity: Vec<(u64, Option<i64>)>,
    /// No key expires until after this event time.
    next_expiry_ns: Option<i64>,
    pub ledger: Ledger,
}

/// What is known of the keys as a whole.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Ledger {
    /// The open alerts of keys that have been dropped, which are yet to be resolved.
    pub orphans: BTreeMap<String, Episode>,
    /// The keys whose accepted alerts are yet to be resolved.
    pub closing: BTreeSet<String>,
    /// The earliest event time since the last sweep. The latest could be a wild one, and would
    /// then make every key look idle.
    event_time: Option<i64>,
    pub eviction: EvictionPolicies,
    pub idle_scan: IdleScanSchedule,
    /// The `--max-memory` under which the keys were admitted.
    pub max_memory: Option<u64>,
    /// The sparse records that new keys are expected to resemble.
    typical: Load,
    /// Distinct indices for each entry, in the windows that last outgrew the memory.
    variety: f64,
    /// The most dense features that a key has; 0 before the first model.
    pub widest: usize,
    /// Whether any record has had a digest.
    has_logs: bool,
    /// The bytes of the largest log history when the keys last outgrew the memory.
    log_bytes: usize,
    pub fleet: Fleet,
    /// The fingerprint of the rules that all text in the checkpoint has been redacted with.
    pub redaction_fingerprint: Option<u64>,
}

impl Ledger {
    /// Whether any alert waits for a record with room for its resolved line.
    #[inline]
    pub(super) fn has_waiting_alerts(&self) -> bool {
        !self.orphans.is_empty() || !self.closing.is_empty()
    }
}

/// A count of the keys, for reports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Census {
    pub keys: u64,
    pub warming_up: u64,
    /// The records of the warming key that is furthest along.
    pub warmup_seen: u64,
    pub firing: u64,
    pub bytes: u64,
    /// The features that have stopped coming, each with the number of keys that miss it.
    pub vanished: BTreeMap<String, u64>,
}

impl Keys {
    pub(super) fn new(all: Vec<Arc<Key>>, ledger: Ledger) -> Self {
        let mut keys = Self { all, ledger, next_expiry_ns: Some(i64::MIN), ..Self::default() };
        keys.reindex();
        keys
    }

    #[inline]
    pub(super) fn get_mut(&mut self, index: usize) -> &mut Key {
        Arc::make_mut(&mut self.all[index])
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Key> {
        self.all.iter_mut().map(Arc::make_mut)
    }

    /// Redacts the lines that keys have buffered since the last call.
    pub(super) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        let has_text =
            |key: &&mut Arc<Key>| key.log.as_ref().is_some_and(|log| log.has_buffered_text);
        for key in self.all.iter_mut().filter(has_text) {
            Arc::make_mut(key).log.iter_mut().for_each(|log| log.redact_buffered_text(redactor));
        }
    }

    pub(super) fn find(&self, name: &str) -> Option<usize> {
        self.indices.get(name).copied()
    }

    /// The index of a record's key.
    #[inline]
    pub(super) fn find_for(&self, record: &Record<'_>) -> Option<usize> {
        let name = record.key.unwrap_or_default();
        match &self.all[..] {
            [only] if only.name == name => Some(0),
            _ => self.find(name),
        }
    }

    /// Adds the key of a record if the limits allow, and returns its index.
    pub(super) fn add(
        &mut self,
        record: &Record<'_>,
        shape: Shape,
        settings: &Settings,
    ) -> Option<usize> {
        let name = record.key.unwrap_or_default();
        let present = match record.values {
            Values::Dense(values) => values.iter().filter(|value| !value.is_nan()).count(),
            Values::Sparse { .. } => 0,
        };
        let index = self.all.len();
        if !self.make_room(index + 1, present, shape, settings) {
            return None;
        }
        self.indices.insert(name.to_owned(), index);
        let episode = self.ledger.orphans.remove(name).unwrap_or_default();
        self.activity.push((0, None));
        self.all.push(Arc::new(Key::new(name.to_owned(), shape, episode)));
        Some(index)
    }

    /// Whether so many `keys` fit the limits if one has `width` features, as it then is taken to.
    pub(super) fn make_room(
        &mut self,
        keys: usize,
        width: usize,
        of_input: Shape,
        settings: &Settings,
    ) -> bool {
        if self.ledger.widest == 0 {
            return keys <= self.capacity(of_input, settings);
        }
        let widest = self.ledger.widest.max(width);
        let fits = keys <= self.capacity(of_input.with_features(widest), settings);
        self.ledger.widest = if fits { widest } else { self.ledger.widest };
        fits
    }

    /// How many keys fit the limits once their windows are full.
    fn capacity(&self, shape: Shape, settings: &Settings) -> usize {
        let Ledger { typical, variety, .. } = self.ledger;
        let typical = Load { distinct: (variety * typical.entries as f64) as u64, ..typical };
        let log = if self.ledger.has_logs { memory::of_log(self.ledger.log_bytes) } else { 0.0 };
        let key = memory::of_full_key(shape, typical, settings) + log;
        memory::count_fitting_keys(key, settings).min(settings.keys.max_keys.max(1))
    }

    /// Notes a record, be it of a key that is watched or not.
    #[inline]
    pub(super) fn note(&mut self, record: &Record<'_>) {
        if let Some(nanos) = record.time.and_then(|time| time.nanos) {
            self.ledger.event_time =
                Some(self.ledger.event_time.map_or(nanos, |earliest| earliest.min(nanos)));
        }
        self.ledger.has_logs |= record.digest.is_some();
        if let Values::Sparse { indices, .. } = record.values {
            self.ledger.typical.rows += 1;
            self.ledger.typical.entries += indices.len() as u64;
        }
    }

    /// Notes that a key has had the record `seq`.
    #[inline]
    pub(super) fn touch(&mut self, index: usize, seq: u64) {
        self.activity[index].0 = seq;
    }

    /// The ascending indices of the keys that have gone idle by record `seq`.
    pub(super) fn sweep(&mut self, seq: u64, settings: &Settings) -> Vec<usize> {
        let KeyLimits { idle_time, idle_records, .. } = settings.keys;
        let now = self.ledger.event_time.take();
        now.into_iter().for_each(|now| self.ledger.fleet.successors.forget_old(now));
        let mut idle = Vec::new();
        let keys = self.all.iter_mut().zip(&mut self.activity);
        for (index, (key, (last_seq, last_active))) in keys.enumerate() {
            let unseen = seq.saturating_sub(*last_seq);
            if unseen < SWEEP_INTERVAL {
                *last_active = now.max(*last_active);
                Arc::make_mut(key).last_active = *last_active;
                continue;
            }
            let expired = match now.zip(*last_active) {
                Some((now, then)) => {
                    now > then && u128::from(now.abs_diff(then)) > idle_time.as_nanos()
                }
                None => unseen > idle_records,
            };
            if expired {
                idle.push(index);
            }
        }
        idle
    }

    /// Called after an empty record of the key at `index`.
    pub(super) fn schedule_expiry(&mut self, index: usize, settings: &Settings) {
        let expiry_ns =
            self.all[index].compute_expiry(&self.ledger.eviction, settings.keys.idle_time);
        self.next_expiry_ns = self.next_expiry_ns.into_iter().chain(expiry_ns).min();
    }

    /// Makes the next record check every key, as after a change of `--evict-after`.
    pub(super) fn reschedule_expiries(&mut self) {
        self.next_expiry_ns = Some(i64::MIN);
    }

    #[inline]
    pub(super) fn is_expiry_due(&self, now_ns: i64) -> bool {
        self.next_expiry_ns.is_some_and(|expiry_ns| expiry_ns < now_ns)
    }

    /// The ascending indices of the keys whose records have been empty for too long by `now_ns`.
    pub(super) fn find_expired(&mut self, now_ns: i64, settings: &Settings) -> Vec<usize> {
        self.next_expiry_ns = None;
        let mut expired = Vec::new();
        // An input without keys has one model, which outlasts any silence.
        let is_keyed = self.all.iter().any(|key| !key.name.is_empty());
        for index in (0..self.all.len()).filter(|_| is_keyed) {
            match self.all[index].compute_expiry(&self.ledger.eviction, settings.keys.idle_time) {
                Some(expiry_ns) if expiry_ns < now_ns => expired.push(index),
                _ => self.schedule_expiry(index, settings),
            }
        }
        expired
    }

    /// The ascending indices of the keys that make room for the key of the record `seq`.
    pub(super) fn find_victims(
        &mut self,
        seq: u64,
        record: &Record<'_>,
        settings: &Settings,
    ) -> Vec<usize> {
        let request = SlotRequest::for_records(record.key.unwrap_or_default(), seq, self.all.len());
        let policies = &mut self.ledger.eviction;
        if !policies.idle.is_scan_due(request.now) {
            return Vec::new();
        }
        let now_ns = record.time.and_then(|time| time.nanos);
        let evictable =
            self.all.iter().filter(|key| key.is_evictable(policies, request, now_ns, settings));
        let evictable = evictable.map(|key| (key.name.as_str(), key.get_activity())).collect();
        let mut indices: Vec<_> = policies
            .idle
            .select_victims(evictable, request)
            .into_iter()
            .map(|name| self.indices[name])
            .collect();
        indices.sort_unstable();
        indices
    }

    /// Whether the keys can have become larger than they were estimated at their admission, as those
    /// of sparse records and logs can.
    pub(super) fn may_have_grown(&self, shape: Shape) -> bool {
        let has_grown = |key: &Arc<Key>| {
            key.log.as_ref().is_some_and(|log| memory::of_log(log.bytes()) > memory::of_log(0))
        };
        shape == Shape::Sparse || self.ledger.has_logs && self.all.iter().any(has_grown)
    }

    /// The ascending indices of the largest keys, without which the others fit in memory.
    pub(super) fn surplus(&mut self, shape: Shape, settings: &Settings) -> Vec<usize> {
        let history = |key: &Key| key.log.as_ref().map_or(0, |log| log.bytes());
        let size = |key: &Arc<Key>| match shape {
            Shape::Sparse => memory::of_sparse_rows(key.learner.load()),
            _ => {
                let log = if self.ledger.has_logs { memory::of_log(history(key)) } else { 0.0 };
                memory::of_full_key(key.shape(shape), Load::default(), settings) + log
            }
        };
        let mut by_size: Vec<_> = self.all.iter().map(size).enumerate().collect();
        let mut needed: f64 = by_size.iter().map(|&(_, bytes)| bytes).sum();
        let largest = by_size.iter().map(|&(_, bytes)| bytes).fold(0.0, f64::max);
        if needed <= memory::budget(largest, settings) {
            return Vec::new();
        }
        // Among keys of one size, the youngest go first.
        let get_rank = |index: usize| (Reverse(self.all[index].age), &self.all[index].name);
        by_size.sort_by(|a, b| a.1.total_cmp(&b.1).then_with(|| get_rank(a.0).cmp(&get_rank(b.0))));
        let mut surplus = Vec::new();
        // The last key stays, however large.
        while let [_, .., (index, bytes)] = by_size[..]
            && needed > memory::budget(bytes, settings)
        {
            by_size.pop();
            surplus.push(index);
            needed -= bytes;
        }
        // By this measure there is no room, so the keys that go are not simply added again.
        let total =
            self.all.iter().map(|key| key.learner.load()).fold(Load::default(), |sum, load| Load {
                rows: sum.rows + load.rows,
                entries: sum.entries + load.entries,
                distinct: sum.distinct + load.distinct,
            });
        self.ledger.log_bytes = self.all.iter().map(|key| history(key)).max().unwrap_or(0);
        self.ledger.typical = total;
        self.ledger.variety = total.distinct as f64 / total.entries.max(1) as f64;
        surplus.sort_unstable();
        surplus
    }

    /// Drops the keys in the ascending `indices`. The others move, so no job may be in flight.
    pub(super) fn evict(&mut self, indices: &[usize]) {
        for &index in indices.iter().rev() {
            if let Some(last_data_ns) = self.all[index].get_replacement_time() {
                self.ledger.eviction.replaced.sample_key(&self.all[index].name, last_data_ns);
            }
            let Key { name, episode, .. } = Arc::unwrap_or_clone(self.all.swap_remove(index));
            self.ledger.orphans.extend(episode.is_firing().then_some((name, episode)));
        }
        self.reindex();
    }

    fn reindex(&mut self) {
        self.indices =
            self.all.iter().zip(0..).map(|(key, index)| (key.name.clone(), index)).collect();
        self.activity = self.all.iter().map(|key| (key.last_seq, key.last_active)).collect();
    }

    pub(super) fn census(&self, features: &[String], settings: &Settings) -> Census {
        let (keys, firing) = (self.all.len() as u64, self.ledger.orphans.len() as u64);
        let mut census = Census { keys, firing, ..Census::default() };
        for key in &self.all {
            let Key { learner, episode, columns, .. } = &**key;
            if settings.loaded.is_none() && learner.model().is_none() {
                census.warming_up += 1;
                census.warmup_seen = census.warmup_seen.max(learner.offered);
            } else {
                for name in columns.vanished().filter_map(|place| features.get(place)) {
                    *census.vanished.entry(name.clone()).or_default() += 1;
                }
            }
            census.firing += u64::from(episode.is_firing());
            census.bytes += key.bytes() as u64;
        }
        census
    }
}
