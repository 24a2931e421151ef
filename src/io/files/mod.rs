//! Files and pipes as a [`Source`].
//!
//! A schedule ([`finite`] or [`follow`]) gives turns to [`pipe`]s and to logs. A log
//! ([`log_files`]) is a name and the files that have borne it, each read by a [`track`] from its
//! [`cursor`]. When files move, [`survey`] finds them, [`matching`] matches them with the cursors,
//! and [`reconcile`] decides what is left to read.

mod cursor;
mod finite;
mod follow;
mod followed;
mod gap;
mod holes;
mod inputs;
mod log_files;
mod logs;
mod matching;
mod open_file;
mod own;
mod packing;
mod pipe;
mod reconcile;
mod rotation;
mod shared;
mod survey;
#[cfg(test)]
mod tests;
mod track;
mod watch;

use std::collections::HashMap;
use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::task::Waker;
use std::time::{Duration, Instant};

use self::cursor::Position;
use self::finite::Finite;
use self::follow::Follow;
pub(super) use self::follow::raise_descriptor_limit;
use self::inputs::Coverage;
use self::logs::Dormant;
use self::own::OwnFiles;
pub(super) use self::rotation::log_name;
use self::shared::{Schedule, SourceState, Step};
use self::survey::Surveyor;
use self::watch::Watch;
use super::{Event, Source};
use crate::config::SourceOptions;
use crate::io::poller::Poller;
use crate::state;

const CHUNK: usize = 64 * 1024;

pub(super) struct Inputs {
    given: Vec<OsString>,
    shared: SourceState,
    schedule: Box<dyn Schedule>,
}

impl Inputs {
    /// Opens the inputs, at `position` if they have given one.
    pub(super) fn at(options: &SourceOptions, position: Option<&[u8]>) -> io::Result<Self> {
        Self::open(options, position, Watch::start)
    }

    /// With `side_by_side`, the files of each log, which is a lane of its own.
    pub(super) fn lanes(&self) -> Vec<Vec<PathBuf>> {
        self.schedule.lanes()
    }

    /// The events that follow are of this lane, up to its own [`Event::End`].
    pub(super) fn turn_to(&mut self, lane: usize) {
        self.schedule.turn_to(lane);
    }

    fn open(
        options: &SourceOptions,
        position: Option<&[u8]>,
        watch: impl FnOnce(Waker) -> Watch,
    ) -> io::Result<Self> {
        let decode = |bytes| state::decode::<Position>(bytes, "input position");
        let mut saved = position.map(decode).transpose()?.unwrap_or_default();
        for pipe in &mut saved.pipes {
            let input = options.inputs.iter().find(|input| **input == pipe.name);
            pipe.id.take_if(|id| input.and_then(|input| pipe::identify(input)) != Some(*id));
            saved.abandoned.extend(pipe.id.is_none().then_some(pipe.stream));
        }
        let mut shared = SourceState {
            buffer: vec![0; CHUNK],
            name: String::new(),
            streams: saved.streams,
            abandoned: saved.abandoned,
            lost: saved.lost,
            earlier_pipes: saved.pipes,
            pipes_leaked: !saved.is_final,
            surveyor: Surveyor::new(OwnFiles::new(&options.own_files)),
            swept: saved.swept,
            owners: HashMap::new(),
            contested: true,
            poller: Poller::new()?,
            following: options.follow,
            stopped: false,
        };
        let dormant = Dormant::new(saved.logs);
        let schedule: Box<dyn Schedule> = if options.follow {
            let earlier = Coverage::of(&saved.inputs);
            let watch = watch(shared.poller.waker());
            Box::new(Follow::open(options, &earlier, dormant, watch, &mut shared)?)
        } else {
            shared.swept = super::identity::now();
            Box::new(Finite::open(options, dormant, &mut shared)?)
        };
        let given = options.inputs.iter().map(OsString::from).collect();
        Ok(Self { given, shared, schedule })
    }
}

impl Source for Inputs {
    fn next(&mut self, patience: Duration) -> io::Result<Event<'_>> {
        let Self { shared, schedule, .. } = self;
        let mut may_wait = !patience.is_zero() && !shared.stopped;
        loop {
            if let Some(stream) = shared.abandoned.pop() {
                return Ok(Event::Abandoned { stream });
            }
            return Ok(match schedule.step(shared)? {
                Step::Opened { stream, succeeds, head } => {
                    let head = head.map(|length| &shared.buffer[..length]);
                    Event::Opened { stream, name: &shared.name, succeeds, head }
                }
                Step::Bytes { stream, length } => {
                    Event::Bytes { stream, bytes: &shared.buffer[..length] }
                }
                Step::Closed { stream } => Event::Closed { stream },
                Step::Again => continue,
                Step::Dry if std::mem::take(&mut may_wait) => {
                    let left = |look: Instant| look.saturating_duration_since(Instant::now());
                    shared
                        .poller
                        .wait(schedule.next_look().map_or(patience, left).min(patience))?;
                    continue;
                }
                Step::Dry => Event::Idle,
                Step::End => Event::End,
            });
        }
    }

    fn position(&mut self) -> io::Result<Vec<u8>> {
        let mut position = Position {
            streams: self.shared.streams,
            abandoned: self.shared.abandoned.clone(),
            lost: self.shared.lost.clone(),
            inputs: self.given.clone(),
            swept: self.shared.swept,
            pipes: self.shared.earlier_pipes.iter().filter(|it| it.id.is_some()).cloned().collect(),
            logs: Vec::new(),
            is_final: self.shared.stopped,
        };
        self.schedule.save(&mut position);
        Ok(state::encode(&position))
    }

    fn unread_bytes(&self) -> u64 {
        self.schedule.unread_bytes()
    }

    fn fault(&self) -> Option<&str> {
        self.schedule.fault()
    }

    fn waker(&self) -> Waker {
        self.shared.poller.waker()
    }

    fn stop(&mut self) {
        self.shared.stopped = true;
    }
}
