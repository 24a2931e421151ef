//! The live page, as plain requests see it.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;

use rustix::process::Signal;

use crate::hosts::{Hosts, assert_has, http};
use crate::receivers::Daemon;
use crate::support::{finish, oddwatch, wait_until};

const SLOW: (usize, &str, f64) = (0, "took", 60.0);
const LOGIN: &str = "Authorization: Basic bWU6czNjcmV0";

#[track_caller]
fn view(daemon: &Daemon, path: &str) -> String {
    let (status, reply) = http(daemon, &format!("GET {path}"), &[LOGIN], "");
    assert_eq!(status, 200, "{reply}");
    reply
}

/// The number of columns in a view's first chart of scores.
fn columns(view: &str) -> usize {
    let path = view.split("<path class=scores d=\"").nth(1).unwrap().split('"').next().unwrap();
    path.matches(' ').count() / 4
}

#[test]
fn the_front_has_incidents_and_keys_and_says_which_cannot_alert() {
    let mut hosts = Hosts::new(&["web-1", "web-2", "db-1"]);
    let daemon = hosts.follow(&[]);
    assert_has(&view(&daemon, "/"), &["No open incident", "No record has come yet"]);
    hosts.run(300, &[]).run(8, &[(2, "load", 60.0)]).names.push("young".into());
    hosts.run(90, &[]).names.push("new".into());
    hosts.run(8, &[SLOW]).tell(&["mute", "web-2", "--for", "1h"]);

    let front = view(&daemon, "/");
    assert_has(&front, &["<h1>1 open incident", "took is ", "Recent incidents", ": recovered"]);
    assert_has(&front, &["with 8 of the 64", "with 98 of 200 records", "muted until"]);
    let keys = |path| -> Vec<_> {
        let view = view(&daemon, path);
        let links = view.split("<tr><td><a href=\"key?name=").skip(1);
        links.map(|rest| rest.split('"').next().unwrap().to_owned()).collect()
    };
    assert_eq!((keys("/").len(), &*keys("/")[0]), (5, "web-1"));
    assert_eq!(keys("/?q=WEB"), ["web-1", "web-2"]);
    assert_eq!(keys("/?q=w&blocked=on"), ["web-2", "new"]);
    assert_has(&view(&daemon, "/key?name=db-1&at=1"), &["remembers nothing of it before"]);
    for (path, status) in [("/key?name=x", 404), ("/incident?id=1", 404), ("/incident?id=x", 400)] {
        assert_eq!(http(&daemon, &format!("GET {path}"), &[], "").0, status);
    }
}

#[test]
fn an_open_incident_outlives_a_kill_and_looking_changes_no_score() {
    let mut hosts = Hosts::new(&["web-1", "web-2"]);
    let flags = ["--external-url", "http://ops.example.org/odd/", "--checkpoint-every", "20ms"];
    let daemon = hosts.follow(&flags);
    let url = hosts.run(400, &[]).run(8, &[SLOW]).alert_lines()[0]["url"].take();
    let path = url.as_str().unwrap().strip_prefix("http://ops.example.org").unwrap();
    let before = view(&daemon, path);
    assert_has(&before, &["took is ", "<figure>", "Why it fired", "oddwatch accept --incident"]);
    hosts.tell(&["unmute", "web-2"]);
    drop(daemon);

    let daemon = hosts.follow(&flags);
    let body = |view: &str| view.split_once("\r\n\r\n").unwrap().1.to_owned();
    assert_eq!(body(&view(&daemon, path.strip_prefix("/odd").unwrap())), body(&before));
    for _ in 0..20 {
        hosts.append(20, &[]);
        view(&daemon, "/key?name=web-1");
    }
    hosts.run(1, &[]);
    assert_has(&view(&daemon, path), &["resolved after"]);
    daemon.stop();
    std::fs::remove_dir_all(hosts.site.path("state")).unwrap();
    let unwatched = finish(&mut hosts.site.command(&[flags[0], flags[1], "--emit", "scores"]), b"");
    assert_eq!(unwatched.lines(), hosts.lines());
}

#[test]
fn a_long_history_keeps_its_last_day_and_its_peaks() {
    let mut hosts = Hosts::new(&["web-1"]);
    let daemon = hosts.follow(&["--window", "128"]);
    let spike = hosts.append(22_000, &[]).append(1, &[(0, "load", 777.0)]).time;
    hosts.run(4000, &[]);
    let key = view(&daemon, "/key?name=web-1");
    assert!(columns(&key) > 700 && key.len() < 100_000, "{} bytes", key.len());
    assert_has(
        &hosts.tell(&["explain", "--at", &spike.to_string()]),
        &["the strangest of", "load     78"],
    );
    let ago =
        |hours: i64| hosts.ask(&["explain", "--at", &(hosts.time - 3600 * hours).to_string()]).code;
    assert_eq!([23, 40].map(ago), [Some(0), Some(1)]);
}

#[test]
fn ten_thousand_keys_make_a_small_front() {
    let names: Vec<_> = (0..10_000).map(|host| format!("host-{host}")).collect();
    let mut hosts = Hosts::new(&names.iter().map(String::as_str).collect::<Vec<_>>());
    let daemon = hosts.follow(&[]);
    hosts.run(2, &[]);
    let front = view(&daemon, "/?page=200");
    assert!(front.len() < 20_000, "{} bytes", front.len());
    assert_has(&front, &["9,951 to 10,000 of 10,000"]);
    assert_has(&view(&daemon, "/?q=host-7777"), &["key?name=host-7777"]);
}

