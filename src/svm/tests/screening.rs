//! Screening foresees only what the unscreened optimum bears out.

use super::*;
use crate::svm::solve_screened;

/// Walks up from the case's ν, and returns the share of the rows that were screened.
fn walk(case: &mut Case, len: usize, step: f64, eps: f64, is_signed: bool) -> f64 {
    const STEPS: usize = 3;
    let points = case.points(len, 0.5);
    let window = |case: &Case, eps| {
        let mut window =
            case.window(Params::new(case.kernel, case.kind, case.nu, eps).unwrap(), &points);
        if is_signed {
            window.set_signs(
                points.iter().map(|point| f64::from(point.dense[0] - 0.5).signum()).collect(),
            );
        }
        let report = solve(&mut window);
        (window, report)
    };
    let (mut screened, mut count) = (window(case, eps).0, 0);
    for _ in 0..STEPS {
        case.nu += step * (1.0 - case.nu);
        let (workspace, cancel) = (&mut Workspace::default(), &AtomicBool::new(false));
        let (report, foreseen) = solve_screened(&mut screened, case.nu, workspace, cancel).unwrap();
        let (exact, expected) = window(case, 1e-6);
        for (row, (foreseen, &alpha)) in foreseen.iter().zip(exact.alpha()).enumerate() {
            assert!(foreseen.is_none_or(|foreseen| foreseen == alpha), "row {row} has {alpha}");
        }
        assert_eq!(report.stop, Stop::Converged);
        let total = case.nu * len as f64;
        assert_close(report.objective, expected.objective, total * (eps + 1e-6 * total));
        count += foreseen.iter().flatten().count();
    }
    count as f64 / (STEPS * len) as f64
}

proptest! {
    #![proptest_config(seeded(64))]

    /// A loose tolerance gives the inexact last solution that the paper's ball does not allow for.
    #[test]
    fn no_screened_row_differs_from_the_unscreened_optimum(
        mut case in cases(&DEFINITE),
        len in 1..150usize,
        step in proptest::sample::select(&[1e-4, 1e-3, 1e-2, 0.2]),
        eps in proptest::sample::select(&[EPS, 0.05]),
        is_signed: bool,
    ) {
        let is_signed = is_signed && case.kind == Kind::OneClass;
        walk(&mut case, len, step, eps, is_signed);
    }
}

#[test]
fn small_steps_screen_most_rows() {
    let problems = [
        (RBF, Kind::OneClass, false),
        (Kernel::Linear, Kind::Svdd, false),
        (RBF, Kind::OneClass, true),
    ];
    for (kernel, kind, is_signed) in problems {
        let share = walk(&mut Case::dense(kernel, kind, 0.5, 4), 400, 0.001, EPS, is_signed);
        assert!(share > 0.5, "{kernel:?} screened {share}");
    }
}
