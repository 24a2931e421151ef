//! A backtest as one page of HTML.
//!
//! The page has no script and fetches nothing, so it shows the same in a mail client or a ticket.
//! Its size is bounded whatever the number of records, keys and alerts.

mod incidents;
mod keys;
mod scores;

use std::fmt::{self, Display, Formatter};

use super::chart::ScoreChart;
use super::html::{STYLE, Text, write_figures};
use super::wording::{LONGEST_NAME, count, counted, percent, tame};
use crate::backtest::{Backtest, Incident, Track};

/// A second line of defence, should anything ever slip past [`Text`].
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

const MOST_INPUTS: usize = 4;

impl Backtest {
    pub(crate) fn html(&self) -> String {
        let history = &self.history;
        let peak = history.tracks.iter().filter_map(Track::peak).fold(0.0, f64::max);
        let chart = ScoreChart::new(history.span, history.policy.threshold, peak);
        Report { backtest: self, incidents: history.incidents(), chart }.to_string()
    }
}

struct Report<'a> {
    backtest: &'a Backtest,
    incidents: Vec<Incident<'a>>,
    chart: ScoreChart,
}

impl Display for Report<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let headline = Text(self.backtest.headline());
        writeln!(
            out,
            "<!doctype html>\n<html lang=en>\n<head>\n<meta charset=utf-8>\n\
             <meta http-equiv=Content-Security-Policy content=\"{POLICY}\">\n\
             <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
             <title>Backtest: {headline}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n\
             <header><p class=brand>oddwatch backtest</p><h1>{headline}</h1><p class=muted>{}</p></header>",
            Text(self.subject()),
        )?;
        self.write_figures(out)?;
        self.write_findings(out)?;
        self.write_scores(out)?;
        self.write_incidents(out)?;
        self.write_keys(out)?;
        self.write_footer(out)
    }
}

impl Report<'_> {
    /// The inputs and the period that they cover.
    fn subject(&self) -> String {
        let inputs = &self.backtest.inputs;
        let name = |input: &String| {
            if input == "-" { "standard input".to_owned() } else { tame(input, LONGEST_NAME) }
        };
        let mut subject = inputs.iter().take(MOST_INPUTS).map(name).collect::<Vec<_>>().join(", ");
        if inputs.len() > MOST_INPUTS {
            subject += &format!(" and {} more", count(inputs.len() - MOST_INPUTS));
        }
        subject + &self.backtest.period().map(|period| format!(" · {period}")).unwrap_or_default()
    }

    fn write_figures(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Backtest { history, rejected, grades, .. } = self.backtest;
        let figures = [
            ("Incident rate", self.backtest.rate()),
            ("Threshold", Some(history.policy.threshold.to_string())),
            ("Records under alert", Some(percent(history.open_share()))),
            (
                "Labelled incidents caught",
                grades
                    .as_ref()
                    .map(|it| format!("{} of {}", count(it.caught), count(it.incidents))),
            ),
            ("False alerts", grades.as_ref().map(|grades| count(grades.false_alerts))),
            ("Records", Some(count(history.records))),
            ("Keys", history.has_keys().then(|| count(history.tracks.len()))),
            ("Rejected lines", (*rejected > 0).then(|| count(*rejected))),
        ];
        write_figures(out, figures)
    }

    fn write_findings(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if let Some(finding) = self.backtest.budget_finding() {
            let (finding, line) = (Text(finding), self.backtest.config_line());
            writeln!(
                out,
                "<p class=finding><span><b>Budget.</b> {finding}</span><code>{line}</code></p>"
            )?;
            self.write_lost(out)?;
        }
        if let Some(grades) = &self.backtest.grades {
            let (field, findings) =
                (Text(tame(&grades.field, LONGEST_NAME)), Text(grades.findings().join(" ")));
            writeln!(
                out,
                "<p class=finding><span><b>Against the field <bdi>{field}</bdi>.</b> {findings}</span></p>"
            )?;
        }
        Ok(())
    }

    fn write_footer(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let policy = &self.backtest.history.policy;
        writeln!(
            out,
            "<footer class=muted>A replay of history by oddwatch {}; nobody was paged. A record that \
             scores above {} is an outlier. An alert fires at {} among the last {}{}, and resolves after \
             {}. A usual range is two standard deviations either side of the mean that the model had \
             learnt by then.</footer>\n</body>\n</html>",
            env!("CARGO_PKG_VERSION"),
            policy.threshold,
            counted(policy.outliers, "outlier"),
            counted(policy.among, "record"),
            if policy.fires_alone { " or at one that is strong enough" } else { "" },
            counted(policy.resolve_after, "calm record"),
        )
    }
}
