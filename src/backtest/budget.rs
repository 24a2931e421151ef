//! The lowest threshold that keeps to a number of incidents.
//!
//! They do not simply grow as the threshold falls. An anomaly that flaps at one threshold is a
//! single incident at a lower one, and the lowest of all fires once and never resolves. So there is no
//! bisecting: each threshold is tried in turn from zero, through the daemon's own [`Episode`] and
//! [`Incidents`]. One below the default that leaves alerts open at most records with data does not count.
//!
//! The score of a silence grows for as long as it lasts, so only an absurd threshold would suppress
//! it. Silences therefore use up the budget while a lower threshold is sought, but never raise one.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use jiff::{Span, SpanRelativeTo};

use super::{History, Page, Track};
use crate::detect::{AlertPolicy, Episode, Firing, Incidents, Transition};

/// As many records as an [`Episode`] can remember.
const BLOCK: usize = 64;

/// From this many firings on, the incidents are counted each time that they have doubled.
const MANY_FIRINGS: usize = 1024;

/// So many incidents in so much history.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Budget {
    incidents: f64,
    per: Per,
    /// As it was written.
    text: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Per {
    Seconds(f64),
    Records(f64),
}

/// What a threshold must achieve.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub max_incidents: u64,
    pub configured_threshold: f64,
}

impl Target {
    fn counts_silences(self, threshold: f64) -> bool {
        threshold < self.configured_threshold
    }
}

/// What a budget comes to over one history.
pub(crate) struct Allowance {
    pub budget: Budget,
    pub incidents: u64,
    /// The threshold that was set before the search, and the incidents that it gave.
    pub before: (f64, usize),
    /// The pages of those that the new threshold misses.
    pub lost: Vec<Page>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "--budget {0} needs to know how long the history is, but its records have no times that \
     differ; name the field with --time, or count in records, as in --budget 2/10000records"
)]
pub(crate) struct Timeless(Budget);

impl FromStr for Budget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |(count, per): (&str, &str)| {
            let incidents = count.trim().parse().ok().filter(|it| (0.0..1e15).contains(it))?;
            Some(Self { incidents, per: Per::parse(per.trim())?, text: text.trim().to_owned() })
        };
        text.split_once('/').and_then(parse).ok_or_else(|| {
            "expected incidents per period, such as 2/week, 1/day, 3/12h or 2/10000records"
                .to_owned()
        })
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl Per {
    fn parse(text: &str) -> Option<Self> {
        const DAY: f64 = 86_400.0;
        let bare = text.starts_with(char::is_alphabetic);
        let text = format!("{}{}", if bare { "1" } else { "" }, text.to_ascii_lowercase());
        let count =
            |unit| text.trim_end_matches('s').strip_suffix(unit)?.trim().parse::<f64>().ok();
        let fixed =
            || text.parse::<Span>().ok()?.to_duration(SpanRelativeTo::days_are_24_hours()).ok();
        let per = count("record").map(Self::Records).or_else(|| {
            let months = count("month").map(|months| months * 30.0 * DAY);
            let years = count("year").map(|years| years * 365.0 * DAY);
            months.or(years).or_else(|| Some(fixed()?.as_secs_f64())).map(Self::Seconds)
        });
        per.filter(|&(Self::Seconds(amount) | Self::Records(amount))| {
            amount > 0.0 && amount.is_finite()
        })
    }
}

impl Budget {
    pub(crate) fn is_zero(&self) -> bool {
        self.incidents == 0.0
    }

    /// The whole incidents that `history` may have, over all its keys.
    pub(crate) fn over(&self, history: &History) -> Result<u64, Timeless> {
        let periods = match self.per {
            Per::Records(records) => history.records as f64 / records,
            Per::Seconds(seconds) => {
                history.span.seconds().ok_or_else(|| Timeless(self.clone()))? / seconds
            }
        };
        // Rounding must not make two weeks a little less than two.
        Ok((self.incidents * periods + 1e-9) as u64)
    }
}

