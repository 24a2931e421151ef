//! Peak memory under `--max-memory`, with more keys than fit and a checkpoint every second.

use std::fmt::Write;

use crate::service::Site;
use crate::support::Noise;

/// Enough for every window to fill, and then to turn over.
const ROUNDS: usize = 6000;

pub(crate) fn table() {
    println!(
        "| records | `--max-memory` | keys kept | peak | after a restart |\n{}|",
        "|---".repeat(5)
    );
    let walk = |noise: &mut Noise, round: usize| {
        let wave = (round as f64 / 30.0).sin();
        (0..4).map(|at| format!(" f{at}={:.3}", wave + 0.1 * noise.normal())).collect()
    };
    row("4 autocorrelated features", 64, 400, "", walk);
    row("4 autocorrelated features", 256, 1200, "", walk);
    let text = "--words message";
    row("100 words of 5,000", 64, 12, text, |noise, _| message(noise, 100, 5000));
    row("100 random words", 256, 12, text, |noise, _| message(noise, 100, 1 << 30));
    row("10 words of 500", 64, 100, text, |noise, _| message(noise, 10, 500));
    let growing =
        |noise: &mut Noise, round| message(noise, if round < 2000 { 5 } else { 100 }, 5000);
    row("5 words, and later 100", 64, 40, text, growing);
    println!();
}

fn message(noise: &mut Noise, words: usize, vocabulary: usize) -> String {
    let word = |_| {
        let number = noise.below(vocabulary);
        (0..8).map(move |place| char::from(b'a' + (number >> (4 * place) & 15) as u8)).chain([' '])
    };
    format!(" message=\"{}\"", (0..words).flat_map(word).collect::<String>())
}

fn row(
    name: &str,
    mebibytes: u64,
    keys: usize,
    flags: &str,
    fields: fn(&mut Noise, usize) -> String,
) {
    let flags = format!("--max-memory {mebibytes}MiB --state state --checkpoint-every 1s {flags}");
    let (mut site, mut noise) = (Site::new(false), Noise(1));
    let [(first, _), (second, kept)] = [0..ROUNDS, ROUNDS..ROUNDS + 1000].map(|rounds| {
        let (service, records) = (site.start(&flags), rounds.len() * keys);
        for round in rounds {
            let mut lines = String::new();
            for key in 0..keys {
                writeln!(lines, "host=h{key}{}", fields(&mut noise, round)).unwrap();
            }
            site.send(lines.as_bytes());
        }
        service.wait_for(records);
        service.wait_for_checkpoint();
        let figures = (service.peak() >> 20, service.figure("keys"));
        service.stop();
        figures
    });
    println!("| {name} | {mebibytes} MiB | {kept} of {keys} | {first} MiB | {second} MiB |");
}
