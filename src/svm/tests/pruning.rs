//! Quix prunes by sound bounds, and loses nothing by it.

use super::*;
use crate::svm::quix::bounds::{Bounds, kernel_range};

fn square(point: &Point) -> f64 {
    Row::Dense(&point.dense).square()
}

/// Lemmas 1 and 2 for one pair of rows.
fn pair_range(case: &Case, a: &Point, b: &Point) -> (f64, f64) {
    let (a, b) = (square(a).sqrt(), square(b).sqrt());
    kernel_range(case.kernel, (a, a), (b, b))
}

#[track_caller]
fn assert_within(value: f64, (least, greatest): (f64, f64)) {
    let rounding = 1e-9 * (1.0 + value.abs());
    assert!(
        least - rounding <= value && value <= greatest + rounding,
        "{least} ≤ {value} ≤ {greatest}"
    );
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn every_bound_contains_the_true_value(
        mut case in cases(&all_kernels()),
        changes in proptest::collection::vec(-1.0..1.0, 1..12),
        level in -3.0..3.0f32,
    ) {
        let points = [case.points(30, 0.0), case.points(30, level)].concat();
        let changed = || points.iter().step_by(5).zip(changes.iter().copied());
        let shift = |query: &Point| changed().map(|(point, c)| c * case.k(point, query)).sum::<f64>();
        let movement = changed().map(|(point, c)| c * shift(point)).sum();
        let reach = points.iter().map(square).fold(0.0, f64::max);
        let bounds = Bounds::new(case.kernel, reach, changed().map(|(point, c)| (square(point), c)), movement);
        for query in &points {
            assert_within(shift(query), bounds.of(square(query)));
            assert_within(shift(query), bounds.widest());
            changed().for_each(|(point, _)| assert_within(case.k(point, query), pair_range(&case, point, query)));
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn pruned_equals_unpruned(mut case in cases(&DEFINITE[1..])) {
        let points = [case.points(500, 0.0), case.points(100, 2.0)].concat();
        let [pruned, whole] =
            [true, false].map(|on| solve(&mut case.window(case.params().with_pruning(on), &points)));
        assert_same_optimum(&case, &pruned, &whole);
        assert_eq!(whole.pruned_rows, 0);
    }
}

#[test]
fn most_rows_are_pruned() {
    let mut case = Case::dense(RBF, Kind::OneClass, 0.1, 5);
    let points = case.points(2000, 0.0);
    assert!(solve(&mut case.window(case.params(), &points)).pruned_rows > 1500);
}

/// Algorithm 2 as printed, from `alpha`, until its working set stops growing. Returns the KKT gap.
fn gap_of_printed_quix(case: &Case, points: &[Point], mut alpha: Vec<f64>) -> f64 {
    let rows = || 0..points.len();
    let gradient = |alpha: &[f64]| -> Vec<f64> {
        points.iter().map(|point| case.gradient(points, alpha, point)).collect()
    };
    // Definition 1, with ρ at the greatest gradient among the support vectors in the working set.
    let bounds = |alpha: &[f64], set: &[usize]| -> Vec<(f64, f64)> {
        let gradient = gradient(alpha);
        let rho = set.iter().filter(|&&i| alpha[i] > 0.0).map(|&i| gradient[i]).fold(0.0, f64::max);
        let term = |i: usize, j: usize| {
            let (a, b) = (&points[i], &points[j]);
            let range =
                if alpha[j] == 1.0 { (case.k(a, b), case.k(a, b)) } else { pair_range(case, a, b) };
            (alpha[j] * range.0, alpha[j] * range.1)
        };
        let sum = |i| rows().map(|j| term(i, j)).fold((-rho, -rho), |a, b| (a.0 + b.0, a.1 + b.1));
        rows().map(sum).collect()
    };
    let z = bounds(&alpha, &rows().collect::<Vec<_>>());
    let is_pruned = |i: usize| alpha[i] == 1.0 && z[i].1 < 0.0 || alpha[i] == 0.0 && z[i].0 > 0.0;
    let mut set: Vec<usize> = rows().filter(|&i| !is_pruned(i)).collect();
    loop {
        let mut g = gradient(&alpha);
        loop {
            let by_gradient = |a: &usize, b: &usize| g[*a].total_cmp(&g[*b]);
            let up = set.iter().copied().filter(|&i| alpha[i] < 1.0).min_by(by_gradient);
            let down = set.iter().copied().filter(|&i| alpha[i] > 0.0).max_by(by_gradient);
            let Some((i, j)) = up.zip(down).filter(|&(i, j)| g[j] - g[i] > EPS) else { break };
            let curvature = 2.0 - 2.0 * case.k(&points[i], &points[j]);
            let slope = g[j] - g[i];
            let step = crate::svm::dual::pair_step(&mut alpha, (i, j), slope, curvature);
            for (g, point) in g.iter_mut().zip(points) {
                *g += step * (case.k(&points[i], point) - case.k(&points[j], point));
            }
        }
        // Definition 3: only rows whose bounds straddle 0 are moved.
        let z = bounds(&alpha, &set);
        let moved: Vec<_> =
            rows().filter(|i| !set.contains(i) && z[*i].0 <= 0.0 && 0.0 <= z[*i].1).collect();
        if moved.is_empty() {
            return kkt_gap(&alpha, &g);
        }
        set.extend(moved);
    }
}

#[test]
fn windows_on_which_definition_3_fails_are_solved() {
    let mut case = Case::dense(RBF, Kind::OneClass, 0.3, 2);
    let mut failures = 0;
    for _ in 0..20 {
        let mut points = case.points(60, 0.0);
        let mut window = case.window(case.params(), &points);
        solve(&mut window);
        // A level shift takes the first slots, and inherits their α.
        let start = window.alpha().to_vec();
        points.splice(..15, case.points(15, 4.0));
        points[..15].iter().for_each(|point| window.push(point.row(case.layout())));
        failures += usize::from(gap_of_printed_quix(&case, &points, start) > 100.0 * EPS);
        let report = solve(&mut window);
        case.assert_optimal(&points, &window, &report);
    }
    assert!(failures > 0, "the windows no longer show the fault");
}
