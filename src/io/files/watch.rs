//! File events. They can overflow, or never come, so they only make us look sooner.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use notify::event::ModifyKind;
use notify::{
    Config, ErrorKind, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher,
};

/// How often a few files are looked at, whether or not events come.
const POLL: Duration = Duration::from_millis(250);
/// Every so many logs add that much again, so that idling stays cheap.
const LOGS_PER_POLL: u32 = 100;

/// What has happened since it was last taken.
#[derive(Default)]
pub(super) struct News {
    /// Names of files that were written to.
    pub written: HashSet<OsString>,
    /// Whether files may have come, gone or moved.
    pub reshuffled: bool,
}

#[derive(Default)]
struct Board {
    /// Writes to other files in the same folders, such as our own output, wake nobody.
    wanted: HashSet<OsString>,
    news: News,
}

pub(super) struct Watch {
    poll: Duration,
    watcher: Option<RecommendedWatcher>,
    folders: BTreeSet<PathBuf>,
    board: Arc<Mutex<Board>>,
    has_warned: bool,
}

impl Watch {
    pub(super) fn without_events(poll: Duration) -> Self {
        Self {
            poll,
            watcher: None,
            folders: BTreeSet::new(),
            board: Arc::default(),
            has_warned: false,
        }
    }

    pub(super) fn start(waker: Waker) -> Self {
        let board = Arc::<Mutex<Board>>::default();
        let shared = Arc::clone(&board);
        let handler = move |event: notify::Result<Event>| {
            if lock(&shared).post(event.ok()) {
                waker.wake_by_ref();
            }
        };
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        let watcher = RecommendedWatcher::new(handler, config)
            .inspect_err(|error| log::warn!("no file events ({error}), so files are only polled, and lines are read a little later; see fs.inotify.max_user_instances"))
            .ok();
        Self { watcher, board, ..Self::without_events(POLL) }
    }

    pub(super) fn poll_period(&self, logs: usize) -> Duration {
        self.poll + self.poll * logs as u32 / LOGS_PER_POLL
    }

    /// Watches just these folders, for writes to files of these names.
    pub(super) fn aim(&mut self, folders: BTreeSet<PathBuf>, names: HashSet<OsString>) {
        let Some(watcher) = &mut self.watcher else { return };
        // Polling covers whatever fails here.
        for folder in self.folders.difference(&folders) {
            let _ = watcher.unwatch(folder);
        }
        for folder in folders.difference(&self.folders) {
            let outcome = watcher.watch(folder, RecursiveMode::NonRecursive);
            if outcome.is_err_and(|error| matches!(error.kind, ErrorKind::MaxFilesWatch))
                && !std::mem::replace(&mut self.has_warned, true)
            {
                log::warn!(
                    "the limit on inotify watches is reached, so {} is only polled, and its lines \
                     are read a little later; raise fs.inotify.max_user_watches",
                    folder.display()
                );
            }
        }
        self.folders = folders;
        lock(&self.board).wanted = names;
    }

    pub(super) fn take_news(&self) -> News {
        std::mem::take(&mut lock(&self.board).news)
    }
}

impl Board {
    /// Returns whether the event is news.
    fn post(&mut self, event: Option<Event>) -> bool {
        match event.filter(|event| !event.need_rescan()) {
            Some(Event { kind: EventKind::Modify(ModifyKind::Data(_)), paths, .. }) => {
                let name = paths.first().and_then(|path| path.file_name());
                name.is_some_and(|name| {
                    self.wanted.contains(name) && self.news.written.insert(name.to_owned())
                })
            }
            _ => !std::mem::replace(&mut self.news.reshuffled, true),
        }
    }
}

fn lock(board: &Mutex<Board>) -> MutexGuard<'_, Board> {
    board.lock().unwrap_or_else(PoisonError::into_inner)
}
