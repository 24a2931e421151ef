//! How long workers wait for the server, and for each other.

use std::time::Duration;

/// How long a worker's claims outlast its last sign of life.
pub(super) const LEASE: Duration = Duration::from_secs(6);

/// How often a worker gives a sign of life.
pub(super) const PULSE: Duration = Duration::from_secs(1);

/// How long the server may take to answer before it is asked again.
pub(super) const ANSWER_TIME: Duration = Duration::from_secs(3);

pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(250);
