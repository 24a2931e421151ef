//! Solvers are tested by optimality, against plain double-precision arithmetic that shares no
//! code with them.

mod duality;
mod extremes;
mod optimality;
mod pruning;
mod reference;
mod scoring;
mod screening;
mod sliding;

use std::sync::atomic::AtomicBool;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Kernel, Kind, Layout, Params, Report, Row, Sliding, Stop, Workspace};
use crate::math::Random;

const EPS: f64 = 1e-4;
const RBF: Kernel = Kernel::Rbf { gamma: 0.2 };
const DEFINITE: [Kernel; 5] = [
    Kernel::Linear,
    RBF,
    Kernel::Rbf { gamma: 3.0 },
    Kernel::Poly { gamma: 0.2, coef0: 1.0, degree: 2 },
    Kernel::Poly { gamma: 0.1, coef0: 0.0, degree: 3 },
];
const INDEFINITE: [Kernel; 2] = [
    Kernel::Sigmoid { gamma: 0.1, coef0: -0.5 },
    Kernel::Poly { gamma: 0.2, coef0: -1.0, degree: 2 },
];

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(0);
    ProptestConfig { rng_seed, failure_persistence: None, ..ProptestConfig::with_cases(cases) }
}

fn all_kernels() -> Vec<Kernel> {
    [&DEFINITE[..], &INDEFINITE[..]].concat()
}

/// A row in both forms.
#[derive(Clone, Debug)]
struct Point {
    dense: Vec<f32>,
    indices: Vec<u32>,
    values: Vec<f32>,
}

impl Point {
    /// Column c has the sparse index c · `spacing`.
    fn new(dense: Vec<f32>, spacing: u32) -> Self {
        let entries = (0..).zip(&dense).filter(|entry| *entry.1 != 0.0);
        let (indices, values) = entries.map(|(column, value)| (column * spacing, *value)).unzip();
        Self { dense, indices, values }
    }

    fn row(&self, layout: Layout) -> Row<'_> {
        match layout {
            Layout::Dense(_) => Row::Dense(&self.dense),
            Layout::Sparse => Row::Sparse { indices: &self.indices, values: &self.values },
        }
    }
}

/// A problem, but for its rows.
#[derive(Clone, Debug)]
struct Case {
    kernel: Kernel,
    kind: Kind,
    nu: f64,
    width: usize,
    /// The spacing of the indices, if the rows are sparse.
    sparse: Option<u32>,
    seed: u64,
}

fn cases(kernels: &[Kernel]) -> impl Strategy<Value = Case> + use<> {
    let kinds = prop_oneof![Just(Kind::OneClass), Just(Kind::Svdd)];
    let sparse = prop_oneof![Just(None), Just(None), Just(Some(1)), Just(Some(50_000_017))];
    (proptest::sample::select(kernels.to_vec()), kinds, 0.01..0.9, 1..40usize, sparse, any::<u64>())
        .prop_map(|(kernel, kind, nu, width, sparse, seed)| Case {
            kernel,
            kind,
            nu,
            width,
            sparse,
            seed,
        })
}

impl Case {
    fn dense(kernel: Kernel, kind: Kind, nu: f64, width: usize) -> Self {
        Self { kernel, kind, nu, width, sparse: None, seed: 0 }
    }

    fn layout(&self) -> Layout {
        self.sparse.map_or(Layout::Dense(self.width), |_| Layout::Sparse)
    }

    fn params(&self) -> Params {
        Params::new(self.kernel, self.kind, self.nu, EPS).unwrap()
    }

    fn point(&self, dense: Vec<f32>) -> Point {
        Point::new(dense, self.sparse.unwrap_or(1))
    }

    /// Noise about `level`, in which later columns are more and more often 0.
    fn points(&mut self, count: usize, level: f32) -> Vec<Point> {
        self.seed = self.seed.wrapping_add(1);
        let mut random = Random::new(self.seed);
        let mut value = |column: usize| {
            let noise = (random.below(2001) + random.below(2001)) as f32 / 1000.0 - 2.0;
            if random.below(column + 1) < 2 { level + noise } else { 0.0 }
        };
        (0..count).map(|_| self.point((0..self.width).map(&mut value).collect())).collect()
    }

    fn window(&self, params: Params, points: &[Point]) -> Sliding {
        let mut window = Sliding::new(params, self.layout(), points.len());
        points.iter().for_each(|point| window.push(point.row(self.layout())));
        window
    }

    fn k(&self, a: &Point, b: &Point) -> f64 {
        let pairs = || a.dense.iter().zip(&b.dense).map(|(&a, &b)| (f64::from(a), f64::from(b)));
        let dot = || pairs().map(|(a, b)| a * b).sum::<f64>();
        match self.kernel {
            Kernel::Linear => dot(),
            Kernel::Rbf { gamma } => {
                (-gamma * pairs().map(|(a, b)| (a - b) * (a - b)).sum::<f64>()).exp()
            }
            Kernel::Poly { gamma, coef0, degree } => (gamma * dot() + coef0).powf(degree.into()),
            Kernel::Sigmoid { gamma, coef0 } => (gamma * dot() + coef0).tanh(),
        }
    }

    /// What the gradient would be at `query`.
    fn gradient(&self, points: &[Point], alpha: &[f64], query: &Point) -> f64 {
        let support = points.iter().zip(alpha).filter(|term| *term.1 > 0.0);
        let sum: f64 = support.map(|(point, alpha)| alpha * self.k(point, query)).sum();
        match self.kind {
            Kind::OneClass => sum,
            Kind::Svdd => sum - 0.5 * self.nu * points.len() as f64 * self.k(query, query),
        }
    }

    /// Checks feasibility, the KKT conditions and the carried gradient. `points` are by slot.
    #[track_caller]
    fn assert_optimal(&self, points: &[Point], window: &Sliding, report: &Report) {
        assert_eq!(report.stop, Stop::Converged);
        let (alpha, total) = (window.alpha(), self.nu * points.len() as f64);
        assert!(alpha.iter().all(|alpha| (0.0..=1.0).contains(alpha)));
        assert_close(alpha.iter().sum(), total, 1e-9 * total);
        let gradient: Vec<_> =
            points.iter().map(|point| self.gradient(points, alpha, point)).collect();
        // Single-precision kernel values are good to about a part in a million.
        let rounding = 1e-6 * total.max(1.0);
        for (&carried, &exact) in window.gradient().iter().zip(&gradient) {
            assert_close(carried, exact, rounding + 1e-12 * exact.abs());
        }
        let gap = kkt_gap(alpha, &gradient);
        assert!(gap <= EPS + 2.0 * rounding, "the gap is {gap}");
    }
}

fn kkt_gap(alpha: &[f64], gradient: &[f64]) -> f64 {
    let rows = || alpha.iter().zip(gradient);
    let low = rows().filter(|row| *row.0 < 1.0).fold(f64::INFINITY, |low, row| low.min(*row.1));
    rows().filter(|row| *row.0 > 0.0).fold(0.0, |gap, row| gap.max(row.1 - low))
}

fn solve(window: &mut Sliding) -> Report {
    window.solve(&mut Workspace::default(), &AtomicBool::new(false))
}

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}

/// With a gap of eps, a convex objective is within eps · Σα of its minimum.
#[track_caller]
fn assert_same_optimum(case: &Case, a: &Report, b: &Report) {
    let total = case.nu * a.rows as f64;
    assert_close(a.objective, b.objective, total * (EPS + 1e-6 * total));
}
