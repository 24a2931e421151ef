//! The parts of a partition's checkpoints, in the object store's stream beside their heads.
//!
//! Each chunk of a part has a subject to itself, so sending one twice does no harm. They are no
//! objects, so only the partition's holder, who knows which are needed, ever removes them.

use std::collections::BTreeSet;

use super::health::Attempt;
use super::{Claim, link};

/// Each chunk waits for its answer, so they are large; half the server's usual limit.
pub(super) const CHUNK_BYTES: usize = 512 << 10;

/// What the subjects of a partition's parts begin with. `NUMBER.CHUNK` follows.
fn prefix(claim: &Claim) -> String {
    format!("$O.{}.C.parts.{}.", claim.deployment.buckets.checkpoint_bucket(), claim.partition())
}

/// The last token of the subject that marks a part as preserved.
const DAMAGED: &str = "damaged";

/// A chunk comes back in base 64, which must fit in a message too.
fn get_chunk_size(claim: &Claim) -> usize {
    CHUNK_BYTES.min(claim.deployment.client.max_payload() / 2)
}

pub(super) async fn write(claim: &Claim, number: u64, bytes: &[u8]) -> Attempt<()> {
    write_chunks(claim, &format!("{}{number}", prefix(claim)), bytes).await
}

async fn write_chunks(claim: &Claim, subject_prefix: &str, bytes: &[u8]) -> Attempt<()> {
    for (index, chunk) in bytes.chunks(get_chunk_size(claim)).enumerate() {
        let subject = format!("{subject_prefix}.{index}");
        claim.deployment.jetstream.publish(subject, chunk.to_vec().into()).await?.await?;
    }
    Ok(())
}

/// Reads up to `length` bytes. A chunk that is gone reads as zeros if a later one is there, so that
/// the later one keeps its offset.
pub(super) async fn read(claim: &Claim, number: u64, length: usize) -> Attempt<Vec<u8>> {
    let stream = &claim.deployment.buckets.checkpoint_stream;
    let prefix = prefix(claim);
    let mut bytes = Vec::new();
    let mut offset = 0;
    let mut index = 0;
    while offset < length {
        match link::last_message(stream, &format!("{prefix}{number}.{index}")).await? {
            Some(chunk) => {
                bytes.resize(offset, 0);
                bytes.extend_from_slice(&chunk.payload);
                offset = bytes.len();
            }
            None => offset += get_chunk_size(claim),
        }
        index += 1;
    }
    Ok(bytes)
}

/// Takes a part out of [`list`], so that it is never removed.
pub(super) async fn preserve(claim: &Claim, number: u64) -> Attempt<()> {
    let subject = format!("{}{number}.{DAMAGED}", prefix(claim));
    claim.deployment.jetstream.publish(subject, DAMAGED.into()).await?.await?;
    Ok(())
}

/// Copies the head that is stored as `object`, and returns the subjects of the copy.
pub(super) async fn preserve_head(claim: &Claim, object: &str, sealed: &[u8]) -> Attempt<String> {
    let subject_prefix = format!("{}{DAMAGED}.{object}", prefix(claim));
    write_chunks(claim, &subject_prefix, sealed).await?;
    Ok(format!("{subject_prefix}.*"))
}

/// Leaves out the parts of a later holder, which have higher numbers than any of ours. A worker
/// that has lost its claim without knowing must not remove those.
pub(super) async fn list(claim: &Claim) -> Attempt<BTreeSet<u64>> {
    let (stream, prefix) = (&claim.deployment.buckets.checkpoint_stream, prefix(claim));
    let latest = claim.latest_number().await?;
    let list_numbers = async |last_token: &str| {
        let subjects =
            link::subjects(stream, &format!("{prefix}*.{last_token}")).await?.into_keys();
        let parse_number =
            |subject: String| subject.strip_prefix(&prefix)?.split('.').next()?.parse().ok();
        Attempt::<BTreeSet<u64>>::Ok(subjects.filter_map(parse_number).collect())
    };
    let mut numbers = &list_numbers("0").await? - &list_numbers(DAMAGED).await?;
    numbers.retain(|number| *number <= latest);
    Ok(numbers)
}

pub(super) async fn remove(claim: &Claim, number: u64) -> Attempt<()> {
    let stream = &claim.deployment.buckets.checkpoint_stream;
    stream.purge().filter(format!("{}{number}.*", prefix(claim))).await?;
    Ok(())
}
