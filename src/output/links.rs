//! Where people find the live page from outside.

use crate::detect::Alert;
use crate::live::IncidentId;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Links {
    /// The page's front, without a slash at the end.
    pub base: String,
    pub partition: Option<u32>,
}

impl Links {
    /// The page of the incident that a `firing` alert is part of.
    pub(crate) fn of(&self, firing: &Alert) -> String {
        let number = firing.incident_number();
        format!("{}/{}", self.base, incident_path(IncidentId { partition: self.partition, number }))
    }
}

/// Every view is one step from the front, so the links between them hold under any prefix.
pub(crate) fn incident_path(id: IncidentId) -> String {
    format!("incident?id={id}")
}

pub(crate) fn key_path(name: &str) -> String {
    format!("key?name={}", encoded(name))
}

/// As a value in a query.
pub(super) fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
