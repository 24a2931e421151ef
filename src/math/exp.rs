//! The exponential, sixteen at a time.

use std::f64::consts::LOG2_E;

use fearless_simd::{Simd, f32x16, f64x8, prelude::*, u32x16};

use super::LANES;

/// Results never fall below 2⁻¹⁰⁰, which keeps slow subnormal numbers out of the sums.
pub(crate) const LEAST_EXP: f64 = 1.0 / (1u128 << 100) as f64;

/// The minimax polynomial for 2ˣ on [-½, ½] that is exactly 1 at 0, highest power first.
#[expect(clippy::approx_constant, reason = "the linear term is near ln 2, but fitted")]
const POLYNOMIAL: [f32; 6] = [0.0013264727, 0.009671513, 0.055507336, 0.24022242, 0.693147, 1.0];

/// Adding this rounds to an integer, and leaves that integer in the low bits.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;

/// 2ˣ for x below 127, within three parts in 10⁷.
#[inline(always)]
pub(super) fn exp2<S: Simd>(simd: S, x: f32x16<S>) -> f32x16<S> {
    let x = x.max(f32x16::splat(simd, -100.0));
    let rounded = x + ROUNDER;
    let fraction = x - (rounded - ROUNDER);
    let mut power = f32x16::splat(simd, POLYNOMIAL[0]);
    for &coefficient in &POLYNOMIAL[1..] {
        power = power.mul_add(fraction, coefficient);
    }
    (power.bitcast::<u32x16<S>>() + (rounded.bitcast::<u32x16<S>>() << 23)).bitcast()
}

/// Replaces each x by exp(-rate · x), in single precision. The length is a multiple of [`LANES`].
pub(crate) fn decay(rate: f64, values: &mut [f64]) {
    let scale = -rate * LOG2_E;
    vectorised!(simd => for lanes in values.as_chunks_mut::<LANES>().0 {
        let (low, high) = lanes.split_at_mut(LANES / 2);
        let exponents = simd.narrow_f64x8(
            f64x8::from_slice(simd, low) * scale,
            f64x8::from_slice(simd, high) * scale,
        );
        let powers = simd.widen_f32x16(exp2(simd, exponents));
        powers.0.store_slice(low);
        powers.1.store_slice(high);
    });
}
