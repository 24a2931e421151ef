//! The live page's routes: from a query to a view, and from a button to a request.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hyper::StatusCode;
use hyper::header::LOCATION;

use super::response::{HTML, Response, TEXT, ok, respond, with_header};
use super::status::problems;
use crate::config::{Period, parse_when};
use crate::daemon::answers::point_at;
use crate::daemon::request::{Reply, Request, Subject};
use crate::daemon::work::Work;
use crate::detect::Action;
use crate::io::wall_clock;
use crate::live::{IncidentId, LiveIncident};
use crate::output::page::{self, Front, IncidentView, KeyFilter, KeyPage, Notice, Refusal, Viewer};
use crate::output::{incident_path, key_name, key_path};

/// The replies to buttons that are kept for the views that follow them.
const MOST_REPLIES: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum View {
    Front,
    Incident,
    Key,
    Style,
    Script,
}

impl View {
    pub(super) fn at(path: &str) -> Option<Self> {
        Some(match path {
            "/" => Self::Front,
            "/incident" => Self::Incident,
            "/key" => Self::Key,
            "/style.css" => Self::Style,
            "/refresh.js" => Self::Script,
            _ => return None,
        })
    }

    pub(super) fn has_buttons(self) -> bool {
        matches!(self, Self::Incident | Self::Key)
    }
}

struct Fields(HashMap<String, String>);

impl Fields {
    fn of(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().collect())
    }

    /// Empty if it is missing.
    fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", |value| value)
    }
}

/// A status, and what to tell a person.
type Failure = (StatusCode, String);

fn bad_request(why: String) -> Failure {
    (StatusCode::BAD_REQUEST, why)
}

fn failure_page((status, why): Failure) -> Response {
    let title = status.canonical_reason().unwrap_or_default();
    respond(status, HTML, Refusal { title, why: &why }.to_string())
}

pub(super) struct Page {
    work: Arc<dyn Work>,
    /// A link names one by its time, so that no link can put words of its own on the page.
    replies: Mutex<VecDeque<(i64, String)>>,
}

impl Page {
    pub(super) fn new(work: Arc<dyn Work>) -> Self {
        Self { work, replies: Mutex::default() }
    }

    pub(super) fn redirect(location: &str) -> Response {
        with_header(respond(StatusCode::SEE_OTHER, TEXT, String::new()), LOCATION, location)
    }

    pub(super) fn show(
        &self,
        view: View,
        query: &str,
        may_act: bool,
        uptime: Duration,
    ) -> Response {
        let query = Fields::of(query.as_bytes());
        let viewer = || Viewer { may_act, notices: self.notices(&query, uptime) };
        let html = match view {
            View::Style => return ok("text/css; charset=utf-8", page::style()),
            View::Script => return ok("text/javascript; charset=utf-8", page::SCRIPT.into()),
            View::Front => Ok(self.front(&viewer(), &query)),
            View::Incident => self.incident(&viewer(), &query),
            View::Key => self.key(&viewer(), &query),
        };
        html.map_or_else(failure_page, |html| ok(HTML, html))
    }

    fn notices(&self, query: &Fields, uptime: Duration) -> Vec<Notice> {
        let (figures, receivers) = (self.work.figures(), self.work.paging().receivers);
        let unhealthy = problems(&figures, uptime, true)
            .into_iter()
            .map(|it| format!("The daemon is unhealthy: {it}"));
        let unreached = receivers
            .into_iter()
            .filter_map(|it| Some(format!("Pages do not reach {}: {}", it.name, it.error?)));
        let others = [
            (figures.learning_paused, "Learning is paused for all keys; SIGUSR1 resumes it."),
            (
                figures.records_over_cap > 0,
                "Some keys have been turned away, and cannot alert: --max-keys or --max-memory left no room.",
            ),
        ];
        let others =
            others.into_iter().filter(|(holds, _)| *holds).map(|(_, text)| text.to_owned());
        let troubles = unhealthy.chain(unreached).chain(others).map(Notice::Trouble);
        let replies = self.replies();
        let reply = replies.iter().find(|(time, _)| query.get("done").parse() == Ok(*time));
        reply.map(|(_, text)| Notice::Done(text.clone())).into_iter().chain(troubles).collect()
    }

