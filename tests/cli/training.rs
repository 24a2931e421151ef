//! `train`: every form of the same rows, and every way to solve them, gives the same model.

use std::fmt::Write as _;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Finished, Noise, csv, finish, json_lines, oddwatch};

/// Fastest first.
pub(crate) const SOLVERS: [&str; 5] =
    ["greedy-r-cyclic", "cyclic-greedy-cyclic", "cyclic-4cd-greedy", "cyclic-2cd", "greedy-2cd"];

/// A folder to run commands in.
pub(crate) struct Desk(tempfile::TempDir);

impl Desk {
    pub(crate) fn with(files: &[(&str, &str)]) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| std::fs::write(desk.path(name), text).unwrap());
        desk
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Runs `oddwatch` with the words of `line`.
    pub(crate) fn run(&self, line: &str) -> Finished {
        finish(oddwatch().current_dir(self.0.path()).args(line.split_whitespace()), b"")
    }

    /// The summary of a solve that converged, and was saved as `model`.
    #[track_caller]
    pub(crate) fn train(&self, flags: &str) -> Value {
        let summary = self.run(&format!("train {flags} --save model")).lines().remove(0);
        assert_eq!(summary["converged"], true, "{flags}");
        summary
    }

    #[track_caller]
    pub(crate) fn decisions(&self, input: &str) -> Vec<f64> {
        column(&self.run(&format!("predict model {input}")).lines(), "decision")
    }

    #[track_caller]
    pub(crate) fn assert_fails(&self, line: &str, code: i32, message: &str) {
        let Finished { code: actual, stdout, stderr } = self.run(line);
        assert!(
            actual == Some(code) && stdout.is_empty() && stderr.contains(message),
            "{line}: {actual:?} {stderr}"
        );
    }
}

pub(crate) fn number(object: &Value, name: &str) -> f64 {
    object[name].as_f64().unwrap_or_else(|| panic!("no number `{name}` in {object}"))
}

pub(crate) fn column(lines: &[Value], name: &str) -> Vec<f64> {
    lines.iter().map(|line| number(line, name)).collect()
}

/// Equal to within `tolerance`, as a share of the largest.
#[track_caller]
pub(crate) fn assert_near(actual: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let largest = expected.iter().fold(0.0, |largest, value| value.abs().max(largest));
    assert!(actual.len() == expected.len() && largest > 0.0, "{what}");
    for (actual, expected) in actual.iter().zip(expected) {
        assert!(
            (actual - expected).abs() <= tolerance * largest,
            "{what}: {actual} is not {expected}"
        );
    }
}

/// The same digits as `support::csv`, with a label for each row.
pub(crate) fn libsvm(rows: &[Vec<f64>], label: impl Fn(&[f64]) -> i32) -> String {
    let mut text = String::new();
    for row in rows {
        write!(text, "{}", label(row)).unwrap();
        for (index, value) in (1..).zip(row).filter(|(_, value)| **value != 0.0) {
            write!(text, " {index}:{value:.5}").unwrap();
        }
        text.push('\n');
    }
    text
}

/// Rows with about one cell in `sparsity` filled, and the last column always.
pub(crate) fn thin_rows(count: usize, width: usize, sparsity: usize) -> Vec<Vec<f64>> {
    let mut noise = Noise(1);
    let mut cell = |column| {
        if column == width || noise.below(sparsity) == 0 { 0.5 + noise.uniform() } else { 0.0 }
    };
    (0..count).map(|_| (1..=width).map(&mut cell).collect()).collect()
}

/// Labelled -1 where the first column is high, but for a few mistakes.
fn overlapping(row: &[f64]) -> i32 {
    if row[0] + 0.3 * (50.0 * row[1]).sin() > 0.5 { -1 } else { 1 }
}

#[test]
fn standardised_sparse_rows_give_the_model_of_their_dense_form() {
    // Stored densely, left as they come, and stored sparsely, whichever form they come in.
    for (width, sparsity) in [(6, 2), (100, 25), (150, 70)] {
        let rows = thin_rows(150, width, sparsity);
        let is_incident = |row: &[f64]| row[width - 1] > 1.1;
        let labelled = csv(&rows)
            .lines()
            .zip([None].into_iter().chain(rows.iter().map(Some)))
            .map(|(line, row)| {
                row.map_or(format!("{line},label\n"), |row| {
                    format!("{line},{}\n", u8::from(is_incident(row)))
                })
            })
            .collect::<String>();
        let sparse = libsvm(&rows, |row| if is_incident(row) { -1 } else { 1 });
        let desk = Desk::with(&[("dense", &labelled), ("sparse", &sparse)]);
        for model in [
            "rbf",
            "linear",
            "poly --coef0 1",
            "poly --degree 2 --kind svdd",
            "sigmoid --gamma 0.001 --kind svdd",
            "linear --kind nu-svm --label label",
        ] {
            let fit = |input| {
                let summary = desk.train(&format!(
                    "{input} --scale standard --nu 0.5 --eps 1e-6 --kernel {model}"
                ));
                ([number(&summary, "objective"), number(&summary, "rho")], desk.decisions(input))
            };
            let (sparse, dense, what) =
                (fit("sparse"), fit("dense"), format!("{model}, {width} columns"));
            assert_near(&sparse.0, &dense.0, 1e-5, &what);
            assert_near(&sparse.1, &dense.1, 2e-3, &what);
        }
    }
}

