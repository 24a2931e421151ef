//! Hashes that take few multiplications, and have no random state.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

/// Tells texts apart, eight bytes at a time. Saved digests depend on it.
#[inline]
pub(crate) fn hash_bytes(bytes: &[u8]) -> u64 {
    let mix = |hash: u64, word: u64| {
        let product = u128::from(hash ^ word) * 0x9E37_79B9_7F4A_7C15;
        (product as u64 ^ (product >> 64) as u64).wrapping_add(hash)
    };
    let (words, rest) = bytes.as_chunks::<8>();
    // The last eight may overlap those before.
    let last = match bytes.last_chunk() {
        Some(&last) => u64::from_le_bytes(last),
        None => rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let words = words.iter().map(|&word| u64::from_le_bytes(word));
    mix(words.fold(mix(0x243F_6A88_85A3_08D3, bytes.len() as u64), mix), last)
}

/// A hash map for sparse indices.
pub(crate) type IndexMap<V> = HashMap<u32, V, BuildHasherDefault<IndexHasher>>;

#[derive(Default)]
pub(crate) struct IndexHasher(u64);

impl Hasher for IndexHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u32(byte.into()));
    }

    #[inline]
    fn write_u32(&mut self, index: u32) {
        self.0 = (self.0 ^ u64::from(index)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    }

    /// The table takes its bucket from the low bits, which a product mixes least.
    #[inline]
    fn finish(&self) -> u64 {
        self.0 ^ (self.0 >> 32)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn texts_that_are_much_alike_have_hashes_of_their_own() {
        let addresses = (0..1 << 16).map(|at| format!("10.0.{}.{}", at >> 8, at & 255));
        let texts: Vec<_> = addresses.chain((0..40).map(|length| "\0".repeat(length))).collect();
        let hashes: HashSet<_> = texts.iter().map(|text| hash_bytes(text.as_bytes())).collect();
        assert_eq!(hashes.len(), texts.len());
    }
}
