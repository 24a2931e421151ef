//! A key that has not seen a whole day, or a weekend, does not know its range.

use serde::{Deserialize, Serialize};

use super::cycles::SLOT_NANOS;
use crate::detect::tuning::SCORE;
use crate::parse::DAY;

/// The days in a week of each sort: from Monday to Friday, and of the weekend.
const DAYS: [i64; 2] = [5, 2];

/// No more of a gap counts as seen, so a wild time makes no key old.
const LONGEST_STEP: i64 = DAY / 4;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Youth {
    /// The nanoseconds that the key has seen of each sort of day.
    seen: [i64; 2],
    /// The local time of the latest record that had one, and the time since the one before.
    now: Option<i64>,
    step: i64,
}

impl Youth {
    /// Notes the `local` time of a record that had `age` others before it.
    #[inline]
    pub(super) fn turn_to(&mut self, local: Option<i64>, age: u64) {
        let Some(now) = local else { return };
        let before = self.now.replace(now).unwrap_or(now);
        self.step = now.saturating_sub(before).clamp(0, LONGEST_STEP);
        if self.seen == [0; 2] && self.step > 0 {
            // A key from an older release has a past that was not timed. It is taken to be as dense.
            let past = self.step.saturating_mul(age.try_into().unwrap_or(i64::MAX));
            self.seen = if past >= DAY { DAYS.map(|days| past / 7 * days) } else { self.seen };
        }
        let seen = &mut self.seen[sort_of_day(now)];
        *seen = seen.saturating_add(self.step);
    }

    /// Whether the key has yet to see a whole day like the present one.
    #[inline]
    pub(super) fn is_new_day(&self) -> bool {
        // One weekday speaks for the others, but Saturday does not for Sunday.
        let is_new = |sort: usize| self.seen[sort] <= [1, 2][sort] * DAY - self.step;
        self.now.map(sort_of_day).is_some_and(is_new)
    }

    /// The share of the present record in a level that follows what takes a slot or longer, for as
    /// long as such a level is needed.
    #[inline]
    pub(super) fn smooth_rate(&self) -> Option<f64> {
        let is_grown = self.seen.iter().all(|&seen| seen > 2 * DAY);
        let rate = (self.step as f64 / SLOT_NANOS as f64).min(SCORE.level_rate);
        (self.now.is_some() && !is_grown).then_some(rate)
    }
}

/// An index into [`DAYS`].
fn sort_of_day(local: i64) -> usize {
    // The epoch was on a Thursday.
    usize::from((local.div_euclid(DAY) + 3).rem_euclid(7) >= DAYS[0])
}

#[cfg(test)]
mod tests {
    use super::*;

    const MONDAY: i64 = 4 * DAY;
    const HOUR: i64 = DAY / 24;

    /// The days that are new at noon, to a key that has a record each hour from a Monday on.
    fn new_days(first_age: u64) -> Vec<i64> {
        let mut youth = Youth::default();
        let is_new_noon = |hour: &i64| {
            youth.turn_to(Some(MONDAY + hour * HOUR), first_age + *hour as u64);
            youth.is_new_day() && hour % 24 == 12
        };
        (0..14 * 24).filter(is_new_noon).map(|hour| hour / 24).collect()
    }

    #[test]
    fn the_first_day_and_the_first_weekend_are_new() {
        assert_eq!(new_days(0), [0, 5, 6]);
    }

    #[test]
    fn a_key_that_was_old_before_its_time_was_kept_is_not_young() {
        assert_eq!(new_days(1000), [0; 0]);
    }
}
