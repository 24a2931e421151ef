//! The reader of each stream, and what one hands on to the next when a log is rotated.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::history::StreamHistory;
use crate::parse::{LogPath, Names, Parser, Reader};

/// Closed streams whose format is remembered, in case a file comes to take their place.
const REMEMBERED: usize = 4096;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Stream {
    pub name: String,
    pub reader: Reader,
    #[serde(default)]
    pub path: LogPath,
    #[serde(default)]
    pub history: StreamHistory,
    /// The stream whose last record it may go on with. That one may still be read while this is empty.
    #[serde(default)]
    follows: Option<u64>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Readers {
    open: BTreeMap<u64, Stream>,
    /// The streams that closed last, whose last record the next file of their log may go on with.
    #[serde(default)]
    lately_closed: VecDeque<(u64, Stream)>,
    closed: VecDeque<(u64, Reader)>,
}

impl Readers {
    /// How many streams count as lately closed.
    pub(super) const CONTINUABLE: usize = 256;

    pub(super) fn open(
        &mut self,
        number: u64,
        name: &str,
        path: LogPath,
        succeeds: Option<u64>,
    ) -> &mut Stream {
        let at = self.closed.iter().rposition(|&(closed, _)| Some(closed) == succeeds);
        let replaced = at.and_then(|at| self.closed.remove(at)).map(|(_, reader)| reader);
        let recent = succeeds.and_then(|number| self.recent(number)).map(|stream| &stream.reader);
        let reader = Reader::new(name, recent.or(replaced.as_ref()));
        // Files that are named one by one do not say which they succeed.
        let of_same_log = || self.lately_closed.iter().rfind(|(_, stream)| stream.path == path);
        let follows = succeeds.or_else(|| of_same_log().map(|&(number, _)| number));
        let stream = Stream {
            name: name.to_owned(),
            reader,
            path,
            follows,
            history: StreamHistory::default(),
        };
        self.open.remove(&number);
        self.open.entry(number).or_insert(stream)
    }

    pub(super) fn get(&mut self, number: u64) -> Option<&mut Stream> {
        self.open.get_mut(&number)
    }

    pub(super) fn numbers(&self) -> Vec<u64> {
        self.open.keys().copied().collect()
    }

    /// A stream that is lately closed, or else open.
    fn recent(&mut self, number: u64) -> Option<&mut Stream> {
        let closed = self.lately_closed.iter_mut().rfind(|(closed, _)| *closed == number);
        closed.map(|(_, stream)| stream).or_else(|| self.open.get_mut(&number))
    }

    /// Lets a stream go on where the one before it stopped, if it has not yet.
    pub(super) fn take_over(&mut self, number: u64) {
        let Some(earlier) = self.get(number).and_then(|stream| stream.follows.take()) else {
            return;
        };
        let Some(mut stream) = self.open.remove(&number) else { return };
        if let Some(earlier) = self.recent(earlier) {
            stream.reader.take_over(&mut earlier.reader);
            stream.history.clone_from(&earlier.history);
        }
        self.open.insert(number, stream);
    }

    /// Returns whether the stream was open.
    pub(super) fn close(&mut self, number: u64) -> bool {
        // An empty file passes on what it was handed.
        self.take_over(number);
        let stream = self.open.remove(&number);
        stream.map(|stream| self.lately_closed.push_back((number, stream))).is_some()
    }

    /// Keeps only the format of all but the last `spared` closed streams. Those that still hold the
    /// start of a line are shown to `end` first.
    pub(super) fn retire(&mut self, spared: usize, mut end: impl FnMut(u64, &mut Stream)) {
        let count = self.lately_closed.len().saturating_sub(spared);
        for (number, mut stream) in self.lately_closed.drain(..count) {
            if stream.reader.has_unfinished() {
                end(number, &mut stream);
            }
            self.closed.push_back((number, stream.reader));
        }
        self.closed.drain(..self.closed.len().saturating_sub(REMEMBERED));
    }

    /// The format has been set anew.
    pub(super) fn forget_formats(&mut self, parser: &Parser) {
        self.closed.clear();
        let lately_closed = self.lately_closed.iter_mut().map(|(_, stream)| stream);
        for stream in self.open.values_mut().chain(lately_closed) {
            stream.reader.forget_format(parser);
        }
    }

    /// Older checkpoints have only the names of streams.
    pub(super) fn fill_in_paths(&mut self) {
        for stream in self.open.values_mut().filter(|stream| stream.path == LogPath::default()) {
            stream.path = LogPath::of(&stream.name);
        }
    }

    /// Whether readers from a checkpoint are safe to go on with.
    pub(super) fn is_valid(&self, names: &Names) -> bool {
        self.iter().all(|reader| reader.is_valid(names))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Reader> {
        let recent = self.open.values().chain(self.lately_closed.iter().map(|(_, stream)| stream));
        let closed = self.closed.iter().map(|(_, reader)| reader);
        recent.map(|stream| &stream.reader).chain(closed)
    }
}
