//! All that happens to a record's values before the SVM sees them.
//!
//! The [`season`] is taken out, [`context`] adds each value's distance from its recent level, and
//! [`scaling`] standardises both by the window's [`profile`].

mod column;
mod context;
mod profile;
mod scaling;
mod season;
mod usual;

pub(super) use column::LARGEST;
pub(super) use context::{Context, wild_limits};
pub(crate) use profile::Profile;
pub(crate) use scaling::{Scale, Scaler};
pub(crate) use season::{Cycle, Season};
pub(super) use season::{SeasonalBaseline, local_nanos};
pub(crate) use usual::Usual;
