//! What the name of a field says that it holds.

use super::level::Numbering;
use crate::intake::IntakeOptions;
use crate::intake::options::covers;
use crate::intake::selection::Selection;
use crate::intake::times::is_usual_name;
use crate::parse::limits::VALUE_BYTES;
use crate::parse::{FieldId, Meaning, Names, start_of};

/// The field that stands for the first IP address in a message.
pub(super) const ADDRESS: &str = "address";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// Of a line's several, the one with the lowest rank counts.
    Message(u8),
    Level(Numbering),
    Status,
    Method,
    /// A process id, which shows that a record is a log's.
    Process,
    /// A user's or a client's, which is no measurement even if it is a number.
    ActorId,
    Text(Meaning),
    None,
}

/// The role of each field, and whether its values may be named as culprits.
#[derive(Default)]
pub(super) struct Roles {
    /// By field number.
    known: Vec<(Role, bool)>,
    /// The features that are amounts, each with its place among a line's values.
    pub measured: Vec<(usize, FieldId)>,
    pub blames_address: bool,
}

impl Roles {
    #[inline]
    pub(super) fn of_all(
        &mut self,
        names: &Names,
        selection: &Selection,
        options: &IntakeOptions,
    ) -> &[(Role, bool)] {
        if self.known.is_empty() {
            self.blames_address = !covers(&options.ignore, ADDRESS);
            let is_amount = |field| !holds_codes(names.name(field));
            let features = selection.features().iter().copied().enumerate();
            self.measured = features.filter(|&(_, field)| is_amount(field)).collect();
        }
        for field in self.known.len()..names.len() {
            let name = names.name(field);
            let role = match (Role::of(name), options.words.as_deref()) {
                (_, Some(named)) if named == name => Role::Message(0),
                (Role::Message(_), Some(_)) => Role::None,
                (Role::Text(_), _) if selection.is_feature(field) => Role::None,
                (role, _) => role,
            };
            let is_set_aside = options.is_in_key(name)
                || covers(&options.ignore, name)
                || options.label.as_deref() == Some(name);
            self.known.push((role, !is_set_aside));
        }
        &self.known
    }
}

impl Role {
    /// What a value of such a field stands for, if it may be blamed.
    #[inline]
    pub(super) fn meaning(self, is_number: bool) -> Option<Meaning> {
        match self {
            Self::Status | Self::Method => Some(Meaning::Other),
            Self::ActorId => Some(Meaning::Actor),
            Self::Text(meaning) if !is_number => Some(meaning),
            _ => None,
        }
    }

    pub(super) fn of(name: &str) -> Self {
        let bare = |name: &str| -> String {
            name.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_lowercase()
        };
        let (whole, last) = (bare(name), bare(name.rsplit('.').next().unwrap_or(name)));
        if let Some(numbering) = Numbering::of_name(last.as_bytes()) {
            return Self::Level(numbering);
        }
        let is_actor = is_actor(&whole) || is_actor(&last);
        match (name, &*whole, &*last) {
            ("PRIORITY", ..) => Self::Level(Numbering::Priority),
            ("pid", ..) => Self::Process,
            ("_SYSTEMD_UNIT" | "_COMM" | "_HOSTNAME" | "SYSLOG_IDENTIFIER", ..) => {
                Self::Text(Meaning::Other)
            }
            ("@mt" | "MessageTemplate", ..) => Self::Message(1),
            ("@m" | "RenderedMessage", ..) => Self::Message(2),
            ("@l" | "s", ..) => Self::Level(Numbering::Usual),
            (_, "msg" | "message" | "shortmessage" | "fieldsmessage" | "recordmessage", _) => {
                Self::Message(2)
            }
            (_, "jsonpayloadmessage" | "textpayload" | "logmessage" | "bodystringvalue", _) => {
                Self::Message(2)
            }
            (_, "event" | "log" | "text" | "body" | "content", _) => Self::Message(3),
            (_, "error" | "err" | "errmessage" | "errormessage", _) => Self::Message(4),
            (_, "recordlevelname", _) => Self::Level(Numbering::Usual),
            _ if is_status(&whole) => Self::Status,
            (.., "method" | "requestmethod" | "httpmethod" | "verb") => Self::Method,
            (.., "path" | "route" | "uri" | "url" | "endpoint" | "request" | "requesturi")
            | (.., "requestpath" | "requesturl" | "httproute" | "urlpath" | "httppath")
            | (_, "httptarget" | "urloriginal", _) => Self::Text(Meaning::Route),
            _ if is_actor && last.ends_with("id") => Self::ActorId,
            _ if is_actor => Self::Text(Meaning::Actor),
            _ if tells_nothing(name, &last) => Self::None,
            _ => Self::Text(Meaning::Other),
        }
    }
}

