//! The open buckets of all keys, and when they close.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use serde::{Deserialize, Serialize};

use super::aggregate::{Aggregate, Column, Entry};
use super::fast_clock::{FAR, Leap, MOST_WAITING};
use super::key::{Bucket, KeyBuckets, MOST_EMPTY};
use super::memory::BucketMemory;
use super::timeline::{Known, PATIENCE, Timeline};
use crate::intake::eviction::{EvictionPolicy, SlotRequest};
use crate::intake::{MemoryLimits, time_format};
use crate::parse::{Fault, SECOND};

const MINUTE: i64 = 60 * SECOND;

/// The minimum number of empty buckets in a row before a key is evicted to admit a new one.
pub(crate) const EMPTY_WHEN_CROWDED: i64 = 60;
/// Lower than the engine's, because a key that loses its slot here keeps its model there.
const MEAN_INTERVAL_FACTOR: u64 = 8;
/// Open buckets, beside two for each key. Past this, the oldest close early.
const MOST_OPEN: usize = 100_000;
/// This many lines in a row, each far too late, mean that time itself has gone back.
const REWIND_AFTER: i64 = 32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BucketOptions {
    /// Nanoseconds, above zero.
    pub width: i64,
    /// Nanoseconds for which a bucket stays open after its end.
    pub wait: i64,
    /// Features beside the default ones.
    pub aggregates: Vec<Aggregate>,
}

/// A bucket that no line can join any more.
pub(crate) struct Closed<'a> {
    pub key: &'a str,
    /// Unix nanoseconds.
    pub start: i64,
    pub bucket: Bucket,
}

/// What closing buckets leads to.
pub(crate) enum Outcome<'a> {
    Closed(Closed<'a>),
    Warning(String),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Buckets {
    pub timeline: Timeline,
    keys: BTreeMap<String, KeyBuckets>,
    open: usize,
    /// What the summaries of each open bucket stand for.
    signatures: Vec<String>,
    /// The limit up to which buckets were last closed.
    swept_to: Option<i64>,
    far_behind_in_a_row: i64,
    has_warned_of_gap: bool,
    /// Whether any key's times have had to be corrected.
    #[serde(default)]
    has_fast_clocks: bool,
    /// The count of lines since which closing has been put off, for streams that may have a backlog.
    #[serde(default)]
    put_off_at: Option<u64>,
    #[serde(default)]
    eviction: EvictionPolicy,
    #[serde(default)]
    memory: BucketMemory,
    /// Lines of new keys that found no room, and have yet to be reported.
    #[serde(skip)]
    pub over_limit: u64,
}

/// The settings that buckets work under, and where they go.
pub(crate) struct Context<'a> {
    pub options: &'a BucketOptions,
    pub max_keys: usize,
    pub memory: MemoryLimits,
    /// Unix nanoseconds by the wall clock, or somewhat before.
    pub today: i64,
    pub out: &'a mut dyn FnMut(Outcome<'_>),
}

impl Context<'_> {
    /// The first bucket that must stay open when time has come to `time`.
    fn limit(&self, time: i64) -> i64 {
        time.saturating_sub(self.options.wait).div_euclid(self.options.width)
    }

    fn give(&mut self, key: &str, number: i64, bucket: Bucket) {
        (self.out)(Outcome::Closed(Closed {
            key,
            start: number.saturating_mul(self.options.width),
            bucket,
        }));
    }

    fn start_of(&self, number: i64) -> String {
        let mut text = String::new();
        time_format::write(number.saturating_mul(self.options.width), &mut text);
        text
    }
}

/// `keys.get_mut(key)`. An empty string has no memory behind it, and on a CPU with AVX-512 glibc is
/// so slow to compare those that it would take a tenth of the time for a log without keys.
#[inline]
fn find<'a>(keys: &'a mut BTreeMap<String, KeyBuckets>, key: &str) -> Option<&'a mut KeyBuckets> {
    match key {
        "" => keys.iter_mut().next().filter(|(name, _)| name.is_empty()).map(|(_, first)| first),
        _ => keys.get_mut(key),
    }
}

impl Buckets {
    pub(crate) fn has_open(&self) -> bool {
        self.open > 0
    }

    pub(crate) fn is_valid(&self) -> bool {
        let is_ordered =
            |of_key: &KeyBuckets| of_key.open.keys().all(|&number| Some(number) >= of_key.next);
        let is_counted = |of_key: &KeyBuckets| of_key.empty_in_a_row >= 0 && of_key.behind >= 0;
        let is_json = |kept: &str| serde_json::from_str::<serde::de::IgnoredAny>(kept).is_ok();
        let mut buckets = self.keys.values().flat_map(|of_key| of_key.open.values());
        buckets.all(|bucket| bucket.kept.is_empty() || is_json(&bucket.kept))
            && self.open == self.keys.values().map(|of_key| of_key.open.len()).sum::<usize>()
            && self.keys.values().all(|of_key| is_ordered(of_key) && is_counted(of_key))
            && (0..REWIND_AFTER).contains(&self.far_behind_in_a_row)
    }

