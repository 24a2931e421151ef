//! What an operator can say about a key.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Key;
use super::mute::Mute;
use crate::detect::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Action {
    /// Its open or latest episode was fine.
    Accept,
    Mute {
        nanos: i64,
    },
    Unmute,
}

impl Action {
    pub(crate) fn mute(length: Duration) -> Self {
        Self::Mute { nanos: length.as_nanos().try_into().unwrap_or(i64::MAX) }
    }
}

/// What an action did to one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effect {
    Resolved,
    /// Its episode is accepted, and resolves with one of the next records.
    Resolving,
    /// Its episode had ended already.
    Accepted,
    AcceptedBefore,
    NeverFired,
    Muted {
        until: i64,
        is_firing: bool,
    },
    Unmuted,
    NotMuted,
}

impl Key {
    /// `now` is the wall clock's time, in Unix nanoseconds.
    pub(in crate::detect) fn act(&mut self, action: Action, now: i64) -> Effect {
        match action {
            Action::Accept => self.accept(),
            Action::Mute { nanos } => {
                self.mute = Some(Mute::new(now, nanos, self.last_nanos));
                let until = now.saturating_add(nanos);
                Effect::Muted { until, is_firing: self.episode.is_firing() }
            }
            Action::Unmute => match self.mute.take().and_then(|mute| mute.until()) {
                Some(_) => Effect::Unmuted,
                None => Effect::NotMuted,
            },
        }
    }

    fn accept(&mut self) -> Effect {
        let is_new = self.accepted.accept_latest(self.age_at(self.last_nanos));
        if self.episode.is_firing() {
            self.episode.close();
            self.accepted.meet(self.age, false);
            self.stand_down();
            Effect::Resolving
        } else if is_new {
            Effect::Accepted
        } else if self.episode.incident.is_some() {
            Effect::AcceptedBefore
        } else {
            Effect::NeverFired
        }
    }

    /// Teaches the model all that is going on, and returns how many held records that is.
    pub(in crate::detect) fn accept_held(&mut self, settings: &Settings) -> usize {
        self.episode.accept();
        self.stand_down();
        self.log.iter_mut().for_each(|log| log.accept_bursts());
        self.learner.accept_held(&settings.learning)
    }

    /// Stops counting against the key what has been going on.
    fn stand_down(&mut self) {
        self.excursions.close();
        self.rhythm.settle();
        self.standing.accept();
        self.scores.accept();
        self.log.iter_mut().for_each(|log| log.accept_stops());
    }
}
