//! The engine's central promise: only the records decide the results.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::output::Lines;
use crate::parse::{Batch, Record, SECOND, Schema, Time, Values};
use crate::state::tests::round_trip;

#[derive(Default)]
struct Transcript(Lines);

impl Observer for Transcript {
    fn verdict(&mut self, verdict: &Verdict<'_>) {
        self.0.push_score(verdict);
    }

    fn alert(&mut self, alert: Alert) {
        self.0.push_alert(&alert, None);
    }
}

/// Keeps each result until it is waited for, so that jobs are in flight for as long as can be.
#[derive(Default)]
struct SlowTrainer(InlineTrainer);

impl Trainer for SlowTrainer {
    fn submit(&mut self, job: Job, threads: usize) {
        self.0.submit(job, threads);
    }

    fn collect(&mut self, wait: bool) -> Option<Done> {
        wait.then(|| self.0.collect(wait)).flatten()
    }
}

/// A stream, and the settings to score it with.
#[derive(Clone, Debug)]
struct Case {
    settings: Settings,
    sparse: bool,
    /// The nanoseconds from one record to the next, if they have times.
    step: Option<i64>,
    records: Vec<(i64, &'static str, [f64; 3])>,
}

impl Case {
    fn feed(
        &self,
        engine: &mut Engine<impl Trainer>,
        records: &[(i64, &str, [f64; 3])],
        out: &mut Transcript,
    ) {
        let names = ["a", "b", "c"].map(String::from).to_vec();
        let schema =
            if self.sparse { Schema::Indexed } else { Schema::Named { names, settled: true } };
        let mut batch = Batch::new(Arc::new(schema));
        for (number, key, values) in records {
            let present = (0..).zip(*values).filter(|(_, value)| !value.is_nan());
            let (indices, present): (Vec<u32>, Vec<f64>) = present.unzip();
            let sparse = Values::Sparse { indices: &indices, values: &present };
            let values = if self.sparse { sparse } else { Values::Dense(values) };
            let time = self.step.map(|step| Time { text: "then", nanos: Some(number * step) });
            batch.push(&Record { key: Some(key), time, ..Record::bare(values) });
        }
        engine.process(&batch, out);
    }
}

fn cases() -> impl Strategy<Value = Case> {
    let value =
        prop_oneof![60 => -1.0..1.0, 2 => 20.0..30.0, 2 => Just(f64::NAN), 1 => Just(-1e300)];
    let key = prop_oneof![5 => Just(""), 2 => Just("other"), 1 => Just("third")];
    let records = prop::collection::vec((key, [value.clone(), value.clone(), value]), 50..300);
    let kernels = [KernelName::Rbf, KernelName::Linear, KernelName::Poly, KernelName::Sigmoid];
    let scales = [Scale::Standard, Scale::Unit, Scale::None];
    let model = (prop::sample::select(kernels.to_vec()), prop::sample::select(scales.to_vec()));
    let schedule = (1..60usize, 1..30u64, 1..30u64, prop::option::of(0..70u64), 0..20u64);
    // One feature starts late, and another stops for long enough to leave the model.
    let absences = prop::option::of((0..100usize, 0..100usize));
    let step = prop::option::of(Just(3000 * SECOND));
    (records, any::<[bool; 2]>(), model, schedule, absences, step).prop_map(
        |(mut records, [sparse, has_peers], (kernel, scale), schedule, absences, step)| {
            if let Some((start, stop)) = absences {
                records = records.into_iter().cycle().take(700).collect();
                records[..start].iter_mut().for_each(|(_, values)| values[2] = f64::NAN);
                records[stop..600].iter_mut().for_each(|(_, values)| values[0] = f64::NAN);
            }
            let mut settings = Settings::default();
            let rules = &mut settings.learning;
            (rules.window, rules.warmup, rules.retrain_every, rules.lag, rules.hold) = schedule;
            (settings.model.kernel, settings.model.scale) = (Some(kernel), Some(scale));
            settings.alerts.alert_after = 0;
            settings.has_peers = has_peers;
            let records = (0..).zip(records).map(|(number, (key, values))| (number, key, values));
            Case { settings, sparse, step, records: records.collect() }
        },
    )
}

#[test]
fn a_key_may_be_dropped_while_its_records_and_those_of_others_are_prepared() {
    let key = |number| match number {
        0..300 | 2500.. if number % 3 == 0 => "comes back",
        _ => ["stays", "stays too"][number as usize % 2],
    };
    let values = |number: i64| [7, 11, 13].map(|period| (number % period) as f64);
    let records = Vec::from_iter((0..3000).map(|number| (number, key(number), values(number))));
    let mut case = Case { settings: Settings::default(), sparse: false, step: None, records };
    case.settings.keys.idle_records = 100;

    let [together, apart] = [case.records.len(), 1].map(|batch| {
        let mut engine = Engine::new(case.settings.clone(), InlineTrainer::default());
        let mut out = Transcript::default();
        case.records.chunks(batch).for_each(|records| case.feed(&mut engine, records, &mut out));
        assert_eq!(engine.take_losses(), (1, 0));
        out
    });
    assert!(together.0.bytes() == apart.0.bytes());
}

#[test]
fn a_sweep_finds_a_key_as_large_however_slow_the_trainer() {
    fn rows_at_sweep(trainer: impl Trainer) -> u64 {
        // The first key falls silent just as a hand-off is due.
        let key = |number| if number < 100 { "first" } else { "second" };
        let record = |number| (number, key(number), [1.0, 2.0, 3.0]);
        let records = Vec::from_iter((0..keys::SWEEP_INTERVAL as i64).map(record));
        let case = Case { settings: Settings::default(), sparse: true, step: None, records };
        let mut engine = Engine::new(case.settings.clone(), trainer);
        case.feed(&mut engine, &case.records, &mut Transcript::default());
        engine.keys.all[0].learner.load().rows
    }
    assert_eq!(rows_at_sweep(InlineTrainer::default()), 100);
    assert_eq!(rows_at_sweep(SlowTrainer::default()), 100);
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn batches_and_restarts_change_nothing(case in cases(), batch in 1..40usize) {
        let new = || Engine::new(case.settings.clone(), InlineTrainer::default());
        let (mut whole, mut pieces) = (Transcript::default(), Transcript::default());
        case.feed(&mut new(), &case.records, &mut whole);

        let mut engine = new();
        for (turn, records) in case.records.chunks(batch).enumerate() {
            case.feed(&mut engine, records, &mut pieces);
            if turn % 3 == 0 {
                let (settings, saved) = (case.settings.clone(), round_trip(engine.snapshot(), |_| {}).unwrap());
                engine = Engine::restore(settings, InlineTrainer::default(), saved, &mut pieces).unwrap();
            }
        }
        for line in serde_json::Deserializer::from_slice(whole.0.bytes()).into_iter::<serde_json::Value>() {
            prop_assert!(line.is_ok(), "{line:?}");
        }
        prop_assert!(whole.0.bytes() == pieces.0.bytes());
    }

    #[test]
    fn a_snapshot_is_of_its_moment_while_scoring_and_training_go_on(
        case in cases(),
        moment in any::<prop::sample::Index>(),
    ) {
        let (before, after) = case.records.split_at(moment.index(case.records.len()));
        let mut engine = Engine::new(case.settings.clone(), SlowTrainer::default());
        case.feed(&mut engine, before, &mut Transcript::default());
        engine.begin_snapshot();
        let (mut original, mut resumed) = (Transcript::default(), Transcript::default());
        case.feed(&mut engine, after, &mut original);
        engine.settle();
        let saved = round_trip(engine.finish_snapshot().unwrap(), |_| {}).unwrap();
        let engine = Engine::restore(case.settings.clone(), SlowTrainer::default(), saved, &mut resumed);
        case.feed(&mut engine.unwrap(), after, &mut resumed);
        prop_assert!(original.0.bytes() == resumed.0.bytes());
    }

    #[test]
    fn damaged_state_is_refused_or_scores_but_never_panics(
        case in cases(),
        damage in prop::collection::vec(any::<([prop::sample::Index; 2], u8)>(), 20),
    ) {
        let mut engine = Engine::new(case.settings.clone(), InlineTrainer::default());
        case.feed(&mut engine, &case.records, &mut Transcript::default());
        let saved = engine.snapshot();
        for ([section, place], byte) in damage {
            let cut = round_trip(saved.clone(), |mut sections| {
                let bytes = section.get_mut(&mut sections);
                bytes.truncate(place.index(bytes.len()));
            });
            prop_assert!(cut.is_err());
            let Ok(changed) = round_trip(saved.clone(), |mut sections| {
                let bytes = section.get_mut(&mut sections);
                *place.get_mut(&mut bytes[..]) = byte;
            }) else { continue };
            let (settings, mut out) = (case.settings.clone(), Transcript::default());
            let Ok(mut engine) = Engine::restore(settings, InlineTrainer::default(), changed, &mut out) else { continue };
            // Enough for a retrain of the busier key, from the damaged window.
            case.feed(&mut engine, &case.records[..50], &mut out);
            let lines = serde_json::Deserializer::from_slice(out.0.bytes()).into_iter::<serde_json::Value>();
            let lines = lines.collect::<Result<Vec<_>, _>>().unwrap();
            prop_assert_eq!(lines.iter().filter(|line| line.get("outlier").is_some()).count(), 50);
        }
    }
}
