//! Runs of NUL bytes. A writer that keeps its offset through a truncation leaves one, and so does
//! a machine that crashes before its data is on disk.

use crate::io::identity::Trail;

/// Adds `chunk` to `trail`, squeezes the NULs out of it, and returns the length that is left.
///
/// A run at the start of a line goes entirely. One inside a line leaves a single NUL, so that the
/// pieces on either side of it are not read as one value.
pub(super) fn pass(trail: &mut Trail, chunk: &mut [u8]) -> usize {
    let mut previous = trail.tail().last().copied().unwrap_or(b'\n');
    trail.push(chunk);
    if is_utf16(trail) || memchr::memchr(0, chunk).is_none() {
        return chunk.len();
    }
    let mut length = 0;
    for index in 0..chunk.len() {
        let byte = chunk[index];
        chunk[length] = byte;
        length += usize::from(byte != 0 || !matches!(previous, 0 | b'\n'));
        previous = byte;
    }
    length
}

pub(super) fn is_mid_line(trail: &Trail) -> bool {
    let last = trail.tail().iter().rfind(|&&byte| byte != 0);
    last.is_some_and(|byte| !matches!(byte, b'\n' | b'\r'))
}

/// Every other byte of such text is a NUL that belongs there.
pub(super) fn is_utf16(trail: &Trail) -> bool {
    matches!(
        trail.head(),
        [0xff, 0xfe, ..]
            | [0xfe, 0xff, ..]
            | [1..=255, 0, 1..=255, 0, ..]
            | [0, 1..=255, 0, 1..=255, ..]
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_go_and_utf16_stays_however_the_bytes_are_cut() {
        let utf16 = b"\xff\xfea\0\n\0\0\x01\n\0";
        let cases: [(&[u8], &[u8]); 2] =
            [(b"\0\0\0a\n\0\0b\n1\0\0\x002\n\0", b"a\nb\n1\x002\n"), (utf16, utf16)];
        for (raw, expected) in cases {
            for size in 1..=raw.len() {
                let (mut trail, mut passed) = (Trail::default(), Vec::new());
                for chunk in raw.to_vec().chunks_mut(size) {
                    let length = pass(&mut trail, chunk);
                    passed.extend_from_slice(&chunk[..length]);
                }
                assert_eq!(passed, expected);
            }
        }
    }
}
