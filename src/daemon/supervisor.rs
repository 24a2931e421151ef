//! The main thread: signals, reloads and the watchdog.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use crossbeam_channel::{Receiver, after, bounded, never, select, tick};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::http::Site;
use super::reloads::Reloads;
use super::request::Reply;
use super::systemd::{self, Watchdog};
use super::work::Work;
use super::{Command, http, local, summary};
use crate::config::Options;
use crate::io::ControlSocket;

/// How long a stop waits for retrains before it cancels them.
const TRAINING_GRACE: Duration = Duration::from_secs(1);

const WATCHDOG_TICK: Duration = Duration::from_millis(200);

/// Runs the daemon until its input ends or it is told to stop. `configure` reads the settings,
/// now and at each reload.
pub(crate) fn run(configure: impl Fn() -> anyhow::Result<Options>) -> anyhow::Result<()> {
    die_on_panic();
    let signals = catch_signals()?;
    let options = configure()?;
    let started = Instant::now();
    let work: Arc<dyn Work> = match &options.cluster {
        #[cfg(feature = "nats")]
        Some(nats) => super::cluster::start(nats, &options)?,
        _ => Arc::new(local::start(&options)?),
    };
    let site = Arc::new(Site::new(Arc::clone(&work), options.service.access.clone()));
    if let Some(address) = options.service.listen {
        http::serve(address, Arc::clone(&site))?;
    }
    let _control = options.output.state.as_deref().and_then(|folder| open_control(folder, &work));
    systemd::ready();

    let (mut watchdog, mut hurry) = (Watchdog::from_env(), None);
    // An output that nobody reads can hold a stop up for ever, so a later signal ends it.
    let mut is_overdue = false;
    let ticks = if watchdog.is_some() { tick(WATCHDOG_TICK) } else { never() };
    let mut reloads = Reloads::new();
    let outcome = loop {
        if let Some(waiter) = reloads.start().filter(|_| hurry.is_none()) {
            systemd::reloading();
            let outcome = reload(&configure, &options, &*work, &site);
            // Even if the configuration is bad, since logrotate depends on it.
            work.reopen(&waiter);
            match outcome {
                Ok(()) => log::info!("reloaded the configuration"),
                Err(error) => log::error!("{error:#}; the old configuration stays in force"),
            }
            systemd::ready();
        }
        select! {
            recv(work.outcome()) -> outcome => break outcome?,
            recv(signals) -> signal => match signal? {
                SIGHUP => reloads.ask(),
                SIGUSR1 => work.command(Command::TogglePause),
                SIGUSR2 => work.command(Command::AcceptHeld),
                _ if is_overdue => break Err(anyhow!("stopped before all that was read had been written")),
                _ => {
                    systemd::stopping();
                    work.stop();
                    hurry.get_or_insert_with(|| after(TRAINING_GRACE));
                }
            },
            recv(hurry.as_ref().unwrap_or(&never())) -> _ => {
                work.hurry();
                is_overdue = true;
            }
            recv(reloads.progress) -> step => {
                if step.is_err() {
                    reloads.finish();
                }
            }
            recv(reloads.rest) -> _ => reloads.end_rest(),
            recv(ticks) -> _ => {
                let heartbeat = work.figures().heartbeat;
                watchdog.iter_mut().for_each(|watchdog| watchdog.tend(heartbeat));
            }
        }
    };
    let figures = work.figures();
    summary::log(&figures, started.elapsed());
    let stats =
        options.output.stats.as_deref().map_or(Ok(()), |path| summary::write(&figures, path));
    outcome.and(stats)
}

/// Scoring matters more than commands do, so a folder that cannot hold a socket is no failure.
fn open_control(folder: &Path, work: &Arc<dyn Work>) -> Option<ControlSocket> {
    let work = Arc::clone(work);
    ControlSocket::serve(folder, move |request| Reply::to(request, |it| work.answer(it)))
        .inspect_err(|error| {
            log::warn!("{error}; explain, accept and mute cannot reach this daemon")
        })
        .ok()
}

fn reload(
    configure: impl Fn() -> anyhow::Result<Options>,
    first: &Options,
    work: &dyn Work,
    site: &Site,
) -> anyhow::Result<()> {
    let options = keeps_queries(configure()?, first)?;
    let server = |it: &Options| it.source.prometheus.clone().map(|it| (it.server, it.wait));
    let fixed = [
        ("input", options.source.inputs != first.source.inputs),
        ("journal", options.source.journal.is_some() != first.source.journal.is_some()),
        ("prometheus", server(&options) != server(first)),
        ("follow", options.source.follow != first.source.follow),
        ("output", options.output.file != first.output.file),
        ("stats", options.output.stats != first.output.stats),
        ("state", options.output.state != first.output.state),
        ("listen", options.service.listen != first.service.listen),
        ("nats", options.cluster != first.cluster),
    ];
    for (key, _) in fixed.iter().filter(|(_, changed)| *changed) {
        log::warn!("the change to `{key}` takes effect at the next start");
    }
    site.set_access(options.service.access.clone());
    work.command(Command::Reconfigure(Arc::new(options)));
    Ok(())
}

/// The source goes on with the queries that it began with, so their names must stay the features.
fn keeps_queries(options: Options, first: &Options) -> anyhow::Result<Options> {
    match (&options.source.prometheus, &first.source.prometheus) {
        (None, None) => Ok(options),
        (Some(new), Some(old)) if new.gives_same_records(old) => Ok(options),
        _ => Err(anyhow!("a change to the queries, key or step of Prometheus needs a restart")),
    }
}

fn catch_signals() -> anyhow::Result<Receiver<i32>> {
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2])
        .context("cannot catch signals")?;
    // Caught, a file-size limit is a failed write that gets reported, and not a core dump.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    let (sender, receiver) = bounded(16);
    std::thread::Builder::new()
        .name("signals".into())
        .spawn(move || signals.forever().try_for_each(|signal| sender.send(signal)))?;
    Ok(receiver)
}

/// Half a pipeline would hang or lose records; a dead process is restarted from its checkpoint.
fn die_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(1);
    }));
}
