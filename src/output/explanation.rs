//! Why a key did or did not alert at one record, for `explain` and the live page alike.

use std::fmt::{self, Display, Formatter};

use super::summary::{finding, summary};
use super::table::write_table;
use super::wording::{LONGEST_NAME, beside, count, counted, date_and_time, key_name, moment, tame};
use crate::detect::{
    Account, Alert, Direction, FeatureReading, Reading, Ruling, Settings, Terms, Topic,
};
use crate::live::{PastEpisode, Point};
use crate::parse::Schema;

pub(crate) struct Explanation<'a> {
    pub key: &'a str,
    /// If no key was asked for, the number of those that it is the strangest of.
    pub among: usize,
    pub schema: &'a Schema,
    pub point: &'a Point,
    /// The key's last that had begun by then.
    pub episode: Option<&'a PastEpisode>,
    pub settings: &'a Settings,
}

/// Why a key could not alert at its next record, however strange that were.
pub(super) fn obstacle(reading: &Reading, settings: &Settings) -> Option<String> {
    let (records, needed) = (reading.records, settings.alerts.alert_after);
    if let Some(until) = reading.muted_until {
        Some(format!("muted until {}", date_and_time(until, &settings.zone)))
    } else if reading.account.score.is_none() {
        Some(warming_up(records, settings))
    } else {
        (records < needed)
            .then(|| format!("too little history, with {records} of {needed} records"))
    }
}

fn warming_up(records: u64, settings: &Settings) -> String {
    let needed = settings.learning.warmup;
    format!("warming up, with {} of the {needed} records for a first score", records.min(needed))
}

/// How far a feature is from the middle of its usual range, in halves of that range.
pub(super) fn distance(feature: &FeatureReading) -> f64 {
    let Some((value, (low, high))) = feature.value().zip(feature.usual()) else { return 0.0 };
    (value - low.midpoint(high)) / (high / 2.0 - low / 2.0).max(f64::MIN_POSITIVE)
}

/// Its value, and its usual range.
pub(super) fn amounts(feature: &FeatureReading) -> [String; 2] {
    let spread = feature.usual().map_or(0.0, |(low, high)| high / 4.0 - low / 4.0);
    let digits = |value: f64| if spread > 0.0 { spread } else { value.abs() / 100.0 };
    let value = feature.value().map(|value| beside(value, digits(value)));
    let range = |(low, high)| format!("{} to {}", beside(low, spread), beside(high, spread));
    [value.unwrap_or("missing".into()), feature.usual().map_or("not known yet".into(), range)]
}

fn two_places(number: impl Into<f64>) -> String {
    beside(number.into(), 0.1)
}

