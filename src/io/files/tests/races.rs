//! A writer that acts between any two of the source's looks at the disk, as another process does
//! on a busy machine. The order is seeded, so a failure can be run again.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use super::{Rig, packed};
use crate::math::Random;

thread_local! {
    static RIVAL: RefCell<Option<Rival>> = const { RefCell::new(None) };
}

/// Called by the source before it looks at the disk.
pub(in crate::io::files) fn let_rival_act() {
    RIVAL.with_borrow_mut(|rival| rival.iter_mut().for_each(Rival::perhaps_act));
}

/// What one system call does.
enum Call {
    Append(String, Vec<u8>),
    Rename(String, String),
    Remove(String),
    Truncate,
}

/// An application and its logrotate.
struct Rival {
    folder: PathBuf,
    dice: Random,
    copies: bool,
    /// How many more writes and rotations are to be planned.
    deeds: usize,
    calls: VecDeque<Call>,
    lines: Vec<String>,
    owed: Vec<u8>,
    rotations: usize,
    /// Held open: rotations this quick could otherwise repeat both an inode and its birth time.
    removed: Vec<File>,
}

impl Rival {
    fn perhaps_act(&mut self) {
        if self.dice.below(12) == 0 {
            (0..=self.dice.below(15)).for_each(|_| self.act());
        }
    }

    fn act(&mut self) {
        if self.calls.is_empty() && self.deeds > 0 {
            self.deeds -= 1;
            if self.dice.below(3) == 0 {
                self.plan_rotation();
            }
            self.plan_write();
        }
        let path = |name: &str| self.folder.join(name);
        match self.calls.pop_front() {
            Some(Call::Append(name, bytes)) => {
                let file = File::options().create(true).append(true).open(path(&name));
                file.and_then(|mut file| file.write_all(&bytes))
            }
            Some(Call::Rename(from, to)) => fs::rename(path(&from), path(&to)),
            Some(Call::Remove(name)) => {
                self.removed.extend(File::open(path(&name)));
                fs::remove_file(path(&name))
            }
            Some(Call::Truncate) => fs::write(path("a"), ""),
            None => Ok(()),
        }
        .unwrap();
    }

    fn plan_write(&mut self) {
        for _ in 0..=self.dice.below(11) {
            let line = format!("{:08x},{}", self.dice.below(1 << 32), self.lines.len());
            self.owed.extend(line.bytes().chain(*b"\n"));
            self.lines.push(line);
        }
        let may_split = self.copies && self.deeds > 0;
        let kept = if may_split { self.dice.below(3) } else { 0 };
        let bytes = self.owed.drain(..self.owed.len() - kept).collect();
        self.calls.push_back(Call::Append("a".into(), bytes));
    }

    fn plan_rotation(&mut self) {
        let content = |name: &str| fs::read(self.folder.join(name)).unwrap();
        let filled =
            |name: &str, bytes| [Vec::new(), bytes].map(|it| Call::Append(name.into(), it));
        for number in (2..=self.rotations).rev() {
            let [from, to] = [number, number + 1].map(|it| format!("a.{it}.gz"));
            self.calls.push_back(Call::Rename(from, to));
        }
        if self.rotations > 0 {
            self.calls.push_back(Call::Rename("a.1".into(), "a.2".into()));
            self.calls.extend(filled("a.2.gz", packed(&content("a.1"))));
            self.calls.push_back(Call::Remove("a.2".into()));
        }
        if self.copies {
            self.calls.extend(filled("a.1", content("a")));
            self.calls.push_back(Call::Truncate);
        } else {
            self.calls.push_back(Call::Rename("a".into(), "a.1".into()));
        }
        self.rotations += 1;
    }

    fn is_done(&self) -> bool {
        self.deeds == 0 && self.calls.is_empty()
    }
}

/// What was read, and what was written.
fn race(seed: u64, copies: bool) -> (Vec<String>, Vec<String>) {
    let mut rig = Rig::new(true, &["a"]);
    let mut dice = Random::new(seed);
    let (calls, lines, owed, rotations, removed) = Default::default();
    let (folder, deeds) = (rig.path(""), 30);
    let mut rival =
        Rival { folder, dice: dice.clone(), copies, deeds, calls, lines, owed, rotations, removed };
    rival.plan_write();
    rival.act();
    rig.checkpoint();

    RIVAL.set(Some(rival));
    while !RIVAL.with_borrow(|rival| rival.as_ref().is_some_and(Rival::is_done)) {
        match dice.below(20) {
            0 => rig.kill(),
            1..4 => rig.checkpoint(),
            _ => _ = rig.step(),
        }
    }
    let written = RIVAL.take().unwrap().lines;
    rig.read();
    (rig.heard.lines, written)
}

#[test]
fn a_rotation_between_any_two_looks_loses_and_repeats_nothing() {
    for (seed, copies) in (0..128).flat_map(|seed| [(seed, true), (seed, false)]) {
        let (read, written) = race(seed, copies);
        let agreed = read.iter().zip(&written).take_while(|(a, b)| a == b).count();
        assert_eq!(read.get(agreed), written.get(agreed), "seed {seed}, copytruncate {copies}");
    }
}