#[test]
fn only_the_login_from_our_own_page_changes_anything() {
    let mut hosts = Hosts::new(&["web-1"]);
    hosts.site.write("config.toml", "");
    hosts.site.write("login", "\u{feff}me:s3cret\r\n");
    let daemon =
        hosts.follow(&["--config", "config.toml", "--external-url", "https://ops.example.org"]);
    hosts.run(400, &[]).run(8, &[SLOW]);
    let accept =
        |headers: &[&str]| http(&daemon, "POST /key?name=web-1", headers, "action=accept").0;
    assert_eq!(accept(&[LOGIN]), 405);
    let read_only = view(&daemon, "/key?name=web-1");
    assert!(!read_only.contains("method=post") && !read_only.contains("unsafe-inline"));
    assert_has(&read_only, &["Content-Security-Policy: default-src 'none'"]);

    hosts.site.write("config.toml", "listen-credentials = 'login'");
    daemon.process.signal(Signal::HUP);
    wait_until("the page asks for the login", || http(&daemon, "GET /", &[], "").0 == 401);
    for (headers, status) in [
        (&[][..], 401),
        (&["Authorization: Basic bWU6d3Jvbmc="], 401),
        (&[LOGIN, "Origin: http://other.example.org"], 403),
        (&[LOGIN, "Origin: http://127.0.0.1:1"], 403),
        (&[LOGIN, "Origin: null"], 403),
        (&[LOGIN, "Sec-Fetch-Site: same-site"], 403),
        (&[LOGIN, "Host: other.example.org", "Origin: http://other.example.org"], 403),
    ] {
        assert_eq!(accept(headers), status, "{headers:?}");
    }
    assert_eq!(http(&daemon, "GET /", &[LOGIN, "Host: other.example.org"], "").0, 403);
    assert_eq!(http(&daemon, "POST /key?name=web-1", &[LOGIN], &"a".repeat(5000)).0, 413);
    view(&daemon, "/key?name=web-1&action=accept");
    assert_eq!(hosts.alerts(0), ["firing"]);
    for open in ["/healthz", "/status/summary", "/metrics"] {
        assert!(!daemon.get(open).is_empty());
    }

    assert_eq!(
        accept(&[LOGIN, "Origin: https://ops.example.org", "Sec-Fetch-Site: same-origin"]),
        303
    );
    assert_eq!(hosts.alerts(0), ["firing", "accepted"]);
    assert_eq!(http(&daemon, "POST /key?name=web-1", &[LOGIN], "action=mute&for=30m").0, 303);
    assert_has(&view(&daemon, "/key?name=web-1"), &["muted until", "value=unmute"]);
}

/// A daemon with a login, an open alert of the key `private-host`, and an input that is failing.
fn start_with_login() -> (Hosts, Daemon) {
    let mut hosts = Hosts::new(&["private-host"]);
    hosts.site.write("login", "me:s3cret");
    let daemon = hosts.follow(&["--listen-credentials", "login", "private-pod.log"]);
    hosts.run(400, &[]).run(8, &[SLOW]);
    wait_until("the alert is listed", || view(&daemon, "/status").contains("private-host"));
    std::os::unix::fs::symlink("private-pod.log", hosts.site.path("private-pod.log")).unwrap();
    wait_until("the input fails", || http(&daemon, "GET /healthz", &[], "").0 == 503);
    (hosts, daemon)
}

#[test]
fn without_the_login_no_route_gives_keys_or_text_from_the_input() {
    let (_hosts, daemon) = start_with_login();
    let wrong_login = "Authorization: Basic bWU6d3Jvbmc=";
    for (path, expected_status) in [
        ("/", 401),
        ("/status", 401),
        ("/metrics/keys", 401),
        ("/status/summary", 200),
        ("/metrics", 200),
        ("/healthz", 503),
    ] {
        for headers in [&[][..], &[wrong_login], &["X-Forwarded-For: 127.0.0.1"]] {
            let (status, reply) = http(&daemon, &format!("GET {path}"), headers, "");
            assert_eq!(status, expected_status, "{reply}");
            assert!(!reply.contains("private-") && !reply.contains("took"), "{reply}");
        }
    }
    wait_until("the key is exported", || view(&daemon, "/metrics/keys").contains("private-host"));
    assert_has(&http(&daemon, "GET /status", &[LOGIN, "Host: any.name"], "").1, &["took is "]);
    assert_has(&http(&daemon, "GET /healthz", &[LOGIN], "").1, &["private-pod.log"]);
}

#[test]
fn the_status_command_lists_alerts_for_the_daemons_user_without_the_login() {
    let (_hosts, daemon) = start_with_login();
    let status = finish(oddwatch().args(["status", "--listen", &daemon.address]), b"");
    assert_eq!(status.code, Some(1), "{status:?}");
    assert_has(&status.stdout, &["UNHEALTHY", "408 scored", "private-host, since", "private-pod"]);
}

#[test]
#[ignore = "needs root, to run a command as another user"]
fn the_status_command_gives_another_user_only_health_and_counts() {
    let (hosts, daemon) = start_with_login();
    // The build directory may be closed to that user.
    let program = hosts.site.path("oddwatch");
    let mut copy = std::process::Command::new("cp");
    assert_eq!(finish(copy.arg(oddwatch().get_program()).arg(&program), b"").code, Some(0));
    std::fs::set_permissions(hosts.site.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    let mut command = std::process::Command::new(program);
    let status = finish(command.uid(65534).args(["status", "--listen", &daemon.address]), b"");
    assert_eq!(status.code, Some(1), "{status:?}");
    assert_has(&status.stdout, &["UNHEALTHY", "408 scored", "1 firing"]);
    assert!(!status.stdout.contains("private-"), "{status:?}");
}
