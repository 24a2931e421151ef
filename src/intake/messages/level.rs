//! A line's level, however it is written.

use crate::parse::{Level, is_calendar_word, lowercase, word_spans};

/// A level in a line is among its first so many words, ...
const HEAD_WORDS: usize = 12;
/// ... and after no more than so many that could be a sentence's, or a host's and a program's.
const WORDS_BEFORE: usize = 2;

/// What the numbers in a field of levels mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Numbering {
    Priority,
    Python,
    OpenTelemetry,
    /// Told by their size: those of syslog, pino and bunyan, Monolog, Java, or log4j.
    Usual,
}

impl Numbering {
    /// That of a field of levels, whose name ends in `word`, without its case and punctuation.
    pub(super) fn of_name(word: &[u8]) -> Option<Self> {
        Some(match word {
            b"levelno" | b"levelnum" => Self::Python,
            b"severitynumber" => Self::OpenTelemetry,
            b"syslogseverity" | b"syslogpriority" | b"syslogpri" | b"pri" => Self::Priority,
            b"level" | b"lvl" | b"loglevel" | b"levelname" | b"levelvalue" => Self::Usual,
            b"severity" | b"errorseverity" | b"severitytext" | b"sev" => Self::Usual,
            _ => return None,
        })
    }

    pub(super) fn level(self, number: f64) -> Option<Level> {
        let whole = Some(number as u32).filter(|&whole| f64::from(whole) == number)?;
        // The least numbers of info, warn, error and fatal.
        let least = match (self, whole) {
            (Self::Priority, 0..192) | (Self::Usual, 1..8) => {
                return Some(Level::of_priority(whole));
            }
            (Self::Python, 1..=50) => [20, 30, 40, 50],
            (Self::OpenTelemetry, 1..=24) => [9, 13, 17, 21],
            (Self::Usual, 10..=60) => [30, 40, 50, 60],
            (Self::Usual, 100..=600) => [200, 300, 400, 500],
            (Self::Usual, 700..=1000) => [700, 900, 1000, u32::MAX],
            (Self::Usual, 5000..=50_000) => [20_000, 30_000, 40_000, 50_000],
            _ => return None,
        };
        let levels = [Level::Debug, Level::Info, Level::Warn, Level::Error, Level::Fatal];
        Some(levels[least.partition_point(|&least| least <= whole)])
    }
}

/// The level that a field of levels holds.
pub(super) fn of_field(text: &[u8]) -> Option<Level> {
    let text = text.trim_ascii();
    of_any_spelling(text).or_else(|| match text {
        [letter] => of_letter(letter.to_ascii_uppercase()),
        _ => in_text(text, false).map(|written| written.level),
    })
}

/// Also the spellings that could be other words, and so count only where a level is expected.
fn of_any_spelling(word: &[u8]) -> Option<Level> {
    Level::of_word(word).or_else(|| {
        Some(match lowercase(word, &mut [0; 13])? {
            b"trce" | b"trac" | b"trc" | b"dbug" | b"debu" | b"vrb" => Level::Debug,
            b"fine" | b"finer" | b"finest" => Level::Debug,
            b"informational" => Level::Info,
            b"erro" | b"eror" | b"fail" | b"exception" | b"dpanic" => Level::Error,
            b"fata" | b"crt" | b"panic" | b"pani" | b"pnc" | b"emergency" => Level::Fatal,
            _ => return None,
        })
    })
}

fn of_letter(letter: u8) -> Option<Level> {
    Some(match letter {
        b'T' | b'V' | b'D' => Level::Debug,
        b'I' => Level::Info,
        b'W' => Level::Warn,
        b'E' => Level::Error,
        b'F' | b'C' => Level::Fatal,
        _ => return None,
    })
}

/// A level in a text.
#[derive(Clone, Copy)]
pub(super) struct Written {
    pub level: Level,
    /// It is only how a sentence starts, as in `error: connection closed`. Programs that give their
    /// lines no level say that of every mishap.
    pub is_casual: bool,
    pub message_start: usize,
}

/// The level in the head of a text, which `is_whole` if it is a line and not only its message.
pub(super) fn in_text(text: &[u8], is_whole: bool) -> Option<Written> {
    let mut ordinary = 0;
    for span in word_spans(text, 0).take(HEAD_WORDS) {
        let (word, rest) = (&text[span.clone()], &text[span.start..]);
        // Letters have this bit, and a time or a process id has none with it.
        if word.iter().fold(0, |bits, byte| bits | byte) & 0x40 == 0 {
            continue;
        }
        let initial = of_initial(word, rest).map(|level| (level, word.len()));
        if let Some((level, end)) = initial.or_else(|| marked_in(word, ordinary > 0)) {
            return Some(Written { level, is_casual: false, message_start: span.start + end });
        }
        if ordinary == 0
            && let Some(level) = of_crash(rest).or_else(|| of_opening(rest))
        {
            let is_column =
                is_whole && word.iter().all(|it| it.is_ascii_lowercase() || *it == b':');
            let is_casual = !is_column && of_crash(rest).is_none();
            return Some(Written { level, is_casual, message_start: span.start });
        }
        // Once a sentence has begun, a level in it is data, which an outsider may have chosen.
        if word.iter().all(u8::is_ascii_alphabetic)
            && word.iter().any(u8::is_ascii_lowercase)
            && !is_calendar_word(word)
        {
            ordinary += 1;
            if !is_whole || ordinary > WORDS_BEFORE || begins_sentence(word, &text[span.end..]) {
                break;
            }
        }
    }
    None
}

