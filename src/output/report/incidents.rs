//! Each incident, with the features behind its first alert against their usual range.

use std::fmt::{self, Formatter};

use super::Report;
use crate::backtest::{Cause, Incident, Page, Span};
use crate::output::chart::{Value, ValueChart};
use crate::output::html::{Text, write_blame, write_severity};
use crate::output::summary;
use crate::output::wording::{LONGEST_NAME, count, key_name, roughly, score, strongest, tame};

/// The incidents with the highest peaks get a card, and this many in all get at least a row.
const MOST_CARDS: usize = 100;
const MOST_LISTED: usize = 5000;
/// On one card.
const MOST_KEYS: usize = 50;

impl Report<'_> {
    pub(super) fn write_incidents(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let total = self.incidents.len();
        match total {
            0 => return Ok(()),
            1..=MOST_CARDS => writeln!(out, "<h2>Incidents</h2>")?,
            _ => writeln!(out, "<h2>The {MOST_CARDS} incidents with the highest peaks</h2>")?,
        }
        let carded = strongest(&self.incidents, MOST_CARDS);
        carded.iter().try_for_each(|&(number, incident)| self.write_card(out, number, incident))?;

        let mut listed = strongest(&self.incidents, MOST_LISTED);
        listed.retain(|(number, _)| carded.binary_search_by_key(number, |it| it.0).is_err());
        if !listed.is_empty() {
            write!(out, "<section><details><summary>{} more</summary>", count(listed.len()))?;
            self.write_list(out, &listed, total.saturating_sub(MOST_LISTED))?;
            writeln!(out, "</details></section>")?;
        }
        Ok(())
    }

    pub(super) fn write_lost(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Some((title, lost)) = self.backtest.lost() else { return Ok(()) };
        write!(out, "<section><h2>{title}</h2>")?;
        self.write_list(out, &strongest(&lost, MOST_CARDS), lost.len().saturating_sub(MOST_CARDS))?;
        writeln!(out, "</section>")
    }

    fn write_list(
        &self,
        out: &mut Formatter<'_>,
        listed: &[(usize, &Incident<'_>)],
        left_out: usize,
    ) -> fmt::Result {
        writeln!(out, "<table class=more><tr><th>Incident<th>Peak<th>Lasted<th>Why")?;
        for (number, incident) in listed {
            let (peak, length) = (score(incident.peak()), self.backtest.length(incident));
            write!(out, "<tr><td>{number}. ")?;
            self.write_name(out, incident)?;
            let why = Text(incident.first().reasons(usize::MAX));
            writeln!(out, "<td>{peak}<td>{length}<td>{why}")?;
        }
        write!(out, "</table>")?;
        if left_out > 0 {
            let rest = count(left_out);
            write!(
                out,
                "<p class=muted>{rest} with lower peaks are not listed; --json has them all.</p>"
            )?;
        }
        Ok(())
    }

    /// When it began, for which keys, how gravely, and whether rightly.
    fn write_name(&self, out: &mut Formatter<'_>, incident: &Incident<'_>) -> fmt::Result {
        write!(out, "{}", self.backtest.start(incident))?;
        if self.backtest.history.has_keys() {
            write!(out, " · <bdi>{}</bdi>", Text(incident.keys()))?;
        }
        write_severity(out, incident.severity())?;
        match incident.is_true() {
            Some(true) => write!(out, " <span class=\"tag true\">labelled</span>"),
            Some(false) => write!(out, " <span class=tag>false alert</span>"),
            None => Ok(()),
        }
    }

    fn write_card(
        &self,
        out: &mut Formatter<'_>,
        number: usize,
        incident: &Incident<'_>,
    ) -> fmt::Result {
        write!(
            out,
            "<article id=incident-{number}><div class=title><h3><span class=pin>{number}</span>"
        )?;
        self.write_name(out, incident)?;
        let (peak, length) = (score(incident.peak()), self.backtest.length(incident));
        writeln!(out, "</h3><p class=muted>peak score {peak} · lasted {length}</p></div>")?;
        let page = incident.first();
        if let Some(summary) = summary(&page.firing) {
            write!(out, "<p class=summary>{}</p>", Text(summary))?;
        }
        write_causes(out, page)?;
        write_blame(out, &page.firing)?;
        write_other_keys(out, &incident.0[1..])?;
        writeln!(out, "</article>")
    }
}

fn write_other_keys(out: &mut Formatter<'_>, pages: &[&Page]) -> fmt::Result {
    if pages.is_empty() {
        return Ok(());
    }
    write!(out, "<p class=culprits><b>Also</b>")?;
    for page in pages.iter().take(MOST_KEYS) {
        let key = key_name(page.firing.key.as_deref().unwrap_or_default());
        write!(out, " <bdi class=tag>{}</bdi>", Text(key))?;
    }
    if pages.len() > MOST_KEYS {
        write!(out, " and {} more", count(pages.len() - MOST_KEYS))?;
    }
    write!(out, "</p>")
}

fn write_causes(out: &mut Formatter<'_>, page: &Page) -> fmt::Result {
    let titles = match page.firing.is_about_words {
        true => "<th>Word<th><th><th>Seen before",
        false => "<th>Feature<th>Around the firing<th>Value<th>Usual range",
    };
    write!(out, "<table class=causes><tr>{titles}<th>Share")?;
    for cause in &page.causes {
        let (name, amount) = (Text(tame(&cause.reason.feature, LONGEST_NAME)), cause.amount());
        if page.firing.is_about_words {
            write!(out, "<tr><td>{name}<td><td><td>{}", cause.rarity())?;
        } else if cause.reason.topic.is_some() {
            let usual = roughly(cause.reason.usual);
            write!(out, "<tr><td colspan=2>{name}<td><b>{amount}</b><td>about {usual}")?;
        } else {
            write!(out, "<tr><td>{name}<td>")?;
            write_trail(out, cause)?;
            write!(out, "<td><b>{amount}</b><td>{}", cause.range())?;
        }
        writeln!(out, "<td>{:.0}%", 100.0 * cause.reason.share)?;
    }
    write!(out, "</table>")
}

/// The feature's values over the band of its usual range, with a dot where the alert fired.
fn write_trail(out: &mut Formatter<'_>, cause: &Cause) -> fmt::Result {
    let (usual, last) = (Some(cause.usual_range()), cause.trail.len().saturating_sub(1) as i64);
    let (last, firing) = if last > 0 { (last, cause.lead as i64) } else { (2, 1) };
    let value_at = |place: i64| match place == firing {
        true => Some(cause.reason.value),
        false => cause.trail.get(place as usize).copied().filter(|_| cause.trail.len() > 1),
    };
    let values = (0..=last).map(|place| Value { place, value: value_at(place), usual });
    let span = Span::between(0, last, false);
    let chart = ValueChart::new(span, last as usize + 1, &Vec::from_iter(values));
    chart.write(out, &[], &[(firing, cause.reason.value)])
}
