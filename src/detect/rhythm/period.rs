//! The period of a series whose records have no times, by its autocorrelation.

use crate::detect::tuning::SCORE;
use crate::math::vector::rough_dot;

/// Records mostly come at a round interval, so a period is likely to divide the seconds of a week.
const WEEK: usize = 7 * 86_400;
/// The correlation of a smooth wave hardly changes over one part in this many of its period.
const BLUR: usize = 40;

/// The period that `columns` of one length share, in values, each of which stands for `width`
/// records. NaN is missing.
pub(super) fn find(columns: impl Iterator<Item = Vec<f32>>, width: usize) -> Option<usize> {
    let (mut total, mut varying) = (Vec::new(), 0.0);
    for column in columns.filter_map(standardised) {
        total.resize(column.len() / 2, 0.0);
        let whole = rough_dot(&column, &column);
        for (lag, total) in total.iter_mut().enumerate() {
            *total += rough_dot(&column[lag..], &column[..column.len() - lag]) / whole;
        }
        varying += 1.0;
    }
    // A trend correlates at every lag. Only a period does so again after it has ceased to.
    let rises = total.iter().scan(f64::MAX, |lowest, &correlation| {
        *lowest = lowest.min(correlation);
        Some((correlation - *lowest) / varying)
    });
    let (best, rise) = rises.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
    // Fewer values overlap at a longer lag, which pulls the peak of a smooth wave too low.
    let for_each = |lag: usize| total[lag] / (2 * total.len() - lag) as f64;
    let best =
        (best..total.len() - 1).find(|&lag| for_each(lag + 1) <= for_each(lag)).unwrap_or(best);
    let nearby = best - best / BLUR..=best + best / BLUR;
    let round = nearby.filter(|lag| WEEK.is_multiple_of(lag * width));
    (rise > SCORE.least_rise).then(|| round.min_by_key(|lag| lag.abs_diff(best)).unwrap_or(best))
}

/// Centred, and with its tails cut short so that no spike decides. `None` for a constant.
fn standardised(mut column: Vec<f32>) -> Option<Vec<f32>> {
    let mut known: Vec<_> = column.iter().copied().filter(|value| !value.is_nan()).collect();
    let (last, tail) = (known.len().checked_sub(1)?, known.len() / 100);
    let [low, high] =
        [tail, last - tail].map(|rank| *known.select_nth_unstable_by(rank, f32::total_cmp).1);
    let share = |value: f32| (value.max(low).min(high) - low) / (high - low);
    let mean = known.iter().map(|&value| share(value)).sum::<f32>() / known.len() as f32;
    column.iter_mut().for_each(|it| *it = if it.is_nan() { 0.0 } else { share(*it) - mean });
    (low < high).then_some(column)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;

    fn period_of(shape: impl Fn(f32) -> f32) -> Option<usize> {
        let noise = |at| (Random::draw_at(1, at) % 1000) as f32 / 1000.0;
        find([(0..770).map(|at| shape(at as f32) + noise(at)).collect()].into_iter(), 1)
    }

    #[test]
    fn a_wave_or_a_job_has_a_period_and_noise_a_slope_or_a_step_has_none() {
        assert_eq!(period_of(|at| (at * std::f32::consts::TAU / 144.0).sin()), Some(144));
        assert_eq!(period_of(|at| if at % 37.0 < 3.0 { 5.0 } else { 0.0 }), Some(37));
        assert_eq!(period_of(|_| 0.0), None);
        assert_eq!(period_of(|at| at / 100.0), None);
        assert_eq!(period_of(|at| if at > 300.0 { 5.0 } else { 0.0 }), None);
    }
}
