//! Finding a deployment's streams and buckets on the server, and creating what is missing.

use std::error::Error;
use std::time::Duration;

use async_nats::jetstream::context::GetStreamByNameErrorKind;
use async_nats::jetstream::object_store::{self, ObjectStore};
use async_nats::jetstream::stream::{self, DiscardPolicy, RetentionPolicy, Stream};
use async_nats::jetstream::{Context, ErrorCode, kv};

use super::health::{Attempt, Failure};
use super::link::{self, code_of, with_cure};
use super::record::{self, Layout};
use super::timing::LEASE;
use crate::config::{ConfigError, NatsOptions};

/// How long the streams that we create keep a message.
const RETENTION: Duration = Duration::from_secs(7 * 86_400);
/// Where sizes must be given, the most that a key-value bucket reserves.
const KEY_VALUE_BYTES: i64 = 4 << 20;

/// A subject, and the stream that stores it.
#[derive(Clone)]
pub(super) struct Topic {
    pub subject: String,
    pub stream: Stream,
}

pub(super) struct Buckets {
    /// The server forgets a key here that is not written again within the lease.
    pub workers: kv::Store,
    pub claims: kv::Store,
    pub checkpoints: ObjectStore,
    /// What the object store is made of.
    pub checkpoint_stream: Stream,
}

impl Buckets {
    /// The name of the object store.
    pub(super) fn checkpoint_bucket(&self) -> &str {
        &self.checkpoint_stream.cached_info().config.name["OBJ_".len()..]
    }
}

impl Topic {
    pub(super) fn require_replay(&self) -> Result<(), ConfigError> {
        match &self.stream.cached_info().config {
            stream::Config { retention: RetentionPolicy::Limits, .. } => Ok(()),
            stream::Config { name, .. } => Err(ConfigError(format!(
                "the stream {name} removes a message once it is consumed, so a takeover could not \
                 read {} again; --nats-in needs a stream with limits retention",
                self.subject
            ))),
        }
    }
}

pub(super) struct Setup<'a> {
    nats: &'a NatsOptions,
    jetstream: &'a Context,
    replicas: usize,
}

impl<'a> Setup<'a> {
    pub(super) fn new(nats: &'a NatsOptions, jetstream: &'a Context) -> Self {
        let is_cluster = jetstream.client().server_info().cluster.is_some();
        Self { nats, jetstream, replicas: nats.replicas.unwrap_or(if is_cluster { 3 } else { 1 }) }
    }

    /// The buckets, and each partition's input and output.
    pub(super) async fn run(mut self) -> Attempt<(Buckets, Vec<Topic>, Vec<Topic>)> {
        let buckets = self.buckets().await?;
        self.agree_on_layout(&buckets).await?;
        let inputs = self.topics(&self.nats.input).await?;
        self.warn_of_strays(&inputs).await?;
        Ok((buckets, inputs, self.topics(&self.nats.output).await?))
    }

