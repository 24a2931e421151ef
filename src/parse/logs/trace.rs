//! The lines that runtimes print for a stack trace.

use serde::{Deserialize, Serialize};

const TRACEBACK: &[u8] = b"Traceback (most recent call last)";

/// The trace that a line is in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Trace {
    #[default]
    None,
    Frames,
    /// Python's, whose exception comes last and may be called anything.
    Traceback,
}

impl Trace {
    /// The trace that the next `line` is in.
    pub(super) fn after(self, line: &[u8]) -> Self {
        let (is_indented, text) = unindented(line);
        match self {
            _ if text.starts_with(TRACEBACK) => Self::Traceback,
            Self::Traceback if is_indented => self,
            Self::Traceback if class(text).is_some_and(is_compound) => Self::Frames,
            _ if is_trace(line) || self != Self::None && goes_on(line) => Self::Frames,
            _ => Self::None,
        }
    }
}

/// Whether `line` is what Go, Rust or Java prints first when a program dies.
pub(super) fn opens_crash(line: &[u8]) -> bool {
    const OPENINGS: [&[u8]; 4] =
        [b"panic: ", b"fatal error: ", b"thread '", b"Exception in thread "];
    OPENINGS.iter().any(|opening| line.starts_with(opening)) || exception(line).is_some()
}

/// Whether `line` is part of a trace, whatever came before it.
fn is_trace(line: &[u8]) -> bool {
    const OPENINGS: [&[u8]; 4] = [
        b"During handling of the above exception",
        b"The above exception was the direct cause",
        b"Caused by: ",
        b"stack backtrace:",
    ];
    const FRAMES: [&[u8]; 5] = [b"at ", b"File \"", b"... ", b"Suppressed: ", b"--- End of "];
    let (is_indented, text) = unindented(line);
    let is_goroutine = text.starts_with(b"goroutine ") && text.trim_ascii_end().ends_with(b"]:");
    is_goroutine
        || OPENINGS.iter().any(|opening| text.starts_with(opening))
        || is_indented && FRAMES.iter().any(|frame| text.starts_with(frame))
        || exception(text).is_some_and(|name| name.contains(&b'.'))
}

/// Whether `line` goes on with a trace that has begun: a line of source, Go's function or file, or
/// Python's last word.
fn goes_on(line: &[u8]) -> bool {
    let (is_indented, text) = unindented(line);
    let text = text.trim_ascii_end();
    let function = text.split(|&byte| byte == b'(').next().unwrap_or_default();
    let is_call = text.ends_with(b")")
        && !function.contains(&b' ')
        && (function.contains(&b'.') || function == b"panic");
    is_indented
        || is_call
        || text.is_empty()
        || [&b"created by "[..], b"[signal ", b"exit status "].iter().any(|it| text.starts_with(it))
        || exception(text).is_some()
}

/// Whether `line` is indented, and its text. rsyslog writes a tab as `#011`.
fn unindented(line: &[u8]) -> (bool, &[u8]) {
    let text = line.strip_prefix(b"#011").unwrap_or(line).trim_ascii_start();
    (text.len() < line.len(), text)
}

/// The class in `java.io.IOException: disk full` or `KeyError`.
fn exception(text: &[u8]) -> Option<&[u8]> {
    const ENDINGS: [&[u8]; 6] =
        [b"Exception", b"Error", b"Throwable", b"Interrupt", b"Exit", b"Timeout"];
    class(text).filter(|name| ENDINGS.iter().any(|ending| name.ends_with(ending)))
}

/// The name that is all of `text`, or all before a colon.
fn class(text: &[u8]) -> Option<&[u8]> {
    let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"._$".contains(byte);
    let (name, rest) = text.split_at(text.iter().take_while(is_in_name).count());
    let is_named = name.first().is_some_and(|first| !first.is_ascii_digit());
    (is_named && matches!(rest.trim_ascii_end(), [] | [b':', ..])).then_some(name)
}

/// Whether `name` is spelled like `StopIteration` or `db.Violation`, and so is no ordinary word.
fn is_compound(name: &[u8]) -> bool {
    name.windows(2).any(|pair| matches!(pair, [b'a'..=b'z' | b'.', b'A'..=b'Z']))
}
