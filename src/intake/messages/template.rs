//! A message as its constant words and its variables.

use std::ops::Range;

use super::status;
use super::word_finder::{IN_WORD, LETTER, VARIES, WordFinder};
use crate::parse::{
    ESCAPE, Redactor, append_redacted, between_colours, is_calendar_word, lowercase, overlaps,
    start_of, to_text,
};

/// What a template has for a variable.
const PLACEHOLDER: &str = "<*>";
/// The id of a variable, which no word has.
pub(super) const VARIABLE: u32 = 0;

/// A message is told by its first so many words, within its first so many bytes.
pub(super) const MOST_WORDS: usize = 24;
const MOST_BYTES: usize = 768;
/// A longer word is taken for an identifier.
const LONGEST_WORD: usize = 64;
const LONGEST_TEMPLATE: usize = 240;

/// One message, in buffers that the next reuses.
#[derive(Default)]
pub(super) struct Words {
    text: Vec<u8>,
    finder: WordFinder,
    /// A hash of each word, or [`VARIABLE`]. Variables side by side are one.
    pub ids: Vec<u32>,
    spans: Vec<Range<usize>>,
    pub tells_of_failure: bool,
    pub status: Option<u16>,
    /// The id of its first word that is an HTTP method.
    pub method: Option<u32>,
    address: Option<Range<usize>>,
}

impl Words {
    pub(super) fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// Its first IPv4 address.
    pub(super) fn address(&self) -> Option<&[u8]> {
        self.address.clone().map(|span| &self.text[span])
    }

    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.ids.clear();
        self.spans.clear();
        (self.tells_of_failure, self.status, self.method, self.address) = (false, None, None, None);
    }

    /// Takes the first line of `message`. A word is a variable if it has a digit, or is a path, an
    /// address or a month; and if it opens square brackets, so is all that they hold.
    pub(super) fn cut(&mut self, message: &[u8]) {
        self.clear();
        let message =
            start_of(message.strip_suffix(b"\0").unwrap_or(message).trim_ascii_start(), MOST_BYTES);
        if message.is_ascii() && memchr::memchr2(b'\n', ESCAPE, message).is_none() {
            self.text.extend_from_slice(message);
        } else {
            let line = &message[..memchr::memchr(b'\n', message).unwrap_or(message.len())];
            between_colours(line).for_each(|part| self.text.extend_from_slice(part));
            if !self.text.is_ascii() {
                self.text = to_text(&self.text).replace(char::is_whitespace, " ").into_bytes();
            }
        }
        self.finder.turn_to(&self.text);

        let (mut at, mut before) = (0, [0..0, 0..0]);
        let text = &self.text[..];
        while self.ids.len() < MOST_WORDS
            && let Some((mut span, class)) = self.finder.next_word(text, at)
        {
            let (word, front, back) = (&text[span.clone()], &text[..span.start], &text[span.end..]);
            let mut id = VARIABLE;
            if class & VARIES != 0
                || word.len() > LONGEST_WORD
                || is_calendar_word(word)
                || back.starts_with(b":") && is_hex_address(&text[span.start..])
            {
                let is_announced =
                    || status::is_announced(before.clone().map(|it| &text[it]), front, back);
                if let Some(status) = status::of_text(word).filter(|_| is_announced()) {
                    (id, self.status) = (id_of(word), self.status.or(Some(status)));
                } else if front.ends_with(b"[") {
                    span.end += memchr::memchr(b']', back).unwrap_or(0);
                } else {
                    span.end += self.finder.joined_length(text, span.end);
                }
                if class & LETTER == 0 && self.address.is_none() && is_ipv4(word) {
                    self.address = Some(span.start..span.start + word.len());
                }
            } else if class & LETTER != 0 {
                id = id_of(word);
                self.tells_of_failure = self.tells_of_failure || is_failure(word);
                self.method = self.method.or(status::is_method(word).then_some(id));
            } else {
                at = span.end;
                continue;
            }
            (at, before) = (span.end, [before[1].clone(), span.clone()]);
            match (id, self.ids.last().zip(self.spans.last_mut())) {
                // Those that a message starts with, such as its time, are left out.
                (VARIABLE, None) => {}
                (VARIABLE, Some((&VARIABLE, last))) => last.end = span.end,
                _ => {
                    self.ids.push(id);
                    self.spans.push(span);
                }
            }
        }
    }

    /// Takes a request that has no message as `GET / 200`.
    pub(super) fn cut_request(&mut self, method: &[u8], status: u16) {
        let mut digits = itoa::Buffer::new();
        let parts = [method, b" / ", digits.format(status).as_bytes()];
        if !status::is_method(method) {
            return self.cut(&parts.concat());
        }
        // What `cut` would find, and this is nearly every line of an access log.
        self.clear();
        parts.iter().for_each(|part| self.text.extend_from_slice(part));
        self.finder.turn_to(b"");
        let (path, end) = (method.len() + 1, self.text.len());
        (self.method, self.status) = (Some(id_of(method)), Some(status));
        self.ids.extend([id_of(method), VARIABLE, id_of(parts[2])]);
        self.spans.extend([0..method.len(), path..path + 1, path + 2..end]);
    }

    /// The redacted message, with a placeholder wherever `ids`, one for each word, has a variable.
    pub(super) fn template(&self, ids: &[u32], redactor: &Redactor) -> String {
        let Some(first) = self.spans.first() else { return PLACEHOLDER.to_owned() };
        let (mut at, mut bytes) = match self.text[..first.start].trim_ascii_end() {
            [.., b'[' | b'(' | b'"' | b'\''] if self.text[first.start - 1] != b' ' => {
                (first.start - 1, Vec::new())
            }
            // A path is what the sentence is about, unlike a time or a thread.
            head @ [b'/', ..] if !head.contains(&b' ') => (head.len(), PLACEHOLDER.into()),
            _ => (first.start, Vec::new()),
        };
        let words = || self.spans.iter().zip(ids);
        let mut secrets = redactor.find_secrets(&self.text);
        // A placeholder already hides a secret that lies within its variable.
        secrets.retain(|secret| {
            !words().any(|(span, &id)| {
                id == VARIABLE && span.start <= secret.start && secret.end <= span.end
            })
        });
        for (span, &id) in words() {
            append_redacted(&self.text, at..span.start, &secrets, &mut bytes);
            if id != VARIABLE {
                append_redacted(&self.text, span.clone(), &secrets, &mut bytes);
            } else if !secrets
                .iter()
                .any(|secret| overlaps(secret, span) && secret.start < span.start)
            {
                write_placeholder(&self.text[span.clone()], &mut bytes);
            }
            at = span.end;
        }
        let is_cut =
            self.finder.next_word(&self.text, at).is_some_and(|(_, class)| class != IN_WORD);
        if !is_cut {
            append_redacted(&self.text, at..self.text.len(), &secrets, &mut bytes);
        }
        let text = to_text(&bytes);
        let mut template = text.split_whitespace().collect::<Vec<_>>().join(" ");
        if is_cut || template.len() > LONGEST_TEMPLATE {
            template.truncate(template.floor_char_boundary(LONGEST_TEMPLATE));
            template.push('…');
        }
        template
    }
}

