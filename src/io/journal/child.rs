//! One run of `journalctl`, whose output is the stable way to read the journal.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStderr, ChildStdout, Command, ExitStatus, Stdio};

use crate::io::poller::Poller;

/// How much of what it says at a time is kept for a message.
const MOST_SAID: usize = 2048;

pub(super) struct Journalctl {
    child: Child,
    stdout: ChildStdout,
    stderr: ChildStderr,
    said: Vec<u8>,
}

/// What became of a read.
pub(super) enum Outcome {
    Bytes(usize),
    Nothing,
    Ended,
    /// With the cause.
    Failed(String),
}

/// Logs what `journalctl` writes to standard error. It runs often, so each text is logged once.
#[derive(Default)]
pub(super) struct Warnings(BTreeSet<String>);

impl Warnings {
    const MAX_REMEMBERED: usize = 64;

    fn log_once(&mut self, stderr: &[u8]) {
        let text = one_line(stderr);
        if !text.is_empty() && !self.0.contains(&text) {
            log::warn!("journalctl says: {text}");
            if self.0.len() == Self::MAX_REMEMBERED {
                self.0.clear();
            }
            self.0.insert(text);
        }
    }
}

/// Runs it with one `option`, and returns its standard output.
pub(super) fn run_to_end(option: &str, warnings: &mut Warnings) -> io::Result<Vec<u8>> {
    let output = command().arg(option).output().map_err(|error| cannot_run(&error))?;
    if !output.status.success() {
        return Err(io::Error::other(format!(
            "--journal: {}",
            describe_failure(output.status, &output.stderr)
        )));
    }
    warnings.log_once(&output.stderr);
    Ok(output.stdout)
}

fn describe_failure(status: ExitStatus, stderr: &[u8]) -> String {
    format!("journalctl has failed ({status}) {}", one_line(stderr)).trim_end().to_owned()
}

fn command() -> Command {
    let mut command = Command::new("journalctl");
    // Without --all, long fields are null. Without --merge, --follow keeps to the present boot.
    command.args(["--output=json", "--all", "--merge", "--no-pager"]);
    // It must not answer to systemd in our name, nor colour its output, nor get the terminal's signals.
    command.env_remove("NOTIFY_SOCKET").env("SYSTEMD_COLORS", "0").process_group(0);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn cannot_run(error: &io::Error) -> io::Error {
    let kind =
        if error.kind() == ErrorKind::NotFound { ErrorKind::InvalidInput } else { error.kind() };
    io::Error::new(
        kind,
        format!("--journal reads through `journalctl`, which cannot be run: {error}"),
    )
}

/// What it has written to standard error, on one line.
fn one_line(said: &[u8]) -> String {
    String::from_utf8_lossy(said).split_whitespace().collect::<Vec<_>>().join(" ")
}

impl Journalctl {
    /// `poller` wakes when it has something to read.
    pub(super) fn start(arguments: &[OsString], poller: &Poller) -> io::Result<Self> {
        let mut child = command().args(arguments).spawn().map_err(|error| cannot_run(&error))?;
        let (stdout, stderr) =
            child.stdout.take().zip(child.stderr.take()).expect("both are piped");
        let journalctl = Self { child, stdout, stderr, said: Vec::new() };
        for pipe in [journalctl.stdout.as_fd(), journalctl.stderr.as_fd()] {
            rustix::fs::fcntl_setfl(pipe, rustix::fs::OFlags::NONBLOCK)?;
            poller.connect(pipe)?;
        }
        Ok(journalctl)
    }

    pub(super) fn read(
        &mut self,
        buffer: &mut [u8],
        warnings: &mut Warnings,
    ) -> io::Result<Outcome> {
        // Such as that this user sees only a part of the journal. Last words go with the failure.
        let earlier = self.said.len();
        self.listen();
        let outcome = match self.stdout.read(buffer) {
            Ok(0) => {
                let status = self.child.wait()?;
                self.listen();
                if !status.success() {
                    return Ok(Outcome::Failed(describe_failure(status, &self.said)));
                }
                Outcome::Ended
            }
            Ok(count) => Outcome::Bytes(count),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Outcome::Nothing
            }
            Err(error) => return Err(error),
        };
        let is_working = matches!(outcome, Outcome::Bytes(_)) && self.said.len() == earlier;
        if is_working || matches!(outcome, Outcome::Ended) {
            self.log_stderr(warnings);
        }
        Ok(outcome)
    }

    /// Call it only while the process is known to work.
    pub(super) fn log_stderr(&mut self, warnings: &mut Warnings) {
        warnings.log_once(&std::mem::take(&mut self.said));
    }

    fn listen(&mut self) {
        // It ends in `WouldBlock`, having kept what there was.
        let _ = self.stderr.read_to_end(&mut self.said);
        self.said.truncate(MOST_SAID);
    }
}

impl Drop for Journalctl {
    fn drop(&mut self) {
        // Either fails only if it has ended already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
