//! The state folder and the output when things go wrong around them.

use std::fs;
use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::Signal;

use crate::site::{HEADER, Site};
use crate::support::{Background, Finished, finish, json_lines, wait_until};

const KEPT: &str = "app.log --state state --output out";

fn run(site: &Site, args: &str) -> Finished {
    finish(&mut site.command(args), b"")
}

/// A site whose two checkpoints are after 100 and 200 records.
fn after_two_runs() -> Site {
    let mut site = Site::new(1);
    for _ in 0..2 {
        site.log(100);
        assert_eq!(run(&site, KEPT).code, Some(0));
    }
    site
}

#[track_caller]
fn assert_says(finished: &Finished, code: i32, words: &str) {
    assert!(finished.code == Some(code) && finished.stderr.contains(words), "{finished:?}");
}

#[test]
fn a_second_daemon_is_refused_before_it_touches_the_output() {
    let mut site = Site::new(1);
    site.log(100);
    let daemon = site.start("--follow app.log");
    site.wait_for_record(100);
    assert_says(&run(&site, KEPT), 1, &format!("another oddwatch (process {})", daemon.0.id()));
    site.assert_clean_after(daemon);
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    let damages: [fn(&mut Vec<u8>); 4] =
        [|it| it.clear(), |it| it.fill(0), |it| it.truncate(500), |it| it[500] ^= 1];
    for damage in damages {
        let mut site = after_two_runs();
        let mut checkpoint = fs::read(site.path("state/checkpoint")).unwrap();
        damage(&mut checkpoint);
        fs::write(site.path("state/checkpoint"), checkpoint).unwrap();
        site.log(100);
        assert_says(&run(&site, KEPT), 0, "falling back to the previous checkpoint");
        site.assert_clean(&site.text("out"));
    }
}

#[test]
fn with_both_checkpoints_damaged_it_starts_afresh_and_cuts_nothing() {
    let site = after_two_runs();
    for name in ["state/checkpoint", "state/checkpoint.previous"] {
        fs::write(site.path(name), "").unwrap();
    }
    assert_says(&run(&site, KEPT), 0, "starting afresh");
    assert_eq!(site.text("out"), site.clean_run().repeat(2));
}

#[test]
fn state_of_a_newer_version_is_refused_and_left_untouched() {
    let site = after_two_runs();
    let mut checkpoint = fs::read(site.path("state/checkpoint")).unwrap();
    checkpoint[8..12].copy_from_slice(&1000_u32.to_le_bytes());
    let (body, checksum) = checkpoint.split_last_chunk_mut().unwrap();
    *checksum = crc32fast::hash(body).to_le_bytes();
    fs::write(site.path("state/checkpoint"), checkpoint).unwrap();

    let contents = || {
        let state = fs::read_dir(site.path("state")).unwrap().map(|entry| entry.unwrap().path());
        state.chain([site.path("out")]).map(|path| fs::read(path).unwrap()).collect::<Vec<_>>()
    };
    let before = contents();
    assert_says(&run(&site, KEPT), 1, "format version 1000");
    assert!(contents() == before);
}

#[test]
fn rejected_lines_are_not_met_again_after_a_restart() {
    let mut site = after_two_runs();
    site.append("app.log", "1,2\n\n");
    assert_says(&run(&site, KEPT), 0, "app.log");
    site.log(10);
    let again = run(&site, &format!("{KEPT} --stats stats"));
    assert_eq!(json_lines(&site.text("stats"))[0]["rejected"], 0, "{again:?}");
    site.assert_clean(&site.text("out"));
}

#[test]
fn an_output_that_was_cut_is_not_padded() {
    let mut site = after_two_runs();
    let before = site.text("out");
    fs::write(site.path("out"), "").unwrap();
    site.log(100);
    assert_says(&run(&site, KEPT), 0, "at least once");
    site.assert_clean(&(before + &site.text("out")));
}

#[test]
fn a_hangup_reopens_the_output_and_a_restart_looks_to_the_new_file() {
    let mut site = Site::new(1);
    site.log(100);
    let daemon = site.start("--follow app.log");
    site.wait_for_record(100);
    site.rename("out", "out.1");
    daemon.signal(Signal::HUP);
    wait_until("the output is reopened", || site.path("out").exists());
    site.log(100);
    site.wait_for_record(200);
    drop(daemon);
    assert_eq!(run(&site, KEPT).code, Some(0));
    site.assert_clean(&(site.text("out.1") + &site.text("out")));
}

