//! Numeric kernels with run-time SIMD dispatch.
//!
//! Vectors have a fixed number of lanes whatever the instruction set, so sums are taken in the
//! same order everywhere; only fused multiply-add makes results differ between machines.

/// Runs `$body` compiled for the best instruction set of this CPU. Whatever it calls must be
/// `#[inline(always)]`, or that part is compiled for the baseline.
macro_rules! vectorised {
    ($simd:pat => $body:expr) => {
        fearless_simd::dispatch!($crate::math::level(), $simd => $body)
    };
}

pub(crate) use vectorised;

mod blocks;
mod exp;
mod four;
mod gaussian;
mod hash;
mod heavy;
mod lanes;
mod random;
pub(crate) mod scan;
pub(crate) mod select;
#[cfg(test)]
mod tests;
pub(crate) mod vector;

pub(crate) use blocks::{Blocks, Entries};
pub(crate) use exp::{LEAST_EXP, decay};
pub(crate) use four::{Four, or_else};
pub(crate) use gaussian::{Gaussian, Short};
pub(crate) use hash::{IndexMap, hash_bytes};
pub(crate) use heavy::HeavyHitters;
pub(crate) use lanes::{LANES, Lanes};
pub(crate) use random::Random;

use fearless_simd::Level;

/// A floor that keeps a running mean from decaying into subnormal numbers, which are slow.
pub(crate) const TINY: f64 = 1e-30;

#[cfg(test)]
thread_local! {
    static FORCED_LEVEL: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) };
}

#[inline]
pub(crate) fn level() -> Level {
    #[cfg(test)]
    if let Some(level) = FORCED_LEVEL.get() {
        return level;
    }
    Level::new()
}

/// The results of `work` on each instruction set that this CPU has.
#[cfg(test)]
pub(crate) fn on_every_level<T>(mut work: impl FnMut() -> T) -> Vec<T> {
    let best = Level::new();
    let mut levels = vec![Level::baseline(), best];
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(best.as_sse4_2().map(Level::Sse4_2));
        levels.extend(best.as_avx2().map(Level::Avx2));
    }
    let run = |level| {
        FORCED_LEVEL.set(Some(level));
        let result = work();
        FORCED_LEVEL.set(None);
        result
    };
    levels.into_iter().map(run).collect()
}
