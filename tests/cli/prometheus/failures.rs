//! A server that is wrong, slow, busy or away.

use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use super::mock::{Asked, Mock, refusal, reply, success};
use super::{noise, replay};
use crate::receivers::exchange;
use crate::site::Site;
use crate::support::{free_address, json_lines, run, wait_until};

fn steady(asked: &Asked) -> Vec<u8> {
    success([asked.series_by_time(json!({"host": "db"}), |time| Some(noise(0, time)))])
}

pub(super) fn health(address: &str) -> String {
    exchange(address, b"GET /healthz HTTP/1.0\r\n\r\n").unwrap_or_default()
}

/// The times of the records in `out`, in Unix milliseconds.
pub(super) fn times_written(site: &Site) -> Vec<i64> {
    let text = site.text("out");
    let lines = json_lines(&text[..text.rfind('\n').unwrap_or(0)]);
    let times =
        lines.iter().filter(|it| it["alert"].is_null()).map(|it| it["time"].as_str().unwrap());
    times.map(|time| time.parse::<jiff::Timestamp>().unwrap().as_millisecond()).collect()
}

pub(super) fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

#[track_caller]
pub(super) fn wait_for_the_present(site: &Site) {
    let now = now();
    wait_until("the present is read", || times_written(site).last() > Some(&now));
}

#[test]
fn a_wrong_query_stops_check_and_the_start_with_the_servers_words() {
    let mock =
        Mock::start(|_| refusal("400 Bad Request", "1:6: parse error: unclosed left parenthesis"));
    let site = Site::new(0);
    site.append("config.toml", &format!("prometheus = '{}'\nquery = 'load=rate('", mock.url));
    for command in ["check", "run", "backtest"] {
        let outcome = run(&[command, "--config", site.path("config.toml").to_str().unwrap()], "");
        let is_quoted = outcome.stderr.contains("the query `load`: 1:6: parse error: unclosed");
        assert!(outcome.code == Some(2) && is_quoted, "{outcome:?}");
    }
}

#[test]
fn what_is_no_prometheus_is_not_waited_for() {
    for (answer, expected) in [
        (reply("404 Not Found", "s3cret"), "right path"),
        (reply("200 OK", "<html>s3cret"), "right path"),
        (reply("401 Unauthorized", "s3cret"), "--prometheus-credentials"),
    ] {
        let mock = Mock::start(move |_| answer.clone());
        let outcome = replay("run", &format!("{}/s3cret", mock.url), 9, &["--query", "a=b"]);
        assert!(outcome.code == Some(2) && outcome.stderr.contains(expected), "{outcome:?}");
        assert!(!outcome.stderr.contains("s3cret"), "{outcome:?}");
    }
    let outcome = replay("backtest", &format!("http://{}", free_address()), 9, &["--query", "a=b"]);
    assert!(outcome.code == Some(1) && outcome.stderr.contains("refused"), "{outcome:?}");
}

#[test]
fn no_passing_failure_changes_a_byte() {
    let flags = ["--query", "a=one", "--prometheus-timeout", "2s"];
    let expected = replay("run", &Mock::start(steady).url, 1500, &flags).stdout;
    let requests = AtomicUsize::new(0);
    let mock = Mock::start(move |asked| match requests.fetch_add(1, SeqCst) {
        0 => reply("503 Service Unavailable", "starting"),
        3 => reply("429 Too Many Requests\r\nRetry-After: 1", ""),
        5 => steady(asked)[..200].to_vec(),
        7 => Vec::new(),
        9 => {
            std::thread::sleep(Duration::from_secs(3));
            steady(asked)
        }
        20 => reply("200 OK", " ".repeat(33 << 20)),
        _ if asked.times.len() > 100 => refusal("422 Unprocessable Entity", "too many samples"),
        _ => steady(asked),
    });
    let outcome = replay("run", &mock.url, 1500, &flags);
    assert_eq!(expected.lines().count(), 1500);
    assert!(outcome.stdout == expected && outcome.code == Some(0), "{}", outcome.stderr);
    for said in ["503", "429", "no answer within --prometheus-timeout", "answers again"] {
        assert!(outcome.stderr.contains(said), "{said}: {}", outcome.stderr);
    }
}

#[test]
fn an_outage_is_unhealthy_but_neither_a_silence_nor_a_hang() {
    let is_down = Arc::new(AtomicBool::new(true));
    let switch = Arc::clone(&is_down);
    let mock =
        Mock::start(move |asked| if switch.load(SeqCst) { Vec::new() } else { steady(asked) });
    let (site, address) = (Site::new(0), free_address());
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    let flags = format!(
        "--prometheus {} --query a=one --step 50ms --since 20s --listen {address}",
        mock.url
    );
    let daemon = site.start_with(&flags, |command| {
        command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "400000");
    });
    for _ in 0..2 {
        is_down.store(true, SeqCst);
        wait_until("it is unhealthy", || health(&address).contains("input: Prometheus at"));
        systemd.set_nonblocking(true).unwrap();
        while systemd.recv(&mut [0; 64]).is_ok() {}
        let mut pings = 0;
        wait_until("the watchdog is fed", || {
            pings += usize::from(systemd.recv(&mut [0; 64]).is_ok());
            pings > 3
        });
        is_down.store(false, SeqCst);
        wait_for_the_present(&site);
        assert!(health(&address).ends_with("ok\n"));
    }
    drop(systemd);
    assert_eq!(daemon.stop(), Some(0));
    assert!(times_written(&site).windows(2).all(|pair| pair[1] - pair[0] == 50));
    assert!(!site.text("out").contains("no data"), "{}", site.text("out"));
}

