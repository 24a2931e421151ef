//! Rows of text in columns, for the terminal.

use std::fmt::{self, Formatter};

/// A column that is empty in every row is left out.
pub(super) fn write_table<const N: usize>(
    out: &mut Formatter<'_>,
    rows: &[[String; N]],
) -> fmt::Result {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    for row in rows {
        let cells = row.iter().zip(widths).filter(|&(_, width)| width > 0);
        let line: String = cells.map(|(cell, width)| format!("{cell:width$}  ")).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}
