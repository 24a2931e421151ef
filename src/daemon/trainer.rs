//! The trainer threads: they run the engine's jobs, first in, first out. A scorer that would have to
//! wait for one takes jobs from the same queue, since a result does not depend on who computes it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::Telemetry;
use crate::detect::{Done, Job, Trainer};
use crate::svm::{Stop, Workspace};

/// Most retrains end within this. Sleeping through one would cost about as long again in wake-ups.
const SHORT_WAIT: Duration = Duration::from_micros(300);

/// How long a job waits for a checkpoint to be done with its window, before it takes a copy. If
/// all keys took one at once, memory would double.
const COPY_PATIENCE: Duration = Duration::from_millis(50);

/// Cuts training short, for a stop that must not wait.
#[derive(Default)]
pub(crate) struct Cancel {
    pub is_requested: AtomicBool,
    /// Whether a solve was in fact cut short, after which results are not those of a clean run.
    was_cancelled: AtomicBool,
}

impl Cancel {
    pub(super) fn was_cancelled(&self) -> bool {
        self.was_cancelled.load(Ordering::Relaxed)
    }
}

pub(crate) struct BackgroundTrainer {
    jobs: Sender<Job>,
    done: Receiver<Done>,
    finished: Sender<Done>,
    /// For the caller's own thread, when it would otherwise wait.
    helper: Worker,
    /// Whether that thread has nothing to do but wait, so that a solve may use its core.
    is_waiting: Arc<AtomicBool>,
    threads: usize,
    /// The jobs that have been submitted, and not collected.
    outstanding: usize,
}

/// One thread's means to run the jobs of the queue.
struct Worker {
    queue: Receiver<Job>,
    workspace: Workspace,
    cancel: Arc<Cancel>,
    is_patient: Arc<AtomicBool>,
    telemetry: Arc<Telemetry>,
}

impl BackgroundTrainer {
    /// The threads end after the trainer is dropped.
    pub(crate) fn start(cancel: Arc<Cancel>, telemetry: Arc<Telemetry>) -> std::io::Result<Self> {
        // A key has one job at a time, so the keys bound both channels.
        let ((jobs, queue), (finished, done)) = (unbounded(), unbounded());
        let (workspace, is_patient, is_waiting, threads, outstanding) = Default::default();
        let helper = Worker { queue, workspace, cancel, is_patient, telemetry };
        let mut trainer = Self { jobs, done, finished, helper, is_waiting, threads, outstanding };
        trainer.add_thread()?;
        Ok(trainer)
    }

    fn add_thread(&mut self) -> std::io::Result<()> {
        let Worker { queue, cancel, is_patient, telemetry, .. } = &self.helper;
        let mut worker = Worker {
            queue: queue.clone(),
            workspace: Workspace::sharing(Arc::clone(&self.is_waiting)),
            cancel: Arc::clone(cancel),
            is_patient: Arc::clone(is_patient),
            telemetry: Arc::clone(telemetry),
        };
        let finished = self.finished.clone();
        self.threads += 1;
        let thread = std::thread::Builder::new().name("trainer".into()).spawn(move || {
            while let Ok(job) = worker.queue.recv() {
                // The scorer would wait for ever for a job that had gone with its thread.
                let done = catch_unwind(AssertUnwindSafe(|| worker.run(job)));
                if finished.send(done.unwrap_or_else(|_| std::process::abort())).is_err() {
                    return;
                }
            }
        });
        thread.map(drop)
    }

    fn next_done(&mut self, wait: bool) -> Option<Done> {
        let ready = self.done.try_recv().ok();
        if ready.is_some() || !wait {
            return ready;
        }
        if let Ok(job) = self.helper.queue.try_recv() {
            return Some(self.helper.run(job));
        }
        let started = Instant::now();
        self.is_waiting.store(self.outstanding == 1, Ordering::Relaxed);
        while self.done.is_empty() && started.elapsed() < SHORT_WAIT {
            std::thread::yield_now();
        }
        let done = self.done.recv().ok();
        self.is_waiting.store(false, Ordering::Relaxed);
        done
    }

    /// The switch for whether a job waits for a checkpoint to be done with its window. It must be
    /// off while the scorer has the snapshot, or the scorer could be waiting for itself.
    pub(super) fn patience(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.helper.is_patient)
    }
}

impl Trainer for BackgroundTrainer {
    fn submit(&mut self, job: Job, threads: usize) {
        self.jobs.send(job).expect("the helper keeps the queue open");
        self.outstanding += 1;
        // Threads start as they are needed, so one key never has more than one.
        if self.threads < threads.min(self.outstanding)
            && let Err(error) = self.add_thread()
        {
            log::warn!("retrains go on with fewer than --threads: {error}");
        }
    }

    fn collect(&mut self, wait: bool) -> Option<Done> {
        self.next_done(wait).inspect(|_| self.outstanding -= 1)
    }
}

impl Worker {
    fn run(&mut self, job: Job) -> Done {
        let asked = Instant::now();
        while job.would_copy()
            && self.is_patient.load(Ordering::Relaxed)
            && asked.elapsed() < COPY_PATIENCE
        {
            std::thread::sleep(Duration::from_millis(1));
        }
        let started = Instant::now();
        let done = job.run(&mut self.workspace, &self.cancel.is_requested);
        if done.report.as_ref().is_some_and(|report| report.stop == Stop::Cancelled) {
            self.cancel.was_cancelled.store(true, Ordering::Relaxed);
        } else {
            report(&done, started, &self.telemetry);
        }
        done
    }
}

fn report(done: &Done, started: Instant, telemetry: &Telemetry) {
    let mut figures = telemetry.lock();
    figures.retrains += 1;
    figures.retrain_time.record(started.elapsed(), 1);
    let is_unconverged = done.report.is_some_and(|report| report.stop != Stop::Converged);
    figures.unconverged += u64::from(is_unconverged);
    if let Some(report) = &done.report {
        figures.solved_rows += report.rows as u64;
        figures.pruned_rows += report.pruned_rows as u64;
    }
    match done.model {
        Some(_) => figures.last_model = Some(Instant::now()),
        None => figures.failed_fits += 1,
    }
    let (unconverged, failed) = (figures.unconverged, figures.failed_fits);
    drop(figures);
    if is_unconverged && unconverged == 1 {
        log::warn!(
            "a fit ran out of steps, so its model is not the exact one, and the next give up sooner. \
             Features of very unlike sizes do that: use --scale standard, with --kind svdd unless \
             the kernel is rbf, or --ignore the largest"
        );
    }
    if done.model.is_none() && failed == 1 {
        log::warn!(
            "a fit gave no finite model, so the one before stays; --scale standard may help"
        );
    }
}
