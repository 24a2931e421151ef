//! A daemon of each released format was stopped in mid-line and in mid-incident. This build goes on
//! from its checkpoint, and must write what that release went on to write.
//!
//! Most cases have `--context off`, whose scores no later release may change.

use std::fs;
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::receivers::{Daemon, Receiver, Site};
use crate::released::{self, STATE_VERSIONS, assert_lines, assert_verdicts, kept};
use crate::saving::Trap;
use crate::support::{Background, Noise, finish, json_lines, oddwatch, wait_until};

const USUAL: &str =
    "run app.log --state state --emit scores,alerts --window 48 --warmup 32 --alert-after 40";

/// A midnight, in Unix seconds.
const START: usize = 1_700_006_400;

/// An Alertmanager's queue is known by its URL, so this one cannot be left to chance.
const ALERTMANAGER: &str = "127.0.0.1:29093";

struct Case {
    name: &'static str,
    flags: String,
    /// The synthetic log, and how much of it was there at the checkpoint.
    log: String,
    cut: usize,
}

impl Case {
    /// `line` gives each line for its number and a latency, which is high around line `stop`.
    fn new(name: &'static str, flags: &str, stop: usize, line: fn(usize, f64) -> String) -> Self {
        let mut noise = Noise(7);
        let mut next = |number: usize| {
            let incident = if number.abs_diff(stop) < 6 { 900.0 } else { 0.0 };
            line(number, ((20.0 + incident + noise.normal()) * 100.0).round() / 100.0)
        };
        let lines: Vec<_> = (0..stop + 60).map(&mut next).collect();
        let cut = lines[..stop].concat().len() + 9;
        Self { name, flags: flags.to_owned(), log: lines.concat(), cut }
    }

    /// A folder with the log as it was at the checkpoint.
    fn site(&self) -> Site {
        let site = Site::new();
        site.write("app.log", &self.log[..self.cut]);
        site.write(
            "aggregates.toml",
            "aggregate = [{ stat = 'p90', field = 'took' }, { stat = 'distinct', field = 'user' }]",
        );
        site
    }

    fn command(&self, site: &Site) -> Command {
        let mut command = oddwatch();
        command.current_dir(site.path("")).args(USUAL.split(' ').chain(self.flags.split(' ')));
        command
    }

    /// Lays out the files of `version`. For a new format, they come from a daemon that is stopped
    /// after `before_stop`.
    fn restore(&self, version: u32, before_stop: fn(&Daemon)) -> (Site, String) {
        let name = format!("state-{version}-{}", self.name);
        let checkpoint = kept(&name, || {
            let site = self.site();
            let daemon = site.launch(&mut self.command(&site));
            wait_until("the log is read", || {
                let status = daemon.status();
                status["records"] != 0 && status["unread_bytes"] == 0
            });
            before_stop(&daemon);
            daemon.stop();
            if site.path("out").exists() {
                kept(&format!("{name}.out"), || site.read("out").into_bytes());
            }
            fs::read(site.path("state/checkpoint")).unwrap()
        });
        assert_eq!(checkpoint[8..12], version.to_le_bytes(), "{name}");
        let site = self.site();
        fs::create_dir(site.path("state")).unwrap();
        fs::write(site.path("state/checkpoint"), checkpoint).unwrap();
        (site, name)
    }

    /// Reads the rest of the log, and returns the lines on standard output.
    fn go_on(&self, site: &Site) -> Vec<Value> {
        site.write("app.log", &self.log);
        let finished = finish(&mut self.command(site), b"");
        for alarm in ["reset", "damaged", "gap", "anew", "rejected app.log", "at least once"] {
            assert!(!finished.stderr.contains(alarm), "{}", finished.stderr);
        }
        finished.lines()
    }

    /// Checks every version's scores, and that they are what `shows` asks of this case.
    #[track_caller]
    fn check(&self, before_stop: fn(&Daemon), shows: fn(&[Value]) -> bool) {
        for version in STATE_VERSIONS {
            let (site, name) = self.restore(version, before_stop);
            let lines = self.go_on(&site);
            assert!(lines[0]["score"].is_f64() && shows(&lines), "{name}: {}", json!(lines));
            let is_pinned = self.flags.contains("--context off");
            let assert = if is_pinned { assert_lines } else { assert_verdicts };
            assert(&format!("{name}.next"), &lines);
        }
    }

