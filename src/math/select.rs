//! Choosing places in two parallel slices, by a test or by rank.
//!
//! Which rows qualify is as good as random, so a branch for each would cost more than their
//! kernel values. Tests are gathered into bit masks instead; write them with `&` and `|`.

/// Lists, in order, the places where `test` holds.
#[inline]
pub(crate) fn positions(a: &[f64], b: &[f64], test: impl Fn(f64, f64) -> bool, out: &mut Vec<u32>) {
    out.clear();
    vectorised!(_ => for (word, (a, b)) in a.chunks(64).zip(b.chunks(64)).enumerate() {
        let mut bits = 0u64;
        for at in 0..a.len().min(b.len()) {
            bits |= u64::from(test(a[at], b[at])) << at;
        }
        out.extend((0..bits.count_ones()).map(|_| {
            let at = bits.trailing_zeros();
            bits &= bits - 1;
            word as u32 * 64 + at
        }));
    });
}

/// A place, and the value that it is ranked by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ranked {
    /// The key's bits, arranged to order as it does.
    rank: i64,
    pub place: u32,
}

impl Ranked {
    #[inline]
    fn new(key: f64, place: u32) -> Self {
        Self { rank: rank_of(key), place }
    }

    pub(crate) fn key(self) -> f64 {
        of_rank(self.rank)
    }
}

/// A whole number that orders as `value` does.
#[inline]
pub(crate) fn rank_of(value: f64) -> i64 {
    flip(value.to_bits() as i64)
}

#[inline]
pub(crate) fn of_rank(rank: i64) -> f64 {
    f64::from_bits(flip(rank) as u64)
}

/// Reverses the order of the negative numbers, there and back.
#[inline]
fn flip(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Finds the places with the least keys. A place whose key is +∞ takes no part.
#[derive(Debug, Default)]
pub(crate) struct Ranking {
    places: Vec<u32>,
    entries: Vec<Ranked>,
}

impl Ranking {
    /// From a sample, a key that at least one and roughly `count` of the keys do not exceed.
    pub(crate) fn threshold(
        &mut self,
        a: &[f64],
        b: &[f64],
        key: impl Fn(f64, f64) -> f64,
        count: usize,
    ) -> f64 {
        // Odd, so as not to keep step with data whose period is a power of two.
        let stride = (count / 8).max(a.len() / 256).min(63) | 1;
        self.entries.clear();
        self.entries
            .extend(a.iter().zip(b).step_by(stride).map(|(&a, &b)| Ranked::new(key(a, b), 0)));
        let rank = count / stride;
        if rank >= self.entries.len() {
            return f64::MAX;
        }
        self.entries.select_nth_unstable_by_key(rank, |entry| entry.rank).1.key().min(f64::MAX)
    }

    /// The `count` least, in no order, by quickselect on those under a sampled threshold.
    pub(crate) fn least(
        &mut self,
        a: &[f64],
        b: &[f64],
        key: impl Fn(f64, f64) -> f64,
        count: usize,
    ) -> &[Ranked] {
        let wanted = count + count / 2 + 8;
        let is_worth_sampling = a.len() > 4 * wanted + 128;
        let mut limit =
            if is_worth_sampling { self.threshold(a, b, &key, wanted) } else { f64::MAX };
        loop {
            positions(a, b, |a, b| key(a, b) <= limit, &mut self.places);
            if self.places.len() >= count || limit == f64::MAX {
                break;
            }
            limit = f64::MAX;
        }
        let entry = |&place: &u32| Ranked::new(key(a[place as usize], b[place as usize]), place);
        self.entries.clear();
        self.entries.extend(self.places.iter().map(entry));
        if count < self.entries.len() {
            self.entries.select_nth_unstable_by_key(count, |entry| entry.rank);
            self.entries.truncate(count);
        }
        &self.entries
    }

    /// What [`least`](Self::least) found, least first.
    pub(crate) fn sorted(&mut self) -> &[Ranked] {
        self.entries.sort_unstable_by_key(|entry| entry.rank);
        &self.entries
    }
}
