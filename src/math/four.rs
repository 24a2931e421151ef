//! One number for each of four features, so that they are brought up to date in one go.

use std::ops::Index;

use fearless_simd::{Simd, f64x4, mask64x4, prelude::*};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Four(pub [f64; 4]);

impl Four {
    /// NaN stands for a number that is not known.
    pub(crate) const UNKNOWN: Self = Self([f64::NAN; 4]);

    /// The `number` of each of the four `items` from `first` on; unknown past their end.
    #[inline(always)]
    pub(crate) fn of<T>(items: &[T], first: usize, number: impl Fn(&T) -> f64) -> Self {
        match &items[first..] {
            [a, b, c, d, ..] => Self([number(a), number(b), number(c), number(d)]),
            few => Self(std::array::from_fn(|lane| few.get(lane).map_or(f64::NAN, &number))),
        }
    }

    #[inline(always)]
    pub(crate) fn known(&self, lane: usize) -> Option<f64> {
        Some(self[lane]).filter(|number| !number.is_nan())
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, simd: S) -> f64x4<S> {
        f64x4::load_array_ref(simd, &self.0)
    }

    /// Takes the `new` numbers in the chosen `lanes`, and returns all four.
    #[inline(always)]
    pub(crate) fn set<S: Simd>(&mut self, lanes: mask64x4<S>, new: f64x4<S>) -> f64x4<S> {
        let all = lanes.select(new, self.load(new.simd));
        all.store_array(&mut self.0);
        all
    }

    /// Moves the numbers in the chosen `lanes` by a share of the way to the `target`.
    #[inline(always)]
    pub(crate) fn approach<S: Simd>(
        &mut self,
        lanes: mask64x4<S>,
        target: f64x4<S>,
        share: impl SimdInto<f64x4<S>, S>,
    ) {
        let now = self.load(target.simd);
        self.set(lanes, now + (target - now) * share.simd_into(target.simd));
    }
}

impl Index<usize> for Four {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

/// Each of `numbers` that is known, and otherwise its `fallback`.
#[inline(always)]
pub(crate) fn or_else<S: Simd>(numbers: f64x4<S>, fallback: f64x4<S>) -> f64x4<S> {
    numbers.is_nan().select(fallback, numbers)
}