/// Variables side by side take the punctuation between them along, but for a bracket that they
/// close or leave open.
fn write_placeholder(variables: &[u8], template: &mut Vec<u8>) {
    let count = |wanted| variables.iter().filter(|&&byte| byte == wanted).count();
    let pairs = [(b'[', b']'), (b'(', b')')].into_iter();
    template.extend(PLACEHOLDER.bytes());
    template
        .extend(pairs.clone().filter(|&(open, close)| count(close) > count(open)).map(|it| it.1));
    for (open, _) in pairs.filter(|&(open, close)| count(open) > count(close)) {
        template.extend([b' ', open].into_iter().chain(PLACEHOLDER.bytes()));
    }
}

/// Whether `text`, whose first word has no digit, starts with a MAC or IPv6 address all the same.
#[inline]
fn is_hex_address(text: &[u8]) -> bool {
    let run = || text.iter().take_while(|&&byte| byte.is_ascii_hexdigit() || byte == b':');
    run().filter(|&&byte| byte == b':').count() >= 2
        && !text.get(run().count()).is_some_and(u8::is_ascii_alphabetic)
}

/// Saved kinds depend on it.
#[inline]
fn id_of(word: &[u8]) -> u32 {
    (crate::intake::words::hash(word.iter().copied()) >> 32) as u32 | 1
}

fn is_ipv4(word: &[u8]) -> bool {
    matches!(word, [b'0'..=b'9', .., b'0'..=b'9'] if (7..=15).contains(&word.len()))
        && str::from_utf8(word).is_ok_and(|text| text.parse::<std::net::Ipv4Addr>().is_ok())
}

/// Whether a word says that something has gone wrong.
#[inline]
fn is_failure(word: &[u8]) -> bool {
    let buffer = &mut [0; 13];
    word.ends_with(b"Error")
        || word.ends_with(b"Exception")
        || matches!(
            lowercase(word, buffer).unwrap_or_default(),
            b"error"
                | b"errors"
                | b"exception"
                | b"fatal"
                | b"panic"
                | b"panicked"
                | b"critical"
                | b"fail"
                | b"fails"
                | b"failed"
                | b"failing"
                | b"failure"
                | b"unable"
                | b"cannot"
                | b"refused"
                | b"denied"
                | b"forbidden"
                | b"rejected"
                | b"timeout"
                | b"timed"
                | b"unreachable"
                | b"unavailable"
                | b"exhausted"
                | b"corrupt"
                | b"corrupted"
                | b"crash"
                | b"crashed"
                | b"killed"
                | b"segfault"
                | b"aborted"
                | b"deadlock"
        )
}
