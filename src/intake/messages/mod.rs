//! What a line of a log says: how grave it is, its status, its kind of message, and who it is about.
//!
//! The names of its fields tell their [`roles`]. A [`level`] or a [`status`] is [`stated`] in a
//! field, or is among the words. The message is cut into a [`template`], by which the [`catalogue`] finds its kind.

mod catalogue;
mod level;
mod roles;
mod stated;
mod status;
mod template;
#[cfg(test)]
mod tests;
mod word_finder;

pub(super) use self::catalogue::Catalogue;
pub(crate) use self::roles::holds_codes;
use self::roles::{ADDRESS, Role, Roles};
use self::stated::Stated;
use self::template::Words;
use super::bucket::aggregate::Entry;
use super::selection::Selection;
use super::{IntakeOptions, Sink};
use crate::parse::{
    Digest, Fields, Gravity, Kind, Layout, Level, Meaning, Redactor, Trouble, Troubles,
    syslog_priority,
};

/// Reads lines one at a time, and holds what the last one said.
#[derive(Default)]
pub(super) struct Interpreter {
    roles: Roles,
    pub level: Option<Level>,
    /// It then weighs a step less.
    is_level_casual: bool,
    pub status: Option<u16>,
    /// Of its message; none if it has no message.
    words: Words,
    /// The places among its cells of those that may be blamed, and what they stand for.
    texts: Vec<(usize, Meaning)>,
    scratch: Vec<u8>,
}

impl Interpreter {
    /// The features have changed, and with them the roles of fields.
    pub(super) fn forget_roles(&mut self) {
        self.roles = Roles::default();
    }

    pub(super) fn read(
        &mut self,
        line: &[u8],
        fields: Fields<'_>,
        selection: &Selection,
        options: &IntakeOptions,
    ) {
        let stated = self.look_at_cells(fields, selection, options);
        let inner = stated.inner_fields();
        let stated = if inner.is_empty() { stated } else { stated.overlaid(&inner) };
        let priority = syslog_priority(line);
        let is_whole = stated.message().is_none()
            && (fields.layout == Layout::Prose || options.has_whole_line_as_message());
        let message = if is_whole {
            Some(&line[priority.map_or(0, |(_, length)| length)..])
        } else {
            stated.message()
        };

        let written = message.filter(|_| is_whole || stated.level().is_none());
        let written = written.and_then(|text| level::in_text(text, is_whole));
        let priority = stated.priority.or(priority.map(|(number, _)| Level::of_priority(number)));
        self.level = stated.level().or(priority.max(written.map(|it| it.level)));
        self.is_level_casual = stated.level().is_none()
            && priority < self.level
            && written.is_some_and(|it| it.is_casual);
        self.status = stated.status;

        match (message, stated.method.zip(stated.status)) {
            (Some(message), _) => {
                // What comes before the level in a whole line is its time, its thread and the like.
                let start = written.filter(|_| is_whole).map_or(0, |it| it.message_start);
                self.words.cut(&message[start..]);
                self.status = self.status.or(self.words.status);
            }
            (None, Some((method, status))) => self.words.cut_request(method, status),
            (None, None) => self.words.clear(),
        }
    }

    fn look_at_cells<'a>(
        &mut self,
        fields: Fields<'a>,
        selection: &Selection,
        options: &IntakeOptions,
    ) -> Stated<'a> {
        let roles = self.roles.of_all(fields.names, selection, options);
        let mut stated = Stated::default();
        self.texts.clear();
        for (at, cell) in fields.cells().iter().enumerate() {
            let (role, may_be_blamed) = roles[cell.field];
            if role == Role::None {
                continue;
            }
            let (text, is_number) = (fields.text(cell), !cell.number.is_nan());
            if matches!(text, b"" | b"-") || cell.is_literal && fields.is_null(cell) {
                continue;
            }
            stated.note(role, text, is_number);
            if let Some(meaning) = role.meaning(is_number)
                && may_be_blamed
                && selection.time_fields().iter().all(|&field| field != cell.field)
            {
                self.texts.push((at, meaning));
            }
        }
        stated
    }

    /// Reads a line that continues a record of the level `before`. Returns whether it tells of a
    /// crash that the record did not, and so is a message of its own.
    pub(super) fn read_crash(
        &mut self,
        line: &[u8],
        fields: Fields<'_>,
        before: Option<Level>,
        (selection, options): (&Selection, &IntakeOptions),
    ) -> bool {
        let text = self.look_at_cells(fields, selection, options).message().unwrap_or(line);
        let Some((level, text)) = level::of_crash_after(text, before) else { return false };
        (self.level, self.is_level_casual, self.status) = (Some(level), false, None);
        self.words.cut(text);
        true
    }

    pub(super) fn troubles(&self) -> Troubles {
        let of_level = self.level.and_then(Trouble::of_level);
        of_level.into_iter().chain(self.status.and_then(Trouble::of_status)).collect()
    }

    /// Whether the line has nothing but numbers, and so needs no digest.
    pub(super) fn says_nothing(&self) -> bool {
        self.words.is_empty()
            && self.texts.is_empty()
            && self.level.is_none()
            && self.status.is_none()
    }

    /// The kind of the line's message. A level alone is a message without words.
    pub(super) fn kind<'a>(
        &self,
        catalogue: &'a mut Catalogue,
        redactor: &Redactor,
        sink: &mut dyn Sink,
    ) -> Option<&'a Kind> {
        let gravity = match self.level {
            Some(Level::Fatal) if !self.is_level_casual => Gravity::Fatal,
            Some(Level::Fatal) => Gravity::Error,
            Some(Level::Error) if !self.is_level_casual => Gravity::Error,
            Some(Level::Error | Level::Warn) => Gravity::Concern,
            _ if self.words.tells_of_failure => Gravity::Concern,
            _ => Gravity::Plain,
        };
        let is_message = !self.words.is_empty() || self.level.is_some();
        is_message.then(|| catalogue.kind_of(&self.words, (self.level, gravity), redactor, sink))
    }

    /// Adds the line of `entry` to a digest, and returns its number there if it is an example.
    pub(super) fn add_to(
        &mut self,
        digest: &mut Digest,
        entry: &Entry<'_>,
        kind: Option<&Kind>,
    ) -> Option<u64> {
        let fields = entry.fields;
        let numbers = self.roles.measured.iter();
        let numbers = numbers
            .filter_map(|&(at, field)| Some((fields.names.name(field), *entry.values.get(at)?)));
        let mut addition = digest.add(fields.get_display_text(entry.line), entry.troubles, numbers);
        kind.inspect(|kind| addition.kind(kind));
        for &(at, meaning) in &self.texts {
            let cell = &fields.cells()[at];
            let value = roles::value_to_blame(fields.text(cell), meaning, &mut self.scratch);
            addition.text(fields.name(cell), meaning, value);
        }
        let has_actor = self.texts.iter().any(|&(_, meaning)| meaning == Meaning::Actor);
        if let Some(address) =
            self.words.address().filter(|_| !has_actor && self.roles.blames_address)
        {
            addition.text(ADDRESS, Meaning::Actor, address);
        }
        addition.finish()
    }
}
