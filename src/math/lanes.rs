//! Sixteen single-precision values, which is one cache line, and lists that start on one.

use std::ops::{Deref, DerefMut};

use fearless_simd::{Simd, f32x16, prelude::*};

/// The rows in a block.
pub(crate) const LANES: usize = 16;

/// One value for each row of a block.
pub(crate) type Lanes = [f32; LANES];

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, lanes: &Lanes) -> f32x16<S> {
    f32x16::load_array_ref(simd, lanes)
}

/// It finds its own start within a plain allocation. Asked for an aligned one, glibc cannot use the
/// hole that the last model of the same size has left, and a fleet wastes a fifth of its memory.
#[derive(Debug, Default)]
pub(super) struct Aligned {
    values: Vec<f32>,
    start: usize,
}

impl Aligned {
    /// Makes it so many lanes of zeros.
    pub(super) fn reset(&mut self, len: usize) {
        self.values.clear();
        self.values.reserve((len + 1) * LANES);
        self.start = self.values.as_ptr().align_offset(size_of::<Lanes>()) % LANES;
        self.values.resize(self.start + len * LANES, 0.0);
    }

    pub(super) fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<f32>()
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.reset(self.len());
        copy.copy_from_slice(self);
        copy
    }
}

impl Deref for Aligned {
    type Target = [Lanes];

    #[inline(always)]
    fn deref(&self) -> &[Lanes] {
        self.values[self.start..].as_chunks().0
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Lanes] {
        self.values[self.start..].as_chunks_mut().0
    }
}
