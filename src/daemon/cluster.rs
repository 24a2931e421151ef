//! A worker: one pipeline for each partition that it holds.
//!
//! One thread keeps the number of partitions at the worker's fair share. Each partition has a
//! thread of its own that loads its checkpoint, watches over its pipeline and releases its claim.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::{self, Builder, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam_channel::{Receiver, Sender, bounded};

use super::redaction::redact_checkpoint;
use super::request::{PATIENCE, Reply, Request, Subject};
use super::telemetry::Figures;
use super::totals::Totals;
use super::work::Work;
use super::{Command, Pipeline, Ports};
use crate::config::{NatsOptions, Options};
use crate::io::nats::{Claim, Deployment, Health, NatsOutput, NatsSource, Roster, open_archive};
use crate::io::{Pager, PagerHealth, wall_clock};
use crate::live::Live;
use crate::state::Checkpoint;

/// How often the share is looked at, and each claim.
const ROUND: Duration = Duration::from_millis(250);

struct Worker {
    health: Arc<Health>,
    /// Empty until the broker has answered.
    deployment: OnceLock<&'static Deployment>,
    state: Mutex<State>,
    outcome: Receiver<anyhow::Result<()>>,
}

struct State {
    options: Arc<Options>,
    pipelines: BTreeMap<u32, Arc<Pipeline>>,
    /// What the pipelines that have ended did.
    past: Totals,
    /// When the broker was last seen to be in trouble.
    excused_until: Option<Instant>,
}

struct Holding {
    thread: JoinHandle<anyhow::Result<()>>,
    is_being_handed_over: bool,
}

/// Returns at once, so that signals and `/healthz` work while the broker is awaited.
pub(super) fn start(nats: &NatsOptions, options: &Options) -> anyhow::Result<Arc<dyn Work>> {
    if options.output.state.is_some() {
        log::info!(
            "with --nats the checkpoints are in JetStream, so --state holds only the control socket"
        );
    }
    let (finished, outcome) = bounded(1);
    let state = State {
        options: Arc::new(options.clone()),
        pipelines: BTreeMap::new(),
        past: Totals::default(),
        excused_until: None,
    };
    let worker = Arc::new(Worker {
        health: Arc::default(),
        deployment: OnceLock::new(),
        state: state.into(),
        outcome,
    });
    let (nats, running) = (nats.clone(), Arc::clone(&worker));
    Builder::new().name("share".into()).spawn(move || {
        let outcome = running.run(&nats);
        if running.health.has_given_up() {
            log::warn!("stopped without NATS; work goes on from the last checkpoints");
        }
        finished.send(running.unless_given_up(outcome))
    })?;
    Ok(worker)
}

impl Worker {
    fn run(self: &Arc<Self>, nats: &NatsOptions) -> anyhow::Result<()> {
        let opened = Deployment::open(nats, Arc::clone(&self.health))?;
        let (deployment, worker) = (*self.deployment.get_or_init(|| opened), Arc::clone(self));
        Builder::new().name("relay".into()).spawn(move || {
            deployment.answer_relayed(|request| Reply::to(request, |it| worker.answer_here(it)))
        })?;
        let roster = Roster::join(deployment);
        let mut held = BTreeMap::new();
        let mut outcome = Ok(());
        while outcome.is_ok() && !self.health.is_stopping() {
            outcome = self.rebalance(&roster, &mut held);
            thread::sleep(ROUND);
        }
        self.stop();
        for holding in held.into_values() {
            outcome = outcome.and(holding.join());
        }
        // Leaving any sooner would let the others take over before the last checkpoints.
        outcome.and(roster.leave())
    }

