//! The episodes that are one incident, gathered from the histories of their keys.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Live, PastEpisode};
use crate::detect::{Alert, Severity};

/// As in `8841`, or `3-8841` in partition 3, since each partition numbers its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct IncidentId {
    pub partition: Option<u32>,
    pub number: u64,
}

impl Display for IncidentId {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.partition.map_or(Ok(()), |partition| write!(out, "{partition}-"))?;
        write!(out, "{}", self.number)
    }
}

impl FromStr for IncidentId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = |_| "an incident is a number such as 8841, or 3-8841 in partition 3".to_owned();
        let (partition, number) = text.split_once('-').unzip();
        Ok(Self {
            partition: partition.map(str::parse).transpose().map_err(wrong)?,
            number: number.unwrap_or(text).parse().map_err(wrong)?,
        })
    }
}

pub(crate) struct LiveIncident {
    pub id: IncidentId,
    /// In order of firing, and never empty.
    pub members: Vec<Member>,
}

pub(crate) struct Member {
    pub key: String,
    pub episode: PastEpisode,
}

impl LiveIncident {
    /// All that the histories of a `partition` have, oldest first.
    pub(crate) fn all(partition: Option<u32>, live: &Live) -> Vec<Self> {
        let mut incidents = BTreeMap::<_, Vec<_>>::new();
        for (key, history) in live.histories().iter() {
            for episode in &history.lock().episodes {
                let member = Member { key: key.clone(), episode: episode.clone() };
                incidents.entry(episode.incident()).or_default().push(member);
            }
        }
        let whole = |(number, mut members): (u64, Vec<Member>)| {
            members.sort_by_key(|member| member.episode.firing.seq);
            Self { id: IncidentId { partition, number }, members }
        };
        incidents.into_iter().map(whole).collect()
    }

    pub(crate) fn first(&self) -> &Member {
        &self.members[0]
    }

    /// How many of its alerts are open.
    pub(crate) fn open(&self) -> usize {
        self.members.iter().filter(|member| member.episode.resolution.is_none()).count()
    }

    /// The end of its last alert, if all have ended.
    pub(crate) fn end(&self) -> Option<&Alert> {
        let ends = self.members.iter().map(|member| member.episode.resolution.as_deref());
        ends.collect::<Option<Vec<_>>>()?.into_iter().max_by_key(|end| end.seq)
    }

    pub(crate) fn severity(&self) -> Option<Severity> {
        self.members.iter().filter_map(|member| member.episode.firing.severity).max()
    }
}
