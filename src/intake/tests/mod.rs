//! Tests of the whole intake, from bytes to records.

mod buckets;
mod fields;
mod late;
mod limits;
mod logs;
mod properties;
mod streams;
mod tables;
mod times;

use std::sync::Arc;

use super::{BucketOptions, Intake, IntakeOptions, Listener, Reject, Sink, words};
use crate::parse::{Record, SECOND, Schema, Values};

/// All that an intake gave out, with each record as `time key name=value ... kept`.
#[derive(Debug, Default, PartialEq)]
struct Log {
    records: Vec<String>,
    schemas: Vec<Schema>,
    rejects: Vec<String>,
    messages: Vec<String>,
}

impl Log {
    #[track_caller]
    fn assert_says(&self, part: &str) {
        let says = self.rejects.iter().chain(&self.messages).any(|message| message.contains(part));
        assert!(says, "nothing says {part:?} in {:?} or {:?}", self.rejects, self.messages);
    }
}

impl Sink for Log {
    fn record(&mut self, schema: &Arc<Schema>, record: &Record<'_>) {
        let mut parts: Vec<_> = record
            .time
            .map(|time| time.text)
            .into_iter()
            .chain(record.key)
            .map(str::to_owned)
            .collect();
        match record.values {
            Values::Dense(values) => {
                assert_eq!(values.len(), schema.names().len());
                assert!(!schema.is_sparse() && !values.iter().any(|value| value.is_infinite()));
                parts.extend(
                    schema
                        .names()
                        .iter()
                        .zip(values)
                        .map(|(name, value)| format!("{name}={value}")),
                );
            }
            Values::Sparse { indices, values } => {
                assert!(schema.is_sparse() && indices.len() == values.len());
                assert!(
                    indices.is_sorted_by(|a, b| a < b)
                        && values.iter().all(|value| value.is_finite())
                );
                if **schema == Schema::Words {
                    assert!(words(record.line).all(|(index, _)| indices.contains(&index)));
                    parts.extend(words(record.line).map(|(_, word)| word.into_owned()));
                } else {
                    parts.extend(
                        indices.iter().zip(values).map(|(index, value)| format!("{index}:{value}")),
                    );
                }
            }
        }
        parts.extend(record.label.map(|label| format!("[{label}]")));
        if let Some(kept) = record.kept {
            serde_json::from_str::<serde::de::IgnoredAny>(kept).expect(kept);
            parts.push(kept.to_owned());
        }
        self.records.push(parts.join(" "));
        self.schemas.push(Schema::clone(schema));
    }
}

impl Listener for Log {
    fn reject(&mut self, reject: &Reject) {
        self.rejects.push(reject.to_string());
    }

    fn notice(&mut self, message: &str) {
        self.messages.push(message.to_owned());
    }

    fn warning(&mut self, message: &str) {
        self.messages.push(format!("warning: {message}"));
    }
}

/// Reads a finite input in `pieces`, with a restart after each if asked.
fn read_pieces<'a>(
    options: &IntakeOptions,
    pieces: impl Iterator<Item = &'a [u8]>,
    restarts: bool,
) -> Log {
    let (mut intake, mut log) = (Intake::new(options.clone()), Log::default());
    intake.open(1, ("in", "in"), None, None, &mut log);
    for piece in pieces {
        intake.feed(1, piece, &mut log);
        if restarts {
            intake = restore(options.clone(), &save(&mut intake), &mut log).unwrap();
        }
    }
    if let Err(error) = intake.finish(&mut log) {
        log.messages.push(format!("error: {error}"));
    }
    log
}

/// Reads a finite input, and checks that neither cuts nor restarts change the result.
#[track_caller]
fn read_with(options: &IntakeOptions, input: impl AsRef<[u8]>) -> Log {
    let input = input.as_ref();
    let whole = read_pieces(options, [input].into_iter(), false);
    assert_eq!(whole, read_pieces(options, input.chunks(1 + input.len() / 200), true));
    whole
}

#[track_caller]
fn read(input: impl AsRef<[u8]>) -> Log {
    read_with(&IntakeOptions::default(), input)
}

fn list(names: &str) -> Vec<String> {
    names.split(',').map(str::to_owned).collect()
}

/// Buckets of ten seconds that wait for five.
fn bucketed() -> IntakeOptions {
    let bucket = BucketOptions { width: 10 * SECOND, wait: 5 * SECOND, aggregates: Vec::new() };
    IntakeOptions { bucket: Some(bucket), ..IntakeOptions::default() }
}

fn save(intake: &mut Intake) -> Vec<u8> {
    crate::state::encode(&intake.saved())
}

fn restore(options: IntakeOptions, saved: &[u8], log: &mut Log) -> anyhow::Result<Intake> {
    Ok(Intake::restore(options, crate::state::decode(saved, "input")?, log)?)
}
