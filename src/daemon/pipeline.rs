//! One stream of records, from its source to its output.
//!
//! ```text
//! ingest ──buffer──▶ scorer ──buffer──▶ writer ──▶ output, pager, saver
//!    ▲               │    ▲                │
//!    │            job▼    │model           │
//!    │               trainers              │
//!    └───────────── empty buffers ─────────┘
//! ```

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{Builder, JoinHandle};

use anyhow::Context;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};

use super::Telemetry;
use super::exporter::Exporter;
use super::ingest::{Ingest, Schedule};
use super::message::{BatchBuffer, Command, Control, Controls, Errand, Occasion, Results};
use super::outlet::Outlet;
use super::printer::{Style, Warnings};
use super::request::{PATIENCE, Reply, Request, Subject};
use super::saver::Saver;
use super::scorer::Scorer;
use super::telemetry::Figures;
use super::trainer::{BackgroundTrainer, Cancel};
use super::work::Work;
use super::writer::Writer;
use crate::config::Options;
use crate::detect::Engine;
use crate::intake::{Batcher, Intake};
use crate::io::{InputDriver, Output, Pager, PagerHealth, Source};
use crate::live::{Keeper, Live};
use crate::state::{self, Archive, Checkpoint};

/// One for each thread to work on, and as many again so that none waits for another's wake-up.
const BUFFERS: usize = 6;

/// A pipeline's connections to the world, each already at the place that the checkpoint names.
pub(crate) struct Ports {
    pub source: Box<dyn Source>,
    /// Whether more input may come at any time.
    pub is_live: bool,
    /// Whether the source can be read again from a checkpoint.
    pub is_replayable: bool,
    pub output: Box<dyn Output>,
    pub archive: Option<Archive>,
    pub pager: Pager,
}

pub(crate) struct Pipeline {
    controls: Controls,
    cancel: Arc<Cancel>,
    outcome: Receiver<anyhow::Result<()>>,
    telemetry: Arc<Telemetry>,
    pager: Pager,
    live: Option<Live>,
}

impl Pipeline {
    pub(crate) fn start(
        ports: Ports,
        mut saved: Option<Checkpoint>,
        options: &Options,
    ) -> anyhow::Result<Self> {
        let Ports { mut source, is_live, is_replayable, output, archive, pager } = ports;
        let (empties, recycled) = bounded(BUFFERS);
        (0..BUFFERS).try_for_each(|_| empties.send(BatchBuffer::new())).ok();
        let ((to_scorer, scorer_inbox), (to_writer, writer_inbox)) =
            (bounded(BUFFERS), bounded(BUFFERS));
        let (sender, control_inbox) = unbounded();
        let controls = Controls { sender, waker: source.waker() };
        let (cancel, telemetry) = (Arc::<Cancel>::default(), Arc::<Telemetry>::default());

        let mut out = Batcher::new(Outlet::new(recycled, to_scorer));
        out.sink.rejects.locator = source.locator();
        let trainer = BackgroundTrainer::start(Arc::clone(&cancel), Arc::clone(&telemetry))?;
        let trainer_is_patient = trainer.patience();
        let histories =
            saved.as_mut().map(|it| (it.engine.seq(), std::mem::take(&mut it.histories)));
        let (snapshot, saved_intake) = saved.map(|saved| (saved.engine, saved.intake)).unzip();
        let engine = match snapshot {
            Some(mut snapshot) => {
                snapshot.adopt_open_alerts(&pager.open_alerts());
                Engine::restore(options.engine.clone(), trainer, snapshot, &mut Warnings)
                    .context("cannot go on from the checkpoint")?
            }
            None => Engine::new(options.engine.clone(), trainer),
        };
        if engine.is_paused() {
            log::warn!("learning is still paused; SIGUSR1 resumes it");
        }
        let keep = |_| Keeper::new(&engine, histories.unwrap_or_default(), pager.open_alerts());
        let keeper = options.service.listen.map(keep);
        let live = keeper.as_ref().map(Keeper::live);
        let scorer = Scorer {
            engine,
            style: Style::of(options),
            keeper,
            next_unmute: None,
            exporter: Exporter::new(options.service.export_keys),
            cancel: Arc::clone(&cancel),
            can_replay: is_replayable && archive.is_some(),
            snapshot_to: None,
            trainer_is_patient,
            telemetry: Arc::clone(&telemetry),
        };
        let schedule = archive
            .is_some()
            .then(|| Schedule::new(options.output.checkpoint_every, pager.clone()));
        let saver = archive
            .map(|it| Saver::start(it, live.clone(), controls.clone(), Arc::clone(&telemetry)));
        let mut writer = Writer {
            output,
            saver: saver.transpose()?,
            pager: pager.clone(),
            empties,
            telemetry: Arc::clone(&telemetry),
        };
        let scorer = spawn("scorer", move || scorer.run(scorer_inbox, to_writer))?;
        let stopper = (controls.clone(), Arc::clone(&cancel));
        let writer = spawn("writer", move || {
            // With nowhere to write, there is no point in reading or training.
            let outcome = writer.run(writer_inbox).inspect_err(|_| {
                stopper.0.send(Control::Stop);
                stopper.1.is_requested.store(true, Ordering::Relaxed);
            });
            // Ingest must not wait for a buffer while the saver finishes.
            drop(writer.empties);
            writer.saver.into_iter().for_each(Saver::finish);
            outcome
        })?;

        // Restoring can give out records, so the later threads must be running.
        let intake = match saved_intake {
            Some(saved) => state::decode(&saved, "state of the input")
                .map_err(anyhow::Error::from)
                .and_then(|saved| Ok(Intake::restore(options.intake.clone(), saved, &mut out)?))
                .context("cannot go on from the checkpoint")?,
            None => Intake::new(options.intake.clone()),
        };
        let ingest = Ingest {
            controls: control_inbox,
            schedule,
            telemetry: Arc::clone(&telemetry),
            is_stopping: false,
        };
        let (finished, outcome) = bounded(1);
        spawn("ingest", move || {
            let read = ingest.run(InputDriver::new(&mut *source, intake, is_live), out);
            join(scorer);
            finished.send(join(writer).and(read)).ok();
        })?;
        Ok(Self { controls, cancel, outcome, telemetry, pager, live })
    }

