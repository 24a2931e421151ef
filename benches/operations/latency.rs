//! From when a record is due to be sent until its line has been read, at a tenth of full load.
//! Counting from when it is due, not when it is sent, makes a stall count for every record it delays.

use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::daemon::Daemon;
use crate::load::Load;

const SPAN: Duration = Duration::from_secs(8);

/// Records sent before any is timed: enough to fill the largest window.
const LEAD_IN: usize = 40_000;

/// Each retrain replaces a quarter of a large window, and its model is due at once.
const LONG_RETRAINS: &str =
    "--window 32768 --warmup 32768 --horizon 0 --retrain-every 8192 --lag 0";

pub(crate) fn table() {
    // Without this a sleep overruns by 50 µs; spinning would take a core from the daemon.
    std::fs::write("/proc/self/timerslack_ns", "1").unwrap();
    println!(
        "| settings | records/s | retrain p50 | p50 | p90 | p99 | p99.9 |\n{}|",
        "|---".repeat(7)
    );
    let rate = tenth_of_full_load("", 1_000_000);
    row("defaults", "", rate, false);
    // On few cores, pacing so many records is itself most of the load.
    row("defaults, at a tenth of that", "", rate / 10.0, false);
    let (rate, no_wait) =
        (tenth_of_full_load(LONG_RETRAINS, 60_000), format!("{LONG_RETRAINS} --no-wait"));
    row("long retrains", LONG_RETRAINS, rate, false);
    row("long retrains, `--no-wait`", &no_wait, rate, false);
    row("the same model, learning paused", &no_wait, rate, true);
    println!();
}

fn warmed(flags: &str) -> Daemon {
    let mut daemon = Daemon::start("0,1", flags, Load::USUAL);
    daemon.flood(0..LEAD_IN);
    daemon
}

fn tenth_of_full_load(flags: &str, records: usize) -> f64 {
    let mut daemon = warmed(flags);
    let rate = daemon.flood(LEAD_IN..LEAD_IN + records);
    daemon.finish();
    rate / 10.0
}

fn row(name: &str, flags: &str, rate: f64, paused: bool) {
    let mut daemon = warmed(flags);
    if paused {
        kill_process(Pid::from_child(&daemon.process), Signal::USR1).unwrap();
    }
    let count = (rate * SPAN.as_secs_f64()) as usize;
    let start = Instant::now() + Duration::from_secs(1);
    let due = |at: usize| start + Duration::from_secs_f64(at as f64 / rate);
    let release = |sent| {
        std::thread::sleep(due(sent).saturating_duration_since(Instant::now()));
        ((start.elapsed().as_secs_f64() * rate) as usize).max(sent) + 1
    };
    let mut latencies = Vec::with_capacity(count);
    daemon.exchange(LEAD_IN..LEAD_IN + count, release, |lines| {
        let now = Instant::now();
        latencies.extend((latencies.len()..lines).map(|at| now - due(at)));
    });
    let retrain = Duration::from_nanos(daemon.finish().1["retrain_ns"]["p50"].as_u64().unwrap());

    latencies.sort_unstable();
    let retrain = if paused { "none".to_owned() } else { format!("{retrain:.1?}") };
    let points = [0.5, 0.9, 0.99, 0.999]
        .map(|share| format!("{:.1?}", latencies[(share * count as f64) as usize]));
    println!("| {name} | {rate:.0} | {retrain} | {} |", points.join(" | "));
}
