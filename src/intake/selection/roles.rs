//! The role that a field is given when it is first seen.

use super::{Role, Selection};
use crate::intake::options::covers;
use crate::intake::{IntakeOptions, times};
use crate::parse::{Cell, Fields, UNNAMED_INDEX, Value};

const MOST_TIME_FIELDS: usize = 8;
/// The cells of a line that are searched for its time, so that a wide line is not searched for each.
const SEARCHED: usize = 256;

impl Selection {
    #[inline]
    pub(super) fn meet(&mut self, fields: Fields<'_>, cell: &Cell, options: &IntakeOptions) {
        self.fields[cell.field].is_seen = true;
        if self.fields[cell.field].role == Role::Unseen {
            self.assign_role(fields, cell, options);
        }
    }

    #[cold]
    fn assign_role(&mut self, fields: Fields<'_>, cell: &Cell, options: &IntakeOptions) {
        let (name, text) = (fields.name(cell), fields.text(cell));
        let is = |option: &Option<String>| option.as_deref() == Some(name);
        self.fields[cell.field].role = if is(&options.time) {
            Role::Time
        } else if options.is_in_key(name)
            || is(&options.label)
            || is(&options.words)
            || covers(&options.ignore, name)
        {
            Role::Excluded
        } else if options.time.is_none() && self.holds_time(fields, cell, options) {
            self.time_fields.push(cell.field);
            Role::Time
        } else if is_identifier(name) && !is_idle_share(name, fields)
            || is_spare_level(name, fields)
            || options.redactor.is_secret_number(name, text)
        {
            Role::Identifier
        } else if times::is_usual_name(name) && times::is_time(text, options)
            || times::is_known_epoch(name, text)
            || times::is_fraction_name(name)
        {
            Role::Excluded
        } else {
            Role::Candidate
        };
    }

    fn holds_time(&self, fields: Fields<'_>, cell: &Cell, options: &IntakeOptions) -> bool {
        let searched = &fields.cells()[..fields.cells().len().min(SEARCHED)];
        let named = || searched.iter().filter(|cell| times::is_usual_name(fields.name(cell)));
        let is_time = |cell: &Cell| times::is_time(fields.text(cell), options);
        let (name, text) = (fields.name(cell), fields.text(cell));
        let is_number = matches!(fields.value(cell), Value::Number(_));
        if self.time_fields.len() >= MOST_TIME_FIELDS {
            false
        } else if times::is_usual_name(name) {
            // `time=12ms` is a duration, and so is `time=0.25` beside a real time.
            let has_other = || {
                named().any(is_time)
                    || fields.wrapper_time().is_some()
                    || searched
                        .iter()
                        .any(|it| times::is_known_epoch(fields.name(it), fields.text(it)))
            };
            !is_number || is_time(cell) || !cell.number.is_nan() && !has_other()
        } else if times::is_known_epoch(name, text) || times::is_fraction_name(name) {
            !named().any(is_time)
        } else if is_number || self.is_reported {
            false
        } else if let Some(halves) = date_and_clock(fields, searched, cell) {
            let is_half = |field| halves.iter().any(|half| half.field == field);
            self.time_fields.iter().all(|&field| is_half(field))
                && named().all(|cell| is_half(cell.field))
        } else {
            self.time_fields.is_empty() && is_time(cell) && named().next().is_none()
        }
    }
}

/// The date and the time of day in neighbouring cells, of which `cell` is one.
fn date_and_clock<'a>(fields: Fields<'_>, cells: &'a [Cell], cell: &Cell) -> Option<&'a [Cell]> {
    let is_pair =
        |date, clock| times::is_date(fields.text(date)) && times::is_clock(fields.text(clock));
    let mut pairs = cells.windows(2).filter(|pair| pair.iter().any(|it| it.field == cell.field));
    pairs.find(|pair| is_pair(&pair[0], &pair[1]) || is_pair(&pair[1], &pair[0]))
}

/// Whether it is the `id` of vmstat and top, which stands beside `us` and `sy`.
fn is_idle_share(name: &str, fields: Fields<'_>) -> bool {
    let has = |wanted| fields.cells().iter().any(|cell| fields.name(cell) == wanted);
    name == "id" && has("us") && has("sy")
}

/// Whether it is the journal's level, which is a feature only for want of a measurement.
fn is_spare_level(name: &str, fields: Fields<'_>) -> bool {
    let is_measurement = |cell: &Cell| {
        let other = fields.name(cell);
        other != name && !is_identifier(other) && matches!(fields.value(cell), Value::Number(_))
    };
    name == "PRIORITY" && fields.cells().iter().any(is_measurement)
}

/// Whether a field's numbers only tell things apart.
fn is_identifier(name: &str) -> bool {
    #[rustfmt::skip]
    const JOURNAL: &[&str] = &[
        "SYSLOG_PID", "SYSLOG_FACILITY", "SYSLOG_IDENTIFIER", "CODE_LINE", "TID", "JOB_ID", "SESSION_ID",
        "USER_ID", "LEADER", "MESSAGE_ID", "INVOCATION_ID",
    ];
    // The journal's own fields start with an underscore.
    let is_journal = name.starts_with('_')
        && !name.contains(char::is_lowercase)
        && name.contains(char::is_uppercase)
        || JOURNAL.contains(&name);
    ["id", "label", UNNAMED_INDEX, "Unnamed: 0"]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(name))
        || is_journal
}
