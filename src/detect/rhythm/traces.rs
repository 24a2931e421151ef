//! What is kept of each feature. Every record changes it all, so features go four to a vector.

use serde::{Deserialize, Serialize};

use super::forecast::Forecasts;
use super::trend::Trends;
use crate::detect::tuning::SCORE;
use crate::math::Four;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Traces {
    /// Zero before the first record.
    features: usize,
    pub groups: Vec<Group>,
}

/// The traces of four features, each in a lane.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Group {
    pub forecasts: Forecasts,
    pub trends: Trends,
    /// A level that follows smooth moves, and stays behind at an abrupt one.
    pub gradual: Four,
    /// The last record's departure, in deviations.
    pub departed: Four,
}

impl Default for Group {
    fn default() -> Self {
        let (forecasts, trends, departed) = Default::default();
        Self { forecasts, trends, gradual: Four::UNKNOWN, departed }
    }
}

impl Group {
    pub(super) fn is_smooth(&self, lane: usize, value: f64, noise: f64) -> bool {
        self.gradual.known(lane).is_none_or(|level| (value - level).abs() <= SCORE.abrupt * noise)
    }

    fn numbers(&mut self) -> impl Iterator<Item = &mut Four> {
        let Self { forecasts, trends, gradual, departed } = self;
        forecasts.numbers().chain(trends.numbers()).chain([gradual, departed])
    }
}

impl Traces {
    pub(super) fn new(features: usize) -> Self {
        Self { features, groups: vec![Group::default(); features.div_ceil(4)] }
    }

    pub(super) fn len(&self) -> usize {
        self.features
    }

    /// A feature's group, and its lane there.
    #[inline]
    pub(super) fn get(&self, feature: usize) -> Option<(&Group, usize)> {
        (feature < self.features).then(|| (&self.groups[feature / 4], feature % 4))
    }

    /// Those of other features: number `i` was `old_places[i]`, or is new.
    pub(super) fn rearranged(&self, old_places: &[Option<usize>]) -> Self {
        let mut traces = Self::new(old_places.len());
        for (feature, &place) in old_places.iter().enumerate() {
            let Some((&(mut old), lane)) = place.and_then(|it| self.get(it)) else { continue };
            for (new, old) in traces.groups[feature / 4].numbers().zip(old.numbers()) {
                new.0[feature % 4] = old[lane];
            }
        }
        traces
    }

    pub(super) fn bytes_for(features: usize) -> usize {
        features.div_ceil(4) * size_of::<Group>()
    }

    pub(super) fn is_valid(&self, features: usize) -> bool {
        [0, features].contains(&self.features) && self.groups.len() == self.features.div_ceil(4)
    }
}
