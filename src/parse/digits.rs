//! A decimal number that fits in eight bytes, read without a loop.
//!
//! A column that hovers around 100 has two digits or three at random. A loop over the bytes
//! mispredicts that, which costs more than all the arithmetic here.

use super::scan::{EACH, places_of};

/// By the place of the point among eight bytes, or 8 if there is none.
const DIVISORS: [f64; 9] = [1e7, 1e6, 1e5, 1e4, 1e3, 1e2, 1e1, 1e0, 1e0];

/// If the `bytes` before the first `delimiter`, or else all of them, are a decimal number: its
/// value, correctly rounded, and its length.
#[inline(always)]
pub(super) fn word_decimal(bytes: [u8; 8], delimiter: u8) -> Option<(f64, usize)> {
    let word = u64::from_le_bytes(bytes);
    let length = places_of(delimiter, word).trailing_zeros() / 8;

    // Each digit becomes its value, a minus a leading zero, and the last digit the highest byte.
    let minus = u64::from(bytes[0] == b'-');
    let digits = word ^ (EACH * u64::from(b'0')) ^ (minus * u64::from(b'-' ^ b'0'));
    let digits = digits.wrapping_shl(64 - 8 * length);

    // The sum sets the top bit of each byte above 9. There may be one, if it is a point.
    let point = ((digits.wrapping_add(EACH * (127 - 9)) | digits) >> 7) & EACH;
    let digits = digits ^ point.wrapping_mul(u64::from(b'.' ^ b'0'));
    let flaws = point & point.wrapping_sub(1) | digits & point.wrapping_mul(255);
    if flaws != 0 || u64::from(length) <= minus + u64::from(point != 0) {
        return None;
    }

    // The whole part moves up into the point's place. Then neighbours join in twos, fours and eights.
    let ones = digits + (digits & point.saturating_sub(1)) * 255;
    let twos = ones.wrapping_mul(10 << 8 | 1) >> 8 & 0x00ff_00ff_00ff_00ff;
    let fours = twos.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_ffff_0000_ffff;
    let mantissa = (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i64;
    let signed = if minus == 1 { -mantissa } else { mantissa };
    Some((signed as f64 / DIVISORS[point.trailing_zeros() as usize / 8], length as usize))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;

    #[test]
    fn any_eight_bytes_read_as_the_standard_library_has_them() {
        const ALPHABET: &[u8] = b"00112345678899..,,-/:e \xae\xff";
        let (mut random, mut numbers) = (Random::new(0), 0);
        for _ in 0..200_000 {
            let bytes = [(); 8].map(|()| ALPHABET[random.below(ALPHABET.len())]);
            let cell = bytes.split(|&byte| byte == b',').next().unwrap();
            let text = str::from_utf8(cell).ok().filter(|text| !text.contains('e'));
            let expected = text.and_then(|text| text.parse().ok()).map(|value| (value, cell.len()));
            assert_eq!(word_decimal(bytes, b','), expected, "{}", bytes.escape_ascii());
            numbers += usize::from(expected.is_some());
        }
        assert!(numbers > 10_000, "{numbers}");
    }
}
