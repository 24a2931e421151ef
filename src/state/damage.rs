//! What was found to be damaged while a checkpoint was loaded, and the warnings that report it.

use std::collections::{BTreeMap, BTreeSet};

use super::section::Name;

/// Keeps a warning well under the line limits of syslog and journald.
const KEYS_PER_WARNING: usize = 20;

#[derive(Debug, Default)]
pub(super) struct Damage {
    /// What is wrong with the head, if anything. It reads on from "it".
    pub head: Option<String>,
    /// What is wrong with each damaged part, by part number.
    pub parts: BTreeMap<u64, String>,
    /// The sections that could not be read.
    pub lost: BTreeSet<Name>,
    /// The sections in which a flipped bit was corrected.
    pub corrected: BTreeSet<Name>,
}

impl Damage {
    /// Whether no later result changes. A history only feeds the live page.
    pub(super) fn is_lossless(&self) -> bool {
        self.lost.iter().all(|name| matches!(name, Name::History(_)))
    }

    /// The keys that have lost their own state, their window or a model.
    pub(super) fn lost_keys(&self) -> BTreeSet<&str> {
        let learnt = self.lost.iter().filter(|name| !matches!(name, Name::History(_)));
        learnt.filter_map(Name::key).collect()
    }

    /// Every flaw, in a sentence that reads on from "it". `None` if there is none.
    pub(super) fn describe_flaws(&self) -> Option<String> {
        let parts = self
            .parts
            .iter()
            .map(|(number, flaw)| format!("needs the part {number}, which {flaw}"));
        let flaws: Vec<_> = self.head.iter().cloned().chain(parts).collect();
        (!flaws.is_empty()).then(|| flaws.join("; it "))
    }

    /// Logs what it costs to resume from the checkpoint.
    pub(super) fn log_consequences(&self) {
        for name in self.corrected.difference(&self.lost) {
            log::warn!("corrected a flipped bit in {name}");
        }
        for keys in Vec::from_iter(self.lost_keys()).chunks(KEYS_PER_WARNING) {
            let names = keys.join("`, `");
            log::warn!("the saved state of these keys is lost, so they warm up again: `{names}`");
        }
        for name in &self.lost {
            match name {
                Name::History(_) => log::warn!("{name} is lost; its scores are not affected"),
                Name::Key(_) | Name::Window(_) | Name::Model(..) => {}
                _ => log::warn!("{name} is lost; resuming without it"),
            }
        }
    }
}
