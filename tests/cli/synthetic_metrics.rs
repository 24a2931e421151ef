//! Synthetic metrics of a fleet, in which a test plants what it likes. Times are in minutes.

use std::f64::consts::TAU;
use std::fmt::Write as _;

use serde_json::Value;

use crate::support::Noise;
use crate::synthetic_logs::{DAY, HOUR, START, minute_of};

/// One host's metrics at one time. Without a host, the record is left out.
pub(crate) struct Reading {
    pub host: Option<String>,
    pub requests: f64,
    pub took: f64,
    pub cpu: f64,
    pub disk: f64,
}

/// 1 at 14:00 on a weekday, a third of that at night, and half as much at the weekend.
fn load(minute: i64) -> f64 {
    let daily = 2.0 - (TAU * (minute - 2 * HOUR) as f64 / DAY as f64).cos();
    let into_weekend = (minute % (7 * DAY) - 5 * DAY).min(7 * DAY - minute % (7 * DAY));
    daily / 3.0 * (1.0 - 0.5 * (into_weekend as f64 / (5 * HOUR) as f64).clamp(0.0, 1.0))
}

/// CSV from a Monday on, with a record of each host every `step` minutes, and a job at 01:00 each
/// night. `plant` is given the minute, the number of the host, and its reading.
pub(crate) fn fleet(
    (hosts, days, step): (usize, i64, usize),
    mut plant: impl FnMut(i64, usize, &mut Reading),
) -> String {
    let (mut noise, mut text) =
        (Noise(hosts as u64), "time,host,requests,took,cpu,disk\n".to_owned());
    for minute in (0..days * DAY).step_by(step) {
        let job = if (HOUR..HOUR + 30).contains(&(minute % DAY)) { 25.0 } else { 0.0 };
        for number in 0..hosts {
            let requests = 900.0 * load(minute) * (1.0 + 0.04 * noise.normal());
            let mut reading = Reading {
                host: Some(format!("web-{number}")),
                requests,
                took: (40.0 + 20.0 * load(minute)) * (0.1 * noise.normal()).exp(),
                cpu: 8.0 + requests / 25.0 + job + 1.5 * noise.normal(),
                disk: 35.0 + 0.2 * noise.normal(),
            };
            plant(minute, number, &mut reading);
            if let Reading { host: Some(host), requests, took, cpu, disk } = reading {
                let time = jiff::Timestamp::from_second(START + 60 * minute).unwrap();
                writeln!(text, "{time},{host},{requests:.0},{took:.1},{cpu:.1},{disk:.2}").unwrap();
            }
        }
    }
    text
}

/// The key, minute and first reason of each of a backtest's alerts.
pub(crate) fn told(pages: &[Value]) -> Vec<(&str, i64, &str)> {
    fn text(value: &Value) -> &str {
        value.as_str().unwrap_or_default()
    }
    pages
        .iter()
        .map(|it| (text(&it["key"]), minute_of(it), text(&it["why"][0]["feature"])))
        .collect()
}
