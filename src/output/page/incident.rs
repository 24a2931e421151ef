//! One incident: what happened, to which keys, and the last day of one of them.

use std::fmt::{self, Display, Formatter};

use jiff::tz::TimeZone;

use super::actions::{Actions, Subject};
use super::detail::{Charts, write_explanation, write_lines, write_obstacle};
use super::frame::{Viewer, write_foot};
use crate::detect::{Alert, Settings};
use crate::live::{KeyHistory, LiveIncident, Member};
use crate::output::html::{Text, write_blame, write_severity};
use crate::output::links::{encoded, incident_path, key_path};
use crate::output::summary;
use crate::output::wording::{count, key_list, key_name, moment, time_between};

const MOST_KEYS: usize = 200;
/// The keys that show without a click.
const FEW_KEYS: usize = 8;

pub(crate) struct IncidentView<'a> {
    pub viewer: &'a Viewer,
    pub incident: &'a LiveIncident,
    /// The key whose charts are shown.
    pub member: &'a Member,
    pub history: &'a KeyHistory,
    pub settings: &'a Settings,
}

pub(super) fn start_of(firing: &Alert, zone: &TimeZone) -> String {
    moment(firing.seq, firing.nanos(), zone)
}

/// As in `open`, or `resolved after 25 min: recovered`.
pub(super) fn status_of(firing: &Alert, end: Option<&Alert>) -> String {
    let Some(end) = end else { return "<b class=out>open</b>".to_owned() };
    let length = time_between(firing, end).map(|it| format!(" after {it}")).unwrap_or_default();
    let cause = end.ending.map(|ending| format!(": {}", ending.name())).unwrap_or_default();
    format!("resolved{length}{cause}")
}

/// As in `web-1, web-2 and 38 more`; empty if its records have no key.
pub(super) fn keys_of(incident: &LiveIncident) -> String {
    let keys = incident.members.iter().take(3).map(|member| member.key.as_str());
    match &incident.members[..] {
        [only] if only.key.is_empty() => String::new(),
        all => key_list(keys, all.len()),
    }
}

impl Display for IncidentView<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Self { viewer, incident, member, history, settings } = *self;
        let (id, first, firing) =
            (incident.id, &*incident.first().episode.firing, &*member.episode.firing);
        viewer.write_head(out, &format!("Incident {id} {}", keys_of(incident)))?;
        write!(out, "<header><h1>Incident {id}")?;
        write_severity(out, incident.severity())?;
        let (start, status) = (start_of(first, &settings.zone), status_of(first, incident.end()));
        write!(out, "</h1><p class=muted>{start} · <span id=status>{status}</span></p></header>")?;

        let class = if member.episode.resolution.is_none() { "open" } else { "ended" };
        let (path, name) = (Text(key_path(&member.key)), Text(key_name(&member.key)));
        write!(out, "<article class={class}><h2><a href=\"{path}\"><bdi>{name}</bdi></a></h2>")?;
        write!(out, "<p class=summary>{}</p>", Text(summary(firing).unwrap_or_default()))?;
        write_blame(out, firing)?;
        write!(out, "</article>")?;
        write_obstacle(out, history, settings)?;
        let may_accept = !incident.members.iter().all(|member| member.episode.is_accepted());
        let subject = Subject::Incident(id, incident.members.len());
        Actions { subject, may_accept, is_muted: history.latest.muted_until.is_some() }
            .write(out, viewer)?;
        self.write_members(out)?;

        Charts::new(history, settings).write(out, Some(firing))?;
        write_lines(out, history, settings)?;
        if let Some(point) = history.points().iter().find(|point| point.reading.seq == firing.seq) {
            write_explanation(out, "Why it fired", (history, point), settings)?;
        }
        write_foot(out)
    }
}

impl IncidentView<'_> {
    fn write_members(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let LiveIncident { id, members } = self.incident;
        if members.len() < 2 {
            return Ok(());
        }
        let (all, open) = (count(members.len()), count(self.incident.open()));
        let shown = if members.len() <= FEW_KEYS { " open" } else { "" };
        write!(
            out,
            "<section><details id=members{shown}><summary>{all} keys, {open} of them open. The charts \
             are of <bdi>{}</bdi>.</summary><table class=members><tr><th>Key<th>Why<th>State",
            Text(key_name(&self.member.key)),
        )?;
        for Member { key, episode } in members.iter().take(MOST_KEYS) {
            let (path, name) = (incident_path(*id), Text(key_name(key)));
            let why = Text(summary(&episode.firing).unwrap_or_default());
            let status = status_of(&episode.firing, episode.resolution.as_deref());
            write!(
                out,
                "<tr><td><a href=\"{path}&amp;key={}\"><bdi>{name}</bdi></a><td>{why}<td>{status}",
                encoded(key)
            )?;
        }
        write!(out, "</table>")?;
        if let more @ 1.. = members.len().saturating_sub(MOST_KEYS) {
            write!(out, "<p class=muted>{} more are not listed.</p>", count(more))?;
        }
        writeln!(out, "</details></section>")
    }
}
