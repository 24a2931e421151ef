//! `--journal`, on a real journal that `systemd-journal-remote` writes.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::site::Site;
use crate::support::{Background, Finished, finish, oddwatch, run, wait_until};

pub(crate) const START: usize = 1_767_607_200;

/// A site whose `journalctl` reads the folder `journal` in place of the machine's.
pub(crate) struct Host {
    pub site: Site,
    entries: usize,
}

impl Host {
    fn new() -> Self {
        Self::with_script("exec /bin/journalctl --directory \"$directory\" \"$@\"")
    }

    /// `commands` stand in for `journalctl`, and have the journal's path in `$directory`.
    pub(crate) fn with_script(commands: &str) -> Self {
        let site = Site::new(41);
        fs::create_dir(site.path("journal")).unwrap();
        let (folder, pid) = (site.path("journal"), site.path("pid"));
        let script = format!("#!/bin/sh\necho $$ >{pid:?}\ndirectory={folder:?}\n{commands}\n");
        // Written by another process, since a file that any thread here has open cannot be run.
        let mut copy = Command::new("cp");
        assert_eq!(
            finish(copy.arg("/dev/stdin").arg(site.path("journalctl")), script.as_bytes()).code,
            Some(0)
        );
        fs::set_permissions(site.path("journalctl"), fs::Permissions::from_mode(0o755)).unwrap();
        Self { site, entries: 0 }
    }

    /// Adds an entry a second to a file of the journal, each with these further fields.
    fn log(&mut self, file: &str, entries: impl IntoIterator<Item = String>) {
        let mut export = String::new();
        for fields in entries {
            self.entries += 1;
            let (real, monotonic) = (START + self.entries, self.entries);
            export += &format!(
                "__REALTIME_TIMESTAMP={real}000000\n__MONOTONIC_TIMESTAMP={monotonic}000000\n\
                 _BOOT_ID=0123456789abcdef0123456789abcdef\n_SYSTEMD_UNIT=cart.service\nPRIORITY=6\n{fields}\n\n"
            );
        }
        self.import(file, &export);
    }

    /// Appends entries in the journal's export format to a file.
    pub(crate) fn import(&self, file: &str, export: &str) {
        let mut writer = Command::new("/lib/systemd/systemd-journal-remote");
        writer.arg("--output").arg(self.site.path(&format!("journal/{file}.journal"))).arg("-");
        let done = finish(&mut writer, export.as_bytes());
        assert_eq!(done.code, Some(0), "{}", done.stderr);
    }

    fn log_requests(&mut self, file: &str, count: usize) {
        let entry = |_| format!("MESSAGE=served\nTOOK={:.3}", 50.0 + self.site.noise.normal());
        let entries: Vec<_> = (0..count).map(entry).collect();
        self.log(file, entries);
    }

    pub(crate) fn start(&self, args: &str) -> Background {
        self.site
            .start_with(&format!("--journal {args}"), |it| _ = it.env("PATH", self.site.path("")))
    }

    fn finish(&self, command: &mut Command) -> Finished {
        finish(command.env("PATH", self.site.path("")), b"")
    }

