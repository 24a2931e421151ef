//! What keys mean for each other: they fire together in [`incidents`], have [`successors`], and
//! may be judged against their [`peers`].

mod incidents;
mod peers;
mod successors;

use serde::{Deserialize, Serialize};

pub(crate) use self::incidents::{Firing, Incidents, Likeness};
pub(super) use self::peers::{Peers, Standing};
pub(super) use self::successors::{Presence, Successors};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Fleet {
    pub incidents: Incidents,
    pub successors: Successors,
    /// `None` without `--peers`.
    pub peers: Option<Box<Peers>>,
}
