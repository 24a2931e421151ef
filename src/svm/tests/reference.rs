//! The optima that LIBSVM and LIBLINEAR reach on public data.

use std::fs::File;
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;

use super::*;
use crate::svm::Model;

fn read_libsvm(path: &Path) -> Vec<(Vec<u32>, Vec<f32>)> {
    let text = std::io::read_to_string(GzDecoder::new(File::open(path).unwrap())).unwrap();
    let entry = |pair: &str| {
        let (index, value) = pair.split_once(':').unwrap();
        (index.parse::<u32>().unwrap(), value.parse::<f32>().unwrap())
    };
    text.lines().map(|line| line.split_whitespace().skip(1).map(entry).unzip()).collect()
}

/// Minus the primal objective, which no feasible α can go below.
fn lower_bound<'a>(model: &Model, report: &Report, rows: impl Iterator<Item = Row<'a>>) -> f64 {
    let slack: f64 = rows.map(|row| (-model.decision(row)).max(0.0)).sum();
    model.total() * report.rho - report.objective - slack
}

#[test]
#[ignore = "needs the public data sets"]
fn the_peers_optima_are_reached() {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let folder =
        std::env::var_os("ODDWATCH_DATA").map_or_else(beside, PathBuf::from).join("sparse");
    let table = std::fs::read_to_string(folder.join("reference.tsv")).unwrap();
    let lines: Vec<Vec<&str>> =
        table.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    assert!(!lines.is_empty());
    for lines in lines.chunk_by(|a, b| a[0] == b[0]) {
        let data = read_libsvm(&folder.join(format!("{}.svm.gz", lines[0][0])));
        for fields in lines {
            let number = |at: usize| fields[at].parse::<f64>().unwrap();
            let kernel = match fields[2] {
                "linear" => Kernel::Linear,
                "rbf" => Kernel::Rbf { gamma: number(4) },
                _ => Kernel::Poly { gamma: number(4), coef0: number(5), degree: number(6) as u32 },
            };
            let params = Params::new(kernel, Kind::OneClass, number(3), EPS).unwrap();
            let rows = data[..number(1) as usize]
                .iter()
                .map(|(indices, values)| Row::Sparse { indices, values });
            let (model, report) = Model::fit(params, rows.clone()).unwrap();
            assert_eq!(report.stop, Stop::Converged, "{fields:?}");
            // Here LIBLINEAR stops at its limit of 1,000 iterations, short of the optimum.
            if fields[..4] == ["ijcnn1", "49990", "linear", "0.1"] {
                assert!(report.objective < number(7));
                assert_close(
                    lower_bound(&model, &report, rows),
                    report.objective,
                    1e-7 * number(7),
                );
            } else {
                assert_close(report.objective, number(7), 1e-5 * number(7));
                assert_close(report.rho, number(8), 1e-3 * number(8));
            }
        }
    }
}
