//! The values of the score. `docs/developers/score.md` derives it.

use crate::parse::DAY;

pub(in crate::detect) struct Tuning {
    // Distances, in deviations
    /// The edge of a usual range.
    pub usual_range: f64,
    /// A move that is abrupt, in deviations of the feature's usual change.
    pub abrupt: f64,
    /// A value that is far from its forecast, or from its peers.
    pub far: f64,
    /// The most that one value counts for in a recent mean.
    pub wildest: f64,
    /// The least deviation of a forecast, in those of its feature.
    pub least_deviation: f64,

    // Context
    /// The share of each new value in a feature's recent level.
    pub level_rate: f64,
    /// The change, in usual changes, past which a lone value does not move the level. It would echo
    /// in the changes of several more records.
    pub wild_change: f64,

    // Seasons
    /// How much the autocorrelation must rise again at a lag, for that to be a period.
    pub least_rise: f64,
    /// The share of the variance of a forecast's errors that such a period may leave, to be used.
    pub season_gain: f64,
    /// How far, in slots, a cycle with no record in a slot is searched for one.
    pub season_reach: i64,
    /// The share of its size by which a seasonal offset may vary.
    pub season_slack: f64,
    /// The multiple of what is usual at its time beyond which nothing is excused.
    pub season_farthest_excuse: f64,

    // A column's statistics
    /// The share of a column, at each end, that may be set aside as wild.
    pub wild_tail: f64,
    /// How many times larger its tails must make a column's deviation to be set aside.
    pub wild_tail_ratio: f64,
    /// The power of its excess kurtosis by which a column's weight falls, at most. At 1/4 it would
    /// be scaled by its fourth moment alone, and at 0 by its second.
    pub kurtosis_damping: f64,
    /// How far a fence stands beyond the 97.5th percentile, in distances from the 90th to that one.
    /// That is 9 deviations for a normal column, and beyond all but 1 value in 7,000 of a lognormal.
    pub fence_steps: f64,
    /// The rows that a column needs before its tail says where a fence belongs.
    pub fence_fewest_rows: usize,
    /// The deviations that some value must be from the mean before a fence is looked for.
    pub fence_suspect: f64,
    /// How many times strays that recur may widen a column's spread, at most.
    pub stray_widening: f64,

    // Scaling
    /// The share by which a column's factor must move before the window is scaled again, which
    /// costs a gradient.
    pub rescale_factor: f64,
    /// The deviations by which a column's centre must move before the window is scaled again.
    pub rescale_centre: f64,

    // The own score of kernels other than RBF
    /// The score of a row that is as far outside the boundary as the deepest one is inside it.
    pub score_per_depth: f64,
    /// The score towards which a heavy tail levels off.
    pub plateau: f64,
    /// How far past the plateau a model's own rows may score.
    pub above_plateau: Ceiling,
    /// The score of a row whose likeness to the others is 1/e of that on the boundary.
    pub score_per_log: f64,
    /// How high a text model's own rows may score. Real logs always hold a few odd lines, which must
    /// not hide the next one.
    pub odd_lines: Ceiling,

    // Excuses
    /// The own score that is worth the cost of scoring a record again.
    pub least_excused: f64,

    // Coincidence
    /// The deviations at which a value is rare.
    pub rare_value: f32,
    /// The rare values that chance brings to one record, and how many more for each usual one.
    pub rare_by_chance: f64,
    pub chance_per_rare: f64,
    /// What each further one adds, as a multiple of the own score above 1.
    pub coincidence_weight: f64,
    /// The memory from which on it adds nothing.
    pub most_memory: f64,

    // Duration
    /// The share of each record in a recent mean: of own scores, of values and of their changes.
    pub recent_rate: f64,
    /// The score that each unit of the recent mean adds.
    pub duration_weight: f64,
    /// The most that duration adds, as a multiple of the own score, so that records are calm as
    /// soon as an incident ends.
    pub duration_cap: f64,
    /// The rows that a model needs for duration to count in full. One of fewer is often outrun by
    /// an ordinary drift.
    pub duration_full_rows: f64,

    // Habit
    /// The share of each record in the long-run mean score.
    pub habit_rate: f64,
    /// The score that is added to that mean before dividing by it.
    pub habit_floor: f64,
    /// That mean, floor included, at which habit changes nothing. It is also a new key's mean.
    pub habit_scale: f64,

    // Jitter and offset
    /// The share of a key's past peaks that are above its usual one.
    pub rare_peaks: f64,
    /// The most that either counts for, in usual peaks.
    pub most_ratio: f64,
    /// The power of the jitter by which the score is multiplied.
    pub jitter_power: f64,
    /// The share of each error in the offset.
    pub offset_rate: f64,
    /// The offset that says nothing, in usual peaks; and the score that each more adds.
    pub plain_offset: f64,
    pub offset_weight: f64,

    // News
    /// The deviations at which a sparse feature is news. That is a word in one line of 400.
    pub rare_entry: f64,
    /// What each piece of news adds, as a multiple of the own score.
    pub news_weight: f64,

    // Silence
    /// The buckets with lines that make a key expected to go on, if it has yet to have usual gaps.
    pub least_heard: u64,
    /// The gaps of some length that make it usual, so that one outage does not hide the next.
    pub gap_precedents: usize,
    /// The score for each usual gap that a silence has lasted after the first. At the default
    /// threshold, the third empty bucket of a key that never has any is an outlier.
    pub score_per_gap: f64,
    /// The nanoseconds for which a gap is remembered, at least: enough for three weekends.
    pub gap_lifetime: i64,
}

/// No more than a share of a model's own rows may score above a given score.
pub(in crate::detect) struct Ceiling {
    pub share_above: f64,
    pub score: f64,
}

pub(in crate::detect) const SCORE: Tuning = Tuning {
    usual_range: 2.0,
    abrupt: 4.0,
    far: 6.0,
    wildest: 30.0,
    least_deviation: 0.05,

    level_rate: 0.5,
    wild_change: 12.0,

    least_rise: 0.3,
    season_gain: 0.77,
    season_reach: 8,
    season_slack: 0.1,
    season_farthest_excuse: 2.0,

    wild_tail: 0.005,
    wild_tail_ratio: 100.0,
    kurtosis_damping: 0.2,
    fence_steps: 10.0,
    fence_fewest_rows: 200,
    fence_suspect: 5.0,
    stray_widening: 8.0,

    rescale_factor: 0.25,
    rescale_centre: 1.0,

    score_per_depth: 1.0,
    plateau: 2.0,
    above_plateau: Ceiling { share_above: 0.002, score: 2.5 },
    score_per_log: 18.0,
    odd_lines: Ceiling { share_above: 0.03, score: 5.0 },

    least_excused: 1.5,

    rare_value: 3.5,
    rare_by_chance: 2.0,
    chance_per_rare: 4.0,
    coincidence_weight: 6.0,
    most_memory: 0.5,

    recent_rate: 0.043,
    duration_weight: 1.7,
    duration_cap: 10.0,
    duration_full_rows: 450.0,

    habit_rate: 0.002,
    habit_floor: 0.025,
    habit_scale: 0.056,

    rare_peaks: 0.05,
    most_ratio: 2.5,
    jitter_power: 0.4,
    offset_rate: 0.1,
    plain_offset: 0.25,
    offset_weight: 2.2,

    rare_entry: 20.0,
    news_weight: 3.5,

    least_heard: 16,
    gap_precedents: 3,
    score_per_gap: 3.75,
    gap_lifetime: 28 * DAY,
};
