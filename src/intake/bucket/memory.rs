//! Keeps the open buckets within their part of `--max-memory`.
//!
//! Sizes are estimated from counts, not from the allocator, so that a replay gives the same result.

use serde::{Deserialize, Serialize};

use super::key::Bucket;
use super::summary::Summary;
use crate::parse::limits::SAMPLE_BYTES;
use crate::parse::{DigestDetail, LOOKAHEAD_BYTES};

/// A bucket is estimated again at least once in this many lines.
const MAX_ESTIMATE_INTERVAL: u32 = 256;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct BucketMemory {
    /// The sum of the open buckets' estimates.
    total_bytes: usize,
    /// The lowest total since the last reduction.
    reduced_bytes: usize,
    pub has_digests: bool,
    #[serde(skip)]
    pub has_warned: bool,
}

impl BucketMemory {
    /// Accounts for the line just added to `bucket`. Returns whether a reduction is due.
    #[inline]
    pub(super) fn record_line(&mut self, bucket: &mut Bucket, max_bytes: usize) -> bool {
        let line_count = bucket.size.line_count.wrapping_add(1);
        bucket.size.line_count = line_count;
        // At 1, 2, 3, 4, 6, 8, 12 and so on, which bounds both the error and the cost.
        let is_geometric_step = line_count >> line_count.trailing_zeros().min(31) <= 3;
        if !is_geometric_step && !line_count.is_multiple_of(MAX_ESTIMATE_INTERVAL) {
            return false;
        }
        self.has_digests |= bucket.digest.is_some();
        self.update_estimate(bucket);
        // A reduction visits every bucket, so one that has achieved little is not repeated at once.
        self.total_bytes > max_bytes.max(self.reduced_bytes.saturating_add(max_bytes / 4))
    }

    pub(super) fn release(&mut self, bucket: &Bucket) {
        self.total_bytes = self.total_bytes.saturating_sub(bucket.size.total_bytes);
        self.reduced_bytes = self.reduced_bytes.min(self.total_bytes);
    }

    /// Drops detail from the `buckets` that exceed an equal share of half of `max_bytes`. Returns
    /// whether that has freed enough.
    pub(super) fn shrink_buckets<'a>(
        &mut self,
        buckets: impl Iterator<Item = &'a mut Bucket>,
        bucket_count: usize,
        max_bytes: usize,
    ) -> bool {
        let share = max_bytes / 2 / bucket_count.max(1);
        for bucket in buckets {
            for detail in DigestDetail::LEAST_VALUABLE_FIRST {
                let is_too_large = bucket.size.total_bytes > share;
                let Some(digest) = bucket.digest.as_mut().filter(|_| is_too_large) else { break };
                digest.drop_detail(detail);
                self.update_estimate(bucket);
            }
        }
        self.total_bytes <= max_bytes / 4 * 3
    }

    pub(super) fn finish_reduction(&mut self) {
        self.reduced_bytes = self.total_bytes;
    }

    fn update_estimate(&mut self, bucket: &mut Bucket) {
        let sample_bytes = bucket.size.sample_bytes.min(SAMPLE_BYTES + LOOKAHEAD_BYTES);
        // Its entry in the key's map counts twice, since the nodes of a B-tree are half empty.
        let total_bytes = 2 * size_of::<Bucket>()
            + sample_bytes
            + bucket.summaries.iter().map(Summary::estimate_bytes).sum::<usize>()
            + bucket.digest.as_ref().map_or(0, |digest| digest.estimate_bytes(sample_bytes));
        let old_bytes = std::mem::replace(&mut bucket.size.total_bytes, total_bytes);
        self.total_bytes = self.total_bytes.saturating_sub(old_bytes).saturating_add(total_bytes);
    }
}
