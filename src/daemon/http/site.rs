//! Which route a request is for.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use hyper::header::HeaderName;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use tokio::sync::Semaphore;

use super::guard::{ask_for_login, is_authorized, objection};
use super::keys::KeysScrape;
use super::metrics::{self, Scrape};
use super::page::{Page, View};
use super::response::{Response, TEXT, ok, refusal, respond, with_header};
use super::status::{SOCKET_HEADER, SUMMARY_PATH, Status, problems};
use crate::config::PageAccess;
use crate::daemon::work::Work;
use crate::io::serve_status_socket;

pub(in crate::daemon) struct Site {
    work: Arc<dyn Work>,
    started: Instant,
    access: Mutex<Arc<PageAccess>>,
    /// The name of the socket on which the daemon's user and root get `/status` without the login.
    status_socket: OnceLock<String>,
    page: Page,
    /// Views are made one at a time, however many people look. Buttons wait for the scorer, and so
    /// have turns of their own.
    view_turn: Arc<Semaphore>,
    button_turn: Arc<Semaphore>,
}

impl Site {
    pub(in crate::daemon) fn new(work: Arc<dyn Work>, access: PageAccess) -> Self {
        let [view_turn, button_turn] = [(); 2].map(|()| Arc::new(Semaphore::new(1)));
        let (page, access) = (Page::new(Arc::clone(&work)), Arc::new(access).into());
        let status_socket = OnceLock::new();
        Self { work, started: Instant::now(), access, status_socket, page, view_turn, button_turn }
    }

    /// It is opened without a login too, since a reload may set one.
    pub(super) fn open_status_socket(self: &Arc<Self>) {
        let site = Arc::clone(self);
        match serve_status_socket(move || site.render_status(true)) {
            Ok(name) => _ = self.status_socket.set(name),
            Err(error) => log::warn!(
                "cannot open the status socket: {error}; with --listen-credentials, \
                 `oddwatch status` lists no alerts"
            ),
        }
    }

    pub(in crate::daemon) fn set_access(&self, access: PageAccess) {
        *self.access.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(access);
    }

    pub(super) async fn route(self: Arc<Self>, request: Parts, form: Vec<u8>) -> Response {
        let access = Arc::clone(&self.access.lock().unwrap_or_else(PoisonError::into_inner));
        let (path, is_post) = (request.uri.path(), request.method == Method::POST);
        // A proxy may or may not take its prefix off.
        let inner = access.external.as_ref().and_then(|url| path.strip_prefix(&url.prefix));
        let view = View::at(path).or_else(|| View::at(inner?));
        let takes_post = view.is_some_and(View::has_buttons);
        if !(matches!(request.method, Method::GET | Method::HEAD) || is_post && takes_post) {
            return refusal(StatusCode::METHOD_NOT_ALLOWED, "");
        }
        let Some(view) = view else {
            let is_prefix = inner == Some("");
            return match is_prefix {
                true => Page::redirect(&format!("{path}/")),
                false => self
                    .monitoring(path, is_authorized(&request, &access))
                    .unwrap_or_else(|| refusal(StatusCode::NOT_FOUND, "")),
            };
        };
        if let Some(refusal) = objection(&request, &access) {
            return refusal;
        }
        let turn = Arc::clone(if is_post { &self.button_turn } else { &self.view_turn });
        let turn = turn.acquire_owned().await;
        let answer = tokio::task::spawn_blocking(move || {
            let (query, _turn) = (request.uri.query().unwrap_or_default(), turn);
            match is_post {
                true => self.page.press(view, query, &form),
                false => {
                    self.page.show(view, query, access.login.is_some(), self.started.elapsed())
                }
            }
        });
        answer.await.expect("a panic ends the process")
    }

    /// The routes for programs, which answer under any name.
    fn monitoring(&self, path: &str, is_authorized: bool) -> Option<Response> {
        let figures = || self.work.figures();
        let uptime = self.started.elapsed();
        let respond_with_status =
            |has_details| ok("application/json", self.render_status(has_details) + "\n");
        Some(match path {
            "/healthz" => match problems(&figures(), uptime, is_authorized).as_slice() {
                [] => ok(TEXT, "ok\n".into()),
                problems => {
                    respond(StatusCode::SERVICE_UNAVAILABLE, TEXT, problems.join("\n") + "\n")
                }
            },
            "/metrics" => {
                let scrape = Scrape { figures: figures(), paging: self.work.paging(), uptime };
                ok(metrics::CONTENT_TYPE, metrics::render(scrape))
            }
            SUMMARY_PATH => {
                let socket = self.status_socket.get().map_or("", String::as_str);
                with_header(
                    respond_with_status(false),
                    HeaderName::from_static(SOCKET_HEADER),
                    socket,
                )
            }
            "/metrics/keys" | "/status" if !is_authorized => ask_for_login(),
            "/metrics/keys" => ok(metrics::CONTENT_TYPE, metrics::render(KeysScrape(figures()))),
            "/status" => respond_with_status(true),
            _ => return None,
        })
    }

    /// Without `has_details`, it has no text that can come from the input.
    fn render_status(&self, has_details: bool) -> String {
        let status = Status::new(
            &self.work.figures(),
            self.work.paging(),
            self.started.elapsed(),
            has_details,
        );
        serde_json::to_string(&status).expect("the status is plain data")
    }
}
