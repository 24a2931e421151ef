//! The scores of all keys over time, with a pin for each of the strongest incidents.

use std::fmt::{self, Formatter};

use super::Report;
use crate::backtest::{Page, Track};
use crate::output::chart::{TimeAxis, write_axes};
use crate::output::html::Text;
use crate::output::wording::{score, strongest};

const COLUMNS: usize = 1000;

/// At most this many incidents get a numbered pin, and pins keep this share of the width apart.
const MOST_PINS: usize = 30;
const PIN_WIDTH: f64 = 0.024;

impl<'a> Report<'a> {
    /// One chart of the `tracks`, with their labels and `pages`.
    pub(super) fn write_chart(
        &self,
        out: &mut Formatter<'_>,
        tracks: &[Track],
        pages: impl Iterator<Item = &'a Page>,
        width: usize,
    ) -> fmt::Result {
        let alerts: Vec<_> = pages.map(|page| (page.start, page.end)).collect();
        let labelled = tracks.iter().flat_map(|track| {
            track.labelled_runs().map(|run| (track.places[run.start], track.places[run.end - 1]))
        });
        let scores = tracks.iter().flat_map(Track::placed_scores);
        self.chart.write(out, scores, [&alerts, &Vec::from_iter(labelled)], width)
    }

    pub(super) fn write_scores(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let history = &self.backtest.history;
        let Some(peak) = history.tracks.iter().filter_map(Track::peak).reduce(f64::max) else {
            return writeln!(
                out,
                "<p class=finding>No record got a score: the history is too short.</p>"
            );
        };
        let (whose, peak) = (if history.has_keys() { ", all keys" } else { "" }, score(peak));
        let incident = if self.backtest.grades.is_some() {
            "<span class=incident>labelled incident</span>"
        } else {
            ""
        };
        write!(
            out,
            "<section><div class=title><h2>Score over time{whose}</h2><p class=legend>\
             <span class=scores>score, at most {peak}</span><span class=threshold>threshold</span>\
             <span class=alerting>alert open</span>{incident}</p></div><div class=chart>"
        )?;
        let times = TimeAxis { span: history.span, zone: &self.backtest.zone };
        write_axes(out, &self.chart.ticks(), &times.ticks())?;
        self.write_chart(out, &history.tracks, history.pages.iter(), COLUMNS)?;
        self.write_pins(out)?;
        writeln!(out, "</div></section>")
    }

    /// Links to the incidents with the highest peaks, as far as there is room.
    fn write_pins(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let mut pinned = strongest(&self.incidents, MOST_PINS);
        pinned.sort_by(|a, b| b.1.peak().total_cmp(&a.1.peak()));
        let mut taken = Vec::new();
        for (number, incident) in pinned {
            let left = self.backtest.history.span.share(incident.first().start);
            if taken.iter().all(|other: &f64| (left - other).abs() >= PIN_WIDTH) {
                taken.push(left);
                let (start, why) = (self.backtest.start(incident), incident.first().reasons(2));
                let (left, title) = (100.0 * left, Text(format!("{start}: {why}")));
                write!(
                    out,
                    "<a class=pin href=\"#incident-{number}\" style=\"left:{left:.2}%\" title=\"{title}\">{number}</a>"
                )?;
            }
        }
        Ok(())
    }
}
