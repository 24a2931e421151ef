//! Lines that programs write for people to read.
//!
//! A container runtime's `wrapper` is taken off first, and what it cut is joined (`framing`). What
//! is left may have a known head (`syslog`, `access`, `haproxy`) and a `body` with pairs or JSON, or
//! be a `continuation` of the record before it, as a `trace` is.

mod access;
mod body;
mod continuation;
mod framing;
mod haproxy;
mod line;
mod syslog;
mod trace;
mod wrapper;

pub(super) use body::{Shape, Tally};
pub(super) use continuation::Habits;
pub(super) use framing::{Framed, Framing};
pub(super) use line::{LogLine, Reading, Style};
pub(crate) use syslog::syslog_priority;
pub(super) use wrapper::Wrapper;
