//! Fields that only ever rise: their rates, and a warning about those that were not declared.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::eviction::{Activity, EvictionPolicy, SlotRequest};
use crate::parse::{FieldId, SECOND};

/// A declared counter among the features.
#[derive(Clone, Copy, Debug)]
pub(super) struct Counter {
    pub at: usize,
    pub field: FieldId,
}

/// The last reading of each key's counters.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Rates {
    keys: BTreeMap<String, Readings>,
    lines: u64,
    #[serde(default)]
    eviction: EvictionPolicy,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Readings {
    last_line: u64,
    /// In line numbers.
    #[serde(default)]
    activity: Activity,
    fields: BTreeMap<FieldId, (f64, Option<i64>)>,
}

impl Rates {
    /// Replaces each counter in `values` with its rise per second, or per record where there are
    /// no times, and sets its place in `spans` to the seconds or records that the rate covers.
    /// The rates of a key beyond `max_keys` are missing.
    pub(super) fn convert(
        &mut self,
        counters: &[Counter],
        key: &str,
        max_keys: usize,
        nanos: Option<i64>,
        values: &mut [f64],
        spans: &mut [f64],
    ) {
        self.lines = self.lines.wrapping_add(1);
        if !self.keys.contains_key(key) && self.reserve_slot(key, max_keys) {
            self.keys.insert(key.to_owned(), Readings::default());
        }
        let Some(readings) = self.keys.get_mut(key) else {
            return counters.iter().for_each(|counter| values[counter.at] = f64::NAN);
        };
        readings.last_line = self.lines;
        readings.activity.observe(self.lines as i64);
        for &Counter { at, field } in counters {
            let value = std::mem::replace(&mut values[at], f64::NAN);
            if value.is_nan() {
                continue;
            }
            if let Some(&(earlier, then)) = readings.fields.get(&field) {
                let span = nanos
                    .zip(then)
                    .map_or(1.0, |(now, then)| now.saturating_sub(then) as f64 / SECOND as f64);
                if span == 0.0 {
                    continue;
                }
                // A counter that has dropped was reset, and has counted up from zero since.
                let rate = if value < earlier { value } else { value - earlier } / span;
                if span > 0.0 && rate.is_finite() {
                    (values[at], spans[at]) = (rate, span);
                }
            }
            readings.fields.insert(field, (value, nanos));
        }
    }

    fn reserve_slot(&mut self, key: &str, capacity: usize) -> bool {
        let request = SlotRequest::for_records(key, self.lines, capacity);
        let get_activity =
            |readings: &Readings| Some(readings.activity.or_observed_at(readings.last_line as i64));
        self.eviction.reserve_slot(&mut self.keys, request, get_activity)
    }
}

/// Watches the first records of one key for features that never fall.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Watch {
    key: Option<String>,
    records: u32,
    fields: BTreeMap<FieldId, Trend>,
    is_over: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct Trend {
    last: f64,
    rises: u32,
    has_fallen: bool,
}

impl Watch {
    const RECORDS: u32 = 64;

    /// Takes a record, and tells whether enough have been seen for a verdict.
    #[inline]
    pub(super) fn observe(&mut self, key: &str, features: &[FieldId], values: &[f64]) -> bool {
        if self.is_over || self.key.get_or_insert_with(|| key.to_owned()) != key {
            return false;
        }
        for (&field, &value) in features.iter().zip(values).filter(|(_, value)| !value.is_nan()) {
            let trend = self.fields.entry(field).or_insert(Trend {
                last: value,
                rises: 0,
                has_fallen: false,
            });
            trend.rises = trend.rises.saturating_add(u32::from(value > trend.last));
            trend.has_fallen |= value < trend.last;
            trend.last = value;
        }
        self.records = self.records.saturating_add(1);
        self.records >= Self::RECORDS
    }

    /// Ends the watch, with the features that rose in most records and fell in none.
    pub(super) fn verdict(&mut self) -> Vec<FieldId> {
        self.is_over = true;
        let is_rising = |trend: &Trend| !trend.has_fallen && trend.rises >= Self::RECORDS / 2;
        std::mem::take(&mut self.fields)
            .into_iter()
            .filter(|(_, trend)| is_rising(trend))
            .map(|(field, _)| field)
            .collect()
    }
}
