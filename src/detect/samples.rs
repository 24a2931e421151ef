//! Records reduced to what is learnt from them, before scaling.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::ring::Ring;
use crate::parse::{Schema, Values};

/// One record's features, in the user's units.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sample<'a> {
    /// Where each value belongs; empty for dense input.
    pub indices: Cow<'a, [u32]>,
    /// NaN is missing.
    pub values: Cow<'a, [f64]>,
    /// How far each value is from its recent level; empty without context.
    pub changes: Cow<'a, [f32]>,
}

impl<'a> Sample<'a> {
    pub(crate) fn new(values: Values<'a>, changes: &'a [f32]) -> Self {
        let (indices, values) = match values {
            Values::Dense(values) => (&[][..], values),
            Values::Sparse { indices, values } => (indices, values),
        };
        Self { indices: indices.into(), values: values.into(), changes: changes.into() }
    }
}

/// The values of one feature, each with its change. It is not empty.
pub(crate) type Past = Vec<(f64, f32)>;

/// A queue of samples, all dense and of one width, or all sparse.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Samples {
    shape: Shape,
    len: usize,
    values: Ring<f64>,
    changes: Ring<f32>,
    indices: Ring<u32>,
    /// Sparse only: how many values had ever been pushed when each sample ended.
    ends: Ring<u64>,
    /// Sparse only: how many values have ever been dropped.
    dropped: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Shape {
    Dense {
        features: usize,
        context: bool,
    },
    #[default]
    Sparse,
}

impl Shape {
    pub(crate) fn of(schema: &Schema, context: bool) -> Self {
        match schema {
            Schema::Named { names, .. } => Self::Dense { features: names.len(), context },
            Schema::Indexed | Schema::Words => Self::Sparse,
        }
    }

    /// The same with so many dense features.
    pub(super) fn with_features(self, features: usize) -> Self {
        match self {
            Self::Dense { context, .. } => Self::Dense { features, context },
            Self::Sparse => self,
        }
    }

    /// How many values, and how many changes, each dense sample has.
    pub(super) fn widths(self) -> (usize, usize) {
        match self {
            Self::Dense { features, context } => (features, if context { features } else { 0 }),
            Self::Sparse => (0, 0),
        }
    }
}

