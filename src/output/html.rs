//! What the report and the live page share. Text from the input reaches either only through [`Text`].

use std::fmt::{self, Display, Formatter, Write};

use super::culprits;
use super::wording::tame;
use crate::detect::{Alert, Severity};

pub(super) const STYLE: &str = include_str!("style.css");

/// The characters of each line of a sample, and its lines.
const LONGEST_SAMPLE: usize = 400;
const SAMPLE_LINES: usize = 8;

/// Shows as itself, in an element or a quoted attribute.
pub(super) struct Text<S>(pub S);

impl<S: AsRef<str>> Display for Text<S> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.0.as_ref().chars().try_for_each(|character| match character {
            '&' => out.write_str("&amp;"),
            '<' => out.write_str("&lt;"),
            '>' => out.write_str("&gt;"),
            '"' => out.write_str("&quot;"),
            '\'' => out.write_str("&#39;"),
            _ => out.write_char(character),
        })
    }
}

/// The row of named figures under a headline. One that is `None` is left out.
pub(super) fn write_figures(
    out: &mut Formatter<'_>,
    figures: impl IntoIterator<Item = (&'static str, Option<String>)>,
) -> fmt::Result {
    write!(out, "<dl class=figures>")?;
    for (name, figure) in figures {
        figure.map_or(Ok(()), |it| write!(out, "<div><dt>{name}</dt><dd>{it}</dd></div>"))?;
    }
    writeln!(out, "</dl>")
}

pub(super) fn write_severity(out: &mut Formatter<'_>, severity: Option<Severity>) -> fmt::Result {
    severity.map_or(Ok(()), |it| write!(out, " <span class=\"tag {0}\">{0}</span>", it.name()))
}

/// The start of a line and its trace, with its line breaks.
pub(super) fn excerpt(sample: &str) -> String {
    let line = |line: &str| tame(&line.replace('\t', "    "), LONGEST_SAMPLE);
    sample.lines().take(SAMPLE_LINES).map(line).collect::<Vec<_>>().join("\n")
}

/// Who is behind a firing alert, and one of its lines.
pub(super) fn write_blame(out: &mut Formatter<'_>, firing: &Alert) -> fmt::Result {
    let culprits: Vec<_> = culprits(firing).collect();
    if !culprits.is_empty() {
        write!(out, "<p class=culprits><b>Culprits</b> {}</p>", Text(culprits.join(" · ")))?;
    }
    firing.sample.as_deref().map_or(Ok(()), |it| write!(out, "<samp>{}</samp>", Text(excerpt(it))))
}
