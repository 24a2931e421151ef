//! From the user's units to the rows that the solver sees.

use serde::{Deserialize, Serialize};

use super::Profile;
use super::usual::{Behaviour, Usual};
use crate::detect::samples::{Sample, Samples, Shape};
use crate::detect::tuning::SCORE;
use crate::math::vector::{self, Real};
use crate::svm::{Layout, Row};

/// A standardised value stops here, where squares are still safe in single precision.
const FURTHEST: f32 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Scale {
    /// Each column to mean 0 and deviation 1. Sparse rows are divided but not centred, which keeps
    /// them sparse and changes no distance.
    Standard,
    /// Each row to length 1.
    Unit,
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scaler {
    scale: Scale,
    shape: Shape,
    /// Sparse only: the ascending index of each of `factors`.
    indices: Vec<u32>,
    /// Dense only: each column's usual value, which also stands in for a missing one.
    centres: Vec<f64>,
    factors: Vec<f64>,
    /// Each feature's fences, or nothing if none has any.
    fences: Vec<[f64; 2]>,
}

impl Scaler {
    pub(crate) fn new(scale: Scale, shape: Shape, profile: &Profile) -> Self {
        let (indices, centres, factors, fences) = Default::default();
        let mut scaler = Self { scale, shape, indices, centres, factors, fences };
        if shape == Shape::Sparse && scale != Scale::Standard {
            return scaler;
        }
        scaler.indices.clone_from(&profile.indices);
        for (usual, weight) in weighted_columns(profile, scale) {
            scaler.centres.extend((shape != Shape::Sparse).then_some(usual.centre));
            scaler.factors.push(match scale {
                Scale::Standard if usual.spread == 0.0 => 0.0,
                Scale::Standard => weight / usual.spread,
                Scale::Unit | Scale::None => weight,
            });
        }
        // Among independent records no change has any weight, and rows are half as long without them.
        let features = profile.features.len();
        if scaler.factors[features..].iter().all(|&factor| factor == 0.0) {
            scaler.centres.truncate(features);
            scaler.factors.truncate(features);
        }
        let fences = profile.behaviours.iter().map(|behaviour| behaviour.fences);
        if scale == Scale::Standard && fences.clone().flatten().any(f64::is_finite) {
            scaler.fences.extend(fences);
        }
        scaler
    }

    pub(crate) fn scale(&self) -> Scale {
        self.scale
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    pub(crate) fn layout(&self) -> Layout {
        match self.shape {
            Shape::Dense { .. } => Layout::Dense(self.factors.len()),
            Shape::Sparse => Layout::Sparse,
        }
    }

    /// Whether `newer`, which was made from `profile`, differs enough to take this one's place.
    pub(crate) fn is_outdated_by(&self, newer: &Self, profile: &Profile) -> bool {
        let factor_moved =
            |(old, new): (&f64, &f64)| (old - new).abs() > SCORE.rescale_factor * old.min(*new);
        let centre_moved = |(old, (usual, _)): (&f64, (Usual, f64))| {
            (old - usual.centre).abs() > SCORE.rescale_centre * usual.spread
        };
        let fence_moved = |((old, new), centre): ((&[f64; 2], &[f64; 2]), &f64)| {
            let reach = |fence: f64| (fence - centre).abs();
            (0..2).any(|side| factor_moved((&reach(old[side]), &reach(new[side]))))
        };
        self.indices != newer.indices
            || self.factors.len() != newer.factors.len()
            || self.fences.len() != newer.fences.len()
            || self.fences.iter().zip(&newer.fences).zip(&self.centres).any(fence_moved)
            || self.factors.iter().zip(&newer.factors).any(factor_moved)
            || self.centres.iter().zip(weighted_columns(profile, self.scale)).any(centre_moved)
    }

    /// Scales `sample` into `scratch`.
    pub(crate) fn row<'a>(&self, sample: &'a Sample<'_>, scratch: &'a mut Vec<f32>) -> Row<'a> {
        let width =
            if self.shape == Shape::Sparse { sample.values.len() } else { self.factors.len() };
        scratch.resize(width, 0.0);
        self.fill(sample, scratch);
        match self.shape {
            Shape::Dense { .. } => Row::Dense(scratch),
            Shape::Sparse => Row::Sparse { indices: &sample.indices, values: scratch },
        }
    }

    /// Scales a sample that is to be learnt into `scratch`, without its strays.
    pub(crate) fn training_row<'a>(
        &self,
        sample: &'a Sample<'_>,
        scratch: &'a mut Vec<f32>,
    ) -> Row<'a> {
        if self.fences.is_empty() {
            return self.row(sample, scratch);
        }
        scratch.resize(self.factors.len(), 0.0);
        self.fill_training_row(sample, scratch);
        Row::Dense(scratch)
    }

    /// Writes a scaled row in which a stray lands on the centre, as a missing value does.
    fn fill_training_row(&self, sample: &Sample<'_>, row: &mut [f32]) {
        self.fill(sample, row);
        self.drop_strays(&sample.values, row);
    }

    /// Writes the training rows of dense `samples` end to end, many at a time where it can.
    pub(crate) fn fill_training_rows(&self, samples: &Samples, rows: &mut [f32]) {
        const RUN: usize = 64;
        let (features, width) = (self.shape.widths().0, self.factors.len());
        if self.scale != Scale::Standard || width == 0 {
            let rows = samples.iter().zip(rows.chunks_exact_mut(width.max(1)));
            return rows.for_each(|(sample, row)| self.fill_training_row(&sample, row));
        }
        let (values, mut changes) = samples.runs(RUN);
        for (values, rows) in values.zip(rows.chunks_mut(RUN * width)) {
            self.standardise(0, &values, rows.chunks_exact_mut(width));
            if let Some(changes) = changes.next().filter(|_| width > features) {
                let ends = rows.chunks_exact_mut(width).map(|row| &mut row[features..]);
                self.standardise(features, &changes, ends);
            }
            if !self.fences.is_empty() {
                let pairs = values.chunks_exact(features).zip(rows.chunks_exact_mut(width));
                pairs.for_each(|(values, row)| self.drop_strays(values, row));
            }
        }
    }

    #[inline]
    fn drop_strays(&self, values: &[f64], row: &mut [f32]) {
        for (feature, (value, [low, high])) in values.iter().zip(&self.fences).enumerate() {
            if value < low || value > high {
                row[feature..].iter_mut().step_by(self.fences.len()).for_each(|cell| *cell = 0.0);
            }
        }
    }

    /// Writes the scaled values, and then the scaled changes if they count.
    #[inline]
    pub(crate) fn fill(&self, sample: &Sample<'_>, row: &mut [f32]) {
        if self.shape != Shape::Sparse {
            let (values, changes) = row.split_at_mut(sample.values.len());
            self.fill_columns(0, &sample.values, values);
            if !changes.is_empty() {
                self.fill_columns(values.len(), &sample.changes, changes);
            }
        } else if self.scale == Scale::Standard {
            for ((cell, index), value) in row.iter_mut().zip(&*sample.indices).zip(&*sample.values)
            {
                let found = self.indices.binary_search(index);
                let factor = found.map_or(1.0 / Usual::ABSENT.spread, |found| self.factors[found]);
                *cell = ((value * factor) as f32).clamp(-FURTHEST, FURTHEST);
            }
        } else {
            for (cell, &value) in row.iter_mut().zip(&*sample.values) {
                *cell = as_given(value);
            }
        }
        if self.scale == Scale::Unit {
            normalise(row);
        }
    }

    #[inline]
    fn fill_columns<T: Real>(&self, first: usize, values: &[T], row: &mut [f32]) {
        if self.scale == Scale::Standard {
            return self.standardise(first, values, std::iter::once(row));
        }
        let (centres, factors) = (&self.centres[first..], &self.factors[first..]);
        for (((cell, &value), &centre), factor) in
            row.iter_mut().zip(values).zip(centres).zip(factors)
        {
            let value: f64 = value.into();
            *cell = as_given(if value.is_nan() { centre } else { value } * factor);
        }
    }

    /// Scales rows of one value or change for each feature, by the columns from `first` on.
    #[inline]
    fn standardise<'r, T: Real>(
        &self,
        first: usize,
        values: &[T],
        rows: impl Iterator<Item = &'r mut [f32]>,
    ) {
        let columns = first..first + self.shape.widths().0;
        vector::standardise(
            values,
            (&self.centres[columns.clone()], &self.factors[columns]),
            FURTHEST,
            rows,
        );
    }

    pub(crate) fn is_valid(&self) -> bool {
        let (features, changes) = self.shape.widths();
        let columns = if self.centres.len() == features {
            features
        } else {
            features.saturating_add(changes)
        };
        let factors = if self.shape == Shape::Sparse { self.indices.len() } else { columns };
        (self.centres.len(), self.factors.len()) == (columns, factors)
            && (self.fences.is_empty() || self.fences.len() == changes)
            && self.centres.iter().chain(&self.factors).all(|number| number.is_finite())
    }
}

/// The values' columns, and then the changes'. Only standard scaling heeds their tails.
fn weighted_columns(profile: &Profile, scale: Scale) -> impl Iterator<Item = (Usual, f64)> {
    let weights = move |behaviour: &Behaviour| {
        if scale == Scale::Standard {
            behaviour.weights
        } else {
            [1.0, behaviour.autocorrelation.sqrt()]
        }
    };
    let of_values = profile.behaviours.iter().map(move |behaviour| weights(behaviour)[0]);
    let values = profile.features.iter().copied().zip(of_values.chain(std::iter::repeat(1.0)));
    values.chain(profile.behaviours.iter().map(move |it| (it.change, weights(it)[1])))
}

#[inline]
fn as_given(value: f64) -> f32 {
    (value as f32).clamp(f32::MIN, f32::MAX)
}

fn normalise(row: &mut [f32]) {
    let length = row.iter().map(|&cell| f64::from(cell).powi(2)).sum::<f64>().sqrt();
    if length > 0.0 {
        row.iter_mut().for_each(|cell| *cell = (f64::from(*cell) / length) as f32);
    }
}
