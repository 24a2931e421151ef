//! Which records are learnt, and when.
//!
//! A random sample of the records is admitted, so that a small window spans a long history. A
//! strange record is first held for a while, so that an incident is not learnt as it starts, and
//! yet a lasting change becomes normal. An incident that ends is taken back.

use serde::{Deserialize, Serialize};

use super::LearningSettings;
use crate::detect::ring::Ring;
use crate::detect::samples::{Sample, Samples, Shape};
use crate::math::Random;

/// Records that an operator accepts fill at least one part in this many of the window.
const ACCEPTED_PARTS: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Admission {
    /// Admitted since the last hand-off.
    pub fresh: Samples,
    held: Samples,
    /// One for each held sample.
    tickets: Ring<Ticket>,
    /// The number of the record at which an incident began, and how many were admitted since.
    #[serde(default)]
    mark: (u64, usize),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Ticket {
    arrived: u64,
    /// Whether it was drawn for the window. If not, it is only kept for an operator to accept.
    sampled: bool,
}

impl Admission {
    pub(crate) fn new(shape: Shape) -> Self {
        let (fresh, held) = (Samples::new(shape), Samples::new(shape));
        Self { fresh, held, tickets: Ring::default(), mark: (0, 0) }
    }

    /// Considers the record with the number `offered`, which has been scored.
    #[inline]
    pub(crate) fn offer(
        &mut self,
        sample: &Sample<'_>,
        score: Option<f64>,
        offered: u64,
        rules: &LearningSettings,
    ) {
        while !self.held.is_empty()
            && offered.saturating_sub(self.tickets.at(0).arrived) >= rules.hold
        {
            if self.tickets.at(0).sampled {
                self.fresh.slide(&self.held.get(0), rules.window);
                self.mark.1 = self.mark.1.saturating_add(1);
            }
            self.drop_held(1);
        }
        let sampled = is_sampled(offered, rules);
        if rules.hold > 0 && score.is_some_and(|score| score > rules.hold_above) {
            self.held.push(sample);
            self.tickets.push(&[Ticket { arrived: offered, sampled }]);
        } else if sampled {
            self.fresh.slide(sample, rules.window);
            self.mark.1 = self.mark.1.saturating_add(1);
        }
    }

    /// Notes that an incident begins after `offered` records.
    pub(crate) fn mark(&mut self, offered: u64) {
        self.mark = (offered, 0);
    }

    /// Takes back the records since the mark, and returns how many of them the window has by now.
    pub(crate) fn retract(&mut self, offered: u64, rules: &LearningSettings) -> usize {
        self.drop_held(self.held.len());
        let (began, admitted) = std::mem::take(&mut self.mark);
        // Until then only the ordinary ones were admitted.
        let admitted = if offered.saturating_sub(began) >= rules.hold { admitted } else { 0 };
        let waiting = admitted.min(self.fresh.len());
        self.fresh.drop_newest(waiting);
        admitted - waiting
    }

    /// Admits every held record now, and returns their number. A handful would be strays in a full
    /// window, so they are repeated until they are a fair part of it.
    pub(crate) fn accept_held(&mut self, rules: &LearningSettings) -> usize {
        let held = self.held.len();
        for position in (0..held).cycle().take(held.max(rules.window / ACCEPTED_PARTS)) {
            self.fresh.slide(&self.held.get(position), rules.window);
        }
        self.drop_held(held);
        held
    }

    /// Gives the samples other features.
    pub(crate) fn rearrange(&mut self, rearranged: impl Fn(&Samples) -> Samples) {
        (self.fresh, self.held) = (rearranged(&self.fresh), rearranged(&self.held));
    }

    pub(crate) fn bytes(&self) -> usize {
        self.fresh.bytes() + self.held.bytes() + self.tickets.bytes()
    }

    pub(crate) fn is_valid(&self, shape: Shape) -> bool {
        self.fresh.is_valid(shape)
            && self.held.is_valid(shape)
            && self.held.len() == self.tickets.len()
    }

    fn drop_held(&mut self, count: usize) {
        self.held.drop_oldest(count);
        self.tickets.drop_oldest(count);
    }
}

/// True with probability window / min(offered, horizon). The draw is a hash of the record's
/// number, so there is no generator to carry or save.
#[inline]
pub(crate) fn is_sampled(offered: u64, rules: &LearningSettings) -> bool {
    let draw = Random::draw_at(rules.seed, offered);
    (u128::from(draw) * u128::from(offered.min(rules.horizon))) >> 64 < rules.window as u128
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parse::Values;

    #[test]
    fn the_window_spans_the_horizon() {
        let rules = LearningSettings::default();
        let sampled = |from: u64, to: u64| (from..to).filter(|&t| is_sampled(t, &rules)).count();
        assert_eq!(sampled(1, 2049), 2048);
        assert!(sampled(100_000, 100_000 + rules.horizon).abs_diff(rules.window) < 150);
        assert!(
            (1..50_000)
                .all(|offered| is_sampled(offered, &LearningSettings { horizon: 0, ..rules }))
        );
    }

    #[test]
    fn a_strange_record_is_admitted_only_after_the_hold() {
        let rules = LearningSettings { hold: 2, horizon: 0, ..LearningSettings::default() };
        let mut admission = Admission::new(Shape::Dense { features: 1, context: false });
        for (offered, score) in (1..).zip([9.0, 0.0, 0.0, 9.0]) {
            let values = [offered as f64];
            admission.offer(
                &Sample::new(Values::Dense(&values), &[]),
                Some(score),
                offered,
                &rules,
            );
        }
        let order: Vec<_> = admission.fresh.iter().map(|sample| sample.values[0]).collect();
        assert_eq!(order, [2.0, 1.0, 3.0]);
        assert_eq!(admission.accept_held(&rules), 1);
    }
}
