//! What the fields of a line state about it.

use super::level::{self, Numbering};
use super::roles::Role;
use super::status;
use crate::parse::{Level, Value};

#[derive(Default)]
pub(super) struct Stated<'a> {
    /// With its rank.
    message: Option<(u8, &'a [u8])>,
    pub method: Option<&'a [u8]>,
    pub status: Option<u16>,
    /// A system's priority, which is the same for all that a service prints.
    pub priority: Option<Level>,
    level: Option<Level>,
    /// From fields that may as well hold a measurement, or an outcome.
    numeric_level: Option<Level>,
    status_as_level: Option<Level>,
    has_process: bool,
}

impl<'a> Stated<'a> {
    /// Takes a field that is not empty. Of two levels the first counts, since a logger writes its
    /// own before the program's data.
    #[inline(always)]
    pub(super) fn note(&mut self, role: Role, text: &'a [u8], is_number: bool) {
        match role {
            Role::Message(rank) if !is_number => {
                self.message = self.message.filter(|it| it.0 < rank).or(Some((rank, text)));
            }
            Role::Level(numbering) => match (Value::read(text), numbering) {
                (Value::Number(number), Numbering::Priority) => {
                    self.priority = numbering.level(number)
                }
                (Value::Number(number), _) => {
                    self.numeric_level = self.numeric_level.or(numbering.level(number));
                }
                _ => self.level = self.level.or_else(|| level::of_field(text)),
            },
            Role::Status if is_number || text[0].is_ascii_digit() => {
                self.status = self.status.or(status::of_text(text));
            }
            Role::Status => self.status_as_level = Level::of_word(text),
            Role::Method => self.method = Some(text),
            Role::Process => self.has_process = true,
            _ => {}
        }
    }

    pub(super) fn message(&self) -> Option<&'a [u8]> {
        self.message.map(|(_, text)| text)
    }

    pub(super) fn level(&self) -> Option<Level> {
        let is_log = self.message.is_some() || self.has_process;
        self.level.or(self.numeric_level.filter(|_| is_log)).or(self.status_as_level)
    }

    /// The members of a message that is itself a JSON object, as under the journal.
    pub(super) fn inner_fields(&self) -> Vec<(Role, String, bool)> {
        use serde_json::Value as Json;
        let Some(object @ [b'{', b'"', ..]) = self.message() else { return Vec::new() };
        let members = serde_json::from_slice::<serde_json::Map<_, _>>(object).ok();
        let field = |(name, value): (String, _)| match value {
            Json::String(text) if !text.is_empty() => Some((Role::of(&name), text, false)),
            Json::Number(number) => Some((Role::of(&name), number.to_string(), true)),
            _ => None,
        };
        members.into_iter().flatten().filter_map(field).collect()
    }

    /// With what its `inner` fields state in place of its own.
    pub(super) fn overlaid(self, inner: &'a [(Role, String, bool)]) -> Self {
        let mut stated = Self { priority: self.priority, ..Self::default() };
        inner
            .iter()
            .for_each(|(role, text, is_number)| stated.note(*role, text.as_bytes(), *is_number));
        if stated.message.is_some() || stated.level().is_some() { stated } else { self }
    }
}