    fn front(&self, viewer: &Viewer, query: &Fields) -> String {
        let filter = KeyFilter {
            search: query.get("q").to_owned(),
            is_for_blocked: !query.get("blocked").is_empty(),
            page: query.get("page").parse::<usize>().unwrap_or(1).saturating_sub(1),
        };
        Front::new(viewer, &self.work.live_by_partition(), filter).to_string()
    }

    fn incident(&self, viewer: &Viewer, query: &Fields) -> Result<String, Failure> {
        let id: IncidentId = query.get("id").parse().map_err(bad_request)?;
        let missing =
            |why: &str| (StatusCode::NOT_FOUND, format!("Incident {id} is not here: {why}."));
        let mut lives = self.work.live_by_partition().into_iter();
        let (_, live) = lives
            .find(|(partition, _)| *partition == id.partition)
            .ok_or_else(|| missing("this daemon does not hold its partition"))?;
        let forgotten = || missing("only each key's latest alerts are kept");
        let mut incidents = LiveIncident::all(id.partition, &live).into_iter();
        let incident = &incidents.find(|incident| incident.id == id).ok_or_else(forgotten)?;
        let chosen = incident.members.iter().find(|member| member.key == query.get("key"));
        let open = || incident.members.iter().find(|member| member.episode.resolution.is_none());
        let member = chosen.or_else(open).unwrap_or(incident.first());
        let (history, settings) =
            (&live.history(&member.key).ok_or_else(forgotten)?, &live.settings());
        Ok(IncidentView { viewer, incident, member, history, settings }.to_string())
    }

    fn key(&self, viewer: &Viewer, query: &Fields) -> Result<String, Failure> {
        let name = query.get("name");
        let found =
            self.work.live_by_partition().into_iter().find_map(|(partition, live)| {
                Some((partition, live.history(name)?, live.settings()))
            });
        let missing =
            || (StatusCode::NOT_FOUND, format!("This daemon has no key {}.", key_name(name)));
        let (partition, history, settings) = &found.ok_or_else(missing)?;
        let asked = Some(query.get("at")).filter(|at| !at.trim().is_empty()).map(|at| {
            let when = parse_when(at, &settings.zone, wall_clock()).map_err(|error| error.0);
            (at, when.and_then(|when| point_at(history, when, settings)))
        });
        Ok(KeyPage { viewer, partition: *partition, history, settings, asked }.to_string())
    }

    /// Does what a button of a `view` asks, and leads back to the view.
    pub(super) fn press(&self, view: View, query: &str, form: &[u8]) -> Response {
        let outcome = self.act(view, &Fields::of(query.as_bytes()), &Fields::of(form));
        outcome.map_or_else(failure_page, |(path, text)| {
            let (mut replies, now) = (self.replies(), wall_clock());
            replies.truncate(MOST_REPLIES - 1);
            replies.push_front((now, text));
            Self::redirect(&format!("{path}&done={now}"))
        })
    }

    /// The path of the view, and the daemon's reply.
    fn act(&self, view: View, query: &Fields, form: &Fields) -> Result<(String, String), Failure> {
        let action = match form.get("action") {
            "accept" => Action::Accept,
            "mute" => {
                form.get("for").parse().map(|Period(it)| Action::mute(it)).map_err(bad_request)?
            }
            "unmute" => Action::Unmute,
            _ => return Err(bad_request("The action must be accept, mute or unmute.".into())),
        };
        let (subject, path) = if view == View::Key {
            (Subject::Key(query.get("name").to_owned()), key_path(query.get("name")))
        } else {
            let id = query.get("id").parse().map_err(bad_request)?;
            (Subject::Incident(id), incident_path(id))
        };
        match self.work.answer(&Request::Act { subject, action }) {
            Reply::Done(text) => Ok((path, text)),
            Reply::NotFound(why) => Err((StatusCode::NOT_FOUND, why)),
            Reply::Failed(why) => Err((StatusCode::CONFLICT, why)),
        }
    }

    fn replies(&self) -> MutexGuard<'_, VecDeque<(i64, String)>> {
        self.replies.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
