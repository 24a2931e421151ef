//! `oddwatch backtest`: what the daemon would have done with last month's logs.

mod replay;
mod tape;

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use self::replay::{Replayed, Replayer};
use super::settings::{RunArgs, check_destination, set_label};
use crate::backtest::{Allowance, Backtest, Budget, Grades, Target, Wanted, lost};
use crate::config::{ConfigError, Options};
use crate::detect::AlertPolicy;
use crate::io::{open_state, write_atomically};
use crate::state::{Archive, Replay};

/// Replay history through the daemon's engine, and report the alerts that it would have sent
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  See what last month would have been like, rotated and gzipped files included:
    oddwatch backtest '/var/log/app.log*' --key host --bucket 1m --report last-month.html

  Find the threshold for two incidents a week, and leave a warm state for the daemon:
    oddwatch backtest --config oddwatch.toml '/var/log/app.log*' --budget 2/week --state state

  Try the hosts that Prometheus scrapes:
    oddwatch backtest --prometheus http://127.0.0.1:9090 --query node --since 30d --report nodes.html

  Grade the detector against known incidents:
    oddwatch backtest metrics.csv --label incident --json

A backtest takes every flag of `run`, but sends no alert, listens nowhere, does not follow, and
writes neither --output nor --stats. It writes --state only if that is on the command line.")]
pub(super) struct Args {
    /// Find the lowest threshold that gives no more incidents, as in 2/week, 1/12h or 2/10000records
    #[arg(long, value_name = "INCIDENTS/PERIOD")]
    budget: Option<Budget>,

    /// Grade against this field, which marks incidents: by a label below 0 if there is any, else
    /// by one other than 0
    #[arg(long, value_name = "FIELD")]
    label: Option<String>,

    /// Also write one self-contained page of charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    /// Print one JSON object in place of the summary
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    settings: RunArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    let options = args.options()?;
    let inputs = options.source.names();
    let zone = options.intake.timezone.clone();
    let mut archive = options.output.state.as_deref().map(open_empty_state).transpose()?;

    let wanted = Wanted { labels: args.label.is_some(), trails: args.report.is_some() };
    let mut replayer = Replayer::new(options, wanted, args.budget.is_some())?;
    let first = replayer.replay(None)?;
    let (Replayed { mut history, rejected, checkpoint }, allowance) = match args.budget {
        Some(budget) if first.history.alertable() > 0 => keep_to(budget, first, &mut replayer)?,
        Some(_) => anyhow::bail!(
            "no record got a score and was past --alert-after, so --budget has nothing to go by"
        ),
        None => (first, None),
    };
    if history.is_out_of_order() {
        log::warn!(
            "time goes far back in the input. Files are merged by time, but each is read in its \
             own order, and pipes one after another; sort it, or tell its parts apart with --key"
        );
    }
    if let Some(field) =
        args.label.as_ref().filter(|field| allowance.is_some() && *field != "label")
    {
        log::info!("for the same pages, `run` must leave the label out too: --ignore {field}");
    }
    let grades = args.label.map(|field| Grades::of(&mut history, field));
    let backtest = Backtest { inputs, rejected, history, allowance, grades, zone };

    if let Some(path) = &args.report {
        write_atomically(path, backtest.html().as_bytes())?;
        log::info!("wrote the report to {}", path.display());
    }
    if let Some((archive, checkpoint)) = archive.as_mut().zip(checkpoint) {
        archive.save(checkpoint)?;
        log::info!("saved what was learnt; `oddwatch run` with the same --state starts warm");
    }
    let mut out = BufWriter::new(std::io::stdout().lock());
    if args.json {
        serde_json::to_writer(&mut out, &backtest.json()).map_err(std::io::Error::from)?;
        writeln!(out)?;
    } else {
        write!(out, "{backtest}")?;
    }
    out.flush().context("cannot write to standard output")
}

