//! Breadth: a distance that n features share equally counts √n times.

/// The root of how many features share the distance from the centre of these scaled `values` and
/// any `changes`.
pub(super) fn factor(values: &[f32], changes: &[f32]) -> f64 {
    let part =
        |(at, value): (usize, &f32)| value * value + changes.get(at).map_or(0.0, |it| it * it);
    let parts = values.iter().enumerate().map(part);
    let (sum, squares) =
        parts.fold((0.0, 0.0), |(sum, squares), part| (sum + part, squares + part * part));
    if squares > 0.0f32 { f64::from(sum * sum / squares).max(1.0).sqrt() } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn four_equal_features_count_twice_and_one_alone_once() {
        assert_eq!(factor(&[3.0, -3.0, 3.0, 3.0], &[]), 2.0);
        assert_eq!(factor(&[0.0, 9.0, 0.0, 0.0], &[]), 1.0);
        assert_eq!(factor(&[0.0; 4], &[]), 1.0);
    }

    #[test]
    fn a_value_and_its_change_are_one_feature() {
        assert_eq!(factor(&[3.0, 0.0], &[3.0, 0.0]), 1.0);
        assert_eq!(factor(&[3.0, 0.0], &[0.0, 3.0]), 2f64.sqrt());
    }
}
