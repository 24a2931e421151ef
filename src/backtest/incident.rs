//! The pages that are one incident, which is what a person is woken for.

use std::collections::{BTreeMap, HashMap};

use super::Page;
use crate::detect::Severity;

/// In order of firing, and never empty.
pub(crate) struct Incident<'a>(pub Vec<&'a Page>);

impl<'a> Incident<'a> {
    /// In order of their first firing.
    pub(crate) fn all(pages: &'a [Page]) -> Vec<Self> {
        let mut incidents = BTreeMap::<_, Vec<_>>::new();
        pages.iter().for_each(|page| incidents.entry(page.incident()).or_default().push(page));
        incidents.into_values().map(Self).collect()
    }

    pub(crate) fn first(&self) -> &'a Page {
        self.0[0]
    }

    pub(crate) fn peak(&self) -> f64 {
        self.0.iter().map(|page| page.peak).fold(f64::MIN, f64::max)
    }

    pub(crate) fn severity(&self) -> Option<Severity> {
        self.0.iter().filter_map(|page| page.firing.severity).max()
    }

    /// The page that ended last, or one that never did.
    pub(crate) fn last(&self) -> &'a Page {
        let pages = self.0.iter().copied();
        pages.max_by_key(|page| (page.resolution.is_none(), page.end)).unwrap_or(self.first())
    }

    /// With labels: whether any of its pages caught a labelled record.
    pub(crate) fn is_true(&self) -> Option<bool> {
        self.0.iter().filter_map(|page| page.is_true).max()
    }
}

/// Those of the pages `before` in whose incident no key has an alert open among the pages `after`.
pub(crate) fn lost(mut before: Vec<Page>, after: &[Page]) -> Vec<Page> {
    let mut by_key = HashMap::<_, Vec<_>>::new();
    after.iter().for_each(|page| by_key.entry(&page.firing.key).or_default().push(&page.records));
    let is_kept = |page: &&Page| {
        let open = by_key.get(&page.firing.key).map_or(&[][..], |open| open);
        let next = open.partition_point(|records| records.end <= page.records.start);
        open.get(next).is_some_and(|records| records.start < page.records.end)
    };
    let mut kept: Vec<_> = before.iter().filter(is_kept).map(Page::incident).collect();
    kept.sort_unstable();
    before.retain(|page| kept.binary_search(&page.incident()).is_err());
    before
}
