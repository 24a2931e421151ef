//! `oddwatch status`: a running daemon's `/status`, for a person.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, bail};
use indicatif::{HumanBytes, HumanCount, HumanDuration};

use crate::config::listen_address;
use crate::daemon::status::{Percentiles, SOCKET_HEADER, SUMMARY_PATH, Status};
use crate::io::{ReceiverHealth, read_status_socket};
use crate::output::tame;

const EXAMPLES: &str = "\
Examples:
  oddwatch run --follow app.log --listen 127.0.0.1:9747 &
  oddwatch status --listen 127.0.0.1:9747
  oddwatch status --json | jq .unread_bytes

Exits with 1 if the daemon is unhealthy or does not answer.";

/// Ask a running daemon how it is
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The address that the daemon was given
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9747")]
    listen: String,

    /// Print the daemon's answer as it came
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let address = reachable(listen_address(&args.listen)?);
    let strange = || format!("what answers at {address} is not oddwatch");
    let answer = match fetch(address) {
        Ok(answer) => answer,
        Err(ureq::Error::Io(why)) => {
            bail!("no answer at {address}: {why}; is oddwatch running there, with --listen?")
        }
        Err(ureq::Error::Timeout(_)) => bail!("no answer at {address} within 10 seconds"),
        Err(error) => return Err(error).with_context(strange),
    };
    let status = serde_json::from_str::<Status>(&answer).ok();
    let status = status.filter(|status| !status.version.is_empty()).with_context(strange)?;
    let text = if args.json { answer } else { describe(&status) };
    std::io::stdout().write_all(text.as_bytes())?;
    if !status.healthy {
        bail!("the daemon is unhealthy");
    }
    Ok(())
}

/// A daemon that listens on every interface is asked on the local one.
fn reachable(address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => address,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, address.port()).into(),
    }
}

fn fetch(address: SocketAddr) -> Result<String, ureq::Error> {
    let config = ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .timeout_global(Some(Duration::from_secs(10)));
    let agent = config.build().new_agent();
    match agent.get(format!("http://{address}/status")).call() {
        Err(ureq::Error::StatusCode(401)) => {}
        response => return response?.body_mut().read_to_string(),
    }
    // The daemon has a login. Its socket knows who we are; anyone else gets the summary.
    let mut summary = agent.get(format!("http://{address}{SUMMARY_PATH}")).call()?;
    let socket = summary.headers().get(SOCKET_HEADER).and_then(|name| name.to_str().ok());
    let detailed = socket.and_then(|name| String::from_utf8(read_status_socket(name).ok()?).ok());
    detailed.map_or_else(|| summary.body_mut().read_to_string(), Ok)
}

fn describe(status: &Status) -> String {
    let verdict = if status.healthy { "healthy" } else { "UNHEALTHY" };
    let uptime = span(status.uptime_seconds);
    let mut rows =
        vec![("oddwatch", format!("{verdict}, up {uptime}, version {}", status.version))];
    rows.extend(status.problems.iter().map(|problem| ("problem", problem.clone())));
    rows.extend(status.partitions.as_ref().map(|held| ("partitions", format!("{held:?}"))));
    rows.push(("records", records(status)));
    rows.push(("unread", HumanBytes(status.unread_bytes).to_string()));
    rows.extend((status.latency_ns.max > 0).then(|| ("latency", spread(&status.latency_ns))));
    rows.push(("keys", keys(status)));
    rows.extend((status.keys_warming_up > 0).then(|| ("warm-up", warm_up(status))));
    rows.extend((!status.vanished_features.is_empty()).then(|| ("vanished", vanished(status))));
    rows.push(("models", models(status)));
    rows.extend((status.retrains > 0).then(|| ("fit time", spread(&status.retrain_ns))));
    rows.extend(status.learning_paused.then(|| ("learning", "PAUSED; SIGUSR1 resumes it".into())));
    rows.extend(status.checkpoint_age_seconds.map(|age| ("checkpoint", span(age) + " ago")));
    rows.push(("alerts", alerts(status)));
    for alert in &status.paging.open {
        let key = alert.key.as_ref().map(|key| format!("{key}, ")).unwrap_or_default();
        rows.push(("firing", format!("{key}since seq {}: {}", alert.seq, alert.description)));
    }
    rows.extend(status.paging.receivers.iter().map(|health| ("receiver", receiver(health))));
    // Keys and feature names come from the input, which must not drive the terminal.
    rows.iter().map(|(label, text)| format!("{label:<11} {}\n", tame(text, usize::MAX))).collect()
}

fn records(status: &Status) -> String {
    let notes = [(status.outliers, "flagged"), (status.rejected, "rejected")];
    format!("{} scored{}", HumanCount(status.records), unless_zero(&notes))
}

fn keys(status: &Status) -> String {
    let notes =
        [(status.keys_evicted, "evicted"), (status.records_over_cap, "records over the cap")];
    let (keys, memory) = (HumanCount(status.keys), HumanBytes(status.key_memory_bytes));
    format!("{keys} in {memory}{}", unless_zero(&notes))
}

fn warm_up(status: &Status) -> String {
    let progress = format!("{} of {} records", status.warmup_seen, status.warmup_needed);
    match status.keys {
        0 | 1 => progress,
        keys => format!("{} of {keys} keys; the furthest has {progress}", status.keys_warming_up),
    }
}

fn vanished(status: &Status) -> String {
    let features = status.vanished_features.iter().map(|(name, keys)| match status.keys {
        0 | 1 => name.clone(),
        all => format!("{name} ({keys} of {all} keys)"),
    });
    features.collect::<Vec<_>>().join(", ")
}

fn models(status: &Status) -> String {
    let notes = [(status.unconverged, "unconverged"), (status.failed_fits, "failed")];
    let age = status.model_age_seconds.map(|age| format!(", the newest {} ago", span(age)));
    let fitted = HumanCount(status.retrains);
    format!("{fitted} fitted since the start{}{}", age.unwrap_or_default(), unless_zero(&notes))
}

fn alerts(status: &Status) -> String {
    let notes = [
        (status.alerts_resolved, "resolved"),
        (status.paging.held, "held while catching up"),
        (status.paging.spared, "too old to page"),
    ];
    format!("{} firing{}", HumanCount(status.alerts_firing), unless_zero(&notes))
}

fn receiver(health: &ReceiverHealth) -> String {
    let notes = [(health.pending, "waiting"), (health.dropped, "dropped")];
    let error =
        health.error.as_ref().map(|error| format!("; FAILING: {error}")).unwrap_or_default();
    format!("{}: {} delivered{}{error}", health.name, health.delivered, unless_zero(&notes))
}

fn unless_zero(counts: &[(u64, &str)]) -> String {
    let noted = counts.iter().filter(|(count, _)| *count > 0);
    noted.map(|(count, what)| format!(", {} {what}", HumanCount(*count))).collect()
}

fn spread(times: &Percentiles) -> String {
    let [p50, p99, max] = [times.p50, times.p99, times.max].map(Duration::from_nanos);
    format!("median {p50:.1?}, p99 {p99:.1?}, max {max:.1?}")
}

fn span(seconds: f64) -> String {
    HumanDuration(Duration::try_from_secs_f64(seconds).unwrap_or_default()).to_string()
}
