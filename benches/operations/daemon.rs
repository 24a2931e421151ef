//! The release binary, between two pipes.

use std::io::{Read, Write};
use std::ops::Range;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::load::{Load, Rows};

pub(crate) struct Daemon {
    pub process: Child,
    input: ChildStdin,
    output: ChildStdout,
    stats: NamedTempFile,
    rows: Rows,
}

impl Daemon {
    /// Starts `oddwatch run FLAGS` on the CPUs listed in `cpus`.
    pub(crate) fn start(cpus: &str, flags: &str, load: Load) -> Self {
        let stats = NamedTempFile::new().unwrap();
        let mut command = Command::new("taskset");
        command
            .args(["-c", cpus, env!("CARGO_BIN_EXE_oddwatch"), "run", "--stats"])
            .arg(stats.path());
        command.args(flags.split_whitespace()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.stderr(Stdio::null()).spawn().unwrap();
        let (mut input, output) = (process.stdin.take().unwrap(), process.stdout.take().unwrap());
        input.write_all(load.header().as_bytes()).unwrap();
        Self { process, input, output, stats, rows: load.rows() }
    }

    /// Sends `records`, in the portions that `release` allows, and tells `answered` how many
    /// lines have come back after each read.
    pub(crate) fn exchange(
        &mut self,
        records: Range<usize>,
        mut release: impl FnMut(usize) -> usize + Send,
        mut answered: impl FnMut(usize),
    ) {
        let Self { input, output, rows, .. } = self;
        let count = records.len();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let (mut sent, mut bytes) = (0, Vec::new());
                while sent < count {
                    let allowed = release(sent).min(count);
                    bytes.clear();
                    (sent..allowed).for_each(|at| rows.append(records.start + at, &mut bytes));
                    input.write_all(&bytes).unwrap();
                    sent = allowed;
                }
            });
            let (mut lines, mut buffer) = (0, vec![0; 1 << 16]);
            while lines < count {
                let length = output.read(&mut buffer).unwrap();
                assert!(length > 0, "the daemon ended after {lines} lines");
                lines += memchr::memchr_iter(b'\n', &buffer[..length]).count();
                answered(lines);
            }
        });
    }

    /// Sends `records` as fast as they are taken, and returns how many that is a second.
    pub(crate) fn flood(&mut self, records: Range<usize>) -> f64 {
        let (count, started) = (records.len(), std::time::Instant::now());
        self.exchange(records, |sent| sent + 512, drop);
        count as f64 / started.elapsed().as_secs_f64()
    }

    /// Ends the input, and returns the peak resident bytes and the `--stats`.
    pub(crate) fn finish(mut self) -> (u64, Value) {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        let kilobytes: u64 = peak.trim_end_matches("kB").trim().parse().unwrap();
        drop(self.input);
        assert!(self.process.wait().unwrap().success());
        (kilobytes * 1024, serde_json::from_reader(self.stats).unwrap())
    }
}
