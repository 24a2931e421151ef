//! The listener, `status`, systemd, and the files that ship beside the binary.

use std::collections::BTreeSet;
use std::net::TcpStream;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use regex::Regex;
use rustix::process::Signal;

use crate::receivers::{Receiver, Site, exchange};
use crate::support::{finish, free_address, run, wait_until};

const BINARY: &str = env!("CARGO_BIN_EXE_oddwatch");

pub(crate) fn shipped(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

pub(crate) fn shipped_text(name: &str) -> String {
    std::fs::read_to_string(shipped(name)).unwrap()
}

#[track_caller]
pub(crate) fn succeed(command: &mut Command, input: &str) {
    let outcome = finish(command, input.as_bytes());
    assert_eq!(outcome.code, Some(0), "{command:?}\n{}{}", outcome.stdout, outcome.stderr);
}

/// Both pages of metrics of a daemon that has a model, a checkpoint and a receiver.
fn full_metrics() -> String {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    let daemon = site.follow(&["--webhook", &webhook.url()]);
    site.calm(400).incident().wait_for(&daemon);
    wait_until("all is counted", || {
        let metrics = daemon.get("/metrics");
        metrics.contains("latency_seconds_count 406\n") && metrics.contains("checkpoint_age")
    });
    daemon.get("/metrics") + &daemon.get("/metrics/keys")
}

#[test]
fn status_follows_the_daemon_from_warm_up_to_an_alert() {
    let mut site = Site::new();
    let daemon = site.follow(&[]);
    let address = daemon.address.clone();
    let status = || run(&["status", "--listen", &address], "");
    site.calm(10);
    wait_until("status shows the warm-up", || status().stdout.contains("10 of 64 records"));
    site.calm(390).incident();
    wait_until("status explains the alert", || status().stdout.contains("took is 900"));
    assert_eq!(status().code, Some(0));
    assert_eq!(daemon.get("/healthz?probe"), "ok\n");
    site.wait_for(&daemon);
    assert_eq!(run(&["status", "--json", "--listen", &address], "").lines()[0]["records"], 406);

    daemon.stop();
    let refused = status();
    assert!(refused.code == Some(1) && refused.stderr.contains("no answer"), "{refused:?}");
}

#[test]
fn status_shows_a_vanished_feature_until_it_returns() {
    let site = crate::site::Site::new(1);
    let address = free_address();
    site.append("app.log", &("cpu=1 disk=2\n".repeat(100) + &"cpu=1\n".repeat(400)));
    let _daemon = site.start(&format!("--follow app.log --listen {address}"));
    let status = |flags: &[&str]| run(&[&["status", "--listen", &address], flags].concat(), "");
    wait_until("status shows it", || status(&[]).stdout.contains("vanished    disk\n"));
    assert_eq!(status(&["--json"]).lines()[0]["vanished_features"]["disk"], 1);
    site.append("app.log", "cpu=1 disk=2\n");
    wait_until("status no longer does", || !status(&[]).stdout.contains("vanished"));
}

#[test]
fn the_listener_is_read_only_and_has_limits() {
    let site = Site::new();
    let daemon = site.follow(&[]);
    let idle: Vec<_> = (0..100).map(|_| TcpStream::connect(&daemon.address).unwrap()).collect();
    let long = format!("GET /{} HTTP/1.1\r\n\r\n", "a".repeat(20_000));
    for (request, status) in [
        ("GET /healthz HTTP/1.0\r\n\r\n", 200),
        ("POST /status HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}", 405),
        ("GET /absent HTTP/1.1\r\n\r\n", 404),
        ("\u{1}\r\n\r\n", 400),
        (&long, 431),
    ] {
        let reply = exchange(&daemon.address, request.as_bytes()).unwrap();
        assert!(reply.starts_with(&format!("HTTP/1.1 {status} ")), "{reply}");
    }
    let head = exchange(&daemon.address, b"HEAD /metrics HTTP/1.1\r\n\r\n").unwrap();
    assert!(head.contains("version=0.0.4") && head.ends_with("\r\n\r\n"), "{head}");
    // A client that says nothing is hung up on.
    assert_eq!(std::io::read_to_string(&idle[99]).unwrap(), "");

    let second = run(&["run", "--listen", &daemon.address], "");
    assert!(second.code == Some(1) && second.stderr.contains("cannot listen"), "{second:?}");
}

#[test]
fn systemd_hears_of_each_stage() {
    let site = Site::new();
    let path = site.path("notify").display().to_string();
    for (variable, address) in [
        (path.clone(), SocketAddr::from_pathname(&path)),
        (format!("@{path}"), SocketAddr::from_abstract_name(&path)),
    ] {
        let systemd = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        systemd.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        let hear = |wanted: &str| {
            let mut message = [0; 256];
            while !message.starts_with(wanted.as_bytes()) {
                systemd.recv(&mut message).expect(wanted);
            }
        };
        let mut command = site.command(&[]);
        let daemon =
            site.launch(command.env("NOTIFY_SOCKET", variable).env("WATCHDOG_USEC", "400000"));
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"].into_iter().for_each(hear);
        daemon.process.signal(Signal::HUP);
        ["RELOADING=1\nMONOTONIC_USEC=", "READY=1"].into_iter().for_each(hear);
        daemon.process.signal(Signal::TERM);
        hear("STOPPING=1");
    }
}

#[test]
fn rules_dashboard_and_manual_name_the_metrics_that_exist() {
    let pattern = Regex::new(r"oddwatch_\w+").unwrap();
    let names = |text: &str| -> BTreeSet<_> {
        pattern.find_iter(text).map(|name| name.as_str().to_owned()).collect()
    };
    // Only a NATS worker has the last, and its tests look for it.
    let served = names(&(full_metrics() + " oddwatch_partitions"));
    for file in ["config/prometheus-rules.yml", "config/grafana-dashboard.json"] {
        let used = names(&shipped_text(file));
        assert!(used.len() > 5 && used.is_subset(&served), "{:?}", &used - &served);
    }
    let manual = shipped_text("docs/reference/monitoring.md");
    let is_series = |name: &str| ["_sum", "_count", "_bucket"].iter().any(|it| name.ends_with(it));
    for name in served.iter().filter(|name| !is_series(name)) {
        assert!(manual.contains(&format!("`{}`", &name["oddwatch_".len()..])), "{name}");
    }
}

#[test]
fn every_shipped_configuration_passes_check() {
    let site = Site::new();
    let examples = std::fs::read_dir(shipped("config/examples")).unwrap();
    let mut texts: Vec<_> =
        examples.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    texts.push(shipped_text("config/oddwatch.toml"));
    // This machine need not have a journal.
    std::os::unix::fs::symlink("/bin/true", site.path("journalctl")).unwrap();
    for text in texts {
        // Nor is it to be asked, if it has a Prometheus.
        site.write("config.toml", &text.replace("127.0.0.1:9090", &free_address()));
        let mut check = Command::new(BINARY);
        check.env("PATH", site.path("")).args(["check", "--config"]).arg(site.path("config.toml"));
        succeed(&mut check, "");
    }
}

#[test]
fn the_template_is_the_unit_with_a_name() {
    let template = shipped_text("systemd/oddwatch@.service").replace("%i.toml", "oddwatch.toml");
    let differs = |one: &str, other: &str| -> Vec<_> {
        let own = one.lines().filter(|line| !other.lines().any(|other| other == *line));
        own.filter_map(|line| Some(line.split_once('=')?.0.to_owned())).collect()
    };
    let unit = shipped_text("systemd/oddwatch.service");
    assert_eq!(differs(&unit, &template), ["Description", "StateDirectory"]);
    assert_eq!(
        differs(&template, &unit),
        ["Description", "Environment", "SyslogIdentifier", "StateDirectory"]
    );
}

#[test]
fn the_manual_and_completions_cover_the_flags() {
    let site = Site::new();
    succeed(Command::new(BINARY).arg("manual").arg(site.path("man1")), "");
    assert!(site.read("man1/oddwatch.1").contains("SIGUSR1"));
    let page = site.read("man1/oddwatch-run.1");
    assert!(page.contains(r"\-\-alertmanager") && page.contains(".SH EXAMPLES"));
    for shell in ["bash", "fish", "zsh"] {
        assert!(run(&["completions", shell], "").stdout.contains("webhook-credentials"));
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_rules() {
    succeed(Command::new("promtool").args(["check", "metrics"]), &full_metrics());
    succeed(
        Command::new("promtool")
            .args(["check", "rules"])
            .arg(shipped("config/prometheus-rules.yml")),
        "",
    );
    let tests = shipped("tests/prometheus-rules.test.yml");
    succeed(Command::new("promtool").args(["test", "rules"]).arg(tests), "");
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_units_are_valid_and_hardened() {
    let site = Site::new();
    for unit in ["oddwatch.service", "oddwatch@.service"] {
        // `verify` wants the program to exist.
        let text = shipped_text(&format!("systemd/{unit}"));
        site.write(unit, &text.replace("/usr/bin/oddwatch", BINARY));
        for check in [
            ["verify", "--recursive-errors=no", "--man=no"],
            ["security", "--offline=true", "--threshold=20"],
        ] {
            succeed(Command::new("systemd-analyze").args(check).arg(site.path(unit)), "");
        }
    }
}