    /// Moves the summaries of the open buckets to where `columns` has them. Those that it lacks
    /// go last, since their fields may be chosen again.
    pub(crate) fn rearrange(&mut self, columns: &[Column]) {
        let mut signatures: Vec<_> =
            columns.iter().map(|column| column.aggregate.signature()).collect();
        let current: BTreeSet<_> = signatures.iter().cloned().collect();
        signatures.extend(
            self.signatures
                .iter()
                .filter(|old| self.has_open() && !current.contains(*old))
                .cloned(),
        );
        let places: BTreeMap<_, _> = self.signatures.iter().zip(0..).collect();
        for bucket in self.keys.values_mut().flat_map(|of_key| of_key.open.values_mut()) {
            let earlier =
                |signature| bucket.summaries.get::<usize>(*places.get(signature)?).cloned();
            bucket.summaries =
                signatures.iter().map(|signature| earlier(signature).unwrap_or_default()).collect();
        }
        self.signatures = signatures;
    }

    /// Adds a line to its bucket, which is then shown to `then`.
    pub(crate) fn add(
        &mut self,
        entry: &Entry<'_>,
        columns: &[Column],
        then: impl FnOnce(&mut Bucket),
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
        let stream = entry.stream;
        // A line without a time belongs with the line before it.
        let time = entry.time.or_else(|| self.timeline.last(stream)).ok_or_else(|| {
            Fault::new("no time to put the line in a bucket by; name its field with --time, or its spelling with --time-format")
        })?;
        let (key, width) = (entry.key, context.options.width);
        let time = if self.has_fast_clocks { self.corrected(entry, time, context) } else { time };
        let number = time.div_euclid(width);
        let admitted = self.admit(stream, key, number, context);
        let has_others = self.keys.len() > 1 && entry.time.is_some();
        let known = has_others.then(|| self.timeline.known(stream, time, context.today)).flatten();
        let far_from =
            known.filter(|known| number.saturating_sub(known.time.div_euclid(width)) >= FAR);
        if let Some(of_key) = find(&mut self.keys, key)
            && of_key.keep_pace(number, self.swept_to.unwrap_or(i64::MIN))
        {
            if far_from.is_some() && !of_key.clock.has_room_for(number) {
                return Err(Fault::new(format!(
                    "the key `{key}` has {MOST_WAITING} buckets waiting that are far ahead of the other keys'; its times are wrong"
                )));
            } else if far_from.is_none() && entry.time.is_some() {
                of_key.clock.keep_up(number);
            }
            let bucket = of_key.open.entry(number).or_insert_with(|| {
                self.open += 1;
                Bucket::default()
            });
            bucket.add(columns, entry);
            then(bucket);
            if self.memory.record_line(bucket, context.memory.max_bucket_bytes) {
                self.reduce_memory(context);
            }
            if self.open > MOST_OPEN.saturating_add(context.max_keys.saturating_mul(2)) {
                self.close_oldest(context);
            }
        }
        // A line over the key limit advances time too, or no slot would be freed once the admitted keys stop.
        let is_over_limit = admitted.is_err() && !self.keys.contains_key(key);
        if admitted.is_err() && !is_over_limit || entry.time.is_none() {
            return admitted;
        }
        if far_from.is_some_and(|known| self.doubts(entry, time, known, context)) {
            return Ok(());
        }
        let line = (time, (self.keys.len() > 1 || is_over_limit).then_some(key));
        let (before, after) = self.timeline.advance(stream, line, context.options.wait);
        if before.map(|time| context.limit(time)) != after.map(|time| context.limit(time)) {
            self.catch_up_soon(context);
        }
        admitted
    }

    /// A line's `time`, less the lead of its key's clock for as long as that has one.
    fn corrected(&mut self, entry: &Entry<'_>, time: i64, context: &mut Context<'_>) -> i64 {
        let known = self.swept_to.map(|number| number.saturating_mul(context.options.width));
        let known =
            self.timeline.known(entry.stream, time, context.today).map(|it| it.time).or(known);
        let Some((of_key, known)) = self.keys.get_mut(entry.key).zip(known) else { return time };
        of_key.clock.corrected(time, known).unwrap_or_else(|| {
            if entry.time.is_some() && of_key.clock.stop_correcting() {
                let key = entry.key;
                (context.out)(Outcome::Warning(format!(
                    "the clock of the key `{key}` agrees with the others' again"
                )));
            }
            time
        })
    }

