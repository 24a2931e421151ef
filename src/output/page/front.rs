//! The open and the recent incidents, and the keys by score.

use std::cmp::Reverse;
use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use super::detail::{Charts, span_of};
use super::frame::{Viewer, write_between, write_foot};
use super::incident::{keys_of, start_of, status_of};
use crate::backtest::Span;
use crate::detect::Settings;
use crate::live::{Live, LiveIncident, SharedHistory};
use crate::output::explanation::obstacle;
use crate::output::html::{Text, write_figures, write_severity};
use crate::output::links::{encoded, incident_path, key_path};
use crate::output::summary;
use crate::output::wording::{count, counted, key_name, score};

const MOST_OPEN: usize = 50;
const MOST_RECENT: usize = 10;
const KEYS_ON_A_PAGE: usize = 50;
const CHART_COLUMNS: usize = 160;

/// Which keys to list.
#[derive(Default)]
pub(crate) struct KeyFilter {
    /// Part of a name, in any case.
    pub search: String,
    /// Only those that cannot start an alert.
    pub is_for_blocked: bool,
    /// From 0.
    pub page: usize,
}

pub(crate) struct Front<'a> {
    viewer: &'a Viewer,
    filter: KeyFilter,
    /// Newest first, as are the recent ones.
    open: Vec<(LiveIncident, Arc<Settings>)>,
    recent: Vec<(LiveIncident, Arc<Settings>)>,
    /// Those that pass the filter, by score.
    rows: Vec<Row>,
    keys: usize,
    blocked: usize,
    muted: usize,
}

struct Row {
    score: f64,
    history: SharedHistory,
    settings: Arc<Settings>,
}

impl<'a> Front<'a> {
    /// Of the histories of each partition.
    pub(crate) fn new(
        viewer: &'a Viewer,
        lives: &[(Option<u32>, Live)],
        filter: KeyFilter,
    ) -> Self {
        let (mut incidents, mut rows) = (Vec::new(), Vec::new());
        let (mut keys, mut blocked, mut muted, search) =
            (0, 0, 0, filter.search.trim().to_lowercase());
        for (partition, live) in lives {
            let settings = live.settings();
            incidents.extend(
                LiveIncident::all(*partition, live).into_iter().map(|it| (it, settings.clone())),
            );
            for (name, history) in live.histories().iter() {
                let (score, is_muted, is_blocked) = {
                    let latest = &history.lock().latest;
                    (
                        latest.account.score,
                        latest.muted_until.is_some(),
                        !latest.may_alert(&settings),
                    )
                };
                (keys, muted) = (keys + 1, muted + usize::from(is_muted));
                blocked += usize::from(is_blocked);
                if (is_blocked || !filter.is_for_blocked) && name.to_lowercase().contains(&search) {
                    let (history, settings) = (history.clone(), settings.clone());
                    rows.push(Row { score: score.unwrap_or(f64::MIN), history, settings });
                }
            }
        }
        rows.sort_by(|a, b| b.score.total_cmp(&a.score));
        incidents.sort_by_key(|(it, _)| Reverse((it.first().episode.firing.nanos(), it.id.number)));
        let (open, recent) = incidents.into_iter().partition(|(incident, _)| incident.open() > 0);
        Self { viewer, filter, open, recent, rows, keys, blocked, muted }
    }

    fn write_incidents(
        out: &mut Formatter<'_>,
        incidents: &[(LiveIncident, Arc<Settings>)],
        most: usize,
    ) -> fmt::Result {
        for (incident, settings) in incidents.iter().take(most) {
            let (first, end, id) = (&*incident.first().episode.firing, incident.end(), incident.id);
            let (class, keys) = (if end.is_none() { "open" } else { "ended" }, keys_of(incident));
            let name = if keys.is_empty() { format!("Incident {id}") } else { keys };
            write!(
                out,
                "<article class={class}><div class=title><h3><a href=\"{}\"><bdi>{}</bdi></a>",
                incident_path(id),
                Text(name)
            )?;
            write_severity(out, incident.severity())?;
            let (start, status) = (start_of(first, &settings.zone), status_of(first, end));
            let why = Text(summary(first).unwrap_or_default());
            writeln!(
                out,
                "</h3><p class=muted>{start} · {status}</p></div><p class=summary>{why}</p></article>"
            )?;
        }
        match incidents.len().saturating_sub(most) {
            0 => Ok(()),
            more => write!(
                out,
                "<p class=\"muted rest\">{} more are on the pages of their keys.</p>",
                count(more)
            ),
        }
    }

