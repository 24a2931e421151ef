//! Random writes, rotations, kills and restarts. The model is the list of lines that were written.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Rig;

const HEADER: &str = "the,same,first,line\n";

#[derive(Clone, Debug)]
enum Action {
    /// This many more bytes, ending anywhere in a line.
    Write(usize),
    /// Rotates by renaming; the writer goes on in the old file until [`Action::Reopen`].
    Rename {
        create: bool,
    },
    Reopen,
    /// With `watched`, the source reads between the copy and the truncation.
    CopyTruncate {
        watched: bool,
    },
    /// Gzips a rotated file, likewise.
    Compress {
        generation: usize,
        watched: bool,
    },
    /// Deletes the oldest rotated file, once a checkpoint has it all.
    Expire,
    Read(usize),
    Checkpoint,
    Kill,
}

fn action() -> impl Strategy<Value = Action> {
    prop_oneof![
        6 => (1..60_usize).prop_map(Action::Write),
        2 => (1..3000_usize).prop_map(Action::Write),
        1 => (1..150_000_usize).prop_map(Action::Write),
        3 => any::<bool>().prop_map(|create| Action::Rename { create }),
        2 => Just(Action::Reopen),
        3 => any::<bool>().prop_map(|watched| Action::CopyTruncate { watched }),
        3 => (1..4_usize, any::<bool>())
            .prop_map(|(generation, watched)| Action::Compress { generation, watched }),
        1 => Just(Action::Expire),
        5 => (1..8_usize).prop_map(Action::Read),
        2 => Just(Action::Checkpoint),
        3 => Just(Action::Kill),
    ]
}

struct World {
    rig: Rig,
    headers: bool,
    /// A log that is never renamed may be copied in the middle of a line.
    renames: bool,
    /// Every line begun so far, and what is still to be written of the last.
    lines: Vec<String>,
    owed: Vec<u8>,
    /// The file that the writer has open, and whether it is yet to write to it.
    target: &'static str,
    fresh: bool,
    generations: usize,
}

impl World {
    fn new(input: &str, headers: bool, renames: bool) -> Self {
        let (rig, lines, owed) = (Rig::new(true, &[input]), Vec::new(), Vec::new());
        Self { rig, headers, renames, lines, owed, target: "app.log", fresh: true, generations: 0 }
    }

    fn write(&mut self, count: usize) {
        while self.owed.len() < count {
            let number = self.lines.len();
            let line = match std::mem::take(&mut self.fresh) && self.headers {
                true => HEADER.to_owned(),
                false => {
                    let cell =
                        |column: usize| crc32fast::hash(&(number * 9 + column).to_le_bytes());
                    let cells: String =
                        (0..number % 9).map(|it| format!(",{}", cell(it))).collect();
                    format!("{number}{cells}\n")
                }
            };
            self.owed.extend(line.as_bytes());
            self.lines.push(line.trim_end().to_owned());
        }
        self.rig.append(self.target, self.owed.drain(..count).as_slice());
    }

    fn reopen(&mut self) {
        if self.target != "app.log" {
            self.write(self.owed.len());
            (self.target, self.fresh) = ("app.log", true);
            self.write(0);
        }
    }

    fn name_of(&self, generation: usize) -> String {
        let plain = format!("app.log.{generation}");
        if self.rig.path(&plain).exists() { plain } else { plain + ".gz" }
    }

    fn shift(&mut self) {
        self.reopen();
        for generation in (1..=self.generations).rev() {
            let name = self.name_of(generation);
            let next = name.replace(&generation.to_string(), &(generation + 1).to_string());
            self.rig.rename(&name, &next);
        }
        self.generations += 1;
    }

    fn glance(&mut self, watched: bool) {
        if watched && self.rig.source.is_some() {
            self.rig.read();
        }
    }

    fn apply(&mut self, action: &Action) {
        match *action {
            Action::Write(count) => self.write(count),
            Action::Rename { create } if !self.renames => {
                self.apply(&Action::CopyTruncate { watched: create })
            }
            Action::Rename { create } => {
                self.shift();
                self.rig.rename("app.log", "app.log.1");
                self.target = "app.log.1";
                if create {
                    self.rig.append("app.log", "");
                }
            }
            Action::Reopen => self.reopen(),
            Action::CopyTruncate { watched } => {
                self.shift();
                // A copy of a byte or two could be the start of the next file by chance.
                if (1..16).contains(&self.rig.path("app.log").metadata().unwrap().len()) {
                    self.write(16);
                }
                if self.renames {
                    self.write(self.owed.len());
                }
                self.rig.copy("app.log", "app.log.1");
                self.glance(watched);
                self.rig.overwrite("app.log", "");
            }
            Action::Compress { generation, watched } => {
                self.reopen();
                let name = self.name_of(generation);
                if !name.ends_with(".gz") {
                    self.rig.pack(&name);
                    self.glance(watched);
                    self.rig.remove(&name);
                }
            }
            Action::Expire if self.generations > 1 => {
                self.rig.read();
                self.rig.checkpoint();
                self.rig.remove(&self.name_of(self.generations));
                self.generations -= 1;
            }
            Action::Expire => {}
            Action::Read(events) => (0..events).for_each(|_| _ = self.rig.step()),
            Action::Checkpoint => self.rig.checkpoint(),
            Action::Kill => self.rig.kill(),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_line_is_read_once_and_in_order(
        input in prop::sample::select(&["app.log", "*.log", "app.log*"][..]),
        (headers, renames) in any::<(bool, bool)>(),
        actions in prop::collection::vec(action(), 1..50),
    ) {
        let mut world = World::new(input, headers, renames);
        world.write(0);
        world.rig.checkpoint();
        actions.iter().for_each(|action| world.apply(action));
        world.write(world.owed.len());
        world.rig.read();

        // A header is no record, so it may come once more or less.
        let records = |lines: &[String]| -> Vec<String> {
            lines.iter().filter(|line| *line != HEADER.trim_end()).cloned().collect()
        };
        let (read, written) = (records(&world.rig.heard.lines), records(&world.lines));
        let agreed = read.iter().zip(&written).take_while(|(a, b)| a == b).count();
        prop_assert_eq!(read.get(agreed), written.get(agreed), "after {} lines", agreed);
    }
}
