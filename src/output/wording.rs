//! Numbers, times and findings as people read them, in a terminal and a browser alike.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::backtest::{Allowance, Backtest, Cause, Grades, Incident};
use crate::detect::{Alert, Ending, Reading};

/// Names and keys are cut to this many characters.
pub(crate) const LONGEST_NAME: usize = 100;

const MINUTE: f64 = 60.0;
const HOUR: f64 = 60.0 * MINUTE;
const DAY: f64 = 24.0 * HOUR;

/// Text from the input, cut to `longest` characters, that can neither drive a terminal nor
/// reorder the text around it.
pub(crate) fn tame(text: &str, longest: usize) -> String {
    let (mut tamed, mut characters) = (String::new(), text.chars());
    for character in characters.by_ref().take(longest) {
        let reorders = matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders || matches!(character, '\u{2028}' | '\u{2029}') {
            tamed.extend(character.escape_default());
        } else {
            tamed.push(character);
        }
    }
    tamed.extend(characters.next().map(|_| '…'));
    tamed
}

/// With commas between the thousands.
pub(crate) fn count(number: impl itoa::Integer) -> String {
    let mut text = itoa::Buffer::new().format(number).to_owned();
    for comma in (1..text.len().saturating_sub(2)).rev().step_by(3) {
        text.insert(comma, ',');
    }
    text
}

pub(crate) fn counted(number: impl itoa::Integer, noun: &str) -> String {
    let number = count(number);
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// With the digits that matter beside a deviation of `spread`.
pub(crate) fn beside(value: f64, spread: f64) -> String {
    let spread = if spread > 0.0 { spread } else { value.abs() };
    if value == 0.0 {
        return "0".to_owned();
    } else if !(1e-6..1e13).contains(&value.abs().max(spread)) {
        return format!("{value:.2e}");
    }
    let decimals = (1.0 - spread.log10().floor()).clamp(0.0, 12.0) as usize;
    let text = format!("{value:.decimals$}");
    let text = if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.') } else { &text };
    if text == "-0" { "0" } else { text }.to_owned()
}

/// Two digits, or all those before the point.
pub(crate) fn roughly(value: f64) -> String {
    beside(value, value.abs())
}

pub(crate) fn percent(share: f64) -> String {
    format!("{}%", roughly(100.0 * share))
}

pub(crate) fn score(score: f64) -> String {
    match score.abs() {
        ..0.05 => "0.0".to_owned(),
        ..1e5 => format!("{score:.1}"),
        _ => format!("{score:.1e}"),
    }
}

pub(crate) fn duration(seconds: f64) -> String {
    let units = [(DAY, "days"), (HOUR, "h"), (MINUTE, "min")];
    let (unit, name) =
        units.into_iter().find(|(unit, _)| seconds >= 2.0 * unit).unwrap_or((1.0, "s"));
    format!("{} {name}", roughly(seconds / unit))
}

/// A time in the `format` of strftime.
pub(super) fn clock(nanos: i64, zone: &TimeZone, format: &str) -> String {
    let time = Timestamp::from_nanosecond(nanos.into()).unwrap_or_default();
    time.to_zoned_datetime(zone.clone()).strftime(format).to_string()
}

pub(super) fn date_and_time(nanos: i64, zone: &TimeZone) -> String {
    clock(nanos, zone, "%F %T %Z")
}

/// A record by its time or, if it has none, by its number.
pub(super) fn moment(seq: u64, nanos: Option<i64>, zone: &TimeZone) -> String {
    nanos.map_or_else(|| format!("record {}", count(seq)), |nanos| date_and_time(nanos, zone))
}

pub(crate) fn moment_of(reading: &Reading, zone: &TimeZone) -> String {
    moment(reading.seq, reading.nanos, zone)
}

/// From one alert to another, if they have times.
pub(super) fn time_between(start: &Alert, end: &Alert) -> Option<String> {
    Some(duration(end.nanos()?.saturating_sub(start.nanos()?).max(0) as f64 / 1e9))
}

/// As in `web-1, web-2 and 38 more`, with the `shown` ones of so many keys in `all`.
pub(super) fn key_list<'a>(shown: impl Iterator<Item = &'a str>, all: usize) -> String {
    let names: Vec<_> = shown.map(key_name).collect();
    match all.saturating_sub(names.len()) {
        0 => names.join(", "),
        more => format!("{} and {} more", names.join(", "), count(more)),
    }
}

