//! The right to page, which a NATS worker can lose to another.

/// Whether these alerts are still this process's to send. While they may not be, they wait.
pub(crate) trait Ownership: std::fmt::Debug + Send + Sync {
    fn holds(&self) -> bool;
}

#[derive(Debug)]
pub(super) struct SoleOwner;

impl Ownership for SoleOwner {
    fn holds(&self) -> bool {
        true
    }
}
