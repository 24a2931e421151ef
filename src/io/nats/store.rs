//! A partition's checkpoints. The object store has no compare-and-swap, so each head is written
//! under a new name, and counts only once the claim points to it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::bail;
use async_nats::jetstream::object_store::ObjectMetadata;
use base64::prelude::{BASE64_URL_SAFE, Engine};
use tokio::io::AsyncReadExt;
use tokio::time::{sleep, timeout};

use super::claim::{KEY_PREFIX, read_tenancy};
use super::health::Attempt;
use super::parts::{self, CHUNK_BYTES};
use super::record::Pointer;
use super::timing::ANSWER_TIME;
use super::{Claim, Deployment, link};
use crate::state::{Archive, Checkpoint, Generation, Recovery, Replay, Store, Transport};

/// Far longer than an upload stands still, or waits for its commit.
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// Also returns the checkpoint that the partition resumes from.
pub(crate) fn open_archive(claim: &Arc<Claim>) -> anyhow::Result<(Archive, Option<Checkpoint>)> {
    let (deployment, partition) = (claim.deployment, claim.partition());
    if partition == 0 {
        deployment.runtime.spawn(sweep_while_held(deployment, Arc::downgrade(claim)));
    }
    let heads = deployment.runtime.block_on(claim.checkpoints());
    let mut archive = Archive::new(NatsStore { claim: Arc::clone(claim), heads });
    // The output skips the results that are published already.
    match archive.recover(Transport::Nats, Replay::Exact)? {
        Recovery::Resumed(checkpoint) => Ok((archive, Some(*checkpoint))),
        Recovery::Empty => Ok((archive, None)),
        Recovery::Failed => bail!(
            "no checkpoint is whole; to start this partition anew, delete the key \
             {KEY_PREFIX}{partition} in the bucket {}",
            deployment.buckets.claims.name
        ),
    }
}

struct NatsStore {
    claim: Arc<Claim>,
    /// The checkpoints that there were when the partition was taken, the newest first.
    heads: Vec<Pointer>,
}

impl NatsStore {
    fn find_head(&self, generation: Generation) -> Option<&Pointer> {
        self.heads.get(usize::from(generation == Generation::Previous))
    }

    fn persist<T>(&self, verb: &str, attempt: impl AsyncFnMut() -> Attempt<T>) -> io::Result<T> {
        let task = format!("{verb} a checkpoint of partition {}", self.claim.partition());
        self.claim.deployment.persist(&task, attempt).map_err(io::Error::other)
    }

