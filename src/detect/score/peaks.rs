//! Whether some measure is news for its key: how it compares with its own past peaks.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::detect::tuning::SCORE;

/// Each peak is the highest of this many records, and this many are kept.
const BLOCK: usize = 64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Peaks {
    past: VecDeque<f32>,
    /// The highest of the present block, and its records.
    highest: f32,
    records: usize,
    usual: Option<f32>,
}

impl Peaks {
    /// What few of the peaks have been above; `None` before the first.
    #[inline]
    pub(super) fn usual(&self) -> Option<f64> {
        self.usual.map(f64::from)
    }

    /// `value` as a multiple of the usual peak, up to a bound.
    #[inline]
    pub(super) fn ratio(&self, value: f64) -> Option<f64> {
        let usual = self.usual().filter(|&usual| usual > 0.0)?;
        Some((value / usual).min(SCORE.most_ratio))
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        self.past.len()
    }

    #[inline]
    pub(super) fn learn(&mut self, value: f64) {
        self.highest = self.highest.max(value as f32);
        self.records = self.records.saturating_add(1);
        if self.records < BLOCK {
            return;
        }
        self.past.drain(..self.past.len().saturating_sub(BLOCK - 1));
        self.past.push_back(std::mem::take(&mut self.highest));
        self.records = 0;
        let mut sorted = [0.0; BLOCK];
        sorted.iter_mut().zip(&self.past).for_each(|(slot, &peak)| *slot = peak);
        let rank = (SCORE.rare_peaks * self.past.len() as f64) as usize;
        self.usual = Some(*sorted.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_incident_does_not_raise_the_usual_peak_but_a_habit_does() {
        let usual_after = |every: usize| {
            let mut peaks = Peaks::default();
            (1..=5000).for_each(|at| peaks.learn(if at % every == 0 { 50.0 } else { 1.0 }));
            peaks.usual()
        };
        assert_eq!([4000, 300].map(usual_after), [Some(1.0), Some(50.0)]);
    }
}
