//! Waiting out a broker's outage, and owning up to it meanwhile.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::timing::RETRY_PAUSE;

/// How long a worker that has been told to stop still waits for the broker.
const STOP_GRACE: Duration = Duration::from_secs(3);

/// Why an attempt failed. `?` takes an error for a passing one.
pub(super) enum Failure {
    Passing(String),
    /// Trying again would not help.
    Final(anyhow::Error),
}

impl Failure {
    pub(super) fn describe(&self) -> String {
        match self {
            Self::Passing(why) => why.clone(),
            Self::Final(error) => format!("{error:#}"),
        }
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Passing(error.to_string())
    }
}

pub(super) type Attempt<T> = Result<T, Failure>;

#[derive(Default)]
pub(crate) struct Health {
    /// What cannot be done at present, and why not.
    faults: Mutex<BTreeMap<String, String>>,
    told_to_stop: OnceLock<Instant>,
    gave_up: AtomicBool,
}

impl Health {
    /// What is wrong, if anything is.
    pub(crate) fn trouble(&self) -> Option<String> {
        lock(&self.faults).first_key_value().map(|(task, why)| format!("cannot {task}: {why}"))
    }

    /// From now on, an outage is waited out only briefly.
    pub(crate) fn stop(&self) {
        self.told_to_stop.get_or_init(Instant::now);
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.told_to_stop.get().is_some()
    }

    /// Whether a stop has gone ahead without the broker.
    pub(crate) fn has_given_up(&self) -> bool {
        self.gave_up.load(Ordering::Relaxed)
    }

    /// Notes why `task` fails, or that it no longer does. An outage is logged once, and not
    /// by every task that it holds up.
    pub(super) fn note(&self, task: &str, fault: Option<String>) {
        let mut faults = lock(&self.faults);
        if let Some(why) = fault {
            if faults.iter().all(|(other, known)| other == task && *known != why) {
                log::warn!("waiting for NATS: cannot {task}: {why}");
            }
            faults.insert(task.to_owned(), why);
        } else if faults.remove(task).is_some() && faults.is_empty() {
            log::info!("NATS works again");
        }
    }

    /// Makes attempts at `task` until one succeeds, one fails for good, or a stop cannot wait.
    pub(super) async fn persist<T>(
        &self,
        task: &str,
        mut attempt: impl AsyncFnMut() -> Attempt<T>,
    ) -> anyhow::Result<T> {
        let attempts = async {
            loop {
                match attempt().await {
                    Ok(done) => break Ok(done),
                    Err(Failure::Final(error)) => break Err(error),
                    Err(Failure::Passing(why)) => self.note(task, Some(why)),
                }
                sleep(RETRY_PAUSE).await;
            }
        };
        tokio::select! {
            biased;
            () = self.give_up() => anyhow::bail!("stopped before NATS was back"),
            outcome = attempts => {
                self.note(task, None);
                outcome
            }
        }
    }

    async fn give_up(&self) {
        let is_overdue = || self.told_to_stop.get().is_some_and(|at| at.elapsed() > STOP_GRACE);
        while !(self.has_given_up() || is_overdue() && self.trouble().is_some()) {
            sleep(RETRY_PAUSE).await;
        }
        self.gave_up.store(true, Ordering::Relaxed);
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().expect("a panic ends the process")
}
