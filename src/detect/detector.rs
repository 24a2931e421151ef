//! The daemon's detector as a library: push a record, get its score.

use std::sync::Arc;

use super::{Engine, InlineTrainer, Observer, Settings, Verdict};
use crate::parse::{Batch, Record, Schema, Values};

/// Scores a stream of numeric records with a model that keeps learning.
///
/// It gives the scores that `oddwatch run` gives with its default settings, but trains on the
/// calling thread.
///
/// ```
/// let mut detector = oddwatch::Detector::new(["cpu", "latency"]);
/// for step in 0..500 {
///     let wave = f64::from(step).sin();
///     detector.push(&[0.5 + 0.1 * wave, 40.0 + f64::from(step % 7)])?;
/// }
/// let assessment = detector.push(&[0.5, 900.0])?;
/// assert!(assessment.outlier);
/// assert_eq!(assessment.why[0].feature, "latency");
/// # Ok::<(), oddwatch::WrongWidth>(())
/// ```
pub struct Detector {
    engine: Engine<InlineTrainer>,
    schema: Arc<Schema>,
    batch: Batch,
    values: Vec<f64>,
}

/// What a [`Detector`] makes of one record.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Assessment {
    /// Higher is stranger, and 0 is the model's boundary. `None` during warm-up.
    pub score: Option<f64>,
    /// Whether the score is above the threshold.
    pub outlier: bool,
    /// For an outlier, the features that weigh most, heaviest first.
    pub why: Vec<Cause>,
}

/// One feature's part in an outlier's score.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cause {
    /// The feature's name.
    pub feature: String,
    /// Its value in this record.
    pub value: f64,
    /// Its mean in the window, or its forecast if it is only strange for its place in a cycle.
    pub usual: f64,
    /// Its share of the blame, from 0 to 1.
    pub share: f64,
}

/// A record did not have one value for each feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a record needs one value for each of {expected} features, and at least one; got {found}")]
pub struct WrongWidth {
    expected: usize,
    found: usize,
}

impl Detector {
    /// A detector for records with these features, in this order.
    pub fn new(features: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names = features.into_iter().map(Into::into).collect();
        let schema = Arc::new(Schema::Named { names, settled: true });
        let engine = Engine::new(Settings::default(), InlineTrainer::default());
        Self { engine, batch: Batch::new(Arc::clone(&schema)), schema, values: Vec::new() }
    }

    /// Flags the records that score above `threshold`, in place of the default 7.
    #[must_use]
    pub fn with_threshold(mut self, threshold: f64) -> Self {
        self.engine.settings.alerts.threshold = threshold;
        self
    }

    /// Scores a record, and then learns from it. A value that is not finite counts as missing.
    ///
    /// # Errors
    ///
    /// If there is not exactly one value for each feature.
    pub fn push(&mut self, values: &[f64]) -> Result<Assessment, WrongWidth> {
        let (expected, found) = (self.schema.names().len(), values.len());
        if found != expected || found == 0 {
            return Err(WrongWidth { expected, found });
        }
        self.values.clear();
        self.values
            .extend(values.iter().map(|&value| if value.is_finite() { value } else { f64::NAN }));
        self.batch.reset(&self.schema);
        self.batch.push(&Record::bare(Values::Dense(&self.values)));
        let mut assessment = Assessment::default();
        self.engine.process(&self.batch, &mut assessment);
        Ok(assessment)
    }
}

impl Observer for Assessment {
    fn verdict(&mut self, verdict: &Verdict<'_>) {
        let causes = verdict.why.iter().map(|reason| Cause {
            feature: reason.name(verdict.schema, &[]).into_owned(),
            value: reason.value,
            usual: reason.usual,
            share: reason.share,
        });
        *self = Self { score: verdict.score, outlier: verdict.outlier, why: causes.collect() };
    }
}