    /// For housekeeping, which is not worth waiting out an outage.
    fn try_once<T>(&self, attempt: impl Future<Output = Attempt<T>>) -> io::Result<T> {
        let Deployment { health, client, runtime, .. } = self.claim.deployment;
        // After a stop in mid-outage, a commit may have arrived that the archive takes for failed.
        let is_safe = !health.has_given_up() && link::require_connection(client).is_ok();
        let outcome = is_safe.then(|| runtime.block_on(attempt).ok()).flatten();
        outcome.ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl Store for NatsStore {
    fn new_part_number(&mut self) -> io::Result<u64> {
        self.persist("save", async || self.claim.next_number().await)
    }

    fn write_part(&mut self, number: u64, bytes: &[u8]) -> io::Result<()> {
        self.persist("save", async || parts::write(&self.claim, number, bytes).await)
    }

    fn read_part(&mut self, number: u64, length: usize) -> io::Result<Vec<u8>> {
        self.persist("load", async || parts::read(&self.claim, number, length).await)
    }

    fn list_parts(&mut self) -> io::Result<BTreeSet<u64>> {
        self.try_once(parts::list(&self.claim))
    }

    fn remove_part(&mut self, number: u64) -> io::Result<()> {
        self.try_once(parts::remove(&self.claim, number))
    }

    fn preserve_part(&mut self, number: u64) -> io::Result<()> {
        self.persist("preserve", async || parts::preserve(&self.claim, number).await)
    }

    fn read_head(&mut self, generation: Generation) -> io::Result<Option<Vec<u8>>> {
        let Some(pointer) = self.find_head(generation) else { return Ok(None) };
        self.persist("load", async || download(self.claim.deployment, pointer).await).map(Some)
    }

    fn describe_head(&self, generation: Generation) -> String {
        let object = self.find_head(generation).map_or("", |pointer| &pointer.object);
        format!("the checkpoint {object}")
    }

    /// The object goes once it is retired, so its bytes are copied beside the parts.
    fn preserve_head(&mut self, generation: Generation) -> io::Result<String> {
        let sealed = self.read_head(generation)?.unwrap_or_default();
        let object = self.find_head(generation).map_or("", |pointer| &pointer.object);
        self.persist("preserve", async || parts::preserve_head(&self.claim, object, &sealed).await)
    }

    /// Its pointer stays until it is retired: with none left, the partition would start anew unasked.
    fn discard_head(&mut self, _: Generation) -> io::Result<()> {
        Ok(())
    }

    fn commit(&mut self, sealed: &[u8]) -> io::Result<()> {
        let (claim, deployment) = (&self.claim, self.claim.deployment);
        let mut uploaded = None;
        let attempt = async || {
            // After a long outage, an upload that was never committed may have been swept away.
            let pointer = match uploaded.take() {
                Some(pointer) if is_whole(deployment, &pointer).await? => pointer,
                _ => upload(claim, sealed).await?,
            };
            for retired in claim.commit(uploaded.insert(pointer)).await? {
                // The sweep makes up for a failure here.
                let _ = remove(deployment, subjects_of(deployment, &retired)).await;
            }
            Ok(())
        };
        self.persist("save", attempt)
    }
}

async fn upload(claim: &Claim, mut sealed: &[u8]) -> Attempt<Pointer> {
    let Deployment { client, buckets, .. } = claim.deployment;
    let name = format!("{}.{}", claim.partition(), claim.next_number().await?);
    let chunk_size = Some(CHUNK_BYTES.min(client.max_payload()));
    let object = ObjectMetadata { name, chunk_size, ..ObjectMetadata::default() };
    let stored = buckets.checkpoints.put(object, &mut sealed).await?;
    Ok(Pointer { object: stored.name, nuid: stored.nuid, chunks: stored.chunks })
}

/// Damage is left for the envelope to find: what is missing or wrong comes back cut short.
async fn download(deployment: &Deployment, pointer: &Pointer) -> Attempt<Vec<u8>> {
    // The client would wait for ever for a chunk that is gone.
    if !is_whole(deployment, pointer).await? {
        return Ok(Vec::new());
    }
    let mut object = deployment.buckets.checkpoints.get(&pointer.object).await?;
    let mut sealed = Vec::new();
    loop {
        match timeout(ANSWER_TIME, object.read_buf(&mut sealed)).await? {
            Ok(0) => return Ok(sealed),
            Ok(_) => {}
            Err(wrong_digest) if wrong_digest.kind() == io::ErrorKind::InvalidData => {
                return Ok(sealed);
            }
            Err(error) => return Err(error.into()),
        }
    }
}

async fn is_whole(deployment: &Deployment, pointer: &Pointer) -> Attempt<bool> {
    let stream = &deployment.buckets.checkpoint_stream;
    let [chunks, description] = subjects_of(deployment, pointer);
    Ok(link::subjects(stream, &chunks).await?.get(&chunks) == Some(&pointer.chunks)
        && link::last_message(stream, &description)
            .await?
            .is_some_and(|it| !is_deleted(&it.payload)))
}

fn is_deleted(description: &[u8]) -> bool {
    serde_json::from_slice::<serde_json::Value>(description).is_ok_and(|it| it["deleted"] == true)
}

/// Where the object store keeps an object's chunks and its description.
fn subjects_of(deployment: &Deployment, pointer: &Pointer) -> [String; 2] {
    let (bucket, name) =
        (deployment.buckets.checkpoint_bucket(), BASE64_URL_SAFE.encode(&pointer.object));
    [format!("$O.{bucket}.C.{}", pointer.nuid), format!("$O.{bucket}.M.{name}")]
}

/// The object store's own `delete` would leave a marker behind for every checkpoint ever taken.
async fn remove(
    deployment: &Deployment,
    subjects: impl IntoIterator<Item = String>,
) -> Attempt<()> {
    for subject in subjects {
        deployment.buckets.checkpoint_stream.purge().filter(subject).await?;
    }
    Ok(())
}

/// Whoever holds partition 0 clears up after the workers that died in mid-checkpoint.
async fn sweep_while_held(deployment: &Deployment, claim: Weak<Claim>) {
    let mut suspects = BTreeMap::new();
    while claim.strong_count() > 0 {
        suspects = sweep(deployment, &suspects).await.unwrap_or_default();
        sleep(SWEEP_INTERVAL).await;
    }
}

/// Returns the subjects that no pointer names, and removes those that were just the same last time.
async fn sweep(
    deployment: &Deployment,
    suspects: &BTreeMap<String, usize>,
) -> Attempt<BTreeMap<String, usize>> {
    link::require_connection(&deployment.client)?;
    // The subjects of objects have four tokens, and those of parts more.
    let mut strays = link::subjects(&deployment.buckets.checkpoint_stream, "$O.*.*.*").await?;
    // Partitions past the present number keep their checkpoints, in case it is raised again.
    for key in link::subjects(&deployment.buckets.claims.stream, ">").await?.keys() {
        let number = key.rsplit_once(KEY_PREFIX).and_then(|(_, number)| number.parse().ok());
        let Some(partition) = number else { continue };
        let (_, tenancy) = read_tenancy(deployment, partition).await?;
        for subject in tenancy.checkpoints.iter().flat_map(|it| subjects_of(deployment, it)) {
            strays.remove(&subject);
        }
    }
    let settled = strays.extract_if(.., |subject, count| suspects.get(subject) == Some(count));
    remove(deployment, settled.map(|(subject, _)| subject).collect::<Vec<_>>()).await?;
    Ok(strays)
}
