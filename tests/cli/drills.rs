//! Plain incidents in synthetic logs. Each must page once, soon and with its reason, and nothing
//! else may.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Value;

use crate::support::run;
use crate::synthetic_logs::{
    DAY, HOUR, Request, access_log, as_json, as_text, events, minute_of, pages, shop,
};

const BUCKETS: &str = "--bucket 1m";

const fn on_day_two(hour: i64, minutes: i64) -> Range<i64> {
    DAY + hour * HOUR..DAY + hour * HOUR + minutes
}

/// Each incident has its minutes, a part of its summary, and a part of its sample.
#[track_caller]
fn assert_pages(found: &[Value], incidents: &[(Range<i64>, &str, &str)]) {
    let told: Vec<_> = found.iter().map(|page| (minute_of(page), &page["summary"])).collect();
    assert_eq!(found.len(), incidents.len(), "{told:?}");
    for (page, (minutes, summary, sample)) in found.iter().zip(incidents) {
        assert!((0..=5).contains(&(minute_of(page) - minutes.start)), "{minutes:?}: {page}");
        assert!(minute_of(&page["resolved"]) >= minutes.end, "{minutes:?}: {page}");
        assert!(page["summary"].as_str().unwrap().contains(summary), "{summary}: {page}");
        assert!(page["sample"].as_str().unwrap_or_default().contains(sample), "{sample}: {page}");
    }
}

#[test]
fn the_sample_log_shows_its_planted_incidents_and_nothing_else() {
    let log = include_str!("../../docs/sample.log");
    let found = pages(BUCKETS, log);
    assert_pages(
        &found,
        &[
            (600..608, "on /api/checkout", "\n\tat com.shop.Gateway.charge"),
            (660..665, "198.51.100.9", "client=198.51.100.9"),
            (720..745, "\"ledger flushed to storage\" has not come for 5 min", "11:59:00"),
        ],
    );
    assert!(include_str!("../../README.md").contains(&found[0]["summary"].to_string()));
}

#[test]
fn what_a_program_says_pages_in_text_and_in_json() {
    let [surge, new, stop, rare, fatal] = [(8, 15), (10, 90), (13, 120), (17, 100), (21, 1)]
        .map(|(hour, minutes)| on_day_two(hour, minutes));
    let log = shop(3 * DAY, |minute, all| match minute {
        _ if surge.contains(&minute) => all.extend(events(6, "ERROR", "database call failed")),
        _ if new.contains(&minute) => {
            all.extend(events(2, "ERROR", &format!("cannot decode coupon {minute}")))
        }
        _ if stop.contains(&minute) => all.retain(|(_, message)| !message.contains("ledger")),
        _ if rare.contains(&minute) && minute % 6 == 0 => {
            all.extend(events(1, "ERROR", "bad checksum"))
        }
        _ if fatal.contains(&minute) => all.extend(events(1, "FATAL", "out of memory")),
        _ => {}
    });
    for (log, trace) in
        [(as_text(&log), "failed\njava.sql.SQLException"), (as_json(&log), "call failed")]
    {
        let found = pages(BUCKETS, &log);
        assert_pages(
            &found,
            &[
                (surge.clone(), "database call failed\" came", trace),
                (new.clone(), "new error", "coupon"),
                (stop.clone(), "has not come for 5 min (usually every 60 s)", "ledger"),
                (rare.clone(), "bad checksum\" came once", "checksum"),
                (fatal.clone(), "new fatal error", "out of memory"),
            ],
        );
        let feature = found[1]["why"][0]["feature"].as_str().unwrap();
        assert!(
            feature.starts_with("message: ") && feature.ends_with("cannot decode coupon <*>"),
            "{feature}"
        );
    }
}

#[test]
fn an_access_log_names_the_route_or_the_client() {
    let [night, broken, scan, slow] = [3, 10, 13, 16].map(|hour| on_day_two(hour, 15));
    let visit = |client: &str, path: String, status| Request {
        client: client.to_owned(),
        path,
        status,
        took: 0.01,
    };
    let log = access_log(2 * DAY, |minute, all| {
        for request in all.iter_mut().filter(|request| request.path.contains("checkout")) {
            request.status = if broken.contains(&minute) { 502 } else { request.status };
            request.took *= if slow.contains(&minute) { 20.0 } else { 1.0 };
        }
        if night.contains(&minute) {
            all.extend(vec![visit("198.51.100.9", "/".into(), 200); 40]);
        } else if scan.contains(&minute) {
            all.extend((0..30).map(|at| visit("203.0.113.7", format!("/wp-admin/{at}.php"), 404)));
        }
    });
    let found = pages(BUCKETS, &log);
    assert_pages(
        &found,
        &[
            (night, "client 198.51.100.9 has 40 of the", "198.51.100.9"),
            (broken, "% of them on /api/checkout", "\" 502 "),
            (scan, "status.4xx is 3", "203.0.113.7"),
            (slow, "on /api/checkout", "/api/checkout"),
        ],
    );
    let culprits = found.iter().map(|page| &page["culprits"][0]);
    for (culprit, value) in
        culprits.zip(["198.51.100.9", "/api/checkout", "203.0.113.7", "/api/checkout"])
    {
        assert_eq!(culprit["value"], value);
        assert!(
            culprit["share"].as_f64() > culprit["usual"].as_f64().map(|usual| 2.0 * usual),
            "{culprit}"
        );
    }
}

