//! A pipeline over this machine's files and pipes.

use std::io::{self, ErrorKind};

use super::redaction::redact_checkpoint;
use super::{Pipeline, Ports};
use crate::config::{ConfigError, Options};
use crate::io::{Pager, is_truncatable, open_output, open_source, open_state};
use crate::state::{Checkpoint, Replay};

pub(super) fn start(options: &Options) -> anyhow::Result<Pipeline> {
    let is_replayable = options.source.is_replayable();
    let is_exact = is_replayable && is_truncatable(options.output.file.as_deref());
    let replay = if is_exact { Replay::Exact } else { Replay::Inexact };
    // The lock comes first: a second daemon must not touch the first one's output.
    let state = options.output.state.as_deref().map(|directory| open_state(directory, replay));
    let (mut archive, saved) = state.transpose()?.unzip();
    let mut saved = saved.flatten();
    if let Some((checkpoint, archive)) = saved.as_mut().zip(archive.as_mut()) {
        redact_checkpoint(checkpoint, archive, &options.engine.redactor)?;
    }
    let part =
        |pick: fn(&Checkpoint) -> &[u8]| saved.as_ref().map(pick).filter(|bytes| !bytes.is_empty());

    let source = open_source(&options.source, part(|saved| &saved.source)).map_err(blame)?;
    // Cutting the output back would delete results that a pipe cannot give again.
    let written = part(|saved| &saved.output).filter(|_| is_replayable);
    let output = open_output(options.output.file.as_deref(), written)?;
    let pager = Pager::start(options.service.paging.clone(), part(|saved| &saved.pager))?;
    let ports =
        Ports { source, is_live: options.source.is_live(), is_replayable, output, archive, pager };
    Pipeline::start(ports, saved, options)
}

/// An input that no retry can open is a mistake in the configuration, which systemd must not restart.
fn blame(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::InvalidInput | ErrorKind::IsADirectory => ConfigError(error.to_string()).into(),
        _ => error.into(),
    }
}
