//! `accept`, `mute` and `unmute`.

use std::fmt::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::hosts::{Hosts, assert_has};
use crate::support::{Background, Noise, finish, json_lines, oddwatch, wait_until};

const SLOW: (usize, &str, f64) = (0, "took", 60.0);
const OTHER_OUTAGE: (usize, &str, f64) = (1, "load", 60.0);

#[test]
fn after_accept_the_same_is_quiet_and_worse_or_different_pages() {
    // Accepted while it is open, and once it has recovered.
    for (calm_before, first) in [(0, "accepted"), (40, "recovered")] {
        let mut hosts = Hosts::new(&["web-1", "web-2"]);
        let _daemon = hosts.follow(&[]);
        hosts.run(400, &[]).run(8, &[SLOW]).run(calm_before, &[]);
        assert_has(&hosts.tell(&["accept", "web-1"]), &["web-1: ", "accepted"]);
        assert_eq!(hosts.alerts(0), ["firing", first]);

        hosts.run(20, &[SLOW]).run(100, &[]).run(30, &[SLOW]);
        assert_has(&hosts.tell(&["explain", "--of", "web-1"]), &["held back by accept"]);
        assert_eq!(hosts.run(100, &[]).alerts(0).len(), 2);
        for (more, change) in
            [(4, (0, "took", 130.0)), (6, (0, "load", 20.0)), (8, (0, "took", -25.0))]
        {
            assert_eq!(hosts.run(8, &[change]).run(40, &[]).alerts(0).len(), more, "{change:?}");
        }
        assert_eq!(hosts.run(8, &[(1, "took", 60.0)]).alerts(1), ["firing"]);
    }
}

#[test]
fn an_accepted_level_stays_quiet_through_a_kill_and_no_other_key_changes() {
    let [with, without] = [true, false].map(|accepts| {
        let mut hosts = Hosts::new(&["web-1", "web-2"]);
        let daemon = hosts.follow(&["--checkpoint-every", "1h"]);
        hosts.run(400, &[]).run(8, &[SLOW, OTHER_OUTAGE]);
        accepts.then(|| hosts.tell(&["accept", "web-1"]));
        drop(daemon);
        let _daemon = hosts.follow(&[]);
        hosts.run(100, &[SLOW, OTHER_OUTAGE]).run(1500, &[SLOW]);
        hosts
    });
    assert_eq!(with.alerts(0), ["firing", "accepted"]);
    assert_eq!(with.alerts(1), ["firing", "recovered"]);
    let scores = |hosts: &Hosts| -> Vec<_> {
        let own = hosts.lines().into_iter().filter(|line| line["key"] == "web-2");
        own.map(|mut line| (line["seq"].take(), line["score"].take())).collect()
    };
    assert_eq!(scores(&with), scores(&without));
}

#[test]
fn an_incidents_keys_are_accepted_together_and_each_line_has_its_own_seq() {
    let mut hosts = Hosts::new(&["a", "b", "c", "d"]);
    let _daemon = hosts.follow(&[]);
    let outage = [SLOW, (1, "took", 60.0), (2, "took", 60.0), (3, "load", 60.0)];
    let incident = hosts.run(400, &[]).run(8, &outage).alert_lines()[0]["incident"].to_string();
    let reply = hosts.tell(&["accept", "--incident", &incident]);
    assert_has(&reply, &["a: accepted and resolved", "b, c: accepted, and resolves with"]);
    hosts.run(30, &outage);
    for host in 0..3 {
        assert_eq!(hosts.alerts(host), ["firing", "accepted"]);
    }
    assert_eq!(hosts.alerts(3), ["firing"]);
    let places: Vec<_> =
        hosts.lines().iter().map(|it| (it["seq"].as_u64(), it["alert"].is_string())).collect();
    assert!(places.is_sorted_by(|a, b| a < b));
}

/// The hundreds of records in which a daemon fires that is given these `lines`, and told to accept after each
/// of the `accepts`.
fn firings(flags: &str, lines: &[String], accepts: &[usize]) -> Vec<u64> {
    let site = crate::site::Site::new(1);
    site.append("app.log", "");
    let mut command = oddwatch();
    command.current_dir(site.path("")).args(flags.split_whitespace());
    let _daemon = Background::start(
        command.args("--follow app.log --state state -o out --emit scores,alerts".split(' ')),
    );
    let mut written = 0;
    for &end in accepts.iter().chain([&lines.len()]) {
        site.append("app.log", &lines[std::mem::replace(&mut written, end)..end].concat());
        site.wait_for_record(end);
        let accept = || finish(oddwatch().args(["accept", "--state"]).arg(site.path("state")), b"");
        wait_until("it is accepted", || end == lines.len() || accept().code == Some(0));
    }
    let lines = json_lines(&site.text("out")).into_iter().filter(|line| line["alert"] == "firing");
    lines.map(|line| line["seq"].as_u64().unwrap() / 100 * 100).collect()
}

