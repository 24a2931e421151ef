//! `--journal` on a collector: several hosts whose entries arrive out of order.

use std::collections::BTreeMap;
use std::fs;

use flate2::read::GzDecoder;

use crate::journal::{Host, START};
use crate::released;
use crate::support::{Background, json_lines, wait_until};

const ARGS: &str = "--key _HOSTNAME --features INDEX --keep INDEX --checkpoint-every 10ms";

/// The first takes `--file`, as the machine's own `journalctl` does. The second cannot.
const SCRIPTS: [&str; 2] = [
    "case \"$*\" in *--file*) exec /bin/journalctl \"$@\";; esac\n\
     exec /bin/journalctl --directory \"$directory\" \"$@\"",
    "exec /bin/journalctl --directory \"$directory\" \"$@\"",
];

struct Collector {
    host: Host,
    /// How many entries each sender has had.
    entry_counts: BTreeMap<usize, usize>,
}

impl Collector {
    fn new(script: &str) -> Self {
        Self { host: Host::with_script(script), entry_counts: BTreeMap::new() }
    }

    /// The export text of the next entries of `sender`, one at each of `seconds`.
    fn create_entries(
        &mut self,
        sender: usize,
        seconds: impl IntoIterator<Item = usize>,
    ) -> String {
        let entry_count = self.entry_counts.entry(sender).or_default();
        let format_entry = |second| {
            *entry_count += 1;
            format!(
                "__REALTIME_TIMESTAMP={}000000\n__MONOTONIC_TIMESTAMP={entry_count}000000\n\
                 _BOOT_ID={:032x}\n_HOSTNAME=host-{sender}\nMESSAGE=served\nINDEX={entry_count}\n\n",
                START + second,
                sender + 1,
            )
        };
        seconds.into_iter().map(format_entry).collect()
    }

    fn send(&mut self, sender: usize, seconds: impl IntoIterator<Item = usize>) {
        let entries = self.create_entries(sender, seconds);
        self.host.import(&format!("remote-{sender}"), &entries);
    }

    /// Makes `systemd-journal-remote` rotate the file of `sender`, with an entry at `second`.
    fn rotate(&mut self, sender: usize, second: usize) {
        let count_files = |host: &Host| fs::read_dir(host.site.path("journal")).unwrap().count();
        let file_count = count_files(&self.host);
        // It rotates a file whose table of field names is three quarters full.
        let fields: String = (0..300).map(|index| format!("FIELD_{index}=x\n")).collect();
        let entries = fields + &self.create_entries(sender, [second, second]);
        self.host.import(&format!("remote-{sender}"), &entries);
        assert!(count_files(&self.host) > file_count);
    }

    fn wait_for_all(&self) {
        self.host.site.wait_for_record(self.entry_counts.values().sum());
    }

