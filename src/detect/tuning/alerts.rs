//! The values by which scores become alerts and incidents: see `docs/reference/alerts.md`.

use crate::parse::{DAY, SECOND};

const MINUTE: u64 = 60 * SECOND as u64;

pub(in crate::detect) struct Tuning {
    // Firing
    /// The multiple of a key's usual peak that is unheard of.
    pub unheard_of: f64,
    /// The multiple of its highest score that it takes too, if its records are independent. That
    /// falls to nothing at this autocorrelation. The highest is forgotten in about so many records.
    pub beyond_noise: f64,
    pub no_longer_noise: f64,
    pub highest_span: f64,
    /// The multiples of the threshold above which such a score fires alone, and any is critical.
    pub strong_alone: f64,
    pub critical: f64,

    // Resolving
    /// The share of the threshold by which a record must be below it to be calm. Without it, an
    /// incident that hovers at the threshold would resolve and fire again and again.
    pub hysteresis: f64,
    /// The nanoseconds for which a log that is scored line by line must be calm. Ten calm lines may
    /// take a second, in the middle of an incident.
    pub calm_time: u64,
    /// The share of its distance by which a feature must go farther to be still moving away.
    pub further: f64,
    /// The nanoseconds by which a new key may appear before the end of the one that it replaces.
    pub hand_over: i64,

    // Unlearning
    /// The outliers that make an anomaly an incident, which is unlearnt if it recovers.
    pub fewest_outliers: u64,
    /// More such recoveries than this, in about so many records, are a habit.
    pub habit_recoveries: f64,
    pub habit_span: f64,

    // Accepting
    /// The deviations past which a feature is part of an episode, whether or not it is blamed.
    pub part_of_pattern: f64,
    /// The multiple of an accepted distance that is still no worse.
    pub accepted_growth: f64,
    /// The records for which an accepted pattern may go on unseen before it leaps back, and those
    /// that this leap may take.
    pub accepted_length: u64,
    pub accepted_ending: u64,
    /// The nanoseconds for which a pattern stays accepted; without times, the key's records.
    pub accepted_time: i64,
    pub accepted_records: u64,

    // Incidents
    /// The share of the blame that makes a reason one by which alerts are alike.
    pub weighty_share: f64,
    /// An alert may follow the last of its incident by so many of its key's records, though by at
    /// least the calm time and at most so many nanoseconds; and the first by so many such gaps.
    pub incident_steps: u64,
    pub longest_incident_gap: u64,
    pub incident_gaps: u64,
}

pub(in crate::detect) const ALERTS: Tuning = Tuning {
    unheard_of: 4.0,
    beyond_noise: 8.0,
    no_longer_noise: 0.5,
    highest_span: 250_000.0,
    strong_alone: 2.0,
    critical: 3.0,

    hysteresis: 0.25,
    calm_time: 10 * MINUTE,
    further: 0.05,
    hand_over: 30 * MINUTE as i64,

    fewest_outliers: 3,
    habit_recoveries: 3.0,
    habit_span: 2700.0,

    part_of_pattern: 4.5,
    accepted_growth: 1.5,
    accepted_length: 600,
    accepted_ending: 30,
    accepted_time: 28 * DAY,
    accepted_records: 10_000_000,

    weighty_share: 0.2,
    incident_steps: 3,
    longest_incident_gap: 180 * MINUTE,
    incident_gaps: 6,
};
