//! Following the inputs for ever: finding files as they appear, and giving each log its turn.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::cursor::{PipeCursor, Position};
use super::followed::Followed;
use super::inputs::{self, Coverage, as_glob, is_pipe};
use super::log_files::Log;
use super::logs::{Dormant, hand_over, log_name};
use super::pipe::Pipe;
use super::watch::Watch;
use super::{Schedule, SourceState, Step};
use crate::config::{Origin, SourceOptions};
use crate::io::disk::{Naming, folder_of};
use crate::io::identity;

/// The most logs that are followed at once.
const MOST_LOGS: u64 = 4096;
/// Descriptors for everything but logs; each log may take two, while it is being rotated.
const SPARE_DESCRIPTORS: u64 = 64;

/// Events bring the next poll forward, but to no less than this share of its period.
const SOONEST: u32 = 10;

pub(super) struct Follow {
    /// The files and globs among the inputs.
    inputs: Vec<PathBuf>,
    coverage: Coverage,
    pipes: Vec<Pipe>,
    /// Sorted by series and age.
    logs: Vec<Followed>,
    dormant: Dormant,
    /// Whose turn it is, counting the logs and then the pipes.
    turn: usize,
    watch: Watch,
    limit: usize,
    over_limit: bool,
    swept: Instant,
    reshuffled: bool,
}

impl Follow {
    /// `earlier` are the inputs of the run that left `dormant`.
    pub(super) fn open(
        options: &SourceOptions,
        earlier: &Coverage,
        dormant: Dormant,
        watch: Watch,
        shared: &mut SourceState,
    ) -> io::Result<Self> {
        inputs::expand(options, &shared.surveyor.own)?;
        let (pipes, inputs): (Vec<_>, Vec<_>) =
            options.inputs.iter().cloned().partition(|input| is_pipe(input));
        let mut follow = Self {
            coverage: Coverage::of(&inputs),
            inputs,
            pipes: pipes.iter().map(|path| Pipe::open(path, shared)).collect::<Result<_, _>>()?,
            logs: Vec::new(),
            dormant,
            turn: 0,
            watch,
            limit: raise_descriptor_limit(),
            over_limit: false,
            swept: Instant::now(),
            reshuffled: false,
        };
        // A log may have left only rotated files behind, which its glob does not match.
        let covered = |name: &&Path| follow.coverage.covers(name);
        let known: Vec<_> = follow.dormant.names().filter(covered).map(Path::to_owned).collect();
        let revived = known.iter().filter_map(|name| follow.dormant.revive(name));
        follow.logs.extend(revived.map(Followed::new));

        // A file that has appeared since the last run is read whole, as that run would have.
        follow.sweep(|name| (!earlier.covers(name)).then_some(options.from), shared);
        if follow.logs.len() > follow.limit || follow.over_limit {
            return Err(io::Error::other(follow.limit_message()));
        }
        follow.dormant.prune(shared);
        // Where the ends are must be settled before the first checkpoint.
        for Followed { log, .. } in &mut follow.logs {
            log.reconcile(shared).naming("find the files of", &log.name)?;
        }
        for input in &follow.inputs {
            if !input.exists() && as_glob(input).map_or(Ok(Vec::new()), inputs::matches)?.is_empty()
            {
                log::info!("waiting for {} to appear", input.display());
            }
        }
        Ok(follow)
    }

    fn limit_message(&self) -> String {
        let cure = if self.limit < MOST_LOGS as usize { ", or raise `ulimit -n`" } else { "" };
        format!(
            "more files match than the limit of {} open files; narrow the globs{cure}",
            self.limit
        )
    }

    /// The logs that the inputs stand for now, each with its listed rotated files.
    fn wanted(&self, shared: &SourceState) -> BTreeMap<PathBuf, BTreeSet<PathBuf>> {
        let mut paths = Vec::new();
        for input in &self.inputs {
            // A bad glob was refused at the start; this is a file with an odd name, being rotated.
            let matches = as_glob(input).and_then(|glob| inputs::matches(glob).ok());
            paths.extend(matches.unwrap_or_else(|| vec![input.clone()]));
        }
        let known: HashSet<&Path> = self.logs.iter().map(|it| it.log.name.as_path()).collect();
        paths.retain(|path| known.contains(path.as_path()) || !shared.surveyor.own.contains(path));
        let given: HashSet<&Path> = paths.iter().map(PathBuf::as_path).collect();
        let mut wanted = BTreeMap::<_, BTreeSet<_>>::new();
        for path in &paths {
            let name = match known.contains(path.as_path()) {
                true => path.clone(),
                false => {
                    let is_wanted = |it: &Path| given.contains(it) || known.contains(it);
                    log_name(path, is_wanted, &self.coverage, &self.dormant)
                }
            };
            let rotated = (name != *path).then(|| path.clone());
            wanted.entry(name).or_default().extend(rotated);
        }
        wanted
    }

