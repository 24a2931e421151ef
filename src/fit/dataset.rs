//! A whole input, held in memory to be fitted.

use std::sync::Arc;

use crate::detect::{Sample, Samples, Shape};
use crate::parse::{Record, Schema};

pub(crate) struct Dataset {
    pub schema: Arc<Schema>,
    pub samples: Samples,
    pub labels: Vec<Option<f64>>,
}

/// Which rows are incidents, as their labels tell.
pub(crate) struct Classes {
    /// `None` for a row without a label.
    pub is_incident: Vec<Option<bool>>,
    /// How the labels were read, in words.
    pub rule: &'static str,
}

impl Default for Dataset {
    fn default() -> Self {
        Self { schema: Arc::new(Schema::Indexed), samples: Samples::default(), labels: Vec::new() }
    }
}

impl Dataset {
    pub(crate) fn len(&self) -> usize {
        self.labels.len()
    }

    pub(crate) fn push(&mut self, schema: &Arc<Schema>, record: &Record<'_>) {
        if !Arc::ptr_eq(schema, &self.schema) {
            // The first records settle the features, and the last schema holds for them all.
            if schema.is_sparse() && !self.schema.is_sparse() {
                // Any record so far was a banner above the text.
                self.samples = Samples::new(Shape::of(schema, false));
                self.labels.clear();
            } else if !schema.is_sparse() {
                let sources = self.schema.places_of(schema);
                self.samples = self.samples.rearranged(Shape::of(schema, false), &sources);
            }
            self.schema = Arc::clone(schema);
        }
        self.samples.push(&Sample::new(record.values, &[]));
        self.labels.push(record.label);
    }

    /// The rows that `keep` accepts, by position.
    pub(crate) fn samples_where(&self, keep: impl Fn(usize) -> bool) -> Samples {
        let mut samples = Samples::new(self.samples.shape());
        (0..self.len())
            .filter(|&row| keep(row))
            .for_each(|row| samples.push(&self.samples.get(row)));
        samples
    }

    /// What the default gamma is one over. For LIBSVM rows it is the highest index, as in LIBSVM.
    pub(crate) fn columns(&self) -> usize {
        let mut indices: Vec<u32> = Vec::new();
        match &*self.schema {
            Schema::Named { names, .. } => names.len(),
            Schema::Indexed => {
                let last = self.samples.iter().filter_map(|sample| sample.indices.last().copied());
                last.max().unwrap_or(0) as usize
            }
            Schema::Words => {
                self.samples.iter().for_each(|sample| indices.extend(&*sample.indices));
                indices.sort_unstable();
                indices.chunk_by(u32::eq).count()
            }
        }
    }

    /// Labels come as 1 for an incident and 0 for none, or as `predict` and LIBSVM write them.
    pub(crate) fn classes(&self) -> Classes {
        let is_signed = self.labels.iter().flatten().any(|&label| label < 0.0);
        let is_incident = |label: f64| if is_signed { label < 0.0 } else { label > 0.0 };
        Classes {
            is_incident: self.labels.iter().map(|label| label.map(is_incident)).collect(),
            rule: if is_signed { "a label below 0" } else { "a label other than 0" },
        }
    }
}

impl Classes {
    pub(crate) fn count(&self, class: Option<bool>) -> usize {
        self.is_incident.iter().filter(|&&is_incident| is_incident == class).count()
    }
}
