//! Whether Prometheus was watching at a step. While it is down all its series stop, and after that
//! each rate needs two new samples. Neither says anything of the keys.

use serde::{Deserialize, Serialize};

use super::steps::Steps;

/// After an outage: two scrapes at the default interval and some more, in milliseconds, but no
/// more than so many steps.
pub(super) const RECOVERY: i64 = 150_000;
const MOST_RECOVERY_STEPS: i64 = 10;
/// Series that continue for this long after the last scrape are not scraped ones.
const MAX_QUERY_WINDOW_MS: i64 = 3_600_000;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Scrapes {
    /// The last step that had any; `None` for a server that is only written to.
    last: Option<i64>,
    /// The most steps from one with scrapes to the next, of late.
    usual_gap: f64,
    /// The first step by which the series of every live key are back.
    recovered: i64,
}

impl Scrapes {
    /// Notes the next step, and returns whether a key that has no series in it is silent.
    pub(super) fn note(&mut self, step: i64, has_scrapes: bool, steps: Steps) -> bool {
        if !has_scrapes {
            return self.last.is_none();
        }
        let gap = self.last.replace(step).map_or(1, |last| step.saturating_sub(last)) as f64;
        let longest = 2.0 * self.usual_gap.max(1.0);
        if gap > longest {
            self.recovered = step + (RECOVERY / steps.millis() + 1).min(MOST_RECOVERY_STEPS);
        }
        self.usual_gap = gap.min(longest).max(0.9 * self.usual_gap);
        step >= self.recovered
    }

    pub(super) fn has_seen_scrapes(&self) -> bool {
        self.last.is_some()
    }

    /// Whether the last scrape is too old to account for any series at `step`.
    pub(super) fn is_obsolete(&self, step: i64, steps: Steps) -> bool {
        self.last.is_some_and(|last| steps.time(step - last) > MAX_QUERY_WINDOW_MS)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// The steps of 15 s, from 400 to 600, at which a key can be silent.
    fn watched(has_scrapes: impl Fn(i64) -> bool) -> Vec<i64> {
        let (mut scrapes, steps) = (Scrapes::default(), Steps::every(Duration::from_secs(15)));
        (0..600)
            .filter(|&step| scrapes.note(step, has_scrapes(step), steps) && step >= 400)
            .collect()
    }

    #[test]
    fn only_an_unusual_gap_is_an_outage() {
        assert_eq!(watched(|_| false).len(), 200);
        assert_eq!(watched(|step| step % 20 < 2).len(), 20);
        assert_eq!(watched(|step| !(400..500).contains(&step)), Vec::from_iter(510..600));
    }
}
