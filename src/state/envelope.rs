//! The wrapping of everything that we write and read back: what it is, in which version, and
//! whether it is whole.
//!
//! | bytes | content, little-endian                   |
//! |-------|------------------------------------------|
//! | 8     | magic                                    |
//! | 4     | format version                           |
//! | 8     | length of the payload                    |
//! | any   | payload                                  |
//! | 4     | CRC-32 of all the above                  |
//!
//! This layout is the same in every version, so that damage is never taken for a newer format.

const HEADER_BYTES: usize = 8 + 4 + 8;

/// One kind of file, and the newest version of it that this build knows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Format {
    pub magic: [u8; 8],
    pub version: u32,
}

/// Why bytes could not be unsealed. Each message reads on from a file's name.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("does not begin as a file of its kind does")]
    Foreign,
    #[error("is cut short")]
    Cut,
    #[error("fails its checksum")]
    Damaged,
    #[error("has format version {found}, but this oddwatch reads only up to version {known}")]
    Newer { found: u32, known: u32 },
}

pub(crate) fn seal(format: Format, payload: &[u8]) -> Vec<u8> {
    let (version, length) = (format.version.to_le_bytes(), (payload.len() as u64).to_le_bytes());
    let mut sealed = [&format.magic[..], &version, &length, payload, &[0; 4]].concat();
    let (body, checksum) = sealed.split_last_chunk_mut().expect("it ends with four bytes");
    *checksum = crc32fast::hash(body).to_le_bytes();
    sealed
}

/// Where the payload is, in bytes that [`unseal`] has accepted.
pub(super) fn payload_range(sealed: &[u8]) -> std::ops::Range<usize> {
    HEADER_BYTES..sealed.len() - 4
}

/// Returns the version that the bytes were sealed with, and their payload.
pub(crate) fn unseal(format: Format, sealed: &[u8]) -> Result<(u32, &[u8]), Flaw> {
    let (magic, rest) = sealed.split_first_chunk().ok_or(Flaw::Cut)?;
    if *magic != format.magic {
        return Err(Flaw::Foreign);
    }
    let (version, rest) = rest.split_first_chunk().ok_or(Flaw::Cut)?;
    let (length, rest) = rest.split_first_chunk().ok_or(Flaw::Cut)?;
    let (payload, checksum) = rest.split_last_chunk().ok_or(Flaw::Cut)?;
    if (payload.len() as u64) < u64::from_le_bytes(*length) {
        return Err(Flaw::Cut);
    }
    if crc32fast::hash(&sealed[..sealed.len() - checksum.len()]) != u32::from_le_bytes(*checksum) {
        return Err(Flaw::Damaged);
    }
    match u32::from_le_bytes(*version) {
        found if found > format.version => Err(Flaw::Newer { found, known: format.version }),
        found => Ok((found, payload)),
    }
}

/// A file that may be damaged.
pub(super) struct Opened {
    pub sealed: Vec<u8>,
    /// What is wrong with it as it was read.
    pub flaw: Option<Flaw>,
    /// The offset in the payload and the mask of a bit that was corrected there.
    pub correction: Option<(usize, u8)>,
}

impl Opened {
    /// What there is of the payload. The checksum may follow it.
    pub(super) fn payload(&self) -> &[u8] {
        self.sealed.get(HEADER_BYTES..).unwrap_or_default()
    }
}

/// Accepts any bytes, and corrects them if one flipped bit explains what is wrong.
pub(super) fn open_leniently(format: Format, mut sealed: Vec<u8>) -> Opened {
    let flaw = unseal(format, &sealed).err();
    let mut correction = None;
    if flaw.is_some()
        && let Some((offset, mask)) = locate_flipped_bit(&sealed)
    {
        sealed[offset] ^= mask;
        match unseal(format, &sealed) {
            Ok(_) | Err(Flaw::Newer { .. }) => {
                correction = offset.checked_sub(HEADER_BYTES).map(|offset| (offset, mask));
            }
            Err(_) => sealed[offset] ^= mask,
        }
    }
    Opened { sealed, flaw, correction }
}

/// The offset and mask of the one bit whose flip would make the checksum hold.
///
/// A CRC is linear, so its error depends only on the bit's distance from the end, and CRC-32 has a
/// different error for every distance under 512 MiB.
fn locate_flipped_bit(sealed: &[u8]) -> Option<(usize, u8)> {
    const REFLECTED_POLYNOMIAL: u32 = 0xedb8_8320;
    let (body, checksum) = sealed.split_last_chunk()?;
    let syndrome = crc32fast::hash(body) ^ u32::from_le_bytes(*checksum);
    let mut remainder = 1_u32;
    let bit_index = if syndrome.is_power_of_two() {
        8 * body.len() + syndrome.trailing_zeros() as usize
    } else {
        (0..8 * body.len()).rev().find(|_| {
            remainder = (remainder >> 1) ^ ((remainder & 1) * REFLECTED_POLYNOMIAL);
            remainder == syndrome
        })?
    };
    Some((bit_index / 8, 1 << (bit_index % 8)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: Format = Format { magic: *b"ODDWTEST", version: 2 };

    #[test]
    fn older_versions_are_read_and_newer_ones_refused() {
        let sealed = |version| seal(Format { version, ..FORMAT }, b"payload");
        assert_eq!(unseal(FORMAT, &sealed(1)), Ok((1, &b"payload"[..])));
        assert_eq!(unseal(FORMAT, &sealed(2)), Ok((2, &b"payload"[..])));
        assert_eq!(unseal(FORMAT, &sealed(3)), Err(Flaw::Newer { found: 3, known: 2 }));
    }

    #[test]
    fn every_cut_and_every_flipped_bit_is_damage() {
        let sealed = seal(FORMAT, b"payload");
        for length in 0..sealed.len() {
            assert_eq!(unseal(FORMAT, &sealed[..length]), Err(Flaw::Cut));
        }
        for bit in 0..sealed.len() * 8 {
            let mut flipped = sealed.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            let outcome = unseal(FORMAT, &flipped);
            assert!(matches!(outcome, Err(Flaw::Foreign | Flaw::Cut | Flaw::Damaged)), "bit {bit}");
            assert_eq!(open_leniently(FORMAT, flipped).sealed, sealed, "bit {bit}");
        }
    }
}
