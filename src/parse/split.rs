//! One row of a delimited table, cut into cells as RFC 4180 has it.

use super::fields::{Cell, Cells};
use super::limits::FIELDS;
use super::number::delimited;
use super::scan::find_either;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SplitError {
    OpenQuote,
    TooWide,
}

/// Splits a row into `cells`, and returns how many are no plain number.
#[inline]
pub(super) fn split(row: &[u8], delimiter: u8, cells: &mut Cells) -> Result<usize, SplitError> {
    // The last row's cells are overwritten, which keeps the inner loop's state in registers.
    cells.rewritten.clear();
    let (mut at, mut count, mut others) = (0, 0, 0);
    let outcome = loop {
        for cell in &mut cells.list[count..] {
            let Some(rest) = row.get(at..) else { break };
            let Some((number, length)) = delimited(rest, delimiter) else { break };
            *cell = Cell::new(0, number, at..at + length);
            (at, count) = (at + length + 1, count + 1);
        }
        if at > row.len() {
            break Ok(others);
        }
        match if count < FIELDS {
            other_cell(row, at, delimiter, cells)
        } else {
            Err(SplitError::TooWide)
        } {
            Ok(end) => at = end + 1,
            Err(error) => break Err(error),
        }
        if cells.list.len() > count + 1 {
            cells.list.swap_remove(count);
        }
        others += usize::from(cells.list[count].number.is_nan());
        count += 1;
    };
    cells.list.truncate(count);
    outcome
}

/// Appends the cell at `start`, and returns where it ends.
#[inline(never)]
fn other_cell(
    row: &[u8],
    start: usize,
    delimiter: u8,
    cells: &mut Cells,
) -> Result<usize, SplitError> {
    let end_from =
        |at| at + find_either(delimiter, delimiter, &row[at..]).unwrap_or(row.len() - at);
    let start = start + row[start..].iter().take_while(|&&byte| byte == b' ').count();
    if row.get(start) == Some(&b'"') {
        let (mut close, mut doubled) = (start + 1, false);
        loop {
            close += memchr::memchr(b'"', &row[close..]).ok_or(SplitError::OpenQuote)?;
            if row.get(close + 1) != Some(&b'"') {
                break;
            }
            (close, doubled) = (close + 2, true);
        }
        let end = end_from(close);
        if !row[close + 1..end].trim_ascii().is_empty() {
            // The quotes are part of the text, as in `"big" pump`.
            cells.push_text(0, row, start..end);
        } else if doubled {
            cells.push_rewritten(0, row, |text| undouble(&row[start + 1..close], text));
        } else {
            cells.push_text(0, row, start + 1..close);
        }
        return Ok(end);
    }
    let end = end_from(start);
    cells.push_text(0, row, start..start + row[start..end].trim_ascii_end().len());
    Ok(end)
}

fn undouble(quoted: &[u8], text: &mut Vec<u8>) {
    let mut is_second = true;
    text.extend(quoted.iter().filter(|&&byte| {
        is_second ^= byte == b'"';
        byte != b'"' || is_second
    }));
}
