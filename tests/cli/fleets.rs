//! What keys mean for each other: incidents, successors and peers.

use serde_json::{Value, json};

use crate::support::run;
use crate::synthetic_logs::{DAY, HOUR, minute_of, pages};
use crate::synthetic_metrics::{fleet, told};

const SHARED: i64 = 2 * DAY + 12 * HOUR;

/// All of eight hosts are slow at once, while one's disk fills. Later, one has too much to do.
fn three_incidents() -> String {
    fleet((8, 4, 5), |minute, host, reading| {
        if (SHARED..SHARED + 30).contains(&minute) {
            *if host == 7 { &mut reading.disk } else { &mut reading.took } *= 9.0;
        } else if host == 2 && (0..30).contains(&(minute - SHARED - DAY)) {
            reading.requests *= 1.7;
        }
    })
}

fn backtest(flags: &str, input: &str) -> String {
    let args = ["backtest", "-", "--key", "host"].into_iter().chain(flags.split_whitespace());
    run(&args.collect::<Vec<_>>(), input).stdout
}

#[test]
fn keys_that_fire_together_for_a_like_reason_are_one_incident() {
    let input = three_incidents();
    let found = pages("--key host", &input);
    let incidents: Vec<_> = found.iter().map(|page| &page["incident"]).collect();
    let firsts = [0, 0, 0, 0, 0, 0, 0, 7, 8].map(|first| &found[first]["seq"]);
    assert_eq!(incidents, firsts, "{:?}", told(&found));
    assert!(found.iter().all(|page| page["resolved"]["incident"] == page["incident"]));
    assert_eq!([&found[0]["severity"], &found[8]["severity"]], ["critical", "warning"]);

    let summary = backtest("", &input);
    assert!(summary.starts_with("3 incidents from 9 alerts"), "{summary}");
    assert!(summary.contains("web-0 and 6 more"), "{summary}");
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let input = three_incidents();
    let output = |threads| {
        run(&["run", "--key", "host", "--emit", "scores,alerts", "--threads", threads], &input)
            .stdout
    };
    let alone = output("1");
    assert!(alone.contains("\"firing\"") && output("8") == alone);
}

#[test]
fn a_budget_counts_incidents_and_says_which_it_would_lose() {
    let input = three_incidents();
    let within = |budget: &str| -> Value {
        serde_json::from_str(&backtest(&format!("--json --budget {budget}/4d"), &input)).unwrap()
    };
    let ample = within("3");
    assert_eq!(ample["incidents"].as_array().unwrap().len(), 3);
    assert_eq!(ample["budget"]["lost"], json!([]));

    let tight = within("2");
    assert_eq!(tight["alerts"].as_array().unwrap().len(), 8);
    let lost = tight["budget"]["lost"].as_array().unwrap();
    assert_eq!(Vec::from_iter(lost.iter().map(|it| &it["keys"])), [&json!(["web-2"])]);
    let summary = backtest("--budget 2/4d", &input);
    assert!(summary.split_once("It loses 1 incident").unwrap().1.contains("web-2"), "{summary}");
}

#[test]
fn a_key_that_is_replaced_retires_and_one_that_dies_stays_open() {
    let (deploy, death) = (DAY, DAY + 6 * HOUR);
    let input = fleet((3, 3, 1), |minute, host, reading| match host {
        0 if minute >= deploy => reading.host = Some("web-7".to_owned()),
        1 if minute >= death => reading.host = None,
        _ => {}
    });
    let found = pages("--key host --bucket 1m", &input);
    assert_eq!(told(&found), [("web-1", minute_of(&found[0]), "count")]);
    assert!((death..death + 5).contains(&minute_of(&found[0])));
    let end = &found[0]["resolved"];
    assert!(end.is_null() || end["cause"] == "evicted", "{end}");
}

#[test]
fn the_alert_of_a_key_that_is_replaced_says_so() {
    let input = fleet((2, 2, 1), |minute, host, reading| match (host, minute - DAY) {
        (0, 0..30) => reading.took *= 9.0,
        (0, 30..) => reading.host = Some("web-7".to_owned()),
        _ => {}
    });
    let found = pages("--key host --bucket 1m", &input);
    assert_eq!(Vec::from_iter(found.iter().map(|it| &it["resolved"]["cause"])), ["replaced"]);
}

#[test]
fn peers_tell_on_a_host_that_was_always_slow_and_on_a_new_one() {
    let (birth, outage) = (2 * DAY, 3 * DAY + 10 * HOUR);
    let input = fleet((10, 4, 5), |minute, host, reading| match host {
        9 if minute < birth => reading.host = None,
        _ if (outage..outage + 30).contains(&minute) => reading.cpu += 200.0,
        3 | 9 => reading.took *= 4.0,
        _ => {}
    });
    let found = pages("--key host --peers", &input);
    let (odd, shared) = found.split_at(2);
    let odd_ones = Vec::from_iter(told(odd).into_iter().map(|(key, _, feature)| (key, feature)));
    assert_eq!(odd_ones, [("web-3", "took"), ("web-9", "took")]);
    assert!(minute_of(&odd[0]) < 2 * HOUR && minute_of(&odd[1]) <= birth + 10, "{:?}", told(odd));
    let usual = odd[0]["why"][0]["usual"].as_f64().unwrap();
    assert!((40.0..60.0).contains(&usual) && odd[0]["summary"].to_string().contains("other keys"));
    assert_eq!(shared.len(), 10, "{:?}", told(shared));
    assert!(shared.iter().all(|page| page["incident"] == shared[0]["seq"]));

    assert_eq!(pages("--key host", &input).len(), 10);
}

#[test]
fn incidents_and_peers_go_on_through_a_restart() {
    let input = three_incidents();
    let flags = ["run", "--key", "host", "--peers", "--emit", "scores,alerts"];
    let whole = run(&flags, &input).stdout;
    let lines: Vec<_> = input.split_inclusive('\n').collect();
    // Half of the hosts have fired.
    let (first, second) = lines[1..].split_at(8 * SHARED as usize / 5 + 4);
    let folder = tempfile::tempdir().unwrap();
    let resumed = [first, second].map(|part| {
        let flags = [&flags[..], &["--state", folder.path().to_str().unwrap()]].concat();
        run(&flags, lines[0].to_owned() + &part.concat()).stdout
    });
    assert!(resumed.iter().all(|part| part.contains("\"firing\"")) && resumed.concat() == whole);
}

#[test]
fn peers_need_keys() {
    let finished = run(&["run", "--peers"], "load\n1\n");
    assert!(finished.code == Some(2) && finished.stderr.contains("needs --key"));
}
