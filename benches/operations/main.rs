//! What an operator sees from outside the process: latency, how time and memory grow, what
//! checkpoints and the live page cost, and whether `--max-memory` holds.
//!
//! `cargo bench --all-features --bench operations [-- latency|scaling|checkpoints|limits|page]` prints
//! the tables of `docs/developers/performance.md`. All input is synthetic.
//! Linux only: it reads `/proc`, and pins with `taskset`. With the `nats` feature, it needs
//! `nats-server`.

#[path = "../../tests/cli/nats/broker.rs"]
#[expect(dead_code, reason = "shared with the tests")]
mod broker;
mod checkpoints;
mod daemon;
mod latency;
mod limits;
mod load;
mod page;
mod scaling;
mod service;
#[path = "../../tests/cli/support.rs"]
#[expect(dead_code, reason = "shared with the tests")]
mod support;

fn main() {
    let wanted = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    for (name, measure) in [
        ("latency", latency::table as fn()),
        ("scaling", scaling::table),
        ("checkpoints", checkpoints::table),
        ("limits", limits::table),
        ("page", page::table),
    ] {
        if wanted.as_ref().is_none_or(|wanted| wanted == name) {
            measure();
        }
    }
}