    /// Stops the daemon, and checks that it has written each sender's entries once and in order,
    /// from the first that is not among its `skipped_counts`.
    #[track_caller]
    fn assert_exactly_once(&self, daemon: Background, skipped_counts: &[usize]) {
        let site = &self.host.site;
        site.wait_for_record(self.entry_counts.values().sum());
        assert_eq!(daemon.stop(), Some(0));
        let lines = json_lines(&site.text("out"));
        for (&sender, &entry_count) in &self.entry_counts {
            let key = format!("host-{sender}");
            let scores = lines.iter().filter(|line| line["key"] == *key && line["alert"].is_null());
            let indices = scores.map(|line| line["fields"]["INDEX"].to_string().replace('"', ""));
            let first = skipped_counts.get(sender).unwrap_or(&0) + 1;
            let expected = (first..=entry_count).map(|index| index.to_string());
            assert_eq!(Vec::from_iter(indices), Vec::from_iter(expected), "{key}");
        }
        assert!(!site.text("err").contains("journal"), "{}", site.text("err"));
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn a_host_that_is_a_second_behind_is_read_whole() {
    for script in SCRIPTS {
        let mut collector = Collector::new(script);
        collector.send(0, [1]);
        collector.send(1, [0]);
        let daemon = collector.host.start(ARGS);
        for second in 1..=100 {
            collector.send(0, [second + 1]);
            if second % 25 == 0 {
                collector.wait_for_all();
            }
            collector.send(1, [second]);
        }
        collector.assert_exactly_once(daemon, &[]);
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn kills_rotations_new_hosts_and_clock_steps_lose_and_repeat_nothing() {
    for script in SCRIPTS {
        let mut collector = Collector::new(script);
        collector.send(0, 1000..1010);
        let mut daemon = collector.host.start(ARGS);
        collector.wait_for_all();
        for round in 0..30 {
            let noise = &mut collector.host.site.noise;
            let sender = noise.below(2 + round / 6);
            let second = 1000 + 10 * round - noise.below(200);
            let entry_count = [1, 20, 3000][noise.below(3)];
            let is_killed = noise.below(3) == 0;
            collector.send(sender, (0..entry_count).map(|index| second + index / 100));
            if round % 4 == 3 {
                collector.rotate(sender, second);
            }
            if is_killed {
                drop(daemon);
                collector.send(0, [second]);
                daemon = collector.host.start(ARGS);
            }
            if round % 3 == 0 {
                collector.wait_for_all();
            }
        }
        collector.assert_exactly_once(daemon, &[]);
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn entries_that_journalctl_skips_beside_another_host_are_read() {
    // The real skip needs a race with another writer, so this script makes one in each unfiltered run.
    let script = "case \"$*\" in *_BOOT_ID=*) exec /bin/journalctl --directory \"$directory\" \"$@\";; esac\n\
         /bin/journalctl --directory \"$directory\" \"$@\" >\"$directory.$$\" || exit\n\
         exec /bin/sed '/\"INDEX\":\"5[0-9]\"/d' \"$directory.$$\"";
    let mut collector = Collector::new(script);
    collector.send(0, 0..100);
    collector.send(1, 0..100);
    let daemon = collector.host.start(ARGS);
    collector.assert_exactly_once(daemon, &[]);
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn the_local_journal_is_read_whole_behind_a_remote_host_and_through_a_flush() {
    let directory = "0123456789abcdef0123456789abcdef";
    for script in SCRIPTS {
        let mut collector = Collector::new(script);
        fs::create_dir(collector.host.site.path(&format!("journal/{directory}"))).unwrap();
        let early = collector.create_entries(0, 0..10);
        collector.host.import(&format!("{directory}/system"), &early);
        let daemon = collector.host.start(ARGS);
        collector.wait_for_all();
        collector.send(1, 100..110);
        collector.wait_for_all();
        assert_eq!(daemon.stop(), Some(0));

        // At a flush, journald copies the entries to a file of another sequence.
        let system = collector.host.site.path(&format!("journal/{directory}/system.journal"));
        fs::remove_file(system).unwrap();
        collector.host.import(&format!("{directory}/system"), &early);
        let daemon = collector.host.start(ARGS);
        for (second, file) in (10..).zip(["system", "user-1000", "system", "user-1000"]) {
            let entry = collector.create_entries(0, [second]);
            collector.host.import(&format!("{directory}/{file}"), &entry);
            collector.wait_for_all();
        }
        collector.assert_exactly_once(daemon, &[]);
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn a_flush_in_the_middle_of_a_burst_loses_and_repeats_nothing() {
    let file = "0123456789abcdef0123456789abcdef/system";
    let mut collector = Collector::new(SCRIPTS[0]);
    let path = collector.host.site.path(&format!("journal/{file}.journal"));
    fs::create_dir(path.parent().unwrap()).unwrap();
    let monotonic_time = regex::Regex::new("MONOTONIC_TIMESTAMP=[0-9]+").unwrap();
    let mut burst = String::new();
    for round in 0..4 {
        burst += &collector.create_entries(0, [0; 10]);
        collector.host.import(file, &monotonic_time.replace_all(&burst, "MONOTONIC_TIMESTAMP=1"));
        collector.assert_exactly_once(collector.host.start(ARGS), &[]);
        fs::rename(&path, collector.host.site.path(&format!("flushed-{round}"))).unwrap();
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn an_entry_that_two_writers_have_is_read_once() {
    let mut collector = Collector::new(SCRIPTS[0]);
    let entries = collector.create_entries(0, 0..10);
    collector.host.import("relay", &entries);
    let daemon = collector.host.start(ARGS);
    collector.wait_for_all();
    collector.host.import("remote-0", &entries);
    collector.send(0, 10..20);
    collector.assert_exactly_once(daemon, &[]);
}

/// The files are those that the previous release had read: 20 entries of each of two hosts. They
/// are kept, since a cursor names a sequence id, which is random.
#[test]
#[ignore = "needs systemd-journal-remote"]
fn a_checkpoint_with_one_cursor_goes_on_for_every_host() {
    for script in SCRIPTS {
        let mut collector = Collector::new(script);
        for sender in 0..2 {
            let packed =
                fs::File::open(released::path(&format!("state-2-journal.remote-{sender}.gz")));
            let path = collector.host.site.path(&format!("journal/remote-{sender}.journal"));
            let mut file = fs::File::create(path).unwrap();
            std::io::copy(&mut GzDecoder::new(packed.unwrap()), &mut file).unwrap();
            collector.entry_counts.insert(sender, 20);
        }
        collector.send(0, 20..30);
        let site = &collector.host.site;
        fs::create_dir(site.path("state")).unwrap();
        fs::copy(released::path("state-2-journal"), site.path("state/checkpoint")).unwrap();
        let daemon = collector.host.start(ARGS);
        collector.wait_for_all();
        collector.send(0, 30..31);
        collector.wait_for_all();
        collector.send(1, 15..25);
        collector.send(2, 5..10);
        collector.assert_exactly_once(daemon, &[20, 20]);
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn a_lagging_host_and_a_backlog_are_not_late_for_their_buckets() {
    let mut collector = Collector::new(SCRIPTS[0]);
    // More than a queue holds, so that the backlog is merged from several reads of each host.
    for sender in 0..2 {
        collector.send(sender, (0..12_000).map(|index| index / 20));
    }
    let daemon = collector.host.start("--key _HOSTNAME --bucket 1s --features count --stats stats");
    for second in 600..620 {
        collector.send(0, [second + 3]);
        collector.send(1, [second]);
    }
    collector.send(0, [700]);
    collector.send(1, [700, 700]);
    let site = &collector.host.site;
    wait_until("the buckets close", || site.text("out").contains("T10:10:30Z"));
    assert_eq!(daemon.stop(), Some(0));
    assert_eq!(json_lines(&site.text("stats"))[0]["rejected"], 0, "{}", site.text("err"));
}
