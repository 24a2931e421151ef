//! HAProxy's HTTP log, as section 8.2.3 of its configuration manual lays it out.

use std::ops::Range;

use super::access::add_request;
use crate::parse::fields::Cells;
use crate::parse::names::Names;
use crate::parse::number::plain;
use crate::parse::words::word_spans;

/// Adds the fields of the request that starts at `from`, if one does, and returns where they end.
/// `logged` is when the line was written, if its head says so better than HAProxy's own date.
pub(super) fn parse(
    line: &[u8],
    from: usize,
    logged: Option<Range<usize>>,
    cells: &mut Cells,
    names: &mut Names,
) -> Option<usize> {
    let text = |span: &Range<usize>| &line[span.clone()];
    let mut words = word_spans(line, from);
    let client = words.next()?;
    let accepted = words.next().filter(|it| matches!(text(it), [b'[', .., b']']))?;
    let (frontend, route, timers) = (words.next()?, words.next()?, words.next()?);
    // Under `option logasap`, a total that is not final starts with a plus.
    let number = |text: &[u8]| {
        Some(plain(text.strip_prefix(b"+").unwrap_or(text))).filter(|it| !it.is_nan())
    };
    let mut times = text(&timers).split(|&byte| byte == b'/');
    let total = number(times.nth(4).filter(|_| times.next().is_none())?)?;
    let [status, bytes] = [words.next()?, words.next()?];
    number(text(&status)).and(number(text(&bytes)))?;

    let port = client.start + memchr::memrchr(b':', text(&client))?;
    let slash = route.start + memchr::memchr(b'/', text(&route))?;
    cells.push_as_text("client", client.start..port, names);
    cells.push_as_text("time", logged.unwrap_or(accepted.start + 1..accepted.end - 1), names);
    cells.push_as_text("frontend", frontend, names);
    cells.push_as_text("backend", route.start..slash, names);
    cells.push_as_text("server", slash + 1..route.end, names);
    // A request that was cut short has the status -1.
    if line[status.start] != b'-' {
        cells.push_named("status", line, status, names);
    }
    cells.push_named("bytes", line, bytes, names);
    if let Some(field) = names.id(b"took").filter(|_| total >= 0.0) {
        let seconds = total / 1000.0;
        cells.push_rewritten(field, line, |text| {
            text.extend(zmij::Buffer::new().format(seconds).bytes())
        });
    }
    if let Some(termination) = words.nth(2) {
        cells.push_as_text("termination", termination, names);
    }
    // Captured headers may come first, but their quotes are escaped.
    let Some(request) = words.find(|word| line[word.start] == b'"') else {
        return Some(line.len());
    };
    let start = request.start + 1;
    let end = memchr::memchr(b'"', &line[start..]).map_or(line.len(), |length| start + length);
    add_request(line, start..end, cells, names);
    Some(line.len().min(end + 1))
}
