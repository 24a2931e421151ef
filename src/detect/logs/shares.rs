//! The share that each value of a text field usually has of a key's lines, troubles and numbers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::detect::tuning::LOGS;
use crate::math::HeavyHitters;
use crate::parse::{Amounts, Digest, Measure, Numbers};

/// Further fields are never blamed.
const MOST_FIELDS: usize = 12;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Shares {
    /// By name.
    fields: BTreeMap<String, FieldShares>,
    numbers: Numbers,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct FieldShares {
    values: HeavyHitters<Amounts>,
    /// Of the buckets that had the field.
    total: Amounts,
}

impl Shares {
    pub(super) fn learn(&mut self, digest: &Digest) {
        let places: Vec<_> = digest.numbers.names().map(|name| self.numbers.place(name)).collect();
        for field in &digest.fields {
            if !self.fields.contains_key(&field.name) && self.fields.len() < MOST_FIELDS {
                self.fields.insert(field.name.clone(), FieldShares::default());
            }
            let Some(FieldShares { values, total }) = self.fields.get_mut(&field.name) else {
                continue;
            };
            *total += &digest.total.renumbered(&places);
            for (id, group) in field.values.iter() {
                let weight = group.amounts.shares_of(&digest.total);
                *values.add(id, weight, Amounts::default) += &group.amounts.renumbered(&places);
            }
        }
    }

    pub(super) fn knows(&self, field: &str) -> bool {
        self.fields.contains_key(field)
    }

    pub(super) fn measures(&self, number: &str) -> bool {
        self.numbers.find(number).is_some()
    }

    /// The mean of a `number` in the lines that have a field's value, if there have been enough.
    pub(super) fn mean(&self, number: &str, field: &str, value: u64) -> Option<f32> {
        let own = self.fields.get(field)?.values.get(value)?;
        let (total, lines) =
            (own[Measure::Number(self.numbers.find(number)?)], own[Measure::Lines]);
        (lines >= LOGS.lines_for_mean && total > 0.0).then(|| total / lines)
    }

    /// The share of one of the measures of `digest` that a field's value usually has, if known.
    pub(super) fn usual(
        &self,
        digest: &Digest,
        measure: Measure,
        field: &str,
        value: u64,
    ) -> Option<f32> {
        let FieldShares { values, total } = self.fields.get(field)?;
        let own = values.get(value).copied().unwrap_or_default();
        let of_lines = own[Measure::Lines] / total[Measure::Lines];
        let share = match measure {
            Measure::Lines => of_lines,
            // Where there has been little trouble, it is expected to fall on all lines alike.
            Measure::Trouble(_) => {
                (own[measure] + LOGS.trouble_prior * of_lines)
                    / (total[measure] + LOGS.trouble_prior)
            }
            Measure::Number(place) => {
                let measure =
                    Measure::Number(self.numbers.find(digest.numbers.names().nth(place)?)?);
                own[measure] / total[measure]
            }
        };
        Some(share.clamp(0.0, 1.0)).filter(|share| !share.is_nan())
    }

    pub(super) fn halve(&mut self) {
        self.fields.retain(|_, FieldShares { values, total }| {
            values.halve();
            values.items_mut().chain([&mut *total]).for_each(Amounts::halve);
            total[Measure::Lines] >= 1.0
        });
    }

    /// How many values it knows.
    pub(super) fn len(&self) -> usize {
        self.fields.values().map(|field| field.values.iter().len()).sum()
    }
}
