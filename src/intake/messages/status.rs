//! HTTP statuses, in a field or among the words of a message.

use crate::parse::lowercase;

/// The status that is all of `text`, or that it starts with, as in `502 Bad Gateway`.
#[inline]
pub(super) fn of_text(text: &[u8]) -> Option<u16> {
    let ([class @ b'1'..=b'5', tens @ b'0'..=b'9', ones @ b'0'..=b'9']
    | [class @ b'1'..=b'5', tens @ b'0'..=b'9', ones @ b'0'..=b'9', b' ', ..]) = *text
    else {
        return None;
    };
    let status =
        [class, tens, ones].iter().fold(0, |sum, digit| 10 * sum + u16::from(digit - b'0'));
    // Other numbers, such as the 137 and 255 of a process that has exited, are no statuses.
    matches!(status, 100..=103 | 200..=208 | 300..=308 | 400..=599).then_some(status)
}

#[inline]
pub(super) fn is_method(word: &[u8]) -> bool {
    matches!(word, b"GET" | b"POST" | b"PUT" | b"PATCH" | b"DELETE" | b"HEAD" | b"OPTIONS")
}

/// Whether a number is a status, going by the two words before it and by the text around it.
pub(super) fn is_announced([first, second]: [&[u8]; 2], before: &[u8], after: &[u8]) -> bool {
    let has_unit = matches!(after, [b' ', b'a'..=b'z', ..]) && !after.starts_with(b" in ");
    match lowercase(second, &mut [0; 11]).unwrap_or_default() {
        b"status" | b"status_code" | b"statuscode" | b"http_status" | b"http" => true,
        b"code" => first.eq_ignore_ascii_case(b"status"),
        b"responded" | b"resp" => true,
        // Rails and Phoenix.
        b"completed" | b"sent" => !has_unit && after.starts_with(b" "),
        _ if second.starts_with(b"HTTP/") => true,
        // Gin.
        _ if before.ends_with(b" | ") => after.starts_with(b" | ") && before.starts_with(b"[GIN]"),
        _ => is_method(first) && second.contains(&b'/') && !has_unit,
    }
}
