//! `oddwatch messages`: the kinds of message in a log.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::reading::{Step, read_steps};
use crate::config::{ConfigError, Flags, InputFlags, Options, Period, SourceFlags, SourceOptions};
use crate::intake::{IntakeOptions, Messages};
use crate::output::{MessageList, kind_and_line};

/// List a log's kinds of message
///
/// Groups the lines as `run --bucket` does, and prints each kind's count, level, first and last
/// time, and template, commonest first. In a template, <*> stands for what varies.
#[derive(clap::Args)]
#[command(after_long_help = "\
Examples:
  See what a log says:
    oddwatch messages app.log

  Its errors, for a script:
    oddwatch messages app.log --json | jq 'select(.level == \"error\")'

  Take the message from a field with an unusual name:
    oddwatch messages events.jsonl --words description")]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceFlags,

    /// Take the input and its flags from the TOML file of `run`; a flag wins over it
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Print a line of JSON for each kind
    #[arg(long)]
    json: bool,

    /// Print each message as it comes instead: the id of its kind, a tab, and its line
    #[arg(long, conflicts_with = "json")]
    each: bool,

    #[command(flatten)]
    input: InputFlags,
}

pub(super) fn run(args: Args) -> Result<()> {
    if args.source.follow && !args.each {
        return Err(ConfigError(
            "the list comes when the input ends, so --follow needs --each".into(),
        )
        .into());
    }
    let follows = args.source.follow;
    let flags = Flags { source: args.source, input: args.input, ..Flags::default() };
    let mut flags = flags.over_file(args.config.as_deref())?;
    if flags.source.metrics.prometheus.is_some() {
        return Err(ConfigError(
            "Prometheus has no messages; `features` shows what it gives".into(),
        )
        .into());
    }
    // Lines are read as for buckets of any length, and none is turned down for its numbers.
    flags.input.bucket.get_or_insert(Period(Duration::from_secs(60)));
    (flags.input.features, flags.learning.load) = (vec!["count".to_owned()], None);
    let Options { source, intake, .. } = flags.resolve()?;
    let source = SourceOptions { resumable: false, follow: follows, ..source };

    let redactor = intake.redactor.clone();
    let mut list = MessageList::new(intake.timezone.clone());
    let mut output = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    read_steps(
        &source,
        IntakeOptions { messages: Messages::Listed, gathers_evidence: true, ..intake },
        |step| {
            match step {
                Step::Message(message) if args.each => {
                    writeln!(output, "{}", kind_and_line(message, &redactor))?
                }
                Step::Message(message) => list.add(message, &redactor),
                Step::Lull => output.flush()?,
                Step::Record(..) => {}
            }
            Ok(())
        },
    )?;
    if list.is_empty() && !args.each {
        log::warn!("no line has a message; if a field holds it, name that with --words");
    } else if args.json {
        list.json_lines().try_for_each(|line| writeln!(output, "{line}"))?;
    } else if !args.each {
        write!(output, "{list}")?;
    }
    Ok(output.flush()?)
}