    /// Notes a line whose `time` is far ahead of the `known` one, and corrects its key's clock once
    /// that is shown to be wrong. Returns true if the line must not move time on.
    fn doubts(
        &mut self,
        entry: &Entry<'_>,
        time: i64,
        known: Known,
        context: &mut Context<'_>,
    ) -> bool {
        let (key, &BucketOptions { width, wait, .. }) = (entry.key, context.options);
        let Some(of_key) = self.keys.get_mut(key) else { return false };
        let Leap { first, since } = of_key.clock.leap_to(time, known.time, width);
        // Lines may be out of order by the wait, so a real leap can look like this for as long.
        let is_proof = |from: i64, to: i64| to.saturating_sub(from) >= wait.max(width.min(MINUTE));
        let have_others_gone_on = is_proof(since, known.time) && !known.is_leaping;
        if !(have_others_gone_on || known.is_beyond_belief && is_proof(first, time)) {
            // Two keys in a row may still make even that a leap in time.
            return known.is_beyond_belief && self.timeline.is_lone_leap(entry.stream, key);
        }
        let [first, number, since] = [first, time, since].map(|it| it.div_euclid(width));
        let last = of_key.bring_back((first, number), since);
        let lead = match have_others_gone_on {
            true => time.saturating_sub(known.time),
            false => number.saturating_sub(last).saturating_mul(width),
        };
        of_key.clock.correct_by(lead);
        self.timeline.forget_leaps(entry.stream, time.saturating_sub(lead));
        self.has_fast_clocks = true;
        let (theirs, ours) = (context.start_of(number), context.start_of(last));
        (context.out)(Outcome::Warning(format!(
            "the clock of the key `{key}` is fast: it says {theirs} when the others say about {ours}; its lines count as of their time"
        )));
        true
    }

    pub(crate) fn open_buckets_mut(&mut self) -> impl Iterator<Item = &mut Bucket> {
        self.keys.values_mut().flat_map(|of_key| of_key.open.values_mut())
    }

    pub(crate) fn open_at(&mut self, key: &str, number: i64) -> Option<&mut Bucket> {
        find(&mut self.keys, key)?.open.get_mut(&number)
    }

    /// Makes sure that the key has buckets that can still take the bucket `number`.
    fn admit(
        &mut self,
        stream: u64,
        key: &str,
        number: i64,
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
        match find(&mut self.keys, key).map(|of_key| of_key.next) {
            Some(Some(next)) if number < next => {
                let is_far = next.saturating_sub(number) >= FAR;
                self.far_behind_in_a_row = if is_far { self.far_behind_in_a_row + 1 } else { 0 };
                let (start, open) = (context.start_of(number), context.start_of(next));
                // A file that starts far back needs no second opinion: it was named out of order.
                if self.far_behind_in_a_row < REWIND_AFTER
                    && !(is_far && self.timeline.starts_alone(stream))
                {
                    return Err(Fault::new(format!(
                        "too late: its bucket, {start}, closed when time reached {open}; sort the input, or raise --bucket-wait"
                    )));
                }
                (context.out)(Outcome::Warning(format!(
                    "time has gone back from {open} to {start}; buckets start again from there"
                )));
                self.sweep(i64::MAX, false, context);
                self.keys = BTreeMap::from([(key.to_owned(), KeyBuckets::default())]);
                self.eviction = EvictionPolicy::default();
                self.timeline.rewind();
                self.swept_to = None;
            }
            Some(_) => {}
            None => self.add_key(key, context)?,
        }
        self.far_behind_in_a_row = 0;
        Ok(())
    }

    fn add_key(&mut self, key: &str, context: &Context<'_>) -> Result<(), Fault> {
        let MemoryLimits { max_metric_keys, max_log_keys, .. } = context.memory;
        let memory_capacity = if self.memory.has_digests { max_log_keys } else { max_metric_keys };
        let capacity = context.max_keys.min(memory_capacity);
        // Before the first sweep every key has an open bucket, so none is evictable.
        let now = self.swept_to.unwrap_or(i64::MIN);
        let min_idle_ticks = EMPTY_WHEN_CROWDED as u64;
        let request = SlotRequest {
            key,
            now,
            capacity,
            min_idle_ticks,
            mean_interval_factor: MEAN_INTERVAL_FACTOR,
            scan_interval: 1,
        };
        if !self.eviction.reserve_slot(&mut self.keys, request, KeyBuckets::get_activity_if_idle) {
            self.over_limit += 1;
            let flag = if capacity == context.max_keys { "--max-keys" } else { "--max-memory" };
            return Err(Fault::new(format!(
                "the key `{key}` is over the limit of {capacity} keys that {flag} allows"
            )));
        }
        self.keys.insert(key.to_owned(), KeyBuckets::default());
        Ok(())
    }

