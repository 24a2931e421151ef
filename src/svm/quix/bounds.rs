//! How far a change of α can have moved a row's gradient, without its kernel values.
//!
//! Two rows' lengths bound their distance and inner product, and so their kernel (Lemmas 1 and 2).
//! Rows are grouped by length into a few shells, so that a row's bound costs one look-up.

use crate::svm::Kernel;

const SHELLS: usize = 8;

/// The least and the greatest that a value can be.
pub(in crate::svm) type Interval = (f64, f64);

/// The kernel between a row whose length is within `a` and one whose length is within `b`.
pub(in crate::svm) fn kernel_range(kernel: Kernel, a: Interval, b: Interval) -> Interval {
    let (least, greatest) = match kernel {
        Kernel::Rbf { .. } => ((a.0 - b.1).max(b.0 - a.1).max(0.0).powi(2), (a.1 + b.1).powi(2)),
        _ => (-a.1 * b.1, a.1 * b.1),
    };
    let ends = (kernel.of(least), kernel.of(greatest));
    let range = (ends.0.min(ends.1), ends.0.max(ends.1));
    match kernel {
        // An even power is not monotone: it dips to 0 where its base changes sign.
        Kernel::Poly { gamma, coef0, .. } if (least..=greatest).contains(&(-coef0 / gamma)) => {
            (range.0.min(0.0), range.1)
        }
        _ => range,
    }
}

/// Bounds on Σ cⱼ k(xⱼ, x) for any x up to some length.
pub(in crate::svm) struct Bounds {
    /// The thickness of a shell.
    step: f64,
    shifts: [Interval; SHELLS],
}

impl Bounds {
    /// `changes` are (|xⱼ|², cⱼ), and no row's squared length is above `reach`. `movement` is
    /// Σ cᵢcⱼ k(xᵢ, xⱼ): if the kernel is definite, that is how far w has moved, squared, which
    /// gives a second bound by the Cauchy-Schwarz inequality.
    pub(in crate::svm) fn new(
        kernel: Kernel,
        reach: f64,
        changes: impl Iterator<Item = (f64, f64)>,
        movement: f64,
    ) -> Self {
        let step = (reach.sqrt() / SHELLS as f64).max(f64::MIN_POSITIVE);
        let mut bounds = Self { step, shifts: [(0.0, 0.0); SHELLS] };
        let (mut gains, mut losses) = ([0.0; SHELLS], [0.0; SHELLS]);
        for (square, change) in changes {
            gains[bounds.shell(square)] += change.max(0.0);
            losses[bounds.shell(square)] -= change.min(0.0);
        }
        let lengths = |shell: usize| (shell as f64 * step, (shell + 1) as f64 * step);
        for (shell, (least, greatest)) in bounds.shifts.iter_mut().enumerate() {
            for other in (0..SHELLS).filter(|&other| gains[other] + losses[other] > 0.0) {
                let (low, high) = kernel_range(kernel, lengths(shell), lengths(other));
                *least += gains[other] * low - losses[other] * high;
                *greatest += gains[other] * high - losses[other] * low;
            }
            if kernel.is_definite() {
                let radius = (movement.max(0.0) * kernel.diagonal(lengths(shell).1.powi(2))).sqrt();
                (*least, *greatest) = (least.max(-radius), greatest.min(radius));
            }
        }
        bounds
    }

    /// The bounds for a row whose squared length is `square`.
    pub(in crate::svm) fn of(&self, square: f64) -> Interval {
        self.shifts[self.shell(square)]
    }

    /// The bounds for any row.
    pub(in crate::svm) fn widest(&self) -> Interval {
        self.shifts.into_iter().fold((0.0, 0.0), |a, b| (a.0.min(b.0), a.1.max(b.1)))
    }

    fn shell(&self, square: f64) -> usize {
        ((square.sqrt() / self.step) as usize).min(SHELLS - 1)
    }
}
