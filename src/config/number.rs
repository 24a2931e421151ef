//! Checks that the numeric flags share.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::ConfigError;

/// A clap parser: Rust would also accept `nan` and `inf`.
pub(crate) fn finite(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| "expected a finite number".to_owned())
}

/// The value of a flag, or its default.
pub(crate) fn within<T: PartialOrd + Display>(
    flag: &str,
    given: Option<T>,
    default: T,
    range: RangeInclusive<T>,
) -> Result<T, ConfigError> {
    match given {
        Some(value) if !range.contains(&value) => {
            let (least, most) = range.into_inner();
            Err(ConfigError(format!("--{flag} must be from {least} to {most}, not {value}")))
        }
        _ => Ok(given.unwrap_or(default)),
    }
}

/// A size as systemd's `MemoryMax` takes it, where `G` is 1024 `M`, or with `GB` or `GiB`.
pub(super) fn bytes(flag: &str, text: &str) -> Result<u64, ConfigError> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = match &*text[number.len()..].to_ascii_lowercase() {
        "" | "b" => Some(1u64),
        "k" | "kib" => Some(1 << 10),
        "m" | "mib" => Some(1 << 20),
        "g" | "gib" => Some(1 << 30),
        "kb" => Some(1_000),
        "mb" => Some(1_000_000),
        "gb" => Some(1_000_000_000),
        _ => None,
    };
    let size = number.trim().parse::<f64>().ok().zip(unit).map(|(count, unit)| count * unit as f64);
    let size = size.filter(|&size| size >= 1.0).map(|size| size as u64);
    size.ok_or_else(|| ConfigError(format!("--{flag} `{text}` is not a size such as 512MiB")))
}
