//! The kernel functions.

use serde::{Deserialize, Serialize};

use super::Error;
use crate::math::LANES;

/// Polynomial values are held within this, so that their sums and squares stay finite.
const LARGEST: f64 = 1e140;

/// How alike two rows are. The parameters mean what they do in LIBSVM.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kernel {
    /// x·y
    Linear,
    /// exp(-γ|x - y|²)
    Rbf {
        /// γ, above 0. One over the number of columns suits standardised rows.
        gamma: f64,
    },
    /// (γ x·y + c)ᵈ
    Poly {
        /// γ, above 0.
        gamma: f64,
        /// c.
        coef0: f64,
        /// d, from 1 to 64.
        degree: u32,
    },
    /// tanh(γ x·y + c). The problem is not convex: a solution is a KKT point, perhaps not the best.
    Sigmoid {
        /// γ, above 0.
        gamma: f64,
        /// c.
        coef0: f64,
    },
}

impl Kernel {
    pub(crate) fn validate(self) -> Result<(), Error> {
        let (gamma, coef0, degree) = match self {
            Self::Linear => return Ok(()),
            Self::Rbf { gamma } => (gamma, 0.0, 1),
            Self::Poly { gamma, coef0, degree } => (gamma, coef0, degree),
            Self::Sigmoid { gamma, coef0 } => (gamma, coef0, 1),
        };
        Error::unless(gamma > 0.0 && gamma.is_finite(), "gamma", "a number above 0", gamma)?;
        Error::unless(coef0.is_finite(), "coef0", "a finite number", coef0)?;
        Error::unless((1..=64).contains(&degree), "degree", "from 1 to 64", degree.into())
    }

    /// Whether every kernel matrix is positive semidefinite, so that rows are points in some space.
    pub(crate) fn is_definite(self) -> bool {
        match self {
            Self::Linear | Self::Rbf { .. } => true,
            Self::Poly { coef0, .. } => coef0 >= 0.0,
            Self::Sigmoid { .. } => false,
        }
    }

    /// The kernel of two rows from their *measure*: their squared distance for RBF, and their
    /// inner product for the others.
    #[inline]
    pub(crate) fn of(self, measure: f64) -> f64 {
        match self {
            Self::Linear => measure,
            Self::Rbf { gamma } => (-gamma * measure).exp(),
            Self::Poly { gamma, coef0, degree } => {
                (gamma * measure + coef0).powi(degree as i32).clamp(-LARGEST, LARGEST)
            }
            Self::Sigmoid { gamma, coef0 } => (gamma * measure + coef0).tanh(),
        }
    }

    /// Turns each measure into its kernel value.
    pub(super) fn apply(self, measures: &mut [f64]) {
        let Self::Poly { gamma, coef0, degree } = self else {
            return measures.iter_mut().for_each(|measure| *measure = self.of(*measure));
        };
        // `powi` is a call for each value; squaring a block at a time is vector arithmetic.
        for block in measures.as_chunks_mut::<LANES>().0 {
            let bases = block.map(|dot| gamma * dot + coef0);
            let mut powers = bases;
            for bit in (0..degree.max(1).ilog2()).rev() {
                let factors = if degree >> bit & 1 == 1 { bases } else { [1.0; LANES] };
                powers = std::array::from_fn(|at| powers[at] * powers[at] * factors[at]);
            }
            *block = powers.map(|power| power.clamp(-LARGEST, LARGEST));
        }
    }

    /// k(x, x), where `square` is |x|².
    #[inline]
    pub(crate) fn diagonal(self, square: f64) -> f64 {
        if matches!(self, Self::Rbf { .. }) { 1.0 } else { self.of(square) }
    }
}
