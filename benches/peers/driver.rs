//! Our side of the peer benchmark: times one case through the library, and prints it as JSON.
//!
//! `driver CASE`, where CASE is the JSON form of [`Case`].

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fearless_simd::{Level, Simd, dispatch, prelude::*};
use oddwatch::{Kernel, Kind, Layout, Params, Report, Row, Sliding, Stop, Workspace};
use serde::Deserialize;
use serde_json::json;

static NEVER: AtomicBool = AtomicBool::new(false);

#[derive(Deserialize)]
struct Case {
    /// A LIBSVM file. With a `width`, every row lists every column.
    path: String,
    width: Option<usize>,
    /// RBF's; without it the kernel is linear.
    gamma: Option<f64>,
    nu: f64,
    eps: f64,
    window: usize,
    /// The window slides this many times, by `slide` rows. The last one is also solved cold.
    slides: usize,
    slide: usize,
    /// Each time is the median of as many runs as start within this.
    patience: f64,
    /// Whether to time scoring too.
    scoring: bool,
}

fn main() -> Result<()> {
    let case = std::env::args().nth(1).context("run this through `python3 -m benches.peers`")?;
    let case: Case = serde_json::from_str(&case)?;
    let text = std::fs::read_to_string(&case.path)?;
    let lines = text.lines().take(case.window + case.slides * case.slide);
    let data = lines.map(parse).collect::<Result<Vec<_>>>()?;
    let rows: Vec<Row> = data
        .iter()
        .map(|(indices, values)| match case.width {
            Some(_) => Row::Dense(values),
            None => Row::Sparse { indices, values },
        })
        .collect();

    let kernel = case.gamma.map_or(Kernel::Linear, |gamma| Kernel::Rbf { gamma });
    let params = Params::new(kernel, Kind::OneClass, case.nu, case.eps)?;
    let window_of = |rows: &[Row]| {
        let layout = case.width.map_or(Layout::Sparse, Layout::Dense);
        let mut window = Sliding::new(params.clone(), layout, case.window);
        rows.iter().for_each(|&row| window.push(row));
        window
    };
    let workspace = &mut Workspace::default();

    let last = window_of(&rows[rows.len() - case.window..]);
    let (cold_seconds, cold) =
        median(case.patience, || last.clone(), |window| fit(window, workspace));

    let mut first = window_of(&rows[..case.window]);
    let support_vectors = fit(&mut first, workspace).support_vectors;
    let slide_along = |window: &mut Sliding| {
        let slide = |rows: &[Row]| {
            rows.iter().for_each(|&row| window.push(row));
            fit(window, workspace)
        };
        rows[case.window..].chunks(case.slide).map(slide).collect::<Vec<_>>()
    };
    let (warm_seconds, warm) = median(case.patience, || first.clone(), slide_along);
    ensure!(
        warm.iter().chain([&cold]).all(|report| report.stop == Stop::Converged),
        "no convergence"
    );

    let mut result = json!({
        "cold_seconds": cold_seconds,
        "cold_objective": cold.objective,
        "warm_seconds": warm_seconds / case.slides as f64,
        "warm_objective": warm.last().map(|report| report.objective),
    });
    if case.scoring {
        let values: Vec<f32> = data.iter().flat_map(|row| row.1.clone()).collect();
        let (model, scores) = (first.model(), || vec![0.0; rows.len()]);
        let (seconds, ()) =
            median(case.patience, scores, |out| model.strangeness_dense(&values, out));
        result["score_seconds"] = json!(seconds / rows.len() as f64);
        result["support_vectors"] = json!(support_vectors);
        result["peak_rate"] = json!(peak_rate(case.patience));
    }
    println!("{result}");
    Ok(())
}

fn parse(line: &str) -> Result<(Vec<u32>, Vec<f32>)> {
    let entry = |pair: &str| {
        let (index, value) = pair.split_once(':').context("a pair has no colon")?;
        Ok((index.parse::<u32>()?, value.parse::<f32>()?))
    };
    line.split_whitespace().skip(1).map(entry).collect()
}

/// A peer's fit ends with a model, so ours does too.
fn fit(window: &mut Sliding, workspace: &mut Workspace) -> Report {
    let report = window.solve(workspace, &NEVER);
    black_box(window.model());
    report
}

/// The median seconds of `work` on a fresh `input`, and its result.
fn median<I, T>(
    patience: f64,
    input: impl Fn() -> I,
    mut work: impl FnMut(&mut I) -> T,
) -> (f64, T) {
    let (began, mut times) = (Instant::now(), Vec::new());
    loop {
        let mut input = input();
        let start = Instant::now();
        let result = work(&mut input);
        times.push(start.elapsed().as_secs_f64());
        if began.elapsed().as_secs_f64() > patience {
            times.sort_by(f64::total_cmp);
            return (times[times.len() / 2], result);
        }
    }
}

/// Single-precision multiply-adds a second on one core, in the widest vectors, from registers.
fn peak_rate(patience: f64) -> f64 {
    let work = |(): &mut ()| dispatch!(Level::new(), simd => multiply_add(simd));
    let (seconds, operations) = median(patience, || (), work);
    operations as f64 / seconds
}

#[inline(always)]
fn multiply_add<S: Simd>(simd: S) -> usize {
    const ROUNDS: usize = 1 << 18;
    // Enough independent sums to hide the latency of each.
    const SUMS: usize = 12;
    let half = S::f32s::splat(simd, black_box(0.5));
    let mut sums = black_box([half; SUMS]);
    for _ in 0..ROUNDS {
        for sum in &mut sums {
            *sum = sum.mul_add(half, half);
        }
    }
    black_box(sums);
    ROUNDS * SUMS * S::f32s::LEN
}
