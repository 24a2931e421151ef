//! A running daemon: signals, reloads, and settings that change between starts.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Stdio};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Background, Noise, csv, oddwatch, run, wait_until};

/// A daemon that is sent one record at a time, and answers each.
struct Dialogue {
    daemon: Background,
    input: ChildStdin,
    output: Lines<BufReader<ChildStdout>>,
    folder: TempDir,
    noise: Noise,
}

impl Dialogue {
    /// Starts with `config`, and sends it 400 normal records.
    fn warm(config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("config"), config).unwrap();
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut command = oddwatch();
        command.args(["run", "--config", "config"]).current_dir(&folder);
        let mut daemon =
            Background::start(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log));
        let input = daemon.0.stdin.take().unwrap();
        let output = BufReader::new(daemon.0.stdout.take().unwrap()).lines();
        let mut dialogue = Self { daemon, input, output, folder, noise: Noise(1) };
        dialogue.send(400, 0.0);
        dialogue
    }

    /// Sends `count` records around `level`, and returns the last answer.
    fn send(&mut self, count: usize, level: f64) -> Value {
        let answers = (0..count).map(|_| {
            let line = format!("{{\"load\":{}}}\n", level + self.noise.normal());
            self.input.write_all(line.as_bytes()).unwrap();
            self.output.next().unwrap().unwrap()
        });
        serde_json::from_str(&answers.fold(String::new(), |_, answer| answer)).unwrap()
    }

    fn signal(&self, signal: Signal, acknowledgement: &str) {
        self.daemon.signal(signal);
        let log = || std::fs::read_to_string(self.folder.path().join("log")).unwrap();
        wait_until(acknowledgement, || log().contains(acknowledgement));
    }

    fn reload(&self, config: &str, acknowledgement: &str) {
        std::fs::write(self.folder.path().join("config"), config).unwrap();
        self.signal(Signal::HUP, acknowledgement);
    }
}

#[test]
fn a_stop_does_not_wait_for_a_silent_pipe() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut dialogue = Dialogue::warm("");
        dialogue.signal(signal, "400 records");
        assert_eq!(dialogue.daemon.exit_code(), Some(0));
    }
}

#[test]
fn a_stop_cancels_a_long_solve_and_drains() {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (folder.path().join("in.csv"), folder.path().join("out"));
    std::fs::write(&input, csv(&Noise(2).rows(402_000, 2))).unwrap();
    // One solve of this size takes far longer than the test is willing to wait.
    let flags = ["run", "--window", "400000", "--warmup", "400000", "--gamma", "30", "--nu", "0.5"];
    let daemon = Background::start(oddwatch().args(flags).arg(&input).arg("--output").arg(&output));
    let written = || std::fs::read_to_string(&output).unwrap_or_default().lines().count();
    wait_until("warm-up is nearly written", || written() > 398_000);
    assert_eq!(daemon.stop(), Some(0));
    assert!(written() >= 400_000);
}

#[test]
fn a_closed_output_pipe_is_a_clean_exit() {
    let Dialogue { mut daemon, mut input, output, .. } = Dialogue::warm("");
    drop(output);
    // Until it calls exec, a child of another test holds the pipe open, so one write can succeed.
    wait_until("the daemon closes its input", || input.write_all(b"{\"load\":1}\n").is_err());
    assert_eq!(daemon.exit_code(), Some(0));
}

#[test]
fn nothing_is_learnt_during_a_pause() {
    let mut dialogue = Dialogue::warm("");
    dialogue.signal(Signal::USR1, "learning is paused");
    let (first, last) = (dialogue.send(1, 50.0), dialogue.send(1500, 50.0));
    assert!(last["outlier"] == true && last["model"] == first["model"], "{last}");
    dialogue.signal(Signal::USR1, "learning has resumed");
    assert_eq!(dialogue.send(1500, 50.0)["outlier"], false);
}

#[test]
fn an_accepted_level_is_normal_from_the_next_record() {
    let mut dialogue = Dialogue::warm("");
    dialogue.send(2000, 0.0);
    assert_eq!(dialogue.send(30, 50.0)["outlier"], true);
    dialogue.signal(Signal::USR2, "held records as normal");
    assert!((0..20).all(|_| dialogue.send(1, 50.0)["outlier"] == false));
}

#[test]
fn a_reload_keeps_the_models_and_a_bad_one_changes_nothing() {
    let (mut reloaded, mut untouched) = (Dialogue::warm(""), Dialogue::warm(""));
    reloaded.reload("threshold = -100", "reloaded");
    reloaded.reload("treshold = 3", "config:1: unknown key `treshold`; the nearest is `threshold`");
    let (after, expected) = (reloaded.send(300, 0.0), untouched.send(300, 0.0));
    assert_eq!([&after["score"], &after["model"]], [&expected["score"], &expected["model"]]);
    assert!(after["outlier"] == true && expected["outlier"] == false);
}

#[test]
fn changed_settings_keep_what_is_still_valid() {
    for (flags, stays_warm, message) in [
        (&["--threshold", "3"][..], true, ""),
        (&["--kernel", "linear", "--window", "100"], true, "windows are kept"),
        (&["--context", "off"], false, "warm-up starts again"),
        (&["--counters", "f2"], false, "warm-up starts again"),
        (&["--features", "f2"], false, "warm-up starts again"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let command = [&["run", "--state", folder.path().to_str().unwrap()], flags].concat();
        run(&command[..3], csv(&Noise(3).rows(300, 2))).lines();
        let second = run(&command, csv(&Noise(4).rows(100, 2)));
        let lines = second.lines();
        assert_eq!(
            (&lines[0]["seq"], lines[0]["score"].is_f64()),
            (&301.into(), stays_warm),
            "{flags:?}"
        );
        assert!(lines[99]["score"].is_f64());
        assert!(second.stderr.contains(message), "{}", second.stderr);
        assert_eq!(second.stderr.contains("reset"), !message.is_empty(), "{}", second.stderr);
    }
}

#[test]
fn a_flag_wins_over_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("config");
    std::fs::write(&config, "\u{feff}warmup = 5\r\nthreshold = -100\r\n").unwrap();
    let flags = ["run", "--config", config.to_str().unwrap(), "--warmup", "20"];
    let lines = run(&flags, csv(&Noise(5).rows(21, 2))).lines();
    assert!(lines[19]["score"].is_null() && lines[20]["outlier"] == true);
}

#[test]
fn check_finds_what_run_would_refuse() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("config");
    let outcome = |command: &str, text: &str, config: &Path| {
        std::fs::write(config, text).unwrap();
        run(&[command, "--config", config.to_str().unwrap()], "")
    };
    assert_eq!(outcome("check", "window = 100", &config).code, Some(0));
    for (text, cause) in [
        ("\nwindw = 100", "config:2: unknown key `windw`; the nearest is `window`"),
        ("window = ", "config:1:"),
        ("window = 0", "--window must be from 1"),
        ("nu = 1.5", "1.5"),
        ("fire = '4/3'", "K/N"),
        ("pattern = '(?<open'", "pattern"),
        ("output = '/no/such/folder/out'", "/no/such/folder/out"),
        ("input = '/'", "it is a folder"),
    ] {
        for command in ["check", "run"] {
            let refused = outcome(command, text, &config);
            assert!(
                refused.code == Some(2) && refused.stderr.contains(cause),
                "{text}: {refused:?}"
            );
        }
    }
}
