//! The source against real files, with no file events at all and no waiting.

mod finite;
mod model;
pub(super) mod races;
mod tailing;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{Inputs, Watch};
use crate::config::SourceOptions;
use crate::io::{Event, Source};

/// What a consumer makes of the events. Cloned, it is the rest of a checkpoint.
#[derive(Clone, Debug, Default)]
struct Heard {
    lines: Vec<String>,
    unfinished: BTreeMap<u64, Vec<u8>>,
    /// Each stream's predecessor and head.
    opened: Vec<(Option<u64>, Option<String>)>,
    abandoned: usize,
}

impl Heard {
    /// Returns whether there was anything to hear.
    fn hear(&mut self, event: Event<'_>) -> bool {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        match event {
            Event::Opened { stream, succeeds, head, .. } => {
                assert_eq!(self.unfinished.insert(stream, Vec::new()), None);
                self.opened.push((succeeds, head.map(text)));
            }
            Event::Bytes { stream, bytes } => {
                let pending = self.unfinished.get_mut(&stream).expect("an open stream");
                pending.extend_from_slice(bytes);
                let whole = memchr::memrchr(b'\n', pending).map_or(0, |newline| newline + 1);
                self.lines.extend(text(pending.drain(..whole).as_slice()).lines().map(Into::into));
            }
            Event::Closed { stream } => {
                let rest = self.unfinished.remove(&stream).expect("an open stream");
                self.lines.extend((!rest.is_empty()).then(|| text(&rest)));
            }
            Event::Abandoned { stream } => {
                self.unfinished.remove(&stream).expect("an open stream");
                self.abandoned += 1;
            }
            Event::Idle | Event::Pending | Event::End => return false,
        }
        true
    }
}

/// A folder, a source that reads from it, and the source's last checkpoint.
struct Rig {
    folder: tempfile::TempDir,
    options: SourceOptions,
    source: Option<Inputs>,
    heard: Heard,
    saved: Option<(Vec<u8>, Heard)>,
}

impl Rig {
    fn new(follow: bool, inputs: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let inputs = inputs.iter().map(|input| folder.path().join(input)).collect();
        let options = SourceOptions { inputs, follow, resumable: true, ..Default::default() };
        Self { folder, options, source: None, heard: Heard::default(), saved: None }
    }

    /// Starts from the last checkpoint if it is not running, and takes one as the daemon does.
    fn source(&mut self) -> &mut Inputs {
        if self.source.is_none() {
            let position = self.saved.as_ref().map(|(position, _)| position.as_slice());
            let watch = |_| Watch::without_events(Duration::ZERO);
            self.source = Some(Inputs::open(&self.options, position, watch).unwrap());
            self.checkpoint();
        }
        self.source.as_mut().unwrap()
    }

    fn checkpoint(&mut self) {
        self.saved = Some((self.source().position().unwrap(), self.heard.clone()));
    }

    fn kill(&mut self) {
        self.source = None;
        self.heard = self.saved.clone().unwrap_or_default().1;
    }

    fn stop(&mut self) {
        self.checkpoint();
        self.kill();
    }

    fn step(&mut self) -> bool {
        self.source();
        self.heard.hear(self.source.as_mut().unwrap().next(Duration::ZERO).unwrap())
    }

    /// Reads all there is, and returns the lines that this added, with spaces between them.
    fn read(&mut self) -> String {
        let before = self.heard.lines.len();
        while self.step() {}
        self.heard.lines[before..].join(" ")
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn append(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let file = File::options().create(true).append(true).open(self.path(name));
        file.unwrap().write_all(bytes.as_ref()).unwrap();
    }

    /// Replaces the content and keeps the inode.
    fn overwrite(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    fn copy(&self, from: &str, to: &str) {
        fs::copy(self.path(from), self.path(to)).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    /// As `gzip --keep`.
    fn pack(&self, name: &str) {
        let content = fs::read(self.path(name)).unwrap();
        fs::write(self.path(&format!("{name}.gz")), packed(&content)).unwrap();
    }

    fn gzip(&self, name: &str) {
        self.pack(name);
        self.remove(name);
    }
}

fn packed(content: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}
