//! Files in the order of their lines' times, as a daemon would have met them.
//!
//! Each log is a [`lane`], in which its rotated files follow one another. A lane is opened when time
//! comes to its first line, and a [`scout`] reads it a little ahead to learn the times. So memory
//! grows with the number of logs that overlap, and not with their length.

mod lane;
mod scout;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::io;
use std::task::Waker;
use std::time::Duration;

use self::lane::Lane;
use self::scout::{Scout, beginning};
use super::files::{Inputs, raise_descriptor_limit};
use super::ports::{Event, OwnedEvent, Source};
use super::sources::open_source;
use crate::config::SourceOptions;
use crate::intake::IntakeOptions;

/// Opens finite inputs, whose times are read as `intake` says. Pipes are read one after another.
pub(crate) fn open_merged(
    options: &SourceOptions,
    intake: &IntakeOptions,
) -> io::Result<Box<dyn Source>> {
    let options = SourceOptions { oldest_first: true, ..options.clone() };
    let paths = options.paths()?;
    if paths.len() < 2 || !options.is_replayable() {
        return open_source(&options, None);
    }
    // A glob gives `feb.csv` before `jan.csv`. A file without times stays behind its neighbour.
    let (mut dated, mut date, mut earliest) = (Vec::new(), None, HashMap::new());
    for path in paths {
        if let Some(beginning) = beginning(&path, intake)? {
            date = Some(beginning.median);
            earliest.insert(path.clone(), beginning.earliest);
        }
        dated.push((date, path));
    }
    let mut options = SourceOptions { side_by_side: true, ..options };
    if !dated.is_sorted_by_key(|(date, _)| *date) {
        dated.sort_by_key(|(date, _)| *date);
        options.inputs = dated.into_iter().map(|(_, path)| path).collect();
        options.oldest_first = false;
    }
    let inputs = Inputs::at(&options, None)?;
    let mut lanes = Vec::<Lane>::new();
    for (number, files) in inputs.lanes().iter().enumerate() {
        match (files.iter().find_map(|path| earliest.get(path)), lanes.last_mut()) {
            (None, Some(neighbour)) => neighbour.inputs.end += 1,
            (start, _) => lanes.push(Lane::new(number, start.copied().unwrap_or(i64::MIN))),
        }
    }
    let mut waiting: Vec<_> = lanes.iter().map(Lane::due).zip(0..).collect();
    waiting.sort_unstable();
    Ok(Box::new(Merge {
        inputs,
        scout: Scout::new(intake),
        lanes,
        waiting: waiting.into(),
        open: BinaryHeap::new(),
        most_open: raise_descriptor_limit(),
        has_warned: false,
        last: None,
        event: None,
    }))
}

/// When a lane is due, and its number, which settles ties.
type Turn = (i64, usize);

struct Merge {
    inputs: Inputs,
    scout: Scout,
    lanes: Vec<Lane>,
    /// The lanes that have not been opened, ascending.
    waiting: VecDeque<Turn>,
    open: BinaryHeap<Reverse<Turn>>,
    most_open: usize,
    has_warned: bool,
    /// The lane that gave the last event, and is in neither queue.
    last: Option<usize>,
    event: Option<OwnedEvent>,
}

impl Merge {
    /// Queues a lane for its next event, or frees it if it has ended.
    fn queue(&mut self, number: usize) -> io::Result<()> {
        let lane = &mut self.lanes[number];
        if lane.read_ahead(&mut self.inputs, &mut self.scout)? {
            self.open.push(Reverse((lane.due(), number)));
        } else {
            *lane = Lane::default();
        }
        Ok(())
    }

    fn first_open(&self) -> Option<Turn> {
        self.open.peek().map(|&Reverse(turn)| turn)
    }
}

impl Source for Merge {
    fn next(&mut self, _: Duration) -> io::Result<Event<'_>> {
        if let Some(number) = self.last.take() {
            self.queue(number)?;
        }
        while let Some(&turn) =
            self.waiting.front().filter(|&&it| self.first_open().is_none_or(|open| it < open))
        {
            if self.open.len() >= self.most_open {
                if !std::mem::replace(&mut self.has_warned, true) {
                    log::warn!(
                        "more than {} logs overlap in time, which is as many as can be open; the others are read late",
                        self.most_open
                    );
                }
                break;
            }
            self.waiting.pop_front();
            self.queue(turn.1)?;
        }
        let Some(Reverse((_, number))) = self.open.pop() else { return Ok(Event::End) };
        self.last = Some(number);
        let rival = self.first_open().into_iter().chain(self.waiting.front().copied()).min();
        let is_due = |time| rival.is_none_or(|rival| (time, number) < rival);
        Ok(self.lanes[number].take(is_due, &mut self.event))
    }

    /// It is right only after the end, since lanes are read ahead.
    fn position(&mut self) -> io::Result<Vec<u8>> {
        self.inputs.position()
    }

    fn unread_bytes(&self) -> u64 {
        self.inputs.unread_bytes()
    }

    fn waker(&self) -> Waker {
        self.inputs.waker()
    }

    fn stop(&mut self) {}
}
