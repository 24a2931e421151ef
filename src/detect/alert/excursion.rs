//! What becomes of the feature behind an anomaly: whether it comes back, settles or goes on.
//!
//! A score also falls when the model learns what is wrong, so a calm score alone is no all-clear.
//! An excursion goes by the default threshold, so that what is learnt never depends on the
//! operator's.

use serde::{Deserialize, Serialize};

use crate::detect::rhythm::Rhythm;
use crate::detect::tuning::{ALERTS, CALM_RECORDS, SCORE, USUAL_THRESHOLD, calm_below};

/// Where the feature behind an anomaly is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Course {
    /// Away from where it was, and not yet at rest there.
    Unsettled,
    /// At rest somewhere else.
    Settled,
    Back,
    /// Its key has given way to another.
    Replaced,
}

/// What an excursion means for learning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::detect) enum Turn {
    Began,
    /// It was an incident, which must be as strange the next time.
    Recovered,
    /// It was a blip, or one of many, and is learnt like any other records.
    Passed,
    /// It was a lasting change.
    Settled,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::detect) struct Excursions {
    open: Option<Excursion>,
    /// The running count of those that recovered, and the key's age when it was taken.
    recoveries: f64,
    counted_at: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Excursion {
    lead: Lead,
    /// Its outliers, and its calm records in a row.
    outliers: u64,
    calm: u64,
    course: Course,
}

/// The feature that is followed. Distances are from `home`, towards the `side` of 1 or -1.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Lead {
    /// Its position in the key's samples.
    feature: usize,
    side: f64,
    /// Where it would be now, and how far that goes with each record.
    home: f64,
    slope: f64,
    spread: f64,
    /// Its mean distance in so many outliers.
    typical: f64,
    outliers: f64,
    /// The records for which it has been followed.
    length: u64,
    farthest: f64,
    /// The records since it last went clearly farther.
    rested: u64,
}

/// A scored record, as an excursion needs it.
pub(super) struct Step<'a> {
    pub score: f64,
    pub values: &'a [f64],
    pub is_silent: bool,
    pub rhythm: &'a Rhythm,
    pub age: u64,
    /// The records after which a lasting change is normal.
    pub hold: u64,
}

impl Lead {
    /// A `feature` that is `change` above its usual value.
    pub(super) fn new(feature: usize, change: f64, spread: f64, step: &Step<'_>) -> Self {
        let (side, usual) = (change.signum(), step.values[feature] - change);
        let (trend, slope) = step.rhythm.trend(feature).unwrap_or((usual, 0.0));
        let is_ahead = side * (trend - usual) > 0.0;
        let (home, slope) = if is_ahead { (trend, slope) } else { (usual, 0.0) };
        let (typical, outliers, length, farthest, rested) = Default::default();
        Self { feature, side, home, slope, spread, typical, outliers, length, farthest, rested }
    }

    /// Its course; `None` if this record does not tell.
    fn follow(&mut self, step: &Step<'_>) -> Option<Course> {
        self.length = self.length.saturating_add(1);
        self.home += self.slope;
        self.rested = if step.is_silent { 0 } else { self.rested.saturating_add(1) };
        let has_settled = self.rested > step.hold.max(self.length / 4);
        let Some(value) = step.values.get(self.feature).filter(|value| !value.is_nan()) else {
            return has_settled.then_some(Course::Settled);
        };
        let distance = self.side * (value - self.home);
        if step.score > USUAL_THRESHOLD {
            self.outliers += 1.0;
            self.typical += (distance - self.typical) / self.outliers;
        }
        if distance > self.farthest + ALERTS.further * self.farthest + self.spread / 2.0 {
            (self.farthest, self.rested) = (distance, 0);
        }
        let is_in_season = || {
            let reach = step.rhythm.calm_reach(self.feature, self.side);
            reach.is_some_and(|reach| self.side * (value - reach) <= 0.0)
        };
        let is_near = distance <= SCORE.usual_range * self.spread;
        Some(if step.is_silent {
            Course::Unsettled
        } else if distance < self.typical / 2.0
            || self.length < step.hold && (is_near || is_in_season())
        {
            Course::Back
        } else if has_settled || is_near || is_in_season() {
            Course::Settled
        } else {
            Course::Unsettled
        })
    }
}

impl Excursions {
    /// Takes a key's next record. If it is an outlier, `lead` may be asked for the feature behind it.
    #[inline]
    pub(super) fn observe(
        &mut self,
        step: &Step<'_>,
        lead: impl FnOnce() -> Option<Lead>,
    ) -> (Option<Course>, Option<Turn>) {
        let (is_outlier, was_open) = (step.score > USUAL_THRESHOLD, self.open.is_some());
        if let Some(open) = &mut self.open {
            open.course = open.lead.follow(step).unwrap_or(open.course);
        }
        // If one feature is back and the score is not, another is behind it.
        if is_outlier
            && self.open.is_none_or(|open| open.course == Course::Back)
            && let Some(mut lead) = lead()
        {
            let outliers = self.open.map_or(0, |open| open.outliers);
            let course = lead.follow(step).unwrap_or(Course::Back);
            self.open = Some(Excursion { lead, outliers, calm: 0, course });
        }
        let Some(open) = &mut self.open else { return (None, None) };
        let is_calm = step.score <= calm_below(USUAL_THRESHOLD) && open.course != Course::Unsettled;
        open.outliers = open.outliers.saturating_add(is_outlier.into());
        open.calm = if is_calm { open.calm.saturating_add(1) } else { 0 };

        let Excursion { course, calm, outliers, .. } = *open;
        if calm < CALM_RECORDS {
            return (Some(course), (!was_open).then_some(Turn::Began));
        }
        self.open = None;
        let turn = match course {
            Course::Back if outliers < ALERTS.fewest_outliers || self.is_habit(step.age) => {
                Some(Turn::Passed)
            }
            Course::Back => Some(Turn::Recovered),
            _ => Some(Turn::Settled),
        };
        (Some(course), turn)
    }

    /// Counts a recovery, and says whether they come so often that they are the key's habit.
    fn is_habit(&mut self, age: u64) -> bool {
        let since = age.saturating_sub(std::mem::replace(&mut self.counted_at, age));
        self.recoveries = 1.0 + self.recoveries * (-(since as f64) / ALERTS.habit_span).exp();
        self.recoveries > ALERTS.habit_recoveries
    }

    pub(in crate::detect) fn is_unsettled(&self) -> bool {
        self.open.is_some_and(|open| open.course == Course::Unsettled)
    }

    /// The feature that is followed, and how far from home it has been.
    pub(super) fn change(&self) -> Option<(usize, f64)> {
        self.open.map(|Excursion { lead, .. }| (lead.feature, lead.side * lead.farthest))
    }

    /// Stops following any feature.
    pub(in crate::detect) fn close(&mut self) {
        self.open = None;
    }

    /// Goes on with other features: number `i` was `old_places[i]`, or is new.
    pub(in crate::detect) fn rearrange(&mut self, old_places: &[Option<usize>]) {
        self.open = self.open.and_then(|open| {
            let feature = old_places.iter().position(|&old| old == Some(open.lead.feature))?;
            Some(Excursion { lead: Lead { feature, ..open.lead }, ..open })
        });
    }

    pub(in crate::detect) fn is_valid(&self, features: usize) -> bool {
        self.open.is_none_or(|open| open.lead.feature < features)
    }
}
