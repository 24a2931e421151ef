//! What all views have around their content.

use std::fmt::{self, Display, Formatter};

use crate::output::html::{STYLE, Text};

pub(crate) const SCRIPT: &str = include_str!("refresh.js");

pub(crate) fn style() -> String {
    [STYLE, include_str!("page.css")].concat()
}

/// What goes with a request, whichever view it is for.
pub(crate) struct Viewer {
    /// Whether there are buttons.
    pub may_act: bool,
    pub notices: Vec<Notice>,
}

pub(crate) enum Notice {
    /// What the button that was just pressed has done.
    Done(String),
    /// Something that is wrong with the daemon, or with the request.
    Trouble(String),
}

impl Viewer {
    /// Up to the start of the first live part, and any notices in it.
    pub(super) fn write_head(&self, out: &mut Formatter<'_>, title: &str) -> fmt::Result {
        writeln!(
            out,
            "<!doctype html>\n<html lang=en>\n<head>\n<meta charset=utf-8>\n\
             <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
             <title>{} · oddwatch</title>\n<link rel=icon href=data:,>\n\
             <link rel=stylesheet href=style.css>\n<script src=refresh.js defer></script>\n\
             </head>\n<body>\n<nav><a class=brand href=./>oddwatch</a>\
             <span id=freshness class=muted role=status></span></nav>\n<main>",
            Text(title),
        )?;
        for notice in &self.notices {
            if let Notice::Done(text) = notice {
                write!(out, "<p class=\"notice done\" role=status>{}</p>", Text(text))?;
            }
        }
        write!(out, "<div id=top data-live>")?;
        for notice in &self.notices {
            if let Notice::Trouble(text) = notice {
                write!(out, "<p class=notice>{}</p>", Text(text))?;
            }
        }
        Ok(())
    }
}

/// Ends one live part and starts the next, around a `form` that a refresh must leave alone.
pub(super) fn write_between(out: &mut Formatter<'_>, form: fmt::Arguments<'_>) -> fmt::Result {
    write!(out, "</div>{form}<div id=bottom data-live>")
}

pub(super) fn write_foot(out: &mut Formatter<'_>) -> fmt::Result {
    writeln!(out, "</div>\n</main>\n</body>\n</html>")
}

/// In place of a view that cannot be given.
pub(crate) struct Refusal<'a> {
    pub title: &'a str,
    pub why: &'a str,
}

impl Display for Refusal<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        Viewer { may_act: false, notices: Vec::new() }.write_head(out, self.title)?;
        let (title, why) = (Text(self.title), Text(self.why));
        write!(
            out,
            "<h1>{title}</h1><p class=finding><span>{why}</span><a href=./>All incidents and keys</a></p>"
        )?;
        write_foot(out)
    }
}
