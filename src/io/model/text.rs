//! What LIBSVM's and LIBLINEAR's files share: lines of a name and its value, a marker, and a body.

use std::str::FromStr;

use crate::parse::excerpt;
use crate::svm::{Layout, Model};

/// A line that is not blank, with its number.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    number: usize,
    pub text: &'a str,
}

impl Line<'_> {
    pub(super) fn fault(self, word: &str, problem: &str) -> String {
        format!("line {}: {} {problem}", self.number, excerpt(word.as_bytes()))
    }

    pub(super) fn number(self, word: &str) -> Result<f64, String> {
        let number = word.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| self.fault(word, "is not a finite number"))
    }

    pub(super) fn count<T: FromStr>(self, word: &str) -> Result<T, String> {
        word.parse().map_err(|_| self.fault(word, "is not a whole number in range"))
    }
}

/// Each name, with the rest of its line.
pub(super) struct Header<'a>(Vec<(&'a str, Line<'a>)>);

impl<'a> Header<'a> {
    pub(super) fn get(&self, name: &str) -> Result<Line<'a>, String> {
        let found = self.0.iter().find(|entry| entry.0 == name);
        found.map(|entry| entry.1).ok_or_else(|| format!("it is damaged: it has no `{name}` line"))
    }

    pub(super) fn number(&self, name: &str) -> Result<f64, String> {
        self.get(name).and_then(|line| line.number(line.text))
    }

    pub(super) fn count<T: FromStr>(&self, name: &str) -> Result<T, String> {
        self.get(name).and_then(|line| line.count(line.text))
    }
}

/// Parts a file at its `marker` line. Its header may have only the `known` names, each once.
pub(super) fn split<'a>(
    bytes: &'a [u8],
    known: &[&str],
    marker: &str,
) -> Result<(Header<'a>, impl Iterator<Item = Line<'a>>), String> {
    let text =
        str::from_utf8(without_mark(bytes)).map_err(|_| "it is damaged: it is not all text")?;
    // A cut in the last number would otherwise go unseen.
    if !text.trim_end_matches([' ', '\t']).ends_with(['\n', '\r']) {
        return Err(
            "it is cut short: its last line has no line end. If it is whole, add one".into()
        );
    }
    let lines = (1..).zip(text.split(if text.contains('\n') { '\n' } else { '\r' }));
    let mut lines = lines
        .map(|(number, text)| Line { number, text: text.trim() })
        .filter(|line| !line.text.is_empty());
    let mut header = Header(Vec::new());
    loop {
        let line =
            lines.next().ok_or_else(|| format!("it is cut short before its `{marker}` line"))?;
        let (name, value) = line.text.split_once([' ', '\t']).unwrap_or((line.text, ""));
        if line.text == marker {
            return Ok((header, lines));
        } else if !known.contains(&name) {
            return Err(line.fault(name, "does not belong in the header"));
        } else if header.get(name).is_ok() {
            return Err(line.fault(name, "comes twice"));
        }
        header.0.push((name, Line { text: value.trim_start(), ..line }));
    }
}

/// Whether the body had as many `things` as the header promised.
pub(super) fn check_count(things: &str, promised: usize, found: usize) -> Result<(), String> {
    let state = if found < promised { "cut short" } else { "damaged" };
    let fault = || format!("it is {state}: it promises {promised} {things}, and has {found}");
    if found == promised { Ok(()) } else { Err(fault()) }
}

/// Without the byte order mark that some editors add.
pub(super) fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)
}

/// What another tool's file adds to our indices: its first column is 1.
pub(super) fn index_offset(model: &Model) -> u32 {
    u32::from(model.layout() != Layout::Sparse)
}
