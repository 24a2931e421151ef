//! A model computes what its definition says, by every route.

use super::*;
use crate::math::on_every_level;
use crate::svm::{Error, Model};

fn fit(case: &Case, points: &[Point]) -> (Sliding, Model) {
    let mut window = case.window(case.params(), points);
    solve(&mut window);
    let model = window.model();
    (window, model)
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn decisions_match_the_definition(mut case in cases(&all_kernels()), len in 1..500usize) {
        let points = case.points(len, 0.5);
        let (window, model) = fit(&case, &points);
        let restored: Model = postcard::from_bytes(&postcard::to_stdvec(&model).unwrap()).unwrap();
        assert!(restored.is_valid());
        for query in [case.points(5, 0.5), case.points(5, 4.0)].concat() {
            let row = query.row(case.layout());
            let expected = case.gradient(&points, window.alpha(), &query) - model.rho();
            for decision in on_every_level(|| model.decision(row)) {
                assert_close(decision, expected, 1e-6 * (1.0 + model.total()));
            }
            assert_eq!(restored.strangeness(row), model.strangeness(row));
        }
    }

    #[test]
    fn a_batch_scores_the_same_bits_as_one_row(mut case in cases(&all_kernels()), count in 1..30usize) {
        case.sparse = None;
        let points = case.points(400, 0.5);
        let (_, model) = fit(&case, &points);
        let mut queries = [0.5, 3.0, 1e4].map(|level| case.points(count, level)).concat();
        Random::new(case.seed).shuffle(&mut queries);
        let rows: Vec<f32> = queries.iter().flat_map(|query| query.dense.clone()).collect();
        let mut scores = vec![f64::NAN; queries.len()];
        model.strangeness_dense(&rows, &mut scores);
        for (query, score) in queries.iter().zip(scores) {
            assert_eq!(score, model.strangeness(Row::Dense(&query.dense)));
        }
    }

    #[test]
    fn the_window_knows_its_own_strangeness(mut case in cases(&all_kernels())) {
        let points = case.points(130, 0.5);
        let mut window = case.window(case.params(), &points[..100]);
        points[100..].iter().for_each(|point| window.push(point.row(case.layout())));
        solve(&mut window);
        let (model, mut scores) = (window.model(), Vec::new());
        window.window_strangeness(&mut scores);
        for (point, score) in points[30..].iter().zip(scores) {
            assert_close(score, model.strangeness(point.row(case.layout())), 1e-4);
        }
    }
}

#[test]
fn rbf_strangeness_is_the_logarithm_however_far_away() {
    for sparse in [None, Some(3)] {
        let case = Case { sparse, ..Case::dense(RBF, Kind::Svdd, 0.5, 2) };
        let (_, model) = fit(&case, &vec![case.point(vec![1.0, 2.0]); 10]);
        for x in [1.0, 2.0, 12.0, 17.0, 30.0, 1e6, 3e38] {
            let expected = 0.2 * (f64::from(x) - 1.0).powi(2);
            let score = model.strangeness(case.point(vec![x, 2.0]).row(case.layout()));
            assert_close(score, expected, 1e-6 * (1.0 + expected));
        }
    }
}

#[test]
fn blame_falls_on_the_odd_column() {
    for (kernel, sparse) in
        all_kernels().into_iter().flat_map(|kernel| [(kernel, None), (kernel, Some(9))])
    {
        let mut case = Case { sparse, ..Case::dense(kernel, Kind::Svdd, 0.3, 3) };
        let points = case.points(100, 1.0);
        let mut blame = Vec::new();
        fit(&case, &points)
            .1
            .blame(case.point(vec![1.0, -40.0, 1.0]).row(case.layout()), &mut blame);
        assert!(
            blame[0] >= 0.0 && blame[1] > 50.0 * (blame[0] + blame[2]),
            "{kernel:?}: {blame:?}"
        );
    }
}

#[test]
fn a_linear_one_class_model_blames_the_unseen_word() {
    let line = |indices| Row::Sparse { indices, values: &[0.6, 0.8] };
    let params = Params::new(Kernel::Linear, Kind::OneClass, 0.5, EPS).unwrap();
    let (model, _) = Model::fit(params, [line(&[5, 9]); 10]).unwrap();
    let mut blame = Vec::new();
    model.blame(line(&[5, 77]), &mut blame);
    assert!(blame[0] < 1e-6 && blame[1] > 1.0, "{blame:?}");
}

#[test]
fn fitting_refuses_bad_rows() {
    let params = || Params::new(RBF, Kind::OneClass, 0.5, EPS).unwrap();
    let message = |rows: [Row; 2]| Model::fit(params(), rows).unwrap_err().to_string();
    let (dense, sparse) =
        (Row::Dense(&[1.0]), |indices| Row::Sparse { indices, values: &[1.0, 1.0] });
    assert_eq!(Model::fit(params(), []).unwrap_err(), Error::NoRows);
    assert_eq!(message([dense, Row::Dense(&[f32::NAN])]), "row 1 has a value that is not finite");
    assert_eq!(
        message([dense, sparse(&[1, 2])]),
        "row 1 differs from the others in layout or width"
    );
    assert_eq!(
        message([sparse(&[2, 2]), dense]),
        "row 0 has indices that are not strictly ascending"
    );
}
