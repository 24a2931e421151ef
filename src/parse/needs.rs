//! What the settings ask of the parsers.

use serde::{Deserialize, Serialize};

/// The format that the user asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    #[default]
    Auto,
    Jsonl,
    Csv,
    Logfmt,
    Libsvm,
    Text,
}

/// Whether a line that continues a record, as a stack trace's do, is part of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Multiline {
    #[default]
    Auto,
    Off,
}

/// What the settings need of a line, which tips the choice between text and a format with fields.
#[derive(Clone, Debug, Default)]
pub(crate) struct Needs {
    /// Lines are counted, which needs nothing of them but a time.
    pub buckets: bool,
    /// Numeric fields are named, so text would be of no use.
    pub numbers: bool,
    /// Every field that the settings name.
    pub fields: Vec<String>,
    pub multiline: Multiline,
}

impl Needs {
    pub(super) fn joins_lines(&self) -> bool {
        self.multiline == Multiline::Auto
    }

    pub(super) fn mentions(&self, name: &[u8]) -> bool {
        self.fields.iter().any(|field| field.as_bytes() == name)
    }
}