impl Args {
    fn options(&self) -> Result<Options> {
        let (given, flags) = (&self.settings.flags, self.settings.merged()?);
        if !flags.source.is_given() {
            let message = "backtest needs the files to replay, `-` for standard input, --journal or --prometheus";
            return Err(ConfigError(message.to_owned()).into());
        }
        if given.output.output.is_some() || given.output.stats.is_some() {
            log::info!("a backtest writes neither --output nor --stats; see --json and --report");
        }
        let mut options = self.settings.for_replay(flags)?;
        // Every query is a feature unasked, but not that of the label.
        if options.source.prometheus.is_some() {
            options.intake.features.retain(|name| Some(name) != self.label.as_ref());
        }
        set_label(&mut options.intake, self.label.as_deref())?;
        if let Some(report) = &self.report {
            check_report(report)?;
            options.source.own_files.push(report.clone());
        }
        Ok(options)
    }
}

/// In `backtest --report *.csv`, the first file of history is taken for the report.
fn check_report(path: &Path) -> Result<(), ConfigError> {
    let is_html = |extension: &std::ffi::OsStr| {
        ["html", "htm"].iter().any(|it| extension.eq_ignore_ascii_case(it))
    };
    if !path.extension().is_some_and(is_html)
        && path.metadata().is_ok_and(|it| it.len() > 0 && it.is_file())
    {
        let name = path.display();
        return Err(ConfigError(format!(
            "--report {name}: not replacing a file that is not named *.html"
        )));
    }
    check_destination("report", path)
}

/// A daemon's checkpoint also holds its place in the output and its open alerts, so none is replaced.
fn open_empty_state(folder: &Path) -> Result<Archive> {
    let (archive, None) = open_state(folder, Replay::Inexact)? else {
        let name = folder.display();
        let message =
            format!("--state {name} already holds a checkpoint; remove it, or name another folder");
        return Err(ConfigError(message).into());
    };
    Ok(archive)
}

/// Replays at the threshold that the budget allows, so that the pages are the engine's own.
fn keep_to(
    budget: Budget,
    mut replayed: Replayed,
    replayer: &mut Replayer,
) -> Result<(Replayed, Option<Allowance>)> {
    let configured_threshold = replayed.history.policy.threshold;
    let get_target = |replayed: &Replayed| -> Result<Target, ConfigError> {
        let max_incidents =
            budget.over(&replayed.history).map_err(|error| ConfigError(error.to_string()))?;
        Ok(Target { max_incidents, configured_threshold })
    };
    let before = (configured_threshold, replayed.history.incidents().len());
    // The search only estimates incidents, so it must not overrule the engine's own count.
    let is_met = replayed.history.meets_target(get_target(&replayed)?);
    let ceiling = Some(configured_threshold)
        .filter(|&threshold| is_met && threshold >= AlertPolicy::default().threshold);
    let (mut too_low, mut first_pages) = (f64::MIN, None);
    loop {
        let threshold = replayed.history.lowest_threshold(get_target(&replayed)?, too_low);
        let threshold =
            threshold.min(ceiling.filter(|&ceiling| ceiling > too_low).unwrap_or(f64::MAX));
        if threshold != replayed.history.policy.threshold {
            first_pages.get_or_insert(std::mem::take(&mut replayed.history.pages));
            drop(replayed);
            replayed = replayer.replay(Some(threshold))?;
        }
        let target = get_target(&replayed)?;
        if replayed.history.meets_target(target) {
            let incidents = target.max_incidents;
            if incidents == 0 && !budget.is_zero() {
                log::warn!(
                    "the history is too short for one incident of {budget}, so this threshold may \
                     well page more often"
                );
            }
            let lost = lost(first_pages.unwrap_or_default(), &replayed.history.pages);
            return Ok((replayed, Some(Allowance { budget, incidents, before, lost })));
        }
        // A log has grown since, an open alert has put off its key's eviction, or records that were
        // no outliers before have turned out to have unlike reasons.
        too_low = threshold;
    }
}
