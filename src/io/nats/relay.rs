//! An operator's request, passed from the worker that got it to all the others.

use std::time::Duration;

use futures_util::StreamExt;
use tokio::time::timeout;

use super::health::{Attempt, Failure};
use super::timing::ANSWER_TIME;
use super::{Deployment, link};

impl Deployment {
    /// Gives each relayed request to `answer`, on this thread, for as long as the process lives.
    pub(crate) fn answer_relayed(&self, answer: impl Fn(&[u8]) -> Vec<u8>) -> anyhow::Result<()> {
        let Self { runtime, client, control_subject, .. } = self;
        let mut requests = runtime.block_on(client.subscribe(control_subject.clone()))?;
        while let Some(request) = runtime.block_on(requests.next()) {
            if let Some(inbox) = request.reply {
                // Whoever asked will say that no answer came.
                let _ = runtime.block_on(client.publish(inbox, answer(&request.payload).into()));
            }
        }
        Ok(())
    }

    /// The first of the workers' replies that `pick` takes; `None` if all have replied in vain.
    pub(crate) fn relay<T>(
        &self,
        request: Vec<u8>,
        patience: Duration,
        pick: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let Self { client, control_subject, buckets, .. } = self;
        let gather = async {
            link::require_connection(client)?;
            let workers =
                timeout(ANSWER_TIME, link::subjects(&buckets.workers.stream, ">")).await??;
            let inbox = client.new_inbox();
            let mut replies = client.subscribe(inbox.clone()).await?.take(workers.len());
            client.publish_with_reply(control_subject.clone(), inbox, request.into()).await?;
            while let Some(reply) = timeout(patience, replies.next()).await? {
                if let Some(picked) = pick(&reply.payload) {
                    return Ok(Some(picked));
                }
            }
            Attempt::Ok(None)
        };
        self.runtime.block_on(gather).map_err(|failure| Failure::describe(&failure))
    }
}
