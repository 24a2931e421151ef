//! A long life: memory stays flat, and the warm model does not drift from the optimum.

use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use crate::support::{Background, Noise, csv, oddwatch, run};

/// Sends `records` synthetic records whose level keeps shifting, and returns the peak resident
/// bytes after each tenth of them.
fn peaks(flags: &[&str], features: usize, records: usize) -> Vec<u64> {
    // Of a prime length, so that the blocks do not line up with retrains.
    const BLOCK: usize = 10_007;
    let mut noise = Noise(1);
    let blocks = [0.0, 0.0, 3.0, 0.0, -20.0, 0.5, 0.0].map(|level| {
        let mut rows = noise.rows(BLOCK, features);
        rows.iter_mut().for_each(|row| row[0] += level);
        csv(&rows)
    });
    let mut command = oddwatch();
    let mut daemon =
        Background::start(command.args(flags).stdin(Stdio::piped()).stdout(Stdio::null()));
    let mut input = std::io::BufWriter::new(daemon.0.stdin.take().unwrap());
    writeln!(input, "{}", blocks[0].lines().next().unwrap()).unwrap();
    let mut lines = blocks.iter().flat_map(|block| block.split_inclusive('\n').skip(1)).cycle();
    let peak_after_a_tenth = |_| {
        lines
            .by_ref()
            .take(records / 10)
            .for_each(|line| input.write_all(line.as_bytes()).unwrap());
        daemon.read_peak_memory()
    };
    let peaks = (0..10).map(peak_after_a_tenth).collect();
    drop(input);
    assert_eq!(daemon.exit_code(), Some(0));
    peaks
}

/// `records` is a multiple of 1,280, so that the last one is followed by a retrain.
fn soak(records: usize) {
    let folder = tempfile::tempdir().unwrap();
    let (warm, cold) = (folder.path().join("warm"), folder.path().join("cold"));
    // With no scaling and no lag, the last model is a function of the last window alone.
    let flags = |state: &Path, eps: &str| {
        let settings = "run --scale none --context off --lag 0 --warmup 2048 --eps";
        settings
            .split(' ')
            .chain([eps, "--state", state.to_str().unwrap()])
            .map(String::from)
            .collect::<Vec<_>>()
    };
    let (warm_flags, cold_flags) = (flags(&warm, "0.001"), flags(&cold, "0.0001"));
    let [warm_flags, cold_flags] = [&warm_flags, &cold_flags]
        .map(|flags| flags.iter().map(String::as_str).collect::<Vec<_>>());
    let peaks = peaks(&warm_flags, 4, records);

    // Another tolerance keeps the window, and solves it from nothing.
    std::fs::create_dir(&cold).unwrap();
    std::fs::copy(warm.join("checkpoint"), cold.join("checkpoint")).unwrap();
    let probes = csv(&Noise(2).rows(200, 4));
    let (warm, cold) = (run(&warm_flags, &probes), run(&cold_flags, &probes));
    assert!(cold.stderr.contains("windows are kept"), "{}", cold.stderr);
    let scores = [warm, cold].map(|finished| {
        finished.lines().iter().map(|line| line["score"].as_f64().unwrap()).collect::<Vec<_>>()
    });
    let gap = scores[0]
        .iter()
        .zip(&scores[1])
        .map(|(warm, cold)| (warm - cold).abs())
        .fold(0.0, f64::max);
    println!("peak bytes by tenths: {peaks:?}; largest score difference from a cold fit: {gap:.6}");
    assert!(gap < 2e-3, "{gap}");
    assert!(peaks[9] < peaks[4] + 2_000_000, "{peaks:?}");
}

#[test]
fn a_short_soak_ends_at_the_cold_optimum() {
    soak(128_000);
}

#[test]
#[ignore = "scores 100 million records"]
fn long_soak_ends_at_the_cold_optimum() {
    soak(100_000_000);
}

#[test]
#[ignore = "needs --release: a debug build's code alone takes half of the limit"]
fn long_run_with_16_features_needs_under_25_megabytes() {
    let peaks = peaks(&["run"], 16, 1_000_000);
    println!("peak bytes by tenths: {peaks:?}");
    assert!(peaks[9] < 25_000_000, "{peaks:?}");
}
