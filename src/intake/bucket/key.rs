//! One key's open buckets, and which of them is to close next.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::aggregate::{Column, Entry, Sample, searches};
use super::fast_clock::{FAR, FastClock};
use super::summary::Summary;
use crate::intake::eviction::Activity;
use crate::parse::{
    Digest, Redactor, Troubles, redact_buffer, redact_sample, truncate_continuation,
    truncate_sample,
};

/// Empty buckets in a row after which a key is forgotten. A longer gap is not filled at all.
pub(crate) const MOST_EMPTY: i64 = 10_000;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Bucket {
    /// One for each column.
    pub summaries: Vec<Summary>,
    /// The line that is likeliest to explain the bucket, and its kept fields.
    pub line: Vec<u8>,
    pub kept: String,
    /// The bytes that redaction has added to `line`.
    #[serde(default)]
    line_length_change: isize,
    /// That line met an aggregate's condition.
    is_singled_out: bool,
    /// The stream whose last record it is, and which may have more lines of it.
    #[serde(default)]
    continued_by: Option<u64>,
    /// The highest of the lines' labels.
    pub label: Option<f64>,
    /// `None` while its lines have had nothing but numbers.
    #[serde(default)]
    pub digest: Option<Box<Digest>>,
    #[serde(default)]
    pub(super) size: BucketSize,
}

/// What the memory of a bucket is estimated from. Redaction changes the length of stored text, and
/// it happens at checkpoints, so an estimate from that text would make results depend on their timing.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct BucketSize {
    pub line_count: u32,
    /// An upper bound for the length of each sample.
    pub sample_bytes: usize,
    /// The latest estimate.
    pub total_bytes: usize,
}

impl Bucket {
    pub(crate) fn add(&mut self, columns: &[Column], entry: &Entry<'_>) {
        let (mut is_peak, mut is_singled_out) = (self.summaries.is_empty(), false);
        if self.summaries.len() < columns.len() {
            self.summaries.resize(columns.len(), Summary::Empty);
        }
        for (column, summary) in columns.iter().zip(&mut self.summaries) {
            if let Some(sample) = column.sample(entry) {
                is_peak |= summary.add(column.aggregate.statistic, sample);
                is_singled_out |= !column.aggregate.condition.tests.is_empty();
            }
        }
        self.size.sample_bytes = self.size.sample_bytes.max(entry.line.len());
        self.continued_by.take_if(|stream| *stream == entry.stream);
        if (is_singled_out, is_peak) > (self.is_singled_out, false) {
            (self.is_singled_out, self.continued_by) = (is_singled_out, Some(entry.stream));
            truncate_sample(entry.line).clone_into(&mut self.line);
            self.line_length_change = 0;
            (entry.write_kept)(&mut self.kept);
        }
        self.label = self.label.into_iter().chain(entry.label).reduce(f64::max);
    }

    /// Counts the troubles of a line that is no record.
    pub(crate) fn add_troubles(&mut self, columns: &[Column], troubles: Troubles) {
        for (Column { aggregate, .. }, summary) in columns.iter().zip(&mut self.summaries) {
            if aggregate.trouble.is_some_and(|trouble| troubles.has(trouble)) {
                summary.add(aggregate.statistic, Sample::ONE);
            }
        }
    }

    /// Takes a further line of the last record of `stream`, which the searches `found` are the
    /// first to meet.
    pub(crate) fn continue_record(
        &mut self,
        stream: u64,
        line: &[u8],
        columns: &[Column],
        found: u64,
    ) {
        for (at, column, _) in searches(columns).filter(|(.., bit)| found & bit != 0) {
            if let Some(summary) = self.summaries.get_mut(at) {
                summary.add(column.aggregate.statistic, Sample::ONE);
            }
        }
        self.size.sample_bytes = self.size.sample_bytes.saturating_add(line.len());
        if self.continued_by == Some(stream) {
            if let Some(line) =
                truncate_continuation(line, self.line.len(), self.line_length_change)
            {
                self.line.push(b'\n');
                self.line.extend_from_slice(line);
            }
        } else if found != 0 && !self.is_singled_out {
            (self.is_singled_out, self.continued_by) = (true, Some(stream));
            truncate_sample(line).clone_into(&mut self.line);
            self.line_length_change = 0;
            self.kept.clear();
        }
        self.is_singled_out |= found != 0;
    }

    /// A record's line has no length change, so a line that a checkpoint has redacted is truncated now.
    pub(crate) fn finish_line(&mut self, redactor: &Redactor) {
        if self.line_length_change != 0 {
            self.line =
                redact_sample(&self.line, std::mem::take(&mut self.line_length_change), redactor);
        }
    }

