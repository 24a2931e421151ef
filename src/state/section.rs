//! The named values that a checkpoint consists of.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::encode;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Name {
    /// The place in the input.
    Source,
    /// Half lines, headers, counters and open buckets.
    Intake,
    /// The place in the output.
    Output,
    /// Open alerts, and what each receiver has yet to hear.
    Pager,
    /// What the engine knows that is no one key's.
    Engine,
    /// A key's own state and its learner's, less the window and the models.
    Key(String),
    /// A key's window and solver state.
    Window(String),
    /// A key's model of this generation.
    Model(String, u64),
    /// What the live page shows of a key that has had an episode.
    History(String),
}

impl Display for Name {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Source => write!(out, "the input position"),
            Self::Intake => write!(out, "the state of the parsers and open buckets"),
            Self::Output => write!(out, "the output position"),
            Self::Pager => write!(out, "the queue of alerts"),
            Self::Engine => write!(out, "the state that all keys share"),
            Self::Key(key) => write!(out, "the state of the key `{key}`"),
            Self::Window(key) => write!(out, "the window of the key `{key}`"),
            Self::Model(key, _) => write!(out, "a model of the key `{key}`"),
            Self::History(key) => write!(out, "the live page's history of the key `{key}`"),
        }
    }
}

impl Name {
    /// The key that the section belongs to, if it is one key's.
    pub(super) fn key(&self) -> Option<&str> {
        match self {
            Self::Key(key) | Self::Window(key) | Self::Model(key, _) | Self::History(key) => {
                Some(key)
            }
            Self::Source | Self::Intake | Self::Output | Self::Pager | Self::Engine => None,
        }
    }

    /// Whether a change leaves most of the section as it was. A retrain leaves little of a window
    /// and nothing of a model.
    pub(super) fn changes_in_places(&self) -> bool {
        !matches!(self, Self::Window(_) | Self::Model(..))
    }
}

/// Nobody changes a value that is shared, even weakly: [`Arc::make_mut`] moves it first. So one
/// that is still the same allocation need not be encoded again.
pub(super) type Section = (Name, Arc<dyn Content>);

pub(super) trait Content: Send + Sync {
    fn encoded(&self) -> Vec<u8>;
}

impl<T: Serialize + Send + Sync> Content for T {
    fn encoded(&self) -> Vec<u8> {
        encode(self)
    }
}

/// A value that its owner has already encoded.
pub(super) struct Encoded(pub Vec<u8>);

impl Content for Encoded {
    fn encoded(&self) -> Vec<u8> {
        self.0.clone()
    }
}
