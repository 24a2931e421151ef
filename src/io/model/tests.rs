use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::detect::{KernelName, ModelSettings, Sample, Samples, Scale};
use crate::fit::{Method, Task, Training};
use crate::parse::Values;
use crate::state::{Format, seal};

const LIBSVM: &str = "svm_type one_class\nkernel_type polynomial\ndegree 2\ngamma 0.5\ncoef0 1\n\
    nr_class 2\ntotal_sv 2\nrho 3\nprob_density_marks -1 0 1\nSV\n1 1:2 3:1 \n0.5 2:4 \n";
const LIBLINEAR: &str =
    "solver_type ONECLASS_SVM\nnr_class 2\nnr_feature 3\nbias -1\nrho 1.5\nw\n2 \n0 \n-0.25 \n";

fn sample<'a>(schema: &Schema, values: &'a [f64]) -> Sample<'a> {
    let indices = &[1, 2, 3][..values.len().min(3)];
    Sample::new(
        if schema.is_sparse() { Values::Sparse { indices, values } } else { Values::Dense(values) },
        &[],
    )
}

fn decision(bytes: impl AsRef<[u8]>) -> Result<f64, String> {
    let model = SavedModel::from_bytes(bytes.as_ref())?;
    let width = if model.schema.is_sparse() { 3 } else { model.schema.names().len() };
    let values: Vec<_> = (1..=width).map(|value| value as f64).collect();
    let (decision, score) = model.fitted.predict(&sample(&model.schema, &values), &mut Vec::new());
    assert!(decision.is_finite() && score.is_finite());
    Ok(decision)
}

/// The most heap memory that is in use at once, to read `bytes` and apply any model in them.
fn peak_memory(bytes: &[u8]) -> usize {
    allocation_counter::measure(|| drop(decision(bytes))).bytes_max as usize
}

/// What any small file may take: a sparse linear model sums its low indices in a table.
const MEMORY_ALLOWANCE: usize = 1 << 20;

/// Our payloads for a model of each layout and body.
static PAYLOADS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let named = Schema::Named { names: ["a", "b", "c"].map(String::from).into(), settled: true };
    let mut payloads = Vec::new();
    for schema in [named, Schema::Indexed] {
        let mut samples = Samples::new(Shape::of(&schema, false));
        for row in (0..6).map(f64::from) {
            samples.push(&sample(&schema, &[row, row * row, row.sin()]));
        }
        for kernel in [KernelName::Linear, KernelName::Rbf, KernelName::Poly].map(Some) {
            let model =
                ModelSettings { kernel, scale: Some(Scale::Standard), ..ModelSettings::default() };
            let task = Task {
                samples: &samples,
                signs: &[],
                columns: 3,
                model,
                method: Method::default(),
            };
            let mut training = Training::new(task).unwrap();
            training.solve(None);
            let (schema, derivation) = (schema.clone(), Derivation::default());
            let model = SavedModel { schema, derivation, fitted: training.fitted() };
            let sealed = model.to_bytes(ModelFormat::Oddwatch).unwrap();
            payloads.push(sealed[20..sealed.len() - 4].to_vec());
        }
    }
    payloads
});

#[test]
fn text_models_are_read_however_an_editor_saved_them() {
    for (text, expected) in [(LIBSVM, 3.5 * 3.5 + 0.5 * 25.0 - 3.0), (LIBLINEAR, 2.0 - 0.75 - 1.5)]
    {
        let line_ends = ["\n", "\r\n", "\r", " \n\n"].map(|end| text.replace('\n', end));
        for text in
            line_ends.into_iter().chain([format!("\u{feff}{text}"), text.replace(' ', "\t")])
        {
            assert_eq!(decision(&text), Ok(expected), "{text:?}");
        }
    }
}

#[test]
fn every_cut_is_an_error() {
    let ours = seal(MODEL_FORMAT, &PAYLOADS[0]);
    for whole in [LIBSVM.as_bytes(), LIBLINEAR.as_bytes(), &ours] {
        assert!(decision(whole).is_ok());
        (0..whole.len())
            .for_each(|length| assert!(decision(&whole[..length]).is_err(), "{length}"));
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (text, from, to, message) in [
        (LIBSVM, "one_class", "c_svc", "svm-train -s 2"),
        (LIBSVM, "polynomial", "precomputed", "line 2"),
        (LIBSVM, "gamma 0.5\n", "", "no `gamma` line"),
        (LIBSVM, "rho 3", "rho nan", "line 8"),
        (LIBSVM, "3:1", "1:1", "out of order"),
        (LIBSVM, "total_sv 2", "total_sv 99999999999999", "cut short"),
        (LIBLINEAR, "ONECLASS_SVM", "L2R_LR", "-s 21"),
        (LIBLINEAR, "-0.25", "-0,25", "line 9"),
    ] {
        let fault = decision(text.replace(from, to)).unwrap_err();
        assert!(fault.contains(message), "{fault}");
    }
    let newer = seal(Format { version: 2, ..MODEL_FORMAT }, &PAYLOADS[0]);
    assert!(decision(newer).unwrap_err().contains("format version 2"));
}

/// Replaces a few bytes at each of some places: by noise, a huge varint, or a word.
fn spoilt(originals: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let words: &[&[u8]] = &[
        b"\xff\xff\xff\xff\xff\xff\xff\x7f",
        b"\0",
        b"\n",
        b"4294967295",
        b"1e308",
        b"-",
        b"\xf0\x7f",
    ];
    let word = proptest::sample::select(words).prop_map(<[u8]>::to_vec);
    let patch = prop_oneof![any::<u8>().prop_map(|byte| vec![byte]), word];
    let edits = proptest::collection::vec((any::<prop::sample::Index>(), 0..3usize, patch), 1..4);
    (proptest::sample::select(originals), edits).prop_map(|(mut bytes, edits)| {
        for (place, length, patch) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), patch);
        }
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::with_cases(20_000)
    })]

    /// The checksum is made to fit, or nothing would get past it.
    #[test]
    fn no_payload_panics_or_takes_much_memory(payload in spoilt(PAYLOADS.clone())) {
        let peak = peak_memory(&seal(MODEL_FORMAT, &payload));
        prop_assert!((1..MEMORY_ALLOWANCE).contains(&peak), "{peak} bytes");
    }

    #[test]
    fn no_text_panics_or_takes_much_memory(
        text in spoilt(["polynomial", "linear", "rbf"].map(|kernel| LIBSVM.replace("polynomial", kernel).into()).into_iter().chain([LIBLINEAR.into()]).collect()),
    ) {
        let peak = peak_memory(&text);
        prop_assert!((1..MEMORY_ALLOWANCE).contains(&peak), "{peak} bytes");
    }
}
