//! Inputs that are read to their end, and read again by a later run.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rustix::fs::{CWD, Mode, mkfifoat};

use super::Rig;
use crate::io::{Event, Source, open_source};

#[test]
fn inputs_are_read_in_the_order_given_with_or_without_cursors() {
    for resumable in [false, true] {
        let mut rig = Rig::new(false, &["b", "c*", "b.1.gz", "a"]);
        rig.options.resumable = resumable;
        for name in ["a", "b", "b.1", "b.2", "c1", "c2"] {
            rig.append(name, format!("same\n{name}"));
        }
        rig.gzip("b.1");
        assert!(rig.source().unread_bytes() > 26);
        assert_eq!(rig.read(), "same b same c1 same c2 same b.1 same a");
        assert_eq!(rig.source().unread_bytes(), 0);
    }
}

#[test]
fn a_kill_after_any_event_changes_nothing() {
    let mut rig = Rig::new(false, &["a.gz", "b"]);
    let text: String = (0..40_000).map(|number| format!("{number}\n")).collect();
    rig.append("a", &text);
    rig.append("b", &text);
    rig.gzip("a");
    while rig.step() {
        rig.checkpoint();
        rig.step();
        rig.kill();
    }
    assert!(rig.heard.lines.iter().eq(text.repeat(2).lines()));
}

#[test]
fn a_later_run_reads_only_what_is_new() {
    let mut rig = Rig::new(false, &["a"]);
    rig.append("a", "h\n1\n");
    let again = |rig: &mut Rig| {
        let lines = rig.read();
        rig.stop();
        lines
    };
    assert_eq!(again(&mut rig), "h 1");
    assert_eq!(again(&mut rig), "");
    rig.append("a", "2\n3");
    assert_eq!(again(&mut rig), "2 3");
    assert_eq!(rig.heard.opened[1], (Some(1), Some("h\n1\n".into())));

    rig.append("a", "0\n4\n");
    rig.rename("a", "a.1");
    rig.gzip("a.1");
    rig.append("a", "h\n5\n");
    assert_eq!(again(&mut rig), "4 h 5", "the rest of a line that was read is no record");

    rig.append("b", "h\n6\n");
    let first = std::mem::replace(&mut rig.options.inputs[0], rig.folder.path().join("b"));
    assert_eq!(again(&mut rig), "h 6");
    (rig.options.inputs[0], rig.options.follow) = (first, true);
    rig.append("a", "7\n");
    assert_eq!(again(&mut rig), "7");
}

#[test]
fn a_file_restored_from_a_backup_is_not_read_again() {
    let mut rig = Rig::new(false, &["a"]);
    rig.append("a", "1\n");
    rig.read();
    rig.stop();
    rig.copy("a", "restored");
    rig.rename("restored", "a");
    rig.append("a", "2\n");
    assert_eq!(rig.read(), "2");
}

#[test]
fn gzip_comes_through_a_named_pipe_a_byte_at_a_time_and_writers_may_come_again() {
    let mut rig = Rig::new(true, &["pipe"]);
    mkfifoat(CWD, rig.path("pipe"), Mode::RWXU).unwrap();
    assert_eq!(rig.read(), "");
    rig.append("text", "1\n2\n");
    rig.pack("text");
    for name in ["text.gz", "text"] {
        let mut writer = File::options().write(true).open(rig.path("pipe")).unwrap();
        for byte in std::fs::read(rig.path(name)).unwrap() {
            writer.write_all(&[byte]).unwrap();
            rig.read();
        }
        drop(writer);
        rig.read();
    }
    assert_eq!(rig.heard.lines, ["1", "2", "1", "2"]);
}

#[test]
fn a_line_that_a_kill_has_torn_in_a_pipe_is_marked() {
    let mut rig = Rig::new(false, &["pipe"]);
    mkfifoat(CWD, rig.path("pipe"), Mode::RWXU).unwrap();
    let mut writer = File::options().read(true).write(true).open(rig.path("pipe")).unwrap();
    writer.write_all(b"1\n2").unwrap();
    rig.read();
    rig.checkpoint();
    writer.write_all(b"3\n4").unwrap();
    rig.read();
    rig.kill();
    writer.write_all(b"5\n6\n").unwrap();
    assert_eq!(rig.read(), "2\x005 6");
}

#[test]
fn the_waker_ends_a_wait() {
    let mut rig = Rig::new(false, &["pipe"]);
    mkfifoat(CWD, rig.path("pipe"), Mode::RWXU).unwrap();
    rig.read();
    rig.source().waker().wake();
    assert_eq!(rig.source().next(Duration::from_secs(3600)).unwrap(), Event::Idle);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_position_makes_the_source_panic(
        follow in any::<bool>(),
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut rig = Rig::new(false, &["a"]);
        rig.append("a", "1\n2");
        rig.append("a.1", "0\n");
        rig.read();
        let mut position = rig.source().position().unwrap();
        for (index, byte) in changes {
            *index.get_mut(&mut position) = byte;
        }
        rig.options.follow = follow;
        if let Ok(mut source) = open_source(&rig.options, Some(&position)) {
            let mut is_over = || matches!(source.next(Duration::ZERO), Ok(Event::Idle | Event::End) | Err(_));
            prop_assert!((0..20).any(|_| is_over()));
        }
    }
}