impl Backtest {
    /// A time in the `format` of strftime.
    pub(super) fn clock(&self, nanos: i64, format: &str) -> String {
        clock(nanos, &self.zone, format)
    }

    pub(super) fn moment(&self, place: i64) -> String {
        match self.history.span.is_timed {
            true => self.clock(place, "%F %T"),
            false => format!("record {}", count(place)),
        }
    }

    /// As in `2 incidents from 41 alerts in 28 days`.
    pub(super) fn headline(&self) -> String {
        let history = &self.history;
        let extent =
            history.span.seconds().map_or_else(|| counted(history.records, "record"), duration);
        let incidents = counted(history.incidents().len(), "incident");
        format!("{incidents} from {} in {extent}", counted(history.pages.len(), "alert"))
    }

    pub(super) fn period(&self) -> Option<String> {
        let span = self.history.span;
        span.is_timed.then(|| {
            format!("{} to {}", self.moment(span.first), self.clock(span.last, "%F %T %Z"))
        })
    }

    /// How often it had an incident, by the longest period that the history holds.
    pub(super) fn rate(&self) -> Option<String> {
        let seconds = self.history.span.seconds()?;
        let periods = [(7.0 * DAY, "a week"), (DAY, "a day"), (HOUR, "an hour")];
        let (period, name) = periods.into_iter().find(|&(period, _)| seconds >= period)?;
        let incidents = self.history.incidents().len() as f64;
        Some(format!("{} {name}", roughly(incidents * period / seconds)))
    }

    pub(super) fn start(&self, incident: &Incident<'_>) -> String {
        self.moment(incident.first().start)
    }

    /// Until its last alert ended, and whether that was by anything but recovery.
    pub(super) fn length(&self, incident: &Incident<'_>) -> String {
        let (first, last) = (incident.first(), incident.last());
        let length = match self.history.span.is_timed {
            true => duration(last.end.saturating_sub(first.start).max(0) as f64 / 1e9),
            false => counted(last.records.len() - 1, "record"),
        };
        match last.resolution.as_ref().map(|resolution| resolution.ending) {
            None => format!("{length}, still open"),
            Some(None | Some(Ending::Recovered)) => length,
            Some(Some(ending)) => format!("{length}, {}", ending.name()),
        }
    }

    /// The incidents that the threshold before the budget's gave and this one does not, with a
    /// line to introduce them.
    pub(super) fn lost(&self) -> Option<(String, Vec<Incident<'_>>)> {
        let Allowance { before: (threshold, _), lost, .. } = self.allowance.as_ref()?;
        let lost = Incident::all(lost);
        let title = format!("It loses {} that {threshold} gave", counted(lost.len(), "incident"));
        (!lost.is_empty()).then_some((title, lost))
    }

    /// What the budget came to, in a sentence.
    pub(super) fn budget_finding(&self) -> Option<String> {
        let allowance = self.allowance.as_ref()?;
        let (threshold, incidents) = allowance.before;
        let is_exceeded = self.history.incidents().len() as u64 > allowance.incidents;
        let exception = match is_exceeded {
            true => format!(
                " apart from {}, which no threshold should suppress",
                counted(self.history.count_silent_incidents(), "silence")
            ),
            false => String::new(),
        };
        Some(format!(
            "{} allows {} here, and {} is the lowest threshold that keeps to it{exception} \
             ({threshold} gave {}).",
            allowance.budget,
            counted(allowance.incidents, "incident"),
            self.history.policy.threshold,
            count(incidents),
        ))
    }
}

pub(crate) fn key_name(key: &str) -> String {
    if key.is_empty() { "(no key)".to_owned() } else { tame(key, LONGEST_NAME) }
}

