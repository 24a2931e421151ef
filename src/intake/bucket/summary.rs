//! One statistic of one bucket, in memory that does not grow with the number of lines.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::aggregate::{Sample, Statistic};

/// Distinct values are counted exactly below this, and beyond it with a standard error of 3%.
const KEPT_HASHES: usize = 1024;
/// Values are binned to 8 significant bits, which is within 0.4% and exact for whole numbers to 256.
const DROPPED_BITS: u32 = 45;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) enum Summary {
    #[default]
    Empty,
    Total {
        sum: f64,
        weight: f64,
    },
    Extreme(f64),
    /// How many values fell in each bin.
    Histogram(BTreeMap<i32, u64>),
    /// The smallest hashes seen: the more distinct values, the smaller they get.
    Hashes(BTreeSet<u64>),
}

impl Summary {
    /// Adds a sample, and tells whether it is a new maximum.
    #[inline(always)]
    pub(crate) fn add(&mut self, statistic: Statistic, sample: Sample) -> bool {
        if matches!(self, Self::Empty) {
            *self = match statistic {
                Statistic::Min => Self::Extreme(f64::MAX),
                Statistic::Max => Self::Extreme(f64::MIN),
                Statistic::Distinct => Self::Hashes(BTreeSet::new()),
                Statistic::Percentile(_) => Self::Histogram(BTreeMap::new()),
                _ => Self::Total { sum: 0.0, weight: 0.0 },
            };
        }
        match (self, sample) {
            (Self::Total { sum, weight: total }, Sample::Number { value, weight }) => {
                *sum = (*sum + value * weight).clamp(f64::MIN, f64::MAX);
                *total += weight;
            }
            (Self::Extreme(least), Sample::Number { value, .. }) if statistic == Statistic::Min => {
                *least = least.min(value)
            }
            (Self::Extreme(most), Sample::Number { value, .. }) if value > *most => {
                *most = value;
                return true;
            }
            (Self::Histogram(bins), Sample::Number { value, .. }) => {
                let count = bins.entry(bin_of(value)).or_default();
                *count = count.saturating_add(1);
            }
            (Self::Hashes(hashes), Sample::Hash(hash)) => {
                hashes.insert(hash);
                if hashes.len() > KEPT_HASHES {
                    hashes.pop_last();
                }
            }
            _ => {}
        }
        false
    }

    pub(super) fn estimate_bytes(&self) -> usize {
        // The nodes of a B-tree are about half empty.
        size_of::<Self>()
            + match self {
                Self::Histogram(bins) => 2 * size_of::<(i32, u64)>() * bins.len(),
                Self::Hashes(hashes) => 2 * size_of::<u64>() * hashes.len(),
                Self::Empty | Self::Total { .. } | Self::Extreme(_) => 0,
            }
    }

    /// NaN if the statistic of no values is undefined.
    pub(crate) fn value(&self, statistic: Statistic) -> f64 {
        let value = match (self, statistic) {
            (Self::Empty, Statistic::Count | Statistic::Sum | Statistic::Distinct) => 0.0,
            (Self::Total { sum, .. }, Statistic::Count | Statistic::Sum) => *sum,
            (Self::Total { sum, weight }, _) => sum / weight,
            (Self::Extreme(value), _) => *value,
            (Self::Histogram(bins), Statistic::Percentile(percent)) => {
                let total: f64 = bins.values().map(|&count| count as f64).sum();
                let mut to_pass = (percent * total / 100.0).ceil();
                let found = bins.iter().find(|&(_, &count)| {
                    to_pass -= count as f64;
                    to_pass <= 0.0
                });
                found.map_or(f64::NAN, |(&bin, _)| middle_of(bin))
            }
            (Self::Hashes(hashes), _) => {
                match hashes.last().filter(|_| hashes.len() >= KEPT_HASHES) {
                    Some(&largest) => {
                        ((KEPT_HASHES - 1) as f64 * (u64::MAX as f64 / largest as f64)).round()
                    }
                    None => hashes.len() as f64,
                }
            }
            _ => f64::NAN,
        };
        value.clamp(f64::MIN, f64::MAX)
    }
}

/// The bits of a positive float are in the order of its value.
fn bin_of(value: f64) -> i32 {
    let magnitude = ((value.abs().to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS) as i32;
    if value < 0.0 { -magnitude } else { magnitude }
}

fn middle_of(bin: i32) -> f64 {
    f64::from_bits(u64::from(bin.unsigned_abs()) << DROPPED_BITS).copysign(f64::from(bin))
}
