//! Synthetic logs with a daily rhythm, in which a test plants what it likes. Times are in minutes.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::{Noise, run};

pub(crate) const HOUR: i64 = 60;
pub(crate) const DAY: i64 = 24 * HOUR;
/// The start of a Monday, in Unix seconds.
pub(crate) const START: i64 = 1_767_571_200;

const TRACE: &str =
    "\njava.sql.SQLException: no connection\n\tat com.shop.Pool.take(Pool.java:197)";

/// How many lines come in a `minute`, if `peak` do at 15:00, and a quarter of that at 03:00.
fn arrivals(noise: &mut Noise, peak: f64, minute: i64) -> usize {
    let load =
        0.625 - 0.375 * (std::f64::consts::TAU * (minute - 3 * HOUR) as f64 / DAY as f64).cos();
    let mut time = 0.0;
    let gaps = std::iter::repeat_with(|| -(1.0 - noise.uniform()).ln());
    gaps.take_while(|gap| {
        time += gap;
        time < peak * load
    })
    .count()
}

/// The lines of each minute, spread over it.
fn spread<T>(minutes: i64, mut of_minute: impl FnMut(i64) -> Vec<T>) -> Vec<(Timestamp, T)> {
    let timed = |minute| {
        let lines = of_minute(minute);
        let time = move |at: i64, count| {
            Timestamp::from_second(START + 60 * minute + 60 * at / count).unwrap()
        };
        let count = lines.len() as i64;
        lines.into_iter().zip(0..).map(move |(line, at)| (time(at, count), line))
    };
    (0..minutes).flat_map(timed).collect()
}

/// A level and a message.
pub(crate) type Event = (&'static str, String);

pub(crate) fn events(count: usize, level: &'static str, message: &str) -> Vec<Event> {
    vec![(level, message.to_owned()); count]
}

/// A shop with a rare error, a heartbeat, a daily deploy and a nightly job. `plant` may change the
/// events of each minute.
pub(crate) fn shop(
    minutes: i64,
    mut plant: impl FnMut(i64, &mut Vec<Event>),
) -> Vec<(Timestamp, Event)> {
    const USUAL: [&str; 3] =
        ["request completed for order", "cache hit for product", "cart updated for user"];
    const BOOT: [&str; 4] =
        ["Starting Shop", "Loading repositories", "Listening on port 8080", "Pool is ready"];
    let mut noise = Noise(1);
    spread(minutes, |minute| {
        let mut all = events(1, "INFO", "flushed ledger to storage");
        for _ in 0..arrivals(&mut noise, 20.0, minute) {
            all.push(match noise.uniform() < 0.003 {
                true => ("ERROR", "database call failed".to_owned()),
                false => ("INFO", format!("{} {}", USUAL[noise.below(3)], noise.below(99_999))),
            });
        }
        match minute % DAY {
            300 => all.extend(events(10, "INFO", "nightly report exported a table")),
            660 => all.extend(BOOT.map(|message| ("INFO", message.to_owned()))),
            _ => {}
        }
        plant(minute, &mut all);
        all
    })
}

/// As a Java program writes them, with a trace for each failed call.
pub(crate) fn as_text(events: &[(Timestamp, Event)]) -> String {
    let line = |(time, (level, message)): &(Timestamp, Event)| {
        let trace = if message.contains("call failed") { TRACE } else { "" };
        format!("{} {level:5} 1 --- [exec-1] Shop : {message}{trace}\n", time.strftime("%F %T.000"))
    };
    events.iter().map(line).collect()
}

pub(crate) fn as_json(events: &[(Timestamp, Event)]) -> String {
    let line = |(time, (level, message)): &(Timestamp, Event)| {
        format!(
            "{}\n",
            json!({ "time": time.to_string(), "level": level.to_lowercase(), "msg": message })
        )
    };
    events.iter().map(line).collect()
}

#[derive(Clone)]
pub(crate) struct Request {
    pub client: String,
    pub path: String,
    pub status: u16,
    pub took: f64,
}

/// nginx's access log. `plant` may change the requests of each minute.
pub(crate) fn access_log(minutes: i64, mut plant: impl FnMut(i64, &mut Vec<Request>)) -> String {
    const ROUTES: [(&str, f64); 3] =
        [("/?page=", 0.01), ("/api/items/", 0.03), ("/api/search?q=", 0.12)];
    let mut noise = Noise(2);
    let requests = spread(minutes, |minute| {
        let count = arrivals(&mut noise, 60.0, minute);
        let request = |_| {
            let (route, took) = if noise.below(12) == 0 {
                ("/api/checkout?cart=", 0.05)
            } else {
                ROUTES[noise.below(3)]
            };
            Request {
                client: format!("192.0.2.{}", noise.below(250)),
                path: format!("{route}{}", noise.below(9999)),
                status: match noise.below(500) {
                    0 => 500,
                    1..=10 => 404,
                    _ => 200,
                },
                took: took * (0.6 * noise.normal()).exp(),
            }
        };
        let mut all = (0..count).map(request).collect();
        plant(minute, &mut all);
        all
    });
    let line = |(time, Request { client, path, status, took }): (Timestamp, Request)| {
        let time = time.strftime("%d/%b/%Y:%T +0000");
        format!(
            "{client} - - [{time}] \"GET {path} HTTP/1.1\" {status} 512 \"-\" \"curl\" {took:.3}\n"
        )
    };
    requests.into_iter().map(line).collect()
}

/// The alerts of `oddwatch backtest ARGS`, which are parted by spaces, with any `log` on standard input.
#[track_caller]
pub(crate) fn pages(args: &str, log: &str) -> Vec<Value> {
    let input = (!log.is_empty()).then_some("-");
    let args: Vec<_> =
        ["backtest", "--json"].into_iter().chain(input).chain(args.split_whitespace()).collect();
    run(&args, log).lines()[0]["alerts"].as_array().unwrap().clone()
}

pub(crate) fn minute_of(line: &Value) -> i64 {
    (line["time"].as_str().unwrap().parse::<Timestamp>().unwrap().as_second() - START) / 60
}
