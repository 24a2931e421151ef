//! One feature's values over the band of its usual range.

use std::fmt::{self, Formatter};

use super::columns::{Column, Grid, write_area, y};
use crate::backtest::Span;
use crate::output::wording::beside;

#[derive(Clone, Copy)]
pub(in crate::output) struct Value {
    pub place: i64,
    pub value: Option<f64>,
    pub usual: Option<(f64, f64)>,
}

pub(in crate::output) struct ValueChart {
    grid: Grid,
    values: Vec<Column>,
    usual: Vec<Column>,
    bottom: f64,
    top: f64,
}

impl ValueChart {
    pub(in crate::output) fn new(span: Span, width: usize, all: &[Value]) -> Self {
        let grid = Grid { span, width };
        let values = grid.columns(all.iter().filter_map(|it| Some((it.place, it.value?))));
        let edges =
            all.iter().filter_map(|it| Some([(it.place, it.usual?.0), (it.place, it.usual?.1)]));
        let usual = grid.columns(edges.flatten());
        let columns = || values.iter().chain(&usual);
        let bottom = columns().map(|column| column.low).reduce(f64::min).unwrap_or(0.0);
        let top = columns().map(|column| column.high).fold(bottom, f64::max);
        Self { grid, values, usual, bottom, top }
    }

    /// Halved, so that no difference overflows.
    fn half_height(&self) -> f64 {
        self.top / 2.0 - self.bottom / 2.0
    }

    /// Its least and its greatest number, each as its share of the height and its label.
    pub(in crate::output) fn ticks(&self) -> Vec<(f64, String)> {
        let label = |number: f64| {
            let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
            let unit = units.into_iter().find(|(unit, _)| self.half_height() >= 5.0 * unit);
            let (unit, suffix) = unit.filter(|_| number != 0.0).unwrap_or((1.0, ""));
            // A small number beside a peak still shows two digits.
            beside(number / unit, self.half_height().min(number.abs()) / unit) + suffix
        };
        let ends = [(0.0, self.bottom), (1.0, self.top)].into_iter();
        let ends = ends.take(if self.top > self.bottom { 2 } else { 1 });
        ends.map(|(share, number)| (share, label(number))).collect()
    }

    /// With the stretches of places that had `alerts`, and a dot on each of the `marks`.
    pub(in crate::output) fn write(
        &self,
        out: &mut Formatter<'_>,
        alerts: &[(i64, i64)],
        marks: &[(i64, f64)],
    ) -> fmt::Result {
        let height = self.half_height().max(f64::MIN_POSITIVE);
        let y = |value: f64| y(((value / 2.0 - self.bottom / 2.0) / height).clamp(0.0, 1.0));
        self.grid.write_start(out, "Values against the usual range")?;
        self.grid.write_shade(out, "alerting", alerts, 0)?;
        write_area(out, "usual", &self.usual, y)?;
        write_area(out, "trail", &self.values, y)?;
        write!(out, "<path class=firing d=\"")?;
        for &(place, value) in marks {
            write!(out, "M{} {}h0", self.grid.x(place), y(value))?;
        }
        write!(out, "\"/></svg>")
    }
}