    /// Calls `create` with the replicas and the size to give, which is 0 for any.
    async fn create<T, E: Error + 'static>(
        &mut self,
        create: impl AsyncFn(usize, i64) -> Result<T, E>,
    ) -> Result<T, E> {
        let bytes = self.nats.max_bytes.map_or(0, |bytes| bytes.try_into().unwrap_or(i64::MAX));
        let outcome = create(self.replicas, bytes).await;
        // A lone leaf server says that it is of a cluster too.
        let is_lone = |error: &E| code_of(error) == Some(ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED);
        if self.nats.replicas.is_none() && outcome.as_ref().is_err_and(is_lone) {
            self.replicas = 1;
            return create(1, bytes).await;
        }
        outcome
    }

    async fn buckets(&mut self) -> Attempt<Buckets> {
        let Self { nats, jetstream, .. } = *self;
        let name = |purpose| format!("{}-{purpose}", name_for(&nats.output));
        let bucket = name("checkpoints");
        let checkpoints = match self.jetstream.get_object_store(&bucket).await {
            Ok(existing) => existing,
            Err(_) => {
                let create = async |num_replicas, max_bytes| {
                    let bucket = bucket.clone();
                    let config = object_store::Config {
                        bucket,
                        num_replicas,
                        max_bytes,
                        ..Default::default()
                    };
                    jetstream.create_object_store(config).await
                };
                self.create(create).await.map_err(with_cure)?
            }
        };
        Ok(Buckets {
            workers: self.key_value(name("workers"), LEASE).await?,
            claims: self.key_value(name("claims"), Duration::ZERO).await?,
            checkpoints,
            checkpoint_stream: self.jetstream.get_stream(format!("OBJ_{bucket}")).await?,
        })
    }

    async fn key_value(&mut self, bucket: String, max_age: Duration) -> Attempt<kv::Store> {
        if let Ok(existing) = self.jetstream.get_key_value(&bucket).await {
            return Ok(existing);
        }
        // The client's `create_key_value` first asks about the account, and cannot read what a
        // server before 2.10 answers. This is the stream that it would make.
        let config = stream::Config {
            name: format!("KV_{bucket}"),
            subjects: vec![format!("$KV.{bucket}.>")],
            max_messages_per_subject: 1,
            max_age,
            discard: DiscardPolicy::New,
            allow_rollup: true,
            allow_direct: true,
            deny_delete: true,
            ..Default::default()
        };
        let jetstream = self.jetstream;
        let create = async |num_replicas, bytes: i64| {
            let max_bytes = bytes.min(KEY_VALUE_BYTES);
            jetstream
                .create_stream(stream::Config { num_replicas, max_bytes, ..config.clone() })
                .await
        };
        self.create(create).await.map_err(with_cure)?;
        Ok(self.jetstream.get_key_value(bucket).await?)
    }

    async fn agree_on_layout(&self, Buckets { workers, claims, .. }: &Buckets) -> Attempt<()> {
        let NatsOptions { input, output, partitions, .. } = self.nats;
        let ours = Layout { input: input.clone(), partitions: *partitions };
        let refuse = |why| Err(Failure::Final(ConfigError(why).into()));
        let (revision, theirs) = record::read::<Layout>(claims, "layout").await?;
        match theirs {
            None => {}
            Some(theirs) if theirs == ours => return Ok(()),
            Some(Layout { input: other, .. }) if other != *input => {
                return refuse(format!(
                    "--nats-out {output} belongs to a deployment that reads {other}; give this \
                     one another --nats-out"
                ));
            }
            Some(Layout { partitions: before, .. }) => {
                if !link::subjects(&workers.stream, ">").await?.is_empty() {
                    return refuse(format!(
                        "other workers are running with --partitions {before}; to change that \
                         number, stop them all first"
                    ));
                }
                log::warn!(
                    "--partitions has changed from {before} to {partitions}; a key that moves to \
                     another partition warms up again there"
                );
            }
        }
        claims.update("layout", record::encode(&ours).into(), revision).await?;
        Ok(())
    }

    async fn topics(&mut self, base: &str) -> Attempt<Vec<Topic>> {
        let mut topics = Vec::new();
        for partition in 0..self.nats.partitions {
            let subject = format!("{base}.{partition}");
            let stream = match self.jetstream.stream_by_subject(&subject).await {
                Err(error) if error.kind() == GetStreamByNameErrorKind::NotFound => {
                    self.create_stream(base, partition).await?
                }
                name => self.jetstream.get_stream(name?).await?,
            };
            topics.push(Topic { subject, stream });
        }
        Ok(topics)
    }

    /// A mapping onto more partitions than the workers know of would lose records unseen.
    async fn warn_of_strays(&self, inputs: &[Topic]) -> Attempt<()> {
        let NatsOptions { input, partitions, .. } = self.nats;
        let next = format!("{input}.{partitions}");
        if let Some(topic) = inputs.last()
            && !link::subjects(&topic.stream, &next).await?.is_empty()
        {
            log::warn!("{next} has messages, but --partitions {partitions} leaves it unread");
        }
        Ok(())
    }

    /// One stream for all partitions, unless another has a subject among theirs.
    async fn create_stream(&mut self, base: &str, partition: u32) -> Attempt<Stream> {
        let jetstream = self.jetstream;
        let mut create = async |name: String, subject: String| {
            let (subjects, max_age) = (vec![subject], RETENTION);
            let config = stream::Config { name, subjects, max_age, ..Default::default() };
            self.create(async |num_replicas, max_bytes| {
                jetstream
                    .create_stream(stream::Config { num_replicas, max_bytes, ..config.clone() })
                    .await
            })
            .await
        };
        let own = format!("{base}.{partition}");
        let stream = match create(name_for(base), format!("{base}.*")).await {
            Err(error) if code_of(&error) == Some(ErrorCode::STREAM_SUBJECT_OVERLAP) => {
                create(name_for(&own), own).await
            }
            outcome => outcome,
        };
        let stream = stream.map_err(with_cure)?;
        let stream::Config { name, subjects, .. } = &stream.cached_info().config;
        log::info!("created the stream {name} for {}", subjects.join(","));
        Ok(stream)
    }
}

/// A name for a stream or bucket, which takes fewer characters than a subject does.
pub(super) fn name_for(subject: &str) -> String {
    let is_plain = |next: char| next.is_ascii_alphanumeric() || next == '-';
    let name = format!("oddwatch-{}", subject.replace(|next| !is_plain(next), "_"));
    if subject.chars().all(|next| is_plain(next) || next == '.') {
        return name;
    }
    format!("{name}-{:08x}", crc32fast::hash(subject.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::name_for;

    #[test]
    fn different_subjects_get_different_names() {
        assert_eq!(name_for("eu-1.scores"), "oddwatch-eu-1_scores");
        assert_ne!(name_for("a_b"), name_for("a.b"));
        assert_ne!(name_for("a_b"), name_for("aéb"));
    }
}
