//! The dates of rows that have only a time of day, under a title such as sar's that has the date.

use jiff::civil::{Date, Time};
use serde::{Deserialize, Serialize};

use crate::parse::time::{Stamp, parse_time};
use crate::parse::words::word_spans;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Calendar {
    /// The title's year, month and day.
    start: Option<(i16, i8, i8)>,
    /// The midnights that have passed since.
    days: u16,
    last_hour: i8,
}

impl Calendar {
    /// Takes the date of a title, if it has one. Returns a warning if that has two readings.
    pub(super) fn read_title(&mut self, title: &[u8]) -> Option<String> {
        let (date, is_guess) =
            word_spans(title, 0).take(16).find_map(|word| date_of(&title[word]))?;
        let start = Some((date.year(), date.month(), date.day()));
        let is_new = std::mem::replace(self, Self { start, ..Self::default() }).start.is_none();
        (is_guess && is_new).then(|| {
            format!("the title's date is taken for {date}, month first; S_TIME_FORMAT=ISO makes sar leave no doubt")
        })
    }

    /// The next rows are of another report on the same period.
    pub(super) fn rewind(&mut self) {
        (self.days, self.last_hour) = (0, 0);
    }

    /// The date and time of the next row.
    pub(super) fn complete(&mut self, clock: Time) -> Option<String> {
        let (year, month, day) = self.start?;
        let has_passed_midnight = clock.hour() < self.last_hour.saturating_sub(12);
        (self.days, self.last_hour) =
            (self.days.saturating_add(has_passed_midnight.into()), clock.hour());
        let date = Date::new(year, month, day)
            .ok()?
            .checked_add(jiff::Span::new().days(self.days))
            .ok()?;
        Some(date.to_datetime(clock).to_string())
    }
}

/// The date that a word is, and whether its day and month could be the other way round.
fn date_of(word: &[u8]) -> Option<(Date, bool)> {
    if let Some(Stamp::Civil { year: Some(year), month, day, .. }) = parse_time(word) {
        return Some((Date::new(year, month, day).ok()?, false));
    }
    let mut parts = str::from_utf8(word).ok()?.splitn(3, '/').map(str::parse::<u16>);
    let [first, second, year] = [parts.next()?.ok()?, parts.next()?.ok()?, parts.next()?.ok()?];
    let year = i16::try_from(if year < 100 { 2000 + year } else { year }).ok()?;
    let date =
        |month: u16, day: u16| Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok();
    let (month_first, day_first) = (date(first, second), date(second, first));
    Some((
        month_first.or(day_first)?,
        month_first.zip(day_first).is_some_and(|(one, other)| one != other),
    ))
}