    fn run(&self, args: &str) -> Finished {
        self.finish(oddwatch().args(args.split(' ')))
    }
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn kills_and_new_journal_files_change_no_byte() {
    const ARGS: &str = "--features TOOK --keep MESSAGE,PRIORITY --checkpoint-every 10ms";
    let mut host = Host::new();
    host.log_requests("0", 50);
    for turn in 0..12 {
        let (before, daemon) = (host.site.checkpoint(), host.start(ARGS));
        host.site.wait_for_record(host.entries);
        host.log_requests(&(turn / 3).to_string(), 40);
        wait_until("there is a new checkpoint", || host.site.checkpoint() != before);
        host.site.wait_for_record(host.entries - 20);
        std::thread::sleep(std::time::Duration::from_millis(host.site.noise.below(20) as u64));
        drop(daemon);
        host.log_requests(&(turn / 3).to_string(), 30);
    }
    let clean =
        host.finish(&mut host.site.command(&format!("--journal --until 2026-02-01 {ARGS}")));
    assert_eq!(clean.lines().iter().filter(|line| line["alert"].is_null()).count(), host.entries);
    host.site.assert_writes(host.start(ARGS), &clean.stdout);
    assert!(!host.site.text("err").contains("warning"), "{}", host.site.text("err"));
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn it_goes_on_when_journalctl_dies_and_says_when_entries_are_gone() {
    let mut host = Host::new();
    host.log_requests("old", 10);
    let daemon = host.start("");
    host.site.wait_for_record(10);
    let pid =
        rustix::process::Pid::from_raw(host.site.text("pid").trim().parse().unwrap()).unwrap();
    rustix::process::kill_process(pid, rustix::process::Signal::KILL).unwrap();
    host.log_requests("old", 10);
    host.site.wait_for_record(20);
    host.site.wait_for_message("journalctl has failed");
    assert_eq!((daemon.stop(), host.site.text("out").lines().count()), (Some(0), 20));

    fs::remove_file(host.site.path("journal/old.journal")).unwrap();
    host.log_requests("new", 10);
    let daemon = host.start("");
    host.site.wait_for_record(30);
    host.site.wait_for_message("no longer has the last entry");
    assert_eq!((daemon.stop(), host.site.text("out").lines().count()), (Some(0), 30));
}

#[test]
fn a_page_quotes_only_the_message_and_a_unit_that_logs_only_at_boot_has_none() {
    let entry = |second: usize, unit: &str, (priority, message): (&str, &str)| {
        let time = format!("{}000000", START + second);
        let entry = json!({
            "__REALTIME_TIMESTAMP": time, "_SYSTEMD_UNIT": unit, "_CMDLINE": "cart --token secret",
            "PRIORITY": priority, "MESSAGE": message,
        });
        format!("{entry}\n")
    };
    let mut log = entry(0, "dbus.service", ("6", "started"));
    for second in (0..400 * 60).step_by(10) {
        log += &entry(second, "cart.service", ("6", "served"));
        if (300..305).contains(&(second / 60)) {
            log += &entry(second, "cart.service", ("3", "cannot reach the database"));
        }
    }
    let lines =
        run(&["run", "--key", "_SYSTEMD_UNIT", "--bucket", "1m", "--emit", "alerts"], &log).lines();
    let pages = lines.iter().filter(|line| line["alert"] == "firing");
    let pages = Vec::from_iter(pages.map(|page| json!([page["key"], page["sample"]])));
    assert_eq!(pages, [json!(["cart.service", "cannot reach the database"])]);
}

#[test]
#[ignore = "needs systemd-journal-remote"]
fn a_span_of_messages_is_read_without_traces_or_our_own() {
    let mut host = Host::new();
    let long = format!("MESSAGE=disk full{}", " 0".repeat(3000));
    let entries = [
        "MESSAGE=too early",
        &long,
        "MESSAGE=Traceback (most recent call last):",
        "MESSAGE=  File \"app.py\", line 3, in <module>",
        "MESSAGE=a score\nSYSLOG_IDENTIFIER=oddwatch",
        "MESSAGE=another\nSYSLOG_IDENTIFIER=oddwatch@web",
        "MESSAGE=ready\nSYSLOG_IDENTIFIER=oddwatcher",
        "MESSAGE=too late",
    ];
    host.log("0", entries.map(String::from));
    let span = "--journal --since 2026-01-05T10:00:02Z --until 2026-01-05T10:00:07Z";
    let records = host.run(&format!("features {span} --key _SYSTEMD_UNIT")).lines();
    let features: Vec<_> = records.iter().map(|record| &record["features"]).collect();
    assert_eq!(features, [&json!({"disk": 1, "full": 1}), &json!({"ready": 1})]);
    assert_eq!(records[0]["key"], "cart.service");
    assert_eq!(host.run(&format!("backtest --json {span}")).lines()[0]["records"], 2);
}

#[test]
fn mistakes_are_named() {
    for (args, complaint) in [
        ("run --journal app.log", "place of INPUT"),
        ("run --since 1d", "need --journal"),
        ("run --journal --since soon", "`soon` is neither"),
        ("run --journal --since 1d --until 2d", "later than"),
    ] {
        let done = run(&Vec::from_iter(args.split(' ')), "");
        assert!(done.code == Some(2) && done.stderr.contains(complaint), "{args}: {done:?}");
    }
    let empty = tempfile::tempdir().unwrap();
    let done = finish(oddwatch().args(["run", "--journal"]).env("PATH", empty.path()), b"");
    assert!(done.code == Some(2) && done.stderr.contains("`journalctl`"), "{done:?}");
}
