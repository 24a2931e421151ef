//! What the live page costs: keeping its history, and making its views.

use std::fmt::Write;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::service::Site;
use crate::support::{Noise, oddwatch};

const RUNS: usize = 5;

pub(crate) fn table() {
    println!("| keys | time with `--listen` | front | search | one key |\n{}|", "|---".repeat(5));
    for (keys, rounds) in [(1, 1_000_000), (10_000, 300)] {
        let log = synthetic_log(keys, rounds);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &log).unwrap();
        let run = |flags: &[&str]| {
            let mut command = oddwatch();
            command.args(["run", "--key", "host", "--emit", "alerts"]).args(flags).arg(file.path());
            assert!(
                command.stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().success()
            );
        };
        let ratio = best(|| run(&["--listen", "127.0.0.1:0"])).div_duration_f64(best(|| run(&[])));

        let mut site = Site::new(false);
        site.send(log.as_bytes());
        let service = site.start("");
        service.wait_for(keys * rounds);
        let [front, search, key] = ["/", "/?q=h0", "/key?name=h0"]
            .map(|path| best(|| assert!(service.get(path).contains("<svg"))).as_secs_f64() * 1e3);
        println!("| {keys} | {ratio:.2}x | {front:.1} ms | {search:.1} ms | {key:.1} ms |");
        service.stop();
    }
    println!();
}

/// Four features, and a record a minute for each key.
fn synthetic_log(keys: usize, rounds: usize) -> String {
    let (mut log, mut noise) = (String::from("time,host,a,b,c,d\n"), Noise(1));
    for (round, key) in (0..rounds).flat_map(|round| (0..keys).map(move |key| (round, key))) {
        let [a, b, c, d] = [(); 4].map(|()| noise.normal());
        writeln!(log, "{},h{key},{a:.3},{b:.3},{c:.3},{d:.3}", 1_700_000_000 + 60 * round).unwrap();
    }
    log
}

fn best(mut work: impl FnMut()) -> Duration {
    let once = |_| {
        let started = Instant::now();
        work();
        started.elapsed()
    };
    (0..RUNS).map(once).min().unwrap()
}
