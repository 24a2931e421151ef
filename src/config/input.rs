//! The flags that say how input is read, and what its features are.

use std::collections::HashSet;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::error::refuse;
use super::learning::Switch;
use super::{ConfigError, Period};
use crate::intake::{
    Aggregate, BucketOptions, IntakeOptions, Messages, Statistic, TimeFormat, WHOLE_LINE,
};
use crate::parse::limits::FEATURES;
use crate::parse::regex_fault;
use crate::parse::{Format, Multiline, OUTER_FIELDS, Pattern, Redactor, SECOND};

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Input")]
pub(crate) struct InputFlags {
    /// The input's format; `auto` tells it from the first lines [default: auto]
    #[arg(long, value_enum, ignore_case = true)]
    pub format: Option<Format>,

    /// Read each line with a regex whose named groups are the fields, or with the preset nginx,
    /// apache, haproxy or syslog
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pub pattern: Option<String>,

    /// Whether a line that continues a record, such as one of a stack trace, is part of it
    /// [default: auto]
    #[arg(long, value_enum, ignore_case = true)]
    pub multiline: Option<Multiline>,

    /// Use exactly these fields as features [default: the numeric fields]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub features: Vec<String>,

    /// Never use these fields as features; `disk*` covers every name that starts so
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub ignore: Vec<String>,

    /// Copy these fields to the output, under `fields`
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub keep: Vec<String>,

    /// These fields only ever rise: score their rate per second
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub counters: Vec<String>,

    /// Score the words of this field, as `--format text` does those of a line; with --bucket, the
    /// field that holds the message [default there: one with a usual name, such as `msg`]
    #[arg(long, value_name = "FIELD")]
    pub words: Option<String>,

    /// The field that holds the time [default: one with a usual name, such as `time` or `ts`]
    #[arg(long, value_name = "FIELD")]
    pub time: Option<String>,

    /// How times are spelled: unix, unix-ms, unix-us, unix-ns, or a strftime format such as
    /// '%d/%m/%Y %H:%M' [default: any common spelling]
    #[arg(long, value_name = "FORMAT")]
    pub time_format: Option<String>,

    /// The zone of times that name none, and of seasons: a name such as Europe/Paris, an offset
    /// such as +02:00, or `local` [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub timezone: Option<String>,

    /// Keep a model for each value of this field, such as `host`, or of several, such as
    /// `namespace,workload`
    #[arg(long, value_name = "A,B")]
    #[serde(deserialize_with = "one_or_several")]
    pub key: Option<String>,

    /// Score lines by the bucket of this length, such as 1m: their count, levels, statuses and
    /// kinds of message, and the mean and maximum of each numeric field
    #[arg(long, value_name = "PERIOD")]
    pub bucket: Option<Period>,

    /// How long after its end a bucket waits for late lines [default: its length, at most 1m]
    #[arg(long, value_name = "PERIOD")]
    pub bucket_wait: Option<Period>,

    /// With --bucket, count each kind of message [default: on, unless --features is given]
    #[arg(long, value_enum)]
    pub messages: Option<Switch>,

    /// Replace passwords, tokens, private keys and card numbers in log text with `<redacted>`
    /// [default: auto]
    #[arg(long, value_enum, ignore_case = true)]
    pub redact: Option<RedactMode>,

    /// Also redact each match of this regex, even under `--redact off`; can be repeated
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pub redact_pattern: Vec<String>,

    /// The `[[aggregate]]` tables.
    #[arg(skip)]
    pub aggregate: Vec<AggregateTable>,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RedactMode {
    Auto,
    Off,
}

/// A further feature of each bucket.
#[derive(Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AggregateTable {
    name: Option<String>,
    stat: Option<String>,
    field: Option<String>,
    r#where: Option<String>,
}

