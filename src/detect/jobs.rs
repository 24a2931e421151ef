//! The retrains that are with the trainer, and the snapshot that may be waiting for them.

use std::sync::Arc;

use super::keys::Keys;
use super::learn::{Need, Thrift, Trainer};
use super::snapshot::Snapshot;
use super::{Settings, memory};

pub(super) struct Jobs<T> {
    trainer: T,
    in_flight: usize,
    snapshot: Option<Snapshot>,
    /// The windows that the snapshot lacks, because they were with the trainer when it was begun.
    awaited: usize,
}

impl<T: Trainer> Jobs<T> {
    pub(super) fn new(trainer: T) -> Self {
        Self { trainer, in_flight: 0, snapshot: None, awaited: 0 }
    }

    /// Does what a key's schedule asks for; without `may_wait`, only as far as it can at once.
    #[inline]
    pub(super) fn advance(
        &mut self,
        keys: &mut Keys,
        index: usize,
        settings: &Settings,
        may_wait: bool,
    ) {
        self.collect_finished(keys);
        let rules = &settings.learning;
        while keys.all[index].learner.is_due(rules) {
            let cache_limit = memory::cache_limit(keys.all.len(), settings);
            let key = keys.get_mut(index);
            match key.learner.advance(rules) {
                Need::HandOff => {
                    let thrift = Thrift { compacts: !key.name.is_empty(), cache_limit };
                    let threads = memory::count_fitting_threads(key.learner.bytes(), settings);
                    let job = key.learner.hand_off(index, rules, settings.recipe(), thrift);
                    let Some(job) = job else { return };
                    self.trainer.submit(job, threads);
                    self.in_flight += 1;
                }
                Need::Window if may_wait && self.collect(keys, true) => {}
                _ => return,
            }
        }
    }

    #[inline]
    pub(super) fn collect_finished(&mut self, keys: &mut Keys) {
        while self.in_flight > 0 && self.collect(keys, false) {}
    }

    /// Waits until every job is back.
    pub(super) fn settle(&mut self, keys: &mut Keys) {
        while self.in_flight > 0 && self.collect(keys, true) {}
    }

    /// Keeps a snapshot of this moment until the jobs now in flight have completed it.
    pub(super) fn hold(&mut self, snapshot: Snapshot) {
        (self.snapshot, self.awaited) = (Some(snapshot), self.in_flight);
    }

    /// The snapshot that is held, once it is complete.
    pub(super) fn release(&mut self) -> Option<Snapshot> {
        self.snapshot.take_if(|_| self.awaited == 0)
    }

    /// Takes one job back from the trainer, if there is one.
    fn collect(&mut self, keys: &mut Keys, wait: bool) -> bool {
        let Some(done) = self.trainer.collect(wait) else { return false };
        self.in_flight -= 1;
        let (index, key) = (done.key, keys.get_mut(done.key));
        key.learner.receive(done);
        let copy = self.snapshot.as_mut().and_then(|snapshot| snapshot.keys.get_mut(index));
        if let Some(copy) = copy.filter(|copy| copy.learner.window().is_none()) {
            Arc::make_mut(copy).learner.catch_up_with(&key.learner);
            self.awaited -= 1;
        }
        true
    }
}