    fn rebalance(
        self: &Arc<Self>,
        roster: &Roster,
        held: &mut BTreeMap<u32, Holding>,
    ) -> anyhow::Result<()> {
        for (_, ended) in held.extract_if(.., |_, holding| holding.thread.is_finished()) {
            ended.join()?;
        }
        let Some(share) = roster.share()? else { return Ok(()) };
        let staying = held.iter_mut().filter(|(_, holding)| !holding.is_being_handed_over);
        for (partition, surplus) in staying.skip(share) {
            // One that is still loading has its turn in a later round.
            if let Some(pipeline) = self.lock().pipelines.get(partition) {
                pipeline.stop();
                surplus.is_being_handed_over = true;
            }
        }
        if held.len() < share && !self.health.is_stopping() {
            let partitions: Vec<_> = held.keys().copied().collect();
            for claim in roster.claim(share - held.len(), &partitions)? {
                let (worker, partition) = (Arc::clone(self), claim.partition());
                let thread = Builder::new().name("partition".into()).spawn(move || {
                    worker.hold(&claim).with_context(|| format!("partition {partition}"))
                })?;
                held.insert(partition, Holding { thread, is_being_handed_over: false });
            }
        }
        Ok(())
    }

    fn hold(&self, claim: &Arc<Claim>) -> anyhow::Result<()> {
        let (outcome, partition) = (self.serve(claim), claim.partition());
        if claim.is_lost() {
            log::warn!("lost partition {partition} to another worker");
            return Ok(());
        }
        let released = claim.release().inspect(|()| log::info!("released partition {partition}"));
        self.unless_given_up(outcome.and(released))
    }

    fn serve(&self, claim: &Arc<Claim>) -> anyhow::Result<()> {
        let (options, partition) = (Arc::clone(&self.lock().options), claim.partition());
        let pipeline = Arc::new(start_pipeline(claim, &options_for(partition, &options))?);
        let mut state = self.lock();
        if !Arc::ptr_eq(&options, &state.options) {
            pipeline.command(Command::Reconfigure(options_for(partition, &state.options)));
        }
        state.pipelines.insert(partition, Arc::clone(&pipeline));
        drop(state);

        let outcome = loop {
            if claim.is_lost() {
                pipeline.hurry();
            }
            if claim.is_lost() || self.health.is_stopping() {
                pipeline.stop();
            }
            if let Ok(outcome) = pipeline.outcome().recv_timeout(ROUND) {
                break outcome;
            }
        };
        // At exit it stays, for the summary to count its keys.
        if !self.health.is_stopping() {
            let mut state = self.lock();
            state.pipelines.remove(&partition);
            state.past.add_counts(&pipeline.figures(), &pipeline.paging());
        }
        outcome
    }

    /// A stop during an outage is no failure: the input is still there, and so is a checkpoint.
    fn unless_given_up(&self, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        if self.health.has_given_up() { Ok(()) } else { outcome }
    }

    /// The replies of this worker's partitions, as one.
    fn answer_here(&self, request: &Request) -> Reply {
        let (mut pipelines, mut request) = (self.lock().pipelines.clone(), request.clone());
        if let Request::Act { subject: Subject::Incident(id), .. } = &mut request {
            let Some(partition) = id.partition.take() else {
                return Reply::Failed(format!(
                    "each partition numbers its own incidents: write PARTITION-{id}"
                ));
            };
            pipelines.retain(|&held, _| held == partition);
        }
        let replies = pipelines.values().map(|pipeline| pipeline.answer(&request));
        let together = replies.reduce(|one, other| match (one, other) {
            (Reply::Done(one), Reply::Done(other)) => Reply::Done(format!("{one}\n{other}")),
            (Reply::NotFound(_), reply) | (reply, Reply::NotFound(_)) => reply,
            (failure @ Reply::Failed(_), _) | (_, failure) => failure,
        });
        together.unwrap_or_else(|| Reply::NotFound(String::new()))
    }

    fn totals(&self) -> Totals {
        let state = self.lock();
        let mut totals = state.past.clone();
        totals.figures.partitions = Some(state.pipelines.keys().copied().collect());
        totals.figures.heartbeat = Some(Instant::now());
        for pipeline in state.pipelines.values() {
            totals.add(pipeline.figures(), pipeline.paging());
        }
        totals
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a panic ends the process")
    }
}

impl Work for Worker {
    fn command(&self, command: Command) {
        let mut state = self.lock();
        if let Command::Reconfigure(options) = &command {
            state.options = Arc::clone(options);
        }
        // Partitions bring their pause with them. If only some are paused, the rest join them.
        let is_paused = |pipeline: &Arc<Pipeline>| pipeline.figures().learning_paused;
        let are_all_paused = state.pipelines.values().all(is_paused);
        for (&partition, pipeline) in &state.pipelines {
            match &command {
                Command::Reconfigure(options) => {
                    pipeline.command(Command::Reconfigure(options_for(partition, options)));
                }
                Command::TogglePause if is_paused(pipeline) && !are_all_paused => {}
                command => pipeline.command(command.clone()),
            }
        }
    }