    /// Checks what `receiver` hears of the open alert that it had refused, and of its end.
    fn check_pages(&self, receiver: &Receiver, lasting: fn(Value) -> Value) {
        for version in STATE_VERSIONS {
            receiver.answer_with(503);
            let (site, name) = self.restore(version, Daemon::wait_for_failure);
            let before = receiver.accepted().len();
            receiver.answer_with(200);
            let daemon = site.launch(&mut self.command(&site));
            wait_until("the page is delivered", || daemon.receiver()["delivered"] == 1);
            daemon.stop();
            let mut lines = self.go_on(&site);
            let pages = receiver.accepted().split_off(before);
            assert_eq!(pages.len(), 2, "{name}: {pages:?}");
            lines.extend(pages.into_iter().map(lasting));
            assert_lines(&format!("{name}.next"), &lines);
        }
    }
}

fn json_line(number: usize, took: f64) -> String {
    let (time, host) = (START + 20 * number, ["web", "db \"1\""][number % 2]);
    format!("{}\n", json!({ "time": time, "host": host, "http": { "took": took } }))
}

fn plain_line(number: usize, took: f64) -> String {
    format!("time={} host=web took={took}\n", START + 20 * number)
}

fn alerts(lines: &[Value]) -> Vec<&Value> {
    lines.iter().filter_map(|line| line.get("alert")).collect()
}

#[test]
fn json_with_two_keys() {
    Case::new("json", "--key host --keep host --context off", 200, json_line)
        .check(|_| {}, |lines| alerts(lines) == ["resolved"; 2]);
}

#[test]
fn kills_amid_the_migration_lose_nothing() {
    let case = Case::new("json", "--key host --keep host --context off", 200, json_line);
    let start =
        |site: &Site| Background::start(case.command(site).arg("--follow").stderr(Stdio::null()));
    let (site, name) = case.restore(1, |_| {});
    let trap = Trap::set(&site.path("state"));
    trap.kill(start(&site));
    let released = fs::read(released::path(&name)).unwrap();
    assert!(fs::read(site.path("state/checkpoint")).unwrap() == released);
    assert_lines(&format!("{name}.next"), &case.go_on(&site));

    // Later and later, until one finds the migration done and the old checkpoint still kept.
    for microseconds in (0..).map(|turn| 200 * turn * turn) {
        let (site, _) = case.restore(1, |_| {});
        let daemon = start(&site);
        std::thread::sleep(Duration::from_micros(microseconds));
        drop(daemon);
        let is_done =
            fs::read(site.path("state/checkpoint.previous")).is_ok_and(|it| it == released);
        assert_lines(&format!("{name}.next"), &case.go_on(&site));
        if is_done {
            break;
        }
        assert!(microseconds < 5_000_000, "the old checkpoint was never the one to fall back on");
    }
}

#[test]
fn logfmt_with_context() {
    let line = |number: usize, took: f64| {
        let (time, queue) = (START + 20 * number, 30.0 * (number as f64 / 5.0).sin());
        format!("ts={time} msg=\"all is well\" took={took}ms queue={queue:.1}\n")
    };
    Case::new("logfmt", "--hold 30", 200, line)
        .check(|_| {}, |lines| alerts(lines) == ["resolved"]);
}

#[test]
fn the_place_in_the_output() {
    let case = Case::new("output", "--output out --context off", 60, plain_line);
    for version in STATE_VERSIONS {
        let (site, name) = case.restore(version, |_| {});
        let written = fs::read_to_string(released::path(&format!("{name}.out"))).unwrap();
        site.write("out", &format!("{written}{{\"seq\":61,\"left\":\"by a kill"));
        case.go_on(&site);
        let lines = json_lines(site.read("out").strip_prefix(&written).unwrap());
        assert_eq!(lines[0]["seq"], 61);
        assert_lines(&format!("{name}.next"), &lines);
    }
}

