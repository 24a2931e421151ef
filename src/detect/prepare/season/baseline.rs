//! One key's season: it learns the present slot, and takes out what the earlier ones expect.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Cycle;
use super::expectation::{Ballots, Expectation, Past, middle_mean};
use super::visits::{UNVISITED, Visit, Visits};
use crate::detect::prepare::{Profile, Usual};
use crate::detect::samples::rearrange;
use crate::detect::tuning::SCORE;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub(crate) struct SeasonalBaseline {
    past: Visits,
    /// The slot of the latest record.
    slot: Option<i64>,
    /// Each feature's values in that slot, which join the past when it ends; empty before the first.
    present: Vec<Visit>,
    /// What each feature does in that slot; empty until a whole cycle has passed.
    expectations: Vec<Expectation>,
    /// The latest slots, with each feature's mean less its expected offset, or NaN.
    lately: Vec<(i64, Vec<f64>)>,
}

impl SeasonalBaseline {
    pub(crate) fn is_in_use(&self) -> bool {
        !self.expectations.is_empty()
    }

    /// Makes `slot` the present one.
    #[inline]
    pub(crate) fn turn_to(&mut self, slot: i64, cycle: Cycle, features: usize) {
        if self.slot != Some(slot) {
            self.end_slot(cycle);
            self.begin_slot(slot, cycle, features);
        }
    }

    fn end_slot(&mut self, cycle: Cycle) {
        let Some(slot) = self.slot.filter(|_| !self.present.is_empty()) else { return };
        self.past.put(slot, &self.present, cycle.most_visits());
        let level = |(visit, expected): (&Visit, &Expectation)| {
            if visit.count > 0.0 { visit.mean - expected.offset } else { f64::NAN }
        };
        let levels = self.present.iter().zip(&self.expectations).map(level).collect();
        self.lately.retain(|&(other, _)| other != slot);
        // Twice what is looked back on, so that a few wild times push out none of that.
        self.lately.drain(..self.lately.len().saturating_sub(2 * SCORE.season_reach as usize));
        self.lately.push((slot, levels));
        self.present.clear();
    }

    fn begin_slot(&mut self, slot: i64, cycle: Cycle, features: usize) {
        self.slot = Some(slot);
        for place in self.past.places(slot..slot + 1) {
            let earlier = |feature| self.past.get(place, feature).unwrap_or(UNVISITED);
            self.present.extend((0..features).map(earlier));
        }
        let starts = (1..=cycle.remembered()).map(|back| slot - back * cycle.slots());
        let past: Vec<_> =
            starts.filter_map(|then| Past::at(then, cycle, &mut self.past)).collect();
        if !self.is_in_use() && past.is_empty() {
            return;
        }
        let lately =
            self.lately.iter().filter(|it| (slot - SCORE.season_reach..slot).contains(&it.0));
        let mut ballots = Ballots::default();
        self.expectations.clear();
        self.expectations.extend((0..features).map(|feature| {
            let levels = lately.clone().filter_map(|(_, levels)| levels.get(feature).copied());
            let level = middle_mean(levels.filter(|level| !level.is_nan()), self.lately.len());
            Expectation::vote((feature, level), &past, &self.past, &mut ballots)
        }));
    }

    /// Notes a record of the present slot.
    #[inline]
    pub(crate) fn learn(&mut self, values: &[f64]) {
        if self.slot.is_some() {
            self.present.resize(values.len(), UNVISITED);
            self.present.iter_mut().zip(values).for_each(|(visit, &value)| visit.add(value));
        }
    }

    /// Appends `values` as they would be at an ordinary time.
    #[inline]
    pub(crate) fn adjust(&self, values: &[f64], usual: Option<&Profile>, out: &mut Vec<f64>) {
        out.extend(values.iter().enumerate().map(|(feature, &value)| {
            let Some(expectation) = self.expectations.get(feature) else { return value };
            let value = value - expectation.offset;
            let Some(usual) = usual else { return value };
            value - expectation.excused(value - expectation.level, usual.noise(feature))
        }));
    }

    /// What is usual for a feature in the present slot, given what is `usual` once adjusted.
    pub(crate) fn usual_now(&self, feature: usize, usual: Usual) -> Usual {
        self.expectations.get(feature).map_or(usual, |expected| Usual {
            centre: usual.centre + expected.offset,
            spread: usual.spread.max(expected.below.min(expected.above) / SCORE.usual_range),
        })
    }

    /// This past under other names: feature `i` was `old_places[i]`, or is new.
    pub(crate) fn rearranged(&self, old_places: &[Option<usize>]) -> Self {
        fn unless_empty<T: Copy>(items: &[T], old_places: &[Option<usize>], absent: T) -> Vec<T> {
            if items.is_empty() { Vec::new() } else { rearrange(items, old_places, absent) }
        }
        let lately = self.lately.iter();
        Self {
            past: self.past.rearranged(old_places),
            slot: self.slot,
            present: unless_empty(&self.present, old_places, UNVISITED),
            expectations: unless_empty(&self.expectations, old_places, Expectation::default()),
            lately: lately.map(|it| (it.0, unless_empty(&it.1, old_places, f64::NAN))).collect(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.past.bytes()
    }

    pub(crate) fn is_valid(&self, features: usize) -> bool {
        let lately = self.lately.iter().map(|(_, levels)| levels.len());
        let mut widths = lately.chain([self.present.len(), self.expectations.len()]);
        self.past.is_valid(features) && widths.all(|width| width == 0 || width == features)
    }
}

/// A baseline as it is saved now, or as format 1 had it: with all its slots in `visits`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Stored {
    past: Visits,
    slot: Option<i64>,
    present: Vec<Visit>,
    expectations: Vec<Expectation>,
    lately: Vec<(i64, Vec<f64>)>,
    visits: BTreeMap<i64, Vec<OldVisit>>,
}

#[derive(Deserialize)]
struct OldVisit {
    #[serde(flatten)]
    visit: Visit,
    /// NaN if it had not been measured.
    level: f64,
    /// The offset that was expected; NaN in the first cycle.
    expected: f64,
}

impl From<Stored> for SeasonalBaseline {
    fn from(Stored { past, slot, present, expectations, lately, visits }: Stored) -> Self {
        let mut baseline = Self { past, slot, present, expectations, lately };
        let (now, width) = (slot.unwrap_or(0), visits.values().next().map(Vec::len));
        for (&number, old) in visits.iter().filter(|(_, old)| Some(old.len()) == width) {
            let own: Vec<_> = old.iter().map(|it| it.visit).collect();
            baseline.past.put(number, &own, visits.len());
            let is_levelled = old.iter().all(|it| it.visit.count == 0.0 || !it.level.is_nan());
            for place in baseline.past.places(number..number.saturating_add(1)) {
                if is_levelled {
                    baseline.past.set_levels(place, |_, feature| old[feature].level);
                }
            }
            if Some(number) == slot {
                baseline.present = own;
            } else if number.abs_diff(now) <= SCORE.season_reach as u64 {
                let level = |it: &OldVisit| {
                    if it.visit.count > 0.0 { it.visit.mean - it.expected } else { f64::NAN }
                };
                baseline.lately.push((number, old.iter().map(level).collect()));
            }
        }
        baseline
    }
}
