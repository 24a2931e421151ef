//! Numbers as logs spell them: plain, with a unit, or missing.

use super::digits::word_decimal;
use super::units::{multiple, seconds};

/// What a field's text amounts to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value {
    /// Finite; a duration is in seconds and a size in bytes.
    Number(f64),
    Missing,
    Text,
}

#[rustfmt::skip]
const MISSING: &[&str] = &[
    "", "-", "--", "?", "na", "n/a", "<na>", "null", "(null)", "nil", "<nil>", "none", "\\n",
    "undefined", "\u{2013}", "\u{2014}", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?",
    "#null!", "[n/a]", "[not supported]", "[not available]", "[unknown error]", "<none>", "<unknown>",
    "(empty)", "no data",
];

impl Value {
    pub(crate) fn read(text: &[u8]) -> Self {
        let text = trim(text);
        let (sign, unsigned) = match text {
            [b'-', rest @ ..] | [0xe2, 0x88, 0x92, rest @ ..] => (-1.0, rest),
            [b'+', rest @ ..] => (1.0, rest),
            _ => (1.0, text),
        };
        match quantity(unsigned)
            .or_else(|| used(unsigned))
            .or_else(|| fast_float2::parse(text).ok())
        {
            Some(number) if number.is_finite() => Self::Number(sign * number),
            Some(_) => Self::Missing,
            None if MISSING.iter().any(|mark| text.eq_ignore_ascii_case(mark.as_bytes())) => {
                Self::Missing
            }
            None => Self::Text,
        }
    }
}

/// Without surrounding spaces, the no-break kind included.
pub(super) fn trim(text: &[u8]) -> &[u8] {
    const NO_BREAK: &[u8] = "\u{a0}".as_bytes();
    let text = text.trim_ascii();
    let text = text.strip_prefix(NO_BREAK).unwrap_or(text);
    text.strip_suffix(NO_BREAK).unwrap_or(text)
}

/// The finite number that `text` starts with, correctly rounded, and its length.
#[inline(always)]
pub(super) fn leading(text: &[u8]) -> Option<(f64, usize)> {
    leading_short(text).or_else(|| leading_in_any_form(text))
}

/// The leading number and its length, if it is a usual one and reaches a `delimiter` or the end.
#[inline(always)]
pub(super) fn delimited(text: &[u8], delimiter: u8) -> Option<(f64, usize)> {
    let is_whole =
        |&(_, length): &(f64, usize)| text.get(length).is_none_or(|&next| next == delimiter);
    if let Some(&bytes) = text.first_chunk()
        && let Some(found) = word_decimal(bytes, delimiter).filter(is_whole)
    {
        return Some(found);
    }
    leading_short(text).filter(is_whole)
}

/// The leading number and its length, if it is a usual one: at most 15 digits, and no exponent.
#[inline(always)]
fn leading_short(text: &[u8]) -> Option<(f64, usize)> {
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let negative = *text.first()? == b'-';
    let start = usize::from(negative);
    let mut mantissa = 0;
    let point = digits(text, start, &mut mantissa);
    let (end, decimals) = if text.get(point) == Some(&b'.') {
        let end = digits(text, point + 1, &mut mantissa);
        (end, end - point - 1)
    } else {
        (point, 0)
    };
    // Up to 15 digits and their power of ten are both exact, so one division rounds correctly.
    let is_short = (1..POWERS.len()).contains(&(point - start + decimals));
    if !is_short || matches!(text.get(end), Some(b'e' | b'E')) {
        return None;
    }
    let signed = mantissa as i64 * (1 - 2 * i64::from(negative));
    Some((signed as f64 / POWERS[decimals], end))
}

#[inline(never)]
fn leading_in_any_form(text: &[u8]) -> Option<(f64, usize)> {
    // A word is no finite number, and most text is a word.
    text.first().filter(|first| !first.is_ascii_alphabetic())?;
    fast_float2::parse_partial::<f64, _>(text).ok().filter(|(number, _)| number.is_finite())
}

/// Appends the digits at `at` to `mantissa`, and returns where they end.
#[inline(always)]
pub(super) fn digits(text: &[u8], mut at: usize, mantissa: &mut u64) -> usize {
    while let Some(digit @ 0..=9) = text.get(at).map(|byte| byte.wrapping_sub(b'0')) {
        *mantissa = mantissa.wrapping_mul(10).wrapping_add(u64::from(digit));
        at += 1;
    }
    at
}

/// `text` if all of it is a finite number, else NaN.
#[inline]
pub(super) fn plain(text: &[u8]) -> f64 {
    leading(text).filter(|(_, length)| *length == text.len()).map_or(f64::NAN, |(number, _)| number)
}

/// An unsigned number with an optional unit, or a duration in parts such as `1m30s`.
fn quantity(mut text: &[u8]) -> Option<f64> {
    let starts_number = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
    let mut total = None;
    while text.first().is_some_and(starts_number) {
        let (number, length) = leading(text)?;
        let unit_length = text[length..].iter().take_while(|byte| !starts_number(byte)).count();
        let (unit, rest) = text[length..].split_at(unit_length);
        let (is_apart, unit) = (trim(unit).len() < unit.len(), trim(unit));
        match seconds(number, unit) {
            Some(part) => total = Some(total.unwrap_or(0.0) + part),
            None if total.is_none() && rest.is_empty() => {
                return Some(number * multiple(unit, is_apart)?);
            }
            None => return None,
        }
        text = rest;
    }
    total.filter(|_| text.is_empty())
}

/// The first half of `1GiB / 12GiB`: what is used, before its limit.
fn used(text: &[u8]) -> Option<f64> {
    let slash = memchr::memchr(b'/', text)?;
    quantity(text[slash + 1..].strip_prefix(b" ")?)?;
    quantity(text[..slash].strip_suffix(b" ")?)
}

/// The numbers of `5.000, 0.250 : -`, as nginx lists one for each upstream that it tried.
pub(crate) fn list_of_numbers(text: &[u8]) -> Option<impl Iterator<Item = f64>> {
    let items = || text.split(|byte| matches!(byte, b',' | b':'));
    let is_item = |item: &[u8]| item.trim_ascii() == b"-" || !plain(item.trim_ascii()).is_nan();
    let is_list = items().all(is_item)
        && items().nth(1).is_some()
        && items().skip(1).all(|item| item.starts_with(b" "));
    is_list.then(|| items().map(|item| plain(item.trim_ascii())).filter(|number| !number.is_nan()))
}
