//! Who is behind the reasons of an alert, and a line that shows it.

use serde::{Deserialize, Serialize};

use super::{Change, Finding, LogHistory, Topic};
use crate::detect::tuning::LOGS;
use crate::intake::{Aggregate, Statistic};
use crate::parse::{
    Digest, Example, Group, KindCount, Meaning, Measure, Redactor, TextField, Trouble,
};

const MOST_CULPRITS: usize = 3;
/// A value with fewer lines in a bucket may have met the trouble by chance.
const FEWEST_LINES: f32 = 3.0;

/// A value of a text field that has far more of a measure than it usually does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Culprit {
    pub field: String,
    pub meaning: Meaning,
    pub value: String,
    /// What the shares are of: the feature of a trouble, or a numeric field. `None` for all lines.
    pub of: Option<String>,
    /// How much of that the bucket has.
    pub total: f64,
    pub share: f64,
    pub usual: f64,
}

/// One of the reasons for an alert.
pub(crate) struct Charge<'a> {
    pub feature: &'a str,
    pub topic: Option<&'a Topic>,
    pub value: f64,
    pub usual: f64,
}

#[derive(Default)]
pub(crate) struct Blame {
    /// The likeliest first.
    pub culprits: Vec<Culprit>,
    /// One of the guilty lines, if the digest has one.
    pub sample: Option<String>,
}

/// A group of lines, with its share of a measure.
struct Suspect<'a> {
    field: &'a TextField,
    group: &'a Group,
    share: f32,
    usual: f32,
}

