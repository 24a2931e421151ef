//! The command line: one file for each command.

mod backtest;
mod check;
mod control;
mod explain;
mod features;
mod feedback;
mod fitting;
mod logger;
mod manual;
mod messages;
mod predict;
mod reading;
#[cfg(test)]
mod reference;
mod run;
mod settings;
mod status;
mod train;
mod tune;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::config::ConfigError;

/// Finds and explains anomalies in logs and metrics as they stream by.
#[derive(Parser)]
#[command(name = "oddwatch", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Features(Box<features::Args>),
    Messages(Box<messages::Args>),
    Train(Box<train::Args>),
    Predict(Box<predict::Args>),
    Tune(Box<tune::Args>),
    Backtest(Box<backtest::Args>),
    Check(check::Args),
    Status(status::Args),
    Explain(Box<explain::Args>),
    Accept(feedback::AcceptArgs),
    Mute(feedback::MuteArgs),
    Unmute(feedback::UnmuteArgs),
    Manual(manual::ManualArgs),
    Completions(manual::CompletionsArgs),
}

/// Runs the command that the process was started with. Not part of the library's interface.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    logger::install();
    let outcome: anyhow::Result<()> = match command {
        Command::Features(args) => features::run(*args),
        Command::Messages(args) => messages::run(*args),
        Command::Run(args) => run::run(args),
        Command::Train(args) => train::run(*args),
        Command::Predict(args) => predict::run(*args),
        Command::Tune(args) => tune::run(*args),
        Command::Backtest(args) => backtest::run(*args),
        Command::Check(args) => check::run(args),
        Command::Status(args) => status::run(args),
        Command::Explain(args) => explain::run(*args),
        Command::Accept(args) => feedback::accept(args),
        Command::Mute(args) => feedback::mute(args),
        Command::Unmute(args) => feedback::unmute(args),
        Command::Manual(args) => manual::manual(args, Cli::command()),
        Command::Completions(args) => manual::completions(args, Cli::command()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            log::error!("{error:#}");
            ExitCode::from(if is_misuse(&error) { 2 } else { 1 })
        }
    }
}

/// A source may find a mistake in its settings only as it reads.
fn is_misuse(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let wrapped = cause.downcast_ref::<std::io::Error>().and_then(|it| it.get_ref());
        cause.is::<ConfigError>() || wrapped.is_some_and(|it| it.is::<ConfigError>())
    })
}

/// Whoever read our output has seen enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
        .any(|cause| cause.kind() == ErrorKind::BrokenPipe)
}
