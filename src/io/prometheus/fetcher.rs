//! Fetching slices: how many steps at a time, up to which, and what to do when that fails.

use std::ops::Range;
use std::time::Duration;

use super::client::{Client, Dialect, Failure, Kind, Series};
use super::outages::OutageEvent;
use super::slice::Slice;
use super::steps::{MILLISECOND, Steps};
use super::targets::fetch_outage_events;
use super::victoria_metrics::{count_padding_steps, find_provisional_step, round_values};
use crate::config::PrometheusOptions;
use crate::io::wall_clock;

/// Prometheus gives at most 11,000 points a series.
const MOST_STEPS: i64 = 10_000;
const FIRST_STEPS: i64 = 64;
/// The points that a slice is meant to have, which bounds memory however many series there are.
const SLICE_POINTS: usize = 250_000;
/// Where nothing has a value now, so many times of the history are tried.
const SAMPLES: i64 = 16;

pub(super) struct Fetcher {
    pub options: PrometheusOptions,
    pub steps: Steps,
    pub client: Client,
    /// How many steps to ask for at once.
    slice_length: i64,
    /// How many more to ask VictoriaMetrics for, at each end.
    padding_steps: i64,
    /// Whether the server lets `up` be asked for, which it writes at every scrape of a target.
    may_ask_for_scrapes: bool,
    /// Whether it also evaluates the query for overdue targets.
    may_ask_for_targets: bool,
    /// While following, the latest time that the server evaluates, in Unix milliseconds.
    live_limit_ms: Option<i64>,
    /// When a partial reply was first tolerated, unless a slice has been complete since.
    partial_since_ns: Option<i64>,
    /// Set once it has been seen to scrape while it was being followed.
    pub waits_for_scrapes: bool,
}

impl Fetcher {
    pub(super) fn new(options: &PrometheusOptions, longest_wait: Duration) -> Self {
        Self {
            options: options.clone(),
            steps: Steps::every(options.step),
            client: Client::new(&options.server, longest_wait),
            slice_length: FIRST_STEPS,
            padding_steps: count_padding_steps(Steps::every(options.step)),
            may_ask_for_scrapes: true,
            may_ask_for_targets: !options.labels.is_empty(),
            live_limit_ms: None,
            partial_since_ns: None,
            waits_for_scrapes: false,
        }
    }

    /// The time up to which samples have had their wait, in Unix nanoseconds.
    pub(super) fn waited_until(&self) -> i64 {
        let waited = wall_clock() - self.options.wait.as_nanos() as i64;
        self.options.span.until.map_or(waited, |until| until.min(waited))
    }

    /// The latest time that has had its wait and that the server evaluates, in Unix milliseconds.
    pub(super) fn fetch_limit(&mut self) -> Result<i64, Failure> {
        self.client.fetch_evaluation_limit(self.waited_until().div_euclid(MILLISECOND))
    }

    /// Tries every query on the last step, or else on a few since `first`. Returns the points that
    /// a step has. If `is_strict`, series that do not fit the key are a failure.
    pub(super) fn try_queries(&mut self, first: i64, is_strict: bool) -> Result<usize, Failure> {
        self.client.detect_dialect(self.waited_until().div_euclid(MILLISECOND))?;
        let waited = self.fetch_limit()? * MILLISECOND;
        let end = self.steps.after(waited);
        let last_step = end - 1..end;
        let stride = ((end - first) / SAMPLES).max(1).try_into().unwrap_or(u32::MAX);
        let coarse = Steps::every(self.options.step.saturating_mul(stride));
        let coarse_end = coarse.after(waited);
        let mut points = 0;
        for index in 0..self.options.queries.len() {
            let mut slice = Slice::new(last_step.clone());
            let answer = self.try_query(index, &last_step)?;
            slice.add(index, &answer, self.steps, &self.options);
            let query = &self.options.queries[index];
            if slice.point_count == 0 && slice.misfit.is_none() {
                slice = Slice::new(coarse_end - SAMPLES..coarse_end);
                // It is only a look, which a server with limits may well refuse.
                let answer = self.client.run_query(query, coarse.to_time_range(&slice.steps));
                slice.add(index, &answer.unwrap_or_default(), coarse, &self.options);
            }
            if let Some(misfit) = slice.misfit.filter(|_| is_strict) {
                return Err(Failure::new(Kind::Refused, misfit));
            } else if slice.points.is_empty() {
                log::warn!("the query `{}` gives no series at present", query.name);
            }
            points += slice.points.len();
        }
        self.try_probes(&last_step)?;
        Ok(points)
    }

