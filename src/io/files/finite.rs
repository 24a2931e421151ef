//! Reading the inputs to their ends: one after another, or each log in a lane of its own.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::cursor::Position;
use super::inputs::{self, Coverage, is_pipe};
use super::log_files::Log;
use super::logs::{Dormant, hand_over, log_name};
use super::pipe::Pipe;
use super::survey::look_at;
use super::{Schedule, SourceState, Step};
use crate::config::{Origin, SourceOptions};
use crate::io::disk::Naming;

pub(super) struct Finite {
    lanes: Vec<Lane>,
    current: usize,
    logs: BTreeMap<PathBuf, Log>,
    dormant: Dormant,
    /// Kept as a sum because it is asked for after every chunk.
    unread: u64,
}

#[derive(Default)]
struct Lane {
    turns: VecDeque<Turn>,
    /// The input of the first turn, once it is open, if that is read without a cursor.
    pipe: Option<Pipe>,
}

enum Turn {
    Once { path: PathBuf, length: u64 },
    Resumable { path: PathBuf, log: PathBuf },
}

impl Turn {
    fn path(&self) -> &PathBuf {
        let (Self::Once { path, .. } | Self::Resumable { path, .. }) = self;
        path
    }
}

impl Lane {
    /// One lane, or one for each log.
    fn all(turns: VecDeque<Turn>, side_by_side: bool) -> Vec<Self> {
        if !side_by_side {
            return vec![Self { turns, pipe: None }];
        }
        let (mut lanes, mut numbers) = (Vec::<Self>::new(), HashMap::new());
        for turn in turns {
            let (Turn::Once { path: log, .. } | Turn::Resumable { log, .. }) = &turn;
            let log = super::rotation::log_name(&log.to_string_lossy());
            let number = *numbers.entry(log).or_insert(lanes.len());
            lanes.resize_with(lanes.len().max(number + 1), Self::default);
            lanes[number].turns.push_back(turn);
        }
        lanes
    }
}

impl Finite {
    pub(super) fn open(
        options: &SourceOptions,
        mut dormant: Dormant,
        shared: &mut SourceState,
    ) -> io::Result<Self> {
        let paths = inputs::expand(options, &shared.surveyor.own)?;
        let given: HashSet<&Path> = paths.iter().map(PathBuf::as_path).collect();
        let (mut turns, mut logs) = (VecDeque::new(), BTreeMap::new());
        for path in paths.iter().cloned() {
            if !options.resumable || is_pipe(&path) {
                let length = path.metadata().map_or(0, |metadata| metadata.len());
                turns.push_back(Turn::Once { path, length });
                continue;
            }
            let is_wanted = |name: &Path| given.contains(name) || logs.contains_key(name);
            let name = log_name(&path, is_wanted, &Coverage::default(), &dormant);
            let log: &mut Log = logs.entry(name.clone()).or_insert_with(|| {
                dormant.revive(&name).unwrap_or(Log::new(name.clone(), Some(Origin::Start), 0))
            });
            if path != name {
                log.listed.insert(path.clone());
            }
            turns.push_back(Turn::Resumable { path, log: name });
        }

        hand_over(logs.values_mut(), &mut dormant, shared);
        dormant.prune(shared);
        for log in logs.values_mut() {
            // What an earlier run passed over as history may be asked for by name now.
            let asked = log.listed.iter().filter_map(|path| look_at(path).ok().flatten());
            let asked: HashSet<_> = asked.map(|(id, _)| id).collect();
            log.tracks.retain(|track| !(track.is_passed() && asked.contains(&track.cursor.id)));
            log.reconcile(shared).naming("find the files of", &log.name)?;
        }
        let lengths = turns.iter().map(|turn| match turn {
            Turn::Once { length, .. } => *length,
            Turn::Resumable { .. } => 0,
        });
        let unread = lengths.chain(logs.values().map(Log::unread_bytes)).sum();
        Ok(Self {
            lanes: Lane::all(turns, options.side_by_side),
            current: 0,
            logs,
            dormant,
            unread,
        })
    }
}

impl Schedule for Finite {
    fn step(&mut self, shared: &mut SourceState) -> io::Result<Step> {
        let Some(lane) = self.lanes.get_mut(self.current) else { return Ok(Step::End) };
        if shared.stopped && lane.pipe.is_none() {
            return Ok(Step::Dry);
        }
        let step = match lane.turns.front() {
            None => return Ok(Step::End),
            Some(Turn::Once { path, length }) => {
                let counted = lane.pipe.as_ref().map_or(*length, Pipe::unread_bytes);
                let pipe = match &mut lane.pipe {
                    Some(pipe) => pipe,
                    None => lane.pipe.insert(Pipe::open(path, shared)?),
                };
                let step = pipe.step(shared)?;
                let left =
                    if matches!(step, Step::Closed { .. }) { 0 } else { pipe.unread_bytes() };
                self.unread = self.unread.saturating_sub(counted) + left;
                match step {
                    step @ Step::Closed { .. } => step,
                    step => return Ok(step),
                }
            }
            Some(Turn::Resumable { path, log }) => {
                let log = self.logs.get_mut(log).expect("every turn's log was made with it");
                let elsewhere = self.unread.saturating_sub(log.unread_bytes());
                let step = log.step(Some(path), shared)?;
                self.unread = elsewhere + log.unread_bytes();
                match step {
                    Step::Dry => Step::Again,
                    step => return Ok(step),
                }
            }
        };
        lane.pipe = None;
        lane.turns.pop_front();
        Ok(step)
    }

    fn next_look(&self) -> Option<Instant> {
        None
    }

    fn save(&mut self, position: &mut Position) {
        let logs = self.logs.values_mut().map(Log::cursors);
        position.logs.extend(logs.chain(self.dormant.cursors()));
        position.pipes.extend(self.lanes.iter().filter_map(|lane| lane.pipe.as_ref()?.saved()));
    }

    fn unread_bytes(&self) -> u64 {
        self.unread
    }

    fn lanes(&self) -> Vec<Vec<PathBuf>> {
        self.lanes.iter().map(|lane| lane.turns.iter().map(Turn::path).cloned().collect()).collect()
    }

    fn turn_to(&mut self, lane: usize) {
        self.current = lane;
    }
}