    pub(crate) fn redact_buffered_text(&mut self, redactor: &Redactor) {
        self.line = redact_buffer(&self.line, &mut self.line_length_change, redactor);
        if let Some(digest) = &mut self.digest {
            digest.redact_buffered_text(redactor);
        }
    }

    /// Redacts the text that is normally redacted as it is stored: templates and kept fields.
    pub(crate) fn apply_new_redaction(&mut self, redactor: &Redactor) {
        let kinds = self.digest.iter_mut().flat_map(|digest| digest.kinds.values_mut());
        kinds.for_each(|count| redactor.redact_shared(&mut count.kind.template));
        // Redacting the serialised object could make it invalid JSON.
        if !redactor.find_secrets(self.kept.as_bytes()).is_empty() {
            self.kept.clear();
        }
    }
}

/// One key's buckets, numbered from the Unix epoch.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct KeyBuckets {
    /// All before this one are closed.
    pub next: Option<i64>,
    pub open: BTreeMap<i64, Bucket>,
    pub empty_in_a_row: i64,
    /// Its buckets close this many later, so that a host with a slow clock does not lose every line.
    pub behind: i64,
    /// What `behind` would have had to be for its last line, if that was rejected.
    missed_by: i64,
    /// A gap below this one was a clock being put right, and no silence.
    fill_from: Option<i64>,
    #[serde(default, skip_serializing_if = "FastClock::is_right")]
    pub(super) clock: FastClock,
    /// In numbers of closed buckets.
    #[serde(default)]
    activity: Activity,
}

impl KeyBuckets {
    /// Notes a line for the bucket `number`, when those of punctual keys have closed below
    /// `swept_to`. Returns whether the line is in time.
    pub(crate) fn keep_pace(&mut self, number: i64, swept_to: i64) -> bool {
        let lag = swept_to.saturating_sub(number);
        let behind = if lag > 0 { lag.saturating_add(1) } else { 0 };
        if Some(number) < self.next {
            // One stale line is no slow clock, and must not put off the key's silence.
            self.behind = self.behind.max(behind.min(self.missed_by));
            self.missed_by = behind;
            return false;
        }
        if self.behind - behind >= FAR && self.missed_by == 0 {
            self.fill_from = Some(number);
        } else if behind == 0 {
            self.fill_from = self.fill_from.min(Some(number));
        }
        (self.behind, self.missed_by) = (behind, 0);
        true
    }

    /// Moves the buckets from the `first` to about the `last` to the earliest free ones from `since`
    /// on. Returns where the last has gone.
    pub(super) fn bring_back(&mut self, (first, last): (i64, i64), since: i64) -> i64 {
        let moved =
            Vec::from_iter(self.open.extract_if(first..last.saturating_add(FAR), |_, _| true));
        let mut free = self.next.map_or(since, |next| next.max(since));
        for (number, bucket) in moved {
            self.clock.forget(number);
            while self.open.contains_key(&free) {
                free += 1;
            }
            self.open.insert(free, bucket);
        }
        free
    }

    /// The first bucket that must stay open, if for a punctual key that is `limit`.
    fn limit(&self, limit: i64) -> i64 {
        if limit == i64::MAX { limit } else { limit.saturating_sub(self.behind) }
    }

    /// The number of the bucket to close next, if it is below `limit`.
    pub(crate) fn due(&self, limit: i64, fills_gaps: bool) -> Option<i64> {
        let limit = self.limit(limit);
        let first_open = self.open.keys().next().copied();
        let gap_end = first_open.map_or(limit, |first| first.min(limit));
        let is_short = |next: &i64| {
            gap_end.saturating_sub(*next).saturating_add(self.empty_in_a_row) <= MOST_EMPTY
        };
        let empty = self.next.and(self.next.max(self.fill_from));
        let empty = empty.filter(|next| fills_gaps && is_short(next));
        empty.into_iter().chain(first_open).min().filter(|&due| due < limit)
    }

    /// Whether it has kept up with `limit`, and so has not been left behind by a long gap.
    pub(crate) fn has_reached(&self, limit: i64) -> bool {
        self.next.max(self.fill_from) >= Some(self.limit(limit))
    }

    /// `None` while it has an open bucket.
    pub(super) fn get_activity_if_idle(&self) -> Option<Activity> {
        let last = self.next?.saturating_sub(self.empty_in_a_row).saturating_sub(1);
        self.open.is_empty().then(|| self.activity.or_observed_at(last))
    }

    pub(crate) fn close(&mut self, number: i64) -> Bucket {
        let bucket = self.open.remove(&number);
        self.clock.forget(number);
        if bucket.is_some() {
            self.activity.observe(number.saturating_add(self.behind));
        }
        self.empty_in_a_row =
            if bucket.is_some() { 0 } else { self.empty_in_a_row.saturating_add(1) };
        self.next = Some(number.saturating_add(1));
        bucket.unwrap_or_default()
    }
}
