//! The configuration file: TOML whose top-level keys are the flags of `run`.

use std::collections::BTreeMap;
use std::path::Path;

use clap::Args;
use serde_json::{Map, Value};
use toml::Spanned;

use super::endpoint::read_small;
use super::{ConfigError, Flags};

const LARGEST_FILE: usize = 4 << 20;

type Table = Map<String, Value>;

impl Flags {
    /// These flags, with the gaps filled in from the file at `path`, if there is one.
    pub(crate) fn over_file(&self, path: Option<&Path>) -> Result<Self, ConfigError> {
        let Some(path) = path else { return Ok(self.clone()) };
        let name = path.display();
        let bytes =
            read_small(path, LARGEST_FILE).map_err(|why| ConfigError(format!("{name}: {why}")))?;
        let text = decode(&bytes).map_err(|line| {
            ConfigError(format!("{name}:{line}: this is not UTF-8 text; save the file as UTF-8"))
        })?;
        let mut table = parse(&text).map_err(|(offset, why)| {
            ConfigError(format!("{name}:{}: {why}", line_at(text.as_bytes(), offset)))
        })?;
        let unset = to_table(&Self::default())?;
        // A file may name its input in another way than the flags do, and they win all the same.
        let choices = self.source.choices();
        if let Some((_, chosen)) = choices.iter().find(|(is_given, _)| *is_given) {
            table.retain(|key, _| {
                let is_among =
                    |keys: &[&str]| keys.iter().any(|it| key.split('-').next() == Some(it));
                is_among(chosen) || !choices.iter().any(|(_, keys)| is_among(keys))
            });
        }
        table.extend(to_table(self)?.into_iter().filter(|(key, value)| unset[key] != *value));
        from_table(table).map_err(|why| ConfigError(format!("{name}: {why}")))
    }
}

/// The text, or the line at which it stops being any. Windows editors write a byte-order mark.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = rest.as_chunks().0.iter().map(|&pair| unit(pair));
        char::decode_utf16(units).collect::<Result<String, _>>().map_err(|_| 1)
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec())
            .map_err(|error| line_at(rest, error.utf8_error().valid_up_to())),
    }
}

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &text[..offset.min(text.len())]).count()
}

/// Checks each key by itself, so that an error has an offset. No error quotes the line, which may
/// hold a secret URL.
fn parse(text: &str) -> Result<Table, (usize, String)> {
    let written: BTreeMap<Spanned<String>, toml::Value> = toml::from_str(text)
        .map_err(|error| (error.span().map_or(0, |span| span.start), error.message().to_owned()))?;
    let unset = to_table(&Flags::default()).map_err(|error| (0, error.0))?;
    let mut entries: Vec<_> = written.into_iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);

    let mut table = Table::new();
    for (key, value) in entries {
        let (offset, key) = (key.span().start, key.into_inner());
        let Some(default) = unset.get(&key) else {
            return Err((offset, unknown_key(&key, &value, &unset)));
        };
        if let Some(name) = dotted_feature(&key, &value) {
            return Err((offset, format!("a name with a dot needs quotes: [feature.{name:?}]")));
        }
        let value =
            read_value(&key, &value, default).map_err(|why| (offset, format!("`{key}`: {why}")))?;
        table.insert(key, value);
    }
    Ok(table)
}

/// TOML reads `[feature.took.mean]` as a table within `took`.
fn dotted_feature(key: &str, value: &toml::Value) -> Option<String> {
    value.as_table().filter(|_| key == "feature")?.iter().find_map(|(outer, rule)| {
        let (inner, _) = rule.as_table()?.iter().find(|(_, value)| value.is_table())?;
        Some(format!("{outer}.{inner}"))
    })
}

/// A value may be written as its flag takes it: `emit = "scores,alerts"`, `key = 2`.
fn read_value(key: &str, written: &toml::Value, default: &Value) -> Result<Value, String> {
    let check = |value: Value| {
        from_table(Table::from_iter([(key.to_owned(), value.clone())])).map(|_| value)
    };
    let value = match serde_json::to_value(written).map_err(|error| error.to_string())? {
        Value::Null => return Err("expected a finite number".to_owned()),
        Value::String(text) if default.is_array() && is_comma_separated(key) => {
            text.split(',').collect()
        }
        one @ (Value::String(_) | Value::Number(_)) if default.is_array() => {
            Value::Array(vec![one])
        }
        value => value,
    };
    check(value.clone()).or_else(|why| check(as_text(value)).map_err(|_| why))
}

fn as_text(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(as_text).collect(),
        Value::Number(_) | Value::Bool(_) => value.to_string().into(),
        _ => value,
    }
}

fn is_comma_separated(key: &str) -> bool {
    let command = Flags::augment_args(clap::Command::new("run"));
    command
        .get_arguments()
        .any(|flag| flag.get_long() == Some(key) && flag.get_value_delimiter().is_some())
}

fn unknown_key(key: &str, value: &toml::Value, known: &Table) -> String {
    let likeness = |other: &&String| {
        strsim::normalized_damerau_levenshtein(key, other) + strsim::jaro_winkler(key, other)
    };
    let nearest = known.keys().max_by(|left, right| likeness(left).total_cmp(&likeness(right)));
    let mut message =
        format!("unknown key `{key}`; the nearest is `{}`", nearest.map_or("", |key| key));
    if value.as_table().is_some_and(|section| section.keys().any(|inner| known.contains_key(inner)))
    {
        message += &format!(". Flags are top-level keys, so remove the line [{key}]");
    }
    message
}

fn to_table(flags: &Flags) -> Result<Table, ConfigError> {
    let table = serde_json::to_value(flags).and_then(serde_json::from_value);
    table.map_err(|error| {
        ConfigError(format!("the flags cannot be combined with --config: {error}"))
    })
}

fn from_table(table: Table) -> Result<Flags, String> {
    serde_json::from_value(Value::Object(table)).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Flags, String> {
        parse(text).map_err(|(_, why)| why).and_then(from_table)
    }

    #[test]
    fn every_flag_has_a_key_of_its_name() {
        let keys = to_table(&Flags::default()).unwrap();
        for flag in Flags::augment_args(clap::Command::new("run")).get_arguments() {
            let name = flag.get_long().unwrap_or("input");
            assert!(keys.contains_key(name), "{name}");
        }
    }

    #[test]
    fn values_may_be_written_as_flags_are() {
        let loose = "emit = 'scores,alerts'\ninput = 'a,b.log'\ncontext = false\nkey = 2\nnu = 1";
        let strict = "emit = ['scores', 'alerts']\ninput = ['a,b.log']\ncontext = 'off'\nkey = '2'\nnu = 1.0";
        assert!(read(loose).unwrap() == read(strict).unwrap());
    }

    #[test]
    fn mistakes_are_named() {
        for (text, expected) in [
            ("retrain_every = 3", "the nearest is `retrain-every`"),
            ("[learning]\nwindow = 3", "remove the line [learning]"),
            ("window = -1", "`window`: invalid value"),
            ("threshold = nan", "finite"),
            ("[feature.cpu]\ndirecton = 'up'", "`direction`"),
            ("[feature.took.mean]\ndirection = 'up'", "[feature.\"took.mean\"]"),
            ("[feature.took]\nmin-change = 'soon'", "50ms"),
        ] {
            let message = read(text).err().unwrap();
            assert!(message.contains(expected), "{message}");
        }
    }
}
