//! Finding the running daemon, and asking it.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use crate::config::{ConfigError, Flags};
use crate::daemon::request::{PATIENCE, Reply, Request};
use crate::io::ask_daemon;

/// The shipped units read the first folder's `NAME.toml`, and name their state after the second.
const SERVICE_CONFIGS: &str = "/etc/oddwatch";
const SERVICE_STATE: &str = "/var/lib/oddwatch";

/// The daemon's state folder: as given, as its configuration names it, or as its unit does.
fn find_state(state: Option<&Path>, config: Option<&Path>) -> Result<PathBuf, ConfigError> {
    let (None, Some(config)) = (state, config) else {
        return Ok(state.unwrap_or(SERVICE_STATE.as_ref()).to_owned());
    };
    let of_service = || {
        let config = std::path::absolute(config).ok()?;
        let name = config.strip_prefix(SERVICE_CONFIGS).ok()?.to_str()?.strip_suffix(".toml")?;
        Some(if name == "oddwatch" {
            SERVICE_STATE.into()
        } else {
            format!("{SERVICE_STATE}-{name}").into()
        })
    };
    // A unit's --state wins over its file's.
    let running = of_service().filter(|folder: &PathBuf| folder.is_dir());
    running.or(Flags::default().over_file(Some(config))?.output.state).ok_or_else(|| {
        ConfigError(format!("{} has no `state`, so give the daemon's --state", config.display()))
    })
}

/// Prints the reply, or fails with it.
pub(super) fn ask(
    state: Option<&Path>,
    config: Option<&Path>,
    request: &Request,
) -> anyhow::Result<()> {
    // A worker may wait for its own partitions, and then for the others.
    let reply = ask_daemon(&find_state(state, config)?, &request.encoded(), 4 * PATIENCE)?;
    match serde_json::from_slice(&reply).context("the daemon's reply cannot be read")? {
        Reply::Done(text) => Ok(writeln!(std::io::stdout(), "{}", text.trim_end())?),
        Reply::NotFound(why) | Reply::Failed(why) => bail!(why.replace('\n', "; ")),
    }
}
