//! What keys cost, so that `--max-memory` can bound the process.
//!
//! Costs are reckoned from counts and never asked of the allocator, so that a replay keeps the
//! same keys. The operations benchmark holds them against real peaks.

use super::learn::Load;
use super::rhythm::Rhythm;
use super::samples::Shape;
use super::{KeyLimits, Settings};
use crate::intake::MemoryLimits;
use crate::svm::usual_cache_bytes;

/// The bytes that are no key's: the program, batches in flight, and a checkpoint on its way out.
const RESERVED: f64 = (24 << 20) as f64;
/// The whole kernel caches that there is room for. More threads than this share that room.
const CACHES: usize = 2;
/// A kernel cache may take one part in this many of the limit.
const CACHE_PARTS: u64 = 16;
/// The bytes that a kernel cache may take however low the limit is.
const LEAST_CACHE: u64 = 1 << 20;
/// The live page's history takes about one part in this many.
const HISTORY_PARTS: u64 = 32;
/// The share of the other bytes that keys may count on. The rest is the allocator's slack, and the
/// models and rhythms that only a checkpoint still holds.
const USABLE: f64 = 0.64;
/// Retraining and saving need room for this many more of the largest key.
const WORKING_COPIES: f64 = 3.0;
/// A limit too low for the process itself still gives the keys up to this many bytes.
const LEAST_BUDGET: f64 = (1 << 20) as f64;

/// The open buckets may take `--max-memory` divided by this, or the minimum if that is more. They
/// are included in [`LOG`] and [`RESERVED`].
const BUCKET_DIVISOR: u64 = 10;
const MIN_BUCKET_BYTES: u64 = 4 << 20;
/// The last values of `--counters` may take `--max-memory` divided by this.
const COUNTER_DIVISOR: u64 = 64;
const COUNTER_KEY_BYTES: u64 = 512;
/// If there are more trainers than [`WORKING_COPIES`], they share `--max-memory` divided by this.
const THREAD_DIVISOR: u64 = 32;
/// A thread's stack and allocator arena.
const THREAD_BYTES: usize = 1 << 20;

/// The bytes of a key that has no rows.
const EMPTY_KEY: f64 = 4608.0;
/// The bytes that a key needs for what its log says: two open digests, and the history of a hundred
/// kinds of message and of a few text fields.
const LOG: f64 = (96 << 10) as f64;
/// The bytes of a row's α and gradient.
const SOLVER_ROW: f64 = 16.0;
/// The bytes of a support vector's coefficient and length.
const SUPPORT_VECTOR: f64 = 16.0;
/// The bytes of a sparse row, of each of its entries, and of each index in use, over the window and
/// the models.
const SPARSE_ROW: f64 = 40.0;
const SPARSE_ENTRY: f64 = 14.0;
const SPARSE_INDEX: f64 = 150.0;
/// A new sparse key is expected to be this much larger than is typical, so that few are dropped.
const ROOM_TO_GROW: f64 = 1.15;

impl KeyLimits {
    pub(crate) fn history_bytes(&self) -> u64 {
        if self.keeps_history { self.max_memory / HISTORY_PARTS } else { 0 }
    }
}

impl Settings {
    /// The intake admits as many keys as the engine could if each had one feature, so that it
    /// rejects none that the engine has memory for.
    pub(crate) fn compute_intake_limits(&self) -> MemoryLimits {
        let shape = Shape::Dense { features: 1, context: self.has_context() };
        let key_bytes = of_full_key(shape, Load::default(), self);
        let KeyLimits { max_memory, max_keys, .. } = self.keys;
        let max_metric_keys = count_fitting_keys(key_bytes, self);
        let counter_keys = (max_memory / COUNTER_DIVISOR / COUNTER_KEY_BYTES) as usize;
        MemoryLimits {
            max_metric_keys,
            max_log_keys: count_fitting_keys(key_bytes + LOG, self),
            max_counter_keys: counter_keys.max(max_metric_keys.min(max_keys)),
            max_bucket_bytes: (max_memory / BUCKET_DIVISOR).max(MIN_BUCKET_BYTES) as usize,
        }
    }
}

/// How many keys of `key_bytes` each fit the limit; at least one.
pub(super) fn count_fitting_keys(key_bytes: f64, settings: &Settings) -> usize {
    ((budget(key_bytes, settings) / key_bytes) as usize).max(1)
}

/// How many of the `--threads` may start, if each retrains a key that takes `key_bytes` at rest.
pub(super) fn count_fitting_threads(key_bytes: usize, settings: &Settings) -> usize {
    let thread_bytes = THREAD_BYTES + WORKING_COPIES as usize * key_bytes;
    let thread_count = (settings.keys.max_memory / THREAD_DIVISOR) as usize / thread_bytes;
    settings.threads.min(thread_count.max(WORKING_COPIES as usize))
}

/// The bytes that all keys may take together, if the largest takes `largest`.
pub(super) fn budget(largest: f64, settings: &Settings) -> f64 {
    let limit = settings.keys.max_memory as f64;
    let free =
        limit - RESERVED - all_caches(settings) as f64 - settings.keys.history_bytes() as f64;
    f64::max(USABLE * free - WORKING_COPIES * largest, limit.min(LEAST_BUDGET))
}

fn all_caches(settings: &Settings) -> usize {
    let allowed = (settings.keys.max_memory / CACHE_PARTS).max(LEAST_CACHE) as usize;
    CACHES * allowed.min(usual_cache_bytes(settings.learning.window))
}

/// The most bytes for the kernel cache of one thread that solves, as the scorer's may too.
pub(super) fn cache_limit(keys: usize, settings: &Settings) -> usize {
    all_caches(settings) / (settings.threads.min(keys) + 1).max(CACHES)
}

/// The bytes of a key with a full window. If it is sparse, its rows are like those of `typical`.
pub(super) fn of_full_key(shape: Shape, typical: Load, settings: &Settings) -> f64 {
    let rules = &settings.learning;
    let rows = if settings.loaded.is_some() { 0.0 } else { rules.window as f64 };
    if shape == Shape::Sparse {
        return EMPTY_KEY
            + ROOM_TO_GROW * of_sparse_rows(typical) * rows / typical.rows.max(1) as f64;
    }
    let (features, changes) = shape.widths();
    // As if no window rested. After a restart, what was loaded is freed where no trainer can use it,
    // and that takes up the difference.
    let row = (8 * features + 4 * changes) as f64;
    let waiting = rows.min(rules.retrain_every as f64);
    let models = 1 + rules.lag.map_or(1, |lag| lag.div_ceil(rules.retrain_every.max(1)).max(1));
    let model = settings.model.nu * rows * ((4 * (features + changes)) as f64 + SUPPORT_VECTOR);
    let season = settings.season.as_ref().map_or(0, |season| season.cycle.bytes(features));
    let rhythm = if changes > 0 { Rhythm::most_bytes(features, settings.finds_season) } else { 0 };
    let past = (season + rhythm) as f64;
    EMPTY_KEY + rows * (row + SOLVER_ROW) + waiting * row + models as f64 * model + past
}

/// The bytes that a key needs for a log whose history has grown to so many. That changes with each
/// bucket, so a checkpoint holds a copy.
pub(super) fn of_log(history: usize) -> f64 {
    LOG.max(2.0 * history as f64)
}

/// The bytes that a key needs for a sparse window with this load.
pub(super) fn of_sparse_rows(Load { rows, entries, distinct }: Load) -> f64 {
    SPARSE_ROW * rows as f64 + SPARSE_ENTRY * entries as f64 + SPARSE_INDEX * distinct as f64
}