impl History {
    /// The lowest threshold over `above` that would have met the `target`.
    pub(crate) fn lowest_threshold(&self, target: Target, above: f64) -> f64 {
        let replay = Replay::of(self);
        let mut policy = self.policy.clone();
        let half_of_records = self.alertable() / 2;
        let default_threshold = AlertPolicy::default().threshold;
        let fits = |&threshold: &f64| {
            policy.threshold = threshold;
            let max_open = if threshold < default_threshold { half_of_records } else { u64::MAX };
            replay.meets_target(&policy, target, max_open)
        };
        thresholds().skip_while(|&threshold| threshold <= above).find(fits).unwrap_or(f64::MAX)
    }

    pub(crate) fn meets_target(&self, target: Target) -> bool {
        let is_exempt = !target.counts_silences(self.policy.threshold);
        let exempt_count = if is_exempt { self.count_silent_incidents() } else { 0 };
        (self.incidents().len() - exempt_count) as u64 <= target.max_incidents
    }
}

/// Hundredths up to 100, and from there on three digits.
fn thresholds() -> impl Iterator<Item = f64> {
    let fine = (0..10_000).map(|hundredths| f64::from(hundredths) / 100.0);
    let decade = |power| (100..1000).map(move |digits| f64::from(digits) * 10f64.powi(power));
    fine.chain((0..300).flat_map(decade))
}

/// The scores that alerts go by, ready to be gone through many times.
struct Replay<'a> {
    lives: Vec<Vec<Block<'a>>>,
    is_timed: bool,
}

struct Block<'a> {
    track: &'a Track,
    records: Range<usize>,
    peak: f64,
    /// The key's age at the first score.
    age: u64,
}

impl<'a> Replay<'a> {
    fn of(history: &'a History) -> Self {
        let lives = history.tracks.iter().flat_map(|track| {
            track.lives.iter().map(move |life| {
                let block = |(first, age): (usize, u64)| {
                    let records = first..life.records.end.min(first + BLOCK);
                    let scores = track.alert_scores()[records.clone()].iter();
                    Block { track, records, peak: scores.copied().fold(f64::MIN, f64::max), age }
                };
                life.records.clone().zip(life.age..).step_by(BLOCK).map(block).collect()
            })
        });
        Self { lives: lives.collect(), is_timed: history.span.is_timed }
    }

    fn meets_target(&self, policy: &AlertPolicy, target: Target, max_open: u64) -> bool {
        let allowed = target.max_incidents;
        let counts_silences = target.counts_silences(policy.threshold);
        let (mut firings, mut open, mut many) = (Vec::new(), 0, MANY_FIRINGS);
        for (life, blocks) in self.lives.iter().enumerate() {
            let mut episode = Episode::default();
            let mut counted_alerts = 0;
            for &Block { track, ref records, peak, age } in blocks {
                if !episode.is_firing() && peak <= policy.threshold {
                    // Nothing fires in it, and every earlier outlier is forgotten by its end.
                    episode = Episode::default();
                    continue;
                }
                for (record, age) in records.clone().zip(age..) {
                    let transition =
                        episode.observe(track.signal(record), age, policy).transition();
                    if transition == Some(Transition::Firing) {
                        let is_counted = counts_silences || !track.is_empty_record(record);
                        counted_alerts += u64::from(is_counted);
                        firings.push(ReplayedFiring {
                            life,
                            firing: self.firing(track, record),
                            is_counted,
                        });
                    }
                    open += u64::from(episode.is_firing() && !track.is_empty_record(record));
                }
                // No two alerts of one key are one incident.
                if counted_alerts > allowed || open > max_open {
                    return false;
                }
            }
            if firings.len() >= many {
                many = 2 * firings.len();
                if count_incidents(&mut firings) > allowed {
                    return false;
                }
            }
        }
        count_incidents(&mut firings) <= allowed
    }

    fn firing(&self, track: &Track, record: usize) -> Firing {
        let (place, likeness) = (track.places[record], track.likeness(record));
        let step = place.abs_diff(track.places[record.saturating_sub(1)]);
        Firing { seq: 0, place, step, is_timed: self.is_timed, likeness, previous: None }
    }
}

struct ReplayedFiring {
    /// The index of its key's life.
    life: usize,
    firing: Firing,
    is_counted: bool,
}

