//! How well scores rank labelled records, with no point adjustment.
//!
//! Records with equal scores stand or fall together, so neither figure depends on their order.

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct Ranking {
    /// The chance that an anomaly scores above a normal record, a tie counting half.
    pub(crate) roc_auc: f64,
    /// The precision at each anomaly's score, averaged.
    pub(crate) average_precision: f64,
}

impl Ranking {
    /// Each pair is a score and whether its record is an anomaly; they are left sorted. `None`
    /// unless there are records of both kinds.
    pub(crate) fn of(scored: &mut [(f64, bool)]) -> Option<Self> {
        scored.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let (mut hits, mut misses, mut area, mut precision) = (0.0, 0.0, 0.0, 0.0);
        for tied in scored.chunk_by(|a, b| a.0 == b.0) {
            let anomalies = tied.iter().filter(|(_, anomaly)| *anomaly).count() as f64;
            let normal = tied.len() as f64 - anomalies;
            area += normal * (hits + anomalies / 2.0);
            hits += anomalies;
            misses += normal;
            precision += anomalies * hits / (hits + misses);
        }
        (hits > 0.0 && misses > 0.0)
            .then(|| Self { roc_auc: area / (hits * misses), average_precision: precision / hits })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figures(scored: &[(f64, bool)]) -> Option<(f64, f64)> {
        Ranking::of(&mut scored.to_vec()).map(|it| (it.roc_auc, it.average_precision))
    }

    #[test]
    fn a_ranking_worked_by_hand() {
        let scored = [(0.1, false), (0.4, false), (0.35, true), (0.8, true)];
        assert_eq!(figures(&scored), Some((0.75, (1.0 + 2.0 / 3.0) / 2.0)));
    }

    #[test]
    fn equal_scores_rank_no_better_than_chance() {
        for score in [3.0, f64::NEG_INFINITY] {
            let scored = [(score, true), (score, false), (score, false), (score, false)];
            assert_eq!(figures(&scored), Some((0.5, 0.25)));
        }
        assert_eq!(figures(&[(0.0, true), (-0.0, false)]), Some((0.5, 0.5)));
    }

    #[test]
    fn one_kind_of_record_has_no_ranking() {
        assert_eq!(figures(&[]), None);
        assert_eq!(figures(&[(1.0, true), (2.0, true)]), None);
        assert_eq!(figures(&[(1.0, false)]), None);
    }
}
