//! Estimates the memory of a digest, and drops detail to reduce it.

use super::{Digest, Example, Gravity, Group, KindCount};

/// The typical heap bytes of a text field's value, and the overhead of its table entry.
const VALUE_BYTES: usize = 48;

#[derive(Clone, Copy)]
pub(crate) enum DigestDetail {
    /// The sample lines that have no warning, error or failing status.
    PlainExamples,
    /// The values that culprits are chosen from.
    TextFields,
    /// All sample lines but the first of each kind of error.
    MinorExamples,
}

impl DigestDetail {
    pub(crate) const LEAST_VALUABLE_FIRST: [Self; 3] =
        [Self::PlainExamples, Self::TextFields, Self::MinorExamples];
}

impl Digest {
    /// Its memory, if each example has `sample_bytes` of text.
    pub(crate) fn estimate_bytes(&self, sample_bytes: usize) -> usize {
        let groups =
            || self.fields.iter().flat_map(|field| field.values.iter()).map(|(_, group)| group);
        let examples = self.kinds.values().map(|count| &count.example);
        let examples = examples
            .chain(self.peaks.iter().flatten().map(|(_, example)| example))
            .chain(groups().flat_map(|group| &group.example));
        // B-tree nodes and growing vectors are up to half empty.
        size_of::<Self>()
            + 2 * size_of::<KindCount>() * self.kinds.len()
            + (3 * size_of::<Group>() / 2 + VALUE_BYTES) * groups().count()
            + sample_bytes * examples.filter(|example| !example.text.is_empty()).count()
    }

    /// The counts of lines, levels, statuses and kinds stay exact.
    pub(crate) fn drop_detail(&mut self, detail: DigestDetail) {
        let drop_text = |example: &mut Example| {
            example.text = String::new();
            example.number = 0;
        };
        match detail {
            DigestDetail::PlainExamples => {
                self.examples_mut()
                    .filter(|example| example.troubles.is_empty())
                    .for_each(drop_text);
            }
            DigestDetail::TextFields => self.fields = Vec::new(),
            DigestDetail::MinorExamples => {
                let counts =
                    self.kinds.values_mut().filter(|count| count.kind.gravity < Gravity::Error);
                counts.map(|count| &mut count.example).for_each(drop_text);
                self.peaks.iter_mut().flatten().map(|(_, example)| example).for_each(drop_text);
            }
        }
    }
}
