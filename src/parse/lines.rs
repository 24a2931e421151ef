//! From bytes, cut anywhere, to whole lines.

use serde::{Deserialize, Serialize};

use super::encoding::Decoder;
use super::limits::LINE_BYTES;
use super::outer::Envelope;

pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// One line, without its ending.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line<'a> {
    /// From 1.
    pub number: u64,
    pub bytes: &'a [u8],
}

/// A line kept for a later look.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct HeldLine {
    pub number: u64,
    pub bytes: Vec<u8>,
    #[serde(default, skip_serializing_if = "Envelope::is_empty")]
    pub envelope: Envelope,
}

impl HeldLine {
    pub(super) fn new(line: Line<'_>) -> Self {
        Self { number: line.number, bytes: line.bytes.to_vec(), envelope: Envelope::default() }
    }

    pub(super) fn line(&self) -> Line<'_> {
        Line { number: self.number, bytes: &self.bytes }
    }
}

/// The number of a line that is over the limit.
pub(super) struct TooLong(pub u64);

/// Splits at LF, CRLF or CR. A line is given out as soon as its ending begins.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Splitter {
    decoder: Decoder,
    /// The unfinished line: at most `LINE_BYTES`, and never starting with NUL.
    partial: Vec<u8>,
    /// The unfinished line has been refused, and the rest of it is being dropped.
    skipping: bool,
    /// The last byte was CR, so an LF now ends no line.
    after_return: bool,
    finished_lines: u64,
}

impl Splitter {
    /// For reading on from some later line of the same stream.
    pub(super) fn resumed(&self) -> Self {
        Self { decoder: self.decoder.resumed(), ..Self::default() }
    }

    pub(super) fn feed(&mut self, bytes: &[u8], mut each: impl FnMut(Result<Line<'_>, TooLong>)) {
        let bytes = self.decoder.decode(bytes);
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', &bytes) {
            let ends_line = !(self.after_return && end == start && bytes[end] == b'\n');
            if ends_line {
                self.end_line(&bytes[start..end], &mut each);
            }
            self.after_return = bytes[end] == b'\r';
            start = end + 1;
        }
        if start < bytes.len() {
            self.after_return = false;
            self.extend(&bytes[start..], &mut each);
        }
    }

    pub(super) fn take_half_line(&mut self) -> Option<HeldLine> {
        let bytes = [self.decoder.finish().as_slice(), &std::mem::take(&mut self.partial)].concat();
        (!bytes.is_empty()).then(|| {
            HeldLine::new(Line { number: self.finished_lines.wrapping_add(1), bytes: &bytes })
        })
    }

    /// The stream has ended, which ends its last line.
    pub(super) fn finish(&mut self, mut each: impl FnMut(Result<Line<'_>, TooLong>)) {
        let last = self.decoder.finish().filter(u8::is_ascii_graphic);
        if last.is_some() || !self.partial.is_empty() {
            self.end_line(last.as_slice(), &mut each);
        }
    }

    #[inline]
    fn end_line(&mut self, tail: &[u8], each: &mut impl FnMut(Result<Line<'_>, TooLong>)) {
        let is_whole = self.partial.is_empty() && tail.len() <= LINE_BYTES;
        if !is_whole {
            self.extend(tail, each);
        }
        self.finished_lines = self.finished_lines.wrapping_add(1);
        if !std::mem::take(&mut self.skipping) {
            let bytes = if is_whole { after_hole(tail) } else { &self.partial };
            // Joined files have a mark in front of each part.
            let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
            each(Ok(Line { number: self.finished_lines, bytes }));
        }
        self.partial.clear();
    }

    fn extend(&mut self, piece: &[u8], each: &mut impl FnMut(Result<Line<'_>, TooLong>)) {
        if self.skipping {
            return;
        }
        let piece = if self.partial.is_empty() { after_hole(piece) } else { piece };
        if self.partial.len() + piece.len() <= LINE_BYTES {
            self.partial.extend_from_slice(piece);
        } else {
            self.partial = Vec::new();
            self.skipping = true;
            each(Err(TooLong(self.finished_lines.wrapping_add(1))));
        }
    }
}

/// A writer that keeps its offset after copytruncate leaves a run of NULs before its next line.
#[inline]
fn after_hole(bytes: &[u8]) -> &[u8] {
    if bytes.first() != Some(&0) {
        return bytes;
    }
    let blocks = bytes.as_chunks::<64>().0.iter().take_while(|block| **block == [0; 64]).count();
    let rest = &bytes[64 * blocks..];
    &rest[rest.iter().take_while(|&&byte| byte == 0).count()..]
}
