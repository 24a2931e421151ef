//! A daemon that follows the synthetic metrics of a few hosts, and the commands that reach it.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::receivers::{Daemon, Site, exchange};
use crate::support::{Finished, Noise, finish, json_lines, oddwatch, wait_until};

/// What is added to one feature of one host.
pub(crate) type Change<'a> = (usize, &'a str, f64);

pub(crate) struct Hosts {
    pub site: Site,
    pub names: Vec<String>,
    /// What each record has in a field of text.
    pub note: String,
    noise: Noise,
    /// Unix seconds.
    pub time: i64,
    records: u64,
}

impl Hosts {
    /// Their records are ten seconds apart, and the first 400 of each end about now.
    pub(crate) fn new(names: &[&str]) -> Self {
        let names = names.iter().map(|&name| name.to_owned()).collect();
        let time = jiff::Timestamp::now().as_second() - 4000;
        Self { site: Site::new(), names, note: "fine".into(), noise: Noise(3), time, records: 0 }
    }

    /// Writes all lines to `out`.
    pub(crate) fn follow(&self, flags: &[&str]) -> Daemon {
        self.site.follow(&[&["--emit", "scores", "--output", "out"], flags].concat())
    }

    /// Appends so many records of each host, in which `took` is about 40 and `load` about 10.
    pub(crate) fn append(&mut self, steps: usize, changes: &[Change<'_>]) -> &mut Self {
        let mut text = String::new();
        for _ in 0..steps {
            self.time += 10;
            for (host, name) in self.names.iter().enumerate() {
                let [took, load] = [("took", 40.0), ("load", 10.0)].map(|(feature, usual)| {
                    let changes = changes.iter().filter(|it| (it.0, it.1) == (host, feature));
                    let value = usual + changes.map(|it| it.2).sum::<f64>() + self.noise.normal();
                    (100.0 * value).round() / 100.0
                });
                let time = jiff::Timestamp::from_second(self.time).unwrap().to_string();
                let record = json!({ "time": time, "host": name, "took": took, "load": load, "note": self.note });
                writeln!(text, "{record}").unwrap();
                self.records += 1;
            }
        }
        self.site.append_text(&text);
        self
    }

    /// The same, and waits until they are scored.
    #[track_caller]
    pub(crate) fn run(&mut self, steps: usize, changes: &[Change<'_>]) -> &mut Self {
        let line = format!("{{\"seq\":{},", self.append(steps, changes).records);
        wait_until("the log is scored", || self.output().contains(&line));
        self
    }

    fn output(&self) -> String {
        let text = std::fs::read_to_string(self.site.path("out")).unwrap_or_default();
        text[..text.rfind('\n').map_or(0, |end| end + 1)].to_owned()
    }

    pub(crate) fn lines(&self) -> Vec<Value> {
        json_lines(&self.output())
    }

    pub(crate) fn alert_lines(&self) -> Vec<Value> {
        self.lines().into_iter().filter(|line| line["alert"].is_string()).collect()
    }

    /// One host's alerts: `firing`, or the cause of an end.
    pub(crate) fn alerts(&self, host: usize) -> Vec<String> {
        let own = self.alert_lines().into_iter().filter(|line| line["key"] == *self.names[host]);
        own.map(|it| it["cause"].as_str().unwrap_or("firing").to_owned()).collect()
    }

    /// `oddwatch ARGS --state state`.
    pub(crate) fn ask(&self, args: &[&str]) -> Finished {
        finish(
            oddwatch().current_dir(self.site.path("")).args(args).args(["--state", "state"]),
            b"",
        )
    }

    /// What a command prints that must succeed.
    #[track_caller]
    pub(crate) fn tell(&self, args: &[&str]) -> String {
        let outcome = self.ask(args);
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
        outcome.stdout
    }
}

/// Sends a request with these `headers`, and gives the status and the whole reply.
pub(crate) fn http(daemon: &Daemon, request: &str, headers: &[&str], body: &str) -> (u16, String) {
    let own_host = format!("Host: {}", daemon.address);
    let has_host = headers.iter().any(|header| header.starts_with("Host:"));
    let headers = headers.iter().copied().chain((!has_host).then_some(&*own_host));
    let head: String = headers.map(|header| format!("{header}\r\n")).collect();
    let request =
        format!("{request} HTTP/1.1\r\n{head}Content-Length: {}\r\n\r\n{body}", body.len());
    let reply = exchange(&daemon.address, request.as_bytes()).unwrap();
    (reply[9..12].parse().unwrap(), reply)
}

#[track_caller]
pub(crate) fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
