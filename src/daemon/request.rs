//! What an operator asks about keys, by a command or a button, and the daemon's reply.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::detect::Action;
use crate::live::IncidentId;

/// How long a request waits for the records ahead of it, and then again for its checkpoint.
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Act {
        subject: Subject,
        action: Action,
    },
    /// `at` is as it was typed, since only the daemon knows its time zone.
    Explain {
        key: Option<String>,
        at: Option<String>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Subject {
    /// The name is empty for records that have no key.
    Key(String),
    Incident(IncidentId),
}

/// Each has words for a person.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Done(String),
    /// Another partition may have what was named.
    NotFound(String),
    Failed(String),
}

impl Reply {
    /// The encoded reply of `answer` to an encoded `request`.
    pub(super) fn to(request: &[u8], answer: impl FnOnce(&Request) -> Self) -> Vec<u8> {
        let reply = match serde_json::from_slice(request) {
            Ok(request) => answer(&request),
            Err(error) => {
                Self::Failed(format!("the daemon does not understand this request: {error}"))
            }
        };
        serde_json::to_vec(&reply).expect("a reply is plain data")
    }
}

impl Request {
    pub(crate) fn encoded(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a request is plain data")
    }
}
