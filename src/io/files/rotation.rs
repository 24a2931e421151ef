//! The names that rotation gives to a log's older files, and their order.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::bytes::Regex;

/// Where a file stands among a log's files; the oldest is the least.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Age {
    /// Moved to a name that says nothing. We knew it before, so it precedes any that are new.
    Renamed,
    /// The numbers of a date and time, and of any counter after them.
    Dated(Vec<u64>),
    /// Counted back from the present, as logrotate does.
    Numbered(Reverse<u64>),
    Current,
}

/// What the name of a rotated file says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Rotated {
    /// The name that it had while it was being written.
    pub log: PathBuf,
    pub age: Age,
    /// Whether it kept its extension, as `app.1.log` did. Files that were never rotated have such
    /// names too.
    pub keeps_extension: bool,
}

static DATED: LazyLock<Regex> = LazyLock::new(|| {
    let date = r"20\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_.:T+]?\d)*Z?|1\d{9}|1\d{12}|20\d\d-[01]\d";
    Regex::new(&format!(r"(?s-u)^(.+?)[-_.]({date})(\.[A-Za-z]+)?$")).expect("a valid pattern")
});
static NUMBERED: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?s-u)^(.+)\.(\d{1,4}|old)(\.[A-Za-z]+)?$").expect("a valid pattern")
});

impl Age {
    /// Gzipped under the name that it had.
    pub(super) const PACKED: Self = Self::Numbered(Reverse(0));
}

impl Rotated {
    /// Understands `app.log.1`, `app.log-20260105`, `app.log.2026-01-05_10`, `app.log.old`,
    /// `app.1.log` and `app-2026-01-05T10-00-00.log`, each also with `.gz`.
    pub(super) fn parse(path: &Path) -> Option<Self> {
        let name = path.file_name()?.as_bytes();
        let unpacked = name.strip_suffix(b".gz");
        let name = unpacked.unwrap_or(name);
        let log = |name: &[u8]| path.with_file_name(OsStr::from_bytes(name));
        let (parts, age) = if let Some(parts) = DATED.captures(name) {
            let age = Age::Dated(numbers(&parts[2]).collect());
            (parts, age)
        } else if let Some(parts) = NUMBERED.captures(name) {
            let age = Age::Numbered(Reverse(numbers(&parts[2]).next().unwrap_or(1)));
            (parts, age)
        } else {
            let age = Age::PACKED;
            return unpacked.map(|name| Self { log: log(name), age, keeps_extension: true });
        };
        let extension = parts.get(3).map_or(&[][..], |extension| extension.as_bytes());
        let log = log(&[&parts[1], extension].concat());
        Some(Self { log, age, keeps_extension: !extension.is_empty() })
    }
}

/// The name of the log that a file is part of. A number that may be the log's own stays, as in
/// `worker.1.log` and `10.0.0.1`.
pub(crate) fn log_name(file: &str) -> String {
    let unpacked = file.strip_suffix(".gz").unwrap_or(file);
    let rotated = Rotated::parse(Path::new(unpacked)).filter(|rotated| {
        let ends_in_digit =
            rotated.log.as_os_str().as_bytes().last().is_some_and(u8::is_ascii_digit);
        matches!(rotated.age, Age::Dated(_)) || !rotated.keeps_extension && !ends_in_digit
    });
    rotated
        .map_or_else(|| unpacked.to_owned(), |rotated| rotated.log.to_string_lossy().into_owned())
}

/// The name that a gzipped file had before.
pub(super) fn unpacked(path: &Path) -> Option<PathBuf> {
    path.extension().is_some_and(|it| it == "gz").then(|| path.with_extension(""))
}

fn numbers(text: &[u8]) -> impl Iterator<Item = u64> {
    let runs = text.split(|byte| !byte.is_ascii_digit());
    runs.filter_map(|digits| str::from_utf8(digits).ok()?.parse().ok())
}

/// Puts each log's files together, oldest first, where the first of them stood.
pub(super) fn sort_oldest_first(paths: &mut [PathBuf]) {
    let given: HashSet<_> = paths.iter().cloned().collect();
    let mut logs = HashMap::new();
    let mut place = |path: &PathBuf| {
        // On their own, `part.1.csv` and `part.2.csv` count forwards.
        let rotated = Rotated::parse(path).filter(|rotated| {
            !rotated.keeps_extension
                || matches!(rotated.age, Age::Dated(_))
                || given.contains(&rotated.log)
        });
        let (log, age) = rotated.map_or((path.clone(), Age::Current), |it| (it.log, it.age));
        let rank = logs.len();
        (*logs.entry(log).or_insert(rank), age)
    };
    paths.sort_by_cached_key(&mut place);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_names_lead_back_to_their_log() {
        let log = |name: &str| Rotated::parse(Path::new(name)).map(|rotated| rotated.log);
        for name in [
            "d/web-1.log.1",
            "d/web-1.log.12.gz",
            "d/web-1.log.gz",
            "d/web-1.log.old",
            "d/web-1.log-20260105.gz",
            "d/web-1.log-20260105-1767607200",
            "d/web-1.log.2026-01-05_10",
            "d/web-1.log.1767607200000",
            "d/web-1.log.2026-01-05T10:00:00+01:00",
            "d/web-1.3.log.gz",
            "d/web-1-2026-01-05T10-00-00.000.log",
        ] {
            assert_eq!(log(name), Some("d/web-1.log".into()), "{name}");
        }
        for name in ["web-1.log", "web.log", "web.log.bak", "web.log.1234567", "web_2.csv"] {
            assert_eq!(log(name), None, "{name}");
        }
    }

    #[test]
    fn each_log_is_sorted_oldest_first() {
        for (given, expected) in [
            ("a a.1 a.10.gz b b.1 a.2.gz", "a.10.gz a.2.gz a.1 a b.1 b"),
            ("a.log a.log-20260201 a.log-20260131.gz", "a.log-20260131.gz a.log-20260201 a.log"),
            ("part.1.csv part.2.csv", "part.1.csv part.2.csv"),
            ("a.1.log a.2.log a.log", "a.2.log a.1.log a.log"),
        ] {
            let mut paths: Vec<_> = given.split(' ').map(PathBuf::from).collect();
            sort_oldest_first(&mut paths);
            assert_eq!(paths, expected.split(' ').map(PathBuf::from).collect::<Vec<_>>());
        }
    }
}
