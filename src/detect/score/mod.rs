//! The reported score. `docs/developers/score.md` derives it.
//!
//! ```text
//! dense   score = (habit × (own × breadth + coincidence) + duration) × jitter + offset
//! sparse  score = habit × own × (1 + news)
//! either  score = max(score, silence, findings)
//! ```
//!
//! `own` is the model's score for the record alone, less what its [rhythm](super::rhythm) explains:
//! 0 on its boundary, and higher outside. The other terms are what an operator would also ask:
//!
//! | term | asks | when it has nothing to say |
//! |---|---|---|
//! | [`breadth`] | how many features are involved | 1 |
//! | [`coincidence`] | whether more of them are rare at once than chance brings | 0 |
//! | [`duration`] | whether it has been going on for a while | 0 |
//! | [`habit`] | whether this key is often like that | always above 0 |
//! | jitter | whether the features move about more than at their past [`peaks`] | 1 |
//! | offset | whether they stay farther from their forecasts than they mostly do | 0 |
//! | [`news`] | whether the line has words that the window hardly has | 0 |
//! | [`silence`] | whether a run of empty buckets is longer than the key's gaps | left out |
//! | [findings](super::finding) | whether its log, its season or its peers tell against it | left out |
//!
//! Without context the score is `own`. Every number is in [`SCORE`].

mod breadth;
mod coincidence;
mod duration;
mod extremes;
mod habit;
mod news;
mod peaks;
mod silence;

use serde::{Deserialize, Serialize};

use self::coincidence::{Coincidence, rare_values};
use self::duration::Duration;
use self::extremes::Extremes;
use self::habit::Habit;
use self::peaks::Peaks;
pub(super) use self::silence::Moment;
use self::silence::Silence;
use super::learn::{FittedModel, LearningSettings, rounded};
use super::prepare::Scale;
use super::rhythm::Signs;
use super::samples::{Sample, Shape};
use super::tuning::{ALERTS, SCORE, USUAL_THRESHOLD};

/// What one key's earlier records mean for the score of its next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct ScoreHistory {
    duration: Duration,
    habit: Habit,
    coincidence: Coincidence,
    silence: Silence,
    offsets: Peaks,
    jitters: Peaks,
    departures: Peaks,
    extremes: Extremes,
}

/// A record, as the score needs it.
pub(super) struct Observation<'a> {
    pub sample: &'a Sample<'a>,
    pub moment: Moment,
    pub is_empty: bool,
    /// Whether the record counts towards what is usual.
    pub is_learnt: bool,
    /// `None` during warm-up.
    pub own: Option<OwnScore<'a>>,
    pub signs: Signs,
}

/// What a model made of a record.
#[derive(Clone, Copy)]
pub(super) struct OwnScore<'a> {
    pub score: f64,
    pub model: &'a FittedModel,
    /// Dense only: the scaled values, and then any scaled changes.
    pub row: &'a [f32],
}

/// All of a score but the findings, in the parts that may be excused apart.
#[derive(Clone, Copy)]
pub(super) struct Score {
    pub of_model: f64,
    pub of_silence: Option<f64>,
    /// For a finding of the record's departure from its season.
    pub of_season: f64,
    /// Whether `of_model` is beyond the key's [`extremes`].
    pub is_unheard_of: bool,
    pub terms: Terms,
}

/// What each term came to, for an explanation.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub breadth: f32,
    pub coincidence: f32,
    pub habit: f32,
    pub duration: f32,
    pub jitter: f32,
    pub offset: f32,
    pub news: f32,
}

impl Default for Terms {
    /// Each has nothing to say.
    fn default() -> Self {
        let (coincidence, duration, offset, news) = Default::default();
        Self { breadth: 1.0, habit: 1.0, jitter: 1.0, coincidence, duration, offset, news }
    }
}

impl Score {
    fn plain(of_model: f64) -> Self {
        let terms = Terms::default();
        Self { of_model, of_silence: None, of_season: 0.0, is_unheard_of: false, terms }
    }

    /// Whether the key has been silent for too long.
    pub(super) fn is_silent(self) -> bool {
        self.of_silence > Some(USUAL_THRESHOLD)
    }
}

impl ScoreHistory {
    /// The score of a key's next record; `None` during warm-up.
    #[inline]
    pub(super) fn score(
        &mut self,
        seen: &Observation<'_>,
        has_context: bool,
        rules: &LearningSettings,
    ) -> Option<Score> {
        let silence = if seen.is_empty && has_context {
            self.silence.lengthen(seen.moment, rules)
        } else {
            self.silence.end(seen.moment, seen.is_learnt);
            None
        };
        let own = seen.own?;
        let score = match own.model.scaler.shape() {
            _ if !has_context => return Some(Score::plain(own.score)),
            Shape::Dense { .. } => self.dense(own, seen.signs, seen.is_learnt),
            Shape::Sparse => self.sparse(own, seen.sample, seen.is_learnt),
        };
        Some(Score { of_model: rounded(score.of_model), of_silence: silence.map(rounded), ..score })
    }