    /// Runs the query at `index`, and switches to its fallback if the server accepts only that.
    fn try_query(&mut self, index: usize, range: &Range<i64>) -> Result<Vec<Series>, Failure> {
        let time_range = self.steps.to_time_range(&self.widen_range(range));
        let outcome = self.client.run_query(&self.options.queries[index], time_range);
        if outcome.as_ref().is_err_and(|failure| self.reduce_padding(failure)) {
            return self.try_query(index, range);
        }
        let query = &mut self.options.queries[index];
        if outcome.as_ref().is_err_and(|failure| failure.kind == Kind::Refused)
            && self.client.dialect == Dialect::MetricsQl
            && let Some(fallback) = query.to_fallback()
        {
            let answer = self.client.run_query(&fallback, time_range)?;
            *query = fallback;
            return Ok(answer);
        }
        outcome
    }

    /// Disables the queries about `up` that the server refuses.
    fn try_probes(&mut self, range: &Range<i64>) -> Result<(), Failure> {
        match self.client.fetch_scraped_steps(self.steps, range) {
            Err(failure) if failure.is_mistake() => {
                log::warn!(
                    "{}; without `up`, steps go by the clock, and an outage of Prometheus may be taken for silence",
                    failure.message
                );
                self.may_ask_for_scrapes = false;
                self.may_ask_for_targets = false;
                self.waits_for_scrapes = false;
            }
            outcome => _ = outcome?,
        }
        if self.may_ask_for_targets {
            match fetch_outage_events(&mut self.client, self.steps, range, &self.options.labels) {
                Err(failure) if failure.is_mistake() => {
                    log::warn!(
                        "{}; one scraper's outage may be taken for silence",
                        failure.message
                    );
                    self.may_ask_for_targets = false;
                }
                outcome => _ = outcome?,
            }
        }
        Ok(())
    }

    /// The first step that may still change: it has not had its wait, or no scrape has followed it.
    /// It fails if scrapes have stopped and the steps before `next` have been read.
    pub(super) fn unfinished(&mut self, next: i64) -> Result<i64, Failure> {
        let limit_ms = self.fetch_limit()?;
        self.live_limit_ms = Some(limit_ms);
        let clock_end = self.steps.after(limit_ms * MILLISECOND);
        if !self.may_ask_for_scrapes {
            return Ok(clock_end);
        }
        if let Some(newest) = self.client.fetch_newest_scrape(limit_ms)? {
            self.waits_for_scrapes = true;
            let end = self.steps.after(newest.time_ms * MILLISECOND);
            if end > next || !newest.is_expired {
                return Ok(end);
            }
        } else if !self.waits_for_scrapes || self.has_series(clock_end - 1)? {
            // Series that outlive `up` are written by something other than a scraper.
            return Ok(clock_end);
        }
        Err(Failure::new(Kind::NotReady, "it has scraped nothing for minutes"))
    }

    fn has_series(&mut self, step: i64) -> Result<bool, Failure> {
        let mut slice = Slice::new(step..step + 1);
        self.run_queries(&mut slice, &(step..step + 1))?;
        Ok(slice.point_count > 0)
    }

    /// Returns whether the padding may have caused `failure`, and is now smaller.
    fn reduce_padding(&mut self, failure: &Failure) -> bool {
        let is_reducible = self.client.dialect == Dialect::MetricsQl
            && failure.is_reply_too_large
            && self.padding_steps > 1;
        if is_reducible {
            self.padding_steps /= 2;
        }
        is_reducible
    }

