//! What the unit after a number multiplies it by.

/// A duration in seconds, if `unit` is one of time.
pub(super) fn seconds(number: f64, unit: &[u8]) -> Option<f64> {
    Some(match unit {
        b"ns" => number / 1e9,
        // The micro sign, the Greek letter, and the micro sign in Latin-1.
        b"us" | b"\xc2\xb5s" | b"\xce\xbcs" | b"\xb5s" => number / 1e6,
        b"ms" | b"msec" | b"msecs" | b"millis" | b"milliseconds" => number / 1e3,
        b"s" | b"sec" | b"secs" | b"second" | b"seconds" => number,
        b"m" | b"min" | b"mins" | b"minute" | b"minutes" => number * 60.0,
        b"h" | b"hr" | b"hrs" | b"hour" | b"hours" => number * 3600.0,
        b"d" | b"day" | b"days" => number * 86400.0,
        b"week" | b"weeks" => number * 604_800.0,
        _ => return None,
    })
}

/// Units that are read as they stand, and take a prefix such as `k` or `m`.
#[rustfmt::skip]
const SCALABLE: &[&str] = &["W", "Wh", "V", "A", "VA", "J", "Hz", "Pa", "bar", "bit", "bits", "bps", "b"];

/// Units that are read as they stand.
#[rustfmt::skip]
const PLAIN: &[&str] = &[
    "", "%", "B", "byte", "bytes", "\u{b0}", "\u{b0}C", "\u{b0}F", "\u{2103}", "\u{2109}", "C", "F", "%H",
    "%RH", "dB", "dBm", "rpm", "RPM", "rps", "qps", "tps", "pps", "fps", "ops", "iops", "IOPS", "ppm",
    "psi", "lx", "cores",
];

/// What a number is multiplied by for any `unit` but one of time. `is_apart` if a space came first.
pub(super) fn multiple(unit: &[u8], is_apart: bool) -> Option<f64> {
    // `7F` and `12b` are more likely hexadecimal.
    if !is_apart && matches!(unit, b"A" | b"C" | b"F" | b"b") {
        return None;
    }
    // `K req/s` and `K °C` are a count and a unit.
    if let [prefix, b' ', rest @ ..] = unit
        && !rest.contains(&b' ')
    {
        return Some(power_of(1000.0, *prefix)? * multiple(rest, true)?);
    }
    let mut periods = [&b"/s"[..], b"/sec", b"/m", b"/min", b"/h"].into_iter();
    match periods.find_map(|period| unit.strip_suffix(period)) {
        // Anything can be counted by the second, and a rate keeps the period that it has.
        Some(counted) => {
            single(counted).or(counted.iter().all(u8::is_ascii_alphabetic).then_some(1.0))
        }
        None => single(unit),
    }
}

fn single(unit: &[u8]) -> Option<f64> {
    let is_among = |units: &[&str], unit: &[u8]| units.iter().any(|it| it.as_bytes() == unit);
    match unit {
        _ if is_among(PLAIN, unit) || is_among(SCALABLE, unit) => Some(1.0),
        // Degrees in Latin-1.
        [0xb0] | [0xb0, b'C' | b'F'] => Some(1.0),
        b"Mil" => Some(1e6),
        b"Bil" => Some(1e9),
        b"hPa" => Some(100.0),
        [prefix @ (b'k' | b'K' | b'M' | b'G' | b'T')] | [prefix, b'B'] => power_of(1000.0, *prefix),
        [prefix, b'i'] | [prefix, b'i', b'B' | b'b'] => power_of(1024.0, *prefix),
        // Nobody means a thousandth of a bit.
        b"mb" | b"mbit" | b"mbps" => Some(1e6),
        [b'm', base @ ..] if is_among(SCALABLE, base) => Some(1e-3),
        [prefix, base @ ..] if is_among(SCALABLE, base) => power_of(1000.0, *prefix),
        _ => None,
    }
}

fn power_of(base: f64, prefix: u8) -> Option<f64> {
    let power = b"KMGTP".iter().position(|known| known.eq_ignore_ascii_case(&prefix))?;
    Some((0..=power).map(|_| base).product())
}

/// Whether `text` is nothing but a unit, as in a row of units under a header.
pub(super) fn is_unit(text: &[u8]) -> bool {
    matches!(text, [b'(', .., b')'] | [b'[', .., b']'] | [0xc2, 0xb0, ..])
        || seconds(1.0, text).or(multiple(text, false)).is_some()
}
