//! The access logs of web servers: the common and combined formats, and what is often added to them.

use std::net::IpAddr;
use std::ops::Range;

use crate::parse::fields::Cells;
use crate::parse::logfmt::{scan, starts_with_pair};
use crate::parse::names::Names;
use crate::parse::number::{leading, plain};
use crate::parse::scan::closing_quote;
use crate::parse::units::seconds;
use crate::parse::words::{is_digits, word_spans};

/// How a server writes the time that a request took.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Took {
    /// nginx's `$request_time`.
    Decimal,
    /// Apache's `%D` or `%T`.
    Whole,
}

/// Adds the fields of the request that starts at `from`, if one does, and returns where they end.
pub(super) fn parse(
    line: &[u8],
    from: usize,
    took: Took,
    cells: &mut Cells,
    names: &mut Names,
) -> Option<usize> {
    let close = from
        + memchr::memchr_iter(b']', &line[from..])
            .find(|at| line[from + at..].starts_with(b"] \""))?;
    let open = from + memchr::memrchr(b'[', &line[from..close])?;
    let (host, client) = sender(&line[..open], from)?;
    let request = close + 3..closing_quote(line, close + 3)?.0;
    let mut words = word_spans(line, request.end + 1);
    let status = words.next().filter(|it| it.len() == 3 && is_digits(&line[it.clone()]))?;
    let bytes =
        words.next().filter(|it| line[it.clone()] == *b"-" || is_digits(&line[it.clone()]))?;

    cells.push_as_text("host", host, names);
    cells.push_as_text("client", client, names);
    cells.push_as_text("time", open + 1..close, names);
    add_request(line, request, cells, names);
    let mut at = bytes.end;
    cells.push_named("status", line, status, names);
    cells.push_named("bytes", line, bytes, names);
    let quoted = |at: usize| {
        line[at..]
            .starts_with(b" \"")
            .then(|| Some(at + 2..closing_quote(line, at + 2)?.0))
            .flatten()
    };
    if let Some(referer) = quoted(at)
        && let Some(agent) = quoted(referer.end + 1)
    {
        at = agent.end + 1;
        cells.push_as_text("referer", referer, names);
        cells.push_as_text("agent", agent, names);
    }
    // nginx's packages add the forwarded addresses.
    at = quoted(at).map_or(at, |forwarded| forwarded.end + 1);
    if at < line.len()
        && let Some(span) = duration(line, at, took)
    {
        cells.push_named("took", line, span, names);
    }
    Some(at)
}

/// Adds the method and the path of `GET /a HTTP/1.1`. A scanner's junk has neither.
pub(super) fn add_request(
    line: &[u8],
    request: Range<usize>,
    cells: &mut Cells,
    names: &mut Names,
) {
    let mut words = word_spans(&line[..request.end], request.start);
    if let Some((method, path)) = words.next().zip(words.next())
        && line[method.clone()].iter().all(u8::is_ascii_uppercase)
    {
        cells.push_as_text("method", method, names);
        cells.push_as_text("path", path, names);
    }
}

/// The virtual host, which may be empty, and the client in `[HOST] CLIENT[, PROXY...] IDENT USER...`.
fn sender(front: &[u8], from: usize) -> Option<(Range<usize>, Range<usize>)> {
    // The usual client, with no host before it and no user after it.
    if let Some(client @ [_, ..]) = front[from..].strip_suffix(b" - - ")
        && client.iter().fold(true, |all, &byte| all & (byte > b','))
    {
        return Some((0..0, from..from + client.len()));
    }
    // Of a list of forwarded addresses, only the first counts.
    let mut is_listed = false;
    let mut items = word_spans(front, from).filter_map(|word| {
        let follows_comma = std::mem::replace(&mut is_listed, front[word.end - 1] == b',');
        let length = front[word.clone()].iter().take_while(|&&byte| byte != b',').count();
        (!follows_comma).then_some(word.start..word.start + length)
    });
    let (first, second, third) = (items.next()?, items.next()?, items.next()?);
    let is_nil = |item: &Range<usize>| front[item.clone()] == *b"-";
    let is_address = |item: &Range<usize>| {
        str::from_utf8(&front[item.clone()]).is_ok_and(|text| text.parse::<IpAddr>().is_ok())
    };
    match items.count() {
        0 => Some((0..0, first)),
        _ if is_nil(&third) => Some((first, second)),
        _ if is_nil(&second) || is_address(&first) && !is_address(&second) => Some((0..0, first)),
        1 => Some((first, second)),
        _ => None,
    }
}

/// The time taken, among what follows the standard fields at `at`. No other number will do.
fn duration(line: &[u8], at: usize, took: Took) -> Option<Range<usize>> {
    /// Seconds. `$msec`, the time of the line, is far more.
    const LONGEST: f64 = 1e6;
    let text = |span: &Range<usize>| &line[span.clone()];
    let is_decimal =
        |span: &Range<usize>| text(span).contains(&b'.') && plain(text(span)) < LONGEST;
    let fits = |span: &Range<usize>| match took {
        Took::Decimal => is_decimal(span),
        Took::Whole => is_digits(text(span)),
    };
    let has_unit = |span: &Range<usize>| {
        leading(text(span)).is_some_and(|(_, length)| seconds(1.0, &text(span)[length..]).is_some())
    };

    let mut named = None;
    // Pairs that cannot be read name nothing, which is no fault of the request.
    let _ = scan(line, at, |pair| {
        if matches!(pair.key, b"rt" | b"request_time") && fits(&pair.value) {
            named.get_or_insert(pair.value);
        }
    });
    let words = word_spans(line, at).take_while(|word| !starts_with_pair(text(word)));
    let [first, second, third] = [0, 1, 2].map(|place| words.clone().nth(place));
    // Traefik ends its line with `3ms`.
    named.or_else(|| words.last().filter(has_unit)).or_else(|| {
        // `0.1 : 0.2` lists the times of upstream groups.
        let first = first.filter(|_| second.as_ref().is_none_or(|it| text(it) != b":"))?;
        match second.filter(|second| is_digits(text(&first)) && !plain(text(second)).is_nan()) {
            // ingress-nginx has the request's length, then its time, then `[upstream]`. Other whole
            // numbers side by side, such as combinedio's bytes in and out, could be anything.
            Some(second) => {
                third.filter(|third| line[third.start] == b'[').and(Some(second).filter(is_decimal))
            }
            None => Some(first).filter(fits),
        }
    })
}
