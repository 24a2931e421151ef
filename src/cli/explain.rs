//! `oddwatch explain`: why a key did or did not alert.

use std::io::Write;
use std::sync::Arc;

use anyhow::{Result, bail};

use super::control::ask;
use super::settings::RunArgs;
use crate::config::{Options, parse_when};
use crate::daemon::request::Request;
use crate::daemon::{BackgroundTrainer, NO_TIMES, unknown_key};
use crate::detect::Engine;
use crate::intake::{BatchSink, Batcher, Intake, Listener, Reject};
use crate::io::{InputDriver, Next, RejectLog, open_merged, wall_clock};
use crate::live::{Search, When};
use crate::output::{Explanation, moment_of};
use crate::parse::Batch;

/// Say why a key did or did not alert at some time: from a replay, or from the running daemon
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  Ask the daemon about a key now, and ten minutes ago:
    sudo oddwatch explain --of web-1
    sudo oddwatch explain --of web-1 --at 10m

  Replay last week's logs under the daemon's settings:
    oddwatch explain '/var/log/app.log*' --config oddwatch.toml --of web-1 --at 2026-01-05T10:01

Without INPUT, --journal or --prometheus it asks the daemon of --state or --config, which knows each
key's latest record, and under --listen about its last day. A replay takes the flags of `run`, writes
nothing, and knows nothing of what was accepted or muted.")]
pub(super) struct Args {
    /// The key [default: the one with the highest score then]
    #[arg(long, value_name = "KEY")]
    of: Option<String>,

    /// A time such as 2026-01-31T12:00, a period such as 10m for that long ago, or a record's seq
    /// [default: the daemon's latest record; a replay's strangest]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,

    #[command(flatten)]
    settings: RunArgs,
}

pub(super) fn run(Args { of, at, settings }: Args) -> Result<()> {
    if !settings.flags.source.is_given() {
        let (state, config) = (settings.flags.output.state.as_deref(), settings.config.as_deref());
        return ask(state, config, &Request::Explain { key: of, at });
    }
    let options = settings.for_replay(settings.merged()?)?;
    let settings = &options.engine;
    let when = at.map(|text| parse_when(&text, &settings.zone, wall_clock())).transpose()?;
    let Replay { engine, search, .. } = replay(&options, Search::new(of.clone(), when))?;
    let Some((key, found)) = search.best() else {
        match &search.first_passed_over {
            Some(first) if first.nanos.is_none() && matches!(when, Some(When::Time(_))) => {
                bail!(NO_TIMES)
            }
            Some(first) => {
                bail!("its first record comes later, at {}", moment_of(first, &settings.zone))
            }
            None => {
                bail!(unknown_key(&of.unwrap_or_default(), engine.keys().map(|key| key.name())))
            }
        }
    };
    let (schema, point, episode) = (&*found.schema, &found.point, found.episode.as_ref());
    let explanation = Explanation { key, among: search.keys(), schema, point, episode, settings };
    Ok(write!(std::io::stdout(), "{explanation}")?)
}

fn replay(options: &Options, search: Search) -> Result<Replay> {
    let trainer = BackgroundTrainer::start(Arc::default(), Arc::default())?;
    let engine = Engine::new(options.engine.clone(), trainer);
    let mut batcher = Batcher::new(Replay { engine, search, rejects: RejectLog::default() });
    let mut source = open_merged(&options.source, &options.intake)?;
    let mut driver = InputDriver::new(&mut *source, Intake::new(options.intake.clone()), false);
    driver.run(&mut batcher, |_, _, _| Ok(Next::Wait))?;
    driver.intake.finish(&mut batcher)?;
    batcher.flush().rejects.finish();
    Ok(batcher.sink)
}

struct Replay {
    engine: Engine<BackgroundTrainer>,
    search: Search,
    rejects: RejectLog,
}

impl BatchSink for Replay {
    fn batch(&mut self, batch: &mut Batch) {
        self.engine.process(batch, &mut self.search);
        self.search.warnings.drain(..).for_each(|warning| log::warn!("{warning}"));
    }
}

impl Listener for Replay {
    fn reject(&mut self, reject: &Reject) {
        self.rejects.reject(reject);
    }

    fn notice(&mut self, message: &str) {
        log::info!("{message}");
    }

    fn warning(&mut self, message: &str) {
        log::warn!("{message}");
    }
}
