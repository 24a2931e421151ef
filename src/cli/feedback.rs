//! `oddwatch accept`, `mute` and `unmute`: a word to the running daemon about one key or incident.

use std::path::PathBuf;

use super::control::ask;
use crate::config::Period;
use crate::daemon::request::{Request, Subject};
use crate::detect::Action;
use crate::live::IncidentId;

/// Say that a key's open or latest alert was fine: resolve it, and do not page for the same again
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo oddwatch accept web-1
  oddwatch accept --incident 8841 --state state

Something worse or different on that key still pages, and other keys are untouched.")]
pub(super) struct AcceptArgs {
    #[command(flatten)]
    addressee: Addressee,
}

/// For maintenance: for a while a key fires no alert, and learns nothing
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo oddwatch mute db-1 --for 2h
  sudo oddwatch mute --incident 8841 --for 30m --config /etc/oddwatch/nginx.toml

An alert that is open stays so until its key recovers.")]
pub(super) struct MuteArgs {
    #[command(flatten)]
    addressee: Addressee,

    /// How long from now, as in 30m or 2h
    #[arg(long = "for", value_name = "PERIOD")]
    length: Period,
}

/// End a key's mute now
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  sudo oddwatch unmute db-1")]
pub(super) struct UnmuteArgs {
    #[command(flatten)]
    addressee: Addressee,
}

#[derive(clap::Args)]
struct Addressee {
    /// A value of the daemon's --key; none if it has no --key
    key: Option<String>,

    /// All the keys of this incident instead, as in 8841, or 3-8841 in partition 3 of NATS
    #[arg(long, value_name = "NUMBER", conflicts_with = "key")]
    incident: Option<IncidentId>,

    /// The daemon's state folder [default: /var/lib/oddwatch]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,

    /// The daemon's configuration, to find its state folder by
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Addressee {
    fn tell(self, action: Action) -> anyhow::Result<()> {
        let key = || Subject::Key(self.key.unwrap_or_default());
        let subject = self.incident.map_or_else(key, Subject::Incident);
        ask(self.state.as_deref(), self.config.as_deref(), &Request::Act { subject, action })
    }
}

pub(super) fn accept(args: AcceptArgs) -> anyhow::Result<()> {
    args.addressee.tell(Action::Accept)
}

pub(super) fn mute(args: MuteArgs) -> anyhow::Result<()> {
    args.addressee.tell(Action::mute(args.length.0))
}

pub(super) fn unmute(args: UnmuteArgs) -> anyhow::Result<()> {
    args.addressee.tell(Action::Unmute)
}
