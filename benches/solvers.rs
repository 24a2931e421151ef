//! Scoring, cold solves and warm retrains on synthetic rows, at the daemon's default sizes.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use oddwatch::{Kernel, Kind, Layout, Params, Row, Sliding, Workspace};

const WINDOW: usize = 2048;
const SLIDE: usize = WINDOW / 64;
const WIDTH: usize = 32;
const WORDS: usize = 12;
const RBF: Kernel = Kernel::Rbf { gamma: 1.0 / WIDTH as f64 };

static NEVER: AtomicBool = AtomicBool::new(false);

/// Rows end to end; dense ones have no indices.
struct Stream {
    layout: Layout,
    indices: Vec<u32>,
    values: Vec<f32>,
}

impl Stream {
    const ROWS: usize = 8 * WINDOW;

    /// Roughly normal noise.
    fn dense() -> Self {
        let mut uniform = uniform();
        let normal = |_| (0..12).map(|_| uniform()).sum::<f32>() - 6.0;
        let values = (0..Self::ROWS * WIDTH).map(normal).collect();
        Self { layout: Layout::Dense(WIDTH), indices: Vec::new(), values }
    }

    /// Unit-length lines of text: each word is one of a thousand, and the first few are common.
    fn words() -> Self {
        let mut uniform = uniform();
        let word = |at: usize| ((at % WORDS) as u32) << 28 | 1000f32.powf(uniform().powi(3)) as u32;
        let indices: Vec<u32> = (0..Self::ROWS * WORDS).map(word).collect();
        let values = vec![(WORDS as f32).sqrt().recip(); indices.len()];
        Self { layout: Layout::Sparse, indices, values }
    }

    fn row(&self, index: usize) -> Row<'_> {
        let span = |len: usize| index % Self::ROWS * len..(index % Self::ROWS + 1) * len;
        match self.layout {
            Layout::Dense(width) => Row::Dense(&self.values[span(width)]),
            Layout::Sparse => Row::Sparse {
                indices: &self.indices[span(WORDS)],
                values: &self.values[span(WORDS)],
            },
        }
    }
}

/// A linear congruential generator of numbers in [0, 1).
fn uniform() -> impl FnMut() -> f32 {
    let mut state = 1u64;
    move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 40) as f32 / (1 << 24) as f32
    }
}

fn measure(criterion: &mut Criterion, name: &str, stream: &Stream, kernel: Kernel, kind: Kind) {
    let params = Params::new(kernel, kind, 0.3, 0.001).expect("the parameters are valid");
    let mut workspace = Workspace::default();
    let mut window = Sliding::new(params, stream.layout, WINDOW);
    (0..WINDOW).for_each(|index| window.push(stream.row(index)));
    let mut group = criterion.benchmark_group(name);

    group.bench_function("cold solve", |bencher| {
        let solve = |window: &mut Sliding| window.solve(&mut workspace, &NEVER);
        bencher.iter_batched_ref(|| window.clone(), solve, BatchSize::PerIteration);
    });

    window.solve(&mut workspace, &NEVER);
    let (model, mut arrivals) = (window.model(), WINDOW..);
    group.bench_function("warm retrain", |bencher| {
        bencher.iter(|| {
            arrivals.by_ref().take(SLIDE).for_each(|index| window.push(stream.row(index)));
            window.solve(&mut workspace, &NEVER);
            window.model()
        });
    });

    let mut scores = [0.0; 256];
    group.throughput(Throughput::Elements(scores.len() as u64)).bench_function(
        "score",
        |bencher| {
            bencher.iter(|| {
                if let Layout::Dense(width) = stream.layout {
                    model.strangeness_dense(&stream.values[..scores.len() * width], &mut scores);
                } else {
                    scores = std::array::from_fn(|index| model.strangeness(stream.row(index)));
                }
                black_box(&scores);
            });
        },
    );
    group.finish();
}

fn solvers(criterion: &mut Criterion) {
    let (dense, words) = (Stream::dense(), Stream::words());
    measure(criterion, "rbf dense", &dense, RBF, Kind::OneClass);
    measure(criterion, "rbf sparse", &words, Kernel::Rbf { gamma: 1.0 }, Kind::OneClass);
    measure(criterion, "linear dense", &dense, Kernel::Linear, Kind::Svdd);
    measure(criterion, "linear sparse", &words, Kernel::Linear, Kind::OneClass);
}

criterion_group!(benches, solvers);
criterion_main!(benches);
