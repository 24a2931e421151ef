//! Which workers are alive, and what that makes this one's share.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::claim::{Claim, read_tenancy};
use super::health::{Attempt, Failure, lock};
use super::record::{self, Presence};
use super::timing::{LEASE, PULSE};
use super::{Deployment, link};
use crate::io::wall_clock;

/// Workers that are started together see each other before any takes more than its share.
const ARRIVAL: Duration = Duration::from_millis(500);

/// After an outage every worker looks dead, and the living get this long to show otherwise.
const RECOVERY: Duration = Duration::from_secs(4);

const SHOW_LIFE: &str = "keep this worker's claims";

pub(crate) struct Roster {
    deployment: &'static Deployment,
    /// Names sort by age, so a newcomer does not change who holds the odd partitions.
    name: String,
    contact: Arc<Mutex<Option<Contact>>>,
    pulse: JoinHandle<()>,
}

/// An unbroken run of signs of life.
#[derive(Clone, Copy)]
struct Contact {
    since: Instant,
    latest: Instant,
}

impl Contact {
    fn is_unbroken(&self) -> bool {
        self.latest.elapsed() < LEASE / 2
    }
}

impl Roster {
    pub(crate) fn join(deployment: &'static Deployment) -> Self {
        let inbox = deployment.client.new_inbox();
        let unique = inbox.rsplit('.').next().unwrap_or_default();
        let name = format!("{}-{unique}", wall_clock() / 1_000_000_000);
        let contact = Arc::default();
        let pulse = deployment.runtime.spawn(pulse(deployment, name.clone(), Arc::clone(&contact)));
        log::info!("joined as worker {name}");
        Self { deployment, name, contact, pulse }
    }

    /// How many partitions this worker should hold; `None` while that cannot be told.
    pub(crate) fn share(&self) -> anyhow::Result<Option<usize>> {
        if !self.has_been_in_touch_for(ARRIVAL) {
            return Ok(None);
        }
        let workers = self.deployment.persist("list the workers", async || self.workers().await)?;
        let rank = workers.iter().position(|name| *name == self.name);
        Ok(rank.map(|rank| fair_share(self.deployment.inputs.len(), workers.len(), rank)))
    }

    /// Takes up to `wanted` partitions that no living worker holds, other than those `held`.
    pub(crate) fn claim(&self, wanted: usize, held: &[u32]) -> anyhow::Result<Vec<Arc<Claim>>> {
        let deployment = self.deployment;
        let mut claims = Vec::<Arc<Claim>>::new();
        deployment.persist("claim partitions", async || {
            let is_ours = |partition: &u32| {
                held.contains(partition) || claims.iter().any(|it| it.partition() == *partition)
            };
            let others: Vec<_> =
                (0..deployment.inputs.len() as u32).filter(|it| !is_ours(it)).collect();
            let tenancies = others.iter().map(|&partition| read_tenancy(deployment, partition));
            let tenancies = try_join_all(tenancies).await?;
            // Listed second, so that a holder who has only just arrived is on the list.
            let workers = self.workers().await?;
            let has_lapsed = |holder: &String| {
                *holder == self.name
                    || !workers.contains(holder) && self.has_been_in_touch_for(RECOVERY)
            };
            for (partition, (revision, tenancy)) in others.into_iter().zip(tenancies) {
                if claims.len() < wanted && tenancy.holder.as_ref().is_none_or(has_lapsed) {
                    let name = &self.name;
                    claims
                        .extend(Claim::take(deployment, name, partition, revision, tenancy).await?);
                }
            }
            Ok(())
        })?;
        Ok(claims)
    }

    /// Lets the others take over now, and not when the lease runs out.
    pub(crate) fn leave(self) -> anyhow::Result<()> {
        self.pulse.abort();
        let workers = &self.deployment.buckets.workers;
        // A deleted key would leave a marker that is listed like a worker.
        let key = format!("{}{}", workers.prefix, self.name);
        let purge = async || Ok(workers.stream.purge().filter(&key).await?);
        self.deployment.persist("leave the other workers", purge).map(drop)
    }

    fn has_been_in_touch_for(&self, time: Duration) -> bool {
        lock(&self.contact).is_some_and(|run| run.is_unbroken() && run.since.elapsed() >= time)
    }

    /// In order.
    async fn workers(&self) -> Attempt<Vec<String>> {
        let bucket = &self.deployment.buckets.workers;
        let keys = link::subjects(&bucket.stream, ">").await?.into_keys();
        Ok(keys.filter_map(|key| key.strip_prefix(&bucket.prefix).map(str::to_owned)).collect())
    }
}

async fn pulse(deployment: &Deployment, name: String, contact: Arc<Mutex<Option<Contact>>>) {
    let presence = record::encode(&Presence { oddwatch: env!("CARGO_PKG_VERSION") });
    loop {
        let outcome = async {
            link::require_connection(&deployment.client)?;
            Ok(deployment.buckets.workers.put(&name, presence.clone().into()).await?)
        };
        let fault = outcome.await.err().as_ref().map(Failure::describe);
        {
            let (mut contact, now) = (lock(&contact), Instant::now());
            let since = contact.filter(Contact::is_unbroken).map_or(now, |run| run.since);
            *contact = fault.is_none().then_some(Contact { since, latest: now });
        }
        deployment.health.note(SHOW_LIFE, fault);
        sleep(PULSE).await;
    }
}

fn fair_share(partitions: usize, workers: usize, rank: usize) -> usize {
    partitions / workers + usize::from(rank < partitions % workers)
}

#[cfg(test)]
mod tests {
    use super::fair_share;

    #[test]
    fn shares_cover_every_partition_and_a_newcomer_only_takes() {
        for (partitions, workers) in (1..40).flat_map(|p| (1..12).map(move |w| (p, w))) {
            let share = |workers, rank| fair_share(partitions, workers, rank);
            assert_eq!((0..workers).map(|rank| share(workers, rank)).sum::<usize>(), partitions);
            assert!((0..workers).all(|rank| share(workers + 1, rank) <= share(workers, rank)));
        }
    }
}
