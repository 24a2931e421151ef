//! A row for each key, the most troubled first.

use std::fmt::{self, Formatter};
use std::slice;

use super::Report;
use crate::backtest::Page;
use crate::output::html::Text;
use crate::output::wording::{count, key_name, score};

/// This many rows show without a click, this many have a chart, and this many are there at all.
const MOST_SHOWN: usize = 8;
const MOST_CHARTED: usize = 100;
const MOST_LISTED: usize = 20_000;

const CHART_COLUMNS: usize = 320;

/// Past the charts, scores are drawn in characters, which weigh far less than SVG.
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const BAR_COLUMNS: usize = 24;

struct Row<'a> {
    track: usize,
    pages: Vec<&'a Page>,
    peak: Option<f64>,
}

impl<'a> Report<'a> {
    pub(super) fn write_keys(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let history = &self.backtest.history;
        if !history.has_keys() {
            return Ok(());
        }
        let row =
            |track: usize| Row { track, pages: Vec::new(), peak: history.tracks[track].peak() };
        let mut rows: Vec<_> = (0..history.tracks.len()).map(row).collect();
        history.pages.iter().for_each(|page| rows[page.track].pages.push(page));
        let peak = |row: &Row<'_>| row.peak.unwrap_or(f64::MIN);
        rows.sort_by(|a, b| b.pages.len().cmp(&a.pages.len()).then(peak(b).total_cmp(&peak(a))));

        let up_to = |most: usize| most.min(rows.len());
        write!(out, "<section><h2>By key</h2>")?;
        self.write_rows(out, &rows[..up_to(MOST_SHOWN)], true)?;
        for (first, most, is_charted) in
            [(MOST_SHOWN, MOST_CHARTED, true), (MOST_CHARTED, MOST_LISTED, false)]
        {
            if rows.len() > first {
                write!(
                    out,
                    "<details><summary>Keys {} to {}</summary>",
                    first + 1,
                    count(up_to(most))
                )?;
                self.write_rows(out, &rows[first..up_to(most)], is_charted)?;
                write!(out, "</details>")?;
            }
        }
        if rows.len() > MOST_LISTED {
            write!(
                out,
                "<p class=muted>{} quieter keys are not listed.</p>",
                count(rows.len() - MOST_LISTED)
            )?;
        }
        writeln!(out, "</section>")
    }

    fn write_rows(
        &self,
        out: &mut Formatter<'_>,
        rows: &[Row<'a>],
        is_charted: bool,
    ) -> fmt::Result {
        let class = if is_charted { "keys" } else { "\"keys bars\"" };
        writeln!(
            out,
            "<table class={class}><tr><th>Key<th>Score over time<th>Records<th>Peak<th>Alerts"
        )?;
        for row in rows {
            let track = &self.backtest.history.tracks[row.track];
            write!(out, "<tr><td>{}<td>", Text(key_name(&track.key)))?;
            if is_charted {
                self.write_chart(
                    out,
                    slice::from_ref(track),
                    row.pages.iter().copied(),
                    CHART_COLUMNS,
                )?;
            } else {
                let mut bars = [' '; BAR_COLUMNS];
                for column in self.chart.columns(track.placed_scores(), BAR_COLUMNS) {
                    let height = self.chart.share(column.high) * (BARS.len() - 1) as f64;
                    bars[column.x] = BARS[height.round() as usize];
                }
                write!(out, "{}", String::from_iter(bars))?;
            }
            let peak = row.peak.map_or("none".to_owned(), score);
            writeln!(
                out,
                "<td>{}<td>{peak}<td>{}",
                count(track.scores.len()),
                count(row.pages.len())
            )?;
        }
        write!(out, "</table>")
    }
}
