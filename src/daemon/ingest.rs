//! The ingest thread: reads and parses the input, and starts every checkpoint.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::Telemetry;
use super::message::{Barrier, Command, Control, Cut, Message, Occasion};
use super::outlet::Outlet;
use crate::intake::Batcher;
use crate::io::{Ending, InputDriver, Next, Pager, Turn};
use crate::state;

/// However large the state, this many times a checkpoint's cost passes before the next.
const REST_PER_COST: u32 = 4;

pub(super) struct Ingest {
    pub controls: Receiver<Control>,
    /// `None` without a store.
    pub schedule: Option<Schedule>,
    pub telemetry: Arc<Telemetry>,
    pub is_stopping: bool,
}

/// When to take a routine checkpoint.
pub(super) struct Schedule {
    interval: Duration,
    /// `None` while one is under way.
    next: Option<Instant>,
    /// Whether anything has happened since the last, so that an idle daemon leaves the disk alone.
    is_dirty: bool,
    pager: Pager,
    pages: Vec<u8>,
}

impl Schedule {
    pub(super) fn new(interval: Duration, pager: Pager) -> Self {
        Self { interval, next: None, is_dirty: false, pages: pager.save(), pager }
    }

    fn is_due(&mut self, now: Instant) -> bool {
        if self.next.is_none_or(|next| now < next) {
            return false;
        }
        self.next = Some(now + self.interval);
        let before = std::mem::replace(&mut self.pages, self.pager.save());
        self.is_dirty || before != self.pages
    }
}

type Out = Batcher<Outlet>;

impl Ingest {
    pub(super) fn run(mut self, mut input: InputDriver<'_>, mut out: Out) -> anyhow::Result<()> {
        self.barrier(Occasion::Start, None, &mut input, &mut out)?;
        let ending = input.run(&mut out, |input, out, turn| self.after(turn, input, out));
        let (occasion, outcome) = match ending {
            Ok(Ending::EndOfInput) => (Occasion::EndOfInput, input.intake.finish(&mut out)),
            _ if self.schedule.is_some() => (Occasion::Stop, Ok(())),
            _ => {
                input.intake.pause(&mut out);
                (Occasion::Stop, Ok(()))
            }
        };
        out.sink.rejects.finish();
        self.report(&mut input, &out);
        // Whatever was read before a failure is still scored, written and saved.
        let saved = self.barrier(occasion, None, &mut input, &mut out);
        ending.and(outcome.map_err(Into::into)).and(saved)
    }

    fn after(
        &mut self,
        turn: Turn,
        input: &mut InputDriver<'_>,
        out: &mut Out,
    ) -> anyhow::Result<Next> {
        if turn == Turn::Read || (turn == Turn::Silent && out.has_records()) {
            self.mark_dirty();
        }
        match turn {
            Turn::Read => {}
            Turn::Dry if self.is_stopping => return Ok(Next::Stop),
            Turn::Dry => _ = out.flush(),
            Turn::Silent => out.flush().send(Message::CaughtUp),
            Turn::Pending => out.flush().send(Message::Heartbeat),
        }
        self.report(input, out);
        if self.schedule.as_mut().is_some_and(|schedule| schedule.is_due(Instant::now())) {
            self.barrier(Occasion::Routine, None, input, out)?;
        }
        while let Ok(control) = self.controls.try_recv() {
            self.apply(control, input, out)?;
        }
        Ok(if out.sink.is_cut_off {
            Next::Stop
        } else if self.is_stopping || out.has_records() {
            // Records wait for company only while more input is already there.
            Next::Poll
        } else {
            Next::Wait
        })
    }

    fn apply(
        &mut self,
        control: Control,
        input: &mut InputDriver<'_>,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        match control {
            Control::Command(command) => {
                if let Command::Reconfigure(options) = &command {
                    input.intake.reconfigure(options.intake.clone(), out);
                    if let Some(schedule) = &mut self.schedule {
                        schedule.interval = options.output.checkpoint_every;
                    }
                }
                out.flush().send(Message::Command(command));
                self.mark_dirty();
            }
            Control::Errand(errand) => {
                out.flush().send(Message::Errand(errand));
                self.mark_dirty();
            }
            Control::Checkpoint(occasion, waiter) => {
                self.barrier(occasion, Some(waiter), input, out)?
            }
            Control::Checkpointed { cost, saved } => {
                if let Some(schedule) = &mut self.schedule {
                    schedule.next =
                        Some(Instant::now() + schedule.interval.max(cost * REST_PER_COST));
                    schedule.is_dirty |= !saved;
                }
            }
            Control::Stop => {
                input.stop();
                self.is_stopping = true;
            }
        }
        Ok(())
    }

    fn barrier(
        &mut self,
        occasion: Occasion,
        waiter: Option<Sender<bool>>,
        input: &mut InputDriver<'_>,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        let (started, mut barrier) =
            (Instant::now(), Barrier { occasion, cut: None, snapshot: None, waiter });
        if let Some(schedule) = &mut self.schedule {
            (schedule.next, schedule.is_dirty) = (None, false);
            let (source, intake) = (input.source.position()?, state::encode(&input.intake.saved()));
            let (snapshot, engine) = bounded(1);
            barrier.cut = Some(Cut { source, intake, engine, cost: started.elapsed() });
            barrier.snapshot = Some(snapshot);
        }
        out.flush().send(Message::Barrier(barrier));
        Ok(())
    }

    fn mark_dirty(&mut self) {
        if let Some(schedule) = &mut self.schedule {
            schedule.is_dirty = true;
        }
    }

    fn report(&self, input: &mut InputDriver<'_>, out: &Out) {
        let (rejected, unread) = (out.sink.rejects.count(), input.source.unread_bytes());
        let fault = input.source.fault();
        let mut figures = self.telemetry.lock();
        (figures.lines, figures.rejected, figures.unread_bytes) = (input.lines, rejected, unread);
        figures.records_over_cap += input.intake.take_lines_over_cap();
        match fault {
            Some(fault) => figures.faults.insert("input", fault.to_owned()),
            None => figures.faults.remove("input"),
        };
    }
}
