//! What one feature usually does in one slot, by a vote of the earlier cycles.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Cycle;
use super::visits::{Visit, Visits};
use crate::detect::tuning::SCORE;
use crate::math::select::{of_rank, rank_of};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Expectation {
    /// The feature's level of late.
    pub level: f64,
    /// The way from that level to its usual value in this slot.
    pub offset: f64,
    /// How far it strays below and above its usual value in this slot.
    pub below: f64,
    pub above: f64,
    /// How far it strays from its usual value in an ordinary slot.
    ordinary: f64,
}

/// The slots of an earlier cycle that speak for the present one, by their places.
pub(super) struct Past {
    nearest: usize,
    around: Range<usize>,
    /// A whole cycle from the nearest on.
    cycle: Range<usize>,
}

/// Scratch space for a vote.
#[derive(Default)]
pub(super) struct Ballots {
    means: Vec<f64>,
    depths: Vec<f64>,
    heights: Vec<f64>,
}

impl Past {
    /// Those around the slot `then`, if any had records.
    pub(super) fn at(then: i64, cycle: Cycle, visits: &mut Visits) -> Option<Self> {
        let visited = |numbers| visits.places(numbers).map(|place| visits.number(place));
        let before = visited(then - SCORE.season_reach..then + 1).next_back();
        let after = visited(then..then + SCORE.season_reach).next();
        // At the very start, only the next slot may stand in.
        let before = before.or(after.filter(|&after| after == then + 1))?;
        let after = after.unwrap_or(before);
        let nearest = if after - then < then - before { after } else { before };
        // The slots on both sides widen the range, since jobs start early and end late.
        let around = visits.places(before.min(then - 1)..after.max(then + 1) + 1);
        let cycle = visits.places(nearest..nearest + cycle.slots());
        // Expectations are measured from the level, so that a lasting shift is left to the model
        // and is not learnt twice.
        if !visits.is_levelled(cycle.start) {
            visits.set_levels(cycle.start, |visits, feature| {
                let means = visits.between(cycle.clone(), feature).map(|visit| visit.mean);
                middle_mean(means, cycle.len()).unwrap_or(f64::NAN)
            });
        }
        Some(Self { nearest: cycle.start, around, cycle })
    }
}

impl Expectation {
    /// Lets the `past` slots, one from each cycle and the latest first, vote. One odd cycle is
    /// outvoted, so an incident neither excuses its repeat nor is missed on the day after. `lately`
    /// is the feature's level in the slots just before, if it has one.
    pub(super) fn vote(
        (feature, lately): (usize, Option<f64>),
        past: &[Past],
        visits: &Visits,
        Ballots { means, depths, heights }: &mut Ballots,
    ) -> Self {
        [&mut *means, depths, heights].into_iter().for_each(Vec::clear);
        let mut latest = None;
        for Past { nearest, around, cycle } in past {
            let Some(Visit { mean, .. }) = visits.get(*nearest, feature) else { continue };
            let (level, around) =
                (visits.level(*nearest, feature), visits.between(around.clone(), feature));
            means.push(mean - level);
            depths.push(around.clone().map(|visit| level - visit.low).fold(f64::MIN, f64::max));
            heights.push(around.map(|visit| visit.high - level).fold(f64::MIN, f64::max));
            latest = latest.or(Some((level, cycle)));
        }
        let Some((level, cycle)) = latest else { return Self::default() };
        let reaches = visits.between(cycle.clone(), feature).map(|visit| {
            (visit.high - visit.low) / 2.0 + SCORE.season_slack * (visit.mean - level).abs()
        });
        let offset = cautious_median(means);
        let slack = SCORE.season_slack * offset.abs();
        Self {
            level: lately.unwrap_or(level),
            offset,
            below: slack + reached_twice(depths) + offset,
            above: slack + reached_twice(heights) - offset,
            ordinary: middle_mean(reaches, cycle.len()).unwrap_or(0.0),
        }
    }

    /// The part of `excess` that is owed to this slot's range being wider than an ordinary one's.
    #[inline]
    pub(super) fn excused(&self, excess: f64, noise: f64) -> f64 {
        let reach = if excess < 0.0 { self.below } else { self.above };
        let ordinary = self.ordinary.max(SCORE.usual_range * noise);
        let near = excess.abs().min(SCORE.season_farthest_excuse * reach).copysign(excess);
        if reach > ordinary { near * (1.0 - ordinary / reach) } else { 0.0 }
    }
}

/// The mean of the middle half of at `most` so many values, if there are any.
pub(super) fn middle_mean(values: impl Iterator<Item = f64>, most: usize) -> Option<f64> {
    // Whole numbers in the order of the values, which are much quicker to compare.
    let mut ranks = Vec::with_capacity(most);
    values.for_each(|value| ranks.push(rank_of(value)));
    let quarter = Some(ranks.len()).filter(|&len| len > 0)? / 4;
    let count = ranks.len() - 2 * quarter;
    let (_, &mut first, above) = ranks.select_nth_unstable(quarter);
    if quarter > 0 {
        above.select_nth_unstable(count - 1);
    }
    // Summing from the first value keeps a constant's mean exact.
    let excess = above[..count - 1].iter().map(|&rank| of_rank(rank) - of_rank(first));
    Some(of_rank(first) + excess.sum::<f64>() / count as f64)
}

/// The median; a tied vote goes to whatever is nearest zero.
fn cautious_median(values: &mut [f64]) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    0.0f64.max(values[(values.len() - 1) / 2]).min(values[values.len() / 2])
}

/// The second largest value, or the only one.
fn reached_twice(values: &mut [f64]) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    values[values.len().saturating_sub(2)]
}
