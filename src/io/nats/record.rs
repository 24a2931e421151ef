//! What workers keep in the key-value store: JSON that `nats kv get` can show, with a version.

use anyhow::anyhow;
use async_nats::jetstream::kv;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::health::{Attempt, Failure};
use super::link::last_message;
use crate::state::NATS_RECORD_VERSION as VERSION;

/// Under `layout`: what all the workers of a deployment must agree on.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Layout {
    pub input: String,
    pub partitions: u32,
}

/// Under `partition.N`. The claim and the pointer share a key, so that the revision which a
/// takeover uses up is the very one that the old holder would need for a commit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tenancy {
    pub holder: Option<String>,
    /// The newest first.
    pub checkpoints: Vec<Pointer>,
}

/// A checkpoint in the object store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Pointer {
    pub object: String,
    /// The object store's own name for the chunks.
    pub nuid: String,
    pub chunks: usize,
}

/// Under a worker's name, for as long as it lives.
#[derive(Serialize)]
pub(super) struct Presence {
    pub oddwatch: &'static str,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    value: T,
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(&Versioned { version: VERSION, value }).expect("a record is plain data")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let damaged = |error| format!("is damaged: {error}");
    match serde_json::from_slice::<Versioned<serde_json::Value>>(bytes).map_err(damaged)? {
        Versioned { version: ..=VERSION, value } => serde_json::from_value(value).map_err(damaged),
        Versioned { version, .. } => Err(format!(
            "has format version {version}, but this oddwatch reads only up to version {VERSION}"
        )),
    }
}

/// A key's revision, which is 0 if it was never written, and its value unless that was deleted.
pub(super) async fn read<T: DeserializeOwned>(
    bucket: &kv::Store,
    key: &str,
) -> Attempt<(u64, Option<T>)> {
    let subject = format!("{}{key}", bucket.prefix);
    let Some(entry) = last_message(&bucket.stream, &subject).await? else { return Ok((0, None)) };
    let value = (!entry.payload.is_empty()).then(|| decode(&entry.payload)).transpose();
    let wrong = |why| Failure::Final(anyhow!("the key {key} in the bucket {} {why}", bucket.name));
    Ok((entry.sequence, value.map_err(wrong)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_version_is_read_and_the_newest_written() {
        let newest = include_str!("../../../tests/formats/nats-2.jsonl");
        for kept in [include_str!("../../../tests/formats/nats-1.jsonl"), newest] {
            let (layout, tenancy) = kept.trim_end().split_once('\n').unwrap();
            let layout = encode(&decode::<Layout>(layout.as_bytes()).unwrap());
            let tenancy = encode(&decode::<Tenancy>(tenancy.as_bytes()).unwrap());
            assert_eq!([layout, tenancy].join(&b'\n'), newest.trim_end().as_bytes());
        }
    }

    #[test]
    fn a_newer_version_is_refused_whatever_its_shape() {
        let refusal = decode::<Tenancy>(br#"{"version":1000,"holder":[1]}"#).unwrap_err();
        assert!(refusal.contains("format version 1000"), "{refusal}");
    }
}
