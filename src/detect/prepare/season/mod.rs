//! What each feature usually does at this time of the day, or of the week.
//!
//! Local time is cut into slots. A [`SeasonalBaseline`] sums up the slots of the last few cycles,
//! whatever the number of records in each, and takes their pattern out of a record before it is
//! scored. The model then sees only what the time of day does not explain.

mod baseline;
mod calendar;
mod expectation;
mod visits;

pub(crate) use self::baseline::SeasonalBaseline;
pub(crate) use self::calendar::{Cycle, Season, local_nanos};
