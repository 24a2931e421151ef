//! The daemon on odd machines, and under odd treatment.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;

use crate::hosts::{Hosts, assert_has};
use crate::service::shipped_text;
use crate::site::Site;
use crate::support::{Background, Noise, csv, finish, oddwatch, run, wait_until};

#[test]
fn a_storm_of_reloads_is_a_few_and_the_last_one_counts() {
    let mut hosts = Hosts::new(&["web-1"]);
    hosts.site.write("config.toml", "");
    let daemon = hosts.follow(&["--config", "config.toml"]);
    hosts.run(100, &[]);
    let began = std::time::Instant::now();
    for _ in 0..1000 {
        daemon.process.signal(Signal::HUP);
        std::thread::sleep(std::time::Duration::from_micros(200));
    }
    hosts.site.write("config.toml", "threshold = 12.5");
    daemon.process.signal(Signal::HUP);
    wait_until("the last one counts", || hosts.tell(&["explain"]).contains("not above 12.5"));
    daemon.stop();
    let reloads = hosts.site.read("messages").matches("reloaded").count();
    assert!(reloads as f64 <= 1.0 + 2.0 * began.elapsed().as_secs_f64(), "{reloads} reloads");
}

#[test]
fn features_of_very_unlike_sizes_are_given_up_on_with_the_cure() {
    let mut wide = Noise(1).rows(3000, 3);
    wide.iter_mut().for_each(|row| (row[0], row[1]) = (1e4 * row[0], 5.0 + row[1]));
    let flags = ["run", "--kernel", "linear", "--scale", "none"];
    let outcome = run(&flags, csv(&wide));
    assert_eq!(outcome.lines().len(), 3000);
    assert_eq!(outcome.stderr.matches("use --scale standard, with --kind svdd").count(), 1);
    let cured =
        run(&["run", "--kernel", "linear", "--scale", "standard", "--kind", "svdd"], csv(&wide));
    assert!(cured.code == Some(0) && !cured.stderr.contains("warning"), "{}", cured.stderr);
}

#[test]
fn utc_needs_no_time_zone_database() {
    // A database with one zone in it, since an empty folder is passed over.
    let site = Site::new(1);
    site.append("Elsewhere", "TZif");
    let in_zone = |zone| {
        let mut command = oddwatch();
        finish(command.env("TZDIR", site.path("")).args(["features", "--timezone", zone]), b"a=1\n")
    };
    assert_eq!(["UTC", "utc", "+02:00"].map(|zone| in_zone(zone).code), [Some(0); 3]);
    assert_has(&in_zone("Europe/Paris").stderr, &["tzdata"]);
}

#[test]
#[ignore = "needs unshare, and user namespaces"]
fn the_limit_on_inotify_watches_is_named_and_polling_goes_on() {
    let mut site = Site::new(1);
    site.log(10);
    let script = "echo 0 >/proc/sys/user/max_inotify_watches && exec \"$0\" run --follow app.log -o out 2>err";
    let mut command = Command::new("unshare");
    command.current_dir(site.path("")).args(["--map-root-user", "sh", "-c", script]);
    let _daemon = Background::start(command.arg(oddwatch().get_program()));
    site.wait_for_message("raise fs.inotify.max_user_watches");
    site.log(10);
    site.wait_for_record(20);
}

#[test]
fn a_table_with_too_many_columns_is_refused_for_that() {
    let names = Vec::from_iter((0..20_000).map(|column| format!("c{column}"))).join(",");
    let rows = (["1"; 20_000].join(",") + "\n").repeat(3);
    for input in [format!("{names}\n{rows}"), rows.replace(',', ";")] {
        let outcome = run(&["run"], input);
        assert_eq!(outcome.code, Some(1));
        assert_has(&outcome.stderr, &["line 2: more fields than the limit of 16384"]);
    }
}

#[test]
fn names_from_the_input_forge_no_line_and_reorder_no_text() {
    let mut hosts = Hosts::new(&["a\nb\u{202e}c"]);
    hosts.site.append_text("{\"took\":40,\"x\\nforged\\u202e\":\"text\"}\n");
    let daemon = hosts.follow(&[]);
    hosts.append(400, &[]).append(8, &[(0, "took", 60.0)]);
    let status = || run(&["status", "--listen", &daemon.address], "").stdout;
    wait_until("status shows the key", || status().contains(r"a\nb\u{202e}c"));
    let said = hosts.site.read("messages");
    assert!(
        said.contains(r"x\nforged\u{202e}") && said.lines().all(|it| it.starts_with("oddwatch: ")),
        "{said}"
    );
}

#[test]
#[ignore = "needs deb-systemd-invoke"]
fn the_maintainer_scripts_obey_policy_rc_d() {
    for (policy, expected) in [(0, 2), (101, 0)] {
        let site = Site::new(1);
        std::fs::create_dir_all(site.path("usr/sbin")).unwrap();
        let (quiet, refusal) = ("exit 0".to_owned(), format!("exit {policy}"));
        let note = "echo \"$*\" >>calls".to_owned();
        for (name, body) in [
            ("usr/sbin/policy-rc.d", &refusal),
            ("systemctl", &note),
            ("systemd-sysusers", &quiet),
            ("install", &quiet),
        ] {
            site.append(name, &format!("#!/bin/sh\n{body}\n"));
            std::fs::set_permissions(site.path(name), PermissionsExt::from_mode(0o755)).unwrap();
        }
        for (script, args) in [("postinst", ["configure", "0.1.0"]), ("prerm", ["remove", ""])] {
            let text = shipped_text(&format!("systemd/debian/{script}"))
                .replace("/run/systemd/system", ".");
            let mut shell = Command::new("sh");
            shell.current_dir(site.path("")).env("DPKG_ROOT", site.path(""));
            shell.env("PATH", format!("{}:/usr/bin:/bin", site.path("").display()));
            assert_eq!(finish(shell.args(["-c", &text, script]).args(args), b"").code, Some(0));
        }
        assert_eq!(
            site.text("calls").matches("oddwatch.service oddwatch@*.service").count(),
            expected
        );
    }
}

#[test]
fn a_backlog_in_several_files_loses_no_line_and_pages_nobody() {
    let site = Site::new(1);
    let append = |minutes: std::ops::Range<usize>| {
        for host in ["a", "b", "c"] {
            let seconds = (60 * minutes.start..60 * minutes.end).step_by(12);
            let lines =
                seconds.map(|it| format!("time={} host={host} v={}\n", 1_767_571_200 + it, it % 7));
            site.append(&format!("{host}.log"), &String::from_iter(lines));
        }
    };
    let args = "--follow *.log --key host --bucket 1m --checkpoint-every 10ms";
    site.append("quiet.log", "");
    append(0..300);
    for (minutes, records) in [(300..320, 298), (320..321, 318)] {
        let daemon = site.start(args);
        site.wait_for_record(3 * records);
        assert_eq!(daemon.stop(), Some(0));
        append(minutes);
    }
    let said = site.text("err") + &site.text("out");
    assert!(!said.contains("too late") && !said.contains("firing"), "{}", site.text("err"));
}
