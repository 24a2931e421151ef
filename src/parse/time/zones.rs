//! How a time says which zone it is in.

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

/// Abbreviations, each with its minutes east of UTC if it has only one common meaning.
#[rustfmt::skip]
const ABBREVIATIONS: &[(&str, Option<i16>)] = &[
    ("WET", Some(0)), ("WEST", Some(60)), ("BST", Some(60)), ("CET", Some(60)), ("CEST", Some(120)),
    ("MEZ", Some(60)), ("MESZ", Some(120)), ("EET", Some(120)), ("EEST", Some(180)),
    ("MSK", Some(180)), ("TRT", Some(180)), ("IDT", Some(180)), ("WAT", Some(60)), ("CAT", Some(120)),
    ("SAST", Some(120)), ("EAT", Some(180)), ("PKT", Some(300)), ("NPT", Some(345)),
    ("ICT", Some(420)), ("WIB", Some(420)), ("WITA", Some(480)), ("HKT", Some(480)),
    ("SGT", Some(480)), ("MYT", Some(480)), ("PHT", Some(480)), ("JST", Some(540)), ("KST", Some(540)),
    ("AWST", Some(480)), ("ACST", Some(570)), ("ACDT", Some(630)), ("AEST", Some(600)),
    ("AEDT", Some(660)), ("NZST", Some(720)), ("NZDT", Some(780)), ("HST", Some(-600)),
    ("HDT", Some(-540)), ("AKST", Some(-540)), ("AKDT", Some(-480)), ("PST", Some(-480)),
    ("PDT", Some(-420)), ("MST", Some(-420)), ("MDT", Some(-360)), ("CDT", Some(-300)),
    ("EST", Some(-300)), ("EDT", Some(-240)), ("ADT", Some(-180)), ("NST", Some(-210)),
    ("NDT", Some(-150)), ("BRT", Some(-180)), ("AST", None), ("CST", None), ("GST", None),
    ("IST", None),
];

/// How the database's names start, so that no path or logger is looked up in it.
#[rustfmt::skip]
const AREAS: &[&str] = &[
    "Africa", "America", "Antarctica", "Asia", "Atlantic", "Australia", "Etc", "Europe", "Indian",
    "Pacific", "US",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Zone {
    Unstated,
    Offset(Offset),
    /// By its place among the abbreviations.
    Named(u8),
}

impl Zone {
    pub(super) fn called(word: &[u8]) -> Option<Self> {
        let initial = word.first().filter(|initial| initial.is_ascii_uppercase())?;
        let is_it = |name: &[u8]| name[0] == *initial && name == word;
        let place = ABBREVIATIONS.iter().position(|(name, _)| is_it(name.as_bytes()))?;
        Some(Self::Named(place as u8))
    }

    /// The offset at `civil` of the zone that the time zone database has under `name`.
    pub(super) fn of_region(name: &[u8], civil: DateTime) -> Option<Self> {
        let area = &name[..memchr::memchr(b'/', name)?];
        AREAS.iter().find(|known| known.as_bytes() == area)?;
        let zone = TimeZone::get(str::from_utf8(name).ok()?).ok()?;
        Some(Self::Offset(zone.to_offset(zone.to_timestamp(civil).ok()?)))
    }

    pub(crate) fn name(self) -> Option<&'static str> {
        let Self::Named(place) = self else { return None };
        Some(ABBREVIATIONS[usize::from(place)].0)
    }

    /// Its offset at `civil`, if it tells. A name means first what it means in the `home` zone.
    #[inline]
    pub(super) fn offset(self, civil: DateTime, home: &TimeZone) -> Option<Offset> {
        let (name, minutes) = match self {
            Self::Unstated => return None,
            Self::Offset(offset) => return Some(offset),
            Self::Named(place) => ABBREVIATIONS[usize::from(place)],
        };
        let local = home.to_ambiguous_timestamp(civil);
        let readings = [local.earlier(), local.later()].into_iter().flatten();
        let mut at_home = readings.map(|instant| home.to_offset_info(instant));
        (at_home.find(|info| info.abbreviation() == name).map(|info| info.offset()))
            .or_else(|| Offset::from_seconds(i32::from(minutes?) * 60).ok())
    }
}