    /// Takes on new logs, drops those that are all gone, and has every log looked at.
    fn sweep(&mut self, origin: impl Fn(&Path) -> Option<Origin>, shared: &mut SourceState) {
        let previous = std::mem::replace(&mut shared.swept, identity::now());
        shared.surveyor.own.refresh();
        let mut wanted = self.wanted(shared);
        let count = self.logs.len();
        self.logs.retain_mut(|Followed { log, ready, .. }| {
            let listed = wanted.remove(&log.name);
            let keep = listed.is_some() || log.stale || !log.tracks.is_empty();
            let listed = listed.unwrap_or_default();
            log.stale |= listed != log.listed;
            (log.listed, *ready) = (listed, true);
            log.check_rotated();
            keep
        });
        let room = self.limit.saturating_sub(self.logs.len());
        self.over_limit = wanted.len() > room;
        let changed = self.logs.len() < count || wanted.len().min(room) > 0;
        for (name, listed) in wanted.into_iter().take(room) {
            let mut log = self.dormant.revive(&name).unwrap_or_else(|| {
                let origin = origin(&name);
                Log::new(name, origin, if origin.is_some() { shared.swept } else { previous })
            });
            log.listed = listed;
            self.logs.push(Followed::new(log));
        }
        if changed || shared.contested {
            self.logs.sort_by(|a, b| a.series.cmp(&b.series));
            hand_over(self.logs.iter_mut().map(|it| &mut it.log), &mut self.dormant, shared);
            self.turn = 0;
        }
        shared.surveyor.forget_listings();
        self.aim_watch();
        (self.swept, self.reshuffled) = (Instant::now(), false);
    }

    fn aim_watch(&mut self) {
        let paths = self.logs.iter().flat_map(|it| it.paths());
        let folders: BTreeSet<_> =
            paths.clone().chain(self.inputs.iter().map(PathBuf::as_path)).map(folder_of).collect();
        let folders = folders.into_iter().filter(|it| it.is_dir()).map(Path::to_owned).collect();
        self.watch.aim(folders, paths.filter_map(Path::file_name).map(Into::into).collect());
    }

    fn next_sweep(&self) -> Instant {
        let period = self.watch.poll_period(self.logs.len());
        self.swept + if self.reshuffled { period / SOONEST } else { period }
    }

    fn take_news(&mut self, shared: &mut SourceState) {
        let news = self.watch.take_news();
        self.reshuffled |= news.reshuffled;
        if !news.written.is_empty() {
            let written =
                |path: &Path| path.file_name().is_some_and(|it| news.written.contains(it));
            for followed in &mut self.logs {
                followed.ready = followed.ready || followed.paths().any(written);
            }
        }
        if Instant::now() >= self.next_sweep() {
            let reported = self.over_limit;
            self.sweep(|_| None, shared);
            if self.over_limit && !reported {
                log::warn!("{}; the new ones wait until others go", self.limit_message());
            }
        }
    }

    fn step_log(&mut self, index: usize, shared: &mut SourceState) -> Step {
        let step = self.logs[index].step(shared);
        if self.logs[index].ready {
            // The later logs of its series wait until it is dry.
            let series = &self.logs[index].series.0;
            self.turn +=
                self.logs[index + 1..].iter().take_while(|it| it.series.0 == *series).count();
        }
        step
    }

    fn step_pipe(&mut self, index: usize, shared: &mut SourceState) -> io::Result<Step> {
        let step = self.pipes[index].step(shared)?;
        if let Step::Closed { stream } = step {
            // The old end stays open meanwhile, so that no writer finds the pipe without a reader.
            let ended = self.pipes.remove(index);
            if ended.is_named() {
                let name = ended.path.clone().into();
                shared.earlier_pipes.push(PipeCursor { name, stream, id: None, mid_line: false });
                self.pipes.insert(index, Pipe::open(&ended.path, shared)?);
            }
        }
        Ok(step)
    }
}

impl Schedule for Follow {
    /// One chunk from each in turn, so that a busy file starves no other.
    fn step(&mut self, shared: &mut SourceState) -> io::Result<Step> {
        if self.inputs.is_empty() && self.pipes.is_empty() {
            return Ok(Step::End);
        }
        self.take_news(shared);
        let seats = self.logs.len() + self.pipes.len();
        for _ in 0..seats {
            let seat = self.turn % seats;
            self.turn = seat + 1;
            let step = match seat.checked_sub(self.logs.len()) {
                None => self.step_log(seat, shared),
                Some(pipe) => self.step_pipe(pipe, shared)?,
            };
            if !matches!(step, Step::Dry) {
                return Ok(step);
            }
        }
        Ok(Step::Dry)
    }

    fn next_look(&self) -> Option<Instant> {
        Some(self.next_sweep())
    }

    fn save(&mut self, position: &mut Position) {
        let logs = self.logs.iter_mut().map(|followed| followed.log.cursors());
        position.logs.extend(logs.chain(self.dormant.cursors()));
        position.pipes.extend(self.pipes.iter().filter_map(Pipe::saved));
    }

    fn unread_bytes(&self) -> u64 {
        let logs = self.logs.iter().map(|followed| followed.log.unread_bytes());
        logs.chain(self.pipes.iter().map(Pipe::unread_bytes)).sum()
    }

    fn fault(&self) -> Option<&str> {
        self.logs.iter().find_map(Followed::fault)
    }
}

/// Asks for descriptors enough for [`MOST_LOGS`], and returns how many logs those granted allow.
pub(crate) fn raise_descriptor_limit() -> usize {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let (soft, hard) = (current.unwrap_or(u64::MAX), maximum.unwrap_or(u64::MAX));
    let wanted = hard.min(2 * MOST_LOGS + SPARE_DESCRIPTORS);
    let raised = soft < wanted
        && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum }).is_ok();
    let granted = if raised { wanted } else { soft };
    (granted.saturating_sub(SPARE_DESCRIPTORS) / 2).clamp(1, MOST_LOGS) as usize
}
