//! The live page: the [`Front`], and a view of one incident or one key.
//!
//! Each is whole without its script, which only fetches it again and swaps the parts that are marked
//! `data-live`. Nothing is inline, so the content policy can forbid all that is.

mod actions;
mod detail;
mod frame;
mod front;
mod incident;
mod key;

pub(crate) use frame::{Notice, Refusal, SCRIPT, Viewer, style};
pub(crate) use front::{Front, KeyFilter};
pub(crate) use incident::IncidentView;
pub(crate) use key::KeyPage;
