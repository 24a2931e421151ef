//! Degenerate windows and huge values give finite models.

use super::*;

fn every_case(nu: f64) -> impl Iterator<Item = Case> {
    let forms = [Kind::OneClass, Kind::Svdd].map(|kind| [(kind, None), (kind, Some(5))]).concat();
    let extreme =
        [Kernel::Rbf { gamma: 1e-60 }, Kernel::Poly { gamma: 1.0, coef0: 1.0, degree: 9 }];
    all_kernels().into_iter().chain(extreme).flat_map(move |kernel| {
        let case = move |(kind, sparse)| Case { sparse, ..Case::dense(kernel, kind, nu, 3) };
        forms.clone().into_iter().map(case)
    })
}

#[track_caller]
fn assert_finite(case: &Case, points: &[Point]) -> Report {
    let mut window = case.window(case.params().with_budget(20_000), points);
    let report = solve(&mut window);
    let (model, mut scores) = (window.model(), Vec::new());
    assert!(model.is_valid() && window.is_valid() && report.objective.is_finite(), "{case:?}");
    window.window_strangeness(&mut scores);
    for query in [[0.0; 3], [1.0, 0.0, -1e-40], [f32::MAX, f32::MIN, 1.0]] {
        let (query, mut blame) = (case.point(query.to_vec()), Vec::new());
        let row = query.row(case.layout());
        model.blame(row, &mut blame);
        scores.extend(blame.into_iter().chain([model.decision(row), model.strangeness(row)]));
    }
    assert!(scores.iter().all(|score| score.is_finite()), "{case:?}");
    report
}

#[test]
fn degenerate_windows_are_solved() {
    for mut case in [1e-9, 0.01, 0.5, 0.999].into_iter().flat_map(every_case) {
        let mut constant_column = case.points(20, 0.0);
        constant_column
            .iter_mut()
            .for_each(|point| *point = case.point(vec![point.dense[0] / 4.0, 0.62, 0.0]));
        let identical = vec![case.point(vec![0.5, 0.0, -0.25]); 300];
        for points in
            [&identical[..1], &identical, &vec![case.point(vec![0.0; 3]); 9], &constant_column]
        {
            assert_eq!(assert_finite(&case, points).stop, Stop::Converged, "{case:?}");
        }
    }
}

#[test]
fn any_finite_values_give_finite_models() {
    for mut case in every_case(0.3) {
        for wild in [1e6, 1e20, f32::MAX] {
            let mut points = case.points(30, 0.0);
            points
                .extend([[wild, 0.0, 1.0], [-wild, wild, 0.0]].map(|row| case.point(row.to_vec())));
            assert_finite(&case, &points);
            assert_finite(&case, &points[30..]);
        }
    }
}

#[test]
fn a_large_offset_costs_rbf_no_accuracy() {
    for (sparse, level) in
        [None, Some(1)].map(|sparse| [5.0, 1e3, 1e6].map(|level| (sparse, level))).concat()
    {
        let mut case = Case { sparse, ..Case::dense(RBF, Kind::OneClass, 0.3, 2) };
        let points = [case.points(150, level), case.points(20, 0.0)].concat();
        let mut window = case.window(case.params(), &points);
        let report = solve(&mut window);
        case.assert_optimal(&points, &window, &report);
    }
}

#[test]
fn a_large_offset_moves_the_ball_of_linear_svdd_and_nothing_else() {
    let mut case = Case::dense(Kernel::Linear, Kind::Svdd, 0.3, 2);
    let far = case.points(200, 1e5);
    let near: Vec<_> =
        far.iter().map(|far| case.point(far.dense.iter().map(|x| x - 1e5).collect())).collect();
    let [far, near] = [far, near].map(|points| {
        let mut window = case.window(case.params(), &points);
        assert_eq!(solve(&mut window).stop, Stop::Converged);
        window.model().decision(points[0].row(case.layout()))
    });
    assert_close(far, near, 0.01 * near.abs());
}

#[test]
fn an_empty_window_has_no_model() {
    for case in every_case(0.3) {
        let mut window = case.window(case.params(), &[]);
        assert_eq!(solve(&mut window).rows, 0);
        assert!(case.kernel == Kernel::Linear || !window.model().is_valid());
    }
}
