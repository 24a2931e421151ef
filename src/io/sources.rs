//! The source that the settings ask for.

use std::io;

use super::files::Inputs;
use super::journal::{self, Journal};
use super::ports::Source;
use super::position::Position;
use super::prometheus::{self, Prometheus};
use crate::config::{ConfigError, SourceOptions};

/// Opens the input, at `position` if a source has given one.
pub(crate) fn open_source(
    options: &SourceOptions,
    position: Option<&[u8]>,
) -> io::Result<Box<dyn Source>> {
    let position = Position::decode(position)?;
    Ok(match (options.journal, &options.prometheus) {
        (Some(span), _) => Box::new(Journal::open(span, options.follow, position)?),
        (_, Some(server)) => Box::new(Prometheus::open(server, options.follow, position)?),
        _ => Box::new(Inputs::at(options, position.files.as_deref())?),
    })
}

impl SourceOptions {
    /// Finds what would stop the input from being opened, without reading any.
    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        match (self.journal, &self.prometheus) {
            (Some(_), _) => journal::check().map_err(|error| ConfigError(error.to_string())),
            (_, Some(server)) => prometheus::check(server),
            _ => self.check_files(),
        }
    }

    /// What is read, for a report.
    pub(crate) fn names(&self) -> Vec<String> {
        let files = self.inputs.iter().map(|input| input.display().to_string());
        let journal = self.journal.map(|_| "the journal".to_owned());
        files.chain(journal).chain(self.prometheus.as_ref().map(prometheus::name)).collect()
    }
}
