//! Lines gathered by key and event time, each bucket becoming one record.
//!
//! [`buckets`] holds each [`key`]'s open buckets and closes them as the [`timeline`] advances. A
//! bucket has one [`summary`] for each [`aggregate`], over the lines that meet its [`condition`].
//! A key with a [`fast_clock`] is kept level with the others.

pub(super) mod aggregate;
pub(super) mod buckets;
pub(super) mod condition;
mod fast_clock;
pub(super) mod key;
mod memory;
pub(super) mod summary;
pub(super) mod timeline;
