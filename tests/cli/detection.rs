//! What is flagged and what is not, on synthetic streams and on public ones.

use std::fmt::Write as _;

use crate::metric_pages::ranking;
use crate::support::{Noise, csv, public_data, run};

const THRESHOLD: f64 = 7.0;

type Draw = fn(&mut Noise) -> f64;

/// One score for each record; minus infinity during warm-up.
fn scores(flags: &[&str], input: &str) -> Vec<f64> {
    let lines = run(&[&["run"], flags].concat(), input).lines();
    lines.iter().map(|line| line["score"].as_f64().unwrap_or(f64::NEG_INFINITY)).collect()
}

fn flagged(flags: &[&str], input: &str) -> Vec<usize> {
    let lines = run(&[&["run", "--emit", "outliers"], flags].concat(), input).lines();
    lines.iter().map(|line| line["seq"].as_u64().unwrap() as usize - 1).collect()
}

fn alerts(input: &str) -> Vec<String> {
    let lines = run(&["run", "--emit", "alerts"], input).lines();
    lines.iter().map(|line| line["alert"].as_str().unwrap().to_owned()).collect()
}

fn steady(draw: Draw, count: usize, width: usize) -> Vec<Vec<f64>> {
    let mut noise = Noise(width as u64);
    (0..count).map(|_| (0..width).map(|_| draw(&mut noise)).collect()).collect()
}

fn poisson(noise: &mut Noise, mean: f64) -> f64 {
    let arrivals = std::iter::repeat_with(|| -(1.0 - noise.uniform()).ln());
    let times = arrivals.scan(0.0, |time, gap| Some(*time + gap).inspect(|next| *time = *next));
    times.take_while(|&time| time < mean).count() as f64
}

#[test]
fn a_flat_metric_or_a_few_repeated_rows_are_never_flagged() {
    let repeated = [[14.62, 0.0, 1.0], [14.62, 0.0, 5.0], [14.62, 3.0, 1.0]];
    for kinds in 1..=repeated.len() {
        let rows: Vec<_> = (0..3000).map(|row| repeated[row % kinds].to_vec()).collect();
        for kernel in ["rbf", "linear"] {
            assert_eq!(flagged(&["--kernel", kernel], &csv(&rows)), [0; 0], "{kinds} {kernel}");
        }
    }
}

#[test]
fn a_flat_metric_that_moves_is_flagged() {
    for (flat, moved) in [(14.62, 17.0), (0.0, 1.0)] {
        let mut rows = Noise(1).rows(1000, 3);
        rows.iter_mut().for_each(|row| row[0] = flat);
        rows[900][0] = moved;
        assert_eq!(flagged(&[], &csv(&rows)), [900]);
    }
}

#[test]
fn a_large_offset_changes_no_flag() {
    let mut rows = Noise(2).rows(3000, 3);
    rows[2500][0] += 15.0;
    let before = flagged(&[], &csv(&rows));
    rows.iter_mut().for_each(|row| row[0] += 1.7e9);
    assert!(before.contains(&2500));
    assert_eq!(flagged(&[], &csv(&rows)), before);
}

#[test]
fn a_missing_or_huge_value_poisons_nothing() {
    for kernel in ["rbf", "linear"] {
        let mut rows = Noise(3).rows(3000, 3);
        (rows[10][1], rows[20][2], rows[500][0], rows[600][0]) =
            (f64::NAN, -1e200, f64::NAN, 1e200);
        rows[2800][0] += 20.0;
        rows[2900][2] += 20.0;
        let scores = scores(&["--kernel", kernel], &csv(&rows));
        assert!(scores[64..].iter().all(|score| score.is_finite()));
        let flagged: Vec<_> = (0..rows.len()).filter(|&row| scores[row] > THRESHOLD).collect();
        assert_eq!(flagged, [600, 2800, 2900], "{kernel}");
    }
}

#[test]
fn a_spike_does_not_hide_the_shift_that_follows() {
    for spike in [1e2, 1e3, 1e9] {
        let mut rows = Noise(4).rows(2100, 4);
        rows[1000][0] = spike;
        rows[2000..].iter_mut().for_each(|row| row[0] += 20.0);
        let expected: Vec<_> = [1000].into_iter().chain(2000..2100).collect();
        assert_eq!(flagged(&[], &csv(&rows)), expected, "{spike}");
    }
}

#[test]
fn one_level_shift_is_one_firing_and_one_resolution() {
    for (width, shift, start) in
        [(1, 10.0, 1000), (4, 12.0, 3000), (4, 1e3, 3000), (8, 30.0, 17_000)]
    {
        let mut rows = Noise(5).rows(start + 4000, width);
        rows[start..].iter_mut().for_each(|row| row[0] += shift);
        assert_eq!(alerts(&csv(&rows)), ["firing", "resolved"], "{width} columns, {shift}");
    }
}

#[test]
fn an_incident_stays_flagged_while_it_is_held_and_no_longer_than_it_lasts() {
    let mut rows = Noise(9).rows(3000, 4);
    rows[2500..2750].iter_mut().for_each(|row| row[0] += 12.0);
    let flagged = flagged(&[], &csv(&rows));
    assert!((2515..2750).all(|row| flagged.contains(&row)), "{flagged:?}");
    assert!(flagged.iter().filter(|&&row| row >= 2750).count() <= 2, "{flagged:?}");
}