    /// Brings the open buckets within their part of `--max-memory`.
    #[cold]
    fn reduce_memory(&mut self, context: &mut Context<'_>) {
        let max_bytes = context.memory.max_bucket_bytes;
        if !std::mem::replace(&mut self.memory.has_warned, true) {
            (context.out)(Outcome::Warning(format!(
                "{} open buckets exceed the {max_bytes} bytes that --max-memory allows them; \
                 the largest lose sample lines and culprits, and then the oldest close early",
                self.open
            )));
        }
        let buckets = self.keys.values_mut().flat_map(|of_key| of_key.open.values_mut());
        if !self.memory.shrink_buckets(buckets, self.open, max_bytes) {
            self.close_oldest(context);
        }
        self.memory.finish_reduction();
    }

    /// Closes the older half of the open buckets.
    fn close_oldest(&mut self, context: &mut Context<'_>) {
        let mut numbers = Vec::with_capacity(self.open);
        for of_key in self.keys.values() {
            numbers.extend(of_key.open.keys().map(|number| number.saturating_add(of_key.behind)));
        }
        let middle = *numbers.select_nth_unstable(self.open / 2).1;
        self.sweep(middle, true, context);
    }

    /// Whether buckets are due to close, if the input has no more.
    pub(crate) fn is_waiting(&self) -> bool {
        self.put_off_at.is_some()
    }

    /// The input has no more for now.
    pub(crate) fn drain(&mut self, context: &mut Context<'_>) {
        if self.put_off_at.take().is_some() {
            self.catch_up(context);
        }
    }

    /// After a restart or a stall, a stream that was at its end may have a backlog, and just not have
    /// had its turn. So while there is such a one, this waits for [`Self::drain`].
    pub(crate) fn catch_up_soon(&mut self, context: &mut Context<'_>) {
        let lines = self.timeline.lines();
        let since =
            self.timeline.has_resting_stream().then(|| *self.put_off_at.get_or_insert(lines));
        if since.is_none_or(|since| lines.wrapping_sub(since) >= PATIENCE) {
            self.catch_up(context);
        }
    }

    /// Closes what the streams have left behind.
    fn catch_up(&mut self, context: &mut Context<'_>) {
        self.close_by(self.timeline.reached(), context);
    }

    pub(crate) fn close_by(&mut self, time: Option<i64>, context: &mut Context<'_>) {
        if let Some(limit) = time.map(|time| context.limit(time))
            && self.swept_to.replace(limit) != Some(limit)
        {
            self.sweep(limit, true, context);
        }
    }

    /// Closes every bucket, once all streams have ended.
    pub(crate) fn finish(&mut self, context: &mut Context<'_>) {
        if let Some(end) = self.timeline.ended_at() {
            self.sweep(end.div_euclid(context.options.width).saturating_add(1), true, context);
        }
        // What is left has wild times.
        self.sweep(i64::MAX, false, context);
    }

    /// Closes the buckets below `limit`, in order of time and then of key.
    fn sweep(&mut self, limit: i64, fills_gaps: bool, context: &mut Context<'_>) {
        let mut all: Vec<_> = self.keys.iter_mut().collect();
        let due =
            |at: usize, of_key: &KeyBuckets| Some(Reverse((of_key.due(limit, fills_gaps)?, at)));
        let mut queue: BinaryHeap<_> =
            all.iter().enumerate().filter_map(|(at, (_, of_key))| due(at, of_key)).collect();
        while let Some(Reverse((number, at))) = queue.pop() {
            let (key, of_key) = &mut all[at];
            let gap = of_key.next.filter(|&next| number.saturating_sub(next) > MOST_EMPTY);
            if let Some(next) =
                gap.filter(|_| !std::mem::replace(&mut self.has_warned_of_gap, true))
            {
                let (from, to) = (context.start_of(next), context.start_of(number));
                (context.out)(Outcome::Warning(format!(
                    "time jumps from {from} to {to}; gaps of over {MOST_EMPTY} buckets are not filled with empty ones"
                )));
            }
            self.open -= usize::from(of_key.open.contains_key(&number));
            let bucket = of_key.close(number);
            self.memory.release(&bucket);
            context.give(key, number, bucket);
            queue.extend(due(at, of_key));
        }
        self.keys.retain(|_, of_key| {
            let is_current = of_key.has_reached(limit) && of_key.empty_in_a_row < MOST_EMPTY;
            is_current || !of_key.open.is_empty()
        });
    }
}
