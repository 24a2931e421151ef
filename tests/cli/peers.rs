//! The same answers as LIBSVM and LIBLINEAR: their optima, and their programs on our model files.

use std::fs::File;
use std::process::Command;

use flate2::read::GzDecoder;

use crate::support::{finish, public_data};
use crate::training::{Desk, SOLVERS, assert_near, column, libsvm, number, thin_rows};

/// `fit` saves LIBLINEAR's model of the rows; `decide` prints a saved model's decision values.
const LIBLINEAR: &str = "
import sys
from liblinear.liblinearutil import *
labels, rows = svm_read_problem('rows')
if sys.argv[1] == 'fit':
    save_model('model', train(labels, rows, '-s 21 -n 0.2 -e 0.00001 -q'))
else:
    print(*(value for value, in predict(labels, rows, load_model('model'), '-q')[2]))
";

fn peer(desk: &Desk, program: &str, args: &[&str]) -> String {
    let finished = finish(Command::new(program).current_dir(desk.path("")).args(args), b"");
    assert_eq!(finished.code, Some(0), "{program}: {}", finished.stderr);
    finished.stdout
}

fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

fn desk() -> Desk {
    let rows = thin_rows(400, 30, 4);
    Desk::with(&[("rows", &(libsvm(&rows, |_| 1) + "1\n"))])
}

#[test]
#[ignore = "needs svm-train and svm-predict"]
fn libsvm_agrees_on_our_models_and_we_on_its() {
    let desk = desk();
    // It prints only labels, and rounding decides those of the rows on the boundary.
    let compare_labels = |what: &str| {
        peer(&desk, "svm-predict", &["rows", "model", "labels"]);
        let (theirs, ours) =
            (numbers(&desk.read("labels")), desk.run("predict model rows").lines());
        let clear = |row: &usize| number(&ours[*row], "decision").abs() > 1e-4;
        let rows: Vec<_> = (0..ours.len()).filter(clear).collect();
        assert!(rows.len() > 300 && theirs.contains(&1.0) && theirs.contains(&-1.0), "{what}");
        assert!(rows.into_iter().all(|row| number(&ours[row], "label") == theirs[row]), "{what}");
        column(&ours, "decision")
    };
    for (kernel, code) in [("linear", "0"), ("poly", "1"), ("rbf", "2"), ("sigmoid", "3")] {
        // Without the zero row, which would put a linear model's boundary through the origin.
        peer(&desk, "sh", &["-c", "head -400 rows > filled"]);
        peer(
            &desk,
            "svm-train",
            &["-s", "2", "-t", code, "-n", "0.2", "-e", "0.00001", "filled", "model"],
        );
        let theirs = compare_labels(kernel);
        desk.train(&format!(
            "filled --kernel {kernel} --nu 0.2 --eps 1e-5 --scale none --model-format libsvm"
        ));
        assert_near(&compare_labels(kernel), &theirs, 1e-3, kernel);
    }
}

#[test]
#[ignore = "needs Python with liblinear-official"]
fn liblinear_agrees_on_our_models_and_we_on_its() {
    let desk = desk();
    let liblinear = |verb| peer(&desk, "python3", &["-c", LIBLINEAR, verb]);
    liblinear("fit");
    let theirs = numbers(&liblinear("decide"));
    assert_near(&desk.decisions("rows"), &theirs, 1e-6, "its model");
    desk.train("rows --nu 0.2 --eps 1e-5 --scale none --model-format liblinear");
    assert_near(&numbers(&liblinear("decide")), &desk.decisions("rows"), 1e-6, "our model");
    assert_near(&desk.decisions("rows"), &theirs, 1e-3, "the two models");
}

/// Checks each line of `reference.tsv`; a linear one with the `solvers` for its set and nu.
fn check_reference(solvers: impl Fn(&str, &str) -> &'static [&'static str]) {
    let table = std::fs::read_to_string(public_data("sparse/reference.tsv")).unwrap();
    assert!(table.lines().count() > 1);
    for line in table.lines().skip(1) {
        let fields: Vec<_> = line.split('\t').collect();
        let [set, rows, kernel, nu, gamma, coef0, degree, objective, rho, _] = fields[..] else {
            panic!("{line}")
        };
        let file = File::open(public_data(&format!("sparse/{set}.svm.gz"))).unwrap();
        let text = std::io::read_to_string(GzDecoder::new(file)).unwrap();
        let desk = Desk::with(&[(
            "rows",
            &text.split_inclusive('\n').take(rows.parse().unwrap()).collect::<String>(),
        )]);
        let given = [
            ("kernel", kernel),
            ("nu", nu),
            ("gamma", gamma),
            ("coef0", coef0),
            ("degree", degree),
        ];
        let flags = given
            .iter()
            .filter(|flag| !flag.1.is_empty())
            .map(|(name, value)| format!(" --{name} {value}"));
        let (flags, [objective, rho]) =
            (flags.collect::<String>(), [objective, rho].map(|text| numbers(text)[0]));
        for solver in if kernel == "linear" { solvers(set, nu) } else { &SOLVERS[..1] } {
            let mut flags = format!("rows --scale none{flags}");
            if kernel == "linear" {
                // The cyclic methods take very long over the last digits of the gap.
                let eps = if *solver == SOLVERS[0] { 1e-3 } else { 4e-4 * rho };
                flags += &format!(" --solver {solver} --eps {eps}");
            }
            let ours = number(&desk.train(&flags), "objective");
            // Here LIBLINEAR stops at its limit of 1,000 iterations; this optimum has no duality gap.
            let optimum = if (set, kernel, nu) == ("ijcnn1", "linear", "0.1") {
                1_569_167.17
            } else {
                objective
            };
            assert_near(&[ours], &[optimum], 1e-5, &format!("{set}: {flags}"));
        }
    }
}

#[test]
#[ignore = "needs the public data sets"]
fn the_reference_optima_are_reached() {
    check_reference(|set, nu| match (set, nu) {
        ("adult", "0.005") => &SOLVERS,
        _ => &SOLVERS[..2],
    });
}

#[test]
#[ignore = "needs the public data sets, and takes minutes"]
fn long_every_solver_reaches_the_reference_optima() {
    check_reference(|_, nu| if nu == "0.005" { &SOLVERS } else { &SOLVERS[..4] });
}
