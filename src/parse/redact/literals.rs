//! Secrets that are recognised by their own syntax: URL passwords, tokens, keys and card numbers.

use std::ops::Range;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use memchr::memmem;

use super::values::{find_word_end, is_one_of};
use super::{find_run_end, is_word_byte};

/// Prefixes that issuers give their tokens so that scanners can find them.
#[rustfmt::skip]
const TOKEN_PREFIXES: &[&str] = &[
    "AIza", "ATATT", "GOCSPX-", "SG.", "dckr_pat_", "doo_v1_", "dop_v1_", "gho_", "ghp_", "ghr_",
    "ghs_", "ghu_", "github_pat_", "glc_", "gldt-", "glpat-", "glptt-", "glrt-", "glsa_", "hf_",
    "hvb.", "hvs.", "npm_", "pypi-", "rk_live_", "rk_test_", "shpat_", "shpss_", "sk-", "sk_live_",
    "sk_test_", "sntrys_", "sq0atp-", "sq0csp-", "whsec_", "xapp-", "xoxa-", "xoxb-", "xoxe-",
    "xoxp-", "xoxr-", "xoxs-", "ya29.", "AGE-SECRET-KEY-",
];
/// After a prefix. A shorter word is an identifier, such as `sk-learn`.
const MIN_TOKEN_LENGTH: usize = 10;

/// Hosts and path prefixes after which a URL's path is a credential.
const WEBHOOK_PREFIXES: &[&str] = &[
    "hooks.slack.com/services/",
    "discord.com/api/webhooks/",
    "discordapp.com/api/webhooks/",
    "api.telegram.org/bot",
];

/// Words that follow `Bearer` in a sentence or a challenge.
#[rustfmt::skip]
const BEARER_NOUNS: &[&str] = &[
    "token", "tokens", "auth", "authentication", "authorization", "header", "realm", "error", "scheme",
];

/// A shorter name before the `@` of an HTTP URL is a user.
const MIN_URL_TOKEN_LENGTH: usize = 16;
/// Bounds the search for the command that an option belongs to.
const MAX_OPTIONS_LENGTH: usize = 128;
/// Bounds the search for the `@` of a URL.
const MAX_PASSWORD_LENGTH: usize = 2048;

/// The secret that starts at `word`, or that `word` introduces.
pub(super) fn find_literal(text: &[u8], word: Range<usize>) -> Option<Range<usize>> {
    find_url_password(text, word.clone())
        .or_else(|| find_dsn_password(text, word.clone()))
        .or_else(|| find_option_password(text, word.clone()))
        .or_else(|| find_token(text, word.clone()))
        .or_else(|| find_scheme_credentials(text, word.clone()))
        .or_else(|| find_private_key(text, word.clone()))
        .or_else(|| find_private_key_line(text, word.start))
        .or_else(|| find_card_number(text, word.start))
}

fn is_user_byte(byte: u8) -> bool {
    !byte.is_ascii_whitespace() && !b":/\\\"[?#".contains(&byte)
}

/// `scheme://user:password@host`, or a token in place of both.
fn find_url_password(text: &[u8], scheme: Range<usize>) -> Option<Range<usize>> {
    let user_start = text[scheme.end..].starts_with(b"://").then_some(scheme.end + "://".len())?;
    let is_http = is_one_of(&text[scheme], &["http", "https"]);
    let colon = find_run_end(text, user_start, is_user_byte);
    if !text[colon..].starts_with(b":") {
        let length = memchr::memrchr(b'@', &text[user_start..colon])?;
        return (is_http && length >= MIN_URL_TOKEN_LENGTH)
            .then_some(user_start..user_start + length);
    }
    let start = colon + 1;
    let searched = &text[..text.len().min(start + MAX_PASSWORD_LENGTH)];
    let url_end = find_run_end(searched, start, |byte| !byte.is_ascii_whitespace() && byte != b'"');
    let find_query = |offset| find_run_end(&text[..url_end], offset, |byte| byte != b'?');

    // Digits are a port, unless the URL has no path in which an `@` is common.
    let port_end = find_run_end(text, start, |byte| byte.is_ascii_digit());
    let ends_authority = |byte: &u8| byte.is_ascii_whitespace() || b"/\\?#,;:\"')".contains(byte);
    let may_be_port = port_end > start && text.get(port_end).is_none_or(ends_authority);
    if may_be_port && (is_http || !text[start..find_query(start)].contains(&b'@')) {
        return None;
    }
    // An unescaped password can contain `@`, so it ends at the last one before the query string.
    let end = memchr::memchr(b'@', &text[start..url_end])
        .and_then(|first| memchr::memrchr(b'@', &text[start..find_query(start + first)]));
    // A URL at the end of the text may have been truncated inside its password.
    Some(
        start
            ..end.map(|length| start + length).or((url_end == searched.len()).then_some(url_end))?,
    )
}