impl InputFlags {
    pub(crate) fn resolve(&self) -> Result<IntakeOptions, ConfigError> {
        let time_format = self.time_format.as_deref().map_or(Ok(TimeFormat::Auto), str::parse);
        let mut options = IntakeOptions {
            format: self.format.unwrap_or_default(),
            multiline: self.multiline.unwrap_or_default(),
            redactor: self.build_redactor()?,
            features: names("--features", &self.features)?,
            ignore: names("--ignore", &self.ignore)?,
            keep: names("--keep", &self.keep)?,
            counters: names("--counters", &self.counters)?,
            words: self.words.clone(),
            messages: match self.messages {
                Some(Switch::On) => Messages::Counted,
                None if self.features.is_empty() || self.words.is_some() => Messages::Counted,
                _ => Messages::Ignored,
            },
            time: self.time.clone(),
            time_format: time_format.or_else(|error| refuse(format!("--time-format: {error}")))?,
            timezone: self.zone()?,
            key: self.key.clone(),
            bucket: self.buckets()?,
            ..IntakeOptions::default()
        };
        if let Some(written) = &self.pattern {
            add_pattern(written, &mut options)?;
        }
        if let Some(both) = options.features.iter().find(|name| options.ignore.contains(name)) {
            return refuse(format!("`{both}` is in both --features and --ignore"));
        }
        if options.words.is_some() && !options.is_bucketed() && !options.features.is_empty() {
            return refuse(
                "without --bucket, --words makes the words the features, so it does not go with --features",
            );
        }
        if options.format == Format::Libsvm && (options.is_bucketed() || options.key.is_some()) {
            return refuse("LIBSVM rows have no time or key for --bucket or --key");
        }
        Ok(options)
    }

    fn build_redactor(&self) -> Result<Redactor, ConfigError> {
        // The message has the index and not the pattern, which can itself be a secret.
        let compile = |(pattern, number): (&String, usize)| {
            regex::bytes::Regex::new(pattern).or_else(|error| {
                refuse(format!("--redact-pattern number {number}: {}", regex_fault(&error)))
            })
        };
        let patterns =
            self.redact_pattern.iter().zip(1..).map(compile).collect::<Result<_, _>>()?;
        Ok(Redactor::new(self.redact != Some(RedactMode::Off), patterns))
    }

    pub(super) fn zone(&self) -> Result<TimeZone, ConfigError> {
        self.timezone.as_deref().map_or(Ok(TimeZone::UTC), timezone)
    }

    fn buckets(&self) -> Result<Option<BucketOptions>, ConfigError> {
        // A period is at most ten years.
        let nanos = |period: Period| period.0.as_nanos() as i64;
        let Some(width) = self.bucket.map(nanos) else {
            let is_needed = self.bucket_wait.is_some() || !self.aggregate.is_empty();
            return if is_needed {
                refuse("--bucket-wait and [[aggregate]] need --bucket")
            } else {
                Ok(None)
            };
        };
        if width < SECOND / 1000 {
            return refuse("--bucket must be at least 1ms");
        }
        let aggregates = self.aggregate.iter().zip(1..).map(|(table, number)| {
            table
                .resolve()
                .or_else(|error| refuse(format!("[[aggregate]] number {number}: {error}")))
        });
        let aggregates: Vec<_> = aggregates.collect::<Result<_, _>>()?;
        let mut seen = HashSet::from(["count"]);
        if let Some(twice) = aggregates.iter().find(|aggregate| !seen.insert(&aggregate.name)) {
            return refuse(format!("two features of a bucket are named `{}`", twice.name));
        }
        let wait = self.bucket_wait.map_or(width.min(60 * SECOND), nanos);
        Ok(Some(BucketOptions { width, wait, aggregates }))
    }
}

impl AggregateTable {
    fn resolve(&self) -> Result<Aggregate, String> {
        let statistic = self.stat.as_deref().map_or(Ok(Statistic::Count), str::parse)?;
        let name = match (&self.name, &self.field, statistic) {
            (.., Statistic::Rate) => return Err("for a rate, list the field in `counters`".into()),
            (_, None, statistic) if statistic != Statistic::Count => {
                return Err(format!("`{statistic}` needs a `field`"));
            }
            (Some(name), ..) => name.clone(),
            (None, Some(field), _) if self.r#where.is_none() => {
                Aggregate::of(field, statistic).name
            }
            (None, ..) => return Err("it needs a `name`".into()),
        };
        let condition = self.r#where.as_deref().map(str::parse).transpose()?.unwrap_or_default();
        Ok(Aggregate { name, statistic, field: self.field.clone(), condition, trouble: None })
    }
}

