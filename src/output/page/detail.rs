//! One key's last day: its charts, its lines, and the explanation of one record.

use std::fmt::{self, Formatter};

use crate::backtest::Span;
use crate::detect::{Alert, FeatureReading, Settings};
use crate::live::{KeyHistory, Point, SampleLine, place_of};
use crate::output::chart::{ScoreChart, TimeAxis, Value, ValueChart, write_axes};
use crate::output::explanation::{Explanation, amounts, distance, obstacle};
use crate::output::html::{Text, excerpt};
use crate::output::summary::finding;
use crate::output::wording::{LONGEST_NAME, count, moment, score, tame};

const COLUMNS: usize = 720;
const MOST_CHARTED: usize = 24;

pub(super) fn span_of(history: &KeyHistory) -> Span {
    let last = place_of(history.latest.seq, history.latest.nanos);
    Span::between(history.first_place().unwrap_or(last), last, history.latest.nanos.is_some())
}

/// What the charts of one history share.
pub(super) struct Charts<'a> {
    history: &'a KeyHistory,
    settings: &'a Settings,
    latest: Point,
    span: Span,
    alerts: Vec<(i64, i64)>,
}

impl<'a> Charts<'a> {
    pub(super) fn new(history: &'a KeyHistory, settings: &'a Settings) -> Self {
        Self::over(span_of(history), history, settings)
    }

    pub(super) fn over(span: Span, history: &'a KeyHistory, settings: &'a Settings) -> Self {
        let latest = Point::of(history.latest.clone());
        let stretches = history.episodes.iter().map(|episode| episode.places());
        let alerts = stretches.map(|(start, end)| (start, end.unwrap_or(span.last)));
        let alerts = alerts.filter(|&(_, end)| end >= span.first).collect();
        Self { history, settings, latest, span, alerts }
    }

    fn points(&self) -> impl Iterator<Item = &Point> {
        let all = self.history.points().iter().chain([&self.latest]);
        all.filter(|point| (self.span.first..=self.span.last).contains(&point.place()))
    }

    fn scores(&self) -> impl Iterator<Item = (i64, f64)> {
        self.points().filter_map(|point| Some((point.place(), point.reading.account.score?)))
    }

    pub(super) fn peak(&self) -> Option<f64> {
        self.scores().map(|(_, score)| score).reduce(f64::max)
    }

    fn score_chart(&self) -> ScoreChart {
        ScoreChart::new(
            self.span,
            self.settings.alerts.threshold,
            self.peak().unwrap_or(0.0).max(0.0),
        )
    }

    /// The scores alone, in so many columns.
    pub(super) fn write_bare(&self, out: &mut Formatter<'_>, width: usize) -> fmt::Result {
        self.score_chart().write(out, self.scores(), [&self.alerts, &[]], width)
    }

    /// The scores, and the features: first those that a `firing` alert blames.
    pub(super) fn write(&self, out: &mut Formatter<'_>, firing: Option<&Alert>) -> fmt::Result {
        let times = TimeAxis { span: self.span, zone: &self.settings.zone }.ticks();
        if let Some(peak) = self.peak() {
            write!(
                out,
                "<section><div class=title><h2>Score</h2><p class=legend>\
                 <span class=scores>score, at most {}</span><span class=threshold>threshold</span>\
                 <span class=alerting>alert open</span></p></div><div class=chart>",
                score(peak),
            )?;
            write_axes(out, &self.score_chart().ticks(), &times)?;
            self.write_bare(out, COLUMNS)?;
            writeln!(out, "</div></section>")?;
        }

        let names = self.history.schema.names();
        let mut features =
            Vec::from_iter(self.history.latest.features.iter().filter(|it| it.place < names.len()));
        if features.is_empty() {
            return Ok(());
        }
        let why = firing.map_or(&[][..], |firing| &firing.why);
        let blame =
            |feature: &FeatureReading| why.iter().position(|it| it.feature == names[feature.place]);
        let steady =
            Vec::from_iter(features.extract_if(.., |it| blame(it).is_none() && self.is_steady(it)));
        // Only where some must be left out does the order go by what changes with each refresh.
        if features.len() > MOST_CHARTED {
            features.sort_by(|a, b| distance(b).abs().total_cmp(&distance(a).abs()));
        }
        features.sort_by_key(|feature| blame(feature).unwrap_or(usize::MAX));
        write!(
            out,
            "<section><div class=title><h2>Features</h2><p class=legend><span class=scores>value</span>\
             <span class=usual>usual range</span><span class=alerting>alert open</span></p></div>\
             <div class=features>"
        )?;
        for feature in features.iter().take(MOST_CHARTED) {
            let mark = firing
                .zip(blame(feature))
                .map(|(it, at)| (place_of(it.seq, it.nanos()), why[at].value));
            self.write_feature(
                out,
                feature,
                mark.filter(|&(place, _)| place >= self.span.first),
                &times,
            )?;
        }
        write!(out, "</div>")?;
        if !steady.is_empty() {
            let with_value = |it: &&FeatureReading| {
                format!("{} at {}", tame(&names[it.place], LONGEST_NAME), amounts(it)[0])
            };
            let listed =
                Vec::from_iter(steady.iter().take(MOST_CHARTED).map(with_value)).join(", ");
            let more = if steady.len() > MOST_CHARTED { " and more" } else { "" };
            write!(
                out,
                "<p class=\"muted rest\">Unchanged throughout: {}{more}.</p>",
                Text(listed)
            )?;
        }
        if let more @ 1.. = features.len().saturating_sub(MOST_CHARTED) {
            write!(
                out,
                "<p class=muted>{} calmer features are in the table below.</p>",
                count(more)
            )?;
        }
        writeln!(out, "</section>")
    }