#[test]
fn no_solver_flag_changes_the_optimum() {
    let [rows, more] = [300, 1000].map(|count| libsvm(&thin_rows(count, 20, 5), |_| 1));
    let desk = Desk::with(&[("rows", &rows), ("more", &more)]);
    let solvers = SOLVERS.map(|solver| format!("--solver {solver}"));
    for kind in ["one-class", "svdd"] {
        let train = |flag| desk.train(&format!("rows --scale none --kind {kind} {flag}"));
        let flags =
            solvers.iter().map(String::as_str).chain(["--no-shrink", "--no-shrink -R 0.02"]);
        let summaries: Vec<_> = flags.map(train).collect();
        let objectives = column(&summaries, "objective");
        assert_near(&objectives, &vec![objectives[0]; objectives.len()], 1e-5, kind);
        let mut operations = column(&summaries, "operations");
        operations.sort_by(f64::total_cmp);
        assert!(operations.is_sorted_by(|a, b| a < b), "a flag changed nothing: {operations:?}");
    }
    let [on, off] = ["", "--no-prune"].map(|flag| desk.train(&format!("more --kernel rbf {flag}")));
    assert_near(&[number(&on, "objective")], &[number(&off, "objective")], 1e-5, "pruning");
    assert!(number(&on, "pruned_share") > 0.0 && number(&off, "pruned_share") == 0.0);
}

#[test]
fn threads_change_no_bit_of_the_model() {
    let desk = Desk::with(&[("rows", &csv(&Noise(2).rows(40_000, 3)))]);
    for flags in ["--kernel linear", "--nu 0.005"] {
        let model = |threads| {
            desk.train(&format!("rows {flags} --threads {threads}"));
            std::fs::read(desk.path("model")).unwrap()
        };
        assert!(model(1) == model(3), "{flags}");
    }
}

#[test]
fn the_trace_falls_to_the_reported_objective() {
    let desk = Desk::with(&[("rows", &libsvm(&thin_rows(300, 20, 5), |_| 1))]);
    for flags in ["--solver cyclic-2cd", "--kernel rbf"] {
        let summary = desk.train(&format!("rows {flags} --trace trace"));
        let trace = json_lines(&desk.read("trace"));
        assert!(trace.len() > 1 && column(&trace, "operations").is_sorted());
        assert!(column(&trace, "objective").is_sorted_by(|a, b| a + 1e-6 >= *b));
        for name in ["operations", "objective"] {
            assert_eq!(trace[trace.len() - 1][name], summary[name]);
        }
    }
    let cut = desk.run("train rows --max-steps 1 --save model");
    assert!(cut.lines()[0]["converged"] == false && cut.stderr.contains("--max-steps"));
}

#[test]
fn a_nu_svm_predicts_incidents_as_minus_one_with_no_duality_gap() {
    let rows = Noise(3).rows(400, 3);
    let desk = Desk::with(&[("rows", &libsvm(&rows, overlapping))]);
    for kernel in ["linear", "rbf", "poly --coef0 1"] {
        let summary = desk.train(&format!(
            "rows --kind nu-svm --nu 0.3 --scale none --eps 1e-5 --kernel {kernel}"
        ));
        let margins = desk
            .decisions("rows")
            .into_iter()
            .zip(&rows)
            .map(|(d, row)| d * f64::from(overlapping(row)));
        assert!(margins.clone().filter(|&margin| margin > 0.0).count() > 360, "{kernel}");
        let (half_square, rho) = (number(&summary, "objective"), number(&summary, "rho"));
        let slack: f64 = margins.map(|margin| (rho - margin).max(0.0)).sum();
        assert_near(&[half_square - 0.3 * 400.0 * rho + slack], &[-half_square], 1e-3, kernel);
    }
}

#[test]
fn mistakes_are_refused_with_their_remedy() {
    let desk = Desk::with(&[
        ("rows", "a,b,bad\n1,2,0\n2,1,0\n3,3,0\n"),
        ("empty", "a,b\n"),
        ("zero", "1 0:1 1:2\n"),
    ]);
    for (flags, code, message) in [
        ("rows --nu 1", 2, "nu must be"),
        ("rows -R 0", 2, "R must be"),
        ("rows --solver cyclic-2cd", 2, "--kernel linear"),
        ("rows --kind nu-svm", 2, "--label"),
        ("rows --kind nu-svm --label bad", 1, "one class"),
        ("rows --kind nu-svm --label absent", 1, "no record has a label"),
        ("rows --model-format libsvm", 2, "--scale none"),
        ("rows --model-format liblinear --scale none", 2, "--kernel linear"),
        ("rows --model-format libsvm --scale none --kernel poly --kind svdd", 2, "SVDD"),
        ("rows --model-format libsvm --scale none --format text", 2, "words"),
        ("zero --model-format liblinear --scale none", 1, "index 0"),
        ("rows --trace rows", 2, "overwrite"),
        ("row* --trace rows", 2, "overwrite"),
        ("rows --trace model", 2, "the same file"),
        ("rows --label f1 --features f1,f2", 2, "both the --label and in --features"),
        ("empty", 1, "no records"),
    ] {
        desk.assert_fails(&format!("train {flags} --save model"), code, message);
        assert!(!desk.path("model").exists(), "{flags}");
    }
}
