//! What a running daemon keeps for those who look at it: each key's last day, and its episodes.
//!
//! A [`Keeper`] watches the engine and writes each key's [`KeyHistory`]; the [`Live`] handle reads
//! them from other threads. Nothing here reaches back into the engine, so it changes no result.
//! A [`Search`] does the same job for a replay, which is asked about one moment only.

mod history;
mod incident;
mod keeper;
mod readings;
mod search;

pub(crate) use history::{KeyHistory, PastEpisode, SampleLine, SharedHistory};
pub(crate) use incident::{IncidentId, LiveIncident, Member};
pub(crate) use keeper::{Keeper, Live};
pub(crate) use readings::{Point, When, place_of};
pub(crate) use search::Search;
