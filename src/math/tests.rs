use super::select::{Ranking, positions};
use super::{Random, decay, on_every_level};

#[test]
fn the_exponential_is_accurate_on_every_instruction_set() {
    let inputs: Vec<f64> = (0..4096).map(|step| f64::from(step) / 64.0).collect();
    let results = on_every_level(|| {
        let mut values = inputs.clone();
        decay(std::f64::consts::LN_2, &mut values);
        values
    });
    for values in results {
        assert_eq!(values[0], 1.0);
        for (x, value) in inputs.iter().zip(values) {
            assert!((value / (-x).exp2() - 1.0).abs() < 3e-7, "2^-{x} is not {value}");
        }
    }
}

#[test]
fn selection_agrees_with_filtering_and_sorting() {
    let (mut random, mut ranking, mut places) = (Random::new(0), Ranking::default(), Vec::new());
    for _ in 0..200 {
        let (len, levels, count) = (random.below(3000), 1 + random.below(500), random.below(200));
        let a: Vec<f64> = (0..len).map(|_| random.below(levels) as f64 - 100.0).collect();
        let b: Vec<f64> = (0..len).map(|_| random.below(3) as f64).collect();

        let open: Vec<u32> = (0..len as u32).filter(|&at| b[at as usize] > 0.0).collect();
        positions(&a, &b, |_, b| b > 0.0, &mut places);
        assert_eq!(places, open);

        let mut expected: Vec<f64> = open.iter().map(|&at| a[at as usize]).collect();
        expected.sort_by(f64::total_cmp);
        expected.truncate(count);
        ranking.least(&a, &b, |a, b| if b > 0.0 { a } else { f64::INFINITY }, count);
        let found = ranking.sorted();
        assert!(found.iter().all(|entry| entry.key() == a[entry.place as usize]));
        assert_eq!(found.iter().map(|entry| entry.key()).collect::<Vec<_>>(), expected);
    }
}
