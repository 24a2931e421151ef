//! Alerts of several keys that are one incident, since they fire together and for a like reason.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::detect::tuning::ALERTS;

/// The incidents that may still be joined, at most.
const MOST_REMEMBERED: usize = 256;

/// The latest incidents, oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Incidents(VecDeque<Incident>);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Incident {
    number: u64,
    /// The places of its first firing and of its latest.
    first: i64,
    latest: i64,
    /// That of its first firing, so that no chain of alerts leads to another subject.
    likeness: Likeness,
}

/// Hashes of an alert's weightiest reasons, each with its direction. The default is like any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Likeness([Option<u32>; 3]);

/// One key's alert, as it fires.
#[derive(Clone, Copy)]
pub(crate) struct Firing {
    pub seq: u64,
    /// Its Unix nanoseconds if `is_timed`, or else its `seq`; and how far its key's last record was.
    pub place: i64,
    pub step: u64,
    pub is_timed: bool,
    pub likeness: Likeness,
    /// The incident of its key's last alert.
    pub previous: Option<u64>,
}

impl Likeness {
    /// Each reason is a feature, how far it is above its usual value, and its share. Heaviest first.
    pub(crate) fn of<S: AsRef<str>>(reasons: impl Iterator<Item = (S, f64, f64)>) -> Self {
        let weighty = reasons
            .enumerate()
            .filter(|&(at, (.., share))| at == 0 || share >= ALERTS.weighty_share);
        let mut hashes = weighty.map(|(_, (feature, change, _))| {
            crc32fast::hash(feature.as_ref().as_bytes()) ^ u32::from(change > 0.0)
        });
        Self([(); 3].map(|()| hashes.next()))
    }

    fn is_like(self, other: Self) -> bool {
        [self, other].contains(&Self::default())
            || self.0.iter().any(|reason| reason.is_some() && other.0.contains(reason))
    }
}

impl Incidents {
    /// The number of the incident that a firing is part of: its own `seq`, if that is new.
    pub(crate) fn join(&mut self, firing: &Firing) -> u64 {
        let Firing { seq, place, step, is_timed, likeness, previous } = *firing;
        let steps = step.saturating_mul(ALERTS.incident_steps);
        let gap = if is_timed {
            steps.clamp(ALERTS.calm_time, ALERTS.longest_incident_gap)
        } else {
            steps
        };
        let known = self.0.iter_mut().rev().find(|incident| {
            Some(incident.number) > previous
                && place.abs_diff(incident.latest) <= gap
                && place.abs_diff(incident.first) <= gap.saturating_mul(ALERTS.incident_gaps)
                && incident.likeness.is_like(likeness)
        });
        if let Some(incident) = known {
            incident.latest = place;
            return incident.number;
        }
        self.0.drain(..self.0.len().saturating_sub(MOST_REMEMBERED - 1));
        self.0.push_back(Incident { number: seq, first: place, latest: place, likeness });
        seq
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parse::SECOND;

    /// The incidents of keys that each fire once, at a minute and for a change in a feature.
    fn numbers(firings: &[(i64, &str, f64)]) -> Vec<u64> {
        let mut incidents = Incidents::default();
        let join = |(seq, &(minute, feature, change)): (u64, &(i64, &str, f64))| {
            let likeness = Likeness::of([(feature, change, 1.0)].into_iter());
            let (place, step) = (minute * 60 * SECOND, 60 * SECOND as u64);
            incidents.join(&Firing { seq, place, step, is_timed: true, likeness, previous: None })
        };
        (1..).zip(firings).map(join).collect()
    }

    #[test]
    fn only_what_is_close_and_alike_is_one_incident() {
        let firings = [(0, "took", 1.0), (1, "cpu", 1.0), (2, "took", -1.0), (8, "took", 1.0)];
        assert_eq!(numbers(&firings), [1, 2, 3, 1]);
        assert_eq!(numbers(&[(0, "took", 1.0), (30, "took", 1.0)]), [1, 2]);
    }

    #[test]
    fn a_chain_of_alerts_is_not_one_incident_for_ever() {
        let chain: Vec<_> = (0..9).map(|at| (9 * at, "took", 1.0)).collect();
        assert_eq!(numbers(&chain), [1, 1, 1, 1, 1, 1, 1, 8, 8]);
    }
}
