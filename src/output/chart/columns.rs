//! Numbers gathered into the columns of a chart, and the paths that draw them.

use std::fmt::{self, Formatter};

use crate::backtest::Span;

pub(super) const HEIGHT: usize = 400;

/// A line is broken where the gap between columns is this many times the usual one.
const BREAKING_GAP: usize = 8;

/// The numbers that fall at one place across a chart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::output) struct Column {
    pub x: usize,
    pub low: f64,
    pub high: f64,
}

/// A span of places, cut into so many columns.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub span: Span,
    pub width: usize,
}

impl Grid {
    pub(super) fn x(self, place: i64) -> usize {
        (self.span.share(place) * (self.width - 1) as f64).round() as usize
    }

    /// The columns that have any of the `numbers`, each of which has a place.
    pub(super) fn columns(self, numbers: impl Iterator<Item = (i64, f64)>) -> Vec<Column> {
        let mut columns: Vec<_> =
            (0..self.width).map(|x| Column { x, low: f64::MAX, high: f64::MIN }).collect();
        for (place, number) in numbers.filter(|(_, number)| number.is_finite()) {
            let column = &mut columns[self.x(place)];
            (column.low, column.high) = (column.low.min(number), column.high.max(number));
        }
        columns.retain(|column| column.low <= column.high);
        columns
    }

    pub(super) fn write_start(self, out: &mut Formatter<'_>, label: &str) -> fmt::Result {
        write!(
            out,
            "<svg viewBox=\"0 0 {} {HEIGHT}\" preserveAspectRatio=none role=img aria-label=\"{label}\">",
            self.width - 1
        )
    }

    /// Shades the columns that `stretches` of places touch, from `top` down.
    pub(super) fn write_shade(
        self,
        out: &mut Formatter<'_>,
        class: &str,
        stretches: &[(i64, i64)],
        top: usize,
    ) -> fmt::Result {
        let mut is_shaded = vec![false; self.width];
        for &(first, last) in stretches {
            is_shaded[self.x(first)..=self.x(last.max(first))].fill(true);
        }
        write!(out, "<path class={class} d=\"")?;
        let mut x = 0;
        for run in is_shaded.chunk_by(|left, right| left == right) {
            if run[0] {
                write!(out, "M{x} {top}h{}V{HEIGHT}H{x}z", run.len() - 1)?;
            }
            x += run.len();
        }
        write!(out, "\"/>")
    }
}

/// How far down a chart something is whose `share` of the height is below it.
pub(super) fn y(share: f64) -> f64 {
    ((1.0 - share) * HEIGHT as f64).floor()
}

/// The area between the lows and the highs of the `columns`, which is a line where those are one.
pub(super) fn write_area(
    out: &mut Formatter<'_>,
    class: &str,
    columns: &[Column],
    y: impl Fn(f64) -> f64,
) -> fmt::Result {
    write!(out, "<path class={class} d=\"")?;
    let longest_gap = BREAKING_GAP * median_gap(columns);
    for run in columns.chunk_by(|left, right| right.x - left.x <= longest_gap) {
        write!(out, "M")?;
        run.iter().try_for_each(|column| write!(out, "{} {} ", column.x, y(column.high)))?;
        run.iter().rev().try_for_each(|column| write!(out, "{} {} ", column.x, y(column.low)))?;
        write!(out, "z")?;
    }
    write!(out, "\"/>")
}

fn median_gap(columns: &[Column]) -> usize {
    let mut gaps: Vec<_> = columns.windows(2).map(|pair| pair[1].x - pair[0].x).collect();
    gaps.sort_unstable();
    gaps.get(gaps.len() / 2).copied().unwrap_or(1)
}