    #[inline]
    fn dense(&mut self, own: OwnScore<'_>, signs: Signs, is_learnt: bool) -> Score {
        let OwnScore { score: own, model, row } = own;
        let (values, changes) = row.split_at(model.profile.features.len());
        // Breadth and coincidence count in deviations, which other scales do not give.
        let has_spread = own > 0.0 && model.scaler.scale() == Scale::Standard;
        let breadth = if has_spread { breadth::factor(values, changes) } else { 1.0 };
        let rare = if has_spread { rare_values(values) } else { 0.0 };
        self.note(own, rare, is_learnt);
        let (memory, habit) = (model.profile.autocorrelation.sqrt(), self.habit.factor());
        let coincidence = self.coincidence.term(own, rare, memory);
        let duration = self.duration.term(own, &model.profile);
        let alone = habit * (own * breadth + coincidence) + duration;

        let (mut offset, mut jitter) =
            self.of_signs((signs.offset, signs.jitter), signs.is_new_day, memory);
        if let Some(unaccepted) = signs.unaccepted {
            // What is accepted must not raise the score; nor must leaving it out lower that.
            let others = self.of_signs(unaccepted, signs.is_new_day, memory);
            (offset, jitter) = (offset.min(others.0.max(0.0)), jitter.min(others.1.max(1.0)));
        }
        let of_model = alone * jitter + offset;

        let departure = signs.departure.map_or(0.0, |departure| departure.deviations);
        let far = self.departures.usual().map_or(0.0, |usual| ALERTS.unheard_of * usual);
        let of_season = USUAL_THRESHOLD * departure / far.max(SCORE.far);
        let is_unheard_of = self.extremes.is_unheard_of(of_model, model.profile.autocorrelation);
        if is_learnt {
            self.offsets.learn(signs.offset);
            self.jitters.learn(signs.jitter);
            self.departures.learn(departure);
            self.extremes.learn(of_model, is_unheard_of);
        }
        let [breadth, coincidence, habit, duration, jitter, offset] =
            [breadth, coincidence, habit, duration, jitter, offset].map(|term| term as f32);
        let terms = Terms { breadth, coincidence, habit, duration, jitter, offset, news: 0.0 };
        Score { of_model, of_silence: None, of_season, is_unheard_of, terms }
    }

    /// The terms of an offset and a jitter. Without `memory`, what went just before says nothing.
    #[inline]
    fn of_signs(&self, (offset, jitter): (f64, f64), is_new_day: bool, memory: f64) -> (f64, f64) {
        let offset = self.offsets.ratio(offset).filter(|_| !is_new_day);
        (
            offset.map_or(0.0, |it| SCORE.offset_weight * memory * (it - SCORE.plain_offset)),
            self.jitters.ratio(jitter).map_or(1.0, |it| it.powf(SCORE.jitter_power * memory)),
        )
    }

    fn sparse(&mut self, own: OwnScore<'_>, sample: &Sample<'_>, is_learnt: bool) -> Score {
        let news = news::term(own.score, sample, &own.model.profile, self.duration.recent());
        self.note(own.score, 0.0, is_learnt);
        let habit = self.habit.factor();
        let terms = Terms { habit: habit as f32, news: news as f32, ..Terms::default() };
        Score { terms, ..Score::plain(habit * own.score * (1.0 + news)) }
    }

    #[inline]
    fn note(&mut self, own: f64, rare: f64, is_learnt: bool) {
        self.duration.note(own);
        if is_learnt && !self.duration.is_incident() {
            self.habit.learn(self.duration.recent());
            self.coincidence.learn(rare);
        }
    }

    /// The empty buckets in a row up to now; `None` if an operator has accepted them.
    pub(super) fn silence(&self) -> Option<u64> {
        self.silence.length()
    }

    /// An anomaly is over, and must not add to the scores that follow.
    pub(super) fn calm_down(&mut self) {
        self.duration = Duration::default();
    }

    /// An operator has said that what is going on is no incident.
    pub(super) fn accept(&mut self) {
        self.calm_down();
        self.silence.accept();
    }

    pub(super) fn is_valid(&self) -> bool {
        self.duration.is_valid() && self.habit.is_valid() && self.coincidence.is_valid()
    }
}
