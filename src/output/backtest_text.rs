//! A backtest in a few lines for the terminal.

use std::fmt::{self, Display, Formatter};

use super::table::write_table;
use super::wording::{count, counted, percent, score, strongest};
use crate::backtest::{Backtest, Incident};
use crate::detect::Severity;

/// Without a budget, no more incidents than this are listed.
const MOST_LISTED: usize = 10;
const REASONS: usize = 2;

impl Backtest {
    fn write_counts(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let history = &self.history;
        write!(out, "{} at threshold {}", self.headline(), history.policy.threshold)?;
        if !history.pages.is_empty() {
            let rate = self.rate().map(|rate| rate + ", ").unwrap_or_default();
            write!(out, ": {rate}open for {} of the records", percent(history.open_share()))?;
        }
        write!(out, "\n{}", counted(history.records, "record"))?;
        if history.has_keys() {
            write!(out, " of {}", counted(history.tracks.len(), "key"))?;
        }
        if let Some(period) = self.period() {
            write!(out, ", {period}")?;
        }
        let (scored, outliers) = (count(history.scored), counted(history.outliers, "outlier"));
        writeln!(out, "\n{scored} scored, {outliers}, {} rejected", count(self.rejected))
    }

    fn write_incidents(
        &self,
        out: &mut Formatter<'_>,
        incidents: &[Incident<'_>],
        most: usize,
    ) -> fmt::Result {
        let (listed, has_keys) = (strongest(incidents, most), self.history.has_keys());
        let key = if has_keys { "key" } else { "" };
        let mut rows =
            vec![["fired", key, "severity", "peak", "lasted", "", "why"].map(String::from)];
        rows.extend(listed.iter().map(|(_, incident)| {
            [
                self.start(incident),
                if has_keys { incident.keys() } else { String::new() },
                incident.severity().map(Severity::name).unwrap_or_default().to_owned(),
                score(incident.peak()),
                self.length(incident),
                if incident.is_true() == Some(false) { "false" } else { "" }.to_owned(),
                incident.first().reasons(REASONS),
            ]
        }));
        write_table(out, &rows)?;
        match incidents.len() - listed.len() {
            0 => Ok(()),
            more => writeln!(
                out,
                "and {} more with lower peaks; --json and --report list them",
                count(more)
            ),
        }
    }
}

impl Display for Backtest {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.write_counts(out)?;
        if !self.history.pages.is_empty() {
            writeln!(out)?;
            let most = if self.allowance.is_some() { usize::MAX } else { MOST_LISTED };
            self.write_incidents(out, &self.history.incidents(), most)?;
        }
        if let Some(grades) = &self.grades {
            writeln!(out, "\n{}", grades.findings().join("\n"))?;
        }
        if let Some(finding) = self.budget_finding() {
            writeln!(out, "\n{finding}")?;
            if let Some((title, lost)) = self.lost() {
                writeln!(out, "{title}:\n")?;
                self.write_incidents(out, &lost, MOST_LISTED)?;
                writeln!(out)?;
            }
            writeln!(out, "For the configuration file:\n\n{}", self.config_line())?;
        }
        Ok(())
    }
}
