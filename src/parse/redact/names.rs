//! The names of fields, headers and parameters whose values are secret.

/// What a name says about its value. The class decides where the value ends, and which values
/// are exempt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SecretName {
    Password,
    /// Also a common noun in error messages, as in `cannot refresh token: connection refused`.
    Token,
    /// A plural, a secret name with an unknown suffix, or an environment variable that ends in `_KEY`.
    Related,
    /// The value can start with an authentication scheme.
    Authorization,
    /// The value can be a list of pairs.
    Cookie,
    /// Also a logger name, a test result, or the name of an object with a user in it.
    Abbreviation,
    /// Secret only in a URL's query string.
    QueryParameter,
}

use SecretName::{Abbreviation, Authorization, Cookie, Password, QueryParameter, Related, Token};

/// Matched against the end of a name, without regard to case or punctuation.
#[rustfmt::skip]
const NAME_SUFFIXES: [(SecretName, &[&str]); 6] = [
    (Password, &["password", "passwords", "passwd", "passphrase", "passcode", "cardnumber"]),
    (Token, &[
        "secret", "token", "credential", "credentials", "jwt", "bearer", "sessionid", "sessid",
        "apikey", "apikeys", "appkey", "accesskey", "secretkey", "privatekey", "signingkey",
        "encryptionkey", "masterkey", "accountkey", "subscriptionkey", "licensekey", "authkey",
        "sessionkey", "clientkey", "sharedkey", "rolekey",
    ]),
    (Authorization, &["authorization", "authorisation"]),
    (Cookie, &["cookie", "cookies"]),
    (Related, &["tokens", "secrets"]),
    (Abbreviation, &["dbpass", "adminpass", "rootpass", "userpass", "userpwd", "storepass", "keypass"]),
];

/// Matched against the last word of a name only: `db_pass`, but not `bypass`.
const LAST_WORDS: [(SecretName, &[&str]); 3] = [
    (Password, &["otp", "cvv", "cvc"]),
    (Abbreviation, &["pass", "pwd", "pw", "psk", "auth", "pin"]),
    (QueryParameter, &["key", "sig", "signature", "sid", "session"]),
];

/// Words that can follow a secret name without changing its meaning, as in `secret_key_base`.
#[rustfmt::skip]
const QUALIFIERS: &[&str] = &[
    "base", "confirm", "confirmation", "data", "hash", "header", "new", "old", "plain", "raw",
    "str", "string", "text", "value",
];

/// Words that turn a secret name into that of its metadata, as in `token_type`.
#[rustfmt::skip]
const METADATA_WORDS: &[&str] = &[
    "age", "at", "client", "count", "dir", "domain", "endpoint", "error", "expires", "expiry", "file",
    "host", "in", "ip", "issuer", "kind", "label", "length", "method", "name", "namespace", "owner",
    "path", "policy", "provider", "reason", "ref", "result", "scope", "service", "size", "source",
    "state", "status", "subject", "time", "ttl", "type", "uri", "url", "user", "username", "version",
];

/// The longest keyword plus a qualifier fits in this many letters.
const MAX_SUFFIX_LENGTH: usize = 32;

impl SecretName {
    pub(super) fn classify(name: &[u8]) -> Option<Self> {
        let last_word = get_last_word(name);
        let stem = &name[..name.len() - last_word.len()];
        let is_stem_secret = || {
            // In a dotted name, the stem is a logger, a host or a file name.
            !stem.ends_with(b".")
                && !METADATA_WORDS
                    .iter()
                    .any(|word| last_word.eq_ignore_ascii_case(word.as_bytes()))
                && matches!(Self::classify_by_suffix(stem), Some(Password | Token))
        };
        let is_related = || name.ends_with(b"_KEY") || is_stem_secret();
        match Self::classify_by_suffix(name) {
            None | Some(QueryParameter) if is_related() => Some(Related),
            class => class,
        }
    }

    fn classify_by_suffix(name: &[u8]) -> Option<Self> {
        let mut buffer = [0; MAX_SUFFIX_LENGTH];
        let letters = name.iter().rev().filter(|byte| byte.is_ascii_alphabetic());
        let mut start = buffer.len();
        for letter in letters.take(MAX_SUFFIX_LENGTH) {
            start -= 1;
            buffer[start] = letter.to_ascii_lowercase();
        }
        let letters = &buffer[start..];
        let unqualified = QUALIFIERS.iter().find_map(|word| letters.strip_suffix(word.as_bytes()));
        let letters = unqualified.unwrap_or(letters);
        let last_word = get_last_word(name);
        find_class(&NAME_SUFFIXES, |suffix| letters.ends_with(suffix))
            .or_else(|| find_class(&LAST_WORDS, |word| last_word.eq_ignore_ascii_case(word)))
    }

    /// The class of a parsed field, whose name can be a dotted path such as `cookies.theme`.
    pub(super) fn classify_field(name: &str) -> Option<Self> {
        let parents = name.match_indices('.').map(|(end, _)| &name[..end]);
        let mut parent_classes = parents.filter_map(|parent| Self::classify(parent.as_bytes()));
        Self::classify(name.as_bytes()).filter(|&class| class != QueryParameter).or_else(|| {
            parent_classes.find(|class| !matches!(class, Abbreviation | QueryParameter | Related))
        })
    }
}

fn find_class(
    table: &[(SecretName, &[&str])],
    matches: impl Fn(&[u8]) -> bool,
) -> Option<SecretName> {
    let has_match = |keywords: &[&str]| keywords.iter().any(|keyword| matches(keyword.as_bytes()));
    table.iter().find(|(_, keywords)| has_match(keywords)).map(|&(class, _)| class)
}

/// The last word of a snake_case, kebab-case or camelCase name.
fn get_last_word(name: &[u8]) -> &[u8] {
    let is_word_start = |&index: &usize| {
        !name[index - 1].is_ascii_alphabetic()
            || name[index - 1].is_ascii_lowercase() && name[index].is_ascii_uppercase()
    };
    &name[(1..name.len()).rfind(is_word_start).unwrap_or(0)..]
}
