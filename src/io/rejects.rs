//! Reporting rejected lines without flooding the log.

use std::time::{Duration, Instant};

use super::ports::Locator;
use crate::intake::Reject;

/// Rejects that are reported in a row before the limit applies, and again after a calm spell.
const BURST: u32 = 10;
/// After a burst, one more may be reported this often.
const INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct RejectLog {
    pub locator: Option<Locator>,
    count: u64,
    /// Since the last one that was reported.
    unreported: u64,
    /// When the reports so far would have been due, at one for each interval.
    due: Option<Instant>,
}

impl RejectLog {
    pub(crate) fn reject(&mut self, reject: &Reject) {
        let Some(unreported) = self.admit(Instant::now()) else { return };
        let mut reject = reject.clone();
        if let Some(place) = self.locator.as_ref().and_then(|locate| locate(reject.line)) {
            (reject.file, reject.line) = place;
        }
        match unreported {
            0 => log::warn!("rejected {reject}"),
            _ => log::warn!("rejected {reject} (and {unreported} more, not shown)"),
        }
    }

    /// Counts a reject. If it is to be reported, returns how many before it were not.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        self.count += 1;
        let due = self.due.map_or(now, |due| due.max(now));
        if due > now + (BURST - 1) * INTERVAL {
            self.unreported += 1;
            return None;
        }
        self.due = Some(due + INTERVAL);
        Some(std::mem::take(&mut self.unreported))
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    /// Owns up to the rejects that were not shown.
    pub(crate) fn finish(&mut self) {
        if let unreported @ 1.. = std::mem::take(&mut self.unreported) {
            log::warn!("rejected {unreported} more, not shown; {} in all", self.count);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_reported_once_an_interval_with_its_count() {
        let (mut rejects, start) = (RejectLog::default(), Instant::now());
        assert_eq!((0..1000).filter_map(|_| rejects.admit(start)).count(), 10);
        assert_eq!(rejects.admit(start + INTERVAL), Some(990));
        assert_eq!(rejects.admit(start + INTERVAL), None);
        assert_eq!((0..1000).filter_map(|_| rejects.admit(start + 100 * INTERVAL)).count(), 10);
        assert_eq!(rejects.count(), 2002);
    }
}
