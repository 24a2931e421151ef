//! News: sparse features, such as words, that the window hardly has.

use crate::detect::prepare::Profile;
use crate::detect::samples::Sample;
use crate::detect::tuning::SCORE;

/// The multiple of the `own` score that the sample's news adds. It fades with the `recent` mean
/// score, since a flood of new words, as when a program starts to log something, is soon old news.
pub(super) fn term(own: f64, sample: &Sample<'_>, profile: &Profile, recent: f64) -> f64 {
    if own <= 0.0 {
        return 0.0;
    }
    let is_news = |&(&index, value): &(&u32, &f64)| {
        let usual = profile.of_index(index);
        (value - usual.centre).abs() / usual.spread > SCORE.rare_entry
    };
    let pieces = sample.indices.iter().zip(&*sample.values).filter(is_news).count();
    SCORE.news_weight * pieces as f64 / (1.0 + recent).powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::samples::{Samples, Shape};
    use crate::parse::Values;

    fn line(indices: &[u32]) -> Sample<'_> {
        Sample::new(Values::Sparse { indices, values: &[1.0; 3][..indices.len()] }, &[])
    }

    #[test]
    fn each_unseen_word_counts_and_less_in_a_flood() {
        let mut window = Samples::new(Shape::Sparse);
        (0..100).for_each(|number| window.push(&line(&[0, 1 + number % 2])));
        let profile = Profile::measure(&window);
        let news = |words, recent| term(1.0, &line(words), &profile, recent);
        assert_eq!(news(&[0, 1, 2], 0.0), 0.0);
        assert!(news(&[0, 7], 0.0) > 0.0);
        assert_eq!(news(&[0, 7, 8], 0.0), 2.0 * news(&[0, 7], 0.0));
        assert!(news(&[0, 7], 3.0) < 0.1 * news(&[0, 7], 0.0));
    }
}
