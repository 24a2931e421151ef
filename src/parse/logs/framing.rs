//! From the lines of a file to the lines that a program wrote: unwrapped, and whole again.

use serde::{Deserialize, Serialize};

use super::wrapper::Wrapper;
use crate::parse::limits::LINE_BYTES;
use crate::parse::lines::{BYTE_ORDER_MARK, HeldLine, Line, TooLong};
use crate::parse::outer::Envelope;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(in crate::parse) struct Framing {
    pub wrapper: Option<Wrapper>,
    /// The lines that the runtime has cut and not yet finished: one of stdout, and one of stderr.
    unfinished: Vec<Unfinished>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Unfinished {
    /// With the number and the envelope of its first part.
    line: HeldLine,
    /// It has been refused, and the rest of it is being dropped.
    is_too_long: bool,
}

/// What one line of a file amounts to.
pub(in crate::parse) enum Framed<'a> {
    Whole(Line<'a>),
    /// The line that its parts make, now that this was the last.
    Joined(Line<'a>),
    TooLong(TooLong),
    Nothing,
}

impl Framing {
    /// For the file that replaces this one, until it takes over.
    pub(in crate::parse) fn successor(&self) -> Self {
        Self { wrapper: self.wrapper, unfinished: Vec::new() }
    }

    pub(in crate::parse) fn has_unfinished(&self) -> bool {
        !self.unfinished.is_empty()
    }

    /// Goes on with the lines that were unfinished when `earlier` was rotated away.
    pub(in crate::parse) fn take_over(&mut self, earlier: &mut Self) {
        self.wrapper = self.wrapper.or(earlier.wrapper);
        self.unfinished.append(&mut earlier.unfinished);
    }

    pub(in crate::parse) fn take_unfinished(&mut self) -> impl Iterator<Item = HeldLine> + use<> {
        let all = std::mem::take(&mut self.unfinished).into_iter();
        all.filter(|it| !it.is_too_long).map(|it| it.line)
    }

    /// Unwraps a line, into `buffer` if need be. One without the wrapper passes as it is.
    pub(in crate::parse) fn frame<'a>(
        &mut self,
        line: Line<'a>,
        envelope: &mut Envelope,
        buffer: &'a mut Vec<u8>,
    ) -> Framed<'a> {
        let Some(payload) = self.wrapper.and_then(|it| it.open(line.bytes, envelope)) else {
            envelope.clear();
            return Framed::Whole(line);
        };
        let begun =
            self.unfinished.iter().position(|it| it.line.envelope.stream == envelope.stream);
        if begun.is_none() && !payload.is_partial {
            buffer.clear();
            buffer.extend_from_slice(
                payload.bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&payload.bytes),
            );
            return Framed::Whole(Line { bytes: buffer, ..line });
        }
        let at = begun.unwrap_or_else(|| {
            let line =
                HeldLine { number: line.number, bytes: Vec::new(), envelope: envelope.clone() };
            self.unfinished.push(Unfinished { line, is_too_long: false });
            self.unfinished.len() - 1
        });
        let Unfinished { line: held, is_too_long } = &mut self.unfinished[at];
        let mut framed = Framed::Nothing;
        if !*is_too_long && held.bytes.len() + payload.bytes.len() > LINE_BYTES {
            (held.bytes, *is_too_long) = (Vec::new(), true);
            framed = Framed::TooLong(TooLong(held.number));
        } else if !*is_too_long {
            held.bytes.extend_from_slice(&payload.bytes);
        }
        if payload.is_partial {
            return framed;
        }
        let Unfinished { line: whole, is_too_long } = self.unfinished.remove(at);
        (*envelope, *buffer) = (whole.envelope, whole.bytes);
        if is_too_long {
            framed
        } else {
            Framed::Joined(Line { number: whole.number, bytes: buffer })
        }
    }
}
