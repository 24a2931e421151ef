//! The head of a syslog line: RFC 3164 and rsyslog's files, or RFC 5424.

use std::ops::Range;

use crate::parse::fields::Cells;
use crate::parse::level::is_level;
use crate::parse::lines::BYTE_ORDER_MARK;
use crate::parse::names::Names;
use crate::parse::scan::{closing_quote, find_either};
use crate::parse::time::{FoundTime, leading_time};
use crate::parse::words::{is_digits, word_spans};

/// Where the parts of a line are.
#[derive(Debug)]
pub(super) struct Syslog {
    pub time: Range<usize>,
    host: Range<usize>,
    program: Range<usize>,
    /// The start of the field `message`, which in RFC 3164 has the program among its words.
    message: usize,
    /// The start of what the program itself wrote.
    pub body: usize,
}

impl Syslog {
    /// Unless the line `is_expected` to be syslog, it must be unlike a program's own log.
    /// If the line starts with a time, it is left in `first_time`.
    pub(super) fn of(
        line: &[u8],
        is_expected: bool,
        first_time: &mut Option<FoundTime>,
    ) -> Option<Self> {
        let start = syslog_priority(line).map_or(0, |(_, length)| length);
        if start > 0 && line[start..].starts_with(b"1 ") {
            return Self::rfc5424(line, start + 2);
        }
        let rest = &line[start..];
        // An access log's address looks like a date for a long while.
        let is_request = |space: usize| line[space..].starts_with(b" - - [");
        if !is_expected && start == 0 && find_either(b' ', b' ', line).is_some_and(is_request) {
            return None;
        }
        let leading = leading_time(rest);
        *first_time = leading.filter(|_| start == 0).map(|(stamp, length)| (0..length, stamp));
        let spelled = leading.map(|(_, length)| length);
        let starts_with_year = matches!(rest, [b'0'..=b'9', _, _, _, b'-', ..]);
        let length = spelled.or((is_expected && starts_with_year).then_some(0))?;
        let time_end = start + length + memchr::memchr2(b' ', b'\t', &rest[length..])?;
        let time = start..if spelled.is_some() { start + length } else { time_end };
        let mut words = word_spans(line, time_end);
        let host = words.next()?;
        let tag = words.next().unwrap_or(line.len()..line.len());
        let (host_text, tag_text) = (&line[host.clone()], &line[tag.clone()]);

        let is_host = || {
            host_text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte))
                && !host_text.ends_with(b":")
                && !is_level(host_text)
        };
        let has_tag = tag_text.ends_with(b"]:")
            || tag_text.ends_with(b":")
                && !tag_text.contains(&b'"')
                && !line[time.clone()].contains(&b' ');
        let is_classic =
            rest.get(..3).is_some_and(|month| month.iter().all(u8::is_ascii_alphabetic))
                && !line[time.clone()].ends_with(b"M");
        if !(is_expected || start > 0 || (has_tag || is_classic) && is_host()) {
            return None;
        }
        let name_length = tag_text.iter().take_while(|byte| !b":[".contains(byte)).count();
        let body = if tag_text.ends_with(b":") { line.len().min(tag.end + 1) } else { tag.start };
        Some(Self {
            time,
            host,
            program: tag.start..tag.start + name_length,
            message: tag.start,
            body,
        })
    }

    /// `TIME HOST PROGRAM PID MESSAGE-ID [structured data] message`, any of which may be `-`.
    fn rfc5424(line: &[u8], start: usize) -> Option<Self> {
        let unless_nil = |word: Range<usize>| if line[word.clone()] == *b"-" { 0..0 } else { word };
        let mut words = word_spans(line, start);
        let (time, host, program) = (words.next()?, words.next()?, words.next()?);
        let mut at = match words.nth(2) {
            Some(data) if line[data.clone()] == *b"-" => data.end,
            Some(data) if line[data.start] == b'[' => {
                end_of_data(line, data.start).unwrap_or(data.start)
            }
            _ => program.end,
        };
        at += usize::from(line.get(at) == Some(&b' '));
        at += if line[at..].starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
        let [time, host, program] = [time, host, program].map(unless_nil);
        Some(Self { time, host, program, message: at, body: at })
    }

    pub(super) fn add_sender(&self, cells: &mut Cells, names: &mut Names) {
        cells.push_as_text("host", self.host.clone(), names);
        cells.push_as_text("program", self.program.clone(), names);
    }

    pub(super) fn add_all(&self, line: &[u8], cells: &mut Cells, names: &mut Names) {
        cells.push_as_text("time", self.time.clone(), names);
        self.add_sender(cells, names);
        cells.push_named("message", line, self.message..line.len(), names);
        cells.keep_last_as_text();
    }
}

/// The number in a leading `<34>`, and its length with the brackets.
pub(crate) fn syslog_priority(line: &[u8]) -> Option<(u32, usize)> {
    let rest = line.strip_prefix(b"<")?;
    let digits = &rest[..rest.iter().take(4).position(|&byte| byte == b'>')?];
    let number = || digits.iter().fold(0, |number, digit| 10 * number + u32::from(digit - b'0'));
    is_digits(digits).then(|| (number(), digits.len() + 2))
}

/// Where the elements `[id name="value"]` that start at `at` end.
fn end_of_data(line: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr::memchr2(b'"', b']', &line[at..])?;
        match line[at..] {
            [b'"', ..] => at = closing_quote(line, at + 1)?.0 + 1,
            [b']', b'[', ..] => at += 1,
            _ => return Some(at + 1),
        }
    }
}
