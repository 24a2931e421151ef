//! The writer thread: writes lines, hands alerts to the pager, and completes every checkpoint.
//! Being last in the pipeline, it lets nothing be saved that has not been written.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use crossbeam_channel::{Receiver, Sender};

use super::Telemetry;
use super::message::{Barrier, BatchBuffer, Cut, Message, Occasion, Results};
use super::saver::{Completed, Saver};
use crate::io::{Output, Pager};

/// How long the last pages may take to be delivered, at exit.
const PAGING_GRACE: Duration = Duration::from_secs(3);

pub(super) struct Writer {
    pub output: Box<dyn Output>,
    /// `None` without a store.
    pub saver: Option<Saver>,
    pub pager: Pager,
    pub empties: Sender<Box<BatchBuffer>>,
    pub telemetry: Arc<Telemetry>,
}

impl Writer {
    pub(super) fn run(&mut self, messages: Receiver<Message>) -> anyhow::Result<()> {
        let mut newest_time = None;
        for message in messages {
            match message {
                Message::Records(buffer) => {
                    newest_time = newest_time.max(buffer.results.newest_time);
                    self.deliver(buffer)?;
                    self.pager.progress(newest_time, false);
                }
                Message::CaughtUp => self.pager.progress(newest_time, true),
                Message::Heartbeat | Message::Command(_) => {}
                Message::Errand(mut errand) => {
                    self.pass_on(&mut errand.results)?;
                    // Whoever asked may have lost patience.
                    errand.reply.into_iter().for_each(|reply| drop(errand.asker.send(reply)));
                }
                Message::Barrier(barrier) => {
                    if barrier.occasion == Occasion::EndOfInput {
                        self.pager.progress(newest_time, true);
                    }
                    self.complete(barrier)?;
                }
            }
        }
        Ok(())
    }

    fn deliver(&mut self, mut buffer: Box<BatchBuffer>) -> anyhow::Result<()> {
        self.pass_on(&mut buffer.results)?;
        let records = buffer.results.record_count;
        let mut figures = self.telemetry.lock();
        figures.latency.record(buffer.read_at.elapsed(), records);
        figures.records += records;
        figures.outliers += buffer.results.outliers;
        drop(figures);
        // Ingest may have read its last record already.
        let _ = self.empties.send(buffer);
        Ok(())
    }

    fn pass_on(&mut self, Results { lines, alerts, .. }: &mut Results) -> anyhow::Result<()> {
        if !lines.bytes().is_empty() {
            self.output.write(lines)?;
        }
        for alert in alerts.drain(..) {
            match alert.is_firing() {
                true => self.telemetry.lock().alerts_fired += 1,
                false => self.telemetry.lock().alerts_resolved += 1,
            }
            self.pager.send(alert);
        }
        Ok(())
    }

    fn complete(&mut self, Barrier { occasion, cut, waiter, .. }: Barrier) -> anyhow::Result<()> {
        let tell = |is_saved| waiter.iter().for_each(|waiter| _ = waiter.send(is_saved));
        match occasion {
            Occasion::Routine => {
                if let Some((saver, checkpoint)) = self.add_own_parts(cut)? {
                    saver.save_in_background(checkpoint);
                }
            }
            Occasion::Asked => tell(self.try_to_save(cut)?),
            Occasion::Reopen => {
                let (before, after) = cut.map(Cut::twice).unzip();
                self.try_to_save(before)?;
                let failure = "cannot reopen the output, so the old file stays in use";
                self.telemetry.note("output", self.output.reopen().context(failure));
                // From here on, a restart must look to the new file.
                tell(self.try_to_save(after)?);
            }
            Occasion::Start | Occasion::Stop | Occasion::EndOfInput => {
                if occasion != Occasion::Start {
                    self.pager.finish(PAGING_GRACE);
                }
                if let Some((saver, checkpoint)) = self.add_own_parts(cut)? {
                    saver.save_now(checkpoint)?;
                }
            }
        }
        Ok(())
    }

    /// Waits for a checkpoint that may fail, since it can be tried again later. False if it did.
    fn try_to_save(&mut self, cut: Option<Cut>) -> anyhow::Result<bool> {
        let Some((saver, checkpoint)) = self.add_own_parts(cut)? else { return Ok(true) };
        let outcome = saver.save_now(checkpoint);
        let is_saved = outcome.is_ok();
        self.telemetry.note("checkpoint", outcome);
        Ok(is_saved)
    }

    /// Makes the output durable up to the cut. `None` without a store.
    fn add_own_parts(&mut self, cut: Option<Cut>) -> anyhow::Result<Option<(&Saver, Completed)>> {
        let Some((saver, cut)) = self.saver.as_ref().zip(cut) else { return Ok(None) };
        Ok(Some((
            saver,
            Completed { cut, output: self.output.commit()?, pager: self.pager.save() },
        )))
    }
}
