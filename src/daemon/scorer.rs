//! The scorer thread: runs the engine on all that comes in band.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::exporter::Exporter;
use super::message::{Barrier, BatchBuffer, Command, Errand, Message, Occasion};
use super::printer::{Printer, Style, Warnings};
use super::request::Request;
use super::trainer::{BackgroundTrainer, Cancel};
use super::{Telemetry, answers};
use crate::detect::{Engine, Snapshot};
use crate::io::wall_clock;
use crate::live::Keeper;

/// Counting the keys takes a pass over them, which is too much for every batch.
const CENSUS_INTERVAL: Duration = Duration::from_millis(100);
/// How often an idle scorer looks for the retrains that a snapshot is waiting for.
const SNAPSHOT_POLL: Duration = Duration::from_millis(2);

pub(super) struct Scorer {
    pub engine: Engine<BackgroundTrainer>,
    pub style: Style,
    /// `None` without `--listen`.
    pub keeper: Option<Keeper>,
    /// When the first mute ends, in Unix nanoseconds.
    pub next_unmute: Option<i64>,
    pub exporter: Exporter,
    pub cancel: Arc<Cancel>,
    /// Whether a restart would read again whatever follows the last checkpoint.
    pub can_replay: bool,
    /// Where to send the snapshot that the engine has begun.
    pub snapshot_to: Option<Sender<Snapshot>>,
    /// Whether retrains wait for the saver rather than copy their windows.
    pub trainer_is_patient: Arc<AtomicBool>,
    pub telemetry: Arc<Telemetry>,
}

impl Scorer {
    pub(super) fn run(mut self, messages: Receiver<Message>, writer: Sender<Message>) {
        let mut last_census = Instant::now();
        self.review_keys();
        while let Some(mut message) = self.next(&messages) {
            if self.next_unmute.is_some_and(|end| end <= wall_clock()) {
                self.review_keys();
            }
            match &mut message {
                Message::Records(buffer) => self.score(buffer),
                Message::CaughtUp | Message::Heartbeat => {}
                Message::Command(command) => self.apply(command),
                Message::Errand(errand) => self.run_errand(errand),
                Message::Barrier(barrier) => self.cut(barrier),
            }
            self.send_snapshot();
            if self.must_give_up() {
                log::info!(
                    "a retrain was cut short; the next start goes on from the last checkpoint"
                );
                return;
            }
            let now = Instant::now();
            if !matches!(message, Message::Records(_)) || now - last_census >= CENSUS_INTERVAL {
                last_census = now;
                self.report(now);
            }
            if writer.send(message).is_err() {
                return;
            }
        }
    }

    fn next(&mut self, messages: &Receiver<Message>) -> Option<Message> {
        while self.snapshot_to.is_some() {
            match messages.recv_timeout(SNAPSHOT_POLL) {
                Err(RecvTimeoutError::Timeout) => self.send_snapshot(),
                outcome => return outcome.ok(),
            }
        }
        messages.recv().ok()
    }

    /// After a retrain was cut short, results are not those of a clean run. They are only worth
    /// having if the input cannot be read again.
    fn must_give_up(&self) -> bool {
        self.cancel.was_cancelled() && self.can_replay
    }

    fn score(&mut self, BatchBuffer { batch, results, .. }: &mut BatchBuffer) {
        self.exporter.is_outdated = true;
        results.lines.clear();
        results.record_count = 0;
        (results.outliers, results.newest_time) = (0, None);
        let keeper = self.keeper.as_mut();
        self.engine.process(batch, &mut Printer { style: &self.style, results, keeper });
        self.keeper.iter_mut().for_each(|keeper| keeper.end_batch(&self.engine));
    }

    fn run_errand(&mut self, Errand { request, reply, results, .. }: &mut Errand) {
        *reply = Some(match request {
            Request::Act { subject, action } => {
                let mut printer =
                    Printer { style: &self.style, results, keeper: self.keeper.as_mut() };
                let reply = answers::act(&mut self.engine, (subject, *action), &mut printer);
                self.review_keys();
                reply
            }
            Request::Explain { key, at } => {
                let live = self.keeper.as_ref().map(Keeper::live);
                answers::explain(&self.engine, live, (key.as_deref(), at.as_deref()))
            }
        });
    }

    /// Ends the mutes that are over, and shows whatever else has changed without a record.
    fn review_keys(&mut self) {
        self.next_unmute = self.engine.expire_mutes(wall_clock());
        self.exporter.is_outdated = true;
        self.keeper.iter_mut().for_each(|keeper| keeper.follow(&self.engine));
    }

    fn apply(&mut self, command: &Command) {
        self.exporter.is_outdated = true;
        match command {
            Command::Reconfigure(options) => {
                self.exporter.most_keys = options.service.export_keys;
                self.style = Style::of(options);
                self.engine.reconfigure(options.engine.clone(), &mut Warnings);
                self.review_keys();
            }
            Command::TogglePause if self.engine.toggle_pause() => {
                log::info!("learning is paused; scoring goes on, and SIGUSR1 resumes it");
            }
            Command::TogglePause => log::info!("learning has resumed"),
            Command::AcceptHeld => {
                log::info!("accepted {} held records as normal", self.engine.accept_held());
            }
        }
    }

    /// Only a routine checkpoint lets scoring go on while the retrains under way are finished.
    fn cut(&mut self, barrier: &mut Barrier) {
        if barrier.occasion == Occasion::EndOfInput {
            self.engine.settle();
        }
        let Some(snapshot_to) = barrier.snapshot.take() else { return };
        // The engine holds one snapshot at a time.
        if barrier.occasion != Occasion::Routine || self.snapshot_to.is_some() {
            self.engine.settle();
            self.send_snapshot();
        }
        self.trainer_is_patient.store(false, Ordering::Relaxed);
        self.engine.begin_snapshot();
        self.snapshot_to = Some(snapshot_to);
    }

    fn send_snapshot(&mut self) {
        if self.snapshot_to.is_some()
            && let Some(snapshot) = self.engine.finish_snapshot()
            && let Some(saver) = self.snapshot_to.take().filter(|_| !self.must_give_up())
        {
            // A saver that has ended will say why.
            let _ = saver.send(snapshot);
            self.trainer_is_patient.store(true, Ordering::Relaxed);
        }
    }

    fn report(&mut self, now: Instant) {
        let (census, (evicted, turned_away)) = (self.engine.census(), self.engine.take_losses());
        if let Some(keeper) = self.keeper.as_mut().filter(|_| evicted > 0) {
            keeper.forget_evicted(&self.engine);
        }
        self.exporter.tend(&self.engine, census.keys, &self.telemetry);
        let mut figures = self.telemetry.lock();
        figures.heartbeat = Some(now);
        figures.learning_paused = self.engine.is_paused();
        figures.keys = census.keys;
        figures.keys_warming_up = census.warming_up;
        figures.warmup_seen = census.warmup_seen;
        figures.warmup_needed = self.engine.settings().learning.warmup;
        figures.key_memory_bytes = census.bytes;
        figures.vanished_features = census.vanished;
        figures.alerts_firing = census.firing;
        figures.keys_evicted += evicted;
        figures.records_over_cap += turned_away;
    }
}
