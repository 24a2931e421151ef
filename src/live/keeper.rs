//! The histories of one engine's keys: their one writer, and the handle of their readers.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{KeyHistory, Point, SharedHistory};
use crate::detect::{Alert, Engine, FeatureReading, Finding, KeyView, Settings, Trainer};
use crate::parse::Record;

/// Whatever its share of the memory, a key has at least so many points, and at most a day of minutes with some to spare.
const FEWEST_POINTS: usize = 64;
const MOST_POINTS: usize = 1600;

/// What any thread can read. It is cheap to clone.
#[derive(Clone)]
pub(crate) struct Live(Arc<Mutex<Published>>);

struct Published {
    settings: Arc<Settings>,
    /// Copied on write while a reader has it, which only a new key or a lost one brings about.
    histories: Arc<BTreeMap<String, SharedHistory>>,
}

impl Live {
    pub(crate) fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.lock().settings)
    }

    /// By name.
    pub(crate) fn histories(&self) -> Arc<BTreeMap<String, SharedHistory>> {
        Arc::clone(&self.lock().histories)
    }

    /// A copy of one key's.
    pub(crate) fn history(&self, name: &str) -> Option<KeyHistory> {
        self.histories().get(name).map(|history| history.lock().clone())
    }

    /// What a checkpoint keeps: those that have had an episode, by name.
    pub(crate) fn to_save(&self) -> BTreeMap<String, SharedHistory> {
        let histories = self.histories();
        let eventful = histories.iter().filter(|(_, it)| !it.lock().episodes.is_empty());
        eventful.map(|(name, history)| (name.clone(), history.clone())).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Published> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Keeper {
    live: Live,
    /// The same histories, each with whether it has had a record since it was last refreshed.
    histories: HashMap<String, (SharedHistory, bool)>,
    stale: Vec<SharedHistory>,
    /// The bytes for all the histories.
    budget: u64,
}

impl Keeper {
    /// Goes on with the histories that were `saved` with an `engine` at record `seq`. The `open`
    /// alerts serve where none was.
    pub(crate) fn new(
        engine: &Engine<impl Trainer>,
        (seq, mut saved): (u64, BTreeMap<String, SharedHistory>),
        open: Vec<Arc<Alert>>,
    ) -> Self {
        let settings = Arc::new(engine.settings().clone());
        let live = Live(Arc::new(Mutex::new(Published { settings, histories: Arc::default() })));
        let mut keeper = Self { live, histories: HashMap::new(), stale: Vec::new(), budget: 0 };
        for key in engine.keys() {
            let history = saved.remove(key.name()).inspect(|it| it.lock().rewind(seq, key));
            keeper.add(key, history);
        }
        open.into_iter().for_each(|alert| keeper.note(alert));
        keeper.follow(engine);
        keeper
    }

    pub(crate) fn live(&self) -> Live {
        self.live.clone()
    }

    fn add(&mut self, key: KeyView<'_>, saved: Option<SharedHistory>) {
        let history = saved.unwrap_or_else(|| SharedHistory::new(KeyHistory::of(key)));
        Arc::make_mut(&mut self.live.lock().histories).insert(key.name().into(), history.clone());
        self.histories.insert(key.name().to_owned(), (history, false));
    }

    /// The points that each key may have.
    fn most_points(&self, key: KeyView<'_>) -> usize {
        let point = size_of::<Point>() + key.width() * size_of::<FeatureReading>();
        let share = self.budget as usize / self.histories.len().max(1);
        (share / point).clamp(FEWEST_POINTS, MOST_POINTS)
    }

    /// Takes a key's latest record.
    pub(crate) fn watch(&mut self, key: KeyView<'_>, record: &Record<'_>, findings: &[Finding]) {
        let most = self.most_points(key);
        let Some((history, is_stale)) = self.histories.get_mut(key.name()) else {
            self.add(key, None);
            return self.watch(key, record, findings);
        };
        history.lock().push(key, (record, findings), most);
        self.stale.extend((!std::mem::replace(is_stale, true)).then(|| history.clone()));
    }

    pub(crate) fn note(&mut self, alert: Arc<Alert>) {
        if let Some((history, is_stale)) =
            self.histories.get_mut(alert.key.as_deref().unwrap_or_default())
        {
            history.lock().note(alert);
            self.stale.extend((!std::mem::replace(is_stale, true)).then(|| history.clone()));
        }
    }

    /// Shows the latest record of each key that has had any since the last call.
    pub(crate) fn end_batch(&mut self, engine: &Engine<impl Trainer>) {
        while let Some(history) = self.stale.pop() {
            let mut history = history.lock();
            self.histories.get_mut(&history.name).into_iter().for_each(|it| it.1 = false);
            if let Some(key) = engine.key(&history.name) {
                history.refresh(key, self.most_points(key));
            }
        }
    }

    /// Takes over all that changes without a record: the settings, and how each key stands.
    pub(crate) fn follow(&mut self, engine: &Engine<impl Trainer>) {
        self.live.lock().settings = Arc::new(engine.settings().clone());
        self.budget = engine.settings().keys.history_bytes();
        self.forget_evicted(engine);
        self.stale.extend(self.histories.values().map(|(history, _)| history.clone()));
        self.end_batch(engine);
    }

    pub(crate) fn forget_evicted(&mut self, engine: &Engine<impl Trainer>) {
        for (name, _) in self.histories.extract_if(|name, _| engine.key(name).is_none()) {
            Arc::make_mut(&mut self.live.lock().histories).remove(&name);
        }
    }
}