    /// Takes a checkpoint, if there is a store. False if that fails or takes too long.
    fn save_now(&self) -> bool {
        let (waiter, is_saved) = bounded(1);
        self.controls.send(Control::Checkpoint(Occasion::Asked, waiter));
        is_saved.recv_timeout(PATIENCE) == Ok(true)
    }
}

impl Work for Pipeline {
    fn command(&self, command: Command) {
        if let Command::Reconfigure(options) = &command {
            self.pager.reconfigure(options.service.paging.clone());
        }
        self.controls.send(Control::Command(command));
    }

    fn answer(&self, request: &Request) -> Reply {
        if let Request::Act { subject: Subject::Incident(id), .. } = request
            && id.partition.is_some()
        {
            return Reply::NotFound(format!(
                "incident {id} is of a partition, and this daemon has none"
            ));
        }
        let (asker, reply) = bounded(1);
        let errand =
            Errand { request: request.clone(), asker, reply: None, results: Results::default() };
        self.controls.send(Control::Errand(Box::new(errand)));
        match reply.recv_timeout(PATIENCE) {
            Ok(Reply::Done(text)) if matches!(request, Request::Act { .. }) && !self.save_now() => {
                Reply::Failed(text + "; that holds, but no checkpoint could be saved, so a kill would undo it")
            }
            Ok(reply) => reply,
            Err(RecvTimeoutError::Timeout) => Reply::Failed(
                "the daemon is held up, as by an output that nobody reads; the request stays in its queue".into(),
            ),
            Err(RecvTimeoutError::Disconnected) => Reply::Failed("the daemon is stopping".into()),
        }
    }

    fn live_by_partition(&self) -> Vec<(Option<u32>, Live)> {
        self.live.iter().map(|live| (None, live.clone())).collect()
    }

    fn reopen(&self, waiter: &Sender<bool>) {
        self.controls.send(Control::Checkpoint(Occasion::Reopen, waiter.clone()));
    }

    fn stop(&self) {
        self.controls.send(Control::Stop);
    }

    fn hurry(&self) {
        self.cancel.is_requested.store(true, Ordering::Relaxed);
    }

    fn outcome(&self) -> &Receiver<anyhow::Result<()>> {
        &self.outcome
    }

    fn figures(&self) -> Figures {
        self.telemetry.lock().clone()
    }

    fn paging(&self) -> PagerHealth {
        self.pager.health()
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        self.stop();
        self.hurry();
    }
}

fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> std::io::Result<JoinHandle<T>> {
    Builder::new().name(name.to_owned()).spawn(work)
}

fn join<T>(thread: JoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
