//! Scores over time, against the threshold.

use std::fmt::{self, Formatter};

use super::axis::ScoreAxis;
use super::columns::{Column, Grid, HEIGHT, write_area, y};
use crate::backtest::Span;
use crate::output::wording::roughly;

/// The axes that several charts may share.
pub(in crate::output) struct ScoreChart {
    span: Span,
    threshold: f64,
    axis: ScoreAxis,
}

impl ScoreChart {
    pub(in crate::output) fn new(span: Span, threshold: f64, peak: f64) -> Self {
        Self { span, threshold, axis: ScoreAxis::new(threshold, peak) }
    }

    /// How high a score is, from 0 to 1.
    pub(in crate::output) fn share(&self, score: f64) -> f64 {
        self.axis.share(score)
    }

    /// Round scores, each as its share of the height and its label.
    pub(in crate::output) fn ticks(&self) -> Vec<(f64, String)> {
        self.axis.ticks().into_iter().map(|tick| (self.share(tick), roughly(tick))).collect()
    }

    /// The columns, of `width` in all, that have any of the `scores`, each of which has a place.
    pub(in crate::output) fn columns(
        &self,
        scores: impl Iterator<Item = (i64, f64)>,
        width: usize,
    ) -> Vec<Column> {
        Grid { span: self.span, width }.columns(scores)
    }

    /// With the stretches of places that had `alerts`, and those that are `labelled` as incidents.
    pub(in crate::output) fn write(
        &self,
        out: &mut Formatter<'_>,
        scores: impl Iterator<Item = (i64, f64)>,
        [alerts, labelled]: [&[(i64, i64)]; 2],
        width: usize,
    ) -> fmt::Result {
        let (grid, y) = (Grid { span: self.span, width }, |score| y(self.share(score)));
        let (columns, threshold) = (grid.columns(scores), y(self.threshold));
        grid.write_start(out, "Scores over time")?;
        grid.write_shade(out, "alerting", alerts, 0)?;
        grid.write_shade(out, "incident", labelled, HEIGHT - HEIGHT / 32)?;
        write_area(out, "scores", &columns, y)?;
        write!(out, "<path class=outliers d=\"")?;
        for column in columns.iter().filter(|column| column.high > self.threshold) {
            write!(out, "M{} {threshold}V{}", column.x, y(column.high))?;
        }
        write!(out, "\"/><path class=threshold d=\"M0 {threshold}H{}\"/></svg>", width - 1)
    }
}
