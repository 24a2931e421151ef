//! What `--pattern` can be: a preset, or a regular expression whose named groups are the fields.

use regex::bytes::{CaptureLocations, Regex};
use serde::{Deserialize, Serialize};

use super::fields::Cells;
use super::names::Names;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Preset {
    Nginx,
    Apache,
    Syslog,
    Haproxy,
}

impl Preset {
    const ALL: [Self; 4] = [Self::Nginx, Self::Apache, Self::Syslog, Self::Haproxy];

    pub(super) fn is_for_requests(self) -> bool {
        self != Self::Syslog
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Nginx => "nginx",
            Self::Apache => "apache",
            Self::Syslog => "syslog",
            Self::Haproxy => "haproxy",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    Preset(Preset),
    Expression(Expression),
}

#[derive(Clone, Debug)]
pub(crate) struct Expression {
    regex: Regex,
    locations: CaptureLocations,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text()
    }
}

impl Pattern {
    /// Finds a preset, or compiles a regular expression.
    pub(crate) fn new(text: &str) -> Result<Self, regex::Error> {
        if let Some(preset) = Preset::ALL.into_iter().find(|preset| preset.name() == text) {
            return Ok(Self::Preset(preset));
        }
        let regex = Regex::new(text)?;
        Ok(Self::Expression(Expression { locations: regex.capture_locations(), regex }))
    }

    /// As the user gave it.
    pub(crate) fn text(&self) -> &str {
        match self {
            Self::Preset(preset) => preset.name(),
            Self::Expression(expression) => expression.regex.as_str(),
        }
    }

    /// The fields that it gives a line. After a preset's, the line may have pairs of its own.
    pub(crate) fn fields(&self) -> Vec<&str> {
        let listed = match self {
            Self::Expression(it) => return it.regex.capture_names().flatten().collect(),
            Self::Preset(Preset::Nginx | Preset::Apache) => {
                "host client time method path status bytes referer agent took"
            }
            Self::Preset(Preset::Syslog) => "time host message program",
            Self::Preset(Preset::Haproxy) => {
                "host client time frontend backend server status bytes took termination method path"
            }
        };
        listed.split(' ').collect()
    }
}

impl Expression {
    pub(super) fn is_match(&self, line: &[u8]) -> bool {
        self.regex.is_match(line)
    }

    /// Adds the groups to `cells`, if the line matches.
    pub(super) fn parse(&mut self, line: &[u8], cells: &mut Cells, names: &mut Names) -> bool {
        if self.regex.captures_read(&mut self.locations, line).is_none() {
            return false;
        }
        for (group, name) in self.regex.capture_names().enumerate() {
            if let Some((name, (start, end))) = name.zip(self.locations.get(group)) {
                cells.push_named(name, line, start..end, names);
            }
        }
        true
    }
}

/// What is wrong with a regex, and where, in one line. The crate draws that in four.
pub(crate) fn regex_fault(error: &regex::Error) -> String {
    let drawing = error.to_string();
    match Vec::from_iter(drawing.lines())[..] {
        [_, pattern, marks, cause] => {
            let rest: String = pattern.chars().skip(marks.find('^').unwrap_or(0)).collect();
            format!("{} at `{}`", cause.trim_start_matches("error: "), rest.trim_start())
        }
        _ => drawing.lines().last().unwrap_or_default().to_owned(),
    }
}
