//! Messages for people, on standard error.

use std::io::Write;

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::output::tame;

struct StandardError;

impl Log for StandardError {
    /// Only our own messages: an HTTP or NATS client's could quote a credential.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("oddwatch")
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let mut line = String::from(match record.level() {
            Level::Error => "oddwatch: error: ",
            Level::Warn => "oddwatch: warning: ",
            _ => "oddwatch: ",
        });
        // Messages quote the input, which must neither drive the terminal nor forge a line.
        line += &tame(&record.args().to_string(), usize::MAX);
        line.push('\n');
        // With standard error closed there is nowhere left to complain.
        let _ = std::io::stderr().write_all(line.as_bytes());
    }

    fn flush(&self) {}
}

pub(super) fn install() {
    if log::set_logger(&StandardError).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}