    fn write_keys(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.rows.is_empty() {
            let why = if self.keys == 0 { "No record has come yet." } else { "No key matches." };
            return write!(out, "<p class=finding>{why}</p>");
        }
        let last_page = (self.rows.len() - 1) / KEYS_ON_A_PAGE;
        let page = self.filter.page.min(last_page);
        let first = page * KEYS_ON_A_PAGE;
        let rows = &self.rows[first..self.rows.len().min(first + KEYS_ON_A_PAGE)];
        write!(out, "<section><table class=ranking><tr><th>Key<th>Recent scores<th>Now<th>State")?;
        let histories: Vec<_> = rows.iter().map(|row| row.history.lock().scores_alone()).collect();
        let spans: Vec<_> = histories.iter().map(span_of).collect();
        for ((history, Row { settings, .. }), &own) in histories.iter().zip(rows).zip(&spans) {
            // Charts of the same time line up, but a key that is long gone keeps its own.
            let alike = spans.iter().filter(|it| it.first <= own.last && own.first <= it.last);
            let span = alike.fold(own, |all, it| {
                Span::between(all.first.min(it.first), all.last.max(it.last), own.is_timed)
            });
            let (path, name) = (Text(key_path(&history.name)), Text(key_name(&history.name)));
            write!(out, "<tr><td><a href=\"{path}\"><bdi>{name}</bdi></a><td>")?;
            let now = history.latest.account.score;
            if now.is_some() {
                Charts::over(span, history, settings).write_bare(out, CHART_COLUMNS)?;
            }
            let firing = history.latest.is_firing.then(|| "<b class=out>firing</b>".to_owned());
            let state: Vec<_> =
                firing.into_iter().chain(obstacle(&history.latest, settings)).collect();
            let state = if state.is_empty() { "watching".to_owned() } else { state.join(", ") };
            writeln!(out, "<td>{}<td class=muted>{state}", now.map_or("none".into(), score))?;
        }
        write!(out, "</table>")?;
        if last_page > 0 {
            let (from, to, all) =
                (count(first + 1), count(first + rows.len()), count(self.rows.len()));
            write!(out, "<p class=pages><span class=muted>{from} to {to} of {all}</span>")?;
            let blocked = if self.filter.is_for_blocked { "&amp;blocked=on" } else { "" };
            let query = format!("./?q={}{blocked}&amp;page=", encoded(&self.filter.search));
            if page > 0 {
                write!(out, "<a href=\"{query}{page}#keys\">Higher scores</a>")?;
            }
            if page < last_page {
                write!(out, "<a href=\"{query}{}#keys\">Lower scores</a>", page + 2)?;
            }
            write!(out, "</p>")?;
        }
        writeln!(out, "</section>")
    }
}

impl Display for Front<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let headline = match self.open.len() {
            0 => "No open incident".to_owned(),
            open => counted(open, "open incident"),
        };
        self.viewer.write_head(out, &headline)?;
        write!(out, "<header><h1>{headline}</h1></header>")?;
        let firing: usize = self.open.iter().map(|(incident, _)| incident.open()).sum();
        let blocked = format!("<a href=\"./?blocked=on#keys\">{}</a>", count(self.blocked));
        write_figures(
            out,
            [
                ("Keys", Some(count(self.keys))),
                ("Firing", Some(count(firing))),
                ("Cannot alert yet", (self.blocked > 0).then_some(blocked)),
                ("Of those, muted", (self.muted > 0).then(|| count(self.muted))),
            ],
        )?;
        Self::write_incidents(out, &self.open, MOST_OPEN)?;
        if !self.recent.is_empty() {
            write!(out, "<h2 class=part>Recent incidents</h2>")?;
            Self::write_incidents(out, &self.recent, MOST_RECENT)?;
        }
        let (search, checked) =
            (Text(&self.filter.search), if self.filter.is_for_blocked { " checked" } else { "" });
        write_between(
            out,
            format_args!(
                "<form id=keys class=search action=./#keys role=search><h2>Keys by score</h2>\
             <input type=search name=q value=\"{search}\" placeholder=\"Part of a name\" aria-label=\"Part of a key's name\">\
             <label><input type=checkbox name=blocked{checked}> cannot alert yet</label><button>Search</button></form>"
            ),
        )?;
        self.write_keys(out)?;
        write_foot(out)
    }
}
