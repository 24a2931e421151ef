//! Time and memory as one thing at a time grows, each beside its baseline in the same run.

use crate::daemon::Daemon;
use crate::load::Load;

pub(crate) fn table() {
    println!(
        "| case | records/s | time against its baseline | peak memory |\n{}|",
        "|---".repeat(4)
    );
    let usual = row("defaults, 16 features, CSV", "0,1", "", Load::USUAL, 2_000_000, None);
    row("one core", "0", "", Load::USUAL, 2_000_000, Some(usual));
    row("JSON Lines", "0,1", "", Load { json: true, ..Load::USUAL }, 2_000_000, Some(usual));
    let large = "--window 20480 --horizon 163840";
    row("ten times the window and horizon", "0,1", large, Load::USUAL, 600_000, Some(usual));
    row(
        "ten times the features",
        "0,1",
        "",
        Load { features: 160, ..Load::USUAL },
        400_000,
        Some(usual),
    );

    // Every key fills its window, and is retrained a few times more.
    let keyed = |keys| (Load { features: 4, keys, json: false }, keys * 2600);
    let (load, records) = keyed(1000);
    let few = row("1,000 keys of 4 features", "0,1", "--key host", load, records, None);
    let (load, records) = keyed(10_000);
    row("10,000 keys", "0,1", "--key host", load, records, Some(few));
    println!();
}

/// Returns the records a second.
fn row(
    name: &str,
    cpus: &str,
    flags: &str,
    load: Load,
    records: usize,
    baseline: Option<f64>,
) -> f64 {
    let mut daemon = Daemon::start(cpus, flags, load);
    let rate = daemon.flood(0..records);
    let (peak, stats) = daemon.finish();
    assert_eq!(stats["records_over_cap"], 0);
    let ratio = baseline
        .map_or_else(|| "baseline".to_owned(), |baseline| format!("{:.2}x", baseline / rate));
    let each = peak
        .checked_div(load.keys as u64 * 1000)
        .map(|kilobytes| format!(", {kilobytes} KB a key"));
    println!(
        "| {name} | {rate:.0} | {ratio} | {:.1} MB{} |",
        peak as f64 / 1e6,
        each.unwrap_or_default()
    );
    rate
}