#[test]
fn a_smooth_keys_only_feature_still_pages_for_the_worse_and_the_opposite() {
    let (mut noise, mut level) = (Noise(2), 0.0);
    let line = |at: usize| {
        level = 0.95 * level + 0.3 * noise.normal();
        let shift = match (at / 100 * 100, at % 100) {
            (1000 | 2000, 10..40) => 12.0,
            (3000, 10..40) => -9.0,
            (4000, 10..40) => 40.0,
            _ => 0.0,
        };
        format!("load={:.3}\n", 50.0 + level + shift)
    };
    let lines: Vec<_> = (0..4200).map(line).collect();
    assert_eq!(firings("run", &lines, &[]), [1000, 2000, 3000, 4000]);
    for accepted in [1014, 1042, 1200] {
        assert_eq!(firings("run", &lines, &[accepted]), [1000, 3000, 4000], "at {accepted}");
    }
}

#[test]
fn the_end_of_an_accepted_step_in_a_daily_cycle_is_no_new_incident() {
    let mut noise = Noise(4);
    let line = |at: usize| {
        let shift = match at {
            1210..1220 | 1510..1520 => 80.0,
            1810..1820 => -80.0,
            _ => 0.0,
        };
        let value =
            100.0 + 40.0 * (std::f64::consts::TAU * (at as f64 - 40.0) / 144.0).sin() + shift;
        format!("time={} load={:.2}\n", 1_767_571_200 + 600 * at, value + 2.0 * noise.normal())
    };
    let lines: Vec<_> = (0..1900).map(line).collect();
    assert_eq!(firings("run", &lines, &[]), [1200, 1500, 1800]);
    assert_eq!(firings("run", &lines, &[1214]), [1200, 1800]);
}

#[test]
fn an_accepted_line_of_text_is_quiet_and_another_is_not() {
    let usual = ["served the cart page", "served the search page", "cache was refreshed"];
    let line = |at: usize| match at {
        1000..1020 | 2000..2020 => "upstream payment timeout, giving up\n".to_owned(),
        3000..3020 => "disk quota exceeded, giving up\n".to_owned(),
        _ => format!("{}\n", usual[at * at % 7 % 3]),
    };
    let lines: Vec<_> = (0..3100).map(line).collect();
    assert_eq!(firings("run --format text", &lines, &[]), [1000, 2000, 3000]);
    assert_eq!(firings("run --format text", &lines, &[1004]), [1000, 3000]);
}

/// A log with a line a second, and in each minute so many `extra` lines.
fn minutes(log: &mut String, from: usize, to: usize, extra: Option<(usize, &str)>) {
    for second in 60 * from..60 * to {
        let time = jiff::Timestamp::from_second(1_767_571_200 + second as i64).unwrap();
        writeln!(
            log,
            "{time} INFO request path=/{} status=200 took={}ms",
            ["cart", "search", "home"][second % 3],
            20 + second * 7 % 13
        )
        .unwrap();
        if let Some((_, text)) = extra.filter(|&(count, _)| second % 60 < count) {
            writeln!(log, "{time} {text}").unwrap();
        }
    }
}

#[test]
fn an_accepted_message_or_silence_pages_again_only_if_there_is_more_of_it() {
    let site = crate::site::Site::new(1);
    site.append("app.log", "");
    let _daemon = site.start_first("--follow app.log --bucket 1m");
    let mut now = 0;
    let mut run = |length: usize, extra: Option<(usize, &str)>, calm: usize| {
        let mut log = String::new();
        if extra != Some((0, "")) {
            minutes(&mut log, now, now + length, extra);
        }
        minutes(&mut log, now + length, now + length + calm, None);
        now += length + calm;
        site.append("app.log", &log);
        site.wait_for_record(now - 3);
        site.text("out").matches("\"firing\"").count()
    };
    let accept = || {
        let outcome = finish(oddwatch().args(["accept", "--state"]).arg(site.path("state")), b"");
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
    };
    let (cache, nothing) = ("ERROR cache is cold, rebuilding it", Some((0, "")));
    assert_eq!((run(300, None, 0), run(5, Some((12, cache)), 90)), (0, 1));
    accept();
    assert_eq!(run(5, Some((14, cache)), 90), 1);
    assert_eq!(run(5, Some((60, cache)), 90), 2);
    assert_eq!(run(5, Some((12, "ERROR disk quota exceeded")), 90), 3);
    assert_eq!(run(10, nothing, 90), 4);
    accept();
    assert_eq!(run(10, nothing, 90), 4);
    assert_eq!(run(40, nothing, 90), 5);
    let [cart, search] = ["cart", "search"].map(|it| format!("INFO request path=/{it} status=503"));
    assert_eq!(run(5, Some((30, &cart)), 90), 6);
    accept();
    assert_eq!((run(5, Some((30, &cart)), 90), run(5, Some((30, &search)), 90)), (6, 7));
}

