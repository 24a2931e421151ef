//! Keys, and the patterns by which scrape targets are matched to them.

/// The values of the labels that `--key` names.
pub(super) type Key = Vec<String>;

/// A key's label values, where an empty one matches any value.
pub(super) type KeyPattern = Vec<String>;

pub(super) fn is_wildcard(pattern: &KeyPattern) -> bool {
    pattern.iter().all(String::is_empty)
}

/// The pattern that has the values of `key`, except where `mask` is true.
pub(super) fn apply_mask(key: &Key, mask: &[bool]) -> KeyPattern {
    let select = |(value, &is_masked): (&String, &bool)| {
        if is_masked { String::new() } else { value.clone() }
    };
    key.iter().zip(mask).map(select).collect()
}