    fn answer(&self, request: &Request) -> Reply {
        let is_found = |reply: &Reply| !matches!(reply, Reply::NotFound(_));
        let reply = self.answer_here(request);
        if is_found(&reply) {
            return reply;
        }
        let Some(deployment) = self.deployment.get() else {
            return Reply::Failed("this worker is still waiting for NATS".into());
        };
        let pick = |reply: &[u8]| serde_json::from_slice(reply).ok().filter(is_found);
        match deployment.relay(request.encoded(), PATIENCE, pick) {
            Ok(Some(reply)) => reply,
            Ok(None) => Reply::NotFound(
                "no worker has that; if its partition is being handed over, try again".into(),
            ),
            Err(why) => Reply::Failed(format!(
                "this worker does not have that, and cannot ask all the others: {why}"
            )),
        }
    }

    fn live_by_partition(&self) -> Vec<(Option<u32>, Live)> {
        let state = self.lock();
        let of_each = state
            .pipelines
            .iter()
            .map(|(&partition, it)| (partition, it.live_by_partition().pop()));
        of_each.filter_map(|(partition, live)| Some((Some(partition), live?.1))).collect()
    }

    fn reopen(&self, waiter: &Sender<bool>) {
        self.lock().pipelines.values().for_each(|pipeline| pipeline.reopen(waiter));
    }

    fn stop(&self) {
        self.health.stop();
        self.lock().pipelines.values().for_each(|pipeline| pipeline.stop());
    }

    fn hurry(&self) {
        self.lock().pipelines.values().for_each(|pipeline| pipeline.hurry());
    }

    fn outcome(&self) -> &Receiver<anyhow::Result<()>> {
        &self.outcome
    }

    fn figures(&self) -> Figures {
        let (mut figures, mut state) = (self.totals().figures, self.lock());
        if let Some(trouble) = self.health.trouble() {
            figures.faults.insert("nats", trouble);
            state.excused_until = Some(Instant::now());
        }
        // A scorer that waits for the broker is not stuck, and a restart would not help it.
        figures.heartbeat = figures.heartbeat.max(state.excused_until);
        figures
    }

    fn paging(&self) -> PagerHealth {
        self.totals().paging
    }
}

impl Holding {
    fn join(self) -> anyhow::Result<()> {
        self.thread.join().expect("a panic ends the process")
    }
}

fn start_pipeline(claim: &Arc<Claim>, options: &Options) -> anyhow::Result<Pipeline> {
    let (mut archive, mut saved) = open_archive(claim)?;
    if let Some(checkpoint) = &mut saved {
        redact_checkpoint(checkpoint, &mut archive, &options.engine.redactor)?;
    }
    let part = |pick: fn(&Checkpoint) -> &[u8]| saved.as_ref().map(pick);
    let (ownership, paging) = (Arc::new(Arc::downgrade(claim)), options.service.paging.clone());
    let ports = Ports {
        source: Box::new(NatsSource::open(claim, part(|saved| &saved.source))?),
        is_live: true,
        is_replayable: true,
        output: Box::new(NatsOutput::open(claim, part(|saved| &saved.output))?),
        archive: Some(archive),
        pager: Pager::start_under(
            ownership,
            paging,
            part(|saved| &saved.pager).filter(|bytes| !bytes.is_empty()),
        )?,
    };
    let origin = if saved.is_some() { "its checkpoint" } else { "the start" };
    let pipeline = Pipeline::start(ports, saved, options)?;
    log::info!("took partition {}, from {origin}", claim.partition());
    Ok(pipeline)
}

fn options_for(partition: u32, options: &Options) -> Arc<Options> {
    let mut options = options.clone();
    options.intake.today = wall_clock();
    // Without --key, nothing else would tell one partition's alert from another's.
    options.service.paging.labels.insert("partition".into(), partition.to_string());
    options.service.paging.links.iter_mut().for_each(|links| links.partition = Some(partition));
    Arc::new(options)
}