#[test]
fn a_muted_key_pages_nobody_and_learns_nothing_even_after_a_kill() {
    let mut hosts = Hosts::new(&["web-1", "web-2"]);
    let daemon = hosts.follow(&["--checkpoint-every", "1h"]);
    hosts.run(400, &[]);
    assert_has(&hosts.tell(&["mute", "web-1", "--for", "2h"]), &["web-1: muted until"]);
    drop(daemon);
    let _daemon = hosts.follow(&[]);
    hosts.run(8, &[SLOW, OTHER_OUTAGE]).run(2000, &[SLOW]);
    assert!(hosts.alerts(0).is_empty() && hosts.alerts(1) == ["firing", "recovered"]);
    assert_has(&hosts.tell(&["explain", "--of", "web-1"]), &["held back by mute", "muted until"]);
    assert_has(&hosts.tell(&["unmute", "web-1"]), &["no longer muted"]);
    assert_eq!(hosts.run(2, &[SLOW]).alerts(0), ["firing"]);
}

#[test]
fn a_mute_ends_by_itself_but_still_covers_its_own_records() {
    let mut hosts = Hosts::new(&["web-1"]);
    let _daemon = hosts.follow(&["--fire", "1/1"]);
    hosts.run(400, &[]).tell(&["mute", "web-1", "--for", "1s"]);
    wait_until("the mute is over", || !hosts.tell(&["explain"]).contains("muted"));
    hosts.time -= 9;
    assert!(hosts.run(1, &[SLOW]).alerts(0).is_empty());
    assert_eq!(hosts.run(1, &[SLOW]).alerts(0), ["firing"]);
}

#[test]
fn mistakes_are_named() {
    let mut hosts = Hosts::new(&["web-1", "db-1"]);
    assert_has(&hosts.ask(&["accept", "web-1"]).stderr, &["no daemon is running"]);
    let daemon = hosts.follow(&[]);
    hosts.run(10, &[]);
    for (args, code, cause) in [
        (&["accept", "web1"][..], 1, "the nearest is `web-1`"),
        (&["accept", "web-1"], 1, "no alert to accept"),
        (&["unmute"], 1, "name a key"),
        (&["mute", "--incident", "7", "--for", "1h"], 1, "incident 7"),
        (&["mute", "web-1"], 2, "--for"),
        (&["mute", "web-1", "--for", "soon"], 2, "not a length of time"),
    ] {
        let outcome = hosts.ask(args);
        assert!(outcome.code == Some(code) && outcome.stderr.contains(cause), "{outcome:?}");
    }
    daemon.stop();
    assert!(!hosts.site.path("state/control").exists());
}

#[test]
fn the_daemon_is_found_by_its_configuration_however_deep_its_folder() {
    let mut hosts = Hosts::new(&["web-1"]);
    let (state, config) = (hosts.site.path(&"deep/".repeat(30)), hosts.site.path("config.toml"));
    let (log, out) = (hosts.site.path("app.log"), hosts.site.path("out"));
    let text = format!(
        "input = {log:?}\noutput = {out:?}\nstate = {state:?}\nfollow = true\nkey = 'host'"
    );
    hosts.site.write("config.toml", &text);
    let _daemon = Background::start(oddwatch().args(["run", "--config"]).arg(&config));
    hosts.run(10, &[]);
    let mute =
        || finish(oddwatch().args(["mute", "web-1", "--for", "1h", "--config"]).arg(&config), b"");
    wait_until("the daemon answers", || mute().code == Some(0));
    assert_eq!(state.join("control").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
#[ignore = "needs root, or sudo"]
fn another_user_is_not_answered_even_through_a_loosened_socket() {
    let mut hosts = Hosts::new(&["web-1"]);
    let _daemon = hosts.follow(&[]);
    hosts.run(10, &[]).tell(&["explain"]);
    let program = hosts.site.path("oddwatch");
    assert!(
        Command::new("cp").arg(oddwatch().get_program()).arg(&program).status().unwrap().success()
    );
    let loosen = |name| {
        std::fs::set_permissions(hosts.site.path(name), PermissionsExt::from_mode(0o777)).unwrap()
    };
    let as_nobody = || {
        let mut command = Command::new(&program);
        if rustix::process::geteuid().is_root() {
            command.uid(65534);
        } else {
            command = Command::new("sudo");
            command.args(["--user", "nobody"]).arg(&program);
        }
        finish(
            command.args(["mute", "web-1", "--for", "1h", "--state"]).arg(hosts.site.path("state")),
            b"",
        )
        .stderr
    };
    ["", "state"].into_iter().for_each(loosen);
    assert_has(&as_nobody(), &["only its user and root may"]);
    loosen("state/control");
    assert_has(&as_nobody(), &["hung up"]);
    assert!(!hosts.tell(&["explain"]).contains("muted"));
}
