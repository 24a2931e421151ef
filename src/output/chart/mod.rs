//! Charts in SVG that stretch to fit their box, for the report and the live page alike.
//!
//! Each column of a chart spans the lowest to the highest number that falls in it, so no peak is lost
//! however many records there are.

mod axis;
mod columns;
mod scores;
mod values;

pub(super) use axis::{TimeAxis, write_axes};
pub(super) use scores::ScoreChart;
pub(super) use values::{Value, ValueChart};
