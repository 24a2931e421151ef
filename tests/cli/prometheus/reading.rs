//! From series to records: the join, what is missing, and what is silent.

use serde_json::{Value, json};

use super::mock::{Asked, Mock, matrix, reply, success};
use super::{noise, replay, time};
use crate::site::Site;
use crate::support::run;

const TWO_QUERIES: [&str; 6] = ["--key", "host", "--query", "a=one", "--query", "b=two"];

/// Two hosts, each of whose series has a value where `has` says so.
fn hosts(asked: &Asked, has: impl Fn(&str, i64) -> bool) -> Vec<Value> {
    let of_host = |(host, number): (&str, u64)| {
        let series = 2 * number + u64::from(asked.query == "two");
        asked.series(json!({"host": host}), |it| has(host, it).then(|| noise(series, it)))
    };
    [("db", 0), ("web", 1)].map(of_host).into()
}

fn alerts(mock: &Mock) -> Vec<Value> {
    replay("run", &mock.url, 700, &[&TWO_QUERIES[..], &["--emit", "alerts"]].concat()).lines()
}

#[test]
fn queries_are_joined_by_key_and_step() {
    const HOSTILE: &str = "a\",\n\\é\u{1}";
    let mock =
        Mock::start(|asked| match &*asked.query {
            "one" => success([
                asked.series(json!({"job": HOSTILE, "host": "007"}), |it| {
                    Some([0.5, f64::NAN, f64::INFINITY][it as usize])
                }),
                // One series hands over to another.
                asked.series(json!({"job": "null", "version": "1"}), |it| (it == 0).then_some(1.0)),
                asked.series(json!({"job": "null", "version": "2"}), |it| (it == 1).then_some(2.0)),
            ]),
            _ => success([asked
                .series(json!({"job": HOSTILE, "host": "007"}), |it| (it < 2).then_some(1e300))]),
        });
    let flags = ["--key", "job,host", "--query", "a=one", "--query", " b.c = two"];
    let record = |minute, key: &str, a: Value, b: Value| json!({"time": time(minute), "key": key, "features": {"a": a, "b.c": b}});
    let hostile = &format!("{HOSTILE}/007");
    assert_eq!(
        replay("features", &mock.url, 3, &flags).lines(),
        [
            record(0, hostile, json!(0.5), json!(1e300)),
            record(0, "null/", json!(1), Value::Null),
            record(1, hostile, Value::Null, json!(1e300)),
            record(1, "null/", json!(2), Value::Null),
            record(2, "null/", Value::Null, Value::Null),
        ]
    );
}

#[test]
fn a_key_whose_series_all_stop_pages_until_they_return() {
    let mock = Mock::start(|asked| {
        success(hosts(asked, |host, it| host == "db" || !(400..600).contains(&it)))
    });
    let [firing, resolved] = &alerts(&mock)[..] else { panic!("{:?}", alerts(&mock)) };
    assert_eq!((&firing["key"], &firing["time"]), (&json!("web"), &json!(time(403))));
    assert_eq!(firing["summary"], "no data is coming: 0 series (usually 2)");
    assert_eq!((&resolved["time"], &resolved["cause"]), (&json!(time(609)), &json!("recovered")));
}

#[test]
fn one_series_that_stops_is_only_missing() {
    let mock = Mock::start(|asked| success(hosts(asked, |_, it| asked.query == "one" || it < 400)));
    assert_eq!(alerts(&mock), [] as [Value; 0]);
}

#[test]
fn a_hole_is_a_silence_only_if_prometheus_went_on_scraping() {
    for (went_on, firings) in [(true, 2), (false, 0)] {
        let has_data = |minute| !(400..600).contains(&minute);
        let mock = Mock::scraping(move |asked| match asked.is_about_scrapes() {
            true => {
                success([asked.series(json!({}), |it| (went_on || has_data(it)).then_some(2.0))])
            }
            false => success(hosts(asked, |_, minute| has_data(minute))),
        });
        assert_eq!(alerts(&mock).iter().filter(|it| it["alert"] == "firing").count(), firings);
    }
}

#[test]
fn series_that_do_not_fit_the_key_are_named() {
    let mock = Mock::start(|asked| {
        let of_disk = |disk| json!({"host": "db", "job": "node", "disk": disk, "kind": disk});
        success(["sda", "sdb"].map(|it| asked.series(of_disk(it), |it| (it == 100).then_some(1.0))))
    });
    for (key, expected) in [
        (
            "host",
            "01:40:00Z, the query `a` gives 2 series for the key `db`, which differ in `disk`, `kind`;",
        ),
        ("pod", "without `pod`, which --key names (it has `disk`, `host`, `job`, `kind`)"),
    ] {
        let outcome = replay("backtest", &mock.url, 700, &["--query", "a=one", "--key", key]);
        assert!(outcome.code == Some(2) && outcome.stderr.contains(expected), "{outcome:?}");
    }
}

