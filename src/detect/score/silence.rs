//! Silence: whether a run of empty buckets has gone on for too long.
//!
//! At a few lines a bucket, an empty one is only two or three deviations from the usual count, and
//! the model, which judges each alone, never minds. What tells is how long the silence lasts beside
//! the gaps that the key usually has.

use serde::{Deserialize, Serialize};

use crate::detect::learn::LearningSettings;
use crate::detect::tuning::SCORE;
use crate::parse::DAY;

/// The gaps that a key remembers. Only ones that keep getting shorter could need more.
const MOST_REMEMBERED: usize = 64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Silence {
    /// The empty buckets up to now.
    current: u64,
    /// The time of the first of them.
    #[serde(default)]
    began: Option<i64>,
    is_accepted: bool,
    /// The records that have had lines. A key from before they were counted has had enough.
    #[serde(default = "enough")]
    heard: u64,
    /// The gaps that could yet be among the longest, as older ones are forgotten. Longest first.
    past: Vec<Gap>,
}

fn enough() -> u64 {
    SCORE.least_heard
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Gap {
    length: u64,
    #[serde(default)]
    began: Option<i64>,
    ended: Moment,
    /// How many later ones were as long.
    surpassed: usize,
}

/// A key's count of records, and its event time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(in crate::detect) struct Moment {
    pub offered: u64,
    pub nanos: i64,
}

impl Silence {
    /// Notes an empty bucket, and gives the least score that it must have.
    pub(super) fn lengthen(&mut self, now: Moment, rules: &LearningSettings) -> Option<f64> {
        if self.current == 0 {
            self.began = Some(now.nanos);
            self.past.retain(|Gap { ended, .. }| {
                now.nanos.saturating_sub(ended.nanos) <= SCORE.gap_lifetime
                    || now.offered.saturating_sub(ended.offered) <= rules.horizon
            });
        }
        self.current = self.current.saturating_add(1);
        let usual = self.usual_gap(now) as f64 + 1.0;
        let excess = self.current as f64 / usual - 1.0;
        // One burst, as from a service that logs only as it starts, promises nothing more.
        let is_expected =
            self.heard >= SCORE.least_heard || self.past.len() >= SCORE.gap_precedents;
        (excess > 0.0 && is_expected && !self.is_accepted).then_some(SCORE.score_per_gap * excess)
    }

    /// A key that has gaps anyway is also allowed the one that it had at this time yesterday.
    fn usual_gap(&self, now: Moment) -> u64 {
        let Some(common) = self.past.get(SCORE.gap_precedents - 1) else { return 0 };
        let yesterday =
            self.began.unwrap_or(now.nanos).saturating_sub(DAY)..=now.nanos.saturating_sub(DAY);
        let overlaps = |gap: &&Gap| {
            gap.began.is_some_and(|began| {
                began <= *yesterday.end() && gap.ended.nanos >= *yesterday.start()
            })
        };
        self.past.iter().find(overlaps).map_or(0, |gap| gap.length).max(common.length)
    }

    /// Notes a record that has lines. The gap before it counts only while `learning`.
    #[inline]
    pub(super) fn end(&mut self, now: Moment, learning: bool) {
        let length = std::mem::take(&mut self.current);
        (self.is_accepted, self.heard) = (false, self.heard.saturating_add(1));
        if length == 0 || !learning {
            return;
        }
        let place = self.past.partition_point(|gap| gap.length > length);
        self.past[place..]
            .iter_mut()
            .for_each(|gap| gap.surpassed = gap.surpassed.saturating_add(1));
        self.past.insert(place, Gap { length, began: self.began, ended: now, surpassed: 0 });
        self.past.retain(|gap| gap.surpassed < SCORE.gap_precedents);
        self.past.truncate(MOST_REMEMBERED);
    }

    /// `None` once it is accepted.
    pub(super) fn length(&self) -> Option<u64> {
        (!self.is_accepted).then_some(self.current)
    }

    /// Takes the present silence as normal.
    pub(super) fn accept(&mut self) {
        self.is_accepted = self.current > 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Moment = Moment { offered: 0, nanos: 0 };

    /// The last score of a gap of `length` buckets, which then ends.
    fn gap(silence: &mut Silence, length: u64, now: Moment) -> Option<f64> {
        let rules = LearningSettings::default();
        let last = (0..length).fold(None, |_, _| silence.lengthen(now, &rules));
        silence.end(now, true);
        last
    }

    fn talkative() -> Silence {
        Silence { heard: enough(), ..Silence::default() }
    }

    #[test]
    fn a_key_is_missed_once_it_has_talked_for_a_while_or_come_back_again_and_again() {
        let is_missed = |records: u64, pause: u64| {
            let mut silence = Silence::default();
            (0..records).for_each(|_| _ = gap(&mut silence, pause, START));
            gap(&mut silence, 5000, START) > Some(7.0)
        };
        assert_eq!([is_missed(3, 0), is_missed(40, 0), is_missed(4, 60)], [false, true, true]);
    }

    #[test]
    fn a_gap_is_usual_from_the_fourth_on_until_it_is_forgotten() {
        let mut silence = talkative();
        let flagged = [(); 4].map(|()| gap(&mut silence, 10, START) > Some(7.0));
        assert_eq!(flagged, [true, true, true, false]);
        assert!(gap(&mut silence, 40, START) > Some(7.0));
        let much_later = Moment { offered: 1 << 20, nanos: 2 * SCORE.gap_lifetime };
        assert!(gap(&mut silence, 10, much_later) > Some(7.0));
    }

    #[test]
    fn a_silence_has_a_score_for_as_long_as_it_lasts_unless_it_is_accepted() {
        assert!(gap(&mut talkative(), 5000, START) > Some(7.0));
        let mut silence = talkative();
        silence.lengthen(START, &LearningSettings::default());
        silence.accept();
        assert_eq!(gap(&mut silence, 10, START), None);
    }
}
