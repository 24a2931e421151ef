//! Chooses the checkpoint to resume from, and preserves the files that are damaged.

use std::io::{self, ErrorKind};

use super::damage::Damage;
use super::{Archive, Checkpoint, Generation, LoadError, Transport};

/// What it costs to resume from an older checkpoint than the newest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replay {
    /// Only time: the input is read again, and the output still has each line once.
    Exact,
    /// Lines repeat, or records are lost.
    Inexact,
}

pub(crate) enum Recovery {
    /// The store has no checkpoint.
    Empty,
    Resumed(Box<Checkpoint>),
    /// No checkpoint can be used. All their files are preserved.
    Failed,
}

/// A damaged checkpoint that was not resumed from.
struct Rejected {
    generation: Generation,
    damage: Damage,
    /// Why it cannot be used at all; `None` if it can.
    error: Option<String>,
}

impl Archive {
    /// Loads the newest checkpoint, less what is damaged in it. The previous one is used instead if
    /// the newest is unusable, or if it is intact and an exact `replay` from it avoids a loss.
    pub(crate) fn recover(&mut self, transport: Transport, replay: Replay) -> io::Result<Recovery> {
        let mut rejected = Vec::<Rejected>::new();
        let mut resumed = None;
        for generation in [Generation::Newest, Generation::Previous] {
            let mut damage = Damage::default();
            let is_last_resort = replay == Replay::Inexact
                || (generation == Generation::Previous
                    && rejected.iter().all(|newer| newer.error.is_some()));
            let error = match self.load_generation(generation, transport, &mut damage)? {
                None => continue,
                // No second checksum covers all of a head, so an intact one is trusted more.
                Some(Ok(checkpoint))
                    if is_last_resort || (damage.is_lossless() && damage.head.is_none()) =>
                {
                    resumed = Some((generation, checkpoint, damage));
                    break;
                }
                Some(Ok(_)) => None,
                Some(Err(error)) => Some(error),
            };
            rejected.push(Rejected { generation, damage, error });
        }
        // It is loaded again, so that two checkpoints are never in memory at once.
        if resumed.is_none() && rejected.first().is_some_and(|newest| newest.error.is_none()) {
            let Rejected { generation, mut damage, .. } = rejected.remove(0);
            let loaded = self.load_generation(generation, transport, &mut damage)?;
            resumed =
                loaded.and_then(Result::ok).map(|checkpoint| (generation, checkpoint, damage));
        }

        // Parts come first: once a head is set aside, the next start would not know of them.
        if resumed.is_none() && !rejected.is_empty() {
            for number in self.store.list_parts()? {
                self.store.preserve_part(number)?;
            }
        }
        for Rejected { generation, damage, error } in &rejected {
            self.preserve_files(*generation, damage, error.as_deref())?;
            self.store.discard_head(*generation)?;
            log::warn!("{} is passed over", self.store.describe_head(*generation));
        }
        let Some((generation, checkpoint, damage)) = resumed else {
            return Ok(if rejected.is_empty() { Recovery::Empty } else { Recovery::Failed });
        };
        self.preserve_files(generation, &damage, None)?;
        if generation == Generation::Previous && !rejected.is_empty() {
            log::warn!("falling back to the previous checkpoint");
        }
        damage.log_consequences();
        Ok(Recovery::Resumed(Box::new(checkpoint)))
    }

    /// `None` if the store has no such head. The inner error says why a checkpoint is unusable.
    fn load_generation(
        &mut self,
        generation: Generation,
        transport: Transport,
        damage: &mut Damage,
    ) -> io::Result<Option<Result<Checkpoint, String>>> {
        let Some(sealed) = self.store.read_head(generation)? else { return Ok(None) };
        let name = self.store.describe_head(generation);
        match self.load(sealed, transport, damage) {
            Ok(checkpoint) => Ok(Some(Ok(checkpoint))),
            Err(LoadError::Damaged(reason)) => Ok(Some(Err(reason))),
            Err(LoadError::Newer(flaw)) => Err(io::Error::new(
                ErrorKind::InvalidData,
                format!(
                    "{name} {flaw}; it is left untouched: run a newer oddwatch, or use another state"
                ),
            )),
            Err(LoadError::Failed(error)) => {
                Err(io::Error::new(error.kind(), format!("cannot go on from {name}: {error}")))
            }
        }
    }

    fn preserve_files(
        &mut self,
        generation: Generation,
        damage: &Damage,
        error: Option<&str>,
    ) -> io::Result<()> {
        let reasons = [damage.describe_flaws(), error.map(|error| format!("is unusable: {error}"))];
        let reasons: Vec<_> = reasons.into_iter().flatten().collect();
        if reasons.is_empty() && damage.lost.is_empty() {
            return Ok(());
        }
        for &number in damage.parts.keys() {
            self.store.preserve_part(number)?;
        }
        let name = self.store.describe_head(generation);
        let copy = self.store.preserve_head(generation)?;
        let reasons =
            if reasons.is_empty() { "fails a checksum".into() } else { reasons.join("; it ") };
        log::warn!("{name} is damaged: it {reasons}; kept as {copy}");
        Ok(())
    }
}
