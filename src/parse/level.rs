//! How grave a line is, and the words with which loggers say so.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Level {
    Debug,
    Info,
    Warn,
    Error,
    Fatal,
}

impl Level {
    pub(crate) fn name(self) -> &'static str {
        ["debug", "info", "warn", "error", "fatal"][self as usize]
    }

    /// The level that `word` usually spells, in any case.
    pub(crate) fn of_word(word: &[u8]) -> Option<Self> {
        Some(match lowercase(word, &mut [0; 11])? {
            b"trace" | b"debug" | b"dbg" | b"verbose" => Self::Debug,
            b"info" | b"inf" | b"information" | b"notice" => Self::Info,
            b"warn" | b"wrn" | b"warning" => Self::Warn,
            b"error" | b"err" | b"severe" => Self::Error,
            b"crit" | b"critical" | b"alert" | b"emerg" | b"fatal" | b"ftl" => Self::Fatal,
            _ => return None,
        })
    }

    /// The level of a syslog priority, whose upper bits are the facility.
    pub(crate) fn of_priority(priority: u32) -> Self {
        match priority % 8 {
            0..=2 => Self::Fatal,
            3 => Self::Error,
            4 => Self::Warn,
            5 | 6 => Self::Info,
            _ => Self::Debug,
        }
    }
}

/// `word` in lower case, if it fits the `buffer`.
#[inline]
pub(crate) fn lowercase<'a>(word: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let copy = buffer.get_mut(..word.len())?;
    copy.iter_mut().zip(word).for_each(|(lower, byte)| *lower = byte.to_ascii_lowercase());
    Some(copy)
}

/// Whether a word is a level, in any case and with any brackets or colon around it.
pub(super) fn is_level(word: &[u8]) -> bool {
    let word =
        word.trim_ascii().split(|byte| b"[]<>():".contains(byte)).find(|part| !part.is_empty());
    word.and_then(Level::of_word).is_some()
}
