//! Running the binary, and making data for it.

use std::fmt::Write as _;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

pub(crate) fn oddwatch() -> Command {
    Command::new(env!("CARGO_BIN_EXE_oddwatch"))
}

/// What a finished process left behind.
#[derive(Debug)]
pub(crate) struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// The output's lines, from a run that must have succeeded.
    #[track_caller]
    pub(crate) fn lines(&self) -> Vec<Value> {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        json_lines(&self.stdout)
    }
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// Runs `oddwatch ARGS` to its end with `input` on standard input.
pub(crate) fn run(args: &[&str], input: impl AsRef<[u8]>) -> Finished {
    finish(oddwatch().args(args), input.as_ref())
}

/// Like [`run`], with the arguments separated by whitespace.
pub(crate) fn run_with_flags(flags: &str, input: &str) -> Finished {
    run(&flags.split_whitespace().collect::<Vec<_>>(), input)
}

pub(crate) fn finish(command: &mut Command, input: &[u8]) -> Finished {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A command that refuses its flags never reads its input.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    Finished {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    }
}

/// A process in the background, killed if the test ends first.
pub(crate) struct Background(pub Child);

impl Background {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")))
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// The peak resident bytes so far.
    pub(crate) fn read_peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() * 1024
    }

    /// Sends SIGTERM and returns the exit code.
    pub(crate) fn stop(mut self) -> Option<i32> {
        self.signal(Signal::TERM);
        self.exit_code()
    }

    pub(crate) fn exit_code(&mut self) -> Option<i32> {
        wait_until("the process exits", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Polls `condition`; the deadline is only there to turn a hang into a failure.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A port of this machine at which nothing listens.
pub(crate) fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub(crate) fn free_address() -> String {
    format!("127.0.0.1:{}", free_port())
}

/// A file of the public data sets, which are not part of the repository.
pub(crate) fn public_data(name: &str) -> PathBuf {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let path = std::env::var_os("ODDWATCH_DATA").map_or_else(beside, PathBuf::from).join(name);
    assert!(path.exists(), "{} is missing; set ODDWATCH_DATA", path.display());
    path
}

/// A seeded source of synthetic data (SplitMix64).
pub(crate) struct Noise(pub u64);

impl Noise {
    pub(crate) fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(crate) fn below(&mut self, bound: usize) -> usize {
        (self.uniform() * bound as f64) as usize
    }

    pub(crate) fn normal(&mut self) -> f64 {
        let radius = (-2.0 * (1.0 - self.uniform()).ln()).sqrt();
        radius * (std::f64::consts::TAU * self.uniform()).cos()
    }

    /// Rows of independent standard normal values.
    pub(crate) fn rows(&mut self, count: usize, width: usize) -> Vec<Vec<f64>> {
        (0..count).map(|_| (0..width).map(|_| self.normal()).collect()).collect()
    }
}

/// CSV with columns named `f1`, `f2` and so on.
pub(crate) fn csv(rows: &[Vec<f64>]) -> String {
    let names: Vec<_> = (1..=rows[0].len()).map(|column| format!("f{column}")).collect();
    let mut text = names.join(",") + "\n";
    for row in rows {
        let cells: Vec<_> = row.iter().map(|value| format!("{value:.5}")).collect();
        writeln!(text, "{}", cells.join(",")).unwrap();
    }
    text
}
