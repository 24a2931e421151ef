//! A model together with all that it needs to score records in the user's units.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Calibration;
use crate::detect::prepare::{Profile, Scaler, Usual};
use crate::detect::samples::{Sample, Shape};
use crate::svm::{Layout, Model};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FittedModel {
    pub svm: Model,
    pub scaler: Arc<Scaler>,
    /// What was usual in the rows that it was fitted to.
    pub profile: Arc<Profile>,
    pub calibration: Calibration,
}

impl FittedModel {
    /// The feature at `position` among a sample's values, and what is usual for it.
    pub(crate) fn usual_at(&self, position: usize, sample: &Sample<'_>) -> (u32, Usual) {
        match sample.indices.get(position) {
            Some(&index) => (index, self.profile.of_index(index)),
            None => (position as u32, self.profile.features[position]),
        }
    }

    pub(crate) fn score(&self, sample: &Sample<'_>, scratch: &mut Vec<f32>) -> f64 {
        self.calibration.score(self.svm.strangeness(self.scaler.row(sample, scratch)))
    }

    /// LIBSVM's decision value, and the score.
    pub(crate) fn predict(&self, sample: &Sample<'_>, scratch: &mut Vec<f32>) -> (f64, f64) {
        let (decision, strangeness) = self.svm.assess(self.scaler.row(sample, scratch));
        (decision, self.calibration.score(strangeness))
    }

    /// Scores several samples at once, which is faster for dense ones. The scaled rows of those are
    /// left in `scratch`.
    pub(crate) fn score_all<'a>(
        &self,
        samples: impl ExactSizeIterator<Item = Sample<'a>>,
        scratch: &mut Vec<f32>,
        scores: &mut Vec<f64>,
    ) {
        scores.clear();
        let Layout::Dense(width) = self.scaler.layout() else {
            scores.extend(samples.map(|sample| self.score(&sample, scratch)));
            return scratch.clear();
        };
        scores.resize(samples.len(), 0.0);
        scratch.resize(samples.len() * width, 0.0);
        for (sample, row) in samples.zip(scratch.chunks_exact_mut(width)) {
            self.scaler.fill(&sample, row);
        }
        self.svm.strangeness_dense(scratch, scores);
        scores.iter_mut().for_each(|score| *score = self.calibration.score(*score));
    }

    pub(crate) fn bytes(&self) -> usize {
        self.svm.bytes() + self.profile.bytes()
    }

    /// Whether it is finite, and safe to apply to samples of `shape`.
    pub(crate) fn is_valid(&self, shape: Shape) -> bool {
        self.svm.is_valid()
            && self.scaler.is_valid()
            && self.scaler.shape() == shape
            && self.scaler.layout() == self.svm.layout()
            && self.profile.is_valid(shape)
            && self.calibration.is_valid()
    }
}
