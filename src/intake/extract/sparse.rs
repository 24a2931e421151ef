//! Records with no fixed set of features: words, and LIBSVM rows.

use super::{Extractor, Sort};
use crate::intake::{Sink, words};
use crate::parse::{Fault, Record, Values};

impl Extractor {
    pub(super) fn give_words(&mut self, text: &[u8], sink: &mut dyn Sink) -> Result<(), Fault> {
        words::hash_words(text, &mut self.indices);
        self.insist_on(Sort::Words)?;
        let is_due = self.state.accepted == self.options.settle_after as u64;
        if is_due && self.annotations.nanos.is_some() && self.options.required.is_none() {
            sink.notice(
                "each line is scored by its words; --bucket 1m would count levels and kinds of message instead, and page once for an incident, with its cause",
            );
        }
        self.values.clear();
        self.values.resize(self.indices.len(), 1.0);
        let values = Values::Sparse { indices: &self.indices, values: &self.values };
        sink.record(&self.schema, &self.annotations.record(values, text));
        Ok(())
    }

    pub(super) fn take_pairs(
        &mut self,
        line: &[u8],
        label: Option<f64>,
        indices: &[u32],
        values: &[f64],
        sink: &mut dyn Sink,
    ) -> Result<(), Fault> {
        if self.options.is_bucketed() {
            return Err(Fault::new("LIBSVM rows have no time to put them in a bucket by"));
        }
        self.insist_on(Sort::Indexed)?;
        let mut kept = Values::Sparse { indices, values };
        if !self.wanted_indices.is_empty() || !self.ignored_indices.is_empty() {
            let is_wanted = |index: &u32| {
                (self.wanted_indices.is_empty() || self.wanted_indices.contains(index))
                    && !self.ignored_indices.contains(index)
            };
            self.indices.clear();
            self.values.clear();
            for (&index, &value) in indices.iter().zip(values).filter(|(index, _)| is_wanted(index))
            {
                self.indices.push(index);
                self.values.push(value);
            }
            kept = Values::Sparse { indices: &self.indices, values: &self.values };
        }
        sink.record(&self.schema, &Record { label, line, ..Record::bare(kept) });
        Ok(())
    }
}
