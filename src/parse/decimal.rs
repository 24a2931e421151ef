//! Decimal commas and digit grouping in CSV, where `1,500` and `1.500` can each mean two things.

use serde::{Deserialize, Serialize};

use super::encoding::excerpt;
use super::fields::{Cell, Cells};
use super::number::Value;
use super::scan::find_either;

/// The first rows, whose plain numbers help to read the doubtful ones.
const STUDIED_ROWS: usize = 64;

/// The decimal marks that a file has used in numbers with only one reading.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Marks {
    point: bool,
    comma: bool,
    /// The first number with two readings that came before either.
    guess: Option<Vec<u8>>,
    /// The rows that have been studied, and the largest plain number of each column among them.
    #[serde(default)]
    rows: usize,
    #[serde(default)]
    peaks: Vec<f64>,
    /// The column and value of a `1,721` that was read as a decimal for want of other evidence.
    #[serde(default)]
    doubt: Option<(usize, f64)>,
    #[serde(default)]
    has_warned: bool,
}

impl Marks {
    /// Whether a plain `1.500` might yet prove to be fifteen hundred.
    #[inline]
    fn doubts_points(&self, delimiter: u8) -> bool {
        !self.point && delimiter != b','
    }

    /// Whether there is anything to learn from a row of plain numbers, or to doubt in it.
    #[inline]
    pub(super) fn is_curious(&self, delimiter: u8) -> bool {
        self.rows < STUDIED_ROWS || self.doubts_points(delimiter)
    }

    /// Whether a column's plain numbers are nearer a thousand times `decimal` than `decimal` itself.
    fn suggests_thousands(&self, column: usize, decimal: f64) -> Option<bool> {
        let peak = self.peaks.get(column).filter(|&&peak| peak > 0.0)?;
        Some(peak * peak > 1000.0 * decimal * decimal)
    }

    fn study(&mut self, row: &[u8], delimiter: u8, cells: &Cells) {
        self.rows += 1;
        self.peaks.resize(cells.list.len().max(self.peaks.len()), 0.0);
        for (peak, cell) in self.peaks.iter_mut().zip(&cells.list) {
            *peak = peak.max(cell.number.abs());
            // Between commas, a plain number can have no other decimal mark.
            self.point |=
                delimiter == b',' && !cell.number.is_nan() && cells.text(row, cell).contains(&b'.');
        }
    }

    /// Reads the cells that may have a decimal comma or grouped digits. Returns a warning if the
    /// row shows that an earlier guess was wrong, or that one may be.
    pub(super) fn read_row(
        &mut self,
        row: &[u8],
        delimiter: u8,
        cells: &mut Cells,
    ) -> Option<String> {
        if self.rows < STUDIED_ROWS {
            self.study(row, delimiter, cells);
        }
        self.read_marked(row, delimiter, cells).or_else(|| {
            let (column, decimal) = self.doubt.filter(|_| !self.comma && !self.has_warned)?;
            self.has_warned = self.suggests_thousands(column, decimal)?;
            self.has_warned.then(|| {
                format!("column {} has numbers such as {} beside ones with a comma, which was read as a decimal mark ({decimal}) but may mark thousands; if so, save the file without grouped digits", column + 1, self.peaks[column])
            })
        })
    }

    fn read_marked(&mut self, row: &[u8], delimiter: u8, cells: &mut Cells) -> Option<String> {
        let doubts_points = self.doubts_points(delimiter);
        let has_marks = |text: &[u8]| {
            matches!(text.first(), Some(b'0'..=b'9' | b'-' | b'+' | b','))
                && find_either(b':', b':', text).is_none()
                && !text.iter().all(u8::is_ascii_digit)
        };
        let is_open = |cells: &Cells, cell: &Cell| {
            (cell.number.is_nan() || doubts_points) && has_marks(cells.text(row, cell))
        };
        if !cells.list.iter().any(|cell| is_open(cells, cell)) {
            return None;
        }
        if !self.point || delimiter == b',' {
            cells.texts(row).filter(|text| has_marks(text)).for_each(|text| self.learn(text));
        }
        for at in 0..cells.list.len() {
            let (cell, text) = (&cells.list[at], cells.text(row, &cells.list[at]));
            if is_open(cells, cell)
                && let Some(number) =
                    self.read(text, delimiter).or_else(|| self.thousands(text, at))
            {
                if !self.point && !self.comma && text.iter().any(|byte| b".,".contains(byte)) {
                    self.guess.get_or_insert_with(|| text.to_vec());
                    if read_with(text, b'.').is_some_and(|other| other != number) {
                        self.doubt.get_or_insert((at, number));
                    }
                }
                cells.list[at].number = number;
            }
        }
        let guess = self.guess.take_if(|_| self.point || self.comma)?;
        (guess.contains(&b',') == self.point).then(|| {
            let mark = if self.point { "point" } else { "comma" };
            format!("this row shows that the decimal mark is the {mark}, but earlier numbers such as {} were read as decimals; save the file without grouped digits", excerpt(&guess))
        })
    }

