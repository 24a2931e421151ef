//! What is usual for each feature, measured over a window.

use serde::{Deserialize, Serialize};

use super::column::{Column, LARGEST, Moments};
use super::usual::{Behaviour, Usual};
use crate::detect::samples::{Samples, Shape};
use crate::math::IndexMap;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub rows: usize,
    /// Sparse only: the ascending index of each of `features`.
    pub indices: Vec<u32>,
    pub features: Vec<Usual>,
    /// With context: one for each feature.
    pub behaviours: Vec<Behaviour>,
    /// The mean autocorrelation of the features that vary.
    pub autocorrelation: f64,
}

impl Profile {
    pub(crate) fn measure(samples: &Samples) -> Self {
        let mut profile = Self { rows: samples.len(), ..Self::default() };
        match samples.shape() {
            Shape::Dense { features, context } => profile.measure_dense(samples, features, context),
            Shape::Sparse => profile.measure_sparse(samples),
        }
        profile
    }

    pub(crate) fn of_index(&self, index: u32) -> Usual {
        self.indices.binary_search(&index).map_or(Usual::ABSENT, |found| self.features[found])
    }

    /// How much a dense feature moves from one record to the next.
    pub(crate) fn noise(&self, feature: usize) -> f64 {
        let spread = self.features[feature].spread;
        self.behaviours.get(feature).map_or(spread, |behaviour| behaviour.change.spread.min(spread))
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.indices[..])
            + size_of_val(&self.features[..])
            + size_of_val(&self.behaviours[..])
    }

    pub(crate) fn is_valid(&self, shape: Shape) -> bool {
        let widths = match shape {
            Shape::Dense { .. } => shape.widths(),
            Shape::Sparse => (self.indices.len(), 0),
        };
        widths == (self.features.len(), self.behaviours.len())
            && (0.0..=1.0).contains(&self.autocorrelation)
            && self
                .features
                .iter()
                .all(|usual| usual.centre.is_finite() && usual.spread.is_finite())
    }

    fn measure_dense(&mut self, samples: &Samples, features: usize, context: bool) {
        // A cache line's worth of columns at a time, so that little is copied at once.
        const GROUP: usize = 8;
        let (mut columns, mut varying) =
            ([(); GROUP].map(|()| Column::with_capacity(samples.len())), 0);
        for first in (0..features).step_by(GROUP) {
            let columns = &mut columns[..GROUP.min(features - first)];
            Column::load(columns, first, samples);
            for column in columns {
                let moments = Moments::without_wild_tails(column);
                self.features.push(moments.of_values());
                self.behaviours.extend(context.then(|| moments.behaviour(column, features)));
                varying += usize::from(moments.varies());
            }
        }
        let total =
            self.behaviours.iter().fold(0.0, |total, behaviour| total + behaviour.autocorrelation);
        self.autocorrelation = total / varying.max(1) as f64;
    }

    fn measure_sparse(&mut self, samples: &Samples) {
        #[derive(Default)]
        struct Sums {
            count: usize,
            values: f64,
            /// Of the values' distances from their mean.
            squares: f64,
        }
        let (mut places, mut sums) = (IndexMap::<u32>::default(), Vec::<Sums>::new());
        for (index, value) in samples.entries() {
            let place = *places.entry(index).or_insert_with(|| {
                sums.push(Sums::default());
                sums.len() as u32 - 1
            });
            sums[place as usize].count += 1;
            sums[place as usize].values += value.clamp(-LARGEST, LARGEST);
        }
        let rows = samples.len() as f64;
        for (index, value) in samples.entries() {
            let sums = &mut sums[places[&index] as usize];
            sums.squares += (value.clamp(-LARGEST, LARGEST) - sums.values / rows).powi(2);
        }
        let mut places = Vec::from_iter(places);
        places.sort_unstable();
        (self.indices, self.features) = (places.into_iter())
            .map(|(index, place)| {
                let Sums { count, values, squares } = sums[place as usize];
                let mean = values / rows;
                let absent = (rows - count as f64) * mean * mean;
                (index, Usual::new(mean, ((squares + absent) / rows).sqrt()))
            })
            .unzip();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::Sample;
    use crate::parse::Values;

    fn usual(column: impl IntoIterator<Item = f64>) -> Usual {
        let mut samples = Samples::new(Shape::Dense { features: 1, context: false });
        for value in column {
            samples.push(&Sample::new(Values::Dense(&[value]), &[]));
        }
        Profile::measure(&samples).features[0]
    }

    fn alternating(count: usize) -> impl Iterator<Item = f64> {
        [-1.0, 1.0].into_iter().cycle().take(count)
    }

    #[test]
    fn a_constant_is_seen_as_one() {
        assert_eq!(usual([14.62; 2000]), Usual { centre: 14.62, spread: 0.01 * 14.62 });
        assert_eq!(usual([0.0; 10]), Usual::ABSENT);
    }

    #[test]
    fn an_offset_and_missing_values_leave_the_spread_alone() {
        let column = alternating(100).map(|value| value + 1.7e9).chain([f64::NAN; 900]);
        assert_eq!(usual(column), Usual { centre: 1.7e9, spread: 1.0 });
    }

    #[test]
    fn only_a_wild_spike_is_set_aside() {
        for spike in [1e9, -1e200] {
            assert!((usual(alternating(1000).chain([spike])).spread - 1.0).abs() < 0.01);
        }
        assert!(usual(alternating(1000).chain([1000.0])).spread > 30.0);
        assert!(usual([0.0; 999].into_iter().chain([1.0])).spread > 0.03);
    }
}
