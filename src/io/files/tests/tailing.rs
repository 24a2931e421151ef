//! The ways in which log tailers have lost, repeated or split lines.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, symlink};
use std::time::Duration;

use super::Rig;
use crate::config::Origin;
use crate::io::Source;

/// Runs a story twice: with the source running throughout, and stopped at each `pause`.
fn running_and_stopped(inputs: &[&str], story: impl Fn(&mut Rig, fn(&mut Rig))) {
    story(&mut Rig::new(true, inputs), |_| {});
    story(&mut Rig::new(true, inputs), Rig::stop);
}

#[test]
fn files_with_the_same_first_line_are_not_one() {
    running_and_stopped(&["*.csv"], |rig, pause| {
        rig.append("a.csv", "h\n1\n");
        assert_eq!(rig.read(), "h 1");
        pause(rig);
        rig.append("b.csv", "h\n1\n2\n");
        assert_eq!(rig.read(), "h 1 2");
    });
}

#[test]
fn a_reused_inode_inherits_no_offset() {
    let header = "h".repeat(2000);
    running_and_stopped(&["a"], |rig, pause| {
        rig.append("a", format!("{header}\n1\n"));
        rig.read();
        pause(rig);
        rig.overwrite("a", &format!("{header}\n2\n3\n"));
        assert_eq!(rig.read(), format!("{header} 2 3"));
    });
}

#[test]
fn a_half_written_line_waits_for_its_end() {
    running_and_stopped(&["a"], |rig, pause| {
        rig.append("a", "1\n2");
        assert_eq!(rig.read(), "1");
        pause(rig);
        rig.append("a", "3\n");
        assert_eq!(rig.read(), "23");
    });
}

#[test]
fn half_a_line_lost_to_truncation_is_no_record() {
    running_and_stopped(&["a"], |rig, pause| {
        rig.append("a", "1\n2");
        rig.read();
        pause(rig);
        rig.overwrite("a", "345\n6\n");
        assert_eq!((rig.read().as_str(), rig.heard.abandoned), ("345 6", 1));
    });
}

#[test]
fn copytruncate_is_seen_though_the_file_has_regrown() {
    running_and_stopped(&["a"], |rig, pause| {
        rig.append("a", "1\n2\n3\n4\n");
        rig.read();
        pause(rig);
        rig.append("a", "5\n");
        rig.copy("a", "a.1");
        rig.overwrite("a", "6\n7\n8\n9\n10\n11\n");
        assert_eq!(rig.read(), "5 6 7 8 9 10 11");
        assert_eq!(rig.heard.opened, [(None, None), (Some(1), None)]);
    });
}

#[test]
fn a_line_that_copytruncate_cuts_is_joined_whatever_rotations_come_before_or_after() {
    for rotations in [
        "cut rename",
        "rename cut",
        "rename cut rename",
        "cut cut rename",
        "cut gzip rename",
        "cut gzip rename gzip",
    ] {
        let mut rig = Rig::new(true, &["a"]);
        rig.append("a", "1\n2\n3\n4\n");
        rig.read();
        rig.stop();
        let mut written = Vec::new();
        for (turn, rotation) in rotations.split(' ').enumerate() {
            // Files are dated by a clock that ticks every few milliseconds.
            std::thread::sleep(Duration::from_millis(25));
            if rotation == "gzip" {
                let modified = fs::metadata(rig.path("a.1")).unwrap().modified().unwrap();
                rig.gzip("a.1");
                File::open(rig.path("a.1.gz")).unwrap().set_modified(modified).unwrap();
                continue;
            }
            for (number, suffix) in (1..4).rev().flat_map(|number| [(number, ""), (number, ".gz")])
            {
                let [from, to] =
                    [number, number + 1].map(|it| rig.path(&format!("a.{it}{suffix}")));
                let _ = fs::rename(from, to);
            }
            if rotation == "cut" {
                rig.append("a", format!("{turn}12"));
                rig.copy("a", "a.1");
                rig.overwrite("a", "341\n");
            } else {
                rig.rename("a", "a.1");
                rig.append("a", format!("{turn}12341\n"));
            }
            written.push(format!("{turn}12341"));
        }
        assert_eq!(rig.read(), written.join(" "), "{rotations}");
    }
}

#[test]
fn a_copy_that_we_have_read_past_is_not_read_again() {
    running_and_stopped(&["a"], |rig, pause| {
        rig.append("a", "one\ntwo\nthree\n");
        rig.read();
        rig.copy("a", "a.1");
        rig.append("a", "four\n");
        assert_eq!(rig.read(), "four");
        pause(rig);
        rig.overwrite("a", "five\n");
        assert_eq!(rig.read(), "five");
        rig.gzip("a.1");
        rig.rename("a.1.gz", "a.2.gz");
        rig.rename("a", "a.1");
        assert_eq!(rig.read(), "");
    });
}

