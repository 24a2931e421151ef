//! A folder with a log in it, and a daemon that follows the log with a state and an output file.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::{Background, Noise, finish, oddwatch, wait_until};

pub(crate) const HEADER: &str = "cpu,latency,queue\n";

/// Small enough that a few hundred records see many models.
const LEARNING: [&str; 10] = [
    "--window",
    "128",
    "--horizon",
    "512",
    "--retrain-every",
    "32",
    "--alert-after",
    "70",
    "--emit",
    "scores,alerts",
];

pub(crate) struct Site {
    folder: tempfile::TempDir,
    pub noise: Noise,
    /// Every record made so far.
    records: String,
    pub count: usize,
}

impl Site {
    pub(crate) fn new(seed: u64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { folder, noise: Noise(seed), records: String::new(), count: 0 }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A file's text; empty if there is no such file.
    pub(crate) fn text(&self, name: &str) -> String {
        String::from_utf8(fs::read(self.path(name)).unwrap_or_default()).unwrap()
    }

    pub(crate) fn append(&self, name: &str, text: &str) {
        let file = File::options().create(true).append(true).open(self.path(name));
        file.unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub(crate) fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    pub(crate) fn gzip(&self, name: &str) {
        let packed = File::create(self.path(&format!("{name}.gz"))).unwrap();
        let mut encoder = GzEncoder::new(packed, Compression::fast());
        encoder.write_all(self.text(name).as_bytes()).unwrap();
        encoder.finish().unwrap();
        fs::remove_file(self.path(name)).unwrap();
    }

    /// The next `count` synthetic records, with an incident now and then.
    pub(crate) fn records(&mut self, count: usize) -> String {
        let start = self.records.len();
        for number in self.count..self.count + count {
            let incident = if number % 331 > 325 { 40.0 } else { 0.0 };
            let [cpu, latency, queue] = [0.0, incident, 0.0].map(|mean| mean + self.noise.normal());
            self.records += &format!("{cpu:.5},{latency:.5},{queue:.5}\n");
        }
        self.count += count;
        self.records[start..].to_owned()
    }

    /// Appends records to `app.log`, after a header if it is new.
    pub(crate) fn log(&mut self, count: usize) {
        let header = if self.path("app.log").exists() { "" } else { HEADER };
        let records = self.records(count);
        self.append("app.log", &format!("{header}{records}"));
    }

    /// `oddwatch run ARGS`, in the folder.
    pub(crate) fn command(&self, args: &str) -> Command {
        let mut command = oddwatch();
        command.current_dir(self.folder.path()).arg("run").args(LEARNING);
        command.args(args.split_whitespace());
        command
    }

    /// Starts a daemon that writes to `out`, keeps its state in `state` and complains to `err`.
    pub(crate) fn start(&self, args: &str) -> Background {
        self.start_with(args, |_| {})
    }

    /// The same, with a last word on its command.
    pub(crate) fn start_with(&self, args: &str, adjust: impl FnOnce(&mut Command)) -> Background {
        let errors = File::options().create(true).append(true).open(self.path("err")).unwrap();
        let mut command = self.command(&format!("--state state --output out {args}"));
        adjust(&mut command);
        Background::start(command.stdin(Stdio::piped()).stderr(errors))
    }

    /// Starts the first daemon, and waits until a kill would leave something to go on from.
    pub(crate) fn start_first(&self, args: &str) -> Background {
        let daemon = self.start(args);
        wait_until("there is a checkpoint", || self.path("state/checkpoint").exists());
        daemon
    }

    #[track_caller]
    pub(crate) fn wait_for_record(&self, seq: usize) {
        let line = format!("{{\"seq\":{seq},");
        wait_until(&format!("record {seq} is written"), || self.text("out").contains(&line));
    }

    pub(crate) fn checkpoint(&self) -> Vec<u8> {
        fs::read(self.path("state/checkpoint")).unwrap_or_default()
    }

    /// Follows `app.log` while `lines` are written to it, with kills and rotations in between.
    /// Returns the daemon that is running at the end.
    pub(crate) fn write_amid_kills(&mut self, args: &str, lines: &[String]) -> Background {
        const TURNS: usize = 16;
        let args = &format!("--follow app.log --checkpoint-every 10ms {args}");
        self.append("app.log", "");
        let mut daemon = self.start_first(args);
        for (turn, lines) in lines.chunks(lines.len().div_ceil(TURNS)).enumerate() {
            let (text, before) = (lines.concat(), self.checkpoint());
            let (early, late) = text.split_at(text.len() / 2 + self.noise.below(text.len() / 2));
            self.append("app.log", early);
            wait_until("there is a new checkpoint", || self.checkpoint() != before);
            std::thread::sleep(Duration::from_micros(self.noise.below(20_000) as u64));
            drop(daemon);
            self.append("app.log", late);
            if turn % 2 == 1 {
                self.rename("app.log", &format!("app.log.20260105-10{turn:02}00"));
                self.append("app.log", "");
            }
            daemon = self.start(args);
        }
        daemon
    }

    /// Waits until the daemon has written as much as is `expected`, and stops it.
    #[track_caller]
    pub(crate) fn assert_writes(&self, daemon: Background, expected: &str) {
        let lines = |text: &str| text.lines().count();
        wait_until("all is written", || lines(&self.text("out")) >= lines(expected));
        assert_eq!(daemon.stop(), Some(0), "{}", self.text("err"));
        let output = self.text("out");
        let difference = output.lines().zip(expected.lines()).find(|(ours, clean)| ours != clean);
        assert_eq!((difference, output.len()), (None, expected.len()), "{}", self.text("err"));
    }

    #[track_caller]
    pub(crate) fn wait_for_message(&self, words: &str) {
        wait_until(&format!("it says: {words}"), || self.text("err").contains(words));
    }

    /// What one uninterrupted run writes for all the records so far.
    pub(crate) fn clean_run(&self) -> String {
        let clean = finish(&mut self.command(""), format!("{HEADER}{}", self.records).as_bytes());
        assert_eq!(clean.code, Some(0), "{}", clean.stderr);
        clean.stdout
    }

    /// Lets the daemon catch up, stops it, and compares its output with a clean run's.
    #[track_caller]
    pub(crate) fn assert_clean_after(&self, daemon: Background) {
        self.wait_for_record(self.count);
        assert_eq!(daemon.stop(), Some(0), "{}", self.text("err"));
        self.assert_clean(&self.text("out"));
    }

    #[track_caller]
    pub(crate) fn assert_clean(&self, output: &str) {
        let clean = self.clean_run();
        let difference = output.lines().zip(clean.lines()).find(|(ours, clean)| ours != clean);
        assert_eq!(difference, None, "{}", self.text("err"));
        assert_eq!(output.len(), clean.len(), "{}", self.text("err"));
    }
}
