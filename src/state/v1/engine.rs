//! The engine of format 1: a [`Front`], a sequence of [`Key`]s, and a [`Back`].

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::model::{Fitted, Profile, Scale, Scaler, Schema, Shape};
use crate::state::encode;
use crate::state::section::Name;
use crate::svm::{Kind, Sliding};

#[derive(Serialize, Deserialize)]
pub(super) struct Front {
    basis: Basis,
    schema: Option<Schema>,
    seq: u64,
    paused: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Back {
    orphans: BTreeMap<String, Episode>,
    event_time: Option<i64>,
    turned_away: bool,
    typical: Load,
}

/// The section that the front and the back become.
#[derive(Serialize)]
pub(super) struct Engine {
    #[serde(flatten)]
    pub front: Front,
    pub ledger: Back,
}

#[derive(Serialize, Deserialize)]
struct Load {
    rows: u64,
    entries: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Key {
    name: String,
    season: SeasonalBaseline,
    context: Context,
    scores: ScoreHistory,
    learner: Learner,
    episode: Episode,
    age: u64,
    last_seq: u64,
    last_active: Option<i64>,
}

impl Key {
    pub(super) fn sections(&self) -> Vec<(Name, Vec<u8>)> {
        let (name, Learner { model, generation, window, upcoming, .. }) =
            (&self.name, &self.learner);
        let mut sections = vec![(Name::Key(name.clone()), encode(self))];
        sections.extend(window.as_ref().map(|window| (Name::Window(name.clone()), encode(window))));
        let in_force = model.iter().map(|fitted| (0, ScheduledModel { due: 0, fitted }));
        let upcoming = upcoming.iter().map(|(due, fitted)| ScheduledModel { due: *due, fitted });
        for (ahead, model) in in_force.chain((1..).zip(upcoming)) {
            sections
                .push((Name::Model(name.clone(), generation.wrapping_add(ahead)), encode(&model)));
        }
        sections
    }
}

#[derive(Serialize, Deserialize)]
struct Learner {
    #[serde(skip_serializing)]
    model: Option<Fitted>,
    generation: u64,
    offered: u64,
    admission: Admission,
    #[serde(skip_serializing)]
    window: Option<Window>,
    #[serde(skip_serializing)]
    _spare: Samples,
    next_hand_off: u64,
    job_due: u64,
    urgent: bool,
    #[serde(skip_serializing)]
    upcoming: Vec<(u64, Fitted)>,
}

#[derive(Serialize)]
struct ScheduledModel<'a> {
    due: u64,
    fitted: &'a Fitted,
}

#[derive(Serialize, Deserialize)]
struct ScoreHistory {
    duration: Mean,
    habit: Mean,
    coincidence: Mean,
    silence: Silence,
}

#[derive(Serialize, Deserialize)]
struct Mean {
    mean: f64,
}

#[derive(Serialize, Deserialize)]
struct Silence {
    current: u64,
    is_accepted: bool,
    past: Vec<Gap>,
}

#[derive(Serialize, Deserialize)]
struct Gap {
    length: u64,
    ended: Moment,
    surpassed: usize,
}

#[derive(Serialize, Deserialize)]
struct Moment {
    offered: u64,
    nanos: i64,
}

#[derive(Serialize, Deserialize)]
struct Basis {
    origin: String,
    context: bool,
    season: Option<(Cycle, String)>,
    recipe: Recipe,
}

#[derive(Serialize, Deserialize)]
struct Recipe {
    model: ModelSettings,
    window: usize,
}

#[derive(Serialize, Deserialize)]
struct ModelSettings {
    kernel: Option<KernelName>,
    kind: Option<Kind>,
    scale: Option<Scale>,
    nu: f64,
    gamma: Option<f64>,
    coef0: f64,
    degree: u32,
    eps: f64,
}

#[derive(Serialize, Deserialize)]
enum KernelName {
    Rbf,
    Linear,
    Poly,
    Sigmoid,
}

#[derive(Serialize, Deserialize)]
enum Cycle {
    Day,
    Week,
}

#[derive(Serialize, Deserialize)]
struct SeasonalBaseline {
    visits: BTreeMap<i64, Vec<Visit>>,
    slot: Option<i64>,
    expectations: Vec<Expectation>,
}

#[derive(Serialize, Deserialize)]
struct Visit {
    count: f64,
    mean: f64,
    low: f64,
    high: f64,
    level: f64,
    expected: f64,
}

#[derive(Serialize, Deserialize)]
struct Expectation {
    level: f64,
    offset: f64,
    below: f64,
    above: f64,
    ordinary: f64,
}

#[derive(Serialize, Deserialize)]
struct Context {
    levels: Vec<f64>,
    spiked: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct Episode {
    recent: u64,
    calm_records: u64,
    firing: bool,
}

#[derive(Serialize, Deserialize)]
struct Admission {
    fresh: Samples,
    held: Samples,
    tickets: Vec<Ticket>,
}

#[derive(Serialize, Deserialize)]
struct Ticket {
    arrived: u64,
    sampled: bool,
}

#[derive(Serialize, Deserialize)]
struct Window {
    samples: Samples,
    profile: Profile,
    unmeasured: usize,
    solver: Option<Solver>,
}

#[derive(Serialize, Deserialize)]
struct Solver {
    recipe: Recipe,
    scaler: Scaler,
    sliding: Sliding,
}

#[derive(Serialize, Deserialize)]
struct Samples {
    shape: Shape,
    len: usize,
    values: Vec<f64>,
    changes: Vec<f32>,
    indices: Vec<u32>,
    ends: Vec<u64>,
    dropped: u64,
}
