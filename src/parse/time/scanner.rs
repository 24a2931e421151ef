//! The grammar of dates, clocks and zones.

use jiff::civil::{Date, Time};
use jiff::tz::Offset;

use super::stamp::{SECOND, Stamp};
use super::zones::Zone;
use crate::parse::number::leading;

#[rustfmt::skip]
pub(super) const MONTHS: [&str; 12] = [
    "January", "February", "March", "April", "May", "June", "July", "August", "September",
    "October", "November", "December",
];
pub(super) const WEEKDAYS: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/// A year if one is written, a month and a day.
type Day = (Option<i16>, i8, i8);

pub(super) fn scale(whole: i64, fraction: i32, unit: i64) -> Option<i64> {
    whole.checked_mul(unit)?.checked_add(i64::from(fraction) * unit / SECOND)
}

#[inline]
pub(super) fn two_digits(text: &[u8], at: usize) -> Option<i8> {
    let [tens, ones] = [text[at], text[at + 1]].map(|byte| byte.wrapping_sub(b'0'));
    (tens < 10 && ones < 10).then(|| (10 * tens + ones) as i8)
}

/// The text that is still to be read.
pub(super) struct Scanner<'a>(pub &'a [u8]);

impl Scanner<'_> {
    #[inline(always)]
    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| any_of.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    /// Runs `read`, and moves on only if it succeeds.
    #[inline(always)]
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut trial = Self(self.0);
        read(&mut trial).inspect(|_| self.0 = trial.0)
    }

    pub(super) fn digit_count(&self) -> usize {
        self.0.iter().take_while(|byte| byte.is_ascii_digit()).count()
    }

    fn number(&mut self, fewest: usize, most: usize) -> Option<i64> {
        let count = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = (count >= fewest).then_some(self.0.split_at(count))?;
        self.0 = rest;
        digits
            .iter()
            .try_fold(0_i64, |sum, digit| sum.checked_mul(10)?.checked_add(i64::from(digit - b'0')))
    }

    fn small(&mut self) -> Option<i8> {
        self.number(1, 2).map(|number| number as i8)
    }

    fn year(&mut self) -> Option<i16> {
        self.number(4, 4).map(|number| number as i16)
    }

    /// A year that stands alone, where another number might.
    fn likely_year(&mut self) -> Option<i16> {
        self.year().filter(|year| (1970..2200).contains(year) && self.digit_count() == 0)
    }

    fn at_word_end(&self) -> bool {
        !self.0.first().is_some_and(u8::is_ascii_alphanumeric)
    }

    fn skip(&mut self, text: &[u8]) -> Option<()> {
        let (_, rest) = (self.0.split_at_checked(text.len()))
            .filter(|(start, _)| start.eq_ignore_ascii_case(text))?;
        self.0 = rest;
        Some(())
    }

    /// The place from 1 of a name, written in full or cut to three letters or more.
    fn name(&mut self, names: &[&str]) -> Option<i8> {
        let length = self.0.iter().take(10).take_while(|byte| byte.is_ascii_alphabetic()).count();
        let (word, rest) = (length >= 3).then_some(self.0.split_at(length))?;
        let position = names.iter().position(|name| {
            name.as_bytes().get(..length).is_some_and(|start| start.eq_ignore_ascii_case(word))
        })?;
        self.0 = rest;
        Some(position as i8 + 1)
    }

    /// Decimals, as nanoseconds.
    #[inline]
    pub(super) fn fraction(&mut self) -> i32 {
        let [b'.' | b',', b'0'..=b'9', ..] = self.0 else { return 0 };
        let (mut nanos, mut unit) = (0, SECOND as u32);
        self.0 = &self.0[1..];
        while let [digit @ b'0'..=b'9', rest @ ..] = self.0 {
            unit /= 10;
            (nanos, self.0) = (nanos + unit * u32::from(digit - b'0'), rest);
        }
        nanos as i32
    }

    pub(super) fn decimal(&mut self) -> Option<(i64, i32)> {
        if let Some((number, length)) = leading(self.0)
            && self.0[..length].iter().any(|byte| matches!(byte, b'e' | b'E'))
        {
            self.0 = &self.0[length..];
            return (0.0..9e18)
                .contains(&number)
                .then(|| (number as i64, (number.fract() * 1e9) as i32));
        }
        Some((self.number(1, 19)?, self.fraction()))
    }

    /// Seconds to nanoseconds, told apart by size: any time after 1973 has only one reading.
    pub(super) fn epoch(&mut self) -> Option<Stamp> {
        let (whole, fraction) = self.decimal()?;
        let unit = match whole.checked_ilog10()? {
            ..8 => return None,
            8..11 => SECOND,
            11..14 => 1_000_000,
            14..17 => 1000,
            17.. => 1,
        };
        scale(whole, fraction, unit).map(Stamp::Epoch)
    }

    /// `2026-01-05T10:00:00` and what may follow it: the commonest spelling, read by position.
    #[inline]
    fn rfc3339(&mut self) -> Option<Stamp> {
        let (text, rest) = self.0.split_first_chunk::<19>()?;
        let has_marks =
            [text[4], text[7], text[13], text[16]] == *b"--::" && matches!(text[10], b'T' | b' ');
        // A fraction before AM or PM, or one after a colon, takes the long way.
        let after_fraction = rest.iter().position(|byte| !matches!(byte, b'.' | b'0'..=b'9'));
        let is_plain = after_fraction.is_none_or(|at| {
            !matches!(
                rest[at..],
                [b' ', b'A' | b'P' | b'a' | b'p', b'M' | b'm' | b'.', ..] | [b':', ..]
            )
        });
        if !has_marks || !is_plain {
            return None;
        }
        let two = |at| two_digits(text, at);
        let date =
            Date::new(100 * i16::from(two(0)?) + i16::from(two(2)?), two(5)?, two(8)?).ok()?;
        self.0 = rest;
        let time = Time::new(two(11)?, two(14)?, two(17)?, self.fraction()).ok()?;
        Some(self.zoned(date, time))
    }

    #[inline]
    fn zoned(&mut self, date: Date, time: Time) -> Stamp {
        let zone = self.zone();
        Stamp::Civil { year: Some(date.year()), month: date.month(), day: date.day(), time, zone }
    }

    #[inline]
    pub(super) fn civil(&mut self, needs_clock: bool) -> Option<Stamp> {
        self.attempt(Self::rfc3339)
            .or_else(|| self.attempt(Self::compact))
            .or_else(|| self.attempt(|scanner| scanner.date_then_clock(needs_clock)))
            .or_else(|| self.attempt(Self::clock_then_date))
            .map(|stamp| self.attempt(|scanner| scanner.in_region(stamp)).unwrap_or(stamp))
    }

    /// Puts a time that has no zone into the one named after it, such as ` Europe/Berlin`.
    fn in_region(&mut self, stamp: Stamp) -> Option<Stamp> {
        let Stamp::Civil { year: Some(year), month, day, time, zone: Zone::Unstated } = stamp
        else {
            return None;
        };
        self.eat(b" ")?;
        self.0.first().filter(|initial| initial.is_ascii_uppercase())?;
        let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"/_-+".contains(byte);
        let (name, rest) = self.0.split_at(self.0.iter().take(40).take_while(is_in_name).count());
        let zone = Zone::of_region(name, Date::new(year, month, day).ok()?.to_datetime(time))?;
        self.0 = rest;
        Some(Stamp::Civil { year: Some(year), month, day, time, zone })
    }

    fn date_then_clock(&mut self, needs_clock: bool) -> Option<Stamp> {
        let (year, month, day) = self.date()?;
        let clock = self.attempt(|scanner| {
            let mut joints = [&b" at "[..], b" @ ", b" - ", b", ", b"  "].into_iter();
            (joints.find_map(|joint| scanner.skip(joint)))
                .or_else(|| scanner.eat(b"Tt :_-").map(drop))?;
            scanner.clock()
        });
        if clock.is_none() && (needs_clock || year.is_none()) {
            return None;
        }
        let mut zone = clock.map_or(Zone::Unstated, |_| self.zone());
        // C's `ctime`, as in Apache's error log, puts the year last, and Git a zone after that.
        let year = year.or_else(|| {
            let year =
                self.attempt(|scanner| scanner.eat(b" ").and_then(|_| scanner.likely_year()))?;
            if zone == Zone::Unstated {
                zone = self.zone();
            }
            Some(year)
        });
        Some(Stamp::Civil { year, month, day, time: clock.unwrap_or(Time::midnight()), zone })
    }

    /// `10:00:00.123 UTC Mon Jan 5 2026`, as routers write it.
    fn clock_then_date(&mut self) -> Option<Stamp> {
        self.0.get(1..3).filter(|start| start.contains(&b':'))?;
        let (time, zone) = (self.clock()?, self.zone());
        self.eat(b",");
        self.eat(b" ")?;
        let (year, month, day) = self.date().filter(|(year, ..)| year.is_some())?;
        Some(Stamp::Civil { year, month, day, time, zone })
    }

    /// `20260105T100000Z`, `20260105100000` or `202601051000`.
    fn compact(&mut self) -> Option<Stamp> {
        let two = |scanner: &mut Self| scanner.number(2, 2).map(|number| number as i8);
        let (year, month, day) = (self.year()?, two(self)?, two(self)?);
        self.eat(b"T");
        // Anything else is an epoch time that happens to start like a date.
        let has_seconds = self.digit_count() == 6;
        if !(has_seconds || self.digit_count() == 4 && year < 2100) || year < 1970 {
            return None;
        }
        let date = Date::new(year, month, day).ok()?;
        let (hour, minute) = (two(self)?, two(self)?);
        let second = if has_seconds { two(self)? } else { 0 };
        let time = Time::new(hour, minute, second, self.fraction()).ok()?;
        Some(self.zoned(date, time))
    }

    fn date(&mut self) -> Option<Day> {
        self.attempt(|scanner| {
            scanner.name(&WEEKDAYS)?;
            scanner.eat(b",");
            scanner.eat(b" ")
        });
        [Self::year_first, Self::day_first, Self::month_first, Self::packed].into_iter().find_map(
            |read| {
                self.attempt(|scanner| {
                    read(scanner).filter(|&(year, month, day)| {
                        Date::new(year.unwrap_or(2000), month, day).is_ok()
                    })
                })
            },
        )
    }

    /// `2026-01-05`, `2026/01/05`, `2026.01.05`, `2026-Jan-05` or `2026 Jan  5`.
    fn year_first(&mut self) -> Option<Day> {
        let (year, mark) = (self.year()?, self.eat(b"-/. ")?);
        let month = match self.name(&MONTHS) {
            Some(month) => (1970..2200).contains(&year).then_some(month),
            None => self.small().filter(|_| mark != b' '),
        }?;
        self.eat(&[mark])?;
        if mark == b' ' {
            self.eat(b" ");
        }
        Some((Some(year), month, self.small()?))
    }

    /// `05/Jan/2026`, `5 Jan` or `05.01.2026`; never `05/01/2026`, which has two readings.
    fn day_first(&mut self) -> Option<Day> {
        let (day, mark) = (self.day()?, self.eat(b"/- .")?);
        let month = if mark == b'.' { self.small() } else { self.name(&MONTHS) }?;
        let year = self.attempt(|scanner| {
            scanner.eat(b",");
            scanner.eat(&[mark])?;
            scanner.attempt(Self::year).or_else(|| scanner.short_year(mark))
        });
        // In `12 Jan 5 10:00:00`, the 12 is no day.
        let has_clock = self.0.iter().take(4).any(|&byte| byte == b':');
        (year.is_some() || mark == b' ' && has_clock).then_some((year, month, day))
    }

    /// The year of `05-Jan-26 10:00:00`, or of `05 Jan 26 10:00`: with seconds, that may be syslog's.
    fn short_year(&mut self, mark: u8) -> Option<i16> {
        let year = self.number(2, 2)? as i16;
        let is_year = match (mark, self.0) {
            (b'-' | b'/', [b' ', _, _, b':' | b'.', ..]) => true,
            (b' ', [b' ', _, _, b':', _, _, rest @ ..]) => !rest.starts_with(b":"),
            _ => false,
        };
        is_year.then_some(year + if year < 70 { 2000 } else { 1900 })
    }

    /// `Jan  5`, `January 5th, 2026` or `Jan-05-2026`.
    fn month_first(&mut self) -> Option<Day> {
        let month = self.name(&MONTHS)?;
        self.eat(b".");
        let mark = self.eat(b" -/")?;
        self.eat(b" ");
        let day = self.day()?;
        let year = self.attempt(|scanner| {
            scanner.eat(b",");
            scanner.eat(&[mark]).and_then(|_| scanner.year())
        });
        Some((year, month, day))
    }

    /// `20260105`, or klog's `I0105` and `I20260105`. Alone they are numbers, so a clock must follow.
    fn packed(&mut self) -> Option<Day> {
        let is_klog = self.eat(b"IWEF").is_some();
        let year = match self.digit_count() {
            8 => Some(self.year().filter(|year| (1970..2200).contains(year))?),
            4 if is_klog => None,
            _ => return None,
        };
        let day = (year, self.number(2, 2)? as i8, self.number(2, 2)? as i8);
        self.0.iter().take(4).any(|&byte| byte == b':').then_some(day)
    }

    fn day(&mut self) -> Option<i8> {
        let day = self.small()?;
        [b"st", b"nd", b"rd", b"th"].into_iter().find_map(|ending| self.skip(ending));
        Some(day)
    }

    pub(super) fn clock(&mut self) -> Option<Time> {
        let (mut hour, mark) = (self.small()?, self.eat(b":.")?);
        // Some loggers pad nothing, as in `9:5:7`.
        let is_padded = self.digit_count() >= 2;
        let minute = self.small()?;
        let second = self.attempt(|scanner| {
            scanner.eat(&[mark])?;
            scanner.number(if mark == b':' { 1 } else { 2 }, 2)
        });
        let nanos = match second {
            Some(_) => self.attempt(Self::milliseconds).unwrap_or_else(|| self.fraction()),
            None if is_padded => 0,
            None => return None,
        };
        let half = self.attempt(|scanner| {
            // Java puts a narrow no-break space here.
            scanner.skip(b" ").or_else(|| scanner.skip("\u{202f}".as_bytes()));
            let half = scanner.eat(b"APap")?;
            scanner.skip(b"m").or_else(|| scanner.skip(b".m."))?;
            (scanner.at_word_end() && hour <= 12).then_some(half)
        });
        if let Some(half) = half {
            hour = hour % 12 + if half.eq_ignore_ascii_case(&b'p') { 12 } else { 0 };
        }
        // A leap second is read as the one before it.
        let second = second.map_or(0, |second| if second == 60 { 59 } else { second as i8 });
        Time::new(hour, minute, second, nanos).ok()
    }

    /// The end of `10:00:00:123`, as nanoseconds.
    fn milliseconds(&mut self) -> Option<i32> {
        self.eat(b":")?;
        self.number(1, 3).filter(|_| self.at_word_end()).map(|count| count as i32 * 1_000_000)
    }

    #[inline]
    fn zone(&mut self) -> Zone {
        if self.eat(b"Zz").is_some() {
            return Zone::Offset(Offset::UTC);
        }
        // Mostly a host or a program comes next. Of zones, only UTC and GMT may be in lower case.
        if matches!(self.0, [b' ', next @ b'a'..=b'z', ..] if !b"ug".contains(next)) {
            return Zone::Unstated;
        }
        let Some(offset) = self.attempt(Self::offset) else {
            return self.attempt(Self::zone_name).unwrap_or(Zone::Unstated);
        };
        // Go writes the zone's name as well, or the offset again if it has none.
        self.attempt(Self::zone_name).map(drop).or_else(|| {
            self.attempt(|scanner| scanner.offset().filter(|&again| again == offset).map(drop))
        });
        Zone::Offset(offset)
    }

    fn zone_name(&mut self) -> Option<Zone> {
        self.eat(b" ");
        let length = self.0.iter().take(6).take_while(|byte| byte.is_ascii_alphabetic()).count();
        let (word, rest) = (length >= 3).then_some(self.0.split_at(length))?;
        self.0 = rest;
        let is_utc = word.eq_ignore_ascii_case(b"UTC") || word.eq_ignore_ascii_case(b"GMT");
        let zone = if is_utc { Some(Zone::Offset(Offset::UTC)) } else { Zone::called(word) };
        zone.filter(|_| self.at_word_end() && !matches!(rest, [b'-' | b'_' | b'=', ..]))
    }

    /// `+01:00`, ` +0100`, ` -03` or ` GMT+1`.
    fn offset(&mut self) -> Option<Offset> {
        let is_apart = self.eat(b" ").is_some();
        let is_named = self.skip(b"UTC").or_else(|| self.skip(b"GMT")).is_some();
        let sign = if self.eat(b"+-")? == b'-' { -60 } else { 60 };
        let may_be_short = is_named || self.0.get(1) == Some(&b':');
        let hours = self.number(if may_be_short { 1 } else { 2 }, 2)?;
        let minutes = self.attempt(|scanner| {
            scanner.eat(b":");
            scanner.number(2, 2)
        });
        // ` -12.5` and ` -10ms` are numbers that happen to follow a time.
        let is_whole = !is_apart || matches!(self.0, [] | [b' ' | b'\t' | b']' | b':' | b'"', ..]);
        let minutes = minutes.or(is_whole.then_some(0))?;
        let seconds = (hours * 60 + minutes) as i32 * sign;
        Offset::from_seconds(seconds).ok().filter(|_| hours <= 14 && minutes < 60)
    }
}