/// Whether a `word` starts a sentence that goes on in `rest`, as against being a program's name.
fn begins_sentence(word: &[u8], rest: &[u8]) -> bool {
    word[0].is_ascii_uppercase()
        && rest.trim_ascii_start().first().is_some_and(u8::is_ascii_lowercase)
}

/// The level of glog's `E0105 10:00`, Android's `E/Tag`, Telegraf's `E!`, a plain `[E]`, or
/// PostgreSQL's `LOG:`. The `word` is the first of `text`.
fn of_initial(word: &[u8], text: &[u8]) -> Option<Level> {
    match (word, text) {
        (
            _,
            &[letter, b'0' | b'1', b'0'..=b'9', b'0'..=b'3', b'0'..=b'9', b' ', _, _, b':', ..],
        )
        | (&[letter, b'/', b'A'..=b'Z', _, _, ..] | &[letter, b'!'] | &[b'[', letter, b']'], _) => {
            of_letter(letter)
        }
        (b"LOG:" | b"STATEMENT:" | b"DETAIL:", _) => Some(Level::Info),
        _ => None,
    }
}

/// The level that is set off in a word, by capitals or by punctuation, and where it ends. Only
/// capitals and brackets will do if it `follows_words`.
fn marked_in(word: &[u8], follows_words: bool) -> Option<(Level, usize)> {
    let mut end = 0;
    while let Some(gap) = word[end..].iter().position(u8::is_ascii_alphabetic) {
        let (before, rest) = word.split_at(end + gap);
        let (run, after) =
            rest.split_at(rest.iter().take_while(|it| it.is_ascii_alphabetic()).count());
        end = before.len() + run.len();
        let is_word = run.len() >= 3
            && !before.last().is_some_and(u8::is_ascii_digit)
            && !after.first().is_some_and(u8::is_ascii_digit);
        let Some(level) = is_word.then(|| of_any_spelling(run)).flatten() else { continue };
        let is_marked = match (before, after) {
            _ if before.contains(&b'?') => false,
            ([.., b'=' | b'"' | b'\''], _) => !follows_words && is_after_name_of_level(before),
            ([.., b'_' | b'-' | b'/'], _) | (_, [b'_' | b'=' | b'.', ..]) => false,
            _ if run.iter().all(u8::is_ascii_uppercase) => true,
            ([.., b'[' | b'<' | b'(' | b':' | b'|'], [] | [b']' | b'>' | b')' | b'|', ..]) => true,
            // Syslog's facility and level, as in `daemon.err`.
            ([facility @ .., b'.'], []) => facility.iter().all(u8::is_ascii_alphanumeric),
            _ => false,
        };
        if is_marked {
            return Some((level, end));
        }
    }
    None
}

/// Whether a text ends as `level=` and `"severity":"` do.
fn is_after_name_of_level(before: &[u8]) -> bool {
    let name = before.rsplit(|byte| !byte.is_ascii_alphabetic()).find(|name| !name.is_empty());
    name.and_then(|name| Numbering::of_name(lowercase(name, &mut [0; 14])?)).is_some()
}

/// The level with which a message starts, as `error: no such file` and `Warning, disk full` do.
fn of_opening(text: &[u8]) -> Option<Level> {
    let (word, rest) = text.split_at(text.iter().take_while(|it| it.is_ascii_alphabetic()).count());
    let is_adjective =
        ["alert", "critical", "severe"].iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()));
    match rest {
        [b':', ..] => of_any_spelling(word),
        _ if is_adjective && word[0].is_ascii_uppercase() => None,
        [] | [b' ' | b'\t' | b',' | b'!', ..] => Level::of_word(word),
        _ => None,
    }
}

/// The level of what a runtime or a shell prints when a program fails.
fn of_crash(text: &[u8]) -> Option<Level> {
    const OPENINGS: [(&[u8], Level); 8] = [
        (b"panic: ", Level::Fatal),
        (b"fatal error: ", Level::Fatal),
        (b"Segmentation fault", Level::Fatal),
        (b"Aborted (core dumped)", Level::Fatal),
        (b"terminate called ", Level::Fatal),
        (b"thread '", Level::Error),
        (b"Exception in thread ", Level::Error),
        (b"Traceback (most recent call last)", Level::Error),
    ];
    let first = text.first()?;
    let mut alike = OPENINGS.iter().filter(|(opening, _)| opening[0] == *first);
    alike.find(|(opening, _)| text.starts_with(opening)).map(|&(_, level)| level)
}

/// The crash that a line tells of, with its words, unless it is only the trace of a record of the
/// level `before`.
pub(super) fn of_crash_after(line: &[u8], before: Option<Level>) -> Option<(Level, &[u8])> {
    let after_syslog = || memchr::memmem::find(line, b"]: ").map(|at| &line[at + 3..]);
    let found = |text| Some((of_crash(text)?, text));
    found(line).or_else(|| found(after_syslog()?)).filter(|&(level, _)| {
        before < Some(if level == Level::Fatal { Level::Fatal } else { Level::Warn })
    })
}
