//! One worker's hold on one partition.
//!
//! Every write to the partition's key names the revision that it follows. So a worker that wakes
//! after a takeover has its next write refused, be that a renewal or a checkpoint's commit.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use anyhow::anyhow;
use async_nats::jetstream::kv::UpdateErrorKind;
use tokio::time::sleep;

use super::health::{Attempt, Failure, lock};
use super::record::{self, Pointer, Tenancy};
use super::timing::{LEASE, PULSE};
use super::{Deployment, link};
use crate::io::pager::Ownership;

/// The newest, and one to fall back on.
const CHECKPOINTS_KEPT: usize = 2;

pub(crate) struct Claim {
    pub(super) deployment: &'static Deployment,
    partition: u32,
    worker: String,
    /// The key as it was last seen, and its revision. Locked for the length of a write.
    entry: tokio::sync::Mutex<(u64, Tenancy)>,
    /// When the last write that succeeded was sent.
    confirmed: Mutex<Instant>,
    is_lost: AtomicBool,
}

impl Claim {
    /// `None` if another worker was quicker. The claim is renewed until it is dropped.
    pub(super) async fn take(
        deployment: &'static Deployment,
        worker: &str,
        partition: u32,
        revision: u64,
        before: Tenancy,
    ) -> Attempt<Option<Arc<Self>>> {
        let (tenancy, sent) =
            (Tenancy { holder: Some(worker.to_owned()), ..before }, Instant::now());
        let Some(revision) = write_tenancy(deployment, partition, revision, &tenancy).await? else {
            return Ok(None);
        };
        let claim = Arc::new(Self {
            deployment,
            partition,
            worker: worker.to_owned(),
            entry: (revision, tenancy).into(),
            confirmed: sent.into(),
            is_lost: false.into(),
        });
        tokio::spawn(renew(Arc::downgrade(&claim)));
        Ok(Some(claim))
    }

    pub(crate) fn partition(&self) -> u32 {
        self.partition
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Relaxed)
    }

    /// Lets another worker take the partition at once.
    pub(crate) fn release(&self) -> anyhow::Result<()> {
        let task = format!("release partition {}", self.partition);
        self.deployment.persist(&task, async || match self.write(|it| it.holder = None).await {
            Err(Failure::Final(_)) if self.is_lost() => Ok(()),
            outcome => outcome.map(drop),
        })
    }

    /// Succeeds if the partition is still ours. After a pause, only the server can tell.
    pub(super) async fn confirm(&self) -> Attempt<()> {
        if self.is_fresh() { Ok(()) } else { self.write(|_| {}).await.map(drop) }
    }

    fn is_fresh(&self) -> bool {
        !self.is_lost() && lock(&self.confirmed).elapsed() < LEASE / 2
    }

    /// The newest first.
    pub(super) async fn checkpoints(&self) -> Vec<Pointer> {
        self.entry.lock().await.1.checkpoints.clone()
    }

    /// A number that no other worker has had or will have, being a revision of our own. Those of a
    /// later holder are higher.
    pub(super) async fn next_number(&self) -> Attempt<u64> {
        self.write(|_| {}).await
    }

    /// The highest number that can be ours, or an earlier holder's.
    pub(super) async fn latest_number(&self) -> Attempt<u64> {
        let (revision, tenancy) = &*self.entry.lock().await;
        let is_ours = tenancy.holder.as_ref() == Some(&self.worker);
        if is_ours { Ok(*revision) } else { Err(Failure::Passing("the claim is lost".into())) }
    }

    /// Makes `newest` the checkpoint to resume from, and returns those that are no longer needed.
    pub(super) async fn commit(&self, newest: &Pointer) -> Attempt<Vec<Pointer>> {
        let mut retired = Vec::new();
        self.write(|Tenancy { checkpoints, .. }| {
            // An earlier attempt may have arrived without our hearing of it.
            if !checkpoints.contains(newest) {
                checkpoints.insert(0, newest.clone());
            }
            retired = checkpoints.split_off(checkpoints.len().min(CHECKPOINTS_KEPT));
        })
        .await?;
        Ok(retired)
    }

    /// Returns the new revision.
    async fn write(&self, mut change: impl FnMut(&mut Tenancy)) -> Attempt<u64> {
        let (deployment, partition) = (self.deployment, self.partition);
        let mut entry = self.entry.lock().await;
        while entry.1.holder.as_ref() == Some(&self.worker) {
            link::require_connection(&deployment.client)?;
            let (mut tenancy, sent) = (entry.1.clone(), Instant::now());
            change(&mut tenancy);
            if let Some(revision) = write_tenancy(deployment, partition, entry.0, &tenancy).await? {
                (*entry, *lock(&self.confirmed)) = ((revision, tenancy), sent);
                return Ok(revision);
            }
            // The write in between may be our own, whose answer never came.
            let current = read_tenancy(deployment, partition).await?;
            if current.0 == entry.0 {
                return Err(Failure::Passing("the server refused a current revision".into()));
            }
            *entry = current;
        }
        self.is_lost.store(true, Ordering::Relaxed);
        Err(Failure::Final(anyhow!("partition {partition} is no longer this worker's")))
    }
}

/// A worker that wakes after a takeover must not fire again what its successor has resolved.
impl Ownership for Weak<Claim> {
    fn holds(&self) -> bool {
        self.upgrade().is_some_and(|claim| claim.is_fresh())
    }
}

async fn renew(claim: Weak<Claim>) {
    loop {
        sleep(PULSE).await;
        let Some(claim) = claim.upgrade() else { return };
        // A failure that lasts shows when the pipeline asks to confirm the claim.
        if let Err(Failure::Final(_)) = claim.write(|_| {}).await {
            return claim.is_lost.store(true, Ordering::Relaxed);
        }
    }
}

pub(super) const KEY_PREFIX: &str = "partition.";

pub(super) async fn read_tenancy(
    deployment: &Deployment,
    partition: u32,
) -> Attempt<(u64, Tenancy)> {
    let key = format!("{KEY_PREFIX}{partition}");
    let (revision, tenancy) = record::read(&deployment.buckets.claims, &key).await?;
    Ok((revision, tenancy.unwrap_or_default()))
}

/// Returns the new revision, or `None` if `revision` is no longer the key's.
async fn write_tenancy(
    deployment: &Deployment,
    partition: u32,
    revision: u64,
    tenancy: &Tenancy,
) -> Attempt<Option<u64>> {
    let (key, value) = (format!("{KEY_PREFIX}{partition}"), record::encode(tenancy));
    match deployment.buckets.claims.update(key, value.into(), revision).await {
        Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}