#[test]
fn a_spike_is_flagged_however_often_it_has_been_seen() {
    for (size, every) in [(25.0, 150), (1e6, 50)] {
        let mut rows = Noise(6).rows(6000, 4);
        // At even intervals they would be a season.
        let mut noise = Noise(7);
        let starts = (300..6000).step_by(every);
        let spikes: Vec<_> = starts.map(|start| start + noise.below(every - 10)).collect();
        spikes.iter().for_each(|&row| rows[row][0] += size);
        assert_eq!(flagged(&[], &csv(&rows)), spikes, "{size} in every {every}");
    }
}

#[test]
fn an_incident_that_is_in_the_window_fires_each_time_it_comes() {
    for memory in [0.0f64, 0.9] {
        let mut rows = Noise(10).rows(10_100, 3);
        for row in 1..rows.len() {
            rows[row][0] =
                memory * rows[row - 1][0] + (1.0 - memory * memory).sqrt() * rows[row][0];
        }
        (0..rows.len()).filter(|row| row % 2000 >= 1980).for_each(|row| rows[row][0] += 30.0);
        assert_eq!(alerts(&csv(&rows)), ["firing", "resolved"].repeat(5), "memory {memory}");
    }
}

#[test]
fn zero_is_the_boundary_and_noise_is_rarely_flagged_by_any_kernel_or_kind() {
    let input = csv(&Noise(7).rows(3000, 4));
    for kernel in ["rbf", "linear", "poly", "sigmoid"] {
        for kind in ["one-class", "svdd"] {
            let flags = ["--kernel", kernel, "--kind", kind, "--window", "512"];
            let weighed = scores(&flags, &input);
            let outliers = weighed[500..].iter().filter(|&&score| score > THRESHOLD).count();
            assert!(outliers <= 10, "{kernel} {kind}: {outliers}");
            if kind == "svdd" {
                let outside = weighed[500..].iter().filter(|&&score| score > 0.0).count();
                assert!((600..900).contains(&outside), "{kernel}: {outside} of 2500");
            }
        }
    }
}

#[test]
fn rare_counts_are_not_outliers_but_a_burst_is() {
    for draw in [(|noise| poisson(noise, 0.01)) as Draw, |noise| poisson(noise, 0.1)] {
        let mut rows = steady(draw, 6000, 8);
        rows[5900][3] = 12.0;
        for kernel in ["rbf", "linear"] {
            let flagged = flagged(&["--kernel", kernel], &csv(&rows));
            assert!(flagged.contains(&5900) && flagged.len() <= 8, "{kernel}: {flagged:?}");
        }
    }
}

#[test]
fn only_a_rare_line_of_text_is_flagged() {
    let usual =
        ["GET index served in", "GET search served in", "cache miss for user", "job done in"];
    let mut noise = Noise(8);
    let mut text = String::new();
    for line in 0..3000 {
        let message = match line {
            1500 => "ERROR disk failure on device",
            2500 => "INFO segmentation fault, core dumped",
            _ if noise.below(25) == 0 => "WARN slow query took",
            _ => &format!("INFO {}", usual[noise.below(usual.len())]),
        };
        writeln!(text, "web shop: {message} {}", noise.below(900)).unwrap();
    }
    let flagged = flagged(&["--format", "text"], &text);
    assert_eq!(flagged.into_iter().filter(|&line| line > 500).collect::<Vec<_>>(), [1500, 2500]);
    let last = run(&["run", "--emit", "outliers"], &text).lines().pop().unwrap();
    assert_eq!(last["sample"], text.lines().nth(2500).unwrap());
}

fn assert_quiet(records: usize, widths: &[usize]) {
    let draws: [(&str, Draw); 5] = [
        ("normal", Noise::normal),
        ("exponential", |noise| -(1.0 - noise.uniform()).ln()),
        ("Poisson", |noise| poisson(noise, 3.0)),
        ("mostly zero", |noise| poisson(noise, 0.05)),
        ("nearly all zero", |noise| poisson(noise, 0.01)),
    ];
    for (name, draw) in draws {
        for &width in widths {
            assert_eq!(
                alerts(&csv(&steady(draw, records, width))),
                [""; 0],
                "{name}, {width} columns"
            );
        }
    }
}

#[test]
fn steady_noise_raises_no_alert() {
    assert_quiet(10_000, &[1, 5]);
}

#[test]
#[ignore = "takes minutes"]
fn long_steady_noise_raises_no_alert_in_a_million_records() {
    assert_quiet(1_000_000, &[1, 4, 16, 40]);
}

#[test]
#[ignore = "needs the public logs"]
fn text_ranks_the_alerts_of_a_supercomputer_log_high() {
    let log = std::fs::read_to_string(public_data("logs/bgl.log")).unwrap();
    let labelled = log.lines().map(|line| line.split_once(' ').unwrap());
    let (labels, lines): (Vec<_>, Vec<_>) =
        labelled.map(|(label, line)| (label != "-", line)).unzip();
    let scores = scores(&["--format", "text"], &lines.join("\n"));
    let [roc_auc, _] = ranking(&scores, &labels);
    let outliers = scores.iter().filter(|&&score| score > THRESHOLD).count();
    println!("ROC-AUC {roc_auc:.1}, {outliers} of {} lines flagged", lines.len());
    assert!(roc_auc >= 87.0 && (5..100).contains(&outliers));
}
