//! Tables whose columns lie between spaces, as vmstat, sar and `kubectl top` print them, and those
//! that a `#Fields` line declares.

mod calendar;
mod columns;
mod table;

pub(super) use columns::{Fit, declared_names, fit_of, is_bare_numbers};
pub(super) use table::Spaced;