    /// The steps to request in order to get the values of `range`.
    fn widen_range(&self, range: &Range<i64>) -> Range<i64> {
        match self.client.dialect {
            Dialect::PromQl => range.clone(),
            Dialect::MetricsQl => {
                (range.start - self.padding_steps).max(0)..range.end + self.padding_steps
            }
        }
    }

    /// The first of the `wanted` steps, as many as the server will give at once. There are none if
    /// the first is still provisional.
    pub(super) fn slice(&mut self, wanted: Range<i64>) -> Result<Slice, Failure> {
        loop {
            let length = self.slice_length.min(wanted.end - wanted.start);
            match self.fetch(wanted.start..wanted.start + length) {
                Ok(slice) => {
                    let fitting = length * SLICE_POINTS as i64 / slice.point_count.max(1) as i64;
                    // It grows slowly, so that a limit of the server's is seldom met again.
                    let longer = self.slice_length + self.slice_length / 4 + 1;
                    self.slice_length = longer.min(fitting).clamp(1, MOST_STEPS);
                    return Ok(slice);
                }
                Err(failure) => {
                    if matches!(failure.kind, Kind::Refused | Kind::Overloaded) {
                        self.slice_length = (length / 4).max(1);
                    }
                    if failure.kind != Kind::Refused
                        || length == 1 && !self.reduce_padding(&failure)
                    {
                        return Err(failure);
                    }
                }
            }
        }
    }

    fn fetch(&mut self, mut range: Range<i64>) -> Result<Slice, Failure> {
        let partial_reply_count = self.client.partial_reply_count;
        let mut slice = Slice::new(self.widen_range(&range).start..range.end);
        self.run_queries(&mut slice, &range)?;
        let is_partial = self.client.partial_reply_count > partial_reply_count;
        slice.finish();
        if self.client.dialect == Dialect::MetricsQl {
            if let Some(limit_ms) = self.live_limit_ms
                && let Some(step) = find_provisional_step(&slice, self.steps, limit_ms)
            {
                range.end = step.clamp(range.start, range.end);
            }
            slice.restrict_to(range.clone());
        }
        if range.is_empty() {
            return Ok(slice);
        }
        if self.may_ask_for_scrapes {
            slice.scraped.extend(self.client.fetch_scraped_steps(self.steps, &range)?);
        }
        if self.may_ask_for_targets {
            slice.outage_events =
                fetch_outage_events(&mut self.client, self.steps, &range, &self.options.labels)?;
        }
        self.add_store_outage(&mut slice, is_partial);
        Ok(slice)
    }

    /// Adds the answers for the steps of `range` to `slice`.
    fn run_queries(&mut self, slice: &mut Slice, range: &Range<i64>) -> Result<(), Failure> {
        let time_range = self.steps.to_time_range(&self.widen_range(range));
        for (index, query) in self.options.queries.iter().enumerate() {
            let mut answer = self.client.run_query(query, time_range)?;
            if self.client.dialect == Dialect::MetricsQl {
                round_values(&mut answer);
            }
            slice.add(index, &answer, self.steps, &self.options);
            if slice.point_count > 2 * SLICE_POINTS && range.end - range.start > 1 {
                return Err(Failure::new(Kind::Refused, "too many points"));
            }
        }
        Ok(())
    }

    /// Attributes to a store the keys that go missing before a partial reply is first tolerated. A
    /// key that goes missing later was not in that store, so it is silent.
    fn add_store_outage(&mut self, slice: &mut Slice, is_partial: bool) {
        self.partial_since_ns =
            is_partial.then(|| self.partial_since_ns.unwrap_or_else(wall_clock));
        let Some(since_ns) = self.partial_since_ns else { return };
        for step in slice.steps.start..slice.steps.end.min(self.steps.after(since_ns)) {
            let wildcard = vec![String::new(); self.options.labels.len()];
            slice.outage_events.entry(step).or_default().push(OutageEvent::Lost(wildcard));
        }
    }
}
