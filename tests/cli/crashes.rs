//! The promise: kill it at any moment, rotate its log while it is down, start it again, and the
//! output is byte for byte that of one uninterrupted run.

use std::fs;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;

use crate::site::{HEADER, Site};
use crate::support::{Background, finish, wait_until};

const FOLLOW: &str = "--follow app.log --checkpoint-every 10ms";

/// A writer that stops anywhere in a line, and a rotation after logrotate's manner.
struct Application {
    site: Site,
    copies: bool,
    unwritten: String,
    rotations: usize,
}

impl Application {
    fn write(&mut self) {
        let count = 1 + self.site.noise.below(60);
        self.unwritten += &self.site.records(count);
        let length = self.unwritten.len() - self.site.noise.below(20);
        self.site.append("app.log", self.unwritten.drain(..length).as_str());
    }

    fn rotate(&mut self) {
        for number in (2..=self.rotations).rev() {
            self.site
                .rename(&format!("app.log.{number}.gz"), &format!("app.log.{}.gz", number + 1));
        }
        if self.rotations > 0 {
            self.site.rename("app.log.1", "app.log.2");
            self.site.gzip("app.log.2");
        }
        self.rotations += 1;
        if self.copies {
            fs::copy(self.site.path("app.log"), self.site.path("app.log.1")).unwrap();
            fs::write(self.site.path("app.log"), "").unwrap();
        } else {
            self.site.rename("app.log", "app.log.1");
            self.site.append("app.log.1", &std::mem::take(&mut self.unwritten));
            self.site.append("app.log", HEADER);
        }
        self.write();
    }

    fn carry_on(&mut self) {
        for _ in 0..self.site.noise.below(4) {
            if self.site.noise.below(4) == 0 { self.rotate() } else { self.write() }
        }
    }
}

fn survive(kills: usize, seed: u64, copies: bool) {
    let mut site = Site::new(seed);
    site.log(10);
    let mut daemon = site.start_first(FOLLOW);
    let mut app = Application { site, copies, unwritten: String::new(), rotations: 0 };
    for _ in 0..kills {
        app.carry_on();
        // Most kills come amid work, however slow the machine; the rest while starting up.
        if app.site.noise.below(4) > 0 {
            app.write();
            app.site.wait_for_record(app.site.count - 1);
            app.carry_on();
        }
        std::thread::sleep(Duration::from_micros(app.site.noise.below(15_000) as u64));
        daemon.signal(Signal::KILL);
        assert_eq!(daemon.exit_code(), None, "{}", app.site.text("err"));
        app.carry_on();
        daemon = app.site.start(FOLLOW);
    }
    app.site.append("app.log", &app.unwritten);
    app.site.log(400);
    app.site.assert_clean_after(daemon);
    assert!(app.site.text("out").contains("\"alert\":\"firing\""));
    assert!(!app.site.text("err").contains("warning"), "{}", app.site.text("err"));
}

#[test]
fn kills_and_renames_change_no_byte() {
    survive(12, 1, false);
}

#[test]
fn kills_and_copytruncate_change_no_byte() {
    survive(12, 2, true);
}

#[test]
#[ignore = "starts and kills the daemon 240 times"]
fn hundreds_of_kills_change_no_byte() {
    (0..6).for_each(|seed| survive(40, 10 + seed, seed % 2 == 1));
}

#[test]
fn a_finite_run_goes_on_after_kills_and_then_has_nothing_to_do() {
    let mut site = Site::new(3);
    site.log(6000);
    site.gzip("app.log");
    site.log(6000);
    let args = "app.log.gz app.log --checkpoint-every 10ms";
    for seq in [1, 3000, 7000] {
        let _killed_when_dropped = site.start(args);
        site.wait_for_record(seq);
    }
    for _ in 0..2 {
        assert_eq!(site.start(args).exit_code(), Some(0));
        site.assert_clean(&site.text("out"));
    }
}

#[test]
fn keys_and_open_buckets_outlast_kills() {
    let mut site = Site::new(6);
    let records = site.records(20_000);
    let stamped = records.lines().enumerate().map(|(number, record)| {
        format!("{},host-{},{record}\n", 1_767_607_200 + number / 5, number % 3)
    });
    site.append("app.log", &format!("time,host,{HEADER}{}", stamped.collect::<String>()));
    let args = "app.log --key host --bucket 2s";
    for seq in [1, 1500, 3000, 4500] {
        let _killed_when_dropped = site.start(&format!("{args} --checkpoint-every 10ms"));
        site.wait_for_record(seq);
    }
    assert_eq!(site.start(args).exit_code(), Some(0));
    assert!(site.text("out") == finish(&mut site.command(args), b"").stdout);
}

fn logrotate(site: &Site, file: &str, directives: &str) {
    let rules = format!("{} {{\nrotate 20\n{directives}\n}}\n", site.path(file).display());
    fs::write(site.path("rules"), rules).unwrap();
    let mut command = Command::new("logrotate");
    command.args(["--force", "--state", "/dev/null"]).arg(site.path("rules"));
    assert_eq!(Background::start(&mut command).exit_code(), Some(0));
}

#[test]
#[ignore = "needs logrotate"]
fn logrotate_loses_nothing_in_either_mode_running_or_stopped() {
    for directives in [
        "create\ncompress\ndelaycompress",
        "create\ncompress",
        "copytruncate",
        "copytruncate\ncompress",
    ] {
        let mut site = Site::new(4);
        let rotate_thrice = |site: &mut Site| {
            for _ in 0..3 {
                site.log(50);
                logrotate(site, "app.log", directives);
            }
            site.log(50);
        };
        site.log(50);
        let daemon = site.start_first(FOLLOW);
        rotate_thrice(&mut site);
        site.wait_for_record(site.count);
        drop(daemon);
        rotate_thrice(&mut site);
        site.assert_clean_after(site.start(FOLLOW));
        assert!(!site.text("err").contains("warning"), "{}", site.text("err"));
    }
}

#[test]
#[ignore = "needs logrotate"]
fn logrotate_moves_the_output_and_a_kill_after_it_repeats_nothing() {
    let mut site = Site::new(5);
    site.log(100);
    let daemon = site.start("--follow app.log");
    site.wait_for_record(100);
    logrotate(
        &site,
        "out",
        &format!("nocreate\npostrotate\nkill -HUP {}\nendscript", daemon.0.id()),
    );
    wait_until("the output is reopened", || site.path("out").exists());
    site.log(100);
    site.wait_for_record(200);
    drop(daemon);
    site.log(100);
    let daemon = site.start("--follow app.log");
    site.wait_for_record(300);
    assert_eq!(daemon.stop(), Some(0));
    site.assert_clean(&(site.text("out.1") + &site.text("out")));
}
