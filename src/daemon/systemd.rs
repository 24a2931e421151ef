//! The `Type=notify` protocol. Outside systemd, all of this does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

/// Says that start-up, or a reload, is over.
pub(crate) fn ready() {
    notify(&[NotifyState::Ready]);
}

/// Must be followed by [`ready`], whether or not the reload succeeds.
pub(crate) fn reloading() {
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now());
    notify(&states);
}

pub(crate) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(states: &[NotifyState<'_>]) {
    static COMPLAINT: std::sync::Once = std::sync::Once::new();
    if let Err(error) = send(states) {
        COMPLAINT.call_once(|| log::warn!("cannot notify systemd: {error}"));
    }
}

fn send(states: &[NotifyState<'_>]) -> std::io::Result<()> {
    // Container managers pass a socket in the abstract namespace, which sd-notify cannot reach.
    #[cfg(target_os = "linux")]
    if let Some(name) = std::env::var("NOTIFY_SOCKET").unwrap_or_default().strip_prefix('@') {
        use std::os::linux::net::SocketAddrExt;
        use std::os::unix::net::{SocketAddr, UnixDatagram};

        let message: String = states.iter().map(|state| format!("{state}\n")).collect();
        let address = SocketAddr::from_abstract_name(name)?;
        return UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address).map(drop);
    }
    sd_notify::notify(states)
}

/// Vouches for the scorer, not for the process: when the scorer is stuck the pings stop, and
/// systemd restarts the daemon from its checkpoint.
#[derive(Debug)]
pub(crate) struct Watchdog {
    interval: Duration,
    /// The heartbeat that the last ping stood for.
    vouched: Option<Instant>,
}

impl Watchdog {
    /// `None` unless the unit sets `WatchdogSec`.
    pub(crate) fn from_env() -> Option<Self> {
        sd_notify::watchdog_enabled().map(|limit| Self { interval: limit / 4, vouched: None })
    }

    pub(crate) fn tend(&mut self, heartbeat: Option<Instant>) {
        let Some(beat) = heartbeat else { return };
        if self.vouched.is_none_or(|last| beat.duration_since(last) >= self.interval) {
            self.vouched = Some(beat);
            notify(&[NotifyState::Watchdog]);
        }
    }
}