/// The `most` of them with the highest peaks, in order, each with its number from 1.
pub(super) fn strongest<'a, 'b>(
    incidents: &'a [Incident<'b>],
    most: usize,
) -> Vec<(usize, &'a Incident<'b>)> {
    let mut peaks: Vec<_> = incidents.iter().map(Incident::peak).enumerate().collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    peaks.truncate(most);
    peaks.sort_unstable_by_key(|&(index, _)| index);
    peaks.into_iter().map(|(index, _)| (index + 1, &incidents[index])).collect()
}

impl Incident<'_> {
    /// As in `web-1 and 39 more`.
    pub(super) fn keys(&self) -> String {
        let first = self.first().firing.key.as_deref().unwrap_or_default();
        key_list([first].into_iter(), self.0.len())
    }
}

impl Cause {
    pub(super) fn amount(&self) -> String {
        beside(self.reason.value, self.reason.spread)
    }

    pub(super) fn range(&self) -> String {
        let (low, high) = self.usual_range();
        format!("{} to {}", beside(low, self.reason.spread), beside(high, self.reason.spread))
    }

    /// For a word, whose usual value is the share of lines that have it.
    pub(super) fn rarity(&self) -> String {
        if self.reason.usual > 0.0 {
            format!("in {} of lines", percent(self.reason.usual))
        } else {
            "new".to_owned()
        }
    }
}

impl Grades {
    /// The findings, a sentence each.
    pub(super) fn findings(&self) -> Vec<String> {
        let mut findings = Vec::new();
        let delay = match (self.delay_seconds, self.delay_records) {
            (Some(delay), _) => Some((duration(delay.median), duration(delay.max))),
            (_, delay) => {
                delay.map(|it| (counted(it.median as u64, "record"), count(it.max as u64)))
            }
        };
        let delay =
            delay.map(|(median, max)| format!(", with a median delay of {median} (at most {max})"));
        findings.push(format!(
            "Caught {} of {}{}; {}.",
            count(self.caught),
            counted(self.incidents, "incident"),
            delay.unwrap_or_default(),
            counted(self.false_alerts, "false alert"),
        ));
        if self.flagged > self.caught {
            let more = count(self.flagged - self.caught);
            findings.push(format!(
                "An outlier but no alert in {more} more; see --fire and --alert-after."
            ));
        }
        if self.incidents_unscored > 0 {
            let left_out = counted(self.incidents_unscored, "incident");
            findings.push(format!("Left out: {left_out} during warm-up."));
        }
        let figures = |it: crate::fit::Ranking| {
            format!("ROC-AUC {:.3}, average precision {:.3}", it.roc_auc, it.average_precision)
        };
        findings.push(match self.ranking {
            Some(ranking) => format!("{}, with no point adjustment.", figures(ranking)),
            None => "No ROC-AUC or average precision: the scored records all have the same label."
                .to_owned(),
        });
        findings.extend(self.robust_z.map(|baseline| {
            let verdict = if baseline.does_as_well { "does as well" } else { "does worse" };
            format!("A plain robust z-score {verdict} here: {}.", figures(baseline.ranking))
        }));
        findings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_the_digits_that_matter() {
        assert_eq!(
            [0, 999, 1000, 123_456, 1_234_567].map(count),
            ["0", "999", "1,000", "123,456", "1,234,567"]
        );
        assert_eq!(beside(1_700_000_000.256, 0.5), "1700000000.26");
        assert_eq!(beside(988.4, 30.0), "988");
        assert_eq!(beside(-0.001, 3.0), "0");
        assert_eq!(beside(1e200, 1.0), "1.00e200");
        assert_eq!(beside(3.2e-9, 1e-9), "3.20e-9");
        assert_eq!(
            [0.25, 90.0, 5400.0, 2_419_200.0].map(duration),
            ["0.25 s", "90 s", "90 min", "28 days"]
        );
    }

    #[test]
    fn input_cannot_drive_a_terminal() {
        assert_eq!(tame("a\x1b[2J\n\u{202e}é-and on", 8), r"a\u{1b}[2J\n\u{202e}é…");
    }
}
