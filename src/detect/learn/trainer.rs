//! The hand-off between scoring and training. A window travels with its job, so it is never
//! locked, and only copied if a checkpoint has yet to save it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::{FittedModel, Recipe, Window};
use crate::detect::samples::Samples;
use crate::svm::{Report, Workspace};

/// Whatever runs jobs: the calling thread, or others in the background.
pub(crate) trait Trainer {
    /// It may run the jobs that it has on up to so many `threads`.
    fn submit(&mut self, job: Job, threads: usize);

    /// A job that has not been collected. Without `wait`, only if one is done.
    fn collect(&mut self, wait: bool) -> Option<Done>;
}

/// One retrain of one key.
pub(crate) struct Job {
    /// The index of the key that it is for.
    pub key: usize,
    pub(super) window: Arc<Window>,
    /// How many of its newest rows are to leave it.
    pub(super) retracted: usize,
    /// The rows admitted since the last job.
    pub(super) fresh: Samples,
    pub(super) recipe: Recipe,
    pub(super) thrift: Thrift,
}

/// How a job saves memory. It changes no result.
#[derive(Clone, Copy)]
pub(crate) struct Thrift {
    /// Whether to drop what the next job can rebuild, as suits many keys.
    pub compacts: bool,
    /// The most bytes for cached kernel values.
    pub cache_limit: usize,
}

pub(crate) struct Done {
    /// `None` if the solver could not be started.
    pub report: Option<Report>,
    /// `None` leaves the old model in force.
    pub model: Option<FittedModel>,
    /// The index of the key that it is for.
    pub key: usize,
    pub(super) window: Arc<Window>,
    /// The job's `fresh`, emptied for reuse.
    pub(super) spare: Option<Samples>,
}

impl Job {
    /// Whether running it now would copy the window, because a snapshot still holds that.
    pub(crate) fn would_copy(&self) -> bool {
        Arc::strong_count(&self.window) > 1
    }

    pub(crate) fn run(self, workspace: &mut Workspace, cancel: &AtomicBool) -> Done {
        let Self { key, mut window, retracted, mut fresh, recipe, thrift } = self;
        workspace.cache_limit = Some(thrift.cache_limit);
        let own = Arc::make_mut(&mut window);
        own.retract(retracted);
        let (report, model) = own.retrain(&mut fresh, recipe, workspace, cancel).unzip();
        if thrift.compacts {
            own.compact();
        }
        fresh.drop_oldest(fresh.len());
        Done {
            report,
            model: model.flatten(),
            key,
            window,
            spare: (!thrift.compacts).then_some(fresh),
        }
    }
}

/// Trains on the calling thread, with the same results as in the background.
#[derive(Default)]
pub(crate) struct InlineTrainer {
    workspace: Workspace,
    done: VecDeque<Done>,
}

impl Trainer for InlineTrainer {
    fn submit(&mut self, job: Job, _threads: usize) {
        self.done.push_back(job.run(&mut self.workspace, &AtomicBool::new(false)));
    }

    fn collect(&mut self, _wait: bool) -> Option<Done> {
        self.done.pop_front()
    }
}
