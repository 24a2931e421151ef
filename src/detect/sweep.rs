//! Admitting and evicting keys, and ending the alerts that no record of their own key will.

use super::alert::{Alert, Ending};
use super::learn::Trainer;
use super::samples::Shape;
use super::{Engine, Observer};
use crate::intake::listed;
use crate::parse::{Batch, Record, Time};

impl<T: Trainer> Engine<T> {
    /// Adds the key of a record that has data, evicting others if necessary, and returns its index.
    pub(super) fn admit_key(&mut self, record: &Record<'_>, batch: &Batch) -> Option<usize> {
        let name = record.key.unwrap_or_default();
        let shape = self.shape(batch.schema());
        self.keys.ledger.eviction.idle.observe_untracked(name, self.seq as i64);
        if let Some(now_ns) = record.time.and_then(|time| time.nanos) {
            let policy = &mut self.keys.ledger.eviction.replaced;
            let old_timeout = policy.compute_return_timeout();
            policy.observe_untracked(name, now_ns);
            policy.forget_key(name);
            if policy.compute_return_timeout() < old_timeout {
                self.keys.reschedule_expiries();
            }
        }
        let index = self.keys.add(record, shape, &self.settings).or_else(|| {
            let victims = self.keys.find_victims(self.seq, record, &self.settings);
            self.evict(&victims, batch);
            victims.first().and_then(|_| self.keys.add(record, shape, &self.settings))
        });
        match index {
            Some(_) => self.keys.ledger.eviction.idle.forget_key(name),
            None => self.keys.ledger.eviction.idle.sample_key(name, self.seq as i64),
        }
        index
    }

    /// Evicts the keys that have had no data for too long by the latest record's time, `now_ns`.
    #[inline]
    pub(super) fn evict_expired(&mut self, now_ns: i64, batch: &Batch) {
        if self.keys.is_expiry_due(now_ns) {
            let expired = self.keys.find_expired(now_ns, &self.settings);
            self.evict(&expired, batch);
        }
        let evict_after = self.settings.keys.idle_time;
        let key_count = self.keys.all.len();
        if key_count > 1
            && let Some(scan_ns) =
                self.keys.ledger.idle_scan.advance(now_ns, key_count, evict_after)
        {
            let has_stopped =
                |&index: &usize| self.keys.all[index].has_stopped(self.seq, scan_ns, evict_after);
            self.evict(&Vec::from_iter((0..key_count).filter(has_stopped)), batch);
        }
    }

    /// Evicts the keys that no longer fit, if `--max-memory` is lower than when they were admitted.
    pub(super) fn apply_memory_limit(&mut self, observer: &mut impl Observer) {
        let max_memory = self.settings.keys.max_memory;
        let is_lowered = self.keys.ledger.max_memory.replace(max_memory) > Some(max_memory);
        let Some(schema) = self.schema.as_ref().filter(|_| is_lowered) else { return };
        let surplus = self.keys.surplus(self.shape(schema), &self.settings);
        if !surplus.is_empty() {
            let names =
                listed(surplus.iter().map(|&index| format!("`{}`", self.keys.all[index].name)));
            observer.warning(&format!(
                "--max-memory was lowered to {max_memory} bytes, so {} keys are evicted: {names}",
                surplus.len()
            ));
            self.settle();
            self.keys.evict(&surplus);
            self.keys_evicted += surplus.len() as u64;
        }
    }

    /// Drops the keys that have gone idle, and any that no longer fit in memory.
    pub(super) fn sweep(&mut self, batch: &Batch, observer: &mut impl Observer) {
        let idle = self.keys.sweep(self.seq, &self.settings);
        self.evict(&idle, batch);
        let shape = self.shape(batch.schema());
        if shape == Shape::Sparse && self.trains(batch.schema()) {
            // Such a key's size is that of its last hand-off, which a slow trainer may have put off.
            (0..self.keys.all.len()).for_each(|index| self.train(index, shape, true));
        }
        if !self.keys.may_have_grown(shape) {
            return;
        }
        let surplus = self.keys.surplus(shape, &self.settings);
        for &index in &surplus {
            let name = &self.keys.all[index].name;
            observer.warning(&format!(
                "the keys have outgrown --max-memory, so `{name}`, the largest, is dropped"
            ));
        }
        self.evict(&surplus, batch);
    }

    fn evict(&mut self, indices: &[usize], batch: &Batch) {
        if !indices.is_empty() {
            self.settle();
            self.keys.evict(indices);
            self.ahead.follow_keys(|at| self.keys.find(batch.key(at).unwrap_or_default()));
            self.keys_evicted += indices.len() as u64;
        }
    }

    /// A record has room for one alert line. If the latest, of this `time`, has none of its own, it
    /// takes the end of an alert that has been accepted, or whose key has gone.
    pub(super) fn resolve_waiting(&mut self, time: Option<Time<'_>>, observer: &mut impl Observer) {
        if self.last_alert == self.seq {
            return;
        }
        let at = (self.seq, time);
        let mut accepted = None;
        while accepted.is_none()
            && let Some(name) = self.keys.ledger.closing.pop_first()
        {
            // A record of its own may have ended it since.
            let key = self.keys.find(&name).map(|index| self.keys.get_mut(index));
            accepted = key.and_then(|key| {
                let end = key.episode.ended_by(Ending::Accepted, &name, at);
                key.episode.end_if_closed().then(|| Alert { score: key.score(), ..end })
            });
        }
        let orphan = || {
            let (name, episode) = self.keys.ledger.orphans.pop_first()?;
            Some(episode.ended_by(Ending::Evicted, &name, at))
        };
        if let Some(alert) = accepted.or_else(orphan) {
            self.last_alert = self.seq;
            observer.alert(alert);
        }
    }
}