#[test]
fn a_state_goes_on_from_its_last_step_unless_the_step_changes() {
    let (mock, site) = (Mock::start(|asked| success(hosts(asked, |_, _| true))), Site::new(0));
    let state = site.path("state").display().to_string();
    let times = |minutes, step| {
        let flags = [&TWO_QUERIES[..], &["--state", &state, "--step", step]].concat();
        let lines = replay("run", &mock.url, minutes, &flags).lines();
        Vec::from_iter(lines.iter().step_by(2).map(|it| it["time"].as_str().unwrap().to_owned()))
    };
    assert_eq!(times(2, "1m"), [0, 1].map(time));
    assert_eq!(times(4, "1m"), [2, 3].map(time));
    assert_eq!(times(5, "2m"), [0, 2, 4].map(time));
}

#[test]
fn a_warning_is_shown_once() {
    let mock = Mock::start(|asked| {
        let mut body = matrix(hosts(asked, |_, _| true));
        body["warnings"] = json!(["remote read\u{1b}[2J failed"]);
        reply("200 OK", body)
    });
    let flags = ["--key", "host", "--query", "a=one", "--prometheus-timeout", "2s"];
    let said = replay("backtest", &mock.url, 700, &flags).stderr;
    assert_eq!(said.matches(r"the query `a`: remote read\u{1b}[2J failed").count(), 1, "{said}");
}

#[test]
fn fewer_steps_are_asked_for_where_there_are_more_series() {
    let mock = Mock::start(|asked| {
        success(
            (0..5000).map(|host| asked.series(json!({"host": host.to_string()}), |_| Some(1.0))),
        )
    });
    let flags = ["--key", "host", "--query", "a=one", "--count"];
    assert_eq!(replay("features", &mock.url, 164, &flags).lines()[0]["records"], 164 * 5000);
    let requests = mock.asked().into_iter().filter(|it| !it.is_about_scrapes());
    assert_eq!(Vec::from_iter(requests.map(|it| it.times.len())), [1, 64, 50, 50]);
}

#[test]
fn the_built_in_set_has_rules_that_the_operator_can_replace() {
    let mock = Mock::start(|asked| {
        let (series, is_memory) = (asked.query.len() as u64, asked.query.contains("MemTotal"));
        let fall = move |minute| if is_memory && minute > 500 { 0.4 } else { 0.0 };
        let value = |minute| Some(noise(series, minute) / 100.0 - fall(minute));
        success([asked.series(json!({"instance": "db:9100"}), value)])
    });
    let site = Site::new(0);
    site.append("both.toml", "[feature.memory]\ndirection = 'both'");
    let flags = ["--query", "node", "--emit", "alerts"];
    assert_eq!(replay("run", &mock.url, 520, &flags).lines(), [] as [Value; 0]);
    let config = site.path("both.toml").display().to_string();
    let alerts =
        replay("run", &mock.url, 520, &[&flags[..], &["--config", &config]].concat()).lines();
    assert_eq!(
        (&alerts[0]["key"], &alerts[0]["why"][0]["feature"]),
        (&json!("db:9100"), &json!("memory"))
    );
}

#[test]
fn wrong_flags_are_explained() {
    for (flags, expected) in [
        ("", "needs a --query"),
        ("--query rate(a{b=\"c\"}[5m])", "write NAME=PROMQL"),
        ("--query up==1", "write NAME=PROMQL"),
        ("--query a=b --query a=c", "`a` is taken"),
        ("--query time=b", "`time` is taken"),
        ("--query a=b --features b", "no --query is named `b`"),
        ("--query a=b --ignore b", "no --query is named `b`"),
        ("--query a=b --bucket 5m", "takes no --bucket"),
        ("--query a=b app.log", "takes the place of INPUT"),
        ("--query a=b --prometheus-header s3cret", "X-Scope-OrgID"),
    ] {
        let flags: Vec<_> = flags.split_whitespace().collect();
        let outcome = replay("run", "http://127.0.0.1:1", 2, &flags);
        let is_named = outcome.stderr.contains(expected);
        assert!(
            outcome.code == Some(2) && is_named && !outcome.stderr.contains("s3cret"),
            "{outcome:?}"
        );
    }
    assert!(run(&["run", "--query", "node"], "").stderr.contains("need --prometheus"));
}

#[test]
fn a_saved_metrics_page_is_refused_unless_it_is_called_text() {
    for page in [
        "# HELP up Whether it is.\r\n# TYPE up gauge\r\nup 1\r\n",
        "requests_total{path=\"/a b\",code=\"200\"} 1.5e3 1767571200000\nup 1\n",
    ] {
        let outcome = run(&["run"], page);
        assert!(outcome.code == Some(1) && outcome.stdout.is_empty(), "{outcome:?}");
        assert!(outcome.stderr.contains("with --prometheus URL"), "{outcome:?}");
        assert!(!run(&["run", "--format", "text"], page).lines().is_empty());
    }
}
