//! A window keeps its values in single precision, so that a resting one takes half the room.
//!
//! That will not do for a feature such as 1.7e9 ± 1. One that moves in steps so fine is kept whole
//! from then on. It never goes back, since a constant that was kept in both ways would seem to vary.

use serde::{Deserialize, Serialize};

use crate::detect::samples::Samples;

/// A step is fine below this share of its value. Rounding is a 4,000th of any other.
const FINE: f64 = 1.0 / 4096.0;

/// For each feature, its last value as it came; `None` once it is kept whole. A window that lacks
/// them keeps all whole.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Precision(Vec<Option<f64>>);

impl Precision {
    pub(super) fn single(features: usize) -> Self {
        Self(vec![Some(f64::NAN); features])
    }

    /// Rounds the dense samples that are about to join the window.
    pub(super) fn round(&mut self, fresh: &mut Samples) {
        let width = fresh.shape().widths().0;
        let values = fresh.values_mut();
        for (feature, last) in self.0.iter_mut().enumerate().take(width) {
            let column = values.iter().skip(feature).step_by(width);
            *last = last.and_then(|last| last_if_coarse(last, column.copied()));
            if last.is_some() {
                let column = values.iter_mut().skip(feature).step_by(width);
                column.for_each(|value| *value = (*value as f32).into());
            }
        }
    }

    /// That of other features: number `i` was `old_places[i]`, or is new and has a past that is whole.
    pub(super) fn rearranged(&self, old_places: &[Option<usize>]) -> Self {
        Self(old_places.iter().map(|&place| *self.0.get(place?)?).collect())
    }
}

/// The last of `values` that is not missing, unless most steps are fine or one is out of range.
fn last_if_coarse(mut last: f64, values: impl Iterator<Item = f64>) -> Option<f64> {
    let (mut fine, mut coarse) = (0, 0);
    for value in values.filter(|value| !value.is_nan()) {
        if value != 0.0 && !(value as f32).is_normal() {
            return None;
        }
        let step = (value - std::mem::replace(&mut last, value)).abs();
        fine += usize::from(step > 0.0 && step < FINE * value.abs());
        coarse += usize::from(step > 0.0 && step >= FINE * value.abs());
    }
    (fine <= coarse).then_some(last)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::samples::{Sample, Shape};
    use crate::parse::Values;

    /// What becomes of a feature's values, when they come in these batches.
    fn kept(batches: &[&[f64]]) -> Vec<f64> {
        let (mut precision, mut kept) = (Precision::single(1), Vec::new());
        for values in batches {
            let mut fresh = Samples::new(Shape::Dense { features: 1, context: false });
            values.iter().for_each(|&it| fresh.push(&Sample::new(Values::Dense(&[it]), &[])));
            precision.round(&mut fresh);
            kept.extend_from_slice(fresh.values_mut());
        }
        kept
    }

    #[test]
    fn only_digits_that_tell_nothing_are_lost() {
        assert_eq!(kept(&[&[0.1, 0.2], &[0.2]]), [0.1f32, 0.2, 0.2].map(f64::from));
        assert_eq!(kept(&[&[1.7e9 + 1.0, 1.7e9], &[0.1]]), [1.7e9 + 1.0, 1.7e9, 0.1]);
        assert_eq!(kept(&[&[1.7e9], &[1.7e9 + 1.0]]), [1.7e9, 1.7e9 + 1.0]);
        assert_eq!(kept(&[&[0.1, 1e200]]), [0.1, 1e200]);
        assert_eq!(kept(&[&[0.1, 1e-50]]), [0.1, 1e-50]);
    }
}