#[test]
fn a_workload_is_one_key_through_the_deploys_of_its_pods() {
    let (surge, dead) = (on_day_two(14, 15), on_day_two(18, 120));
    let log = shop(2 * DAY, |minute, all| match minute {
        _ if surge.contains(&minute) => all.extend(events(6, "ERROR", "database call failed")),
        _ if dead.contains(&minute) => all.clear(),
        _ => {}
    });
    let mut pods = BTreeMap::<_, String>::new();
    for (number, event @ (time, _)) in log.iter().enumerate() {
        let deploy = ["5d8f7c9b4d", "7b6c4f8d9c", "64f9b7c5d8"]
            [(time.as_second() as usize / 3600 + 13) / 24 % 3];
        let line = format!("{time} stdout F {}", as_json(std::slice::from_ref(event)));
        *pods.entry(format!("shop-{deploy}-{}", ["x2k9p", "m4q7z"][number % 2])).or_default() +=
            &line;
    }
    let folder = tempfile::tempdir().unwrap();
    for (pod, lines) in pods {
        let path =
            folder.path().join(format!("pods/prod_{pod}_0a1b2c3d-0000-4000-8000-000000000000/web"));
        std::fs::create_dir_all(&path).unwrap();
        std::fs::write(path.join("0.log"), lines).unwrap();
    }
    let found =
        pages(&format!("{}/pods/*/*/*.log --key workload {BUCKETS}", folder.path().display()), "");
    assert_pages(
        &found,
        &[(surge, "database call failed", "call failed"), (dead, "no records", "")],
    );
    assert!(found.iter().all(|page| page["key"] == "shop"));
}

#[test]
fn an_incident_pages_when_it_comes_back_unless_it_keeps_its_hour() {
    let failing = |spans: &[Range<i64>]| {
        let log = shop(4 * DAY, |minute, all| {
            let count = if spans.iter().any(|span| span.contains(&minute)) { 6 } else { 0 };
            all.extend(events(count, "ERROR", "database call failed"));
        });
        pages(BUCKETS, &as_json(&log)).len()
    };
    assert_eq!(failing(&[on_day_two(14, 200), on_day_two(33, 30)]), 2);
    assert_eq!(failing(&[on_day_two(4, 10), on_day_two(28, 10), on_day_two(52, 10)]), 1);
}

#[test]
fn a_lasting_change_becomes_normal_after_one_page() {
    let log = shop(4 * DAY, |minute, all| {
        if minute >= DAY + 9 * HOUR {
            all[0] = ("ERROR", "cannot reach the ledger".to_owned());
        }
    });
    let found = pages(BUCKETS, &as_json(&log));
    assert_pages(&found, &[(on_day_two(9, 256), "new error", "cannot reach")]);
    assert!(minute_of(&found[0]["resolved"]) < DAY + 14 * HOUR, "{}", found[0]);
}

#[test]
fn text_without_buckets_does_not_flap_and_points_to_them() {
    let scan = on_day_two(14, 20);
    let log = as_text(&shop(2 * DAY, |minute, all| {
        all.retain(|&(level, _)| level == "INFO" && minute % DAY != 300 && minute % DAY != 660);
        if scan.contains(&minute) {
            let word: String =
                minute.to_string().bytes().map(|digit| char::from(digit + 49)).collect();
            all.extend(events(3, "WARN", &format!("probe {word} for x{word} y{word} denied")));
        }
    }));
    let during_scan =
        |args| pages(args, &log).iter().filter(|page| scan.contains(&minute_of(page))).count();
    assert_eq!(during_scan(""), 1);
    assert!(during_scan("--resolve-after 10") > 2);
    assert_eq!(run(&["run", "--emit", "alerts"], &log).stderr.matches("--bucket 1m").count(), 1);
}

#[test]
fn a_surge_that_is_within_chance_in_each_minute_still_pages() {
    let surge = on_day_two(14, 30);
    let log = shop(2 * DAY, |minute, all| {
        all.extend(events(
            if surge.contains(&minute) { 3 } else { 0 },
            "ERROR",
            "database call failed",
        ));
    });
    assert_pages(
        &pages(BUCKETS, &as_json(&log)),
        &[(surge, "database call failed", "call failed")],
    );
}

#[test]
fn each_crash_pages_though_it_comes_soon_or_at_the_same_hour() {
    let crashes = [10, 11, 34].map(|hour| on_day_two(hour, 1));
    let log = shop(3 * DAY, |minute, all| {
        all.extend(events(
            crashes.iter().filter(|it| it.contains(&minute)).count(),
            "FATAL",
            "disk full",
        ));
    });
    assert_pages(
        &pages(BUCKETS, &as_json(&log)),
        &crashes.map(|minutes| (minutes, "disk full", "disk full")),
    );
}

#[test]
fn a_large_nightly_job_never_pages() {
    let log = shop(5 * DAY, |minute, all| {
        let is_running = (4 * HOUR..4 * HOUR + 15).contains(&(minute % DAY));
        all.extend(events(if is_running { 40 } else { 0 }, "INFO", "archived a day of orders"));
    });
    assert_pages(&pages(BUCKETS, &as_json(&log)), &[]);
}
