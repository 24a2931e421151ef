//! One line of a log: its head, then its body.

use super::access::{self, Took};
use super::body::{Shape, Tally, add_fields};
use super::continuation::Habits;
use super::haproxy;
use super::syslog::Syslog;
use crate::parse::fault::Fault;
use crate::parse::fields::{Cells, Layout};
use crate::parse::json::Json;
use crate::parse::logfmt::starts_with_pair;
use crate::parse::names::Names;
use crate::parse::needs::Needs;
use crate::parse::pattern::{Expression, Preset};
use crate::parse::time::find_time;

/// The field that holds a time found before the first pair.
const PREFIX_TIME: &str = "@timestamp";

/// Which of a line's fields are read.
pub(in crate::parse) enum Style<'a> {
    /// None.
    Text,
    /// All.
    Pairs,
    /// Those of a known head and those that the settings name; all, if most lines are structured.
    Mixed(&'a mut Tally),
}

/// What a line turned out to be. Its fields are in the cells.
pub(in crate::parse) enum Reading {
    Fields(Layout),
    Text,
    Continuation,
}

/// A line, and all that reading it takes.
pub(in crate::parse) struct LogLine<'a> {
    pub bytes: &'a [u8],
    pub needs: &'a Needs,
    pub habits: &'a mut Habits,
    pub json: &'a mut Json,
    pub cells: &'a mut Cells,
    pub names: &'a mut Names,
}

