//! The wrappers that container runtimes and their tools put around each line of a log.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::parse::encoding::between_colours;
use crate::parse::level::is_level;
use crate::parse::outer::Envelope;
use crate::parse::time::leading_time;
use crate::parse::words::{count_words, is_digits};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::parse) enum Wrapper {
    /// `2026-01-05T10:00:00.1Z stdout F text`, in the kubelet's files.
    Cri,
    /// `{"log":"text\n","stream":"stdout","time":"2026-01-05T10:00:00.1Z"}`, in Docker's.
    Docker,
    /// `api-1  | text`, from `docker compose logs`.
    Compose,
    /// `[pod/api-0/app] text`, from `kubectl logs --prefix`.
    Kubectl,
    /// `2026-01-05T10:00:00.100000000Z text`, from `docker logs -t` and `kubectl logs --timestamps`.
    Timestamps,
}

/// What is inside a wrapper.
pub(in crate::parse) struct Payload<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// The runtime cut a long line here, and the rest follows.
    pub is_partial: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DockerLine<'a> {
    #[serde(borrow)]
    log: Cow<'a, str>,
    stream: &'a str,
    time: &'a str,
    #[serde(rename = "attrs")]
    _attributes: Option<serde::de::IgnoredAny>,
}

impl Wrapper {
    /// The wrapper that `line` plainly has.
    pub(in crate::parse) fn of(line: &[u8]) -> Option<Self> {
        let all = [Self::Cri, Self::Docker, Self::Kubectl, Self::Compose, Self::Timestamps];
        let mut envelope = Envelope::default();
        all.into_iter().find(|wrapper| {
            wrapper.open(line, &mut envelope).is_some_and(|payload| {
                *wrapper != Self::Compose || is_compose(line, &envelope.container, &payload.bytes)
            })
        })
    }

    /// Takes the wrapper off, if `line` has it, and puts what it says in `envelope`.
    pub(in crate::parse) fn open<'a>(
        self,
        line: &'a [u8],
        envelope: &mut Envelope,
    ) -> Option<Payload<'a>> {
        envelope.clear();
        let whole = |bytes: &'a [u8]| Payload { bytes: bytes.into(), is_partial: false };
        let maybe_timed = |rest, envelope| whole(timestamp(rest, envelope).unwrap_or(rest));
        match self {
            Self::Cri => cri(line, envelope),
            Self::Docker => docker(line, envelope),
            Self::Timestamps => timestamp(line, envelope).map(whole),
            Self::Compose => compose(line, envelope).map(|rest| maybe_timed(rest, envelope)),
            Self::Kubectl => kubectl(line, envelope).map(|rest| maybe_timed(rest, envelope)),
        }
    }
}

/// The text before the first space, and that after it.
fn first_word(text: &[u8]) -> (&[u8], &[u8]) {
    memchr::memchr(b' ', text).map_or((text, &[]), |space| (&text[..space], &text[space + 1..]))
}

fn is_rfc3339(word: &[u8]) -> bool {
    word.get(10) == Some(&b'T')
        && leading_time(word).is_some_and(|(_, length)| length == word.len())
}

fn cri<'a>(line: &'a [u8], envelope: &mut Envelope) -> Option<Payload<'a>> {
    let (time, rest) = first_word(line);
    let (stream, rest) = first_word(rest);
    let (tags, bytes) = first_word(rest);
    let is_cri = matches!(stream, b"stdout" | b"stderr")
        && matches!(tags, [b'F' | b'P'] | [b'F' | b'P', b':', ..])
        && is_rfc3339(time);
    is_cri.then(|| {
        envelope.time.extend_from_slice(time);
        envelope.stream.extend_from_slice(stream);
        Payload { bytes: bytes.into(), is_partial: tags[0] == b'P' }
    })
}

fn docker<'a>(line: &'a [u8], envelope: &mut Envelope) -> Option<Payload<'a>> {
    line.first().filter(|&&first| first == b'{')?;
    let DockerLine { log, stream, time, .. } = serde_json::from_slice(line).ok()?;
    matches!(stream, "stdout" | "stderr").then_some(())?;
    envelope.time.extend_from_slice(time.as_bytes());
    envelope.stream.extend_from_slice(stream.as_bytes());
    let mut bytes = log.into_owned().into_bytes();
    let is_partial = bytes.pop_if(|last| *last == b'\n').is_none();
    // A container with a terminal ends its lines with CRLF.
    bytes.pop_if(|last| *last == b'\r' && !is_partial);
    Some(Payload { bytes: bytes.into(), is_partial })
}

/// These tools always write nine decimals, which few loggers do of themselves.
fn timestamp<'a>(line: &'a [u8], envelope: &mut Envelope) -> Option<&'a [u8]> {
    let (time, rest) = first_word(line);
    let has_nanos = time.get(20..29).is_some_and(is_digits) && time.len() > 29;
    (has_nanos && is_rfc3339(time)).then(|| {
        envelope.time.extend_from_slice(time);
        rest
    })
}

fn kubectl<'a>(line: &'a [u8], envelope: &mut Envelope) -> Option<&'a [u8]> {
    let (source, rest) = first_word(line.strip_prefix(b"[pod/")?);
    let source = source.strip_suffix(b"]")?;
    let slash = memchr::memchr(b'/', source)?;
    envelope.pod.extend_from_slice(&source[..slash]);
    envelope.container.extend_from_slice(&source[slash + 1..]);
    Some(rest)
}

fn compose<'a>(line: &'a [u8], envelope: &mut Envelope) -> Option<&'a [u8]> {
    const LONGEST_PREFIX: usize = 160;
    const PLAIN_AGAIN: &[u8] = b"\x1b[0m";
    let bar = memchr::memchr(b'|', &line[..line.len().min(LONGEST_PREFIX)])?;
    let padded = line[..bar].strip_suffix(b" ")?;
    let name = between_colours(padded).find(|piece| !piece.is_empty())?.trim_ascii_end();
    let is_name = name.first().is_some_and(u8::is_ascii_alphabetic)
        && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(byte));
    let after_colour = |text: &'a [u8]| text.strip_prefix(PLAIN_AGAIN).unwrap_or(text);
    let rest = match after_colour(&line[bar + 1..]) {
        [b' ', rest @ ..] => after_colour(rest),
        rest => Some(rest).filter(|rest| rest.is_empty())?,
    };
    is_name.then(|| {
        envelope.container.extend_from_slice(name);
        rest
    })
}

/// Whether a line is from compose, and not `INFO  | started` or `host  | cpu | lat`.
fn is_compose(line: &[u8], name: &[u8], payload: &[u8]) -> bool {
    let is_replica = name.rsplit(|byte| b"-_".contains(byte)).next().is_some_and(is_digits);
    let is_padded = memchr::memmem::find(line, b"  |").is_some();
    let is_row = !payload.starts_with(b"{")
        && !payload.contains(&b'=')
        && payload.split(|&byte| byte == b'|').all(|cell| count_words(cell) <= 1);
    (is_replica || is_padded && !is_level(name)) && !is_row
}
