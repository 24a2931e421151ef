//! How often a count has been how high, and so how surprising the next one is.

use serde::{Deserialize, Serialize};

use crate::detect::tuning::LOGS;

/// The buckets over which a count is also added up.
pub(super) const RUN: usize = 5;

/// A bucket's count, on two time scales.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub now: u32,
    /// Over the last buckets, none of which counts for more than this one. A rise that is within
    /// chance in each bucket shows here, and a spike does not linger.
    pub kept_up: u32,
}

impl Count {
    pub(super) fn after(before: &[u32; RUN - 1], now: u32) -> Self {
        Self { now, kept_up: before.iter().fold(now, |sum, &it| sum.saturating_add(it.min(now))) }
    }
}

/// The buckets in which a count was not zero. It assumes no distribution, since most logs come in
/// bursts that would astonish a Poisson model.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Histogram {
    now: Bins,
    kept_up: Bins,
    /// The sum of the counts.
    pub total: f32,
}

/// Buckets, by the half-octave of their count.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Bins(Vec<f32>);

impl Histogram {
    pub(super) fn add(&mut self, count: Count) {
        if count.now > 0 {
            *self.now.at(bin_of(count.now)) += 1.0;
            *self.kept_up.at(bin_of(count.kept_up)) += 1.0;
            self.total += count.now as f32;
        }
    }

    /// Adds the buckets of `other`, each so many `times`.
    pub(super) fn merge(&mut self, other: &Self, times: f32) {
        for (own, other) in [(&mut self.now, &other.now), (&mut self.kept_up, &other.kept_up)] {
            other.0.iter().enumerate().for_each(|(bin, buckets)| *own.at(bin) += times * buckets);
        }
        self.total += other.total;
    }

    pub(super) fn buckets(&self) -> f32 {
        self.now.0.iter().sum()
    }

    /// Makes the past count for half, and forgets the highest counts once little is left of them.
    pub(super) fn halve(&mut self) {
        self.total /= 2.0;
        for Bins(bins) in [&mut self.now, &mut self.kept_up] {
            bins.iter_mut().for_each(|bin| *bin /= 2.0);
            while bins.pop_if(|bin| *bin < LOGS.forgotten_below).is_some() {}
        }
    }

    /// Minus the logarithm of the share of all `buckets` that had about as high a count, and more
    /// for one that is higher than ever, beyond what is common. Never below zero.
    pub(super) fn surprise(&self, count: Count, buckets: f32) -> f32 {
        if count.now == 0 {
            return 0.0;
        }
        let as_high = self.now.as_high_as(count.now, LOGS.count_slack);
        let as_high = as_high.min(self.kept_up.as_high_as(count.kept_up, LOGS.run_slack));
        let highest = (self.now.0.len() as f32 / 2.0).exp2();
        let beyond = LOGS.beyond_highest * (count.now as f32 / highest).ln().max(0.0);
        (((buckets + 1.0) / (as_high + 0.5)).ln() + beyond - LOGS.common_surprise).max(0.0)
    }
}

fn bin_of(count: u32) -> usize {
    u64::from(count.max(1)).pow(2).ilog2() as usize
}

impl Bins {
    fn at(&mut self, bin: usize) -> &mut f32 {
        self.0.resize(self.0.len().max(bin + 1), 0.0);
        &mut self.0[bin]
    }

    /// The buckets whose count was about as high: less by at most `slack` in its root, which chance
    /// alone moves by about a half.
    fn as_high_as(&self, count: u32, slack: f32) -> f32 {
        let about = ((count as f32).sqrt() - slack).powi(2);
        self.0.iter().skip(bin_of(about.ceil() as u32)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alone(count: u32) -> Count {
        Count::after(&[0; RUN - 1], count)
    }

    #[test]
    fn surprise_grows_with_the_count_and_with_the_history_that_lacks_it() {
        let mut histogram = Histogram::default();
        (0..1000).for_each(|bucket| histogram.add(alone(bucket % 4)));
        let surprises = [0, 3, 5, 20, 200].map(|count| histogram.surprise(alone(count), 1000.0));
        assert_eq!(surprises[..3], [0.0; 3]);
        assert!(0.0 < surprises[3] && surprises[3] < surprises[4]);
        assert!(histogram.surprise(alone(20), 10_000.0) > surprises[3]);
    }

    #[test]
    fn a_common_count_surprises_if_it_is_kept_up_but_not_if_it_follows_a_spike() {
        let mut histogram = Histogram::default();
        (0..1000).for_each(|bucket| histogram.add(alone(bucket % 4)));
        assert!(histogram.surprise(Count::after(&[3; RUN - 1], 3), 1000.0) > 0.0);
        assert_eq!(histogram.surprise(Count::after(&[0, 0, 0, 500], 2), 1000.0), 0.0);
    }

    #[test]
    fn a_count_that_came_once_is_forgotten() {
        let mut histogram = Histogram::default();
        histogram.add(alone(u32::MAX));
        histogram.halve();
        assert_eq!(histogram.buckets(), 0.5);
        (0..2).for_each(|_| histogram.halve());
        assert_eq!(histogram.buckets(), 0.0);
    }
}
