//! Every method, with every option, ends at the optimum.

use super::*;
use crate::math::on_every_level;
use crate::svm::{LinearSolver, Start};

pub(super) const LINEAR_SOLVERS: [LinearSolver; 5] = [
    LinearSolver::GreedyRCyclic,
    LinearSolver::Cyclic2cd,
    LinearSolver::Greedy2cd,
    LinearSolver::Cyclic4cdGreedy,
    LinearSolver::CyclicGreedyCyclic,
];

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn kkt_holds_over_all_rows(mut case in cases(&all_kernels()), len in 1..400usize) {
        let points = case.points(len, 0.5);
        let mut window = case.window(case.params(), &points);
        let report = solve(&mut window);
        case.assert_optimal(&points, &window, &report);
    }

    #[test]
    fn the_linear_solvers_agree(mut case in cases(&[Kernel::Linear]), len in 1..80usize, r in 0.01..1.0) {
        let points = case.points(len, 2.0);
        let expected = solve(&mut case.window(case.params(), &points));
        let mut variants = LINEAR_SOLVERS.map(|solver| case.params().with_solver(solver)).to_vec();
        variants.push(case.params().with_shrinking(false));
        variants.push(case.params().with_pair_share(r).unwrap());
        for params in variants {
            let mut window = case.window(params, &points);
            let report = solve(&mut window);
            case.assert_optimal(&points, &window, &report);
            assert_same_optimum(&case, &report, &expected);
        }
    }

    #[test]
    fn every_instruction_set_agrees(mut case in cases(&DEFINITE), len in 1..200usize) {
        let points = case.points(len, 0.5);
        let reports = on_every_level(|| solve(&mut case.window(case.params(), &points)));
        reports.iter().for_each(|report| assert_same_optimum(&case, report, &reports[0]));
    }

    #[test]
    fn bad_advice_and_a_new_nu_change_only_the_work(mut case in cases(&DEFINITE), nu in 0.01..0.9) {
        let points = case.points(200, 0.5);
        let mut window = case.window(case.params(), &points);
        solve(&mut window);
        case.nu = nu;
        window.set_nu(nu).unwrap();
        let mut random = Random::new(case.seed);
        let alpha: Vec<f64> = (0..200).map(|_| random.below(3) as f64 / 2.0).collect();
        let fixed: Vec<bool> = (0..200).map(|_| random.below(4) > 0).collect();
        let start = Start { alpha: (case.seed % 2 == 0).then_some(&alpha), fixed: &fixed, steps: None };
        let report = window.solve_from(start, &mut Workspace::default(), &AtomicBool::new(false));
        case.assert_optimal(&points, &window, &report);
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    for (kernel, len) in [(Kernel::Linear, 30_000), (RBF, 6000)] {
        let mut case = Case::dense(kernel, Kind::Svdd, 0.2, 4);
        let points = case.points(len, 0.0);
        let [one, three] = [1, 3].map(|threads| {
            let mut window = case.window(case.params().with_threads(threads), &points);
            (solve(&mut window), window.alpha().to_vec())
        });
        assert_eq!(one, three);
    }
}

#[test]
fn a_trace_falls_to_the_optimum() {
    let mut case = Case::dense(Kernel::Linear, Kind::Svdd, 0.2, 10);
    let points = case.points(300, 0.0);
    for solver in LINEAR_SOLVERS {
        let mut window = case.window(case.params().with_solver(solver).with_trace(true), &points);
        let mut workspace = Workspace::default();
        let report = window.solve(&mut workspace, &AtomicBool::new(false));
        let trace = workspace.trace();
        assert!(trace.len() > 2 && trace[0].1 > report.objective);
        assert!(trace.is_sorted_by(|a, b| a.0 <= b.0 && a.1 >= b.1 - 1e-9), "{solver:?}");
        assert_eq!(trace.last(), Some(&(report.operations, report.objective)));
    }
}

#[test]
fn an_interrupted_solve_says_so_and_can_be_resumed() {
    for kernel in [Kernel::Linear, RBF] {
        let mut case = Case::dense(kernel, Kind::OneClass, 0.3, 12);
        let points = case.points(500, 0.5);
        let mut window = case.window(case.params(), &points);
        let workspace = &mut Workspace::default();
        assert_eq!(window.solve(workspace, &AtomicBool::new(true)).stop, Stop::Cancelled);

        let start = Start { steps: Some(2), ..Start::default() };
        let report = window.solve_from(start, workspace, &AtomicBool::new(false));
        assert_eq!(report.stop, Stop::OutOfBudget);
        assert!(report.kkt_gap > EPS && window.model().is_valid());

        let report = solve(&mut window);
        case.assert_optimal(&points, &window, &report);
    }
}

#[test]
fn parameters_out_of_range_are_refused() {
    let message =
        |kernel, nu, eps| Params::new(kernel, Kind::OneClass, nu, eps).unwrap_err().to_string();
    assert_eq!(message(RBF, 1.0, EPS), "nu must be above 0 and below 1, not 1");
    assert_eq!(message(RBF, f64::NAN, EPS), "nu must be above 0 and below 1, not NaN");
    assert_eq!(message(RBF, 0.5, 0.0), "eps must be a number above 0, not 0");
    assert_eq!(
        message(Kernel::Rbf { gamma: -1.0 }, 0.5, EPS),
        "gamma must be a number above 0, not -1"
    );
}
