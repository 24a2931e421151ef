//! `oddwatch predict`: apply a saved model.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;

use super::reading::{Step, read_steps};
use crate::config::{InputFlags, SourceOptions, require};
use crate::detect::Sample;
use crate::io::SavedModel;
use crate::parse::{Record, Schema, Values};

/// Apply a saved model
///
/// Writes one JSON object for each record. `decision` is LIBSVM's: above 0 inside the boundary.
/// `label` is 1 there, and -1 elsewhere. `score` is what `run --load` would give.
#[derive(clap::Args)]
#[command(after_long_help = "\
Examples:
  The records outside the boundary, with their hosts:
    oddwatch predict web.model today.csv --keep host | jq -c 'select(.label == -1)'

  A model made by `svm-train -s 2` or LIBLINEAR's `train -s 21`:
    oddwatch predict a9a.model a9a.t

  The same for CSV, naming the columns that stand for indices 1, 2 and 3:
    oddwatch predict libsvm.model today.csv --features cpu,memory,latency")]
pub(super) struct Args {
    /// Made by `train` or `tune`, or a one-class model of LIBSVM or LIBLINEAR
    model: PathBuf,

    /// Files or quoted globs, plain or gzipped; `-` or nothing is standard input
    #[arg(value_name = "INPUT")]
    files: Vec<PathBuf>,

    #[command(flatten)]
    input: InputFlags,
}

pub(super) fn run(Args { model, files, mut input }: Args) -> Result<()> {
    let source = SourceOptions::of_files(&files)?;
    let SavedModel { schema, derivation, fitted } = SavedModel::read(&model)?;
    derivation.complete(&schema, &mut input)?;
    let options = require(schema, input.resolve()?)?;
    let mut output = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let (mut scratch, mut digits) = (Vec::new(), zmij::Buffer::new());
    read_steps(&source, options, |step| {
        let Step::Record(schema, record) = step else { return Ok(output.flush()?) };
        let (decision, score) = fitted.predict(&Sample::new(record.values, &[]), &mut scratch);
        let label = if decision > 0.0 { 1 } else { -1 };
        write!(output, r#"{{"decision":{},"label":{label},"#, digits.format(decision))?;
        write!(output, r#""score":{}"#, digits.format(score))?;
        write_context(schema, record, &mut output)?;
        Ok(output.write_all(b"}\n")?)
    })?;
    Ok(output.flush()?)
}

/// The members that `run` would add too, where they apply.
fn write_context(schema: &Schema, record: &Record<'_>, output: &mut impl Write) -> io::Result<()> {
    for (name, text) in [("time", record.time.map(|time| time.text)), ("key", record.key)] {
        if let Some(text) = text {
            write!(output, r#","{name}":{}"#, serde_json::to_string(text)?)?;
        }
    }
    if let Values::Dense(values) = record.values {
        let absent = schema.names().iter().zip(values).filter(|(_, value)| value.is_nan());
        let missing: Vec<_> = absent.map(|(name, _)| name).collect();
        if !missing.is_empty() {
            write!(output, r#","missing":{}"#, serde_json::to_string(&missing)?)?;
        }
    }
    record.kept.map_or(Ok(()), |kept| write!(output, r#","fields":{kept}"#))
}
