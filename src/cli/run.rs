//! `oddwatch run`: score a stream.

use super::settings::RunArgs;

/// Score every record of a stream with a model that keeps learning
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  Score a file, and show only the outliers and why they are:
    oddwatch run metrics.csv --emit outliers

  Score a pipe as it flows:
    journalctl -f -o cat | oddwatch run --format text

  Watch logs for ever, one model a host, and page through Alertmanager:
    oddwatch run --follow '/var/log/app/*.log' --key host --bucket 1m \\
      --state /var/lib/oddwatch --alertmanager http://127.0.0.1:9093

  Watch every host that Prometheus scrapes, starting from two weeks of its history:
    oddwatch run --prometheus http://127.0.0.1:9090 --query node --since 14d \\
      --state /var/lib/oddwatch --alertmanager http://127.0.0.1:9093

Signals: TERM and INT stop; HUP reloads --config and reopens --output; USR1 pauses or resumes
learning; USR2 accepts the held records of all keys as normal. For one key there are `accept` and
`mute`.")]
pub(super) struct Args {
    #[command(flatten)]
    settings: RunArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    crate::daemon::run(|| args.settings.resolve())
}
