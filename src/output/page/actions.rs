//! The buttons, or else the commands that do the same.

use std::fmt::{self, Formatter};

use super::frame::Viewer;
use crate::live::IncidentId;
use crate::output::html::Text;
use crate::output::links::{incident_path, key_path};
use crate::output::wording::count;

const MUTES: [(&str, &str); 5] = [
    ("30m", "30 minutes"),
    ("2h", "2 hours"),
    ("8h", "8 hours"),
    ("1d", "1 day"),
    ("7d", "7 days"),
];
const USUAL_MUTE: &str = "2h";

pub(super) enum Subject<'a> {
    Key(&'a str),
    /// With the number of its keys.
    Incident(IncidentId, usize),
}

pub(super) struct Actions<'a> {
    pub subject: Subject<'a>,
    pub may_accept: bool,
    pub is_muted: bool,
}

impl Actions<'_> {
    pub(super) fn write(&self, out: &mut Formatter<'_>, viewer: &Viewer) -> fmt::Result {
        let (path, argument) = match self.subject {
            Subject::Key("") => (key_path(""), String::new()),
            Subject::Key(name) => (key_path(name), " KEY".to_owned()),
            Subject::Incident(id, _) => (incident_path(id), format!(" --incident {id}")),
        };
        if !viewer.may_act {
            return write!(
                out,
                "<p class=\"muted commands\">This page is read-only without --listen-credentials. On \
                 the daemon's machine: <code>oddwatch accept{argument}</code> \
                 <code>oddwatch mute{argument} --for 2h</code></p>"
            );
        }
        let all = match self.subject {
            Subject::Incident(_, keys @ 2..) => format!(" all {} keys", count(keys)),
            _ => String::new(),
        };
        write!(out, "<form class=actions method=post action=\"{}\">", Text(path))?;
        if self.may_accept {
            write!(
                out,
                "<div><button name=action value=accept>Accept{all}</button><p class=muted>It was fine. \
                 The same will not page again; anything worse or different will.</p></div>"
            )?;
        }
        write!(
            out,
            "<div><button name=action value=mute>Mute{all}</button> \
             <label>for <select name=for>"
        )?;
        for (period, label) in MUTES {
            let selected = if period == USUAL_MUTE { " selected" } else { "" };
            write!(out, "<option value={period}{selected}>{label}")?;
        }
        write!(out, "</select></label>")?;
        if self.is_muted {
            write!(out, " <button name=action value=unmute>Unmute{all}</button>")?;
        }
        write!(
            out,
            "<p class=muted>Maintenance: no new alert fires, and nothing is learnt.</p></div></form>"
        )
    }
}