impl LogLine<'_> {
    /// The preset that reads the line, if one plainly does.
    pub(in crate::parse) fn preset(&mut self) -> Option<Preset> {
        let syslog = Syslog::of(self.bytes, false, &mut None);
        let mut servers = [Preset::Nginx, Preset::Haproxy].into_iter();
        servers
            .find(|&it| self.add_request(it, syslog.as_ref()).is_some())
            .or(syslog.map(|_| Preset::Syslog))
    }

    pub(in crate::parse) fn read_matching(
        &mut self,
        expression: &mut Expression,
    ) -> Result<Reading, Fault> {
        if expression.parse(self.bytes, self.cells, self.names) {
            self.habits.note_record();
            return Ok(Reading::Fields(Layout::Object));
        }
        self.unmatched("")
    }

    fn unmatched(&mut self, hint: &str) -> Result<Reading, Fault> {
        if self.needs.joins_lines() && self.habits.follows_match(self.bytes) {
            return Ok(Reading::Continuation);
        }
        Err(Fault::with_quote("the pattern does not match ", self.bytes, hint))
    }

    /// Reads the line, which must be of the `preset` if there is one.
    pub(in crate::parse) fn read(
        &mut self,
        preset: Option<Preset>,
        style: Style<'_>,
    ) -> Result<Reading, Fault> {
        let line = self.bytes;
        if preset.is_none() && matches!(style, Style::Pairs) && starts_with_pair(line) {
            self.habits.note_record();
            return self.add_body(0, |_| true).map(|_| Reading::Fields(Layout::Object));
        }
        let syslog = Syslog::of(line, preset == Some(Preset::Syslog), &mut self.cells.first_time);
        let servers: &[_] = match (&preset, &style) {
            (Some(Preset::Syslog), _) | (None, Style::Text) => &[],
            (Some(server), _) => std::slice::from_ref(server),
            (None, _) => &[Preset::Nginx, Preset::Haproxy],
        };
        if let Some(end) = servers.iter().find_map(|&it| self.add_request(it, syslog.as_ref())) {
            return Ok(self.finish_request(end, syslog.as_ref()));
        }
        match (preset, &syslog) {
            (Some(Preset::Syslog), None) => return self.unmatched(""),
            (Some(Preset::Nginx | Preset::Apache | Preset::Haproxy), _) => {
                return self.unmatched("; this preset is for access logs");
            }
            _ => {}
        }
        if self.needs.joins_lines() && self.is_continuation(syslog.as_ref()) {
            syslog.inspect(|head| head.add_sender(self.cells, self.names));
            return Ok(Reading::Continuation);
        }
        match style {
            Style::Text if preset.is_none() => {
                if let Some(head) = syslog.filter(|_| !self.needs.fields.is_empty()) {
                    head.add_sender(self.cells, self.names);
                }
                Ok(Reading::Text)
            }
            Style::Text => Ok(self.read_mixed(syslog, &mut Tally::against_fields())),
            Style::Pairs => self.read_pairs(syslog),
            Style::Mixed(tally) => Ok(self.read_mixed(syslog, tally)),
        }
    }

    fn is_continuation(&mut self, syslog: Option<&Syslog>) -> bool {
        let Some(head) = syslog else {
            let Cells { outer, first_time, .. } = &*self.cells;
            return self.habits.is_continued_by(self.bytes, &outer.envelope, first_time.clone());
        };
        // Syslog has many writers, some of which indent their messages, so only a trace is sure.
        let is_in_trace = self.habits.is_in_trace(&self.bytes[head.body..]);
        if !is_in_trace {
            self.habits.note_timed_record();
        }
        is_in_trace
    }

    /// Adds the fields of a `server`'s request, if the line is one, and returns where they end.
    fn add_request(&mut self, server: Preset, syslog: Option<&Syslog>) -> Option<usize> {
        let Self { bytes, cells, names, .. } = self;
        let from = syslog.map_or(0, |head| head.body);
        match server {
            Preset::Nginx => access::parse(bytes, from, Took::Decimal, cells, names),
            Preset::Apache => access::parse(bytes, from, Took::Whole, cells, names),
            Preset::Haproxy => {
                // Only RFC 3339 has both a year and a zone.
                let logged = syslog
                    .map(|head| head.time.clone())
                    .filter(|time| bytes[time.clone()].get(10) == Some(&b'T'));
                haproxy::parse(bytes, from, logged, cells, names)
            }
            Preset::Syslog => None,
        }
    }

    /// Adds what follows a request's own fields, and who sent the line.
    fn finish_request(&mut self, end: usize, syslog: Option<&Syslog>) -> Reading {
        self.habits.note_record();
        let own = self.cells.list.len();
        if end < self.bytes.len() {
            self.add_body_if_sound(end, |_| true);
        }
        syslog.inspect(|head| head.add_sender(self.cells, self.names));
        self.cells.drop_repeats_of_first(own);
        Reading::Fields(Layout::Object)
    }

    fn read_pairs(&mut self, syslog: Option<Syslog>) -> Result<Reading, Fault> {
        let from = syslog.as_ref().map_or(0, |head| head.body);
        // A line that is to be counted is worth more than its pairs.
        let prefix_end = match self.needs.buckets {
            true => self.add_body_if_sound(from, |_| true),
            false => self.add_body(from, |_| true)?,
        };
        let own = self.cells.list.len();
        self.add_prefix_time(prefix_end);
        syslog.inspect(|head| head.add_sender(self.cells, self.names));
        self.cells.drop_repeats_of_first(own);
        Ok(Reading::Fields(Layout::Prose))
    }

    fn read_mixed(&mut self, syslog: Option<Syslog>, tally: &mut Tally) -> Reading {
        let (line, needs) = (self.bytes, self.needs);
        let from = syslog.as_ref().map_or(0, |head| head.body);
        syslog.as_ref().inspect(|head| head.add_all(line, self.cells, self.names));
        let own = self.cells.list.len();
        let is_object = line[from..].starts_with(b"{");
        let (takes_all, is_wanted) = if is_object || tally.is_won() {
            (true, true)
        } else {
            let shape = Shape::of(line, from, needs);
            (tally.count(shape.is_structured()), shape.is_wanted)
        };
        if takes_all || is_wanted {
            let prefix_end = self.add_body_if_sound(from, |name| takes_all || needs.mentions(name));
            if own == 0 && !self.cells.list.is_empty() {
                self.add_prefix_time(prefix_end);
            }
            self.cells.drop_repeats_of_first(own);
        }
        match self.cells.list.is_empty() {
            true => Reading::Text,
            false => Reading::Fields(if is_object { Layout::Object } else { Layout::Prose }),
        }
    }

    #[inline]
    fn add_body(&mut self, from: usize, wanted: impl Fn(&[u8]) -> bool) -> Result<usize, Fault> {
        add_fields(self.bytes, from, wanted, (self.json, self.cells, self.names))
    }

    /// Adds nothing of a body that cannot be read, such as one with a stray quote.
    fn add_body_if_sound(&mut self, from: usize, wanted: impl Fn(&[u8]) -> bool) -> usize {
        let before = self.cells.list.len();
        self.add_body(from, wanted).unwrap_or_else(|_| {
            self.cells.list.truncate(before);
            self.bytes.len()
        })
    }

    fn add_prefix_time(&mut self, prefix_end: usize) {
        if let Some((span, _)) = find_time(&self.bytes[..prefix_end]) {
            self.cells.push_as_text(PREFIX_TIME, span, self.names);
        }
    }
}
