//! One key: how it stands, its alerts, and its last day.

use std::fmt::{self, Display, Formatter};

use super::actions::{Actions, Subject};
use super::detail::{Charts, write_explanation, write_lines, write_obstacle};
use super::frame::{Viewer, write_between, write_foot};
use super::incident::{start_of, status_of};
use crate::detect::Settings;
use crate::live::{IncidentId, KeyHistory, Point};
use crate::output::html::{Text, write_blame, write_severity};
use crate::output::links::incident_path;
use crate::output::summary;
use crate::output::wording::{counted, key_name, moment, score};

pub(crate) struct KeyPage<'a> {
    pub viewer: &'a Viewer,
    pub partition: Option<u32>,
    pub history: &'a KeyHistory,
    pub settings: &'a Settings,
    /// The moment that is asked about, as it was typed, and its record or why there is none.
    pub asked: Option<(&'a str, Result<Point, String>)>,
}

impl Display for KeyPage<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Self { viewer, history, settings, .. } = *self;
        let (name, latest) = (key_name(&history.name), &history.latest);
        viewer.write_head(out, &name)?;
        write!(out, "<header><h1><bdi>{}</bdi></h1><p class=muted>", Text(&name))?;
        if let Some(now) = latest.account.score {
            write!(out, "score {} at ", score(now))?;
        }
        let when = moment(latest.seq, latest.nanos, &settings.zone);
        write!(out, "{when} · {}</p></header>", counted(latest.records, "record"))?;
        write_obstacle(out, history, settings)?;
        let may_accept = history.episodes.last().is_some_and(|episode| !episode.is_accepted());
        let (subject, is_muted) = (Subject::Key(&history.name), latest.muted_until.is_some());
        self.write_episodes(out)?;
        Actions { subject, may_accept, is_muted }.write(out, viewer)?;

        Charts::new(history, settings).write(out, history.episodes.last().map(|it| &*it.firing))?;
        write_lines(out, history, settings)?;

        let (name, typed) = (Text(&history.name), Text(self.asked.as_ref().map_or("", |it| it.0)));
        let example =
            if latest.nanos.is_some() { "10m, or 2026-01-31 12:00" } else { "a record's number" };
        write_between(
            out,
            format_args!(
                "<form class=search action=key#why><input type=hidden name=name value=\"{name}\">\
             <label for=at>Why did it alert, or not, at</label>\
             <input id=at name=at value=\"{typed}\" placeholder=\"{example}\"><button>Explain</button></form>"
            ),
        )?;
        match &self.asked {
            Some((_, Ok(point))) => {
                write_explanation(out, "That record", (history, point), settings)?
            }
            Some((_, Err(why))) => write!(out, "<p id=why class=notice>{}</p>", Text(why))?,
            None => {
                let point = Point::of(latest.clone());
                write_explanation(out, "The latest record", (history, &point), settings)?;
            }
        }
        write_foot(out)
    }
}

impl KeyPage<'_> {
    /// The latest in full, and a line for each of the others.
    fn write_episodes(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let zone = &self.settings.zone;
        for (older, episode) in self.history.episodes.iter().rev().enumerate() {
            let id = IncidentId { partition: self.partition, number: episode.incident() };
            let (firing, end) = (&*episode.firing, episode.resolution.as_deref());
            let (class, start) =
                (if end.is_none() { "open" } else { "ended" }, start_of(firing, zone));
            write!(
                out,
                "<article class={class}><div class=title><h2><a href=\"{}\">Incident {id}</a>",
                incident_path(id)
            )?;
            write_severity(out, firing.severity)?;
            write!(out, "</h2><p class=muted>{start} · {}</p></div>", status_of(firing, end))?;
            write!(out, "<p class=summary>{}</p>", Text(summary(firing).unwrap_or_default()))?;
            if older == 0 {
                write_blame(out, firing)?;
            }
            write!(out, "</article>")?;
        }
        Ok(())
    }
}