/// Whether a field's name says that its numbers are codes, and not amounts.
pub(crate) fn holds_codes(field: &str) -> bool {
    let ends_in = |(word, capitalised): (&str, &str)| {
        field.strip_suffix(word).is_some_and(|rest| !rest.ends_with(char::is_alphabetic))
            || field.ends_with(capitalised)
    };
    matches!(Role::of(field), Role::Status | Role::Level(_) | Role::Process | Role::ActorId)
        || [("id", "Id"), ("port", "Port"), ("status", "Status"), ("code", "Code")]
            .into_iter()
            .any(ends_in)
}

/// Whether it names the status that the client got, and not one that a proxy did.
fn is_status(bare: &str) -> bool {
    const ENDINGS: [&str; 4] = ["status", "statuscode", "responsecode", "httpcode"];
    const OF_OTHERS: [&str; 4] = ["upstream", "origin", "target", "exit"];
    (ENDINGS.iter().any(|ending| bare.ends_with(ending)) || bare == "code")
        && !OF_OTHERS.iter().any(|other| bare.contains(other))
}

fn is_actor(bare: &str) -> bool {
    const ACTORS: [&str; 7] = ["client", "remote", "user", "customer", "tenant", "account", "peer"];
    const PARTS: [&str; 7] = ["ip", "addr", "address", "host", "id", "name", ""];
    const ENDINGS: [&str; 6] =
        ["remoteaddress", "remoteaddr", "remoteuser", "forwardedfor", "sourceip", "srcip"];
    let is_named = |actor| bare.strip_prefix(actor).is_some_and(|rest| PARTS.contains(&rest));
    ACTORS.into_iter().any(is_named) || bare == "ip" || ENDINGS.iter().any(|it| bare.ends_with(it))
}

/// Whether its values are times, differ from line to line, or only repeat what the message says.
fn tells_nothing(name: &str, last: &str) -> bool {
    #[rustfmt::skip]
    const ENDINGS: [&str; 9] = [
        "requestid", "reqid", "traceid", "spanid", "referer", "referrer", "stack", "stacktrace", "excinfo",
    ];
    // The journal's own fields are in capitals, and most start with an underscore.
    let is_journal = ["_", "SYSLOG_", "CODE_"].iter().any(|start| name.starts_with(start))
        && !name.contains(char::is_lowercase);
    is_journal
        || is_usual_name(name)
        || ["id", "caller", "line", "thread", "threadname"].contains(&last)
        || ENDINGS.iter().any(|ending| last.ends_with(ending))
}

/// A field's `text` without what differs from one request to the next: a client's port, and a
/// route's query and identifiers.
pub(super) fn value_to_blame<'a>(
    text: &'a [u8],
    meaning: Meaning,
    route: &'a mut Vec<u8>,
) -> &'a [u8] {
    let text = start_of(text, 2 * VALUE_BYTES);
    match meaning {
        Meaning::Other => text,
        Meaning::Actor => without_port(text),
        Meaning::Route => without_identifiers(path_in(text), route),
    }
}

fn without_port(client: &[u8]) -> &[u8] {
    let digits = client.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    match client[..client.len() - digits].strip_suffix(b":") {
        Some([b'[', address @ .., b']']) => address,
        Some(host) if host.contains(&b'.') && !host.contains(&b':') => host,
        _ => client,
    }
}

/// nginx's `$request` has the method before the path, and the protocol after it.
fn path_in(request: &[u8]) -> &[u8] {
    let slash = request.iter().position(|&byte| byte == b'/');
    let space = slash.and_then(|slash| request[..slash].iter().rposition(|&byte| byte == b' '));
    let path = &request[space.map_or(0, |space| space + 1)..];
    let last = if slash.is_some() { b' ' } else { b'?' };
    &path[..memchr::memchr3(b'?', b'#', last, path).unwrap_or(path.len())]
}

fn without_identifiers<'a>(path: &'a [u8], route: &'a mut Vec<u8>) -> &'a [u8] {
    let Some(digit) = path.iter().position(u8::is_ascii_digit) else { return path };
    let plain = path[..digit].iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    path[..plain].clone_into(route);
    for segment in path[plain..].split(|&byte| byte == b'/') {
        let mut digits = segment.iter().filter(|byte| byte.is_ascii_digit());
        let is_id = segment.first().is_some_and(u8::is_ascii_digit) || digits.nth(2).is_some();
        route.extend_from_slice(if is_id { b"*" } else { segment });
        route.push(b'/');
    }
    route.pop();
    route
}