/// Go's `user:password@tcp(host)` or Oracle's `thin:user/password@host`.
fn find_dsn_password(text: &[u8], user: Range<usize>) -> Option<Range<usize>> {
    let is_oracle = text[..user.start].ends_with(b"thin:");
    let start = (text.get(user.end) == Some(if is_oracle { &b'/' } else { &b':' }))
        .then_some(user.end + 1)?;
    let end = find_run_end(text, start, |byte| byte.is_ascii_graphic() && !b"@:\"".contains(&byte));
    let host = text[end..].strip_prefix(b"@")?;
    (is_oracle || host.starts_with(b"tcp(") || host.starts_with(b"unix(")).then_some(start..end)
}

/// `curl -u user:password`, `mysql -ppassword` or `sshpass -p password`.
fn find_option_password(text: &[u8], option: Range<usize>) -> Option<Range<usize>> {
    let word = &text[option.clone()];
    let has_command = |name: &str| {
        memmem::find(
            &text[option.start.saturating_sub(MAX_OPTIONS_LENGTH)..option.start],
            name.as_bytes(),
        )
        .is_some()
    };
    let start = match word {
        b"-u" | b"--user" if option.end < text.len() => {
            let colon = find_run_end(text, option.end + 1, is_user_byte);
            text[colon..].starts_with(b":").then_some(colon + 1)?
        }
        [b'-', b'u', ..] if text[option.end..].starts_with(b":") => option.end + 1,
        [b'-', b'p'] if has_command("sshpass") => {
            find_run_end(text, option.end, |byte| byte == b' ')
        }
        [b'-', b'p', ..] if has_command("mysql") || has_command("sshpass") => option.start + 2,
        _ => return None,
    };
    Some(start..find_word_end(text, start, false))
}

/// A JWT, an AWS access key, a token with a known prefix, or the path of a webhook.
fn find_token(text: &[u8], word: Range<usize>) -> Option<Range<usize>> {
    let rest = &text[word.start..];
    if let Some(prefix) = WEBHOOK_PREFIXES.iter().find(|prefix| rest.starts_with(prefix.as_bytes()))
    {
        let start = word.start + prefix.len();
        return Some(start..find_word_end(text, start, false)).filter(|range| !range.is_empty());
    }
    let trailing_dot_count =
        text[word.clone()].iter().rev().take_while(|&&byte| byte == b'.').count();
    let range = word.start..word.end - trailing_dot_count;
    let token = &text[range.clone()];
    // A host name such as `pypi-mirror-01` consists of short lower-case parts.
    let is_random = |body: &[u8]| {
        let has_long_part = body
            .split(|byte| !byte.is_ascii_alphanumeric())
            .any(|part| part.len() >= MIN_TOKEN_LENGTH && part.iter().any(u8::is_ascii_digit));
        body.len() >= MIN_TOKEN_LENGTH && (has_long_part || body.iter().any(u8::is_ascii_uppercase))
    };
    let is_token = match token {
        // The base64 of `{"`. Encoded JSON without a second part is no JWT, unless it is truncated.
        [b'e', b'y', b'J', body @ ..] => {
            body.len() >= MIN_TOKEN_LENGTH && (body.contains(&b'.') || word.end == text.len())
        }
        [b'A', b'K' | b'S', b'I', b'A', body @ ..] => {
            is_random(body) && body.iter().all(u8::is_ascii_alphanumeric)
        }
        [_, _, _, body @ ..] if body.len() < MIN_TOKEN_LENGTH => false,
        _ => TOKEN_PREFIXES
            .iter()
            .any(|prefix| token.strip_prefix(prefix.as_bytes()).is_some_and(is_random)),
    };
    is_token.then_some(range)
}

/// The word after `Bearer` or `Basic`, where no header name precedes the scheme.
fn find_scheme_credentials(text: &[u8], word: Range<usize>) -> Option<Range<usize>> {
    let scheme = &text[word.clone()];
    if !is_one_of(scheme, &["bearer", "basic"]) {
        return None;
    }
    let start = find_run_end(text, word.end, |byte| byte == b' ');
    if start == word.end {
        return None;
    }
    let first_word = &text[start..find_run_end(text, start, |byte| byte.is_ascii_alphabetic())];
    let end = find_run_end(text, start, |byte| is_word_byte(byte) || b"~+/=%|".contains(&byte));
    let credentials = &text[start..end];
    let is_secret = if scheme.eq_ignore_ascii_case(b"basic") {
        STANDARD.decode(credentials).is_ok_and(|pair| pair.is_ascii() && pair.contains(&b':'))
    } else {
        let is_noun = is_one_of(first_word, BEARER_NOUNS)
            && matches!(credentials[first_word.len()..], [] | [b'.'] | [b'=', ..]);
        let is_sentence = scheme == b"bearer" && credentials.iter().all(u8::is_ascii_lowercase);
        !credentials.is_empty() && !is_noun && !is_sentence
    };
    is_secret.then_some(start..end)
}

