//! The values of what a log says. `docs/developers/score.md` explains them.

use crate::parse::SECOND;

pub(in crate::detect) struct Tuning {
    // Counts in a log
    /// The buckets after which the past counts for half: two weeks of minutes, and then each week.
    pub remembered_buckets: f32,
    /// The buckets, once halved, below which a count is forgotten.
    pub forgotten_below: f32,
    /// What is taken off the root of a count to find those that are about as high, and off that
    /// of its sum over a run of buckets, each of which is a new chance.
    pub count_slack: f32,
    pub run_slack: f32,
    /// The surprise for each factor of e by which a count is higher than any before.
    pub beyond_highest: f32,
    /// The surprise that is too common to count: that of one bucket in 55.
    pub common_surprise: f32,
    /// The share of a bucket's score that the next one keeps.
    pub evidence_decay: f32,
    /// The score for each unit of surprise, by how grave the lines are.
    pub plain_weight: f32,
    pub concern_weight: f32,
    pub error_weight: f32,
    pub fatal_weight: f32,
    pub group_weight: f32,
    /// The deviation of a count, as a multiple of its mean, above which it comes in bursts.
    pub bursty_spread: f64,
    /// The share of buckets that have a kind, below which it is occasional.
    pub occasional_share: f32,
    /// The score below which a count is not worth naming.
    pub least_finding: f32,
    /// The calm buckets that end a burst. No fewer resolve an alert, so that none fires twice in one.
    pub burst_gap: u32,
    /// The buckets of a burst that is not strong, after which they are learnt.
    pub mild_hold: f32,
    /// The share of each bucket in the running share of those that bring a new kind.
    pub turnover_rate: f32,
    /// That share, at which a new kind weighs half.
    pub common_turnover: f32,
    /// The share of its weight that a new plain kind has on a key's first day.
    pub first_day_share: f32,

    // Precedents
    /// The earlier incidents of at least half the size, after which the next weighs half.
    pub habit_precedents: f32,
    /// The nanoseconds by which a daily or weekly job may be early or late.
    pub schedule_slack: u64,
    /// The most lines in a run of buckets, and the most buckets between them, of a trickle.
    pub trickle_size: u32,
    pub trickle_gap: u64,

    // Heartbeats
    /// The buckets that must have had a kind.
    pub fewest_beats: u32,
    /// The most deviation of the logarithm of the time between its lines. Lines that come at random,
    /// under about seven a bucket, have more.
    pub most_jitter: f32,
    /// The least share of about so many buckets in which it has kept coming.
    pub least_coverage: f32,
    pub coverage_span: f32,
    /// It is overdue after so many of its usual gaps, and so many buckets more.
    pub overdue_gaps: f32,
    pub overdue_buckets: f32,

    // Culprits
    /// The least by which a culprit's share is above its usual one.
    pub least_excess: f32,
    /// Minus the logarithm of the most chance of such a share.
    pub least_proof: f32,
    /// The share that a value is presumed to have at least, since rarer ones are not kept track of.
    pub least_usual_share: f32,
    /// The lines of trouble that it takes to believe as much in their shares as in those of all lines.
    pub trouble_prior: f32,
    /// The lines that a route needs to have a usual mean.
    pub lines_for_mean: f32,
}

pub(in crate::detect) const LOGS: Tuning = Tuning {
    remembered_buckets: 20_160.0,
    forgotten_below: 0.2,
    count_slack: 0.75,
    run_slack: 0.9,
    beyond_highest: 1.5,
    common_surprise: 4.0,
    evidence_decay: 0.8,
    plain_weight: 0.3,
    concern_weight: 0.5,
    error_weight: 2.3,
    fatal_weight: 7.0,
    group_weight: 0.5,
    bursty_spread: 0.7,
    occasional_share: 0.1,
    least_finding: 2.0,
    burst_gap: 10,
    mild_hold: 12.0,
    turnover_rate: 0.02,
    common_turnover: 0.25,
    first_day_share: 0.5,

    habit_precedents: 3.0,
    schedule_slack: 15 * 60 * SECOND as u64,
    trickle_size: 2,
    trickle_gap: 120,

    fewest_beats: 16,
    most_jitter: 0.4,
    least_coverage: 0.75,
    coverage_span: 1440.0,
    overdue_gaps: 2.0,
    overdue_buckets: 2.5,

    least_excess: 0.2,
    least_proof: 6.0,
    least_usual_share: 0.02,
    trouble_prior: 5.0,
    lines_for_mean: 50.0,
};