/// A limit on file size makes a write fail half way, as a full disk does.
#[test]
fn an_output_that_fills_up_is_reported_and_loses_nothing() {
    let mut site = after_two_runs();
    site.log(5000);
    let oddwatch = site.command(KEPT);
    let mut limited = Command::new("sh");
    limited.current_dir(site.path("")).args(["-c", "ulimit -f 200; exec \"$@\"", "sh"]);
    limited.arg(oddwatch.get_program()).args(oddwatch.get_args());
    assert_says(&finish(&mut limited, b""), 1, "cannot write to out");
    assert_eq!(run(&site, KEPT).code, Some(0));
    site.assert_clean(&site.text("out"));
}

#[test]
fn a_full_device_is_reported_and_no_checkpoint_gets_ahead_of_it() {
    let mut site = Site::new(1);
    site.log(100);
    assert_says(&run(&site, "app.log --state state --output /dev/full"), 1, "No space left");
    site.assert_clean(&run(&site, "app.log --state state").stdout);
}

#[test]
fn checkpoints_that_fail_are_reported_and_lose_nothing() {
    let args = "--follow app.log --checkpoint-every 10ms";
    let mut site = Site::new(1);
    site.log(100);
    let daemon = site.start_first(args);
    wait_until("the draft's name is taken", || {
        fs::create_dir(site.path("state/checkpoint.draft")).is_ok()
    });
    site.log(100);
    site.wait_for_message("cannot save a checkpoint");
    assert_eq!(daemon.stop(), Some(1));
    fs::remove_dir(site.path("state/checkpoint.draft")).unwrap();
    site.log(100);
    site.assert_clean_after(site.start(args));
}

#[test]
fn a_pipe_gets_each_record_at_least_once() {
    let mut site = Site::new(1);
    site.log(100);
    let mut command = site.command("--follow app.log --state state --checkpoint-every 1h");
    let mut daemon = Background::start(command.stdout(Stdio::piped()).stderr(Stdio::null()));
    let mut first = [0; 1000];
    daemon.0.stdout.as_mut().unwrap().read_exact(&mut first).unwrap();
    drop(daemon);
    let repeated = run(&site, "app.log --state state").stdout;
    assert!(repeated.as_bytes().starts_with(&first));
    site.assert_clean(&repeated);
}

#[test]
fn results_from_standard_input_are_never_cut_back() {
    let mut site = Site::new(1);
    let mut daemon = site.start("--checkpoint-every 1h");
    let input = format!("{HEADER}{}", site.records(100));
    daemon.0.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
    site.wait_for_record(100);
    daemon.signal(Signal::KILL);
    daemon.exit_code();
    assert_eq!(run(&site, "--state state --output out").code, Some(0));
    site.assert_clean(&site.text("out"));
}

#[test]
fn a_pipe_that_outlives_a_stop_loses_nothing_even_in_mid_line() {
    let mut site = Site::new(1);
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut command = site.command("--state state --output out");
    command.stdin(reader).stderr(Stdio::null());
    let mut unsent = HEADER.to_owned();
    for _ in 0..3 {
        unsent += &site.records(100);
        writer.write_all(unsent.drain(..unsent.len() - 5).as_str().as_bytes()).unwrap();
        let daemon = Background::start(&mut command);
        site.wait_for_record(site.count - 1);
        assert_eq!(daemon.stop(), Some(0));
    }
    writer.write_all(unsent.as_bytes()).unwrap();
    site.assert_clean_after(Background::start(&mut command));
}

#[test]
fn a_slow_reader_slows_the_input_and_misses_nothing() {
    const BLOCKS: usize = 100;
    let mut site = Site::new(1);
    let block = site.records(1000);
    let mut command = site.command("--kernel linear --context off");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut daemon = Background::start(&mut command);
    let (mut stdin, mut stdout) = (daemon.0.stdin.take().unwrap(), daemon.0.stdout.take().unwrap());
    let (accepted, mut output) = (&AtomicUsize::new(0), String::new());
    let while_unread = std::thread::scope(|scope| {
        scope.spawn(move || {
            for _ in 0..BLOCKS {
                stdin.write_all(block.as_bytes()).unwrap();
                accepted.fetch_add(1, Relaxed);
            }
        });
        let mut before = 0;
        wait_until("the input stalls", || {
            std::thread::sleep(Duration::from_millis(500));
            std::mem::replace(&mut before, accepted.load(Relaxed)) == before && before > 3
        });
        stdout.read_to_string(&mut output).unwrap();
        before
    });
    assert!(while_unread < BLOCKS / 2, "it took {while_unread} blocks that it could not write");
    assert_eq!(output.lines().filter(|line| line.starts_with("{\"seq\"")).count(), BLOCKS * 1000);
}
