//! What checkpoints cost for 1,000 full keys: in bytes written, in stalls and in memory.
//!
//! Time is compressed. Each checkpoint has a sixth of the keys changed, as it has at the default
//! ten seconds with a record a minute for each key, so 360 of them are an hour.

use std::fmt::Write;
use std::time::Duration;

use crate::service::{Service, Site};
use crate::support::Noise;

const KEYS: usize = 1000;
/// Enough to fill a window. Each key has up to one retrain's worth more, so they retrain in turn.
const FULL: usize = 2600;
const CHECKPOINTS_AN_HOUR: usize = 360;
const STATE: &str = "--state state --checkpoint-every";

pub(crate) fn table() {
    println!(
        "| case | steady memory | peak while filling | peak after a restart | written an hour | longest stall |\n{}|",
        "|---".repeat(6)
    );
    row("files", false, 4, "");
    if cfg!(feature = "nats") {
        row("NATS", true, 4, "");
    }
    row("files, 16 features", false, 16, "");
    row("files, `--season day`", false, 4, "--season day");
    println!();
}

/// Synthetic records, a minute apart for each key.
struct Fleet {
    site: Site,
    features: usize,
    noise: Noise,
    /// Records since the service started.
    sent: usize,
}

impl Fleet {
    fn send(&mut self, records: impl Iterator<Item = (usize, usize)>) {
        let mut lines = String::new();
        for (key, minute) in records {
            write!(lines, "{},host-{key}", 1_700_000_000 + 60 * minute).unwrap();
            (0..self.features).for_each(|_| write!(lines, ",{:.3}", self.noise.normal()).unwrap());
            lines.push('\n');
            self.sent += 1;
        }
        self.site.send(lines.as_bytes());
    }

    /// Fills every key's window, as fast as the records are taken. A season takes five days.
    fn filled(on_nats: bool, features: usize, flags: &str) -> (Self, Service, usize) {
        let mut fleet = Self { site: Site::new(on_nats), features, noise: Noise(1), sent: 0 };
        let service = fleet.site.start(flags);
        let names: String = (0..features).map(|feature| format!(",f{feature}")).collect();
        fleet.site.send(format!("time,host{names}\n").as_bytes());
        let minutes = if flags.contains("--season") { 5 * 1440 } else { FULL } + 256;
        for minute in 0..minutes {
            fleet.send((0..KEYS).filter(|key| minute >= key % 256).map(|key| (key, minute)));
        }
        service.wait_for(fleet.sent);
        (fleet, service, minutes)
    }

    /// Returns the longest that a record took. One more key probes for that all the while.
    fn trickle(&mut self, service: &Service, first_minute: usize) -> Duration {
        let mut longest = Duration::ZERO;
        for turn in 0..CHECKPOINTS_AN_HOUR {
            let (checkpoints, minute) = (service.figure("checkpoints"), first_minute + turn / 6);
            self.send((turn % 6..KEYS).step_by(6).map(|key| (key, minute)));
            while service.figure("checkpoints") == checkpoints {
                self.send([(KEYS, minute)].into_iter());
                longest = longest.max(service.wait_for(self.sent));
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        longest
    }
}

fn row(name: &str, on_nats: bool, features: usize, flags: &str) {
    // A worker always keeps checkpoints, so the one to compare with takes none after its first.
    let never = if on_nats { "--checkpoint-every 1d" } else { "" };
    let steady = Fleet::filled(on_nats, features, &format!("{flags} {never}")).1.peak();

    let (mut fleet, service, minutes) =
        Fleet::filled(on_nats, features, &format!("{flags} {STATE} 1s"));
    service.wait_for_checkpoint();
    let filling = service.peak();
    service.stop();

    let service = fleet.site.start(&format!("{flags} {STATE} 50ms"));
    fleet.sent = 0;
    fleet.send([(KEYS, minutes)].into_iter());
    service.wait_for(1);
    let before = fleet.site.written(&service);
    let stall = fleet.trickle(&service, minutes);
    let written = fleet.site.written(&service) - before;
    let [filling, restarted] = [filling, service.peak()].map(|peak| peak as f64 / steady as f64);
    println!(
        "| {name} | {} MB | {filling:.2}x | {restarted:.2}x | {} MB | {stall:.0?} |",
        steady / 1_000_000,
        written / 1_000_000,
    );
}