/// The body of a PEM block, up to its end marker or the end of a truncated `text`.
fn find_private_key(text: &[u8], word: Range<usize>) -> Option<Range<usize>> {
    if !text[word.clone()].ends_with(b"--BEGIN") {
        return None;
    }
    let label_end =
        find_run_end(text, word.end, |byte| byte.is_ascii_alphanumeric() || byte == b' ');
    memmem::find(&text[word.end..label_end], b"PRIVATE KEY")?;
    let start = find_run_end(text, label_end, |byte| byte == b'-');
    let end = memmem::find(&text[start..], b"-----END").map_or(text.len(), |length| start + length);
    (end > start).then_some(start..end)
}

/// One line of a PEM or OpenSSH key, which is a record of its own where each line has a header.
fn find_private_key_line(text: &[u8], start: usize) -> Option<Range<usize>> {
    const LINE_LENGTHS: [usize; 2] = [64, 70];
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'+' || byte == b'/';
    let preceding = text[..start].iter().rev().take(2).take_while(|byte| b"+/".contains(byte));
    let start = start - preceding.count();
    if start > 0 && is_base64(text[start - 1]) {
        return None;
    }
    let end = find_run_end(text, start, is_base64);
    let line = &text[start..end];
    let count = |class: fn(&u8) -> bool| line.iter().copied().filter(class).count();
    // Random base64 is about 40% upper case and 40% lower case, unlike a hex digest or a path.
    let is_key_line = LINE_LENGTHS.contains(&line.len())
        && matches!(text.get(end), None | Some(b'\n' | b'\r' | b'"' | b'\\'))
        && count(u8::is_ascii_uppercase).min(count(u8::is_ascii_lowercase)) >= line.len() / 6;
    is_key_line.then_some(start..end)
}

/// A number with an issuer's prefix, length and grouping, and a valid Luhn check digit.
pub(super) fn find_card_number(text: &[u8], start: usize) -> Option<Range<usize>> {
    const GROUPINGS: [&[usize]; 9] = [
        &[4, 4, 4, 4],
        &[4, 4, 4, 4, 3],
        &[4, 6, 5],
        &[4, 6, 4],
        &[13],
        &[14],
        &[15],
        &[16],
        &[19],
    ];
    if !matches!(text[start..], [b'2'..=b'6', _, _, b'0'..=b'9', ..]) {
        return None;
    }
    GROUPINGS.into_iter().find_map(|group_lengths| {
        let end = find_groups_end(text, start, group_lengths)?;
        let digits = text[start..end].iter().filter(|byte| byte.is_ascii_digit());
        let digits: Vec<u8> = digits.map(|digit| digit - b'0').collect();
        let is_issued = matches!(
            (&digits[..], digits.len()),
            ([4, ..], 13 | 16 | 19)
                | ([5, ..] | [2, 2..=7, ..] | [3, 5, ..], 16)
                | ([3, 4 | 7, ..], 15)
                | ([3, 0 | 6 | 8 | 9, ..], 14)
                | ([6, ..], 16 | 19)
        );
        let is_whole_word = match text[end..] {
            [b'.' | b'-', next, ..] => !next.is_ascii_alphanumeric(),
            [next, ..] => !next.is_ascii_alphabetic() && next != b'_',
            [] => true,
        };
        (is_issued && is_whole_word && has_valid_check_digit(&digits)).then_some(start..end)
    })
}

/// The end of digit groups with exactly these lengths, separated by single spaces or hyphens.
fn find_groups_end(text: &[u8], start: usize, group_lengths: &[usize]) -> Option<usize> {
    group_lengths.iter().try_fold(start, |offset, &length| {
        let is_first = offset == start;
        let has_separator = matches!(text.get(offset), Some(b' ' | b'-'));
        let group_start = (is_first || has_separator).then_some(offset + usize::from(!is_first))?;
        let group_end = find_run_end(text, group_start, |byte| byte.is_ascii_digit());
        (group_end - group_start == length).then_some(group_end)
    })
}

fn has_valid_check_digit(digits: &[u8]) -> bool {
    let terms = digits.iter().rev().enumerate().map(|(index, &digit)| {
        let term = u32::from(digit) << (index % 2);
        term / 10 + term % 10
    });
    terms.sum::<u32>() % 10 == 0
}