#[test]
fn a_hole_of_a_gibibyte_is_skipped() {
    let mut rig = Rig::new(true, &["a"]);
    rig.append("a", "1\n");
    rig.read();
    // A writer without O_APPEND goes on at its old offset.
    File::create(rig.path("a")).unwrap().write_all_at(b"2\n", 1 << 30).unwrap();
    assert_eq!(rig.read(), "2");
    rig.stop();
    rig.append("a", "3\n");
    assert_eq!(rig.read(), "3");
}

#[test]
fn a_late_writer_is_read_once_though_the_glob_matches_both_names() {
    for renamed in ["a.log.1", "a.log-20260105", "a.log.moved"] {
        running_and_stopped(&["a.log*"], |rig, pause| {
            rig.append("a.log", "1\n2");
            rig.read();
            pause(rig);
            rig.rename("a.log", renamed);
            rig.append("a.log", "3\n");
            assert_eq!(rig.read(), "3");
            pause(rig);
            rig.append(renamed, "0\n");
            assert_eq!(rig.read(), "20");
        });
    }
}

#[test]
fn a_writer_later_than_the_next_rotation_is_still_read() {
    running_and_stopped(&["a"], |rig, pause| {
        rig.append("a", "h\n1\n");
        rig.read();
        rig.rename("a", "a.2");
        rig.append("a.1", "2\n");
        assert_eq!(rig.read(), "2");
        pause(rig);
        rig.append("a.2", "3\n");
        assert_eq!(rig.read(), "3");
        assert_eq!(rig.heard.opened[2], (Some(1), Some("h\n1\n".into())));
    });
}

#[test]
fn rotations_are_caught_up_on_in_order_and_history_is_left_alone() {
    for names in [
        ["a.log.3", "a.log.2", "a.log.1"],
        ["a-2026-01-09.log", "a-2026-01-10.log", "a-2026-02-01.log"],
    ] {
        running_and_stopped(&["a.log"], |rig, pause| {
            rig.append(names[0], "history\n");
            rig.append("a.log", "1\n");
            assert_eq!(rig.read(), "1");
            pause(rig);
            rig.gzip(names[0]);
            rig.append("a.log", "2\n");
            rig.rename("a.log", names[1]);
            rig.gzip(names[1]);
            rig.append(names[2], "3\n");
            rig.append("a.log", "4\n");
            assert_eq!(rig.read(), "2 3 4");
        });
    }
}

#[test]
fn a_deleted_file_is_finished_if_it_is_held_and_else_abandoned() {
    for (stopped, expected) in [(false, ("2 3", 0)), (true, ("3", 1))] {
        let mut rig = Rig::new(true, &["a"]);
        rig.append("a", "1\n");
        rig.read();
        if stopped {
            rig.stop();
        }
        rig.append("a", "2\n");
        rig.remove("a");
        rig.append("a", "3\n");
        assert_eq!((rig.read().as_str(), rig.heard.abandoned), expected);
    }
}

#[test]
fn a_swapped_link_is_followed_and_swapping_back_repeats_nothing() {
    running_and_stopped(&["current"], |rig, pause| {
        let point_at = |rig: &Rig, target| {
            symlink(target, rig.path("new")).unwrap();
            rig.rename("new", "current");
        };
        fs::create_dir(rig.path("blue")).unwrap();
        rig.append("blue/log", "1\n");
        point_at(rig, "blue/log");
        assert_eq!(rig.read(), "1");
        pause(rig);
        rig.append("blue/log", "2\n");
        rig.append("green", "3\n");
        point_at(rig, "green");
        assert_eq!(rig.read(), "2 3");
        pause(rig);
        rig.append("blue/log", "4\n");
        point_at(rig, "blue/log");
        assert_eq!(rig.read(), "4");
    });
}

#[test]
fn a_file_with_two_names_is_read_once() {
    running_and_stopped(&["*.log", "b.log"], |rig, pause| {
        rig.append("b.log", "1\n");
        symlink("b.log", rig.path("a.log")).unwrap();
        assert_eq!(rig.read(), "1");
        pause(rig);
        rig.append("b.log", "2\n");
        assert_eq!(rig.read(), "2");
        pause(rig);
        rig.rename("b.log", "b.log.1");
        rig.append("b.log", "3\n");
        assert_eq!(rig.read(), "3");
        pause(rig);
        rig.remove("a.log");
        rig.append("b.log", "4\n");
        assert_eq!(rig.read(), "4");
    });
}