    /// `1,200` in a file with decimal points, unless its column has had only numbers like 1.2.
    fn thousands(&self, text: &[u8], column: usize) -> Option<f64> {
        let number = read_with(text, b'.').filter(|_| self.point && !self.comma)?;
        (self.suggests_thousands(column, number / 1000.0) != Some(false)).then_some(number)
    }

    fn learn(&mut self, text: &[u8]) {
        match (read_with(text, b'.'), read_with(text, b',')) {
            (Some(_), None) => self.point |= text.contains(&b'.'),
            (None, Some(_)) => self.comma |= text.contains(&b','),
            _ => {}
        }
    }

    /// The number that `text` spells in a file with this delimiter, unless that is in doubt.
    pub(super) fn read(&self, text: &[u8], delimiter: u8) -> Option<f64> {
        let uses_comma = self.comma && !self.point;
        match (read_with(text, b'.'), read_with(text, b',')) {
            (Some(_), Some(comma)) if uses_comma => Some(comma),
            (Some(point), Some(_)) if !text.contains(&b',') => Some(point),
            // Semicolons are what spreadsheets write where the comma is the decimal mark.
            (Some(_), Some(comma)) => (delimiter == b';' && !self.point).then_some(comma),
            (None, Some(comma)) => (uses_comma || text.contains(&b',')).then_some(comma),
            (point, None) => point,
        }
    }
}

/// Reads `text` with `mark` as the decimal mark, and any other mark as grouping by thousands.
fn read_with(text: &[u8], mark: u8) -> Option<f64> {
    const LONGEST: usize = 48;
    let sign = usize::from(matches!(text.first()?, b'-' | b'+'));
    let first_group = text[sign..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    if text.len() > LONGEST || first_group == 0 && text.get(sign) != Some(&mark) {
        return None;
    }
    let mut plain = [0; LONGEST];
    let mut length = sign + first_group;
    plain[..length].copy_from_slice(&text[..length]);
    let mut rest = &text[length..];
    let may_group = (1..=3).contains(&first_group) && text[sign] != b'0';
    while let Some((group, after)) = next_group(rest, mark).filter(|_| may_group) {
        plain[length..length + 3].copy_from_slice(group);
        length += 3;
        rest = after;
    }
    for &byte in rest {
        plain[length] = match byte {
            _ if byte == mark => b'.',
            b'.' | b',' => return None,
            _ => byte,
        };
        length += 1;
    }
    match Value::read(&plain[..length]) {
        Value::Number(number) if !is_address(text) => Some(number),
        _ => None,
    }
}

/// Three digits after a grouping mark, and what follows them.
fn next_group(text: &[u8], decimal_mark: u8) -> Option<(&[u8], &[u8])> {
    let digits = match text {
        [mark, ..] if *mark == decimal_mark => return None,
        [b'.' | b',' | b'\'' | b' ', rest @ ..] => rest,
        // The no-break space, its narrow form, and the typographic apostrophe.
        [0xc2, 0xa0, rest @ ..] | [0xe2, 0x80, 0xaf | 0x99, rest @ ..] => rest,
        _ => return None,
    };
    (digits.iter().take_while(|byte| byte.is_ascii_digit()).count() == 3)
        .then(|| digits.split_at(3))
}

fn is_address(text: &[u8]) -> bool {
    str::from_utf8(text).is_ok_and(|text| text.parse::<std::net::Ipv4Addr>().is_ok())
}
