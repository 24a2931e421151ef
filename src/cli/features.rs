//! `oddwatch features`: the records as `run` would read them.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;

use super::reading::{Step, read_steps};
use crate::config::{Flags, InputFlags, Options, SourceFlags, SourceOptions};
use crate::intake::{IntakeOptions, words};
use crate::parse::{Record, Redactor, Schema, Values};

/// Print the records as `run` would read them
///
/// Writes one JSON object for each record, with its features and, where present, its time, key
/// and kept fields. Use it to try input flags before scoring anything.
#[derive(clap::Args)]
#[command(after_long_help = "\
Examples:
  See which columns become features:
    oddwatch features metrics.csv | head -3

  Requests a minute from an access log:
    oddwatch features access.log --pattern nginx --bucket 1m

  Try a pattern:
    oddwatch features app.log --pattern '^(?<time>\\S+) .* took (?<took>\\S+)'

  Check that every line can be read:
    oddwatch features --count events.jsonl")]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceFlags,

    /// Take the input and its flags from the TOML file of `run`; a flag wins over it
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Print only the numbers of records and of rejected lines
    #[arg(long)]
    count: bool,

    /// Print this field as the record's label, as `train` and `backtest` would read it
    #[arg(long, value_name = "FIELD")]
    label: Option<String>,

    #[command(flatten)]
    input: InputFlags,
}

pub(super) fn run(args: Args) -> Result<()> {
    let flags = Flags { source: args.source, input: args.input, ..Flags::default() };
    let flags = flags.over_file(args.config.as_deref())?;
    let Options { source, intake, .. } = flags.resolve()?;
    // The position is the daemon's to keep, and only the daemon follows a server unasked.
    let source =
        SourceOptions { resumable: false, follow: source.follow && flags.source.follow, ..source };
    let shows_label = args.label.is_some();
    let redactor = intake.redactor.clone();
    let options = IntakeOptions { label: args.label, ..intake };
    let mut output = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let mut records = 0_u64;
    let rejected = read_steps(&source, options, |step| {
        match step {
            Step::Record(..) if args.count => records += 1,
            Step::Record(schema, record) => {
                write_record(schema, record, shows_label, &redactor, &mut output)?
            }
            Step::Message(_) => {}
            Step::Lull => output.flush()?,
        }
        Ok(())
    })?;
    if args.count {
        writeln!(output, r#"{{"records":{records},"rejected":{rejected}}}"#)?;
    }
    Ok(output.flush()?)
}

fn write_record(
    schema: &Schema,
    record: &Record<'_>,
    shows_label: bool,
    redactor: &Redactor,
    output: &mut impl Write,
) -> io::Result<()> {
    output.write_all(b"{")?;
    for (name, text) in [("time", record.time.map(|time| time.text)), ("key", record.key)] {
        if let Some(text) = text {
            write!(output, r#""{name}":"#)?;
            serde_json::to_writer(&mut *output, text)?;
            output.write_all(b",")?;
        }
    }
    output.write_all(br#""features":{"#)?;
    match (schema, record.values) {
        (_, Values::Dense(values)) => {
            write_members(schema.names().iter().zip(values.iter().copied()), output)?
        }
        (Schema::Words, Values::Sparse { .. }) => {
            let mut seen = std::collections::HashSet::new();
            let line = redactor.redact(record.line);
            let distinct = words(&line).filter(|(index, _)| seen.insert(*index));
            write_members(distinct.map(|(_, word)| (word, 1.0)), output)?;
        }
        (_, Values::Sparse { indices, values }) => {
            write_members(indices.iter().map(u32::to_string).zip(values.iter().copied()), output)?;
        }
    }
    output.write_all(b"}")?;
    if let Some(label) = record.label.filter(|_| shows_label) {
        output.write_all(br#","label":"#)?;
        write_number(label, output)?;
    }
    if let Some(kept) = record.kept {
        write!(output, r#","fields":{kept}"#)?;
    }
    output.write_all(b"}\n")
}

fn write_members(
    members: impl Iterator<Item = (impl AsRef<str>, f64)>,
    output: &mut impl Write,
) -> io::Result<()> {
    for (position, (name, value)) in members.enumerate() {
        if position > 0 {
            output.write_all(b",")?;
        }
        serde_json::to_writer(&mut *output, name.as_ref())?;
        output.write_all(b":")?;
        write_number(value, output)?;
    }
    Ok(())
}

fn write_number(value: f64, output: &mut impl Write) -> io::Result<()> {
    let mut buffer = zmij::Buffer::new();
    let text = if value.is_finite() { buffer.format_finite(value) } else { "null" };
    output.write_all(text.strip_suffix(".0").unwrap_or(text).as_bytes())
}