#[test]
fn rotating_the_same_content_a_hundred_times_loses_nothing_and_keeps_few_files_open() {
    let mut rig = Rig::new(true, &["a"]);
    for _ in 0..100 {
        rig.append("a", "same\n");
        assert_eq!(rig.read(), "same");
        rig.rename("a", "a.1");
    }
    let descriptors = fs::read_dir("/proc/self/fd").unwrap().flatten();
    let targets = descriptors.filter_map(|entry| fs::read_link(entry.path()).ok());
    assert!(targets.filter(|target| target.starts_with(rig.folder.path())).count() <= 2);
}

#[test]
fn from_end_gives_the_head_and_holds_only_for_files_there_at_first() {
    running_and_stopped(&["*.csv*"], |rig, pause| {
        rig.options.from = Origin::End;
        rig.append("a.csv.1", "h\n0\n");
        rig.append("a.csv", "h\n1\n2");
        assert_eq!(rig.read(), "");
        pause(rig);
        rig.append("a.csv", "2\n3\n");
        assert_eq!(rig.read(), "3");
        assert_eq!(rig.heard.opened, [(None, Some("h\n1\n".into()))]);
        pause(rig);
        rig.append("b.csv", "h\n4\n");
        assert_eq!(rig.read(), "h 4");
    });
}

#[test]
fn a_busy_file_starves_no_other_but_dated_files_keep_their_order() {
    let mut rig = Rig::new(true, &["*.log"]);
    rig.append("a-20260101.log", "busy\n".repeat(200_000));
    rig.append("a-20260102.log", "next\n");
    rig.append("b.log", "quiet\n");
    rig.read();
    let place = |line| rig.heard.lines.iter().position(|it| it == line).unwrap();
    assert!(place("quiet") < 20_000);
    assert_eq!(place("next"), 200_001);
    assert_eq!(rig.source().unread_bytes(), 0);
}

#[test]
fn our_own_files_are_never_read() {
    let mut rig = Rig::new(true, &["**/*"]);
    rig.options.own_files = vec![rig.path("out"), rig.path("state")];
    rig.append("a", "1\n");
    assert_eq!(rig.read(), "1");
    fs::create_dir(rig.path("state")).unwrap();
    for name in ["out", "out.1", "out-20260105", "state/checkpoint"] {
        rig.append(name, "ours\n");
    }
    assert_eq!(rig.read(), "");
    rig.gzip("out.1");
    symlink("out", rig.path("link")).unwrap();
    assert_eq!(rig.read(), "");
    rig.rename("out", "moved");
    rig.append("state/theirs", "2\n");
    assert_eq!(rig.read(), "2");
}

#[test]
fn a_damaged_archive_holds_up_nothing() {
    let mut rig = Rig::new(true, &["a"]);
    rig.append("a", "1\n");
    rig.read();
    rig.rename("a", "a.2");
    rig.append("a.1.gz", b"\x1f\x8bnot gzip at all");
    rig.append("a", "2\n");
    assert_eq!(rig.read(), "2");
}

#[test]
fn a_log_with_a_date_in_its_name_is_read_once_though_it_is_packed() {
    for (follow, glob) in [(true, "a-*"), (true, "a-*.log"), (false, "a-*")] {
        let mut rig = Rig::new(follow, &[glob]);
        rig.append("a-2026-01-05.log", "1\n");
        assert_eq!(rig.read(), "1");
        rig.stop();
        rig.append("a-2026-01-05.log", "2\n");
        rig.gzip("a-2026-01-05.log");
        rig.append("a-2026-01-06.log", "3\n");
        assert_eq!(rig.read(), "2 3", "{glob}");
        rig.gzip("a-2026-01-06.log");
        assert_eq!(rig.read(), "", "{glob}");
        rig.stop();
        assert_eq!(rig.read(), "", "{glob}");
    }
}

#[test]
fn a_file_that_was_away_for_a_while_goes_on_where_it_was() {
    for input in ["logs/a", "logs/*"] {
        let mut rig = Rig::new(true, &[input]);
        fs::create_dir(rig.path("logs")).unwrap();
        rig.append("logs/a", "1\n");
        assert_eq!(rig.read(), "1");
        rig.stop();
        rig.rename("logs", "away");
        assert_eq!(rig.read(), "");
        rig.stop();
        rig.rename("away", "logs");
        rig.append("logs/a", "2\n");
        assert_eq!(rig.read(), "2", "{input}");
    }
}

#[test]
fn gzip_is_known_even_if_its_first_byte_comes_alone() {
    let mut rig = Rig::new(true, &["a"]);
    rig.append("b", "1\n");
    rig.pack("b");
    let packed = fs::read(rig.path("b.gz")).unwrap();
    rig.append("a", &packed[..1]);
    assert_eq!(rig.read(), "");
    rig.append("a", &packed[1..]);
    assert_eq!(rig.read(), "1");
}
