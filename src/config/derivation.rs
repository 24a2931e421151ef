//! Reading records as a saved model's own were read.

use super::{ConfigError, InputFlags};
use crate::intake::IntakeOptions;
use crate::parse::{Format, Schema};

/// The input flags that decide what a feature's name means, as a JSON object of config keys.
#[derive(Clone, Debug, Default)]
pub(crate) struct Derivation(pub String);

impl Derivation {
    pub(crate) fn of(flags: &InputFlags) -> Self {
        let InputFlags { pattern, words, counters, bucket, aggregate, .. } = flags;
        let keys = serde_json::json!({
            "pattern": pattern, "words": words, "counters": counters, "bucket": bucket, "aggregate": aggregate,
        });
        Self(keys.to_string())
    }

    /// Completes `flags` so that records are read as those of a model of `schema` were.
    pub(crate) fn complete(
        &self,
        schema: &Schema,
        flags: &mut InputFlags,
    ) -> Result<(), ConfigError> {
        let saved: InputFlags = serde_json::from_str(&self.0).unwrap_or_default();
        if matches!(flags.format, None | Some(Format::Auto)) && flags.pattern.is_none() {
            flags.pattern = saved.pattern;
        }
        flags.words = flags.words.take().or(saved.words);
        flags.bucket = flags.bucket.or(saved.bucket);
        if flags.counters.is_empty() {
            flags.counters = saved.counters;
        }
        if flags.aggregate.is_empty() {
            flags.aggregate = saved.aggregate;
        }
        let gives_words =
            (flags.words.is_some() || flags.format == Some(Format::Text)) && flags.bucket.is_none();
        let is_same = |names: &[String]| {
            flags.features.iter().all(|name| names.iter().any(|own| own.starts_with(name.trim())))
        };
        let fault = match schema {
            Schema::Named { .. } | Schema::Indexed if gives_words => {
                "is of numbers, not of the words of a text"
            }
            Schema::Named { names, .. } if !is_same(names) => {
                "has its own features, so leave out --features"
            }
            Schema::Words if !gives_words && matches!(flags.format, None | Some(Format::Auto)) => {
                flags.format = Some(Format::Text);
                return Ok(());
            }
            Schema::Words if !gives_words => "is of words: use --format text, or --words FIELD",
            _ => return Ok(()),
        };
        Err(ConfigError(format!("the model {fault}")))
    }
}

/// Makes `options` give only records that a model of `schema` can score.
pub(crate) fn require(
    schema: Schema,
    options: IntakeOptions,
) -> Result<IntakeOptions, ConfigError> {
    let fault = || ConfigError("the model's features are not those of these buckets".into());
    options.requiring(schema).ok_or_else(fault)
}