#[test]
fn a_webhook_queue_with_an_open_alert() {
    let receiver = Receiver::start();
    let flags = format!("--key host --context off --webhook {}", receiver.url());
    Case::new("webhook", &flags, 100, plain_line).check_pages(&receiver, |line| line);
}

#[test]
fn an_alertmanager_queue_with_an_open_alert() {
    let mut listener = None;
    wait_until("the port is free", || {
        listener = TcpListener::bind(ALERTMANAGER).ok();
        listener.is_some()
    });
    let receiver = Receiver::on(listener.unwrap(), None);
    let flags = format!(
        "--key host --context off --alert-label instance=here --alertmanager {}",
        receiver.url()
    );
    // `startsAt` is kept, since only the saved queue can know it.
    Case::new("alertmanager", &flags, 100, plain_line).check_pages(&receiver, |mut request| {
        request[0].as_object_mut().unwrap().remove("endsAt").unwrap();
        request
    });
}

#[test]
fn open_buckets_with_percentiles_and_distinct_values() {
    let line = |number: usize, took: f64| {
        let user = (took * 100.0) as usize % 7;
        format!("time={} user=u{user} took={took}\n", START + 12 * number)
    };
    Case::new("aggregates", "--config aggregates.toml --bucket 1m --context off", 303, line)
        .check(|_| {}, |lines| lines[0]["why"].to_string().contains("took.p90"));
}

#[test]
fn the_last_reading_of_a_counter() {
    let line = |number: usize, took: f64| {
        format!("time={} sent={}\n", START + 20 * number, 1000 * number + took as usize)
    };
    Case::new("counters", "--counters sent --context off", 100, line)
        .check(|_| {}, |lines| lines[0]["seq"] == 101 && lines[0].get("missing").is_none());
}

#[test]
fn a_learnt_season() {
    // Half-hourly, with a job from 02:00 to 04:00. The log goes on through the next night.
    let line = |number: usize, took: f64| {
        let job = if (4..8).contains(&(number % 48)) { 300.0 } else { 0.0 };
        format!("time={} took={}\n", START + 1800 * number, took + job)
    };
    Case::new("season", "--season day --context off", 4 * 48 + 24, line).check(
        |_| {},
        |lines| lines[0]["outlier"] == true && lines[10..].iter().all(|it| it["outlier"] != true),
    );
}

/// Format 1 had neither the packed windows of keys nor compact seasons, so this begins at 2.
#[test]
fn the_packed_windows_and_seasons_of_a_fleet() {
    let line = |number: usize, took: f64| {
        let job = if (8..16).contains(&(number % 96)) { 300.0 } else { 0.0 };
        format!("time={} host=web-{} took={}\n", START + 900 * number, number % 2, took + job)
    };
    let case = Case::new("fleet", "--key host --season day", 4 * 96 + 80, line);
    for &version in &STATE_VERSIONS[1..] {
        let (site, name) = case.restore(version, |_| {});
        let lines = case.go_on(&site);
        assert!(lines[0]["outlier"] == true && lines[59]["outlier"] == false, "{}", json!(lines));
        assert_verdicts(&format!("{name}.next"), &lines);
    }
}

#[test]
fn past_gaps() {
    // After each 15 minutes come 5 of silence, which is usual by now.
    let line =
        |number: usize, _| format!("time={} user=u\n", START + 60 * (number + number / 15 * 5));
    Case::new("gaps", "--bucket 1m", 98, line)
        .check(|_| {}, |lines| lines.len() > 70 && lines.iter().all(|it| it["outlier"] == false));
}

#[test]
fn paused_learning() {
    let pause = |daemon: &Daemon| {
        daemon.process.signal(Signal::USR1);
        wait_until("learning is paused", || daemon.status()["learning_paused"] == true);
    };
    Case::new("paused", "--context off", 100, plain_line)
        .check(pause, |lines| lines[0]["model"] == lines[lines.len() - 1]["model"]);
}
