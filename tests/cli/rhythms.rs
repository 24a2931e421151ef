//! What a key's own past makes usual with no settings: days, weekends, jobs and growth. And what it
//! does not: leaks, and outages that have been seen before.

use std::ops::Range;

use serde_json::Value;

use crate::support::{Noise, csv, run};
use crate::synthetic_logs::{DAY, HOUR, minute_of, pages};
use crate::synthetic_metrics::{Reading, fleet, told};

/// The alerts of one host with a record a minute.
fn alone(flags: &str, days: i64, mut plant: impl FnMut(i64, &mut Reading)) -> Vec<Value> {
    pages(flags, &fleet((1, days, 1), |minute, _, reading| plant(minute, reading)))
}

fn slow_during(days: i64, spans: &[Range<i64>]) -> Vec<Value> {
    alone("", days, |minute, reading| {
        reading.took *= if spans.iter().any(|span| span.contains(&minute)) { 9.0 } else { 1.0 };
    })
}

/// Each alert must fire within its span, for its feature.
#[track_caller]
fn assert_fired(found: &[Value], expected: &[(Range<i64>, &str)]) {
    let told = told(found);
    assert_eq!(told.len(), expected.len(), "{told:?}");
    for ((_, minute, feature), (span, expected)) in told.iter().zip(expected) {
        assert!(span.contains(minute) && feature == expected, "{told:?}");
    }
}

#[test]
fn a_first_day_and_a_first_weekend_are_quiet_but_for_their_outages() {
    let starts = [10 * HOUR, 5 * DAY + 3 * HOUR];
    for season in ["", "--season day"] {
        let found = alone(season, 9, |minute, reading| {
            let is_down = starts.iter().any(|start| (0..20).contains(&(minute - start)));
            reading.took *= if is_down { 6.0 } else { 1.0 };
        });
        assert_fired(&found, &starts.map(|start| (start..start + 2, "took")));
    }
}

#[test]
fn a_healthy_fleet_is_quiet_from_its_start() {
    assert_fired(&pages("--key host", &fleet((12, 9, 5), |_, _, _| {})), &[]);
}

#[test]
fn a_job_at_the_wrong_hour_pages_unless_seasons_are_off() {
    let start = 3 * DAY + 5 * HOUR;
    let plant = |minute: i64, reading: &mut Reading| {
        reading.cpu += if (start..start + 30).contains(&minute) { 18.0 } else { 0.0 };
    };
    let found = alone("", 4, plant);
    assert_fired(&found, &[(start..start + 5, "cpu")]);
    assert!(found[0]["why"][0]["usual"].as_f64() < Some(30.0), "{}", found[0]);
    assert_fired(&alone("--season none", 4, plant), &[]);
}

#[test]
fn a_period_is_found_in_records_that_have_no_times() {
    let mut rows = Noise(1).rows(6000, 1);
    for (at, row) in rows.iter_mut().enumerate() {
        let fade =
            (at as f64 - 5420.0).clamp(0.0, 10.0) * (5460.0 - at as f64).clamp(0.0, 10.0) / 100.0;
        let wave = |at: usize| 30.0 * (at as f64 * std::f64::consts::TAU / 240.0).sin();
        row[0] += wave(at) * (1.0 - 2.0 * fade);
    }
    let flagged = |season| {
        let lines = run(&["run", "--emit", "outliers", "--season", season], csv(&rows)).lines();
        let seqs = lines.iter().map(|line| line["seq"].as_u64().unwrap());
        seqs.filter(|&seq| seq > 2000).collect::<Vec<_>>()
    };
    let (with, without) = (flagged("auto"), flagged("none"));
    assert!(with.iter().all(|seq| (5420..5480).contains(seq)), "{with:?}");
    assert!(
        (5430..5450).all(|seq| with.contains(&seq)) && !without.contains(&5440),
        "{with:?} {without:?}"
    );
}

#[test]
fn a_slope_that_was_always_there_is_normal() {
    let mut rows = Noise(2).rows(20_000, 2);
    rows.iter_mut().zip(0..).for_each(|(row, at)| row[0] += 0.05 * f64::from(at));
    assert_eq!(run(&["run", "--emit", "alerts"], csv(&rows)).stdout, "");
    let found = alone("", 10, |minute, reading| reading.disk += 3.0 * minute as f64 / DAY as f64);
    assert_fired(&found, &[]);
}

#[test]
fn a_leak_pages_early_and_stays_open_while_it_goes_on() {
    let start = 9 * DAY;
    let found = alone("", 13, |minute, reading| {
        reading.disk += 15.0 * (minute - start).max(0) as f64 / DAY as f64;
    });
    assert_fired(&found, &[(start..start + 4 * HOUR, "disk")]);
    assert!(found[0].get("resolved").is_none(), "{}", found[0]);
}

#[test]
fn a_step_that_has_settled_is_learnt() {
    let start = 2 * DAY + 9 * HOUR;
    let found = slow_during(5, &[start..i64::MAX; 1]);
    assert_fired(&found, &[(start..start + 2, "took")]);
    assert_eq!(found[0]["resolved"]["cause"], "learnt");
    assert!(minute_of(&found[0]["resolved"]) < start + DAY, "{}", found[0]);
}

#[test]
fn an_outage_that_recovered_pages_when_it_comes_back() {
    for minutes in [30, 3 * HOUR, 5 * HOUR] {
        let starts = [2 * DAY + 13 * HOUR, 3 * DAY + 8 * HOUR, 4 * DAY + 19 * HOUR];
        let found = slow_during(6, &starts.map(|start| start..start + minutes));
        assert_fired(&found, &starts.map(|start| (start..start + 2, "took")));
        for (page, start) in found.iter().zip(starts) {
            assert_eq!(page["resolved"]["cause"], "recovered");
            assert!(minute_of(&page["resolved"]) >= start + minutes, "{page}");
        }
    }
}

#[test]
fn an_outage_that_keeps_its_hour_or_is_habit_stops_paging() {
    let nightly = Vec::from_iter((2..12).map(|day| day * DAY + 4 * HOUR).map(|it| it..it + 5));
    assert_fired(&slow_during(12, &nightly), &[0, 1].map(|at| (nightly[at].clone(), "took")));

    let often = Vec::from_iter((0..50).map(|at| 2 * DAY + at * 163).map(|it| it..it + 20));
    let found = slow_during(8, &often);
    assert!(found.len() >= 2 && minute_of(found.last().unwrap()) < 5 * DAY, "{:?}", told(&found));
}