    fn values_of(&self, place: usize) -> impl Iterator<Item = Value> {
        self.points().filter_map(move |point| {
            let feature = point.reading.feature(place)?;
            Some(Value { place: point.place(), value: feature.value(), usual: feature.usual() })
        })
    }

    fn is_steady(&self, latest: &FeatureReading) -> bool {
        self.values_of(latest.place).all(|then| then.value == latest.value())
    }

    fn write_feature(
        &self,
        out: &mut Formatter<'_>,
        latest: &FeatureReading,
        mark: Option<(i64, f64)>,
        times: &[(f64, String)],
    ) -> fmt::Result {
        let chart =
            ValueChart::new(self.span, COLUMNS / 2, &Vec::from_iter(self.values_of(latest.place)));
        let name = Text(tame(&self.history.schema.names()[latest.place], LONGEST_NAME));
        let ([value, usual], class) =
            (amounts(latest), if distance(latest).abs() > 1.0 { "out" } else { "in" });
        let usual = latest.usual().map(|_| format!(", usually {usual}")).unwrap_or_default();
        write!(
            out,
            "<figure><figcaption class=title><h3><bdi>{name}</bdi></h3><span class=muted>now \
             <b class={class}>{value}</b>{usual}</span></figcaption><div class=chart>"
        )?;
        write_axes(out, &chart.ticks(), times)?;
        chart.write(out, &self.alerts, mark.as_slice())?;
        write!(out, "</div></figure>")
    }
}

/// Says so if a key cannot start an alert.
pub(super) fn write_obstacle(
    out: &mut Formatter<'_>,
    history: &KeyHistory,
    settings: &Settings,
) -> fmt::Result {
    obstacle(&history.latest, settings).map_or(Ok(()), |why| {
        write!(out, "<p class=finding><span><b>It cannot start an alert:</b> {why}.</span></p>")
    })
}

pub(super) fn write_lines(
    out: &mut Formatter<'_>,
    history: &KeyHistory,
    settings: &Settings,
) -> fmt::Result {
    if history.lines.is_empty() {
        return Ok(());
    }
    let has_findings = history.lines.iter().any(|line| line.finding.is_some());
    let title = if has_findings { "Unusual messages" } else { "Lines of the latest outliers" };
    write!(out, "<section><h2>{title}</h2>")?;
    for SampleLine { seq, nanos, finding: found, text } in history.lines.iter().rev() {
        if let Some(found) = found {
            let when = moment(*seq, *nanos, &settings.zone);
            write!(
                out,
                "<p class=culprits><span class=muted>{when}</span> {}</p>",
                Text(finding(found))
            )?;
        }
        write!(out, "<samp>{}</samp>", Text(excerpt(text)))?;
    }
    writeln!(out, "</section>")
}

pub(super) fn write_explanation(
    out: &mut Formatter<'_>,
    title: &str,
    (history, point): (&KeyHistory, &Point),
    settings: &Settings,
) -> fmt::Result {
    let (key, schema) = (&*history.name, &*history.schema);
    let explanation = Explanation { key, among: 1, schema, point, episode: None, settings };
    let (subject, verdict) = (Text(explanation.subject()), Text(explanation.verdict().join(" ")));
    write!(
        out,
        "<section id=why><div class=title><h2>{title}</h2><p class=muted>{subject}</p></div>\
         <p class=summary>{verdict}</p>"
    )?;
    write_rows(
        out,
        "values",
        ["Feature", "Value", "Usual range", "Remark"],
        &explanation.features(),
    )?;
    write_rows(out, "evidence", ["Evidence", "Gave", "What it is"], &explanation.evidence())?;
    writeln!(out, "</section>")
}

fn write_rows<const N: usize>(
    out: &mut Formatter<'_>,
    class: &str,
    titles: [&str; N],
    rows: &[[String; N]],
) -> fmt::Result {
    if rows.is_empty() {
        return Ok(());
    }
    write!(out, "<table class={class}><tr><th>{}", titles.join("<th>"))?;
    for row in rows {
        write!(out, "<tr>")?;
        row.iter().try_for_each(|cell| write!(out, "<td>{}", Text(cell)))?;
    }
    write!(out, "</table>")
}
