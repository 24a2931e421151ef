//! `oddwatch check`: find a configuration's mistakes before the daemon does.

use rustix::fs::{Access, access};
use rustix::io::Errno;

use super::settings::RunArgs;
use crate::config::{ConfigError, OutputOptions};

/// Validate a configuration, its paths and its patterns, and change nothing
#[derive(clap::Args)]
#[command(mut_arg("config", |config| config.required_unless_present("prometheus")), after_help = "\
Examples:
  oddwatch check --config /etc/oddwatch/oddwatch.toml && systemctl reload oddwatch
  oddwatch check --prometheus http://127.0.0.1:9090 --key instance --query 'load=node_load1'")]
pub(super) struct Args {
    #[command(flatten)]
    settings: RunArgs,
}

pub(super) fn run(Args { settings }: Args) -> anyhow::Result<()> {
    let options = settings.resolve()?;
    options.source.check()?;
    if let Some(state) = &options.output.state
        && let Some(file) =
            state.ancestors().find(|path| path.exists()).filter(|path| !path.is_dir())
    {
        Err(ConfigError(format!(
            "--state {}: {} is not a folder",
            state.display(),
            file.display()
        )))?;
    }
    let OutputOptions { file, stats, state, .. } = &options.output;
    for (flag, path) in [("output", file), ("stats", stats), ("state", state)] {
        let existing = path.iter().flat_map(|path| path.ancestors()).find(|path| path.exists());
        if let Some(path) =
            existing.filter(|path| access(*path, Access::WRITE_OK) == Err(Errno::ACCESS))
        {
            Err(ConfigError(format!("--{flag}: this user may not write to {}", path.display())))?;
        }
    }
    log::info!(
        "{} is valid",
        settings.config.unwrap_or_else(|| "the configuration".into()).display()
    );
    Ok(())
}
