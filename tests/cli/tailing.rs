//! Following files through the binary. The rotations themselves are tested beside the source.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::time::Duration;

use crate::site::{HEADER, Site};
use crate::support::{Background, finish, wait_until};

fn open_logs(daemon: &Background) -> usize {
    let descriptors = fs::read_dir(format!("/proc/{}/fd", daemon.0.id())).unwrap().flatten();
    let targets = descriptors.filter_map(|entry| fs::read_link(entry.path()).ok());
    targets.filter(|target| target.to_string_lossy().contains("app.log")).count()
}

#[test]
fn a_glob_finds_files_that_appear_and_never_our_own() {
    let mut site = Site::new(1);
    let daemon = site.start_first("--follow **/* --checkpoint-every 10ms");
    for name in ["first", "deeper/second"] {
        fs::create_dir_all(site.path(name).parent().unwrap()).unwrap();
        let records = site.records(100);
        site.append(name, &format!("{HEADER}{records}"));
        site.wait_for_record(site.count);
    }
    site.assert_clean_after(daemon);
    assert!(!site.text("err").contains("warning"), "{}", site.text("err"));
}

/// Events are raised in the folder through which a file was opened, and that one is not watched.
#[test]
fn writes_that_raise_no_event_are_found_by_polling() {
    let mut site = Site::new(1);
    site.log(100);
    fs::create_dir(site.path("unwatched")).unwrap();
    fs::hard_link(site.path("app.log"), site.path("unwatched/link")).unwrap();
    let daemon = site.start("--follow app.log");
    site.wait_for_record(100);
    let records = site.records(100);
    site.append("unwatched/link", &records);
    site.assert_clean_after(daemon);
}

#[test]
fn columns_are_known_from_the_end_after_a_restart_and_after_a_hole() {
    let args = "--follow --from end app.log";
    let mut site = Site::new(1);
    site.append("app.log", &format!("{HEADER}1,2,3\n4,5,6\n"));
    assert_eq!(site.start_first(args).stop(), Some(0));
    site.log(100);
    let daemon = site.start(args);
    site.wait_for_record(100);
    let truncated = File::create(site.path("app.log")).unwrap();
    truncated.write_all_at(site.records(300).as_bytes(), 1 << 30).unwrap();
    site.assert_clean_after(daemon);
    assert!(site.text("out").contains("\"feature\":\"latency\""));
}

#[test]
fn a_file_that_is_gone_is_reported_as_a_gap() {
    let mut site = Site::new(1);
    site.log(100);
    let daemon = site.start("--follow app.log");
    site.wait_for_record(100);
    site.append("app.log", "1,2,3");
    assert_eq!(daemon.stop(), Some(0));
    fs::remove_file(site.path("app.log")).unwrap();
    site.log(100);
    site.assert_clean_after(site.start("--follow app.log"));
    assert!(site.text("err").contains("there is a gap"));
}

#[test]
fn after_a_hundred_rotations_one_file_is_open_and_idling_costs_nothing() {
    let mut site = Site::new(1);
    site.log(100);
    let daemon = site.start_first("--follow app.log --checkpoint-every 100ms");
    for _ in 0..100 {
        site.wait_for_record(site.count);
        site.rename("app.log", "app.log.1");
        site.log(3);
    }
    site.wait_for_record(site.count);
    fs::remove_file(site.path("app.log.1")).unwrap();
    wait_until("the deleted file is closed", || open_logs(&daemon) == 1);

    // User and system time, in hundredths of a second.
    let ticks = || -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/stat", daemon.0.id())).unwrap();
        status.split(' ').skip(13).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
    };
    let before = ticks();
    std::thread::sleep(Duration::from_secs(2));
    assert!(ticks() - before <= 3, "{} ticks", ticks() - before);
    site.assert_clean_after(daemon);
}

#[test]
fn more_files_than_may_be_open_are_refused_when_following_and_read_when_not() {
    let mut site = Site::new(1);
    for number in 0..200 {
        let record = site.records(1);
        site.append(&format!("{number:03}.csv"), &format!("{HEADER}{record}"));
    }
    let limited = |args| {
        let (oddwatch, mut shell) = (site.command(args), Command::new("sh"));
        shell.current_dir(site.path("")).args(["-c", "ulimit -n 100; exec \"$@\"", "sh"]);
        finish(shell.arg(oddwatch.get_program()).args(oddwatch.get_args()), b"")
    };
    let refused = limited("--follow *.csv");
    assert!(refused.code == Some(1) && refused.stderr.contains("ulimit -n"), "{refused:?}");
    site.assert_clean(&limited("*.csv --state state").stdout);
}

#[test]
fn an_input_that_cannot_be_read_is_named_with_the_reason() {
    let mut site = Site::new(1);
    site.log(100);
    site.gzip("app.log");
    fs::write(site.path("cut.gz"), &fs::read(site.path("app.log.gz")).unwrap()[..500]).unwrap();
    fs::write(site.path("app.zst"), b"\x28\xb5\x2f\xfd....").unwrap();
    for (args, words) in [
        ("missing.csv", "cannot open missing.csv: No such file"),
        ("*.csv", "no file matches *.csv"),
        ("--follow a[", "a[ is not a valid glob"),
        (".", "it is a folder"),
        ("cut.gz", "cannot read cut.gz: its gzip data is cut short"),
        ("cut.gz --state state", "cannot read cut.gz: its gzip data is cut short"),
        ("app.zst", "zstdcat"),
        ("cut.gz --output ./cut.gz", "both the input and an output"),
    ] {
        let failed = finish(&mut site.command(args), b"");
        assert!(failed.code != Some(0) && failed.stderr.contains(words), "{args}: {failed:?}");
    }
}

#[test]
fn a_rotated_file_that_is_not_read_is_reported() {
    for (older, newer, words) in [
        ("app.log.2", "lost", "has the number 1"),
        ("app-1.log", "app-2.log", "app-2.log has no name"),
    ] {
        let mut site = Site::new(1);
        let run = |site: &Site| finish(&mut site.command("app.log --state state"), b"").stderr;
        site.log(10);
        run(&site);
        for (name, seconds) in [(older, 0), (newer, 1)] {
            fs::rename(site.path("app.log"), site.path(name)).unwrap();
            let written = std::time::SystemTime::now() + Duration::from_secs(seconds);
            fs::File::open(site.path(name)).unwrap().set_modified(written).unwrap();
            fs::write(site.path("app.log"), "").unwrap();
            site.log(10);
        }
        assert!(run(&site).contains(words), "{older}");
    }
}

/// Starts a daemon whose file has become `app.log.2`, with no `app.log.1`, and lets it catch up.
fn after_a_hole_in_the_numbers() -> (Site, Background) {
    let mut site = Site::new(1);
    site.log(10);
    site.start("app.log").exit_code();
    site.rename("app.log", "app.log.2");
    site.log(10);
    let daemon = site.start("--follow app.log");
    site.wait_for_record(20);
    (site, daemon)
}

#[test]
fn a_rotation_that_is_half_done_is_no_gap() {
    let (mut site, daemon) = after_a_hole_in_the_numbers();
    site.rename("app.log", "app.log.1");
    site.log(10);
    site.assert_clean_after(daemon);
    site.start("app.log").exit_code();
    assert!(!site.text("err").contains("gap"), "{}", site.text("err"));
}

#[test]
fn a_hole_that_lasts_is_reported_once() {
    let (mut site, daemon) = after_a_hole_in_the_numbers();
    site.wait_for_message("has the number 1");
    site.log(10);
    site.assert_clean_after(daemon);
    assert_eq!(site.text("err").matches("there is a gap").count(), 1);
}
