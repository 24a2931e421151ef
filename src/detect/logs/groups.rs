//! The one client, or the one route, that stands out in a bucket.
//!
//! Totals hide both: a client that takes over a quiet hour brings no more lines than a busy one
//! has, and a rare route that has become slow hardly moves the mean. So how far the strangest
//! stands out is made a count, and judged like any other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::count::CountHistory;
use super::shares::Shares;
use super::{Finding, Now, Topic};
use crate::detect::tuning::LOGS;
use crate::parse::{Digest, Group, Meaning, Measure, Redactor, TextField};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Groups {
    /// By the field that names the actors.
    actors: BTreeMap<String, CountHistory>,
    /// By the numeric field.
    routes: BTreeMap<String, CountHistory>,
}

/// The group that stands out most in some way.
struct Standout<'a> {
    field: &'a TextField,
    group: &'a Group,
    by: f32,
    value: f32,
    usual: f32,
}

impl Groups {
    pub(super) fn observe(
        &mut self,
        digest: &Digest,
        shares: &Shares,
        now: &Now,
        redactor: &Redactor,
        mut find: impl FnMut(&Finding),
    ) {
        let with = |meaning| {
            digest.fields.iter().filter(move |it| it.meaning == meaning && shares.knows(&it.name))
        };
        for field in with(Meaning::Actor) {
            self.actors.entry(field.name.clone()).or_default();
        }
        let routes = with(Meaning::Route).next();
        for number in
            digest.numbers.names().filter(|name| routes.is_some() && shares.measures(name))
        {
            self.routes.entry(number.to_owned()).or_default();
        }

        let mut judge = |history: &mut CountHistory,
                         most: Option<Standout<'_>>,
                         topic: &dyn Fn(String) -> Topic| {
            let describe = |_: &CountHistory| {
                let most = most.as_ref().expect("only a count above zero is surprising");
                let sample = most
                    .group
                    .example
                    .as_ref()
                    .map(|example| example.get_buffered_text(redactor).into_owned());
                Finding {
                    sample,
                    ..Finding::of(
                        topic(most.field.redact_value(most.group, redactor)),
                        most.value,
                        most.usual,
                    )
                }
            };
            let count = most.as_ref().map_or(0, |most| most.by.round() as u32);
            history
                .observe(count, LOGS.group_weight, now, describe)
                .into_iter()
                .for_each(&mut find);
        };
        for (name, history) in &mut self.actors {
            let field = with(Meaning::Actor).find(|field| field.name == *name);
            let busiest = field.and_then(|field| busiest(field, digest, shares));
            judge(history, busiest, &|value| Topic::Actor { field: name.clone(), value });
        }
        for (name, history) in &mut self.routes {
            let risen = routes.and_then(|field| most_risen(field, name, digest, shares));
            judge(history, risen, &|route| Topic::Route { number: name.clone(), route });
        }
    }

    pub(super) fn counts(&mut self) -> impl Iterator<Item = &mut CountHistory> {
        self.actors.values_mut().chain(self.routes.values_mut())
    }

    /// Forgets the fields that `shares` has forgotten.
    pub(super) fn follow(&mut self, shares: &Shares) {
        self.actors.retain(|name, _| shares.knows(name));
    }
}

/// The actor with the most lines beyond its usual share.
fn busiest<'a>(field: &'a TextField, digest: &Digest, shares: &Shares) -> Option<Standout<'a>> {
    let all = field.values.iter().filter_map(|(id, group)| {
        let value = group.amounts[Measure::Lines];
        let usual =
            digest.total[Measure::Lines] * shares.usual(digest, Measure::Lines, &field.name, id)?;
        Some(Standout { field, group, by: value - usual, value, usual })
    });
    all.max_by(|a, b| a.by.total_cmp(&b.by))
}

/// The route whose mean of a `number` has risen most surely: by its lines times the square of the
/// logarithm of the rise, which by chance is about the same for rare routes as for common ones.
fn most_risen<'a>(
    field: &'a TextField,
    number: &str,
    digest: &Digest,
    shares: &Shares,
) -> Option<Standout<'a>> {
    let measure = Measure::Number(digest.numbers.find(number)?);
    let all = field.values.iter().filter_map(|(id, group)| {
        let lines = group.amounts[Measure::Lines];
        let (value, usual) =
            (group.amounts[measure] / lines, shares.mean(number, &field.name, id)?);
        let by = lines * (value / usual).max(1.0).ln().powi(2);
        Some(Standout { field, group, by, value, usual })
    });
    all.max_by(|a, b| a.by.total_cmp(&b.by))
}