impl LogHistory {
    /// Blames the first of the reasons that can be blamed on anything.
    pub(in crate::detect) fn blame<'a>(
        &self,
        why: impl Iterator<Item = Charge<'a>>,
        digest: &Digest,
        redactor: &Redactor,
    ) -> Blame {
        let mut blame = Blame::default();
        for (at, reason) in why.enumerate() {
            let Some(measure) = self.measure_behind(&reason, digest) else {
                // A fall has no guilty line, and a later reason's would mislead.
                if at == 0 { break } else { continue }
            };
            let mut suspects = self.suspects(measure, digest, redactor);
            // A finding that names a value has proved its case already.
            if let Some(Topic::Actor { value, .. } | Topic::Route { route: value, .. }) =
                reason.topic
            {
                suspects.retain(|suspect| suspect.redact_value(redactor) != *value);
                let mut all =
                    digest.fields.iter().flat_map(|field| self.suspects_in(field, measure, digest));
                suspects.splice(..0, all.find(|suspect| suspect.redact_value(redactor) == *value));
            }
            // A few slow requests are most of their own clients' total too, which proves nothing.
            suspects.truncate(if let Measure::Number(_) = measure { 1 } else { MOST_CULPRITS });
            if at == 0 {
                blame.sample = self
                    .example(measure, &suspects, digest)
                    .and_then(|example| example.to_sample(redactor));
            }
            blame
                .culprits
                .extend(suspects.iter().map(|suspect| suspect.culprit(measure, digest, redactor)));
            if !suspects.is_empty() {
                break;
            }
        }
        blame
    }

    /// Who is behind a count of messages or of statuses. Other findings name their own.
    pub(in crate::detect) fn culprits_of(
        &self,
        finding: &Finding,
        digest: &Digest,
        redactor: &Redactor,
    ) -> Vec<Culprit> {
        if !matches!(*finding.topic, Topic::Message { .. } | Topic::Trouble(_)) {
            return Vec::new();
        }
        let (value, usual) = (finding.value.into(), finding.usual.into());
        let charge = Charge { feature: "", topic: Some(&finding.topic), value, usual };
        self.blame([charge].into_iter(), digest, redactor).culprits
    }

    /// The measure whose rise a reason tells of.
    fn measure_behind(&self, reason: &Charge<'_>, digest: &Digest) -> Option<Measure> {
        let trouble = |trouble| Some(Measure::Trouble(trouble));
        let measure = match reason.topic {
            _ if reason.value <= reason.usual => None,
            Some(Topic::Message { change: Change::Stopped { .. }, .. }) => None,
            Some(Topic::Message { level, .. }) => {
                let measure =
                    level.and_then(Trouble::of_level).map_or(Measure::Lines, Measure::Trouble);
                // Among many other lines, a few messages say nothing of who sent the rest.
                let share = reason.value as f32 / digest.total[measure];
                (share >= LOGS.least_excess).then_some(measure)
            }
            Some(Topic::Actor { .. }) => Some(Measure::Lines),
            Some(Topic::Route { number, .. }) => digest.numbers.find(number).map(Measure::Number),
            Some(Topic::Silence) => None,
            Some(&Topic::Trouble(it)) => trouble(it),
            None | Some(Topic::Season { .. } | Topic::Peers { .. }) => {
                match Aggregate::from_name(reason.feature)? {
                    Aggregate { trouble: Some(it), .. } => trouble(it),
                    Aggregate { field: None, .. } => Some(Measure::Lines),
                    Aggregate { statistic: Statistic::Distinct | Statistic::Min, .. } => None,
                    Aggregate { field: Some(field), .. } => {
                        digest.numbers.find(&field).map(Measure::Number)
                    }
                }
            }
        };
        measure.filter(|&measure| digest.total[measure] > 0.0)
    }

    /// The value of each field that has gained most of a measure, if by more than chance.
    fn suspects<'a>(
        &self,
        measure: Measure,
        digest: &'a Digest,
        redactor: &Redactor,
    ) -> Vec<Suspect<'a>> {
        let lines =
            digest.total[if let Measure::Number(_) = measure { Measure::Lines } else { measure }];
        let of_field = |field| {
            self.suspects_in(field, measure, digest)
                .filter(|it| it.group.amounts[Measure::Lines] >= FEWEST_LINES)
                .max_by(|a, b| a.excess().total_cmp(&b.excess()))
        };
        let mut suspects: Vec<_> = digest.fields.iter().filter_map(of_field).collect();
        suspects.retain(|it| {
            it.excess() >= LOGS.least_excess && lines * it.divergence() >= LOGS.least_proof
        });
        // Who and where tell more than a status or a method that goes with them.
        let is_minor = |it: &Suspect<'_>| it.field.meaning == Meaning::Other;
        suspects
            .sort_by(|a, b| is_minor(a).cmp(&is_minor(b)).then(b.excess().total_cmp(&a.excess())));
        // Two fields may hold the same address.
        suspects.dedup_by(|a, b| a.redact_value(redactor) == b.redact_value(redactor));
        suspects
    }

    fn suspects_in<'a>(
        &self,
        field: &'a TextField,
        measure: Measure,
        digest: &Digest,
    ) -> impl Iterator<Item = Suspect<'a>> {
        field.values.iter().filter_map(move |(id, group)| {
            let usual = self.shares.usual(digest, measure, &field.name, id)?;
            let share = (group.amounts[measure] / digest.total[measure]).min(1.0);
            Some(Suspect { field, group, share, usual })
        })
    }

    /// A line of the first suspect, or else of the kind that has grown most, that has the measure.
    fn example<'a>(
        &self,
        measure: Measure,
        suspects: &[Suspect<'a>],
        digest: &'a Digest,
    ) -> Option<&'a Example> {
        let has_measure = |example: &&Example| match measure {
            Measure::Lines => true,
            Measure::Trouble(trouble) => example.troubles.has(trouble),
            Measure::Number(_) => false,
        };
        let growth = |it: &KindCount| it.count as f32 - self.kinds.mean(it.kind.id, &self.now);
        let kinds = digest.kinds.values().filter(|kind| has_measure(&&kind.example));
        let grown = kinds.max_by(|a, b| growth(a).total_cmp(&growth(b)));
        let of_suspects = suspects.iter().filter_map(|suspect| suspect.group.example.as_ref());
        of_suspects
            .chain(grown.map(|kind| &kind.example))
            .find(has_measure)
            .or(digest.peak(measure))
    }
}

impl Suspect<'_> {
    fn redact_value(&self, redactor: &Redactor) -> String {
        self.field.redact_value(self.group, redactor)
    }

    fn excess(&self) -> f32 {
        self.share - self.usual
    }

    /// Kullback and Leibler's, of its share from its usual one. Times the number of lines, it is
    /// about minus the logarithm of the chance of so high a share.
    fn divergence(&self) -> f32 {
        let usual = self.usual.clamp(LOGS.least_usual_share, 1.0 - LOGS.least_usual_share);
        let term = |now: f32, usual: f32| if now > 0.0 { now * (now / usual).ln() } else { 0.0 };
        term(self.share, usual) + term(1.0 - self.share, 1.0 - usual)
    }

    fn culprit(&self, measure: Measure, digest: &Digest, redactor: &Redactor) -> Culprit {
        let of = match measure {
            Measure::Lines => None,
            Measure::Trouble(trouble) => Some(trouble.feature()),
            Measure::Number(place) => digest.numbers.names().nth(place),
        };
        let rounded = |share: f32| (f64::from(share) * 1000.0).round() / 1000.0;
        Culprit {
            field: self.field.name.clone(),
            meaning: self.field.meaning,
            value: self.redact_value(redactor),
            of: of.map(str::to_owned),
            total: digest.total[measure].into(),
            share: rounded(self.share),
            usual: rounded(self.usual),
        }
    }
}
