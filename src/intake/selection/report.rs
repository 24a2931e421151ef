//! Telling the user what was chosen, and what was not.

use std::collections::HashSet;

use super::{Field, MOST_NOTICES, Role, Selection};
use crate::intake::options::covers;
use crate::intake::sink::listed;
use crate::intake::{Aggregate, IntakeOptions, Messages, Sink, WHOLE_LINE};
use crate::parse::{Fault, Fields, Names};

impl Selection {
    /// Ends the choosing, and says what came of it.
    pub(in crate::intake) fn settle(
        &mut self,
        names: &Names,
        options: &IntakeOptions,
        sink: &mut dyn Sink,
    ) {
        if self.is_reported {
            return;
        }
        self.is_changed |= !self.is_named;
        self.is_reported = true;
        if self.seen(names).next().is_none() {
            return;
        }
        if self.records > 0 && options.messages != Messages::Listed {
            sink.notice(&self.description(names, options));
        }
        for &field in self.features.iter().filter(|&&field| self.fields[field].had_unread_text) {
            sink.warning(&format!("the feature `{}` held text before its first numbers; those records were read without it", names.name(field)));
        }
        let in_doubt = self.seen(names).filter(|(name, field)| field.may_be_millicores(name));
        for (name, _) in in_doubt.take(MOST_NOTICES) {
            sink.warning(&format!("the `m` in `{name}` is read as minutes, so 250m is 15000 seconds. If it means millicores, only the scale is off, unless some values have no `m`; then write them all one way"));
        }
        let is_seen = |name: &String| {
            self.seen(names).any(|(seen, _)| covers(std::slice::from_ref(name), seen))
        };
        let is_own = |name: &String| {
            name == WHOLE_LINE || options.is_bucketed() && Aggregate::from_name(name).is_some()
        };
        let absent = options
            .mentioned_fields()
            .into_iter()
            .filter(|(_, name)| !is_seen(name) && !is_own(name))
            .filter(|(named_by, _)| !(options.is_queried && *named_by == "--features"))
            .filter(|(named_by, _)| {
                *named_by != "--key" || !options.key.as_ref().is_some_and(is_seen)
            });
        for (named_by, name) in absent.take(MOST_NOTICES) {
            let known = listed(self.seen(names).map(|(name, _)| name));
            sink.warning(&format!("{named_by} names the field `{name}`, which the input has not had so far; it has {known}"));
        }
    }

    fn seen<'a>(&'a self, names: &'a Names) -> impl Iterator<Item = (&'a str, &'a Field)> {
        self.fields
            .iter()
            .enumerate()
            .filter(|(_, field)| field.is_seen)
            .map(|(id, field)| (names.name(id), field))
    }

    fn description(&self, names: &Names, options: &IntakeOptions) -> String {
        let features: Vec<_> =
            self.features.iter().map(|&field| names.name(field).to_owned()).collect();
        let mut text = match options.scored_words() {
            Some(field) => format!("features: the words of {field}"),
            None if options.is_bucketed() => format!(
                "features: {}",
                listed(
                    options
                        .aggregates(&features, self.troubles())
                        .iter()
                        .map(|aggregate| &aggregate.name)
                )
            ),
            None if options.positional => {
                format!(
                    "features, as indices from 1 (where missing, predictions take 0): {}",
                    listed(features)
                )
            }
            None => format!("features: {}", listed(features)),
        };
        if !self.time_fields.is_empty() {
            text += &format!(
                "; time: {}",
                listed(self.time_fields.iter().map(|&field| names.name(field)))
            );
        }
        if let Some(key) = &options.key {
            text += &format!("; key: {key}");
        }
        let aggregated: HashSet<_> = options.aggregated_fields().into_iter().collect();
        let left_out = self.seen(names).filter(|(name, _)| !aggregated.contains(*name)).filter_map(
            |(name, field)| {
                let why = match field.role {
                    Role::Identifier => "not a measurement",
                    Role::Excluded if covers(&options.ignore, name) => "ignored",
                    Role::Candidate if self.is_named => "not named",
                    Role::Candidate if field.had_doubtful_comma => {
                        "its commas may mark decimals or thousands"
                    }
                    Role::Candidate if field.texts > 0 => "text",
                    Role::Candidate => "empty",
                    _ => return None,
                };
                Some(format!("{name} ({why})"))
            },
        );
        match listed(left_out) {
            left_out if left_out.is_empty() => text,
            left_out => format!("{text}; left out: {left_out}"),
        }
    }

    /// Why a line in which no feature is present is rejected.
    pub(in crate::intake) fn lacks_features(&self, fields: Fields<'_>) -> Fault {
        let wanted = listed(self.features.iter().map(|&field| fields.names.name(field)));
        Fault::new(if self.features.is_empty() {
            let found = listed(fields.cells().iter().map(|cell| fields.name(cell)));
            format!(
                "no numeric field to be a feature among [{found}]; --bucket counts such lines, and --words FIELD or --format text scores their words"
            )
        } else {
            format!("no value for any feature ({wanted})")
        })
    }
}