#[test]
fn no_step_is_read_before_a_scrape_has_followed_it() {
    let newest = Arc::new(AtomicI64::new((now() - 5000) / 100 * 100 + 50));
    let scraped = Arc::clone(&newest);
    let mock =
        Mock::scraping(move |asked| match asked.is_about_scrapes() {
            true => success([asked
                .series_by_time(json!({}), |it| Some(scraped.load(SeqCst).min(it) as f64 / 1e3))]),
            false => steady(asked),
        });
    let site = Site::new(0);
    let _daemon =
        site.start(&format!("--prometheus {} --query a=one --step 100ms --since 10m", mock.url));
    let looks = || mock.asked().iter().filter(|it| it.query.contains("timestamp")).count();
    let last = newest.load(SeqCst) - 50;
    wait_until("it has read, and waits", || looks() > 5 && times_written(&site).contains(&last));
    assert_eq!(times_written(&site).last(), Some(&last));
    newest.store(i64::MAX, SeqCst);
    wait_for_the_present(&site);
}

#[test]
fn a_restart_waits_for_a_server_that_has_stalled_or_turns_it_away() {
    #[derive(Clone, Copy)]
    enum Health {
        Well,
        Stalled,
        Misrouted,
    }
    let present = Arc::new(std::sync::Mutex::new(Health::Well));
    let switch = Arc::clone(&present);
    let mock = Mock::scraping(move |asked| match *switch.lock().unwrap() {
        Health::Well if asked.is_about_scrapes() => {
            success([asked.series_by_time(json!({}), |time| Some(time as f64 / 1e3))])
        }
        Health::Well => steady(asked),
        Health::Stalled => success([]),
        Health::Misrouted => reply("404 Not Found", ""),
    });
    let site = Site::new(0);
    let flags = format!("--prometheus {} --query a=one --step 50ms --since 5s", mock.url);
    let mut daemon = site.start(&flags);
    for (trouble, said) in [(Health::Stalled, "scraped nothing"), (Health::Misrouted, "404")] {
        wait_for_the_present(&site);
        assert_eq!(daemon.stop(), Some(0));
        *present.lock().unwrap() = trouble;
        daemon = site.start(&flags);
        site.wait_for_message(said);
        *present.lock().unwrap() = Health::Well;
    }
    wait_for_the_present(&site);
    assert!(times_written(&site).windows(2).all(|pair| pair[1] - pair[0] == 50));
}

#[test]
fn daemon_continues_when_up_disappears_but_series_do_not() {
    let has_up = Arc::new(AtomicBool::new(true));
    let server_has_up = Arc::clone(&has_up);
    let mock = Mock::scraping(move |asked| {
        if !asked.is_about_scrapes() {
            return steady(asked);
        }
        let get_value = |time| server_has_up.load(SeqCst).then_some(time as f64 / 1e3);
        success([asked.series_by_time(json!({}), get_value)])
    });
    let site = Site::new(0);
    let flags = format!("--prometheus {} --query a=one --step 50ms --since 5s", mock.url);
    let daemon = site.start(&flags);
    wait_for_the_present(&site);
    assert_eq!(daemon.stop(), Some(0));
    has_up.store(false, SeqCst);
    let _daemon = site.start(&flags);
    wait_for_the_present(&site);
    assert!(times_written(&site).windows(2).all(|pair| pair[1] - pair[0] == 50));
}

#[test]
fn a_running_daemon_outlasts_a_second_series_and_a_reload_with_other_queries() {
    let has_twin = Arc::new(AtomicBool::new(false));
    let switch = Arc::clone(&has_twin);
    let mock = Mock::start(move |asked| {
        let twin = switch.load(SeqCst).then(|| json!({"host": "db", "replica": "2"}));
        let labels = [json!({"host": "db"}), json!({"host": "web"})].into_iter().chain(twin);
        success(labels.map(|labels| asked.series_by_time(labels, |time| Some(noise(0, time)))))
    });
    let (site, address) = (Site::new(0), free_address());
    site.append("config.toml", "query = ['a=one']\n");
    let flags = "--config config.toml --key host --step 50ms --since 20s";
    let daemon = site.start(&format!("--prometheus {} {flags} --listen {address}", mock.url));
    wait_for_the_present(&site);
    has_twin.store(true, SeqCst);
    wait_until("it says so", || health(&address).contains("differ in `replica`"));
    wait_for_the_present(&site);
    has_twin.store(false, SeqCst);
    wait_until("it is well", || health(&address).ends_with("ok\n"));

    std::fs::write(site.path("config.toml"), "query = ['b=two']").unwrap();
    daemon.signal(Signal::HUP);
    site.wait_for_message("needs a restart");
    wait_for_the_present(&site);
    assert!(!site.text("out").contains("no data"), "{}", site.text("out"));
}