/// A list of field names, without the spaces that people type after commas.
fn names(flag: &str, list: &[String]) -> Result<Vec<String>, ConfigError> {
    let names: Vec<_> = list.iter().map(|name| name.trim().to_owned()).collect();
    let mut seen = HashSet::new();
    match names.iter().find(|name| name.is_empty() || !seen.insert(*name)) {
        Some(name) if name.is_empty() => refuse(format!("{flag} has an empty name")),
        Some(name) => refuse(format!("{flag} names `{name}` twice")),
        None if names.len() > FEATURES => {
            refuse(format!("{flag} is over the limit of {FEATURES} names"))
        }
        None => Ok(names),
    }
}

/// A name, or an array of them, as a list with commas.
fn one_or_several<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a string, or an array of strings")]
    enum Given {
        One(String),
        Several(Vec<String>),
    }
    Ok(Option::deserialize(from)?.and_then(|given| match given {
        Given::One(name) => Some(name),
        Given::Several(names) => (!names.is_empty()).then(|| names.join(",")),
    }))
}

fn timezone(name: &str) -> Result<TimeZone, ConfigError> {
    let zone = match name {
        // As for the C library, a machine that names no zone is on UTC.
        "local" if std::env::var_os("TZ").is_none() => Ok(TimeZone::system()),
        "local" => TimeZone::try_system(),
        _ if ["UTC", "Etc/UTC", "GMT", "Z"].iter().any(|it| it.eq_ignore_ascii_case(name)) => {
            Ok(TimeZone::UTC)
        }
        _ => jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name),
    };
    let cure = match jiff::tz::db().get("Europe/Paris") {
        Ok(_) => "a known zone such as Europe/Paris, an offset such as +02:00, or `local`",
        Err(_) => {
            "UTC or an offset such as +02:00, and for other zones the tzdata package must be installed"
        }
    };
    zone.or_else(|_| refuse(format!("--timezone: `{name}` is not {cure}")))
}

fn add_pattern(written: &str, options: &mut IntakeOptions) -> Result<(), ConfigError> {
    let pattern = Pattern::new(written)
        .or_else(|error| refuse(format!("--pattern: {}", regex_fault(&error))))?;
    let groups: Vec<_> = pattern.fields();
    if groups.is_empty() {
        return refuse(
            "--pattern needs a named group, as in 'took (?<took>\\S+)', or one of the presets nginx, apache, haproxy and syslog",
        );
    }
    if !matches!(options.format, Format::Auto | Format::Text) {
        return refuse("--pattern reads lines of text, so it goes with no other --format");
    }
    // Syslog has no numbers to score, so its words are the natural features.
    let wants_words = options.format == Format::Text || written == "syslog";
    if wants_words && !options.is_bucketed() && options.features.is_empty() {
        let field = if groups.contains(&"message") { "message" } else { WHOLE_LINE };
        options.words.get_or_insert_with(|| field.to_owned());
    }
    let single = [("--time", &options.time), ("--words", &options.words)];
    let single = single.into_iter().filter_map(|(flag, field)| Some((flag, field.as_deref()?)));
    let is_known =
        |field| groups.contains(&field) || OUTER_FIELDS.contains(&field) || field == WHOLE_LINE;
    let unknown = single
        .chain(options.key_fields().map(|field| ("--key", field)))
        .find(|&(_, field)| !is_known(field));
    // After the fields of a preset, a line may have any others as pairs.
    if let Some((flag, field)) = unknown.filter(|_| matches!(pattern, Pattern::Expression(_))) {
        return refuse(format!(
            "{flag}: the pattern has no group `{field}`, only {}",
            groups.join(", ")
        ));
    }
    options.pattern = Some(pattern);
    Ok(())
}
