//! `--season`: a load is normal at its usual hour, and at no other.

use std::f64::consts::TAU;
use std::fmt::Write as _;

use jiff::SignedDuration;
use jiff::civil::{DateTime, Weekday, date};
use serde_json::Value;

use crate::support::{Noise, run};

const ZONE: &str = "Europe/Paris";

/// Records from Monday 16 March 2026 on. Clocks go forward on day 13, counting from 0.
struct History {
    times: Vec<DateTime>,
    csv: String,
}

impl History {
    /// `load` is given the day's number, the local time and a standard normal value.
    fn new(days: i64, step_seconds: i64, load: impl Fn(i64, DateTime, f64) -> f64) -> Self {
        let start = date(2026, 3, 16).in_tz(ZONE).unwrap();
        let mut history = Self { times: Vec::new(), csv: "time,load,queue\n".into() };
        let mut noise = Noise(step_seconds as u64);
        for step in 0..days * 86_400 / step_seconds {
            let now = &start + SignedDuration::from_secs(step * step_seconds);
            let load = load(day(now.datetime()), now.datetime(), noise.normal());
            writeln!(history.csv, "{},{load:.3},{:.3}", now.timestamp(), noise.normal()).unwrap();
            history.times.push(now.datetime());
        }
        history
    }

    fn run(&self, season: &str, emit: &str) -> Vec<(DateTime, Value)> {
        let lines =
            run(&["run", "--season", season, "--timezone", ZONE, "--emit", emit], &self.csv);
        let time = |line: &Value| self.times[line["seq"].as_u64().unwrap() as usize - 1];
        lines.lines().into_iter().map(|line| (time(&line), line)).collect()
    }

    /// The day and hour of each alert that fires from day `first` on.
    fn firings(&self, season: &str, first: i64) -> Vec<(i64, i8)> {
        let alerts = self.run(season, "alerts").into_iter();
        let firings =
            alerts.filter(|(time, line)| line["alert"] == "firing" && day(*time) >= first);
        firings.map(|(time, _)| (day(time), time.hour())).collect()
    }
}

fn day(time: DateTime) -> i64 {
    i64::from(time.day_of_year() - date(2026, 3, 16).day_of_year())
}

/// A job runs at four every night, and at noon on day 15.
fn nightly_job(day: i64, time: DateTime, noise: f64) -> f64 {
    let busy = time.hour() == 4 || (day, time.hour()) == (15, 12);
    if busy { 200.0 + 6.0 * noise } else { 50.0 + 2.0 * noise }
}

fn daily_wave(time: DateTime) -> f64 {
    let hours = f64::from(time.hour()) + f64::from(time.minute()) / 60.0;
    500.0 - 300.0 * (TAU * hours / 24.0).cos()
}

#[test]
fn a_nightly_job_is_normal_at_its_hour_at_any_rate_and_flagged_at_noon() {
    for step_seconds in [60, 300, 1100, 3600] {
        let history = History::new(17, step_seconds, nightly_job);
        let outliers = history.run("day", "outliers");
        let outliers: Vec<_> = outliers.iter().filter(|(time, _)| day(*time) >= 4).collect();
        let at_noon = |time: &DateTime| (day(*time), time.hour()) == (15, 12);
        let (noon, others): (Vec<_>, Vec<_>) = outliers.into_iter().partition(|(t, _)| at_noon(t));
        assert_eq!(noon.len(), history.times.iter().filter(|time| at_noon(time)).count());
        // Just after the load ends, the drop may be news too.
        let false_alarms = others.iter().filter(|(time, _)| day(*time) != 15).count();
        assert_eq!(false_alarms, 0, "every {step_seconds} s: {others:?}");
        let why = &noon[0].1["why"][0];
        assert_eq!(why["feature"], "load");
        assert!((why["value"].as_f64().unwrap() - 200.0).abs() < 25.0, "{why}");
        assert!((why["usual"].as_f64().unwrap() - 50.0).abs() < 5.0, "{why}");
    }
}

#[test]
fn a_job_that_does_not_run_is_flagged_against_the_usual_value_for_its_hour() {
    let history = History::new(8, 60, |day, time, noise| match day {
        6 => 50.0 + 2.0 * noise,
        _ => nightly_job(day, time, noise),
    });
    assert_eq!(history.firings("day", 3), [(6, 4)]);
    let alerts = history.run("day", "alerts");
    let why = &alerts.iter().find(|(time, _)| day(*time) == 6).unwrap().1["why"][0];
    assert!((why["usual"].as_f64().unwrap() - 200.0).abs() < 10.0, "{why}");
}

#[test]
fn a_short_job_may_start_a_few_minutes_late() {
    let history = History::new(12, 60, |day, time, noise| {
        let minutes = i64::from(time.hour()) * 60 + i64::from(time.minute()) - day * 7 % 11;
        noise + if (188..193).contains(&minutes) { 100.0 } else { 0.0 }
    });
    assert_eq!(history.firings("day", 3), []);
}

#[test]
fn night_time_traffic_at_noon_is_an_outage_only_with_a_season() {
    let history = History::new(9, 60, |day, time, noise| {
        5.0 * noise + if (day, time.hour()) == (7, 12) { 400.0 } else { daily_wave(time) }
    });
    assert_eq!(history.firings("day", 3), [(7, 12)]);
    let flagged = |season| {
        let outliers = history.run(season, "outliers").into_iter();
        outliers.filter(|(time, _)| (day(*time), time.hour()) == (7, 12)).count()
    };
    assert_eq!(flagged("day"), 60);
    assert!(flagged("none") < 10);
}

#[test]
fn a_lasting_shift_is_not_learnt_twice() {
    let history = History::new(13, 60, |day, time, noise| {
        daily_wave(time) + 5.0 * noise + if day >= 6 { 400.0 } else { 0.0 }
    });
    assert_eq!(history.firings("day", 3), [(6, 0)]);
}

#[test]
fn a_week_tells_sundays_from_wednesdays() {
    let history = History::new(32, 300, |day, time, noise| {
        let busy = (time.weekday() == Weekday::Sunday || day == 30) && time.hour() == 9;
        noise + if busy { 60.0 } else { 0.0 }
    });
    assert_eq!(history.firings("week", 8), [(30, 9)]);
}

#[test]
fn a_season_survives_a_restart_and_a_new_zone_resets_it() {
    let history = History::new(6, 300, nightly_job);
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().to_str().unwrap();
    let resume = |text: &str, zone| {
        run(&["run", "--state", state, "--season", "day", "--timezone", zone], text)
    };
    let header = &history.csv[..=history.csv.find('\n').unwrap()];
    let middle = history.csv[..history.csv.len() / 2].rfind('\n').unwrap() + 1;
    let (first, second) = history.csv.split_at(middle);
    let parts = resume(first, ZONE).stdout + &resume(&format!("{header}{second}"), ZONE).stdout;
    let whole = run(&["run", "--season", "day", "--timezone", ZONE], &history.csv);
    assert!(parts == whole.stdout);
    assert!(resume(first, "UTC").stderr.contains("--timezone has changed"));
}

#[test]
fn a_season_without_times_says_so() {
    let finished = run(&["run", "--season", "day"], "load\n1\n2\n");
    assert_eq!(finished.lines().len(), 2);
    assert_eq!(finished.stderr.matches("--season needs the time").count(), 1);
}