/// The incidents that have a counted firing.
fn count_incidents(firings: &mut [ReplayedFiring]) -> u64 {
    firings.sort_by_key(|replayed| replayed.firing.place);
    let (mut incidents, mut latest, mut counted) =
        (Incidents::default(), HashMap::new(), HashSet::new());
    for (seq, &ReplayedFiring { life, firing, is_counted }) in (0..).zip(&*firings) {
        let number =
            incidents.join(&Firing { seq, previous: latest.get(&life).copied(), ..firing });
        latest.insert(life, number);
        counted.extend(is_counted.then_some(number));
    }
    counted.len() as u64
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::history::{Life, Span};
    use super::*;

    fn history(scores: Vec<f64>, policy: AlertPolicy) -> History {
        let (lives, count) = (vec![Life { records: 0..scores.len(), age: 0 }], scores.len() as u64);
        let places = (0..count as i64).collect();
        let tracks = vec![Track { places, scores, lives, ..Track::default() }];
        History {
            records: count,
            scored: count,
            outliers: 0,
            policy,
            span: Span::default(),
            tracks,
            pages: Vec::new(),
        }
    }

    fn allow_incidents(max_incidents: u64) -> Target {
        Target { max_incidents, configured_threshold: AlertPolicy::default().threshold }
    }

    #[test]
    fn a_long_incident_does_not_raise_a_default_that_meets_the_budget() {
        let mut scores = vec![0.0; 4000];
        scores[500..].fill(50.0);
        let history = history(scores, AlertPolicy::default());
        assert_eq!(history.lowest_threshold(allow_incidents(1), f64::MIN), 7.0);
    }

    #[test]
    fn budgets_are_read_as_people_write_them() {
        for (text, incidents, per) in [
            ("2/week", 2.0, Per::Seconds(604_800.0)),
            ("0.5 / Day", 0.5, Per::Seconds(86_400.0)),
            ("3/12h", 3.0, Per::Seconds(43_200.0)),
            ("0/month", 0.0, Per::Seconds(2_592_000.0)),
            ("1/2 weeks", 1.0, Per::Seconds(1_209_600.0)),
            ("2/10000records", 2.0, Per::Records(10_000.0)),
        ] {
            assert_eq!(text.parse(), Ok(Budget { incidents, per, text: text.to_owned() }));
        }
        for text in ["2", "2/", "/week", "-1/week", "nan/week", "2/0d", "2/-1d", "2/100", "2/soon"]
        {
            assert!(text.parse::<Budget>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_low_threshold_is_found_below_those_at_which_an_incident_flaps() {
        let mut scores = vec![1.0; 4000];
        for (record, score) in scores[1000..1400].iter_mut().enumerate() {
            *score = if record % 40 < 20 { 30.0 } else { 6.0 };
        }
        let history = history(scores, AlertPolicy::default());
        // Under 1 the alert is always open; under 4/3, a score of 1 is not calm enough to end it.
        assert_eq!(history.lowest_threshold(allow_incidents(1), f64::MIN), 1.34);
        assert_eq!(history.lowest_threshold(allow_incidents(1), 8.0), 30.0);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn skipping_blocks_finds_what_a_plain_replay_does(
            bursts in prop::collection::vec((0.0..3.0, 1..6usize, 0..150usize), 1..20),
            (outliers, among) in (1..4u32, 4..=64u32),
            (resolve_after, allowed) in (1..100u64, 0..6u64),
        ) {
            let burst = |&(score, length, rest)| [vec![score; length], vec![-1.0; rest]].concat();
            let scores: Vec<f64> = bursts.iter().flat_map(burst).collect();
            let policy = AlertPolicy { outliers, among, resolve_after, ..AlertPolicy::default() };
            let plain = thresholds().find(|&threshold| {
                let policy = AlertPolicy { threshold, ..policy.clone() };
                let (mut episode, mut pages, mut open) = (Episode::default(), 0, 0);
                for (&score, age) in scores.iter().zip(0..) {
                    pages += u64::from(episode.observe(score.into(), age, &policy).transition() == Some(Transition::Firing));
                    open += usize::from(episode.is_firing());
                }
                pages <= allowed && open <= scores.len().saturating_sub(policy.alert_after as usize) / 2
            });
            prop_assert_eq!(Some(history(scores, policy).lowest_threshold(allow_incidents(allowed), f64::MIN)), plain);
        }
    }
}
