//! Pages on public labelled logs, by the method of `docs/developers/quality.md`.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::path::Path;

use serde_json::Value;

use crate::support::{public_data, run};

/// Minutes that do not count at the start of a log, and that do after an incident.
const WARM_UP: i64 = 200;
const GRACE: i64 = 2;

#[derive(Default)]
struct Tally {
    caught: usize,
    incidents: usize,
    false_alerts: usize,
    normal_days: f64,
}

/// The labelled spans of a log, in minutes, and whether each is an incident or only to be ignored.
fn truth(log: &Path) -> Vec<(RangeInclusive<i64>, bool)> {
    let text =
        std::fs::read_to_string(log.to_str().unwrap().replace(".log.gz", ".truth.csv")).unwrap();
    let span = |row: &str| {
        let cells: Vec<_> = row.split(',').collect();
        let minute = |cell: usize| cells[cell].parse::<f64>().unwrap() as i64 / 60;
        (minute(0)..=minute(1) + GRACE, cells[2] == "incident")
    };
    text.lines().skip(1).map(span).collect()
}

fn judge(log: &Path, tally: &mut Tally) {
    let lines =
        run(&["run", log.to_str().unwrap(), "--bucket", "1m", "--emit", "scores,alerts"], "")
            .lines();
    let minute_of = |line: &Value| {
        line["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() / 60
    };
    let (start, end) = (minute_of(&lines[0]) + WARM_UP, minute_of(lines.last().unwrap()));
    let truth = truth(log);
    let is_labelled = |minute: i64| truth.iter().any(|(span, _)| span.contains(&minute));

    // The minutes of firings, and of outliers in the same run of labelled time.
    let (mut hits, mut is_credited) = (HashSet::new(), false);
    for (line, minute) in lines.iter().map(|line| (line, minute_of(line))) {
        if line["alert"] == "firing" && minute >= start {
            is_credited = is_labelled(minute);
            tally.false_alerts += usize::from(!is_credited);
            hits.insert(minute);
        } else if line["alert"] == "resolved" || !is_labelled(minute) {
            is_credited = false;
        } else if is_credited && line["outlier"] == true {
            hits.insert(minute);
        }
    }
    for (span, _) in
        truth.iter().filter(|(span, is_incident)| *is_incident && *span.start() >= start)
    {
        tally.incidents += 1;
        tally.caught += usize::from(span.clone().any(|minute| hits.contains(&minute)));
    }
    tally.normal_days +=
        (start..end).filter(|&minute| !is_labelled(minute)).count() as f64 / 1440.0;
}

#[test]
#[ignore = "needs the public data sets"]
fn labelled_logs_page_for_their_incidents_and_quiet_ones_hardly_at_all() {
    let [graft, ids, openstack, quiet] = ["graft", "ids", "openstack", "quiet"].map(|family| {
        let pattern = public_data("labelled-logs").join(family).join("*.log.gz");
        let mut tally = Tally::default();
        glob::glob(pattern.to_str().unwrap()).unwrap().for_each(|log| judge(&log.unwrap(), &mut tally));
        let Tally { caught, incidents, false_alerts, normal_days } = tally;
        println!("{family}: {caught} of {incidents} caught, {false_alerts} false in {normal_days:.1} days");
        tally
    });
    let f1 =
        |it: &Tally| 200.0 * it.caught as f64 / (it.caught + it.incidents + it.false_alerts) as f64;
    let (f1, a_day) = (
        [graft, ids, openstack].iter().map(f1).sum::<f64>() / 3.0,
        quiet.false_alerts as f64 / quiet.normal_days,
    );
    println!("F1 {f1:.1}, and {a_day:.2} alerts a day on the quiet logs");
    assert!(f1 >= 60.0 && a_day <= 0.3);
}
