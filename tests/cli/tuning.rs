//! `tune`: the grid, screening, and the choice of a winner.

use serde_json::Value;

use crate::support::{Noise, csv, public_data};
use crate::training::{Desk, assert_near, column, libsvm, number};

fn labelled() -> Desk {
    let rows = Noise(4).rows(500, 3);
    let far_out = |row: &[f64]| if row[0] + 0.4 * (40.0 * row[1]).sin() > 0.8 { -1 } else { 1 };
    Desk::with(&[("rows", &libsvm(&rows, far_out)), ("table", &csv(&rows))])
}

/// The first point with the highest `merit`.
fn best(points: &[Value], merit: impl Fn(&Value) -> f64) -> &Value {
    points.iter().rev().max_by(|a, b| merit(a).total_cmp(&merit(b))).unwrap()
}

#[test]
fn screening_reaches_the_optima_that_train_does() {
    let desk = labelled();
    for model in [
        "--kernel rbf",
        "--kernel linear",
        "--kernel poly --coef0 1 --kind svdd",
        "--kind nu-svm",
        "--kind nu-svm --kernel rbf",
    ] {
        let flags = format!("rows --scale standard --eps 1e-5 {model}");
        let tune = |more| {
            desk.run(&format!("tune {flags} --nu 0.3:0.304:0.001 --holdout 0 {more}")).lines()
        };
        let (screened, plain) = (tune("--screen"), tune(""));
        assert_eq!(column(&tune("--screen --no-screen"), "screened"), [0.0; 5]);
        assert_eq!(column(&screened, "nu"), [0.3, 0.301, 0.302, 0.303, 0.304]);
        assert_near(&column(&screened, "objective"), &column(&plain, "objective"), 1e-5, model);
        let cold = number(&desk.train(&format!("{flags} --nu 0.304")), "objective");
        assert_near(&[number(&screened[4], "objective")], &[cold], 1e-5, model);
        assert!(column(&screened[1..], "screened").iter().all(|&share| share > 0.1), "{model}");
        assert_eq!(column(&plain, "screened"), [0.0; 5]);
    }
    let sigmoid = desk.run("tune table --kernel sigmoid --nu 0.3,0.301 --screen").lines();
    assert_eq!(column(&sigmoid, "screened"), [0.0; 2]);
}

#[test]
fn the_winner_is_saved() {
    let desk = labelled();
    let by_aim = |point: &Value| -(number(point, "flagged") - 0.2).abs();
    let by_label = |point: &Value| number(point, "average_precision");
    for (flags, merit) in
        [("--aim 0.2", &by_aim as &dyn Fn(&Value) -> f64), ("--label label", &by_label)]
    {
        let grid = "--nu 0.1:0.4:0.1 --gamma 0.1,1 --kernel rbf --scale none --model-format libsvm";
        let tuned = desk.run(&format!("tune rows {grid} {flags} --save model"));
        let points = tuned.lines();
        assert_eq!(points.len(), 8);
        let (winner, model) = (best(&points, merit), desk.read("model"));
        assert!(model.contains(&format!("rho {}\n", winner["rho"])), "{winner}\n{model}");
        assert!(
            tuned.stderr.contains(&format!("best: --nu {} ", winner["nu"])),
            "{}",
            tuned.stderr
        );
    }
}

#[test]
fn a_wrong_grid_is_refused() {
    let desk = labelled();
    for (flags, message) in [
        ("--nu 0.3:0.1:0.1", "at most TO"),
        ("--nu 0.5:1:0.5", "nu must be"),
        ("--nu 0.1 --gamma 0,1", "gamma must be"),
        ("--nu 0.1 --gamma 1,2", "no gamma"),
        ("--nu 0.1 --holdout 1", "share"),
    ] {
        desk.assert_fails(&format!("tune rows {flags}"), 2, message);
    }
}

#[test]
#[ignore = "needs the public data sets"]
fn small_steps_screen_a_tenth_of_every_asd_stream() {
    let desk = Desk::with(&[]);
    for stream in ["01", "03", "05", "07", "09", "11"] {
        std::fs::copy(
            public_data(&format!("streams/asd/omi-{stream}.csv.gz")),
            desk.path("rows.gz"),
        )
        .unwrap();
        let points = desk.run("tune rows.gz --nu 0.3:0.305:0.001 --screen").lines();
        assert!(column(&points[1..], "screened").iter().all(|&share| share > 0.1), "{stream}");
    }
}
