//! Saved models: `predict`, `run --load`, and the file formats.

use std::path::Path;

use crate::support::{Noise, csv};
use crate::training::{Desk, assert_near, column, libsvm, thin_rows};

/// The file was made by `oddwatch train model-1.csv --nu 0.2 --save model-1.model`.
#[test]
fn a_model_of_format_version_1_still_decides_as_a_new_one_does() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats");
    let desk = Desk::with(&[("odd", "cpu,latency\n0.4,900\n")]);
    std::fs::copy(folder.join("model-1.csv"), desk.path("rows")).unwrap();
    desk.train("rows --nu 0.2");
    let expected = desk.decisions("rows");
    std::fs::copy(folder.join("model-1.model"), desk.path("model")).unwrap();
    assert_near(&desk.decisions("rows"), &expected, 0.01, "decisions");
    assert_eq!(desk.run("run --load model odd").lines()[0]["why"][0]["feature"], "latency");
}

#[test]
fn a_model_finds_its_features_by_name_and_serves_the_same_scores() {
    let rows = Noise(1).rows(300, 2);
    let others = "{\"f2\":0.1,\"other\":5,\"f1\":0.2}\n{\"f1\":0.1,\"f2\":900}\n{\"f2\":0.1}\n";
    let desk = Desk::with(&[
        ("rows", &csv(&rows)),
        ("others", others),
        ("same", "f1,f2\n0.2,0.1\n0.1,900\n,0.1\n"),
    ]);
    for kernel in ["rbf", "linear"] {
        desk.train(&format!("rows --kernel {kernel}"));
        let predicted = desk.run("predict model others").lines();
        assert_eq!(predicted, desk.run("predict model same").lines());
        assert_eq!(column(&predicted, "label"), [1.0, -1.0, 1.0]);
        assert_eq!(predicted[2]["missing"][0], "f1");
        let served = desk.run("run --load model others").lines();
        assert_eq!(column(&served, "score"), column(&predicted, "score"));
        assert_eq!(served[1]["why"][0]["feature"], "f2");
    }
}

#[test]
fn a_model_remembers_how_its_features_were_made() {
    let line = |second: usize| {
        format!(
            "2026-01-05T10:{:02}:{:02}Z served in {}ms\n",
            second / 60,
            second % 60,
            40 + second * 7 % 11
        )
    };
    let log: String = (0..600).map(line).collect();
    let desk = Desk::with(&[("log", &log), ("table", "a,b\n1,2\n")]);
    desk.train(r"log --pattern ^(?<time>\S+).*\s(?<took>\S+)$ --bucket 10s");
    assert_eq!(desk.decisions("log").len(), 60);
    assert_eq!(desk.run("run --load model log").lines().len(), 60);

    desk.train("log --format text");
    assert_eq!(desk.decisions("table").len(), 2);
    desk.assert_fails("run --load model table --format csv", 2, "--format text");
    desk.train("table");
    desk.assert_fails("run --load model table --bucket 1m", 2, "buckets");
    desk.assert_fails("predict model log", 1, "no line gave a record");
}

#[test]
fn an_exported_model_decides_as_ours_does_for_csv_and_libsvm_rows() {
    let mut rows = thin_rows(200, 6, 2);
    rows[0][0] = 0.0;
    let table = csv(&rows);
    let gappy = table.replacen("\n0.00000,", "\n,", 1);
    let desk =
        Desk::with(&[("table", &table), ("gappy", &gappy), ("pairs", &libsvm(&rows, |_| 1))]);
    for (model, format) in [
        ("--kernel rbf", "libsvm"),
        ("--kernel rbf --kind svdd", "libsvm"),
        ("--kernel poly --coef0 1", "libsvm"),
        ("--kernel linear", "libsvm"),
        ("--kernel linear", "liblinear"),
    ] {
        desk.train(&format!("table --scale none {model}"));
        let expected = desk.decisions("table");
        desk.train(&format!("table --scale none {model} --model-format {format}"));
        for input in ["gappy", "pairs"] {
            assert_near(&desk.decisions(input), &expected, 1e-4, &format!("{model} on {input}"));
        }
        let scores =
            |command| column(&desk.run(&format!("{command} model gappy")).lines(), "score");
        assert_eq!(scores("run --load"), scores("predict"));
    }
}

#[test]
fn a_damaged_model_is_a_clear_error() {
    let desk = Desk::with(&[("rows", &csv(&Noise(1).rows(50, 2)))]);
    desk.train("rows");
    let mut bytes = std::fs::read(desk.path("model")).unwrap();
    std::fs::write(desk.path("cut"), &bytes[..100]).unwrap();
    bytes[100] ^= 1;
    std::fs::write(desk.path("flipped"), bytes).unwrap();
    for (model, message) in [
        ("cut", "cut short"),
        ("flipped", "checksum"),
        ("rows", "not an oddwatch"),
        ("absent", "absent"),
    ] {
        desk.assert_fails(&format!("predict {model} rows"), 1, message);
        desk.assert_fails(&format!("run --load {model} rows"), 1, message);
    }
}