impl Explanation<'_> {
    fn reading(&self) -> &Reading {
        &self.point.reading
    }

    /// Which record it is about.
    pub(super) fn subject(&self) -> String {
        let (&Reading { seq, nanos, .. }, zone) = (self.reading(), &self.settings.zone);
        let mut subject = moment(seq, nanos, zone);
        if nanos.is_some() {
            subject += &format!(", record {}", count(seq));
        }
        if let Point { first: (seq, nanos), records: records @ 2.., .. } = *self.point {
            let (records, first) = (count(records), moment(seq, nanos, zone));
            subject += &format!(", the strangest of {records} from {first} on");
        }
        subject
    }

    /// What became of the record, and why, in a few sentences.
    pub(super) fn verdict(&self) -> Vec<String> {
        let Reading { threshold, records, ref account, .. } = *self.reading();
        let (policy, score) = (&self.settings.alerts, two_places(account.score.unwrap_or(0.0)));
        let above = format!("the score is {score}, above {threshold}, but");
        let held = |rule: &str, why: String| format!("No alert, held back by {rule}: {why}.");
        let obstacle = obstacle(self.reading(), self.settings);
        let mut sentences = vec![match account.ruling {
            Ruling::WarmUp => {
                held("history", format!("the key is {}", warming_up(records, self.settings)))
            }
            Ruling::Threshold => {
                held("the threshold", format!("the score is {score}, not above {threshold}"))
            }
            Ruling::Accepted => held(
                "accept",
                format!("this is no worse than what was accepted, and the rest scores {score}"),
            ),
            Ruling::FeatureRule => held(
                &self.rules_at_work(),
                format!("{above} not without the changes that are ignored"),
            ),
            Ruling::Replaced => held("a successor", "another key has taken its place".into()),
            Ruling::Muted => held("mute", format!("{above} the key is muted")),
            Ruling::History => {
                let (before, needed) =
                    (counted(records.saturating_sub(1), "record"), policy.alert_after);
                held(
                    "history",
                    format!("{above} the key had had {before}, and --alert-after is {needed}"),
                )
            }
            Ruling::TooFew(outliers) => {
                let (needed, among) = (policy.outliers, policy.among);
                held(
                    "--fire",
                    format!(
                        "{above} it takes {needed} outliers among {among} records, and this makes {outliers}"
                    ),
                )
            }
            Ruling::Fired => {
                format!("An alert fired: the score is {score}, and the threshold {threshold}.")
            }
            Ruling::StayedOpen => format!(
                "An alert was open already: the score is {score}, and the threshold {threshold}."
            ),
            Ruling::Resolved => {
                format!("The alert resolved: the score is {score}, and the threshold {threshold}.")
            }
        }];
        if !matches!(account.ruling, Ruling::History | Ruling::WarmUp) {
            sentences.extend(obstacle.map(|why| format!("The key cannot start an alert: {why}.")));
        }
        sentences
    }

    /// The part of a feature's rule that ignores this `change` in it.
    fn rule_against(&self, feature: &str, change: f64) -> Option<String> {
        let rule = self.settings.alerts.rules.get(feature).filter(|rule| rule.ignores(change))?;
        Some(match rule.direction {
            Direction::Up if change < 0.0 => "direction = \"up\"".to_owned(),
            Direction::Down if change > 0.0 => "direction = \"down\"".to_owned(),
            _ => format!("min-change = {}", rule.min_change),
        })
    }

    fn rule_against_feature(&self, feature: &FeatureReading) -> Option<String> {
        let (value, (low, high)) = feature.value().zip(feature.usual())?;
        let name =
            self.schema.names().get(feature.place).filter(|_| distance(feature).abs() > 1.0)?;
        self.rule_against(name, value - low.midpoint(high))
    }

    /// As in `direction = "up" of took.mean`.
    fn rules_at_work(&self) -> String {
        let Reading { features, account, .. } = self.reading();
        let of_features = features.iter().filter_map(|feature| {
            Some((self.rule_against_feature(feature)?, self.schema.names()[feature.place].clone()))
        });
        let of_findings = account.findings.iter().filter_map(|it| {
            let mut names =
                [Some(it.topic.feature()), it.topic.wider_feature()].into_iter().flatten();
            names.find_map(|name| {
                Some((self.rule_against(&name, (it.value - it.usual).into())?, name))
            })
        });
        let named =
            |(rule, name): (String, String)| format!("{rule} of {}", tame(&name, LONGEST_NAME));
        let mut rules: Vec<_> = of_features.chain(of_findings).map(named).collect();
        rules.sort();
        rules.dedup();
        if rules.is_empty() {
            "a feature's direction or min-change".into()
        } else {
            rules.join(" and ")
        }
    }

    /// A row for each feature, the farthest out first: its name, value and usual range, and a remark.
    pub(super) fn features(&self) -> Vec<[String; 4]> {
        let mut features = self.reading().features.to_vec();
        features.sort_by(|a, b| distance(b).abs().total_cmp(&distance(a).abs()));
        let row = |feature: &FeatureReading| {
            let ([value, usual], name) =
                (amounts(feature), self.schema.names().get(feature.place)?);
            let side = match distance(feature) {
                distance if distance.abs() <= 1.0 => "",
                ..0.0 => "below",
                _ => "above",
            };
            let rule = self.rule_against_feature(feature).map(|rule| format!(", but {rule}"));
            Some([
                tame(name, LONGEST_NAME),
                value,
                usual,
                side.to_owned() + &rule.unwrap_or_default(),
            ])
        };
        features.iter().filter_map(row).collect()
    }

    /// A row for each kind of evidence: its name, what it gave, and what it stands for.
    pub(super) fn evidence(&self) -> Vec<[String; 3]> {
        let account = &self.reading().account;
        let mut rows = Vec::new();
        if account.score.is_some() && account.ruling != Ruling::Replaced {
            rows = self.evidence_of_model(account);
        }
        let mut add =
            |name: &str, score, meaning| rows.push([name.into(), two_places(score), meaning]);
        if let Some(score) = account.of_silence {
            add("silence", score, "it has had no records for longer than it ever does".into());
        }
        for found in &account.findings {
            let name = match *found.topic {
                Topic::Season { .. } => "season",
                Topic::Peers { .. } => "peers",
                _ => "log",
            };
            add(name, found.score, finding(found));
        }
        rows
    }

    fn evidence_of_model(&self, account: &Account) -> Vec<[String; 3]> {
        let Account { own: [raw, unexplained, own], terms, of_model, ref words, .. } = *account;
        let Terms { breadth, coincidence, habit, duration, jitter, offset, news } = terms;
        let mut meaning =
            "how far the record is outside the model's boundary, which is 0".to_owned();
        if !words.is_empty() {
            meaning += &format!("; unusual words: {}", tame(&words.join(", "), LONGEST_NAME));
        }
        let mut rows = vec![["model".into(), two_places(raw), meaning]];
        let has_context = self.settings.has_context();
        let (is_dense, is_sparse) =
            (has_context && !self.schema.is_sparse(), has_context && self.schema.is_sparse());
        let plus = |term: f32| {
            format!("{} {}", if term < 0.0 { '-' } else { '+' }, two_places(term.abs()))
        };
        let times = |term: f32| format!("× {}", two_places(term));
        let total =
            (habit * (own * breadth + coincidence) + duration) * jitter * (1.0 + news) + offset;
        let terms = [
            (is_dense, "rhythm", plus(unexplained - raw), "what its cycles and its trend explain"),
            (
                own != unexplained,
                "accepted",
                plus(own - unexplained),
                "what an operator has accepted",
            ),
            (is_dense, "breadth", times(breadth), "how many features are involved"),
            (
                is_dense,
                "coincidence",
                plus(coincidence),
                "more features are rare at once than by chance",
            ),
            (
                has_context,
                "habit",
                times(habit),
                "a calm key is judged sharply, and a restless one mildly",
            ),
            (is_sparse, "news", times(1.0 + news), "words that the window hardly has"),
            (is_dense, "duration", plus(duration), "it has been going on for a while"),
            (is_dense, "jitter", times(jitter), "the features move about more than they ever did"),
            (is_dense, "offset", plus(offset), "they stay away from their forecasts"),
            (
                total - of_model > 0.01 * total.abs().max(1.0),
                "counts",
                plus(of_model - total),
                "the rises that the log's own evidence judges better",
            ),
            (
                has_context,
                "together",
                two_places(of_model),
                "the score, unless a silence or a finding is higher",
            ),
        ];
        let present = terms.into_iter().filter(|(applies, ..)| *applies);
        rows.extend(present.map(|(_, name, gave, meaning)| [name.into(), gave, meaning.into()]));
        rows
    }

    fn latest_alert(&self) -> Option<String> {
        let PastEpisode { firing, resolution } = self.episode?;
        let when = |alert: &Alert| moment(alert.seq, alert.nanos(), &self.settings.zone);
        let end = resolution.as_ref().map_or("still open".to_owned(), |end| {
            format!("{} at {}", end.ending.map_or("resolved", |it| it.name()), when(end))
        });
        let (number, why) = (self.episode?.incident(), summary(firing).unwrap_or_default());
        Some(format!("Its last alert by then: incident {number} at {}, {end}: {why}", when(firing)))
    }
}

impl Display for Explanation<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let key = if self.key.is_empty() { "At".into() } else { key_name(self.key) + " at" };
        writeln!(out, "{key} {}", self.subject())?;
        if self.among > 1 {
            writeln!(
                out,
                "It has the highest score of {} keys; --of names another.",
                count(self.among)
            )?;
        }
        self.verdict()
            .into_iter()
            .chain(self.latest_alert())
            .try_for_each(|it| writeln!(out, "{it}"))?;
        write_titled(out, ["feature", "value", "usual range", ""], self.features())?;
        write_titled(out, ["evidence", "gave", ""], self.evidence())
    }
}

fn write_titled<const N: usize>(
    out: &mut Formatter<'_>,
    titles: [&str; N],
    mut rows: Vec<[String; N]>,
) -> fmt::Result {
    if rows.is_empty() {
        return Ok(());
    }
    rows.insert(0, titles.map(String::from));
    writeln!(out)?;
    write_table(out, &rows)
}
