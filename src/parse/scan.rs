//! Searching for a byte that is usually near, where a vector search costs more than it saves.

/// A one in each byte.
pub(super) const EACH: u64 = u64::from_le_bytes([1; 8]);

/// The top bit of the first `byte` in a little-endian word, and of no byte before it.
#[inline(always)]
pub(super) fn places_of(byte: u8, word: u64) -> u64 {
    let zeroed = word ^ (EACH * u64::from(byte));
    zeroed.wrapping_sub(EACH) & !zeroed & (EACH * 128)
}

/// The place of the first `one` or `other`.
#[inline(always)]
pub(super) fn find_either(one: u8, other: u8, text: &[u8]) -> Option<usize> {
    const NEAR_WORDS: usize = 4;
    let mut at = 0;
    for bytes in text.as_chunks::<8>().0.iter().take(NEAR_WORDS) {
        let word = u64::from_le_bytes(*bytes);
        if let found @ 1.. = places_of(one, word) | places_of(other, word) {
            return Some(at + found.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
    match &text[at..] {
        few if few.len() < 8 => few.iter().position(|&byte| byte == one || byte == other),
        rest => memchr::memchr2(one, other, rest),
    }
    .map(|found| at + found)
}

/// Where the quote that was opened before `at` closes, and whether backslashes came before that.
#[inline(always)]
pub(super) fn closing_quote(line: &[u8], mut at: usize) -> Option<(usize, bool)> {
    let mut is_escaped = false;
    loop {
        at += find_either(b'"', b'\\', line.get(at..)?)?;
        if line[at] == b'"' {
            return Some((at, is_escaped));
        }
        (at, is_escaped) = (at + 2, true);
    }
}

/// `a == b`, without a call where they are as short as names are.
#[inline(always)]
pub(super) fn is_same(a: &[u8], b: &[u8]) -> bool {
    fn have_same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    a.len() == b.len()
        && match a.len() {
            2..4 => have_same_ends::<2>(a, b),
            4..8 => have_same_ends::<4>(a, b),
            8..=16 => have_same_ends::<8>(a, b),
            _ => a == b,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_in_any_place_is_seen() {
        for length in 0..20 {
            let name = vec![b'a'; length];
            assert!(is_same(&name, &name.clone()) && !is_same(&name, &vec![b'a'; length + 1]));
            for at in 0..length {
                let mut other = name.clone();
                other[at] = b'b';
                assert!(!is_same(&name, &other), "{at} of {length}");
            }
        }
    }
}
