//! SVDD and the ν-SVM have no peer to compare with, so their primal objective must meet the dual.

use super::*;
use crate::svm::{Folder, solve_nu_svm};

/// Σ cᵢcⱼ (k(xᵢ, xⱼ) + `bias`), and the sum over j for each i.
fn products(case: &Case, points: &[Point], c: &[f64], bias: f64) -> (f64, Vec<f64>) {
    let at = |x| points.iter().zip(c).map(|(point, c)| c * (case.k(point, x) + bias)).sum::<f64>();
    let sums: Vec<_> = points.iter().map(at).collect();
    (sums.iter().zip(c).map(|(sum, c)| sum * c).sum(), sums)
}

fn assert_feasible(alpha: &[f64], total: f64) {
    assert!(alpha.iter().all(|alpha| (0.0..=1.0).contains(alpha)));
    assert_close(alpha.iter().sum(), total, 1e-9 * total);
}

proptest! {
    #![proptest_config(seeded(32))]

    /// The primal is νl·R² + Σ max(0, |x - c|² - R²), and the dual Σ α|x - c|².
    #[test]
    fn svdd_has_no_duality_gap(case in cases(&DEFINITE), len in 1..120usize) {
        let mut case = Case { kind: Kind::Svdd, ..case };
        let (points, total) = (case.points(len, 0.5), case.nu * len as f64);
        let mut window = case.window(case.params(), &points);
        let report = solve(&mut window);
        assert_feasible(window.alpha(), total);
        let shares: Vec<_> = window.alpha().iter().map(|alpha| alpha / total).collect();
        let (centre, sums) = products(&case, &points, &shares, 0.0);
        let distances = || points.iter().zip(&sums).map(|(x, sum)| case.k(x, x) - 2.0 * sum + centre);
        let radius = centre - 2.0 * report.rho / total;
        let primal = total * radius + distances().map(|d| (d - radius).max(0.0)).sum::<f64>();
        let dual: f64 = distances().zip(window.alpha()).map(|(d, alpha)| alpha * d).sum();
        assert_close(primal, dual, 2.0 * len as f64 * (EPS / total.max(1.0) + 1e-6));
    }

    /// The primal is ½|w|² - νl·ρ + Σ max(0, ρ - y w·x) with ρ ≥ 0, and the dual -½|w|².
    #[test]
    fn the_nu_svm_has_no_duality_gap(case in cases(&DEFINITE), len in 2..120usize, fold: bool) {
        let mut case = Case { kind: Kind::OneClass, sparse: case.sparse.map(|_| 3), ..case };
        let (points, total) = (case.points(len, 0.5), case.nu * len as f64);
        let side = |(row, point): (usize, &Point)| if (point.dense[0] > 1.0) == (row % 9 > 0) { -1.0 } else { 1.0 };
        let signs: Vec<f64> = points.iter().enumerate().map(side).collect();
        let mut window = case.window(case.params(), &points);
        if fold && case.kernel == Kernel::Linear {
            let mut folder = Folder::default();
            window = Sliding::new(case.params(), folder.fold(points[0].row(case.layout()), 1.0).layout(), len);
            points.iter().zip(&signs).for_each(|(x, &y)| window.push(folder.fold(x.row(case.layout()), y)));
        } else {
            window.set_signs(signs.clone());
        }
        let report = solve_nu_svm(&mut window, &signs, &mut Workspace::default(), &AtomicBool::new(false));
        assert_feasible(window.alpha(), total);
        let signed: Vec<_> = window.alpha().iter().zip(&signs).map(|(alpha, y)| alpha * y).collect();
        let (square, sums) = products(&case, &points, &signed, 1.0);
        let rho = report.rho.max(0.0);
        let slack: f64 = sums.iter().zip(&signs).map(|(sum, y)| (rho - y * sum).max(0.0)).sum();
        assert_close(0.5 * square - total * rho + slack, -0.5 * square, len as f64 * (EPS + 1e-6 * total));
    }
}
