//! The intake's part of `--max-memory`.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MemoryLimits {
    /// The most keys that the engine could hold, without and with the digests of a log.
    pub max_metric_keys: usize,
    pub max_log_keys: usize,
    /// The most keys whose last counter values are stored.
    pub max_counter_keys: usize,
    /// For all open buckets.
    pub max_bucket_bytes: usize,
}

impl MemoryLimits {
    pub(crate) const UNLIMITED: Self = Self {
        max_metric_keys: usize::MAX,
        max_log_keys: usize::MAX,
        max_counter_keys: usize::MAX,
        max_bucket_bytes: usize::MAX,
    };
}
