//! Searches of the gradient for the next pair of rows to step on.
//!
//! Slices that come with bars are equally long, a multiple of eight. A *bar* is 0 for an entry that
//! takes part and infinite for one that does not, so that no search branches.

use fearless_simd::{Simd, f64x8, prelude::*};

const WIDTH: usize = 8;

/// The greatest value seen in each lane, and where.
#[derive(Clone, Copy)]
struct Best<S: Simd> {
    values: f64x8<S>,
    places: f64x8<S>,
    next: f64x8<S>,
}

impl<S: Simd> Best<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let next = f64x8::load_array(simd, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        Self { values: f64x8::splat(simd, f64::NEG_INFINITY), places: next, next }
    }

    #[inline(always)]
    fn see(&mut self, values: f64x8<S>) {
        self.places = values.simd_gt(self.values).select(self.next, self.places);
        self.values = values.max(self.values);
        self.next += WIDTH as f64;
    }

    #[inline(always)]
    fn finish(self, simd: S) -> (usize, f64) {
        let value = self.values.reduce_max();
        let place = self.values.simd_eq(value).select(self.places, f64x8::splat(simd, 0.0));
        (place.reduce_max() as usize, value)
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64], at: usize) -> f64x8<S> {
    f64x8::from_slice(simd, &values[at * WIDTH..][..WIDTH])
}

/// Adds `step · (plus - minus)` to the gradient. Returns the place and value of its least entry
/// past `rise_bars`, and the value of its greatest past `fall_bars`.
pub(crate) fn shift_and_bracket(
    gradient: &mut [f64],
    (step, plus, minus): (f64, &[f64], &[f64]),
    (rise_bars, fall_bars): (&[f64], &[f64]),
) -> (usize, f64, f64) {
    let len = gradient.len();
    let (plus, minus) = (&plus[..len], &minus[..len]);
    let (rise_bars, fall_bars) = (&rise_bars[..len], &fall_bars[..len]);
    vectorised!(simd => {
        let mut least = Best::new(simd);
        let mut greatest = f64x8::splat(simd, f64::NEG_INFINITY);
        for at in 0..len / WIDTH {
            let change = load(simd, plus, at) - load(simd, minus, at);
            let shifted = change.mul_add(step, load(simd, gradient, at));
            shifted.store_slice(&mut gradient[at * WIDTH..][..WIDTH]);
            least.see(-(shifted + load(simd, rise_bars, at)));
            greatest = greatest.max(shifted - load(simd, fall_bars, at));
        }
        let (place, negated) = least.finish(simd);
        (place, -negated, greatest.reduce_max())
    })
}

/// The entry past `fall_bars` whose pairing with entry `rising` promises most: the greatest
/// slope² / curvature, where `column` is the matrix column of `rising`.
pub(crate) fn best_partner(
    rising: usize,
    gradient: &[f64],
    (column, diagonal): (&[f64], &[f64]),
    fall_bars: &[f64],
    least_curvature: f64,
) -> usize {
    let len = gradient.len();
    let (column, diagonal, fall_bars) = (&column[..len], &diagonal[..len], &fall_bars[..len]);
    let (own_gradient, own_diagonal) = (gradient[rising], diagonal[rising]);
    vectorised!(simd => {
        let mut best = Best::new(simd);
        for at in 0..len / WIDTH {
            let slope = load(simd, gradient, at) - own_gradient - load(simd, fall_bars, at);
            let curvature =
                load(simd, column, at).mul_add(-2.0, load(simd, diagonal, at) + own_diagonal);
            best.see(slope * slope.abs() / curvature.max(least_curvature));
        }
        best.finish(simd).0
    })
}

/// The least gradient where α is below 1, and the greatest where it is above 0.
pub(crate) fn bracket(alpha: &[f64], gradient: &[f64]) -> (f64, f64) {
    let gradient = &gradient[..alpha.len()];
    let whole = alpha.len() / WIDTH;
    let (mut low, mut high) = vectorised!(simd => {
        let infinity = f64x8::splat(simd, f64::INFINITY);
        let (mut low, mut high) = (infinity, -infinity);
        for at in 0..whole {
            let (alpha, gradient) = (load(simd, alpha, at), load(simd, gradient, at));
            low = low.min(alpha.simd_lt(1.0).select(gradient, infinity));
            high = high.max(alpha.simd_gt(0.0).select(gradient, -infinity));
        }
        (low.reduce_min(), high.reduce_max())
    });
    for (&alpha, &gradient) in alpha.iter().zip(gradient).skip(whole * WIDTH) {
        low = if alpha < 1.0 { low.min(gradient) } else { low };
        high = if alpha > 0.0 { high.max(gradient) } else { high };
    }
    (low, high)
}
