//! The parts of a grid search: its values, the held-out rows, and how a model is judged on them.

use std::str::FromStr;

use serde::Serialize;

use super::metrics::Ranking;
use crate::detect::{FittedModel, Samples};
use crate::math::Random;
use crate::svm::Row;

const MOST_VALUES: usize = 10_000;

/// Ascending values without repeats, written as a list of numbers and `FROM:TO:STEP` ranges.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Grid(pub Vec<f64>);

impl FromStr for Grid {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |text: &str| {
            let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
            number.ok_or_else(|| format!("`{text}` is not a number"))
        };
        let mut values = Vec::new();
        for part in text.split(',') {
            let (from, to, step) =
                match part.split(':').map(number).collect::<Result<Vec<_>, _>>()?[..] {
                    [value] => (value, value, 1.0),
                    [from, to, step] if from <= to && step > 0.0 => (from, to, step),
                    [_, _, _] => return Err("FROM must be at most TO, and STEP above 0".into()),
                    _ => return Err("expected FROM:TO:STEP, or a list such as 0.01,0.1".into()),
                };
            let steps = ((to - from) / step + 1e-9) as usize;
            if steps >= MOST_VALUES - values.len() {
                return Err(format!("that is over the limit of {MOST_VALUES} values"));
            }
            // Rounded, so that three steps of 0.1 make 0.3.
            for value in (0..=steps).map(|count| from + count as f64 * step) {
                values.push(number(&format!("{value:.11e}"))?);
            }
        }
        values.sort_by(f64::total_cmp);
        values.dedup();
        Ok(Self(values))
    }
}

/// Marks a random `share` of each class, but never all of one.
pub(crate) fn hold_out(classes: &[Option<bool>], share: f64, seed: u64) -> Vec<bool> {
    let (mut is_held, mut random) = (vec![false; classes.len()], Random::new(seed));
    for class in [None, Some(false), Some(true)] {
        let mut rows: Vec<_> = (0..classes.len()).filter(|&row| classes[row] == class).collect();
        random.shuffle(&mut rows);
        let count = (share * rows.len() as f64 - 1e-9).ceil() as usize;
        rows.iter().skip(1).take(count).for_each(|&row| is_held[row] = true);
    }
    is_held
}

/// How a model did on some rows.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Figures {
    /// The share that it predicts -1 for.
    pub flagged: f64,
    #[serde(flatten)]
    pub ranking: Option<Ranking>,
}

impl Figures {
    pub(crate) fn measure(
        model: &FittedModel,
        samples: &Samples,
        classes: &[Option<bool>],
    ) -> Self {
        let (mut strangeness, mut matrix, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
        for sample in samples.iter() {
            match model.scaler.row(&sample, &mut scratch) {
                Row::Dense(values) => matrix.extend_from_slice(values),
                sparse => strangeness.push(model.svm.strangeness(sparse)),
            }
        }
        if !matrix.is_empty() {
            strangeness.resize(samples.len(), 0.0);
            model.svm.strangeness_dense(&matrix, &mut strangeness);
        }
        Self::of(strangeness.into_iter(), classes)
    }

    /// From each row's strangeness, which is 0 on the boundary.
    pub(crate) fn of(strangeness: impl Iterator<Item = f64>, classes: &[Option<bool>]) -> Self {
        let (mut flagged, mut labelled) = (0_usize, Vec::new());
        for (strangeness, class) in strangeness.zip(classes) {
            flagged += usize::from(strangeness >= 0.0);
            labelled.extend(class.map(|is_incident| (strangeness, is_incident)));
        }
        Self { flagged: flagged as f64 / classes.len() as f64, ranking: Ranking::of(&mut labelled) }
    }

    /// Higher is better: average precision where there are labels, then nearness to the `aim`.
    pub(crate) fn merit(self, aim: f64) -> (Option<f64>, f64) {
        (self.ranking.map(|ranking| ranking.average_precision), -(self.flagged - aim).abs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_is_round_ascending_and_includes_its_end() {
        assert_eq!("0.1:0.3:0.1".parse(), Ok(Grid(vec![0.1, 0.2, 0.3])));
        assert_eq!("0.5, 0.1:0.25:0.1,0.1".parse(), Ok(Grid(vec![0.1, 0.2, 0.5])));
        for wrong in ["", "0.1:0.3", "0.3:0.1:0.1", "0.1:0.3:0", "nan", "0:1:1e-300"] {
            assert!(wrong.parse::<Grid>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_rare_class_is_on_both_sides_of_the_split() {
        let classes: Vec<_> = (0..102).map(|row| Some(row < 2)).collect();
        let held = |share| {
            let is_held = hold_out(&classes, share, 0);
            [&is_held[..2], &is_held[2..]].map(|rows| rows.iter().filter(|&&held| held).count())
        };
        assert_eq!([held(0.0), held(0.2), held(0.999)], [[0, 0], [1, 20], [1, 99]]);
    }
}