impl Samples {
    pub(crate) fn new(shape: Shape) -> Self {
        Self { shape, ..Self::default() }
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn bytes(&self) -> usize {
        self.values.bytes() + self.changes.bytes() + self.indices.bytes() + self.ends.bytes()
    }

    /// How many values the newest `count` samples have.
    pub(super) fn entries_in_newest(&self, count: usize) -> usize {
        self.start_of(self.len) - self.start_of(self.len - count)
    }

    /// Those of all the samples, end to end.
    pub(super) fn values_mut(&mut self) -> &mut [f64] {
        self.values.as_mut_slice()
    }

    /// Gives up its values for others. No sample can be read until it has its own back.
    pub(super) fn swap_values(&mut self, values: Vec<f64>) -> Vec<f64> {
        std::mem::replace(&mut self.values, values.into()).into()
    }

    pub(crate) fn push(&mut self, sample: &Sample<'_>) {
        self.len += 1;
        self.values.push(&sample.values);
        if self.shape == Shape::Sparse {
            self.indices.push(&sample.indices);
            self.ends.push(&[self.dropped + self.values.len() as u64]);
        } else {
            self.changes.push(&sample.changes);
        }
    }

    /// Pushes `sample`, first dropping the oldest to stay within `limit`.
    pub(super) fn slide(&mut self, sample: &Sample<'_>, limit: usize) {
        self.drop_oldest((self.len + 1).saturating_sub(limit));
        self.push(sample);
    }

    /// Slides over all of `fresh`, with hardly any room to spare once there are `limit` samples.
    pub(super) fn slide_over(&mut self, fresh: &Self, limit: usize) {
        self.drop_oldest((self.len + fresh.len).saturating_sub(limit).min(self.len));
        let growth = limit as f64 / (self.len + fresh.len).max(1) as f64;
        self.values.make_room(fresh.values.len(), growth);
        self.changes.make_room(fresh.changes.len(), growth);
        self.indices.make_room(fresh.indices.len(), growth);
        fresh.iter().for_each(|sample| self.slide(&sample, limit));
    }

    pub(super) fn drop_oldest(&mut self, count: usize) {
        let values = self.start_of(count);
        self.len -= count;
        self.values.drop_oldest(values);
        self.changes.drop_oldest(values);
        if self.shape == Shape::Sparse {
            self.indices.drop_oldest(values);
            self.ends.drop_oldest(count);
            self.dropped += values as u64;
        }
    }

    /// Dense only.
    pub(super) fn drop_newest(&mut self, count: usize) {
        self.len -= count;
        self.values.truncate(self.start_of(self.len));
        self.changes.truncate(self.start_of(self.len));
    }

    /// The sample at `position`, counted from the oldest.
    #[inline]
    pub(crate) fn get(&self, position: usize) -> Sample<'_> {
        let range = self.start_of(position)..self.start_of(position + 1);
        let (indices, changes) = match self.shape {
            Shape::Dense { context: true, .. } => (0..0, range.clone()),
            Shape::Dense { context: false, .. } => (0..0, 0..0),
            Shape::Sparse => (range.clone(), 0..0),
        };
        Sample {
            indices: self.indices.get(indices),
            values: self.values.get(range),
            changes: self.changes.get(changes),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Sample<'_>> {
        (0..self.len).map(|position| self.get(position))
    }

    /// Each index of the sparse samples with its value, oldest first.
    pub(super) fn entries(&self) -> impl Iterator<Item = (u32, f64)> {
        self.indices.iter().zip(self.values.iter())
    }

    /// The values of dense samples, and any changes, laid end to end in runs of up to `rows`.
    pub(super) fn runs(
        &self,
        rows: usize,
    ) -> (impl Iterator<Item = Cow<'_, [f64]>>, impl Iterator<Item = Cow<'_, [f32]>>) {
        let length = rows * self.shape.widths().0;
        (self.values.runs(length), self.changes.runs(length))
    }

    /// These dense samples under other names: feature `i` comes from `old_places[i]`, or is missing.
    pub(crate) fn rearranged(&self, shape: Shape, old_places: &[Option<usize>]) -> Self {
        self.rearranged_with(shape, old_places, &[])
    }

    /// The same, but the last features go round and round through one of `pasts` each.
    pub(super) fn rearranged_with(
        &self,
        shape: Shape,
        old_places: &[Option<usize>],
        pasts: &[Past],
    ) -> Self {
        let mut rearranged = Self::new(shape);
        for (row, sample) in self.iter().enumerate() {
            let mut values = rearrange(&sample.values, old_places, f64::NAN);
            let mut changes = rearrange(&sample.changes, &old_places[..shape.widths().1], f32::NAN);
            for (at, past) in (values.len() - pasts.len()..).zip(pasts) {
                let (value, change) = past[row % past.len()];
                values[at] = value;
                changes.get_mut(at).into_iter().for_each(|it| *it = change);
            }
            rearranged.push(&Sample {
                indices: Cow::default(),
                values: values.into(),
                changes: changes.into(),
            });
        }
        rearranged
    }

    /// The dense features that have a value in any sample.
    pub(super) fn present(&self) -> Vec<usize> {
        let is_present =
            |&feature: &usize| self.iter().any(|sample| !sample.values[feature].is_nan());
        (0..self.shape.widths().0).filter(is_present).collect()
    }

    /// Whether the buffers agree with each other, as they may not in a forged checkpoint.
    pub(super) fn is_valid(&self, shape: Shape) -> bool {
        let (features, changes) = shape.widths();
        if self.shape != shape {
            false
        } else if shape == Shape::Sparse {
            let end = self.dropped.checked_add(self.values.len() as u64);
            let bounds = std::iter::once(self.dropped).chain(self.ends.iter());
            self.ends.len() == self.len
                && self.indices.len() == self.values.len()
                && bounds.clone().is_sorted()
                && bounds.last() == end
                && self.iter().all(|sample| sample.indices.is_sorted_by(|a, b| a < b))
                && self.values.iter().all(f64::is_finite)
        } else {
            self.len.checked_mul(features) == Some(self.values.len())
                && self.len.checked_mul(changes) == Some(self.changes.len())
        }
    }

    #[inline]
    fn start_of(&self, position: usize) -> usize {
        match self.shape {
            Shape::Dense { features, .. } => position * features,
            Shape::Sparse if position == 0 => 0,
            Shape::Sparse => (self.ends.at(position - 1) - self.dropped) as usize,
        }
    }
}

pub(super) fn rearrange<T: Copy>(items: &[T], old_places: &[Option<usize>], absent: T) -> Vec<T> {
    old_places.iter().map(|place| place.map_or(absent, |place| items[place])).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn sparse_samples_that_the_solver_would_refuse_are_not_valid() {
        for (indices, values) in [([2, 1], [1.0, 1.0]), ([1, 2], [1.0, f64::NAN])] {
            let mut samples = Samples::new(Shape::Sparse);
            samples.push(&Sample::new(Values::Sparse { indices: &indices, values: &values }, &[]));
            assert!(!samples.is_valid(Shape::Sparse));
        }
    }

    #[test]
    fn sparse_samples_survive_wrapping_growing_and_saving() {
        let mut samples = Samples::new(Shape::Sparse);
        let mut expected = VecDeque::new();
        for step in 0..200u32 {
            let indices: Vec<u32> = (step..step + step * 7 % 11).collect();
            let values: Vec<f64> = indices.iter().map(|&index| f64::from(index) / 2.0).collect();
            let sample =
                Sample { indices: indices.into(), values: values.into(), changes: Cow::default() };
            samples.slide(&sample, 5);
            expected.push_back(sample);
            expected.drain(..expected.len().saturating_sub(5));
            if step % 50 == 49 {
                samples = postcard::from_bytes(&postcard::to_stdvec(&samples).unwrap()).unwrap();
            }
            assert!(samples.is_valid(Shape::Sparse));
            assert!(samples.iter().eq(expected.iter().cloned()), "step {step}");
        }
    }
}
