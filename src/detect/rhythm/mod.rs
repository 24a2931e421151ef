//! Where a key's past says that each feature should be now. The window cannot say: it has no order.
//!
//! This works both ways. A value that the window hardly has is excused as far as it is explained by
//! the same time in earlier [`cycles`], by a steady [`trend`] or, in a key's [`youth`], by having
//! come smoothly. And a value that the window has often is evidence if it is far from its
//! [`forecast`].

mod cycles;
mod forecast;
mod period;
mod step;
mod traces;
mod trend;
mod youth;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use self::cycles::Cycles;
pub(super) use self::step::{Departure, Lesson, Signs};
use self::traces::{Group, Traces};
use self::youth::Youth;
use super::prepare::{Profile, Usual, local_nanos};
use super::samples::Sample;
use super::tuning::SCORE;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Rhythm {
    youth: Youth,
    cycles: Cycles,
    /// Saved apart from the ungrouped `traces` that some checkpoints have, which are learnt anew.
    #[serde(default, rename = "groups")]
    traces: Traces,
}

impl Rhythm {
    /// Goes on to the time of a key's next record, which has so many `features` and `age` others
    /// before it.
    #[inline]
    pub(super) fn turn_to(
        &mut self,
        nanos: Option<i64>,
        zone: &TimeZone,
        (features, age): (usize, u64),
        finds_season: bool,
    ) {
        if self.traces.len() != features {
            self.traces = Traces::new(features);
        }
        let local = nanos.map(|nanos| local_nanos(nanos, zone));
        self.youth.turn_to(local, age);
        if finds_season {
            self.cycles.turn_to(local, features);
        } else if self.cycles.has_begun() {
            self.cycles = Cycles::default();
        }
    }

    /// The `sample` less what is explained; `None` if nothing is.
    pub(super) fn excuse<'a>(
        &self,
        sample: &Sample<'_>,
        profile: &Profile,
        (values, changes): &'a mut (Vec<f64>, Vec<f32>),
    ) -> Option<Sample<'a>> {
        sample.values[..].clone_into(values);
        sample.changes[..].clone_into(changes);
        let mut any = false;
        for (feature, (value, change)) in values.iter_mut().zip(&mut *changes).enumerate() {
            let Usual { centre, spread } = profile.features[feature];
            let (side, distance) = ((*value - centre).signum(), (*value - centre).abs());
            let (size, noise) = (f64::from(change.abs()), profile.noise(feature));
            if size > SCORE.usual_range * noise && self.is_routine_leap(feature, size, noise) {
                (*change, any) = (f32::NAN, true);
            }
            let edge = SCORE.usual_range * spread;
            if distance > edge {
                let explained = self.explained(feature, side, profile).min(distance);
                *value -= side * (explained - edge).max(0.0);
                any |= explained > edge;
            }
        }
        any.then(|| Sample::new(crate::parse::Values::Dense(values), changes))
    }

    /// How far a feature may be from the centre of the window now, on the `side` of 1 or -1.
    fn explained(&self, feature: usize, side: f64, profile: &Profile) -> f64 {
        let Usual { centre, spread } = profile.features[feature];
        let Some((group, lane)) = self.traces.get(feature) else { return 0.0 };
        let beyond = |value: Option<f64>| value.map_or(0.0, |value| side * (value - centre));
        let routine = self.cycles.routine_reach(feature, side).filter(|_| self.has_season(feature));
        // Noise alone reaches a few deviations in any slot. What goes far beyond is a job, whose
        // size varies from night to night.
        let noise = SCORE.usual_range * group.forecasts.deviation(lane, spread).min(spread);
        let (routine, edge) = (beyond(routine) - noise, SCORE.usual_range * spread);
        let by_season = edge + SCORE.season_farthest_excuse * (routine - edge);
        let by_youth = group.gradual.known(lane).filter(|_| self.youth.is_new_day());
        beyond(group.trends.now(lane)).max(by_season).max(beyond(by_youth))
    }

    /// Whether this time of the cycle has such a `change` as a rule, as when a job starts or ends.
    fn is_routine_leap(&self, feature: usize, change: f64, noise: f64) -> bool {
        self.has_season(feature)
            && self.cycles.routine_leap(feature).is_some_and(|leap| {
                let edge = SCORE.abrupt * noise;
                leap > edge && change - edge <= SCORE.season_farthest_excuse * (leap - edge)
            })
    }

    /// A period that was only guessed is used for no feature whose forecasts it hardly improves.
    fn has_season(&self, feature: usize) -> bool {
        self.cycles.is_timed()
            || self.traces.get(feature).is_some_and(|(it, lane)| it.forecasts.is_seasonal(lane))
    }

    /// What is usual for a feature at the time of its latest `value`, given what is in the `window`.
    pub(super) fn usual_now(&self, feature: usize, value: Option<f64>, window: Usual) -> Usual {
        let Some((Group { forecasts, trends, .. }, lane)) = self.traces.get(feature) else {
            return window;
        };
        let value = value.unwrap_or(f64::NAN);
        let seasonal = self
            .cycles
            .usual(feature)
            .and_then(|it| forecasts.in_season(lane, value, it, window.spread));
        seasonal.unwrap_or(Usual { centre: trends.now(lane).unwrap_or(window.centre), ..window })
    }

    /// Where a feature's trend has it now, and how far it goes with each record.
    pub(super) fn trend(&self, feature: usize) -> Option<(f64, f64)> {
        let (Group { trends, .. }, lane) = self.traces.get(feature)?;
        Some((trends.now(lane)?, trends.slope(lane)))
    }

    /// The farthest on a `side` that a feature has been at this time of a cycle without trouble.
    pub(super) fn calm_reach(&self, feature: usize, side: f64) -> Option<f64> {
        self.cycles.calm_reach(feature, side)
    }

    /// Takes the present level of each feature as normal.
    pub(super) fn settle(&mut self) {
        self.traces.groups.iter_mut().for_each(|group| group.forecasts.settle());
    }

    /// The values will be of another sort, as when a season starts to be taken out of them.
    pub(super) fn start_over(&mut self) {
        self.traces = Traces::default();
    }

    /// Goes on with other features: number `i` was `old_places[i]`, or is new.
    pub(super) fn rearrange(&mut self, old_places: &[Option<usize>]) {
        self.traces = self.traces.rearranged(old_places);
        self.cycles.rearrange(old_places);
    }

    pub(super) fn bytes(&self) -> usize {
        Traces::bytes_for(self.traces.len()) + self.cycles.bytes()
    }

    /// The memory that it takes in the end.
    pub(super) fn most_bytes(features: usize, finds_season: bool) -> usize {
        Traces::bytes_for(features) + if finds_season { Cycles::most_bytes(features) } else { 0 }
    }

    pub(super) fn is_valid(&self, features: usize) -> bool {
        self.traces.is_valid(features) && self.cycles.is_valid(features)
    }
}
