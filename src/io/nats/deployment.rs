//! The streams and buckets of one deployment, which is known by its output subject.

use std::sync::Arc;

use async_nats::Client;
use async_nats::jetstream::Context;
use tokio::runtime::{Builder, Runtime};

use super::health::{Attempt, Health};
use super::link;
use super::setup::{Buckets, Setup, Topic, name_for};
use crate::config::NatsOptions;

pub(crate) struct Deployment {
    pub(super) runtime: Runtime,
    pub(super) health: Arc<Health>,
    pub(super) client: Client,
    pub(super) jetstream: Context,
    /// By partition.
    pub(super) inputs: Vec<Topic>,
    pub(super) outputs: Vec<Topic>,
    pub(super) buckets: Buckets,
    /// On which workers relay an operator's requests.
    pub(super) control_subject: String,
    /// Held while a burst of results is queued, so that this worker's own bursts do not mingle.
    pub(super) publishing: tokio::sync::Mutex<()>,
}

impl Deployment {
    /// Waits for the broker, and creates whatever is missing. The deployment lives as long as the
    /// process, like the client's tasks that refer to it.
    pub(crate) fn open(nats: &NatsOptions, health: Arc<Health>) -> anyhow::Result<&'static Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("nats")
            .enable_all()
            .build()?;
        let jetstream = runtime.block_on(link::connect(nats, &health))?;
        let client = jetstream.client();
        let attempt = async || Setup::new(nats, &jetstream).run().await;
        let (buckets, inputs, outputs) =
            runtime.block_on(health.persist("set up JetStream", attempt))?;
        inputs.iter().try_for_each(Topic::require_replay)?;
        let publishing = tokio::sync::Mutex::default();
        let control_subject = format!("{}-control", name_for(&nats.output));
        let deployment = Self {
            runtime,
            health,
            client,
            jetstream,
            inputs,
            outputs,
            buckets,
            control_subject,
            publishing,
        };
        Ok(Box::leak(Box::new(deployment)))
    }

    /// Blocks this thread on [`Health::persist`].
    pub(super) fn persist<T>(
        &self,
        task: &str,
        mut attempt: impl AsyncFnMut() -> Attempt<T>,
    ) -> anyhow::Result<T> {
        self.runtime.block_on(self.health.persist(task, async || {
            link::require_connection(&self.client)?;
            attempt().await
        }))
    }
}
