//! What one receiver has yet to hear, whichever protocol it speaks. The caller gives the time.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::alertmanager::{self, Board, Notice};
use super::retention::Time;
use super::slack::{Chat, Post};
use super::webhook::Queue;
use crate::config::{PagingOptions, Protocol};
use crate::detect::Alert;
use crate::output::alert_line;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Outbox {
    Alertmanager(Board),
    Webhook(Queue),
    Slack(Chat),
}

/// One request's worth. It stays in the outbox until it is settled.
#[derive(Debug)]
pub(super) enum Request {
    Alerts(Vec<Notice>),
    Line { ticket: u64, page: Arc<Alert> },
    Post(Post),
}

impl Outbox {
    pub(super) fn new(protocol: Protocol) -> Self {
        match protocol {
            Protocol::Alertmanager => Self::Alertmanager(Board::default()),
            Protocol::Webhook => Self::Webhook(Queue::default()),
            Protocol::Slack => Self::Slack(Chat::default()),
        }
    }

    /// Returns how many episodes were dropped to make room.
    pub(super) fn push(&mut self, page: Arc<Alert>, now: Time) -> u64 {
        match self {
            Self::Alertmanager(board) => board.push(page, now),
            Self::Webhook(queue) => {
                queue.push(page, now);
                queue.shed(now)
            }
            Self::Slack(chat) => chat.push(&page, now),
        }
    }

    /// Returns how many episodes were dropped for their age.
    pub(super) fn shed(&mut self, now: Time) -> u64 {
        match self {
            Self::Alertmanager(board) => board.shed(now),
            Self::Webhook(queue) => queue.shed(now),
            Self::Slack(chat) => chat.shed(now),
        }
    }

    pub(super) fn due(&self, now: Time, resend: Duration, showing: Duration) -> Option<Request> {
        match self {
            Self::Alertmanager(board) => {
                let notices = board.due(now, resend, showing);
                (!notices.is_empty()).then_some(Request::Alerts(notices))
            }
            Self::Webhook(queue) => {
                queue.next().map(|(ticket, page)| Request::Line { ticket, page: Arc::clone(page) })
            }
            Self::Slack(chat) => chat.due(now).map(Request::Post),
        }
    }

    pub(super) fn settle(&mut self, request: &Request, now: Time) {
        match (self, request) {
            (Self::Alertmanager(board), Request::Alerts(notices)) => board.settle(notices, now),
            (Self::Webhook(queue), Request::Line { ticket, .. }) => queue.settle(*ticket),
            (Self::Slack(chat), Request::Post(post)) => chat.settle(post),
            _ => unreachable!("a request returns to the outbox that it came from"),
        }
    }

    /// Changes of state that are not yet delivered.
    pub(super) fn pending(&self) -> usize {
        match self {
            Self::Alertmanager(board) => board.pending(),
            Self::Webhook(queue) => queue.len(),
            Self::Slack(chat) => chat.pending(),
        }
    }

    /// Whether nothing will fall due, not even a reminder, before the next `push`.
    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Alertmanager(board) => board.is_empty(),
            Self::Webhook(_) | Self::Slack(_) => self.pending() == 0,
        }
    }
}

impl Request {
    pub(super) fn body(&self, options: &PagingOptions, now: Time) -> String {
        match self {
            Self::Alerts(notices) => alertmanager::request(notices, options, now),
            Self::Line { page, .. } => alert_line(page, options.links.as_ref()),
            Self::Post(post) => post.body(options),
        }
    }
}
